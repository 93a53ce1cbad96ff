"""A policy of a factored game, which is one array for each player."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext.game_files.records import header_of
from ospiel_ext.jax_games.batches import JaxDecisions
from ospiel_ext.jax_games.factored.choice import factored_game
from ospiel_ext.jax_games.factored.sequences import block_starts
from ospiel_ext.policies.asking import TOLERANCE
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.batches import batches_of
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats


class SequencePolicy(JointPolicy):
    """A table without keys: the game's own layout says which state each number is for.

    Attributes:
        tables: each player's [Q] probabilities.
    """

    def __init__(self, game: pyspiel.Game, tables: Sequence[Floats]) -> None:
        super().__init__(game)
        self.tables = tuple(tables)

    def probabilities(self, batch: JaxDecisions, player: int) -> np.ndarray:
        factored = factored_game(self.game)
        blocks, columns = factored.locate(player, batch.states)
        shapes = factored.treeplexes[player].shapes
        legal = batches_of(self.game).legal_actions(batch)
        rows = np.maximum(legal.cumsum(axis=1) - 1, 0)
        first = block_starts(shapes)[blocks] + columns
        indices = first[:, None] + rows * np.array(shapes)[blocks, 1:]
        table = legal * self.tables[player][indices].astype(np.float64)
        return table / table.sum(axis=1, keepdims=True)

    def _archive(self) -> Archive:
        header = {**header_of(self.game), "representation": "sequences"}
        return Archive(header, {_array_name(p): table for p, table in enumerate(self.tables)})

    def _arguments(self) -> tuple[Any, ...]:
        return (self.tables,)


def read_sequences(saved: Archive, game: pyspiel.Game) -> SequencePolicy:
    """Returns the policy in a file whose representation is "sequences"."""
    tables = []
    for player, treeplex in enumerate(factored_game(game).treeplexes):
        tables.append(saved.array(_array_name(player), "f", treeplex.legal.shape))
        for block in treeplex.split(tables[-1]):  # type: ignore[arg-type]
            if block.min() < 0 or abs(block.sum(axis=0) - 1).max() > TOLERANCE:
                raise ValueError("its probabilities do not sum to 1")
    return SequencePolicy(game, tables)


def _array_name(player: int) -> str:
    return f"player{player}/probabilities"
