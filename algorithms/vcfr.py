"""Learns an equilibrium of uncertain-reward Leduc from the episodes that it chooses to play."""

import pyspiel
from absl import app, flags

from ospiel_ext import algorithms

_MAX_BID = flags.DEFINE_integer("max_bid", 4, "The highest bid.")
_SEED = flags.DEFINE_integer("seed", 0, "The seed of the environment.")
_PRESET = flags.DEFINE_string("preset", "default", "default, paper, naive, random, and so on.")
_ITERATIONS = flags.DEFINE_integer("iterations", 20_000, "Rounds, of two episodes each.")
_PRINT_FREQ = flags.DEFINE_integer("print_freq", 2000, "Rounds between evaluations.")


def report(metrics: algorithms.Metrics) -> None:
    print(f"{metrics.episodes:,} episodes: NashConv {metrics.nash_conv:.4f}")


def main(_: list[str]) -> None:
    parameters = {"max_bid": _MAX_BID.value, "seed": _SEED.value}
    game = pyspiel.load_game("python_uncertain_leduc", parameters)
    solver = algorithms.VCFR(game, preset=_PRESET.value)
    solver.run(_ITERATIONS.value, eval_every=_PRINT_FREQ.value, progress=False, callback=report)


if __name__ == "__main__":
    app.run(main)
