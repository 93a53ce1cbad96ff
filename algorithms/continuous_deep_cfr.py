"""Runs Deep CFR with bets of any size on no-limit Leduc, and prints the opening moves."""

import pyspiel
from absl import app, flags

from ospiel_ext import algorithms

_STACK = flags.DEFINE_integer("stack", 5, "Each player's chips.")
_ITERATIONS = flags.DEFINE_integer("iterations", 100, "Iterations to run.")


def main(_: list[str]) -> None:
    game = pyspiel.load_game("python_no_limit_leduc", {"stack": _STACK.value})
    solver = algorithms.ContinuousDeepCFR(game)
    solver.run(_ITERATIONS.value)
    print(f"Exploitability: {solver.exploitability():.4f}")
    policy = solver.average_policy()
    for card in (0, 2, 4):
        state = game.new_initial_state().child(card).child(card + 1)
        moves = policy.action_probabilities(state).items()
        words = [f"{state.action_to_string(action)} {share:.0%}" for action, share in moves]
        print(state.information_state_string(), ", ".join(words))


if __name__ == "__main__":
    app.run(main)
