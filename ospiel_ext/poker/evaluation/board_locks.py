"""Locks in hold'em on ranges, which may also name states on the boards of later rounds."""

import jax
import numpy as np

from ospiel_ext import errors
from ospiel_ext.evaluation.locks import FREE, GivenLocks, Locks
from ospiel_ext.poker.compiled import CompiledHoldem
from ospiel_ext.poker.ranges.chunks import Chunk
from ospiel_ext.poker.ranges.passes import Levels
from ospiel_ext.poker.ranges.rounds import History, Round, Turn
from ospiel_ext.poker.ranges.state_keys import Cell, StateKeys
from ospiel_ext.policies.asking import TOLERANCE


@jax.tree_util.register_static
class BoardLocks(Locks):
    """Its `tables` are the first round's locks, and `on_boards` gives the others."""

    def __init__(self, first: CompiledHoldem, given: GivenLocks) -> None:
        later = first.later_rounds
        self._keys = StateKeys(first.game, later) if later and later.rounds else None
        # The locked rows by round, by the column of a class of hands on a board, and by betting.
        self._rows: dict[int, dict[int, dict[History, tuple[Turn, np.ndarray]]]] = {}
        self._chunks: dict[Chunk, list[Levels] | None] = {}
        super().__init__(first, given)

    def on_boards(self, round_: Round, chunk: Chunk) -> list[Levels] | None:
        """Returns each player's locks on a chunk, with `FREE` elsewhere; None if it has none."""
        if chunk not in self._chunks:
            self._chunks[chunk] = self._laid_out(round_, chunk)
        return self._chunks[chunk]

    def _laid_out(self, round_: Round, chunk: Chunk) -> list[Levels] | None:
        spans = [chunk.boards.span(board) for board in chunk.real]
        found = [
            (board, column - span.start, turn, row)
            for column, rows in self._rows.get(round_.number, {}).items()
            for board, span in enumerate(spans)
            if span.start <= column < span.stop
            for turn, row in rows.values()
        ]
        if not found:
            return None
        tables = np.full((2, len(chunk.rows), max(round_.sizes), chunk.shape.hands), FREE)
        for board, hand, turn, row in found:
            tables[turn.node.betting.player, board, turn.span, hand] = row
        by_player = zip(tables, round_.rows, strict=True)
        return [tuple(table[:, level] for level in levels) for table, levels in by_player]

    def _cell(self, player: int, key: str) -> Cell | None:
        return self._keys.find(player, str(key)) if self._keys else None

    def _legal(self, player: int, key: str) -> list[int]:
        cell = self._cell(player, key)
        return super()._legal(player, key) if cell is None else list(cell.turn.actions)

    def _place(self, name: object, player: int, key: str, row: np.ndarray) -> None:
        if (cell := self._cell(player, key)) is None:
            return super()._place(name, player, key, row)
        node = cell.turn.node
        rows = self._rows.setdefault(node.betting.round, {}).setdefault(cell.column, {})
        _, earlier_row = rows.setdefault(node.history, (cell.turn, row))
        if abs(earlier_row - row).max() > TOLERANCE:
            raise errors.InvalidArgumentError(
                f"Cannot lock {name!r}: a hand that differs only in the names of suits is locked "
                "to other probabilities. Lock such hands alike."
            )
