"""The tables that the kernel updates in place, in floats or in 16-bit integers."""

import numpy as np

from ospiel_ext.ranges.tree import PublicRound, RangeTree
from ospiel_ext.trees.tree import Floats

_ALIGNMENT = 64  # bytes; the kernel's vectors need it


def aligned_zeros(shape: tuple[int, ...], dtype: np.typing.DTypeLike) -> np.ndarray:
    """Returns zeros that begin at a multiple of the widest vector."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


class HandTable:
    """One player's numbers in one round, for each board, action and hand.

    Attributes:
        numbers: [B, actions, K]. In int16 they count units.
        units: [B, decisions] in int16, a power of two for each decision on each board.
    """

    def __init__(self, round_: PublicRound, player: int, dtype: np.typing.DTypeLike) -> None:
        side = round_.sides[player]
        self._spans = [rows for _, rows in round_.forest.decisions(player)]
        shape = len(side.counts), round_.forest.num_rows(player), side.width
        self.numbers = aligned_zeros(shape, dtype)
        self._is_packed = self.numbers.dtype == np.int16
        self.units = np.zeros((len(side.counts), len(self._spans) * self._is_packed), np.float32)

    def read(self, decision: int) -> Floats:
        """Returns [B, actions, K] one decision's numbers, as floats."""
        numbers = self.numbers[:, self._spans[decision]]
        return numbers * self.units[:, decision, None, None] if self._is_packed else numbers

    def write(self, decision: int, numbers: Floats) -> None:
        """Stores [B, actions, K] one decision's numbers. What `read` gave is stored exactly."""
        if self._is_packed:
            _, exponents = np.frexp(np.maximum(abs(numbers).max(axis=(1, 2)), 2.0**-100))
            self.units[:, decision] = np.ldexp(1.0, exponents - 15)
            numbers = np.rint(numbers / self.units[:, decision, None, None]).clip(-32767, 32767)
        self.numbers[:, self._spans[decision]] = numbers


# By name ("regrets", "average" and perhaps "predicted"), then by round, and then by player.
HandTables = dict[str, list[list[HandTable]]]


def zero_tables(tree: RangeTree, names: tuple[str, ...], dtype: np.typing.DTypeLike) -> HandTables:
    """Returns the tables of a new run. With int16 the first round, which is small, has float32."""
    first_dtype = np.float32 if np.dtype(dtype) == np.int16 else dtype
    return {
        name: [
            [HandTable(round_, player, dtype if depth else first_dtype) for player in (0, 1)]
            for depth, round_ in enumerate(tree.rounds)
        ]
        for name in names
    }


def copied(tree: RangeTree, tables: HandTables) -> HandTables:
    """Returns tables with the same contents, and memory of their own."""
    copies = zero_tables(tree, tuple(tables), tables["average"][-1][0].numbers.dtype)
    for name, rounds in tables.items():
        for sources, targets in zip(rounds, copies[name], strict=True):
            for source, target in zip(sources, targets, strict=True):
                target.numbers[:] = source.numbers
                target.units[:] = source.units
    return copies
