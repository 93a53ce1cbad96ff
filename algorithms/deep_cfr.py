"""Runs Deep CFR by traversals on a game of any size, and plays the result against random moves."""

import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext import algorithms

_GAME = flags.DEFINE_string("game", "leduc_poker", "The game.")
_ITERATIONS = flags.DEFINE_integer("iterations", 150, "Iterations to run.")
_NUM_TRAVERSALS = flags.DEFINE_integer("num_traversals", None, "For each player and iteration.")
_NUM_ROLLOUTS = flags.DEFINE_integer("num_rollouts", 0, "Further games for each action value.")


def main(_: list[str]) -> None:
    game = pyspiel.load_game(_GAME.value)
    solver = algorithms.DeepCFR(
        game, ranges=False, num_traversals=_NUM_TRAVERSALS.value, num_rollouts=_NUM_ROLLOUTS.value
    )
    solver.run(_ITERATIONS.value, progress=True)
    print(f"Against random play: {ospiel_ext.match(game, solver.average_policy(), 'random')}")


if __name__ == "__main__":
    app.run(main)
