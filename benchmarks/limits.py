"""Time to a solution from a cold start, and how near the hot loops are to the machine's limits.

python benchmarks/limits.py --parts=cold,second_run,bandwidth,flops,full_settings
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

import harness
import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.algorithms.deep_cfr import regressions
from ospiel_ext.core import limits, random

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_GOOFSPIEL = "goofspiel(num_cards=5,imp_info=True,points_order=descending)"
_OURS = """
import ospiel_ext, pyspiel
solver = ospiel_ext.make_solver("cfr_plus", pyspiel.load_game("leduc_poker"))
solver.run(target_exploitability=1e-3, eval_every=50)
"""
_THEIRS = """
import pyspiel
game = pyspiel.load_game("leduc_poker")
solver = pyspiel.CFRPlusSolver(game)
while pyspiel.exploitability(game, solver.average_policy()) > 1e-3:
    for _ in range(50):
        solver.evaluate_and_update_policy()
"""


def cold():
    rows = []
    for label, program in [("Ours", _OURS), ("OpenSpiel C++", _THEIRS)]:
        seconds, gigabytes, _ = harness.cold_process(program)
        rows.append([label, harness.duration(seconds), f"{gigabytes:.2f} GB"])
    harness.print_table("CFR+ on Leduc to 1e-3, cold", ["", "Time", "Peak memory"], rows)


def second_run():
    """The README's command, with an empty cache of compiled programs and then with a full one."""
    command = [sys.executable, "-m", "ospiel_ext", "solve", "--algorithm=rs_mccfr_plus"]
    command += ["--game=python_no_limit_leduc(stack=5)", "--iterations=2"]
    waits = []
    with tempfile.TemporaryDirectory() as cache:
        environment = {k: v for k, v in os.environ.items() if "COMPILATION_CACHE" not in k}
        for _ in range(4):
            start = time.perf_counter()
            options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
            with subprocess.Popen(
                command, env=environment | {"XDG_CACHE_HOME": cache}, **options
            ) as run:
                next(line for line in run.stderr if "iteration" in line)
                waits.append(time.perf_counter() - start)
                run.stderr.read()
    floor = statistics.median(harness.cold_process("import jax, pyspiel")[0] for _ in range(3))
    row = map(harness.duration, (waits[0], statistics.median(waits[1:]), floor))
    header = ["First run", "Later runs", "`import jax, pyspiel` alone"]
    harness.print_table("The README's command, to its first score", header, [row])


def bandwidth():
    """The least that an iteration moves: the game is read, and the tables read and written."""

    def rows():
        for label, name in [
            ("Leduc", "leduc_poker"),
            ("Goofspiel 5", _GOOFSPIEL),
            ("Liar's dice", "liars_dice"),
            ("Royal", "python_royal_poker"),
        ]:
            solver = ospiel_ext.make_solver("cfr_plus", pyspiel.load_game(name))
            held = limits.size_of(solver.algorithm.sequence_form) + limits.size_of(solver.state)
            moved = held + limits.size_of(solver.state)
            # A copy within as much memory, which has the same caches to live in.
            source, target = np.ones((2, max(held, 2**17) // 16))
            times = harness.race(
                {
                    "ours": solver.run,
                    "copy": harness.repeat(lambda s=source, t=target: np.copyto(t, s)),
                }
            )
            ours = moved / times["ours"]
            limit = 2 * source.nbytes / times["copy"]
            yield [
                label,
                f"{moved / 1e6:.2f} MB",
                f"{ours / 1e9:.1f} GB/s",
                f"{limit / 1e9:.1f} GB/s",
                f"{ours / limit:.0%}",
            ]

    header = ["Game", "Least bytes moved", "CFR+", "A plain copy", "Share"]
    harness.print_table("An iteration against memory bandwidth", header, rows())


def flops():
    game = pyspiel.load_game("python_flop_nlhe(abstraction=large)")
    options = {"ranges": False, "num_traversals": 2000, "train_steps": 1, "bootstrap": False}
    solver = ospiel_ext.make_solver("deep_cfr", game, **options)
    solver.run(1)
    regression = solver.algorithm.parts.regrets
    network = solver.state.regrets[0]
    weights = sum(x.size for x in jax.tree.leaves(network.train_state.params) if x.ndim == 2)
    square = jnp.ones((1024, 1024))
    product = jax.jit(lambda x: x @ x)
    times = harness.race(
        {
            "ours": lambda n: regressions.fit(regression, *network, random.key(0), 1, n, 0),
            "matmul": harness.repeat(lambda: product(square).block_until_ready()),
        }
    )
    ours = 6 * weights * regression.trainer.batch_size / times["ours"]
    limit = 2 * 1024**3 / times["matmul"]
    row = [
        harness.duration(times["ours"]),
        f"{ours / 1e9:.0f}",
        f"{limit / 1e9:.0f}",
        f"{ours / limit:.0%}",
    ]
    header = ["A step", "GFLOP/s", "A plain matmul's", "Share"]
    harness.print_table("Deep CFR's plain gradient step on the flop", header, [row])


def full_settings():
    """What the papers' presets need, by arithmetic from the sizes in a small solver."""

    def rows():
        for name, game, preset in [
            ("deep_cfr", "python_flop_nlhe(abstraction=large)", "thesis"),
            ("continuous_deep_cfr", "python_flop_nlhe", "thesis"),
            ("nfsp", harness.LIMIT_HOLDEM, "paper_holdem"),
        ]:
            solver = ospiel_ext.make_solver(
                name, pyspiel.load_game(game), preset=preset, memory_size=1000
            )
            full = solver.Config(preset=preset)
            state = solver.state
            if name == "nfsp":
                memory = state.buffers[0].reservoir
                params = state.agents[0].smoothed
                other = limits.size_of(state.buffers[0].replay)
                work = "a million steps"
                # Each update trains two networks, and reads the target.
                passes = 14 * full.train_batch_size * 1e6 / full.steps_per_update
            else:
                memory = state.regrets[0].buffer
                params = state.regrets[0].train_state.params
                other = 0
                work = "100 iterations"
                passes = 6 * full.train_batch_size * full.train_steps * 2 * 100
            each = round(limits.size_of(memory) / 1000)
            weights = limits.size_of(params) // 4
            total = 2 * (each * full.memory_size + other) / 1e9
            sizes = [f"{each} B", f"{total:.1f} GB", f"{weights:,}"]
            yield [
                f"`{name}`, `{preset}`",
                *sizes,
                f"{passes * weights / 1e12:,.0f} TFLOP for {work}",
            ]

    header = ["Preset", "A sample", "All buffers", "Weights in a network", "Training"]
    harness.print_table("The papers' settings", header, rows())


def main(_):
    harness.run_parts([cold, second_run, bandwidth, flops, full_settings], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
