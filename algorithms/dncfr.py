"""Runs Double Neural CFR, from nothing or from a few iterations of tabular CFR."""

import pyspiel
from absl import app, flags

from ospiel_ext import algorithms

_GAME = flags.DEFINE_string("game", "python_no_limit_leduc", "The game.")
_ITERATIONS = flags.DEFINE_integer("iterations", 200, "Iterations to run.")
_WARM_START = flags.DEFINE_integer("warm_start", 0, "Iterations of tabular CFR to clone first.")
_WIDTH = flags.DEFINE_integer("width", 96, "The units in each layer.")
_PRINT_FREQ = flags.DEFINE_integer("print_freq", 20, "Iterations between evaluations.")


def report(metrics: algorithms.Metrics) -> None:
    print(f"Iteration {metrics.iteration}: exploitability {metrics.exploitability:.6f}")


def main(_: list[str]) -> None:
    game = pyspiel.load_game(_GAME.value)
    table = None
    if _WARM_START.value:
        table = algorithms.CFR(game)
        table.run(_WARM_START.value)
    solver = algorithms.DNCFR(game, width=_WIDTH.value, warm_start=table)
    solver.run(_ITERATIONS.value, eval_every=_PRINT_FREQ.value, progress=False, callback=report)


if __name__ == "__main__":
    app.run(main)
