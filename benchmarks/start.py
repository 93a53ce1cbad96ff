"""The wait for the first iteration, in a first run and in later ones. Run it on an idle machine."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

import harness
from absl import app, flags

_ALGORITHMS = flags.DEFINE_list(
    "algorithms", "cfr_plus,dcfr_plus,rs_mccfr_plus,deep_cfr,nfsp,dncfr", "What to start."
)
_REPEATS = flags.DEFINE_integer("repeats", 5, "The runs of which each figure is the median.")
_FLOOR = "import jax, pyspiel; print(flush=True)"
_PROGRAM = """
import ospiel_ext, pyspiel
ospiel_ext.enable_cache({folder!r})
ospiel_ext.make_solver({algorithm!r}, pyspiel.load_game("leduc_poker"), **{options!r}).run(1)
print(flush=True)
"""
_OPTIONS = {"deep_cfr": {"merge": True}}


def until_it_prints(program: str) -> float:
    """Returns the seconds from the start of a process to its first line."""
    # An installed package has its bytecode, so a clone must be allowed to write its own.
    ignored = "JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"
    environment = {name: value for name, value in os.environ.items() if name not in ignored}
    start = time.perf_counter()
    command = [sys.executable, "-c", program]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        next(process.stdout)
        return time.perf_counter() - start


def main(_):
    """The algorithms take turns, so that a noisy machine slows them alike."""
    floors = []
    waits = {algorithm: [] for algorithm in _ALGORITHMS.value}
    for algorithm in _ALGORITHMS.value * _REPEATS.value:
        with tempfile.TemporaryDirectory() as folder:
            options = _OPTIONS.get(algorithm, {})
            program = _PROGRAM.format(folder=folder, algorithm=algorithm, options=options)
            floors.append(until_it_prints(_FLOOR))
            waits[algorithm].append([until_it_prints(program) for _ in range(2)])
    floor = statistics.median(floors)
    rows = [["`import jax, pyspiel` alone", *[harness.duration(floor)] * 2]]
    for algorithm, runs in waits.items():
        medians = map(statistics.median, zip(*runs, strict=True))
        rows.append([f"`{algorithm}`", *(f"{x:.3g} s, {x / floor:.2f}x" for x in medians)])
    title = "To the end of the first iteration on Leduc"
    harness.print_table(title, ["", "First run", "Second run"], rows)


if __name__ == "__main__":
    app.run(main)
