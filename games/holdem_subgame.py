"""Solves a river on which player 0 has the best hand or a bluff, and player 1 can only call."""

import pyspiel
from absl import app, flags

import ospiel_ext

_RANGE0 = flags.DEFINE_string("range0", "AA,QQ", "The hands of player 0, who acts first.")
_RANGE1 = flags.DEFINE_string("range1", "KK", "The hands of player 1.")
_ITERATIONS = flags.DEFINE_integer("iterations", 1000, "How many to run.")


def main(_: list[str]) -> None:
    spot = {"board": "Ts3h2h5c9s", "pot": 100, "stack": 100, "abstraction": "allin"}
    ranges = {"range0": _RANGE0.value, "range1": _RANGE1.value}
    game = pyspiel.load_game("python_holdem_subgame", spot | ranges)
    solver = ospiel_ext.make_solver("dcfr_plus", game)
    solver.run(_ITERATIONS.value)
    value, _other = ospiel_ext.expected_returns(game, solver.average_policy())
    print(f"Exploitability: {solver.exploitability():.3g}\nValue for player 0: {value:.1f}")


if __name__ == "__main__":
    app.run(main)
