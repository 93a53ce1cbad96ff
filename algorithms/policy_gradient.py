"""Runs neural magnetic mirror descent or PPO in self-play, on a game of any size."""

import pyspiel
from absl import app, flags

import ospiel_ext

_GAME = flags.DEFINE_string("game", "leduc_poker", "The game.")
_ALGORITHM = flags.DEFINE_enum("algorithm", "deep_mmd", ["deep_mmd", "ppo"], "The algorithm.")
_ITERATIONS = flags.DEFINE_integer("iterations", 2000, "Iterations to run.")
_PRESET = flags.DEFINE_string("preset", "cpu", "cpu, accelerator or paper.")


def main(_: list[str]) -> None:
    game = pyspiel.load_game(_GAME.value)
    solver = ospiel_ext.make_solver(_ALGORITHM.value, game, preset=_PRESET.value)
    solver.run(_ITERATIONS.value, progress=True)
    policy = solver.average_policy()
    print(f"Against random play: {ospiel_ext.match(game, policy, 'random')}")
    print(f"The {ospiel_ext.exploitability_bound(game, policy)}")


if __name__ == "__main__":
    app.run(main)
