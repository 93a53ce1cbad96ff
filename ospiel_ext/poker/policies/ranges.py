"""A table for hold'em on the flop, with a column for each class of hands on each board."""

import functools
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ospiel_ext.aliases import Numeric
from ospiel_ext.poker.compiled import compile_ranges
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.policies.on_boards import turn_by_turn
from ospiel_ext.poker.policies.translated import Lookup, TranslatedPolicy
from ospiel_ext.poker.ranges.chunks import Chunk
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.poker.ranges.passes import Levels
from ospiel_ext.poker.ranges.rounds import Node, Round, Turn
from ospiel_ext.poker.storage import range_archive
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats, InformationStates


class RangePolicy(TranslatedPolicy):
    """A table for hold'em on ranges.

    It plays its own game, or the same game with more bet sizes.
    """

    decision_seconds = 1e-7

    def __init__(
        self,
        game: Holdem,
        states: Sequence[InformationStates],
        tables: Sequence[Floats],
        later: Sequence[Sequence[Floats]],
    ) -> None:
        """`later` has [actions, classes] probabilities, by round on a board and by player."""
        super().__init__(game, states, tables)
        self.later = later

    def on_boards(self, round_: Round, chunk: Chunk) -> Sequence[Levels]:
        if round_.turn_at.keys() == self._form.rounds[round_.number - 1].turn_at.keys():
            return chunk.levels(round_, self.later[round_.number - 1])
        boards = chunk.boards.cards[chunk.rows].repeat(chunk.shape.hands, axis=0)
        look_up = self._lookup(np.asarray(chunk.arrays.holes).reshape(-1, 2), boards)

        def play(turn: Turn) -> Numeric:
            weights = self._play(turn.node.history, turn.node.betting.player, look_up)
            rows = np.zeros((len(turn.actions), len(boards)))
            for action, weight in weights.items():
                rows[turn.actions.index(action)] = weight
            return rows

        return turn_by_turn(round_, chunk, play)

    def _archive(self) -> Archive:
        return range_archive(self.game, self.states, self.tables, self.later)

    def _arguments(self) -> tuple[Any, ...]:
        return self.states, self.tables, self.later

    @property
    def _form(self) -> RangeForm:
        return compile_ranges(self.game, sys.maxsize)[1]

    def _lookup(self, holes: np.ndarray, boards: np.ndarray) -> Lookup:
        before_flop = super()._lookup(holes, boards)
        form = self._form

        @functools.cache
        def classes(number: int) -> np.ndarray:
            return form.flops.find(holes, boards[:, : self.game.num_cards[number] - 4])

        @functools.cache
        def look_up(node: Node) -> Floats:
            if not (number := node.betting.round):
                return before_flop(node)
            span = form.rounds[number - 1].turn_at[node.history].span
            return self.later[number - 1][node.betting.player][span][:, classes(number)]

        return look_up
