"""Runs Neural Fictitious Self-Play on a game of any size, and plays its three policies."""

import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext import algorithms

_GAME = flags.DEFINE_string("game", "leduc_poker", "The game.")
_EPISODES = flags.DEFINE_integer("episodes", 5_000_000, "Episodes to play, in all.")
_PRESET = flags.DEFINE_string("preset", "cpu", "cpu, short, long, paper_leduc or paper_holdem.")


def main(_: list[str]) -> None:
    game = pyspiel.load_game(_GAME.value)
    solver = algorithms.NFSP(game, preset=_PRESET.value)
    solver.run(-(-_EPISODES.value // solver.config.batch_size), progress=True)
    for name, policy in [
        ("Average", solver.average_policy()),
        ("Greedy average", solver.greedy_average_policy()),
        ("Best response", solver.best_response_policy()),
    ]:
        print(f"{name} against random play: {ospiel_ext.match(game, policy, 'random')}")


if __name__ == "__main__":
    app.run(main)
