"""Finds an information state in the range form, by its string."""

import functools
import re
from typing import NamedTuple

import numpy as np

from ospiel_ext.games.base import View
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.lines import hand_after
from ospiel_ext.poker.ranges import cards
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.poker.ranges.rounds import Turn


class Cell(NamedTuple):
    """What an information state consists of."""

    turn: Turn
    hand: int  # by its number; before the flop, one hand of the state's class
    dealt: tuple[int, ...]  # the cards that the board has got since the game began


class StateKeys:
    """Reads the strings of a game's information states."""

    def __init__(self, form: RangeForm) -> None:
        self._form = form
        self._game = game = form.game
        self._ranges = cards.ranges_of(game)
        self._turns = {
            game.describe_moves(hand_after(game, history)): turn
            for round_ in form.later_rounds
            for history, turn in round_.turn_at.items()
        }
        self._first_hands = [self._hands_of_states(player) for player in (0, 1)]
        self._cards = functools.cache(self._read_cards)

    def find(self, player: int, key: str) -> Cell | None:
        """Returns a player's state of any round, or None if the player has no such state."""
        index = self._form.first.information_states[player].index.get(key)
        if index is None:
            return self.find_later(player, key)
        decision, state = divmod(index, len(self._first_hands[player]))
        return Cell(
            self._form.rounds[0].turns[player][decision], self._first_hands[player][state], ()
        )

    def find_later(self, player: int, key: str) -> Cell | None:
        """Like `find`, for the states after the first round."""
        text, bracket, moves = key.rpartition("[")
        turn = self._turns.get(bracket + moves)
        if turn is None or turn.node.betting.player != player:
            return None
        found = self._cards(player, text, turn.node.betting.round)
        return found and Cell(turn, *found)

    def _hands_of_states(self, player: int) -> list[int]:
        """Returns a hand for each state of a first-round decision; one that is held, if any is."""
        states, count = cards.first_states(self._game, player)
        hands = np.zeros(count, int)
        for numbers in (np.arange(len(states)), np.flatnonzero(self._ranges[player])):
            hands[states[numbers]] = numbers
        return hands.tolist()

    def _read_cards(
        self, player: int, text: str, number: int
    ) -> tuple[int, tuple[int, ...]] | None:
        game = self._game
        names = re.findall(r"\b[2-9TJQKA][cdhs]\b", text)
        count = game.num_cards[number] - 4
        if not len(set(names) & set(game.deck)) == len(names) >= 2 + count:
            return None
        hole, dealt = ([game.deck.index(name) for name in x] for x in (names[:2], names[-count:]))
        if game.describe_cards([*hole, *hole, *dealt], View(True, True, (player,))) != text:
            return None
        hand = int(starting_hands.hand_numbers(np.array(game.cards)[hole]))
        return (hand, tuple(game.cards[x] for x in dealt)) if self._ranges[player, hand] else None
