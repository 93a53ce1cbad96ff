"""The messages of the Annual Computer Poker Competition's protocol, version 2.0.0.

A dealer sends `MATCHSTATE:position:hand:betting:cards`, and the player to act sends it back with an
action added. A position is OpenSpiel's player, and a raise is a total for the whole hand.
"""

import re
from collections.abc import Iterator

import pyspiel

from ospiel_ext import errors
from ospiel_ext.games.base import CHANCE
from ospiel_ext.poker.games.betting import CALL, FOLD

_MESSAGE = re.compile(r"MATCHSTATE:([01]):[0-9]{1,10}:((?:[fc/]|r[0-9]{0,10})*):([0-9A-Za-z|/]*)")
_LIMIT_RAISE = 2


def betting_of(state: pyspiel.State) -> str:
    """Returns the betting in a `universal_poker` state as the protocol writes it."""
    return re.findall(r"ACPC State: STATE:\d+:([^:]*):", str(state))[0]


def card_actions(game: pyspiel.Game) -> dict[str, int]:
    """Returns the chance outcome that deals each card of a `universal_poker` game, by its name."""
    start = game.new_initial_state()
    return {start.action_to_string(CHANCE, x).split()[-1]: x for x in start.legal_actions()}


class AcpcProtocol:
    """Implements `DealerProtocol` for two-player `universal_poker` with every bet size."""

    greeting = "VERSION:2.0.0"

    def __init__(self, game: pyspiel.Game) -> None:
        self.game = game
        parameters = game.get_parameters()
        self._is_limit = parameters["betting"] == "limit"
        self._num_hole = parameters["numHoleCards"]
        self._deals = list(map(int, parameters["numBoardCards"].split()))
        self._cards = card_actions(game)

    def read(self, message: str) -> tuple[pyspiel.State, int]:
        try:
            if not (fields := _MESSAGE.fullmatch(message)):
                raise ValueError("it is not MATCHSTATE:position:hand:betting:cards for two players")
            return self._state(int(fields[1]), fields[2], fields[3]), int(fields[1])
        except ValueError as error:
            raise errors.ProtocolError(
                f"The dealer sent {message!r}, but {error}. Check that it deals {self.game}; "
                "--game names another game."
            ) from None

    def reply(self, message: str, action: int) -> str:
        raise_text = "r" if self._is_limit else f"r{action}"
        move = {FOLD: "f", CALL: "c"}.get(action, raise_text)
        return f"{message}:{move}"

    def _state(self, position: int, betting: str, cards: str) -> pyspiel.State:
        holes, board = self._dealt(position, cards, betting.count("/") + 1)
        unseen = (
            card for card in self._cards.values() if card not in [*holes[0], *holes[1], *board]
        )
        # Any cards serve for a hand that is hidden, since the policy never sees them.
        hands = [hole or [next(unseen) for _ in range(self._num_hole)] for hole in holes]
        deck = iter([*hands[0], *hands[1], *board])
        state = self.game.new_initial_state()
        _deal(state, deck)
        for move in re.findall(r"[fc]|r[0-9]*", betting):
            if (action := self._action(move)) not in state.legal_actions():
                raise ValueError(f"{move} is not legal after {betting_of(state)!r}")
            state.apply_action(action)
            _deal(state, deck)
        if betting_of(state) != betting:
            raise ValueError(f"those moves make the rounds {betting_of(state)!r}")
        if state.is_terminal() and not betting.endswith("f") and not all(holes):
            raise ValueError("a hand is missing from its showdown")
        return state

    def _dealt(
        self, position: int, text: str, num_rounds: int
    ) -> tuple[list[list[int]], list[int]]:
        """Returns each player's cards, or none for a hidden hand; and the board."""
        hands, *boards = text.split("/")
        groups = [re.findall("..?", group) for group in [*hands.split("|"), *boards]]
        names = [name for group in groups for name in group]
        if not set(names) <= self._cards.keys() or len(set(names)) < len(names):
            raise ValueError("its cards are not different cards of the deck")
        cards = [[self._cards[name] for name in group] for group in groups]
        sizes = list(map(len, cards))
        if (
            hands.count("|") != 1
            or sizes[position] != self._num_hole
            or sizes[1 - position] not in (0, self._num_hole)
        ):
            raise ValueError(f"each of two players must have {self._num_hole} cards")
        if sizes[2:] != self._deals[1:num_rounds]:
            raise ValueError(f"the board must be dealt as {self._deals[1:num_rounds]} cards by now")
        return cards[:2], [card for group in cards[2:] for card in group]

    def _action(self, move: str) -> int | None:
        if move in ("f", "c"):
            return FOLD if move == "f" else CALL
        if self._is_limit:
            return _LIMIT_RAISE if move == "r" else None
        return int(move[1:]) if move[1:] and int(move[1:]) > CALL else None


def _deal(state: pyspiel.State, deck: Iterator[int]) -> None:
    while state.is_chance_node():
        if (card := next(deck, None)) is None:
            raise ValueError("its betting has gone past its board")
        state.apply_action(card)
