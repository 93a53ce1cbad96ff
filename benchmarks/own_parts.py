"""Measures the two parts that we keep although JAX has its own: traces on disk, and random numbers.

python benchmarks/own_parts.py
"""

import tempfile

import harness
import jax
import jax.numpy as jnp
from absl import app

from ospiel_ext.core import random

_FIRST_ITERATION = """
import pyspiel, ospiel_ext
from ospiel_ext.core import programs
ospiel_ext.enable_cache({folder!r})
if not {keeps_traces}:
    programs.store = None
ospiel_ext.make_solver({algorithm!r}, pyspiel.load_game("leduc_poker")).run(1)
"""
_DRAWS = 1024  # at once, as in a step of a sampler
_STEPS = 100


def traces():
    def second_run(algorithm, keeps_traces):
        with tempfile.TemporaryDirectory() as folder:
            values = {"algorithm": algorithm, "folder": folder, "keeps_traces": keeps_traces}
            times = [harness.cold_process(_FIRST_ITERATION.format(**values))[0] for _ in range(2)]
        return harness.duration(times[1])

    rows = ([name, second_run(name, False), second_run(name, True)] for name in ("nfsp", "dncfr"))
    header = ["Solver", "JAX's cache alone", "With our traces"]
    harness.print_table("A second run on Leduc, to the end of its first iteration", header, rows)


def random_numbers():
    shapes = jnp.linspace(1, 20, _DRAWS)
    ours = {
        "uniform": lambda key: random.uniform(key, (_DRAWS,)),
        "normal": lambda key: random.normal(key, (_DRAWS,)),
        "gamma": lambda key: random.gamma(key, shapes),
    }
    theirs = {
        "uniform": lambda key: jax.random.uniform(key, (_DRAWS,)),
        "normal": lambda key: jax.random.normal(key, (_DRAWS,)),
        "gamma": lambda key: jax.random.gamma(key, shapes),
    }

    def in_a_loop(draw, fold_in):
        @jax.jit
        def loop(key):
            def add(step, total):
                return total + draw(fold_in(key, step))

            return jax.lax.fori_loop(0, _STEPS, add, jnp.zeros(_DRAWS))

        return harness.repeat(lambda: loop(random.key(0)).block_until_ready())

    def row(name):
        times = harness.race(
            {
                "theirs": in_a_loop(theirs[name], jax.random.fold_in),
                "ours": in_a_loop(ours[name], random.fold_in),
            }
        )
        each = (harness.duration(times[side] / _STEPS) for side in ("theirs", "ours"))
        return [name, *each, f"{times['theirs'] / times['ours']:.1f}x"]

    header = ["Distribution", "`jax.random`", "Ours", "Ratio"]
    harness.print_table(f"{_DRAWS:,} random numbers inside a loop", header, map(row, ours))


if __name__ == "__main__":
    app.run(lambda _: harness.run_parts([traces, random_numbers], None))
