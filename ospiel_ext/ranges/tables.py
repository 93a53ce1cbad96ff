"""Tables with a number for each board, action and hand, in floats or in 16-bit integers."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from ospiel_ext.aliases import Numeric
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.tree import RangeTree
from ospiel_ext.trees.tree import Floats, Ints, starts

_ALIGNMENT = 64  # bytes; the kernel's vectors need it


class Packed(NamedTuple):
    """Numbers in 16 bits. Only the kernel reads and writes them in place."""

    counts: np.ndarray  # [B, R, K] int16
    units: Floats  # [B, D] what one count stands for at each decision: a power of two


Block = Numeric | Packed  # one player's [B, R, K] numbers on one chunk
Table = dict[Chunk, Block]  # one player's numbers in the whole game
# By name ("regrets", "average" and perhaps "predicted"), and then by player.
HandTables = dict[str, list[Table]]
# Returns, for each player, the weights that the strategy on a chunk is in proportion to.
Play = Callable[[Chunk], Sequence[Block]]


def played(tables: HandTables) -> list[Table]:
    """Returns the tables that the current strategy is in proportion to."""
    return tables.get("predicted", tables["regrets"])


def play_of(tables: Sequence[Table]) -> Play:
    """Returns the play that is in proportion to each player's table."""
    return lambda chunk: [table[chunk] for table in tables]


def block_shape(tree: RangeTree, chunk: Chunk, player: int) -> tuple[int, int, int]:
    """Returns [B, R, K]."""
    num_rows = tree.rounds[chunk.depth].forest.num_rows[player]
    return len(chunk.boards), num_rows, chunk.widths[player]


def aligned_zeros(shape: tuple[int, ...], dtype: np.typing.DTypeLike) -> np.ndarray:
    """Returns zeros that begin at a multiple of the widest vector."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned(array: Numeric, dtype: np.typing.DTypeLike | None = None) -> np.ndarray:
    """Returns an array in the form that the kernel reads. It is copied only if it has to be."""
    array = np.asarray(array, dtype)
    is_usable = array.flags.c_contiguous and array.ctypes.data % _ALIGNMENT == 0
    return array if is_usable else _aligned_copy(array)


def packed(numbers: Floats, num_actions: Ints) -> Packed:
    """Returns [B, R, K] floats in 16 bits. What `unpacked` gave is stored exactly."""
    largest = np.maximum.reduceat(abs(numbers).max(axis=2), starts(num_actions), axis=1)
    _, exponents = np.frexp(np.maximum(largest, 2.0**-100))
    units = np.ldexp(np.float32(1), exponents - 15, order="C")
    counts = aligned_zeros(numbers.shape, np.int16)
    counts[:] = np.rint(numbers / units.repeat(num_actions, axis=1)[..., None]).clip(-32767, 32767)
    return Packed(counts, units)


def unpacked(block: Block, num_actions: Ints) -> Floats:
    """Returns a block as [B, R, K] floats in NumPy, given its [D] numbers of actions."""
    if not isinstance(block, Packed):
        return np.asarray(block)
    return block.counts * block.units.repeat(num_actions, axis=1)[..., None]


def copied(table: Table) -> Table:
    """Returns a table with the same contents, and memory of its own."""

    def copy(array: Numeric) -> Numeric:
        return _aligned_copy(array) if isinstance(array, np.ndarray) else array.copy()

    return {chunk: jax.tree.map(copy, block) for chunk, block in table.items()}


def _aligned_copy(array: np.ndarray) -> np.ndarray:
    copy = aligned_zeros(array.shape, array.dtype)
    copy[...] = array
    return copy
