"""Boards in chunks of one shape, which are the unit of work and of a solver's tables."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import hardware
from ospiel_ext.games.starting_hands import NUM_CLASSES
from ospiel_ext.ranges import showdowns
from ospiel_ext.ranges.boards import Boards
from ospiel_ext.ranges.passes import Levels
from ospiel_ext.ranges.rounds import Round
from ospiel_ext.ranges.showdowns import BoardArrays, BoardShape
from ospiel_ext.trees.tree import Floats, Ints


class Chunk:
    """B boards on one device. The last real one is repeated as padding, and then has no weight."""

    def __init__(self, boards: Boards, real: Ints, size: int, shape: BoardShape, number: int):
        """`number` is the chunk's among its neighbours, which chooses its device."""
        self.boards, self.real, self.shape = boards, real, shape
        self.rows = np.pad(real, (0, size - len(real)), "edge")
        devices = hardware.current().local_devices()
        self.device = devices[number % len(devices)]

    @functools.cached_property
    def arrays(self) -> BoardArrays:
        """The boards' hands, on the device."""
        arrays = showdowns.board_arrays(self.boards, self.rows, self.shape)
        return jax.device_put(arrays, self.device)

    @functools.cached_property
    def sizes(self) -> Ints:
        """[B, K] the hands in each class."""
        return np.asarray(self.arrays.sizes)

    @functools.cached_property
    def parents(self) -> Ints:
        """[B, K] each class's class before the deal."""
        return np.asarray(self.arrays.parents)

    def lift(self, values: Numeric) -> Floats:
        """Sums [B, n, K] each hand's values over all renamings of the boards, to [n, K] before.

        Before the flop, the value of a class is that of all its hands together.
        """
        return (self._lifting @ np.asarray(values).swapaxes(1, 2).reshape(self.sizes.size, -1)).T

    def read(self, table: Floats, rows: Ints) -> Floats:
        """Returns [B, rows, K] from a table of [all rows, classes of all the round's boards]."""
        part = np.zeros((len(self.rows), len(rows), self.shape.hands), table.dtype)
        for own, board in zip(part, self.real, strict=False):
            own[:, : self.boards.num_classes[board]] = table[rows, self.boards.span(board)]
        return part

    def levels(self, round_: Round, tables: Sequence[Floats]) -> list[Levels]:
        """Returns each player's levels, from their table for the round."""
        each = zip(tables, round_.rows, strict=True)
        return [tuple(self.read(table, own) for own in rows) for table, rows in each]

    def write(self, table: Floats, rows: Ints, part: Numeric) -> None:
        """The inverse of `read`."""
        for own, board in zip(np.asarray(part), self.real, strict=False):
            table[rows, self.boards.span(board)] = own[:, : self.boards.num_classes[board]]

    @functools.cached_property
    def _lifting(self) -> Any:
        from scipy import sparse  # Importing it would slow every start.

        boards, count = self.boards, NUM_CLASSES
        copies = boards.copies[self.rows] * (np.arange(len(self.rows)) < len(self.real))
        weights = copies[:, None] * self.sizes.astype(float)
        if not boards.is_first:
            sizes = np.bincount(boards.parent_classes[boards.parent_classes >= 0])
            weights, count = weights / sizes[self.parents], len(sizes)
        entries = weights.ravel(), self.parents.ravel(), np.arange(weights.size + 1)
        return sparse.csc_array(entries, shape=(count, weights.size))


def all_chunks(boards: Boards, most: int) -> list[Chunk]:
    """Returns every board, in chunks of up to this many.

    The shapes take turns, so that their programs are compiled side by side.
    """
    key = most, *hardware.current().local_devices()
    return boards.kept.get(key) or boards.kept.setdefault(key, _new_chunks(boards, most))


def _new_chunks(boards: Boards, most: int) -> list[Chunk]:
    parts = []
    for shape, rows in _shapes(boards).items():
        size = math.ceil(len(rows) / math.ceil(len(rows) / most))
        parts += [(i // size, rows[i : i + size], size, shape) for i in range(0, len(rows), size)]
    parts.sort(key=lambda part: part[0])
    return [Chunk(boards, rows, size, shape, i) for i, (_, rows, size, shape) in enumerate(parts)]


def sample_chunks(boards: Boards, rows: Ints, size: int) -> Iterator[Chunk]:
    """Yields some boards in order. They all get the largest shape, so one program serves."""
    shape = BoardShape(*np.max(list(_shapes(boards)), axis=0).tolist())
    for number, part in enumerate(np.split(rows, range(size, len(rows), size))):
        yield Chunk(boards, part, size, shape, number)


def _shapes(boards: Boards) -> dict[BoardShape, Ints]:
    return boards.kept.get("shapes") or boards.kept.setdefault(
        "shapes", showdowns.board_shapes(boards)
    )
