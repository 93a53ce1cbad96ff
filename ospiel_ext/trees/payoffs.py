"""The payoff operator of an enumerated tree: from the others' plans to one player's utilities.

The operator is a sparse matrix with a row for each of the player's sequences and a column for
each combination of the others'. In most games it falls apart into small dense tiles, one for each
public terminal (hands x hands in poker), and reading a plan once a tile, not once an entry, is
several times faster. A row in no dense tile is a tile of its own.
"""

import functools
import operator
from collections.abc import Sequence
from typing import Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse
from scipy.sparse import csgraph

from ospiel_ext.aliases import PyTree
from ospiel_ext.core import record, static
from ospiel_ext.core.arrays import LONGEST_SPELLED_SUM, add_at, take
from ospiel_ext.trees.grouping import round_up
from ospiel_ext.trees.tree import Floats, Ints, expand

_MIN_DENSITY = 0.5
# A group of tiles costs about as much time as this many more entries in another one.
_GROUP_COST = 500


class Payoffs(Protocol):
    """One player's payoff operator."""

    def __call__(self, plans: Sequence[Array]) -> Array:
        """From [P] realisation plans to [Q] what each own sequence earns where it is the last."""


@record
class Tiles:
    """n tiles of R rows and C columns."""

    columns: tuple[Array, ...]  # for each other player, [C, n] indices in their Q
    entries: Array  # [C, R, n] utility times chance reach

    def times(self, plans: Sequence[Array]) -> Array:
        """Returns [R, n] each row's product with the other players' plans."""
        reaches = [reach[:, None] for reach in map(take, plans, self.columns)]
        if len(self.entries) > LONGEST_SPELLED_SUM:
            return functools.reduce(operator.mul, reaches, self.entries).sum(axis=0)
        # A column at a time, or XLA would store the products before it added them.
        columns = zip(self.entries, *reaches, strict=True)
        return functools.reduce(operator.add, (functools.reduce(operator.mul, c) for c in columns))


@record
class TiledPayoffs:
    """A sparse payoff operator, as groups of tiles of one shape."""

    groups: tuple[Tiles, ...]
    indices: Array  # the index in Q of each row, group after group; past it at padding
    size: int = static()  # Q
    player: int = static()

    def __call__(self, plans: Sequence[Array]) -> Array:
        others = [plan for player, plan in enumerate(plans) if player != self.player]
        rows = [tiles.times(others).ravel() for tiles in self.groups]
        zeros = jnp.zeros(self.size, plans[0].dtype)
        # Not a gather: XLA would move the products inside it, and work them out one by one.
        return add_at(zeros, self.indices, jnp.concatenate(rows)) if rows else zeros


def tile(
    player: int, sequences: Sequence[Ints], sizes: Sequence[int], utilities: Floats
) -> TiledPayoffs:
    """Builds a player's operator, in NumPy.

    Args:
        player: whose operator it is.
        sequences: for each player, [Z] their last sequence in Q before each terminal.
        sizes: each player's Q.
        utilities: [Z] this player's return times chance reach.
    """
    paying = utilities != 0
    others = [last[paying] for p, last in enumerate(sequences) if p != player]
    column, column_sequences = _number_columns(others, int(paying.sum()))
    matrix = sparse.csr_array(  # This adds up terminals that differ by chance alone.
        (utilities[paying], (sequences[player][paying], column)),
        shape=(sizes[player], int(column.max(initial=0)) + 1),
    )
    del others, column, paying
    row, _ = expand(np.diff(matrix.indptr))
    used_rows = np.flatnonzero(np.diff(matrix.indptr))
    row_tile = np.zeros(sizes[player], np.int32)
    row_tile[used_rows] = np.unique(_tiles(matrix, row)[used_rows], return_inverse=True)[1]
    heights = np.bincount(row_tile[used_rows])
    row_slot = np.zeros_like(row_tile)
    row_slot[used_rows[np.argsort(row_tile[used_rows], kind="stable")]] = expand(heights)[1]

    entry_tile = row_tile[row]
    pairs = entry_tile.astype(np.int64) * matrix.shape[1] + matrix.indices
    distinct = np.unique(pairs)
    entry_pair = np.searchsorted(distinct, pairs)
    del pairs
    pair_tile, pair_column = np.divmod(distinct, matrix.shape[1])
    widths = np.bincount(pair_tile)
    pair_slot = expand(widths)[1]

    groups, indices = [], [np.zeros(0, np.int32)]
    for members, height, width in _group(heights, widths):
        count, lane = int(members.sum()), (np.cumsum(members) - 1).astype(np.int32)
        columns, chosen = np.zeros((width, count), np.int32), members[pair_tile]
        columns[pair_slot[chosen], lane[pair_tile[chosen]]] = pair_column[chosen]
        entries, chosen = np.zeros((width, height, count)), members[entry_tile]
        entries[pair_slot[entry_pair[chosen]], row_slot[row[chosen]], lane[entry_tile[chosen]]] = (
            matrix.data[chosen]
        )
        own = used_rows[members[row_tile[used_rows]]]
        indices.append(np.full(height * count, sizes[player], np.int32))
        indices[-1][row_slot[own] * count + lane[row_tile[own]]] = own
        arrays: PyTree = tuple(s[columns] for s in column_sequences), entries
        groups.append(Tiles(*arrays))
    all_indices: PyTree = np.concatenate(indices)
    return TiledPayoffs(tuple(groups), all_indices, sizes[player], player)


def _number_columns(others: list[Ints], count: int) -> tuple[Ints, list[Ints]]:
    """Numbers the combinations of the others' sequences, and lists the sequences of each."""
    if not others:
        return np.zeros(count, np.int32), []
    if len(others) == 1:
        return others[0], [np.arange(others[0].max(initial=0) + 1, dtype=np.int32)]
    combinations, column = np.unique(np.stack(others, axis=1), axis=0, return_inverse=True)
    return column.ravel(), list(combinations.T)


def _tiles(matrix: sparse.csr_array, row: Ints) -> Ints:
    """Labels each row with its connected component if that is dense enough, else on its own."""
    num_rows, size = matrix.shape[0], sum(matrix.shape)
    indptr = np.pad(matrix.indptr, (0, matrix.shape[1]), mode="edge")
    graph = sparse.csr_array((matrix.data, matrix.indices + num_rows, indptr), shape=(size, size))
    count, labels = csgraph.connected_components(graph, directed=False)
    heights, widths, entries = (
        np.bincount(part, minlength=count)
        for part in (labels[:num_rows], labels[num_rows:], labels[row])
    )
    dense = entries >= _MIN_DENSITY * heights * widths
    return np.where(dense[labels[:num_rows]], labels[:num_rows], count + np.arange(num_rows))


def _group(heights: Ints, widths: Ints) -> list[tuple[np.ndarray, int, int]]:
    """Returns, for each group of tiles, which tiles it holds and their padded shape."""
    groups = []
    cost = max(_GROUP_COST, int(heights @ widths) // 100)
    padded_heights = round_up(heights, cost * len(widths) / max(widths.sum(), 1))
    for height in np.unique(padded_heights).tolist():
        padded_widths = np.zeros_like(widths)
        same = padded_heights == height
        padded_widths[same] = round_up(widths[same], cost / height)
        for width in np.unique(padded_widths[same]).tolist():
            groups.append((padded_widths == width, height, width))
    return groups
