"""Lets RLCCFR find out which solver suits a game, and prints its best choice."""

import pyspiel
from absl import app, flags

from ospiel_ext import algorithms

_GAME = flags.DEFINE_string("game", "leduc_poker", "The game.")
_SECONDS = flags.DEFINE_float("seconds", 30, "The time to run, exploration included.")


def main(_: list[str]) -> None:
    solver = algorithms.RLCCFR(pyspiel.load_game(_GAME.value))
    solver.run(seconds=_SECONDS.value)
    best = min(solver.choices(), key=lambda row: row["exploitability"])
    print(f"Best: {best['update']}, sampling {best['sampling']}, abstraction {best['abstraction']}")
    print(f"Exploitability: {solver.exploitability():.3g}")


if __name__ == "__main__":
    app.run(main)
