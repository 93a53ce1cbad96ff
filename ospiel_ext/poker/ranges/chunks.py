"""Boards in chunks of one shape, which are the unit of work and of a solver's tables.

The chunks of the first deal are shared out among the devices. All boards that are dealt after a
chunk's own stay on its device.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import hardware
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.ranges import lifting, showdowns
from ospiel_ext.poker.ranges.boards import Boards, JoinedBoards
from ospiel_ext.poker.ranges.passes import Levels
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.poker.ranges.showdowns import BoardArrays, BoardShape
from ospiel_ext.trees.tree import Floats, Ints


class Layout(NamedTuple):
    """How the boards of a round are cut into chunks."""

    most_boards: int  # in a chunk
    # With a shape, all chunks have it. That pads more, and makes fewer and wider calls.
    shape: BoardShape | None = None
    most_deals: int = 1  # With a shape, the most boards that one deal makes of an earlier board.


class Deals(NamedTuple):
    """The boards that the next deal makes of some of a chunk's boards."""

    earlier: Ints  # [D] those boards' places in the chunk; the last may be repeated as padding
    chunks: "list[Chunk]"


class Chunk:
    """B boards on one device. The last real one is repeated as padding, and then has no weight."""

    def __init__(
        self,
        boards: Boards,
        real: Ints,
        size: int,
        shape: BoardShape,
        device: hardware.Device,
        earlier_shape: tuple[int, int] | None = None,
    ) -> None:
        """`earlier_shape` is [D, C]: the earlier boards and their classes, if they are padded."""
        self.boards = boards
        self.real = real
        self.shape = shape
        self.device = device
        self.rows = np.pad(real, (0, size - len(real)), "edge")
        self._earlier_shape = earlier_shape
        self._deals: dict[Layout, list[Deals]] = {}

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

    def lift(self, values: Numeric) -> Numeric:
        """Sums [B, n, K] each hand's values over all renamings of the boards, to [n, D * C] before.

        Before the flop, the value of a class is that of all its hands together. On a CPU the result
        is in NumPy, and on an accelerator it stays on the device.
        """
        if hardware.current().cpu_fusion:
            return lifting.lift_by_matrix(self._lifting_matrix, values)
        return lifting.lift_by_gather(self._gathered_lifting, values)

    def deals(self, layout: Layout) -> list[Deals]:
        """Returns the boards of the next round that follow this chunk's, in order."""
        if layout not in self._deals:
            self._deals[layout] = list(self._new_deals(layout))
        return self._deals[layout]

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

    def _new_deals(self, layout: Layout) -> Iterator[Deals]:
        count, size = 1, None  # the earlier boards that share chunks, and the chunks' size
        if layout.shape is not None:
            count = _even_size(len(self.rows), max(layout.most_boards // layout.most_deals, 1))
            size = _even_size(count * layout.most_deals, layout.most_boards)
        width = self.shape.hands
        for first in range(0, len(self.real), count):
            children = map(self.boards.child, self.real[first : first + count].tolist())
            joined = JoinedBoards(list(children), width)
            chunks = [
                Chunk(joined, rows, size or own_size, shape, self.device, (count, width))
                for rows, own_size, shape in _pieces(joined, layout, 1)
            ]
            yield Deals(np.minimum(first + np.arange(count), len(self.real) - 1), chunks)

    def _lifting(self) -> lifting.Lifting:
        copies = self.boards.copies[self.rows] * (np.arange(len(self.rows)) < len(self.real))
        divisors = np.ones(NUM_CLASSES, int) if self.boards.is_first else self.boards.parent_sizes()
        shape = self._earlier_shape or (1, len(divisors))
        divisors = np.maximum(np.pad(divisors, (0, math.prod(shape) - len(divisors))), 1)
        return lifting.Lifting(self.parents, copies[:, None] * self.sizes, divisors.reshape(shape))

    @functools.cached_property
    def _lifting_matrix(self) -> Any:
        return lifting.as_matrix(self._lifting())

    @functools.cached_property
    def _gathered_lifting(self) -> lifting.GatheredLifting:
        return jax.device_put(lifting.as_gather(self._lifting()), self.device)


def first_chunks(boards: Boards, layout: Layout) -> list[Chunk]:
    """Returns every board of the first deal, with about equally many on each device.

    A CPU's chunks are small, so they are cut alike for any number of devices. Sums over them then
    round alike, and a run gives the same result.
    """
    devices = hardware.current().local_devices()
    num_shares = 1 if hardware.current().cpu_fusion else len(devices)

    def make() -> list[Chunk]:
        loads = dict.fromkeys(devices, 0)
        chunks = []
        for rows, size, shape in _pieces(boards, layout, num_shares):
            device = min(loads, key=loads.__getitem__)
            loads[device] += size * shape.hands
            chunks.append(Chunk(boards, rows, size, shape, device))
        return chunks

    return _kept(boards, (layout, num_shares, *devices), make)


def sample_chunks(boards: Boards, rows: Ints, size: int) -> Iterator[Chunk]:
    """Yields some boards in order. They all get the largest shape, so one program serves."""
    shape = common_shape([boards])
    devices = hardware.current().local_devices()
    for number, part in enumerate(np.split(rows, range(size, len(rows), size))):
        yield Chunk(boards, part, size, shape, devices[number % len(devices)])


def common_shape(all_boards: Iterable[Boards]) -> BoardShape:
    """Returns the least shape that holds each of these boards."""
    shapes = [shape for boards in all_boards for shape in _shapes(boards)]
    return BoardShape(*np.max(shapes, axis=0).tolist())


def _pieces(boards: Boards, layout: Layout, num_devices: int) -> list[tuple[Ints, int, BoardShape]]:
    """Returns each chunk's boards, padded size and shape.

    Each shape has a multiple of `num_devices` chunks where it has enough boards. The shapes take
    turns, so that their programs are compiled side by side.
    """
    groups = {layout.shape: np.arange(len(boards))} if layout.shape else _shapes(boards)
    numbered = []
    for shape, rows in groups.items():
        count = num_devices * math.ceil(len(rows) / (num_devices * layout.most_boards))
        parts = np.array_split(rows, min(count, len(rows)))
        numbered += [(i // num_devices, part, len(parts[0]), shape) for i, part in enumerate(parts)]
    numbered.sort(key=lambda piece: piece[0])
    return [piece[1:] for piece in numbered]


def _even_size(total: int, most: int) -> int:
    """Returns the size of the fewest equal pieces of at most `most` that hold `total`."""
    return math.ceil(total / math.ceil(total / most))


def _kept(boards: Boards, key: object, make: Callable[[], Any]) -> Any:
    return boards.kept.get(key) or boards.kept.setdefault(key, make())


def _shapes(boards: Boards) -> dict[BoardShape, Ints]:
    return _kept(boards, "shapes", lambda: showdowns.board_shapes(boards))
