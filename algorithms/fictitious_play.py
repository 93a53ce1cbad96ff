"""Runs fictitious play with tables: full-width (XFP), and from episodes (FSP)."""

import pyspiel
from absl import app, flags

from ospiel_ext import algorithms

_GAME = flags.DEFINE_string("game", "leduc_poker", "The game.")
_ITERATIONS = flags.DEFINE_integer("iterations", 1000, "Iterations to run.")


def main(_: list[str]) -> None:
    game = pyspiel.load_game(_GAME.value)
    for solver in (algorithms.XFP(game), algorithms.FSP(game)):
        solver.run(_ITERATIONS.value)
        print(f"{solver.name}: exploitability {solver.exploitability():.6f}")


if __name__ == "__main__":
    app.run(main)
