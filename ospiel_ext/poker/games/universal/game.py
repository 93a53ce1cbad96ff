"""The native games, which are played in the place of a `universal_poker` game."""

import hashlib
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
import pyspiel

from ospiel_ext.games.base import Parameters, replay
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.holdem import FULL_DECK, RANKS, SUITS, Holdem
from ospiel_ext.poker.games.poker import Hand, PokerGame, card_names
from ospiel_ext.poker.games.subgame.game import HoldemSubgame
from ospiel_ext.poker.games.universal.rules import (
    HALF_POT,
    FullGame,
    UniversalLimit,
    UniversalRules,
)

_MOST_BOARDS = 20_000  # up to suits, for the range form
_DIGITS = 52 ** np.arange(4)[::-1]  # With `handReaches`, one action deals all four private cards.


class Native(PokerGame):
    """Our implementation of a `universal_poker` game.

    It has the actions, returns and name of its `original`.
    """

    short_name = "native_universal_poker"
    long_name = "Native Universal Poker"
    defaults: ClassVar[Parameters] = {"pot": 0}
    rules: Any

    def __init__(
        self, original: pyspiel.Game, rules: UniversalRules, cards: Sequence[int], **deal: Any
    ) -> None:
        """`cards` has the deck's numbers in the full one, and `deal` is as for `PokerGame`."""
        names = card_names(RANKS, SUITS)
        start = rules.start()
        deck = [names[card] for card in cards]
        pot = start.spent0 + start.spent1
        PokerGame.__init__(self, {"pot": pot}, rules=rules, deck=deck, **deal)
        self.original = original
        self.cards = tuple(cards)
        self.num_board_cards = deal["num_board_cards"]
        if rules.blinds[0] >= rules.blinds[1]:
            self.seat_names = PokerGame.seat_names

    @property
    def identity(self) -> str:
        """A hash of the game's rules and ranges, which does not depend on how they were written."""
        facts = self.rules, self.cards, self.num_hole_cards, self.num_cards, self.board_of(())
        return hashlib.sha256(repr(facts).encode() + self._deal_weights()).hexdigest()

    def native_state(self, state: pyspiel.State) -> Any:
        """Returns this game's state for one of the original's; None if chance never leads there."""
        return replay(self, state.history())

    def original_state(self, state: pyspiel.State) -> pyspiel.State:
        """Returns the original's state for one of this game's."""
        return replay(self.original, state.history())

    def move_text(self, betting: bets.Betting, action: int) -> str:
        if action <= bets.CALL:
            return "fc"[action]
        is_repeat = isinstance(self.rules, UniversalLimit) and action == HALF_POT
        return f"{'h' if is_repeat else 'r'}{self.rules.raise_to(betting, action)}"

    def name_action(self, position: Hand, player: int, action: int) -> str:
        if player < 0 or action == bets.FOLD:
            return super().name_action(position, player, action)
        if action == bets.CALL:
            return "Call" if self.rules.can_fold(position.betting) else "Check"
        total = self.rules.raise_to(position.betting, action)
        stacks = self.rules.stacks
        return self.name_raise(position, total, total in stacks[player : player + 1])

    def __str__(self) -> str:
        return str(self.original)

    def _deal_weights(self) -> bytes:
        return b""


class NativePoker(Native, Holdem):
    """A whole game, whose histories are the original's."""

    def __init__(
        self,
        original: pyspiel.Game,
        rules: UniversalRules,
        cards: Sequence[int],
        num_hole_cards: int,
        deals: Sequence[int],
    ) -> None:
        """`deals` has the board cards that come before each round."""
        super().__init__(
            original,
            rules,
            cards,
            num_hole_cards=num_hole_cards,
            num_board_cards=(*deals[1:], 0),
            num_first_board_cards=deals[0],
        )
        left = (len(cards) - dealt for dealt in itertools.accumulate([0, *deals]))
        renamings = math.factorial(len({card % len(SUITS) for card in cards}))
        has_few_boards = math.prod(map(math.comb, left, deals)) <= _MOST_BOARDS * renamings
        is_holdem = num_hole_cards == 2 and not deals[0] and min(deals[1:], default=0) > 0
        has_one_all_in = not isinstance(rules, FullGame) or len(set(rules.stacks)) == 1
        self.has_ranges = is_holdem and sum(deals) <= 5 and has_few_boards and has_one_all_in

    def smaller(self) -> Iterator[Iterator[Parameters]]:
        return iter(())


class NativeSubgame(Native, HoldemSubgame):
    """Hold'em from a flop, turn or river, with a range for each player."""

    def __init__(
        self,
        original: pyspiel.Game,
        rules: UniversalRules,
        board: Sequence[int],
        ranges: Sequence[np.ndarray] | None,
    ) -> None:
        """Without `ranges`, the original deals the private cards one by one, uniformly."""
        deals = (1,) * (rules.num_rounds - 1) + (0,)
        super().__init__(original, rules, FULL_DECK, num_hole_cards=2, num_board_cards=deals)
        self._is_one_deal = ranges is not None
        self.files = {}
        self.seat_names = PokerGame.seat_names
        self._deal_from(board, np.ones((2, 1326)) if ranges is None else ranges)

    def native_state(self, state: pyspiel.State) -> Any:
        history = state.history()
        if self._is_one_deal:
            history[:1] = (history[0] // _DIGITS % 52).tolist()
        holes = np.sort(np.reshape(history[:4], (2, 2)))[:, ::-1]
        if not self.ranges[[0, 1], starting_hands.hand_numbers(holes)].all():
            return None
        return replay(self, holes.ravel().tolist() + history[4:])

    def original_state(self, state: pyspiel.State) -> pyspiel.State:
        history = state.history()
        if self._is_one_deal:
            history[:4] = [int(np.sort(np.reshape(history[:4], (2, 2))).ravel() @ _DIGITS)]
        return replay(self.original, history)

    def _deal_weights(self) -> bytes:
        return self.ranges.astype("<f8").tobytes()
