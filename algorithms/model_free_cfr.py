"""Runs DREAM, ESCHER or deep discounted CFR, which learn from episodes alone."""

import pyspiel
from absl import app, flags

import ospiel_ext

_NAMES = ["dream", "escher", "vr_deep_dcfr_plus", "vr_deep_pdcfr_plus"]
_GAME = flags.DEFINE_string("game", "leduc_poker", "A game that can be scored exactly.")
_ALGORITHM = flags.DEFINE_enum("algorithm", "vr_deep_dcfr_plus", _NAMES, "The algorithm.")
_ITERATIONS = flags.DEFINE_integer("iterations", 100, "Iterations to run.")
_PRESET = flags.DEFINE_string("preset", "cpu", "cpu, accelerator or paper.")


def main(_: list[str]) -> None:
    game = pyspiel.load_game(_GAME.value)
    solver = ospiel_ext.make_solver(_ALGORITHM.value, game, preset=_PRESET.value)
    solver.run(
        _ITERATIONS.value,
        callback=lambda m: print(f"{m.episodes:,} episodes: exploitability {m.exploitability:.4f}"),
        progress=False,
    )


if __name__ == "__main__":
    app.run(main)
