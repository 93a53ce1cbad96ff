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

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import PyTree
from ospiel_ext.core import record, static
from ospiel_ext.core.arrays import LONGEST_SPELLED_SUM, materialize_apart, take
from ospiel_ext.trees.grouping import round_up
from ospiel_ext.trees.tree import Floats, Ints, expand

_MIN_DENSITY = 0.5
_MOST_HOPS = 4  # A component that is wider than this is taken not to be dense.
# A group of tiles costs about as much time as this many more entries in another one.
_GROUP_COST = 500
_LARGE_GROUP = 10_000  # From this many entries on, their time outweighs that of a further kernel.


class Payoffs(Protocol):
    """One player's payoff operator."""

    def __call__(self, plans: Sequence[Array]) -> Array:
        """Returns [Q] the utility of the games that end at each sequence, given the [P] plans."""


@record
class Tiles:
    """n tiles of R rows and C columns."""

    entries: Array  # [C, R, n] utility times chance reach, in units of `unit`
    # If there is a unit, the entries are stored as bytes, which are quicker to read.
    unit: Array | None = None

    def times(self, reaches: Sequence[Array]) -> Array:
        """Returns [R, n] each row's product with the other players' [C * n] plans."""
        factors = [*(reach.reshape(len(self.entries), 1, -1) for reach in reaches), self.entries]
        if len(self.entries) > LONGEST_SPELLED_SUM:
            rows = functools.reduce(operator.mul, factors).sum(axis=0)
        else:  # A column at a time, or XLA would store the products before it added them.
            columns = (functools.reduce(operator.mul, c) for c in zip(*factors, strict=True))
            rows = functools.reduce(operator.add, columns)
        return rows if self.unit is None else rows * self.unit


