"""Runs magnetic mirror descent on tables, whose last iterate converges."""

import pyspiel
from absl import app, flags

from ospiel_ext import algorithms

_GAME = flags.DEFINE_string("game", "leduc_poker", "The game.")
_ITERATIONS = flags.DEFINE_integer("iterations", 1000, "Iterations to run.")
_PRESET = flags.DEFINE_string("preset", "moving_magnet", "moving_magnet or paper.")


def main(_: list[str]) -> None:
    solver = algorithms.MMD(pyspiel.load_game(_GAME.value), preset=_PRESET.value)
    solver.run(
        _ITERATIONS.value,
        eval_every=100,
        callback=lambda m: print(f"Iteration {m.iteration}: exploitability {m.exploitability:.6f}"),
        progress=False,
    )


if __name__ == "__main__":
    app.run(main)
