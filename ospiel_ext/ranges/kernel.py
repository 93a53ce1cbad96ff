"""Runs `kernel.c` on a `RangeTree`, on all cores."""

import ctypes
import functools
import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np

from ospiel_ext.core import workers
from ospiel_ext.ranges import structures
from ospiel_ext.ranges.tables import HandTable, HandTables, aligned_zeros
from ospiel_ext.ranges.tree import PADDING, Forest, RangeTree
from ospiel_ext.trees.tree import Ints

_GROUP_BYTES = 300_000  # of the rows of a group of lines, which should stay in a core's cache


@functools.cache
def library(real_bytes: int) -> ctypes.CDLL | None:
    """Returns the build of the kernel that suits this processor, or None if none was built."""

    def built(vector_bytes: int) -> ctypes.CDLL | None:
        found = importlib.util.find_spec(f"{__package__}._kernel_{real_bytes}_{vector_bytes}")
        return ctypes.CDLL(found.origin) if found else None

    if (portable := built(16)) is None:
        return None
    usable = [size for size in (64, 32) if size <= portable.widest_vectors()]
    return next(filter(None, map(built, usable)), portable)


def is_built() -> bool:
    """Returns whether the kernel was compiled when the package was installed."""
    return bool(library(4) and library(8))


def iterate(tree: RangeTree, tables: HandTables, steps: np.ndarray) -> None:
    """Runs an iteration of CFR for each of the `STEP` records, with the players in turn."""
    is_double = tables["average"][0][0].numbers.dtype == np.float64
    passes = _Passes(tree, tables, np.dtype(np.float64 if is_double else np.float32))
    if len(tree.rounds) == 1:  # There are no boards to share, so the whole loop runs in C.
        passes.call("iterate", ctypes.c_void_p(steps.ctypes.data), ctypes.c_int64(len(steps)))
        return
    for number in range(len(steps)):
        for player in (0, 1):
            passes.run(player, step=steps[number:].ctypes.data)


def respond(
    tree: RangeTree, tables: HandTables, is_zero_sum: bool
) -> tuple[list[float], list[float]]:
    """Scores the strategy that is in proportion to the table "average", in float64.

    Returns:
        Each player's value with a best response, and each player's value with that strategy.
    """
    passes = _Passes(tree, tables, np.dtype(np.float64))
    best = []
    own: list[float] = []
    for player in (0, 1):
        is_implied = is_zero_sum and player == 1
        result = passes.run(player, sums_own_return=not is_implied)
        best.append(result.best_value)
        own.append(-own[0] if is_implied else result.own_return)
    return best, own


class _Passes:
    """The C structures for passes over one tree. It keeps alive all that they point to."""

    def __init__(self, tree: RangeTree, tables: HandTables, dtype: np.dtype) -> None:
        self._library = library(dtype.itemsize)
        self._tree = tree
        self._dtype = dtype
        self._kept: list[object] = [tables]
        self._width = max(side.width for round_ in tree.rounds for side in round_.sides)
        # Rows are an odd number of cache lines apart, so they spread over all sets of the cache.
        self._stride = (self._width // PADDING | 1) * PADDING
        self._groups = [self._line_groups(round_.forest) for round_ in tree.rounds]
        rounds = [self._round(depth, tables) for depth in range(len(tree.rounds))]
        num_boards = int(tree.rounds[0].first_child[1])
        num_threads = max(min(workers.count(), num_boards), 1)
        self._workspaces = [self._workspace() for _ in range(num_threads)]
        self._pass = structures.CPass(
            rounds=self._array_of(rounds),
            stride=self._stride,
            ranges=tuple(self._row(weights) for weights in tree.ranges),
            zeros=self._rows(1),
            ones=self._row(np.ones(self._stride)),
            first=ctypes.addressof(self._workspaces[0]),
            board_values=self._rows(num_boards * len(tree.rounds[0].forest.deals)),
            board_returns=self._address(np.zeros(num_boards)),
        )

    def call(self, name: str, *arguments: object) -> None:
        """Calls one of the kernel's functions on the pass."""
        function: Callable[..., object] = getattr(self._library, name)
        function(ctypes.byref(self._pass), *arguments)

    def run(self, player: int, step: int | None = None, sums_own_return: bool = False) -> Any:
        """Makes one pass, and returns its record. `step` is the address of a `STEP`."""
        self._pass.player = player
        self._pass.step = step
        self._pass.sums_own_return = sums_own_return
        self.call("begin_pass")
        workers.map_all(self._work_boards, self._workspaces)
        self.call("end_pass")
        return self._pass

    def _work_boards(self, workspace: structures.CWorkspace) -> None:
        self.call("work_boards", ctypes.byref(workspace))

    def _line_groups(self, forest: Forest) -> Ints:
        """Returns the first line of each group, and then the number of lines."""
        num_lines = len(forest.roots) - 1
        most_nodes = _GROUP_BYTES // (self._stride * self._dtype.itemsize)
        starts = [0]
        for line in range(0 if len(forest.deals) else num_lines):
            if line > starts[-1] and forest.roots[line + 1] - forest.roots[starts[-1]] > most_nodes:
                starts.append(line)
        return np.array([*starts, num_lines], np.int32)

    def _round(self, depth: int, tables: HandTables) -> structures.CRound:
        forest, sides, first_child, first_copy = self._tree.rounds[depth]
        groups = self._groups[depth]

        def side(player: int) -> structures.CSide:
            decisions = np.count_nonzero(forest.nodes["kind"] == player)
            sizes = sides[player].width, forest.num_rows(player), decisions
            by_name = {name: self._table(found[depth][player]) for name, found in tables.items()}
            return structures.CSide(*sizes, *map(self._address, sides[player]), **by_name)

        arrays = forest.nodes, forest.roots, groups, forest.deals, first_child, first_copy
        counts = len(groups) - 1, len(forest.deals), len(first_copy) - 1
        return structures.CRound(*map(self._address, arrays), *counts, (side(0), side(1)))

    def _table(self, table: HandTable) -> structures.CTable:
        addresses = map(self._address, (table.numbers, table.units))
        return structures.CTable(*addresses, table.numbers.itemsize)

    def _workspace(self) -> structures.CWorkspace:
        frames = []
        most_actions = 1
        for round_, groups in zip(self._tree.rounds, self._groups, strict=True):
            forest = round_.forest
            most_nodes = int(np.diff(forest.roots[groups]).max())
            most_actions = max(most_actions, int(forest.nodes["num_children"].max()))
            rows = map(self._rows, (most_nodes, most_nodes, len(forest.deals)))
            frames.append(structures.CFrame(*rows, self._address(np.zeros(most_nodes, np.uint8))))
        by_hand = tuple(self._rows(PADDING + 1) for _ in range(2))
        unpacked = tuple(self._rows(most_actions) for _ in range(3))
        return structures.CWorkspace(self._array_of(frames), by_hand, unpacked)

    def _rows(self, count: int) -> int | None:
        return self._address(aligned_zeros((count, self._stride), self._dtype))

    def _row(self, numbers: np.ndarray) -> int | None:
        row = aligned_zeros((self._stride,), self._dtype)
        row[: len(numbers)] = numbers
        return self._address(row)

    def _address(self, array: np.ndarray | None) -> int | None:
        if array is None:
            return None
        assert array.flags.c_contiguous
        self._kept.append(array)
        return array.ctypes.data

    def _array_of(self, records: list[Any]) -> int:
        array = (type(records[0]) * len(records))(*records)
        self._kept.append(array)
        return ctypes.addressof(array)
