"""Solves no-limit Leduc, and shows how each card opens the betting."""

import pyspiel
from absl import app, flags

import ospiel_ext

_STACK = flags.DEFINE_integer("stack", 5, "Each player's chips.")
_ITERATIONS = flags.DEFINE_integer("iterations", 1000, "Iterations of DCFR+.")


def main(_: list[str]) -> None:
    game = pyspiel.load_game("python_no_limit_leduc", {"stack": _STACK.value})
    solver = ospiel_ext.make_solver("dcfr_plus", game)
    solver.run(_ITERATIONS.value)
    print(f"Exploitability: {solver.exploitability():.6f} chips per game")
    policy = solver.average_policy()
    for card in (0, 2, 4):
        state = game.new_initial_state().child(card).child(card + 1)
        print(state.information_state_string())
        for action, probability in policy.action_probabilities(state).items():
            print(f"  {state.action_to_string(action):12}{probability:.3f}")


if __name__ == "__main__":
    app.run(main)
