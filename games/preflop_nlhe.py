"""Solves preflop no-limit hold'em exactly, and prints how often the small blind folds each hand."""

import pyspiel
from absl import app, flags

import ospiel_ext

_STACK = flags.DEFINE_integer("stack", 100, "Each player's chips; the big blind is 2.")
_ABSTRACTION = flags.DEFINE_string("abstraction", "large", "none, large, small or 0.5;1;allin.")
_ITERATIONS = flags.DEFINE_integer("iterations", 1000, "Iterations of DCFR.")

_RANKS = "23456789TJQKA"


def main(_: list[str]) -> None:
    parameters = {"stack": _STACK.value, "abstraction": _ABSTRACTION.value}
    game = pyspiel.load_game("python_preflop_nlhe", parameters)
    solver = ospiel_ext.make_solver("dcfr", game)
    solver.run(_ITERATIONS.value)
    print(f"Exploitability: {1000 * solver.exploitability() / 2:.3f} mbb/g")
    policy = solver.average_policy()

    def folds(row: int, column: int) -> float:
        state = game.new_initial_state().child(4 * row).child(4 * column + (column >= row))
        state = state.child(2).child(3)  # The big blind's cards do not matter.
        return policy.action_probabilities(state)[0]

    descending = range(12, -1, -1)
    print("Suited hands are above the diagonal.\n ", *(f"{_RANKS[c]:>3}" for c in descending))
    for row in descending:
        print(_RANKS[row], *(f"{folds(row, column):.1f}" for column in descending))


if __name__ == "__main__":
    app.run(main)
