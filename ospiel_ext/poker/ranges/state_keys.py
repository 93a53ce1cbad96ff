"""Finds an information state of a later round in the range form's tables, by its string."""

import functools
import re
from typing import NamedTuple

import numpy as np

from ospiel_ext.games.base import View
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import RangeGame, is_subgame
from ospiel_ext.poker.games.lines import hand_after
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.poker.ranges.rounds import Turn


class Cell(NamedTuple):
    """A state's place in the tables: the rows of its turn, and one column."""

    turn: Turn
    column: int


class StateKeys:
    """Reads the strings of the states on a game's boards."""

    def __init__(self, game: RangeGame, form: RangeForm) -> None:
        self._game = game
        self._form = form
        self._turns = {
            game.describe_moves(hand_after(game, history)): turn
            for round_ in form.rounds
            for history, turn in round_.turn_at.items()
        }
        self._column = functools.cache(self._find_column)

    def find(self, player: int, key: str) -> Cell | None:
        """Returns the place of a state; None if the player has no such one on a later board."""
        cards, bracket, moves = key.rpartition("[")
        turn = self._turns.get(bracket + moves)
        if turn is None or turn.node.betting.player != player:
            return None
        column = self._column(player, cards, turn.node.betting.round)
        return None if column is None else Cell(turn, column)

    def _find_column(self, player: int, text: str, number: int) -> int | None:
        game = self._game
        names = re.findall(r"\b[2-9TJQKA][cdhs]\b", text)
        count = game.num_cards[number] - 4
        if not len(set(names) & set(game.deck)) == len(names) >= 2 + count:
            return None
        hole, dealt = ([game.deck.index(name) for name in x] for x in (names[:2], names[-count:]))
        if game.describe_cards([*hole, *hole, *dealt], View(True, True, (player,))) != text:
            return None
        holes, boards = (np.array(game.cards)[[cards]].reshape(1, -1) for cards in (hole, dealt))
        if is_subgame(game) and not game.ranges[player, starting_hands.hand_numbers(holes)[0]]:
            return None
        return int(self._form.flops.find(holes, boards)[0])
