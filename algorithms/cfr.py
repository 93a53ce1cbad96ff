"""Runs any of the full-width CFR rules."""

import pyspiel
from absl import app, flags

import ospiel_ext

_GAME = flags.DEFINE_string("game", "leduc_poker", "The game.")
_ALGORITHM = flags.DEFINE_string(
    "algorithm", "cfr_plus", "cfr, dcfr, hs_dcfr, sapcfr_plus, and so on."
)
_ITERATIONS = flags.DEFINE_integer("iterations", 1000, "Iterations to run.")
_PRINT_FREQ = flags.DEFINE_integer("print_freq", 100, "Iterations between evaluations.")


def main(_: list[str]) -> None:
    solver = ospiel_ext.make_solver(_ALGORITHM.value, pyspiel.load_game(_GAME.value))
    for _iteration in range(_ITERATIONS.value):
        solver.evaluate_and_update_policy()
        if solver.iteration % _PRINT_FREQ.value == 0:
            print(f"Iteration {solver.iteration}: exploitability {solver.exploitability():.6f}")


if __name__ == "__main__":
    app.run(main)
