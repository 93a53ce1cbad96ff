"""Solves One-Card Poker, and has OpenSpiel compute the value of the solution."""

import pyspiel
from absl import app, flags
from open_spiel.python.algorithms import expected_game_score

import ospiel_ext

_NUM_CARDS = flags.DEFINE_integer("num_cards", 5, "The size of the deck; 3 is Kuhn poker.")


def main(_: list[str]) -> None:
    game = pyspiel.load_game("python_one_card_poker", {"num_cards": _NUM_CARDS.value})
    solver = ospiel_ext.make_solver("pdcfr_plus", game)
    solver.run(target_exploitability=1e-8, seconds=60)
    policy = solver.average_policy()
    values = expected_game_score.policy_value(game.new_initial_state(), [policy, policy])
    print(f"Value for player 0: {values[0]:.7f} chips per game")


if __name__ == "__main__":
    app.run(main)