@record
class TiledPayoffs:
    """A sparse payoff operator, as groups of tiles of one shape."""

    groups: tuple[Tiles, ...]
    columns: tuple[Array, ...]  # for each other player, indices in their Q, group after group
    sources: Array  # [Q] each sequence's row, group after group; past them if it has none
    player: int = static()

    def __call__(self, plans: Sequence[Array]) -> Array:
        others = [plan for player, plan in enumerate(plans) if player != self.player]
        reaches = list(map(take, others, self.columns))
        first = 0
        rows = []
        for tiles in self.groups:
            part = slice(first, first := first + tiles.entries.size // tiles.entries.shape[1])
            rows.append(tiles.times([reach[part] for reach in reaches]))
        if any(tiles.entries.size > _LARGE_GROUP for tiles in self.groups):
            # XLA does not vectorise a loop that also flattens its result.
            rows = list(map(materialize_apart, rows))
        # A concatenation that XLA shares among cores is many times slower than this.
        joined = jnp.zeros(sum(tile_rows.size for tile_rows in rows) + 1, plans[0].dtype)
        first = 0
        for tile_rows in rows:
            joined = jax.lax.dynamic_update_slice(joined, tile_rows.ravel(), (first,))
            first += tile_rows.size
        # XLA would move the products inside the gather, and work them out one by one.
        return take(materialize_apart(joined), self.sources)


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
    num_columns = int(column.max(initial=0)) + 1
    del others
    row, column, data = _summed(sequences[player][paying], column, num_columns, utilities[paying])
    used_rows = row[np.flatnonzero(np.diff(row, prepend=-1))]
    row_tile = np.zeros(sizes[player], np.int32)
    labels = _tiles(row, column, sizes[player])
    row_tile[used_rows] = np.unique(labels[used_rows], return_inverse=True)[1]
    heights = np.bincount(row_tile[used_rows])
    row_slot = np.zeros_like(row_tile)
    row_slot[used_rows[np.argsort(row_tile[used_rows], kind="stable")]] = expand(heights)[1]

    entry_tile = row_tile[row]
    pairs = entry_tile.astype(np.int64) * num_columns + column
    distinct = np.unique(pairs)
    entry_pair = np.searchsorted(distinct, pairs)
    del pairs
    pair_tile, pair_column = np.divmod(distinct, num_columns)
    widths = np.bincount(pair_tile)
    pair_slot = expand(widths)[1]

    groups = []
    sources = np.full(sizes[player], -1, np.int32)
    first = 0
    all_columns = [np.zeros(0, np.int32)]
    for members, height, width in _group(heights, widths):
        count = int(members.sum())
        lane = (np.cumsum(members) - 1).astype(np.int32)
        columns = np.zeros((width, count), np.int32)
        chosen = members[pair_tile]
        columns[pair_slot[chosen], lane[pair_tile[chosen]]] = pair_column[chosen]
        entries = np.zeros((width, height, count))
        chosen = members[entry_tile]
        entries[pair_slot[entry_pair[chosen]], row_slot[row[chosen]], lane[entry_tile[chosen]]] = (
            data[chosen]
        )
        tile_rows = used_rows[members[row_tile[used_rows]]]
        sources[tile_rows] = first + row_slot[tile_rows] * count + lane[row_tile[tile_rows]]
        first += height * count
        arrays: PyTree = _in_bytes(entries)
        groups.append(Tiles(*arrays))
        all_columns.append(columns.ravel())
    indices = tuple(sequences[np.concatenate(all_columns)] for sequences in column_sequences)
    arrays = indices, np.where(sources < 0, first, sources)
    return TiledPayoffs(tuple(groups), arrays[0], arrays[1], player)


def _in_bytes(entries: Floats) -> tuple[Floats | Ints, Floats | None]:
    """Returns a large array as bytes and a unit, if its entries are small multiples of the unit."""
    if entries.size <= _LARGE_GROUP:
        return entries, None
    sizes = np.unique(np.abs(entries[entries != 0]))
    for parts in range(1, int(127 * sizes[0] / sizes[-1]) + 1):
        unit = np.asarray(sizes[0] / parts)
        if np.allclose(np.round(sizes / unit) * unit, sizes, rtol=1e-15, atol=0):
            return np.round(entries / unit).astype(np.int8), unit
    return entries, None


def _number_columns(others: list[Ints], count: int) -> tuple[Ints, list[Ints]]:
    """Numbers the combinations of the others' sequences, and lists the sequences of each."""
    if not others:
        return np.zeros(count, np.int32), []
    if len(others) == 1:
        return others[0], [np.arange(others[0].max(initial=0) + 1, dtype=np.int32)]
    combinations, column = np.unique(np.stack(others, axis=1), axis=0, return_inverse=True)
    return column.ravel(), list(combinations.T)


def _summed(row: Ints, column: Ints, num_columns: int, data: Floats) -> tuple[Ints, Ints, Floats]:
    """Sorts the entries, and adds up the entries of terminals that differ only by chance events.

    SciPy could, but importing it takes longer than the rest of a start from the cache.
    """
    order = np.argsort(row.astype(np.int64) * num_columns + column, kind="stable")
    row = row[order]
    column = column[order]
    firsts = np.flatnonzero(np.diff(row, prepend=-1) | np.diff(column, prepend=-1))
    return row[firsts], column[firsts], np.add.reduceat(data[order], firsts)


def _tiles(row: Ints, column: Ints, num_rows: int) -> Ints:
    """Assigns each row to a tile.

    A dense connected component is one tile, and any other row is a tile alone.
    """
    labels = np.arange(num_rows, dtype=np.int32)
    of_columns = np.full(column.max(initial=0) + 1, num_rows, np.int32)
    for _ in range(_MOST_HOPS):  # Each row and column takes the least label among its neighbours.
        np.minimum.at(of_columns, column, labels[row])
        np.minimum.at(labels, row, of_columns[column])
        if not (is_open := labels[row] != of_columns[column]).any():
            break
    heights, widths, entries = (
        np.bincount(part, minlength=num_rows + 1) for part in (labels, of_columns, labels[row])
    )
    dense = entries >= _MIN_DENSITY * heights * widths
    dense[labels[row[is_open]]] = dense[of_columns[column[is_open]]] = False
    return np.where(dense[labels], labels, num_rows + np.arange(num_rows))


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
