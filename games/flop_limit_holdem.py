"""Plays random hands of flop limit hold'em, showing what each player sees."""

import random

import pyspiel
from absl import app, flags

import ospiel_ext  # noqa: F401  (registers the games)

_FLOP_RAISES = flags.DEFINE_integer("flop_raises", 4, "The most raises on the flop.")
_NUM_HANDS = flags.DEFINE_integer("num_hands", 3, "How many hands to play.")
_SEED = flags.DEFINE_integer("seed", 0, "The seed of the cards and the play.")


def main(_: list[str]) -> None:
    game = pyspiel.load_game("python_flop_limit_holdem", {"flop_raises": _FLOP_RAISES.value})
    rng = random.Random(_SEED.value)
    for _hand in range(_NUM_HANDS.value):
        state = game.new_initial_state()
        while not state.is_terminal():
            action = rng.choice(state.legal_actions())  # Every card is equally likely, too.
            if not state.is_chance_node():
                print(f"{state.information_state_string():60}{state.action_to_string(action)}")
            state.apply_action(action)
        print(f"{state}\nReturns: {state.returns()}\n")


if __name__ == "__main__":
    app.run(main)
