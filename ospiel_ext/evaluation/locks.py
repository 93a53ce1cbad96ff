"""States whose probabilities are given, so that neither a solver nor a best response moves them."""

import collections
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext import errors
from ospiel_ext.aliases import PyTree
from ospiel_ext.compiled import CompiledGame
from ospiel_ext.policies.asking import TOLERANCE
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.passes import Levels
from ospiel_ext.ranges.rounds import Round
from ospiel_ext.ranges.state_keys import Cell, StateKeys

# From a state's key, or from a player and a key, to probabilities by action.
GivenLocks = Mapping[Any, Mapping[int, float]]

FREE = -1.0  # stands for a probability that is not locked


class Locks:
    """Locks, laid out as a compiled game's tables are.

    Attributes:
        given: by player and key, each legal action's probability.
        tables: each player's [Q] probabilities, with `FREE` elsewhere.
    """

    def __init__(self, compiled: CompiledGame, given: GivenLocks) -> None:
        if not isinstance(given, Mapping) or not given:
            raise errors.InvalidArgumentError(
                f"locks must map some states to probabilities by action, not {given!r}. "
                "load_locks reads them from an edited export."
            )
        everyone, later = compiled.information_states, compiled.later_rounds
        keys = StateKeys(compiled.game, later) if later and later.rounds else None
        pairs = [np.full(len(states.actions), FREE) for states in everyone]
        self.given: dict[tuple[int, str], dict[int, float]] = {}
        self._cells: dict[int, dict[int, dict[object, tuple[Cell, np.ndarray]]]] = {}
        self._chunks: dict[Chunk, list[Levels] | None] = {}
        for name, probabilities in given.items():
            *seat, key = name if isinstance(name, tuple) and len(name) == 2 else (name,)
            players = [p for p in range(len(everyone)) if [p] == seat or not seat]
            first = [p for p in players if key in everyone[p].index]
            cells = [(p, cell) for p in players if keys and (cell := keys.find(p, str(key)))]
            if len(first) + len(cells) != 1:
                cause = "several players have" if first else "no such player has"
                raise errors.InvalidArgumentError(
                    f"Cannot lock {name!r}: {cause} this state. Name it as (player, state), "
                    "with the state as an export has it."
                )
            if first:
                (player,), states = first, everyone[first[0]]
                legal = states.actions[span := states.span(states.index[key])].tolist()
                row = pairs[player][span] = _row(name, probabilities, legal)
            else:
                ((player, cell),) = cells
                row = _row(name, probabilities, legal := list(cell.turn.actions))
                self._add(name, cell, row)
            self.given[player, key] = dict(zip(legal, row.tolist(), strict=True))
        marks = compiled.to_sequences([1.0 * (own >= 0) for own in pairs])
        self.tables = [
            np.where(*x, FREE) for x in zip(marks, compiled.to_sequences(pairs), strict=True)
        ]

    def on_boards(self, round_: Round, chunk: Chunk) -> list[Levels] | None:
        """Returns each player's locks on a chunk, with `FREE` elsewhere; None if it has none."""
        if chunk not in self._chunks:
            tables: dict[int, np.ndarray] = collections.defaultdict(
                lambda: np.full((len(chunk.rows), max(round_.sizes), chunk.shape.hands), FREE)
            )
            spans = [chunk.boards.span(board) for board in chunk.real]
            for column, cells in self._cells.get(round_.number, {}).items():
                for b in (b for b, span in enumerate(spans) if span.start <= column < span.stop):
                    for (turn, _), row in cells.values():
                        tables[turn.node.betting.player][b, turn.span, column - spans[b].start] = (
                            row
                        )
            self._chunks[chunk] = (
                [tuple(tables[p][:, own] for own in rows) for p, rows in enumerate(round_.rows)]
                if tables
                else None
            )
        return self._chunks[chunk]

    def _add(self, name: object, cell: Cell, row: np.ndarray) -> None:
        cells = self._cells.setdefault(cell.turn.node.betting.round, {}).setdefault(cell.column, {})
        if abs(cells.setdefault(cell.turn.node.history, (cell, row))[1] - row).max() > TOLERANCE:
            raise errors.InvalidArgumentError(
                f"Cannot lock {name!r}: a hand that differs only in the names of suits is locked "
                "to other probabilities. Lock such hands alike."
            )


def overridden(values: PyTree, locks: PyTree) -> PyTree:
    """Returns strategies, or weights, with any locks of the same shapes put in."""
    if locks is None:
        return values

    def put(own: Any, lock: Any) -> Any:
        xp = np if isinstance(own, np.ndarray) else jnp
        return xp.where(lock >= 0, lock.astype(own.dtype), own)

    return jax.tree.map(put, values, locks)


def _row(name: object, probabilities: Any, legal: Sequence[int]) -> np.ndarray:
    is_mapping = isinstance(probabilities, Mapping)
    shares = list(probabilities.values()) if is_mapping else []
    is_valid = all(isinstance(x, numbers.Real) and x >= 0 for x in shares)  # type: ignore[operator]
    if not (
        is_valid
        and math.isclose(sum(shares), 1, abs_tol=TOLERANCE)
        and probabilities.keys() <= set(legal)
    ):
        raise errors.InvalidArgumentError(
            f"Cannot lock {name!r} to {probabilities!r}. Give probabilities that sum to 1, by "
            f"action; the legal ones are {list(legal)}."
        )
    row = np.array([probabilities.get(action, 0) for action in legal], float)
    return row / row.sum() if abs(row.sum() - 1) > 1e-12 else row
