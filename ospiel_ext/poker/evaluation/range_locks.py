"""Locks in hold'em on ranges, which may name states of any round."""

import collections
import functools

import numpy as np

from ospiel_ext import errors
from ospiel_ext.evaluation.locks import GivenLocks, checked_locks
from ospiel_ext.poker.games.capabilities import is_subgame
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.poker.ranges.rounds import History, Turn
from ospiel_ext.poker.ranges.state_keys import Cell, StateKeys
from ospiel_ext.poker.ranges.suits import RENAMINGS, Symmetries, hand_images
from ospiel_ext.policies.asking import TOLERANCE
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.engine import FREE, LockedPlay
from ospiel_ext.ranges.tables import block_shape
from ospiel_ext.trees.tree import Floats


class RangeLocks:
    """Locks that have been checked against a game.

    Attributes:
        given: each legal action's probability, by player and key.
    """

    def __init__(self, form: RangeForm, given: GivenLocks) -> None:
        self._game = form.game
        keys = StateKeys(form)

        def legal_actions(player: int, key: str) -> list[int]:
            cell = keys.find(player, str(key))
            return list(cell.turn.actions) if cell else []

        self.given = checked_locks(given, 2, legal_actions)
        self._rows: list[tuple[str, Cell, Floats]] = [
            (key, cell, np.array(list(row.values())))
            for (player, key), row in self.given.items()
            if (cell := keys.find(player, key))
        ]

    def allowed(self, symmetries: Symmetries) -> Symmetries:
        """Returns those of a spot's symmetries that leave the locks as they are.

        A whole game keeps all of them, and there a lock holds for every hand of a class.
        """
        if not is_subgame(self._game):
            return symmetries

        def renamed(number: int) -> dict[object, bytes]:
            hands, cards = hand_images()[number].tolist(), RENAMINGS[number].tolist()
            return {
                (turn.node.history, hands[hand], *(cards[card] for card in dealt)): row.tobytes()
                for _, (turn, hand, dealt), row in self._rows
            }

        original = renamed(0)
        return tuple(number for number in symmetries if not number or renamed(number) == original)

    def on(self, form: RangeForm) -> LockedPlay:
        """Lays the locks out for the tree of a form, whose symmetries they must allow."""
        places_after = functools.cache(form.places)
        # The rows by round, player and board, and then by the betting and the hand's place.
        rows: dict[tuple[int, int, int], dict[tuple[History, int], tuple[Turn, Floats]]]
        rows = collections.defaultdict(dict)
        for key, (turn, hand, dealt), row in self._rows:
            depth, player, *_ = turn.node.betting
            board, places = places_after(player, dealt)
            on_board = rows[depth, player, board]
            _, first_row = on_board.setdefault((turn.node.history, places[hand]), (turn, row))
            if abs(first_row - row).max() > TOLERANCE:
                raise errors.InvalidArgumentError(
                    f"Cannot lock {key!r}: a hand that differs only in the names of suits is "
                    "locked to other probabilities. Lock such hands alike."
                )

        @functools.cache
        def locked_play(chunk: Chunk, player: int) -> Floats | None:
            on_boards = [rows.get((chunk.depth, player, board), {}) for board in chunk.boards]
            if not any(on_boards):
                return None
            block = np.full(block_shape(form.tree, chunk, player), FREE)
            for of_board, on_board in zip(block, on_boards, strict=True):
                for (_, place), (turn, row) in on_board.items():
                    if place < block.shape[2]:  # A small deck lacks some classes of hands.
                        of_board[turn.span, place] = row
            return block

        return locked_play
