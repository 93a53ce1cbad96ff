"""A table for hold'em on the flop, with a column for each class of hands on each board."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.policies.on_boards import hands_and_boards, turn_by_turn
from ospiel_ext.poker.policies.translated import Lookup, TranslatedPolicy
from ospiel_ext.poker.ranges.form import BoardsView, RangeForm, range_form
from ospiel_ext.poker.ranges.rounds import Node, Turn
from ospiel_ext.poker.storage import range_archive
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats, InformationStates


class RangePolicy(TranslatedPolicy):
    """A table for hold'em on ranges.

    It plays its own game, or the same game with more bet sizes.
    """

    decision_seconds = 1e-8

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

    @functools.cached_property
    def form(self) -> RangeForm:
        """The range form that the tables belong to."""
        return range_form(self.game)

    def on_boards(self, view: BoardsView) -> list[Floats]:
        """Implements `OnBoards`."""
        number = view.round.number
        if view.round.turn_at.keys() == self.form.rounds[number].turn_at.keys():
            return [
                self.form.read(view, p, table) for p, table in enumerate(self.later[number - 1])
            ]
        holes, boards = hands_and_boards(view)
        look_up = self._lookup(holes, boards)

        def play(turn: Turn) -> Floats:
            weights = self._play(turn.node.history, turn.node.betting.player, look_up)
            rows = np.zeros((len(turn.actions), len(boards)))
            for action, weight in weights.items():
                rows[turn.actions.index(action)] = weight
            return rows

        return turn_by_turn(view, play)

    def _archive(self) -> Archive:
        return range_archive(self.form, self.states, self.tables, self.later)

    def _arguments(self) -> tuple[Any, ...]:
        return self.states, self.tables, self.later

    def _lookup(self, holes: np.ndarray, boards: np.ndarray) -> Lookup:
        before_flop = super()._lookup(holes, boards)
        form = self.form

        @functools.cache
        def columns(number: int) -> np.ndarray:
            dealt = boards[:, : self.game.num_cards[number] - 4]
            return form.boards.columns(0, holes[:, None], dealt)[:, 0]

        @functools.cache
        def look_up(node: Node) -> Floats:
            if not (number := node.betting.round):
                return before_flop(node)
            span = form.rounds[number].turn_at[node.history].span
            return self.later[number - 1][node.betting.player][span][:, columns(number)]

        return look_up
