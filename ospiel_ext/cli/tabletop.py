"""What a person at the terminal sees of a game, and what their words mean. Nothing hidden shows."""

import re

import pyspiel

from ospiel_ext.games.forms import forms_of
from ospiel_ext.trees.information import has_perfect_information, key_function


class Tabletop:
    """Any game: the information state, and moves by number or name."""

    def __init__(self, game: pyspiel.Game, seat: int) -> None:
        self.game = game
        self.seat = seat

    def role(self) -> str:
        return f"player {self.seat}"

    def describe(self, state: pyspiel.State) -> str:
        if has_perfect_information(self.game):
            return str(state)
        return key_function(self.game)(state, self.seat)

    def menu(self, state: pyspiel.State) -> str:
        return "   ".join(f"{action}: {name}" for action, name in self._names(state).items())

    def understand(self, state: pyspiel.State, text: str) -> int:
        """Returns the action that lower-case text stands for, or -1."""
        names = {name.lower(): action for action, name in self._names(state).items()}
        return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else names.get(text, -1)

    def announce(self, state: pyspiel.State, action: int) -> str:
        """Describes the public part of another player's move."""
        return f"Player {state.current_player()} has moved."

    def outcome(self, state: pyspiel.State) -> str:
        return str(state)

    def _names(self, state: pyspiel.State) -> dict[int, str]:
        return {a: state.action_to_string(state.current_player(), a) for a in state.legal_actions()}


def table_for(game: pyspiel.Game, seat: int) -> Tabletop:
    """Returns the view of the game from a seat."""
    return forms_of(game).tabletop(seat) or Tabletop(game, seat)
