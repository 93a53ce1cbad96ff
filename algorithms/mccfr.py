"""Runs Monte Carlo CFR in mini-batches, with any sampling scheme and rule."""

import pyspiel
from absl import app, flags

from ospiel_ext import algorithms

_GAME = flags.DEFINE_string("game", "python_no_limit_leduc", "The game.")
_SAMPLING = flags.DEFINE_string("sampling", "robust", "chance, external, robust or outcome.")
_RULE = flags.DEFINE_string("rule", "cfr_plus", "The update rule.")
_BATCH_SIZE = flags.DEFINE_integer("batch_size", 5000, "Traversals per player per iteration.")
_ITERATIONS = flags.DEFINE_integer("iterations", 1000, "Iterations to run.")
_PRINT_FREQ = flags.DEFINE_integer("print_freq", 100, "Iterations between evaluations.")


def report(metrics: algorithms.Metrics) -> None:
    print(
        f"Iteration {metrics.iteration}: {metrics.touched_nodes:,} nodes touched, "
        f"exploitability {metrics.exploitability:.6f}"
    )


def main(_: list[str]) -> None:
    config = algorithms.MCCFR.Config(
        sampling=_SAMPLING.value, rule=_RULE.value, batch_size=_BATCH_SIZE.value
    )
    solver = algorithms.MCCFR(pyspiel.load_game(_GAME.value), config)
    solver.run(_ITERATIONS.value, eval_every=_PRINT_FREQ.value, progress=False, callback=report)


if __name__ == "__main__":
    app.run(main)
