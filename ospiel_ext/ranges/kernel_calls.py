"""Loads `kernel.c`, and lays out the C structures that its functions take."""

import ctypes
import functools
import importlib.util
from typing import Any

import numpy as np

from ospiel_ext.core import workers
from ospiel_ext.ranges import structures
from ospiel_ext.ranges.structures import TABLE, TABLE_NAMES
from ospiel_ext.ranges.tables import Packed, Table, aligned, aligned_zeros
from ospiel_ext.ranges.tree import PADDING, Forest, RangeTree
from ospiel_ext.trees.tree import Floats, Ints

# The size of the rows of one group of betting lines, which should fit in a core's cache.
_GROUP_BYTES = 300_000
_BATCH_BOARDS = 256  # The second-round boards that are processed between two reports of progress.
_BATCH_BYTES = 30_000_000  # The limit on the size of those boards' values.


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


class KernelPass:
    """The working memory for one pass at a time. It keeps alive all that the C code points to.

    A pass is `begin`, then `add_boards` for batches of the second round's boards, and then `end`.
    """

    def __init__(self, tree: RangeTree, dtype: np.dtype) -> None:
        self.dtype = dtype
        self._library: Any = library(dtype.itemsize)
        self._tree = tree
        self._kept: list[object] = []
        self._attached: dict[tuple[str, int], Table] = {}
        # Rows are an odd number of cache lines apart, so they spread over all sets of the cache.
        widths = (max(side.width for side in round_.sides) for round_ in tree.rounds)
        self._strides = [(width // PADDING | 1) * PADDING for width in widths]
        self._groups = list(map(self._line_groups, (x.forest for x in tree.rounds), self._strides))
        self._tables = [  # for each round, [P, names, B]
            np.zeros((2, len(TABLE_NAMES), len(round_.first_child) - 1), TABLE)
            for round_ in tree.rounds
        ]
        shape = len(tree.rounds[0].forest.deals), self._strides[0]
        self._deal_values = aligned_zeros(shape, dtype)
        self._workspaces = [self._workspace(is_first=True)]
        affordable = max(_BATCH_BYTES // max(self._deal_values.nbytes, 1), 2 * workers.count())
        self._batch_size = min(affordable, _BATCH_BOARDS)
        self._pass = structures.CPass(
            rounds=self._array_of([self._round(depth) for depth in range(len(tree.rounds))]),
            ranges=tuple(map(self._row, tree.ranges)),
            regret_scales=tuple(map(self._row, tree.regret_scales)),
            zeros=self._row(np.zeros(max(self._strides))),
            ones=self._row(np.ones(max(self._strides))),
            first=ctypes.addressof(self._workspaces[0]),
            board_values=self._rows(self._batch_size * shape[0], shape[1]),
        )

    def attach(self, name: str, player: int, table: Table) -> None:
        """Shows the kernel one of a player's tables. Its blocks must be aligned."""
        self._attached[name, player] = table
        column = TABLE_NAMES.index(name)
        for of_round in self._tables:
            of_round[player, column] = 0
        for chunk, block in table.items():
            numbers = block.counts if isinstance(block, Packed) else block
            records = np.zeros(chunk.num_real, TABLE)
            records["numbers"] = _addresses(numbers)[: chunk.num_real]
            records["width"] = numbers.shape[2]
            records["bytes_each"] = numbers.itemsize
            if isinstance(block, Packed):
                records["units"] = _addresses(block.units)[: chunk.num_real]
            self._tables[chunk.depth][player, column, chunk.real_boards] = records

    def detach_all(self) -> None:
        """Lets go of every table."""
        for of_round in self._tables:
            of_round.view(np.uint8)[:] = 0
        self._attached.clear()

    def batches(self, boards: Ints) -> list[Ints]:
        """Splits boards of the second round into the parts that `add_boards` takes."""
        size = self._batch_size
        return [boards[i : i + size].astype(np.int32) for i in range(0, len(boards), size)]

    def begin(self, player: int, step: np.ndarray | None = None, follows: bool = False) -> None:
        """Starts an update by the first `STEP` record of `step`, or else a pass for values."""
        self._pass.player = player
        self._pass.step = None if step is None else step.ctypes.data
        self._pass.follows = follows
        self._library.begin_pass(ctypes.byref(self._pass))

    def add_boards(self, boards: Ints, num_threads: int) -> None:
        """Works a batch of boards and all that follow them, and adds them to `deal_values`."""
        num_threads = min(num_threads, len(boards))
        while len(self._workspaces) < num_threads:
            self._workspaces.append(self._workspace(is_first=False))
        self._pass.boards = boards.ctypes.data
        self._pass.num_boards = len(boards)
        self._pass.next_board = 0
        workers.map_all(self._work_boards, self._workspaces[:num_threads])
        self._library.add_boards(ctypes.byref(self._pass))

    def deal_values(self, player: int) -> Floats:
        """Returns a view of the [deals, K] values of the boards that have been added so far."""
        return self._deal_values[:, : self._tree.rounds[0].sides[player].width]

    def end(self) -> None:
        """Finishes the first round."""
        self._library.end_pass(ctypes.byref(self._pass))

    def iterate(self, steps: np.ndarray) -> None:
        """Runs an alternating iteration for each `STEP` record, in a tree of one round."""
        address = ctypes.c_void_p(steps.ctypes.data)
        self._library.iterate(ctypes.byref(self._pass), address, ctypes.c_int64(len(steps)))

    def _work_boards(self, workspace: structures.CWorkspace) -> None:
        self._library.work_boards(ctypes.byref(self._pass), ctypes.byref(workspace))

    def _line_groups(self, forest: Forest, stride: int) -> Ints:
        """Returns the first line of each group, and then the number of lines."""
        most_nodes = _GROUP_BYTES // (stride * self.dtype.itemsize)
        roots = forest.roots.tolist()
        starts = [0]
        for line in range(0 if len(forest.deals) else forest.num_lines):
            if line > starts[-1] and roots[line + 1] - roots[starts[-1]] > most_nodes:
                starts.append(line)
        return np.array([*starts, forest.num_lines], np.int32)

    def _round(self, depth: int) -> structures.CRound:
        forest, sides, first_child, matrices = self._tree.rounds[depth]
        groups = self._groups[depth]

        def side(player: int) -> structures.CSide:
            hands = sides[player]
            has_classes = hands.sizes[..., 0].max(axis=1) > 1
            own_matrices = None if matrices is None else aligned(matrices[player], self.dtype)
            arrays = *hands, has_classes, own_matrices, *self._tables[depth][player]
            return structures.CSide(
                hands.width, forest.num_rows[player], *map(self._address, arrays)
            )

        arrays = forest.nodes, forest.roots, groups, forest.deals, first_child
        counts = forest.num_lines, len(groups) - 1, len(forest.deals), self._strides[depth]
        return structures.CRound(*map(self._address, arrays), *counts, (side(0), side(1)))

    def _workspace(self, is_first: bool) -> structures.CWorkspace:
        """Returns one thread's memory. Only the first thread works the first round."""
        frames = []
        most_actions = 1
        for depth, round_ in enumerate(self._tree.rounds):
            forest = round_.forest
            stride = self._strides[depth]
            num_nodes = int(np.diff(forest.roots[self._groups[depth]]).max())
            num_nodes *= is_first or depth > 0
            most_actions = max(most_actions, int(forest.nodes["num_children"].max()))
            rows, own_reach = self._rows(num_nodes, stride), self._rows(num_nodes, stride)
            after_deal = self._rows(len(forest.deals), stride) if depth else self._deal_address
            is_live = self._address(np.zeros(num_nodes, np.uint8))
            frames.append(structures.CFrame(rows, own_reach, after_deal, is_live))
        by_hand = tuple(self._rows(PADDING + 1, max(self._strides)) for _ in range(2))
        unpacked = tuple(self._rows(most_actions, max(self._strides)) for _ in range(4))
        return structures.CWorkspace(self._array_of(frames), by_hand, unpacked)

    @property
    def _deal_address(self) -> int:
        return self._deal_values.ctypes.data

    def _rows(self, count: int, stride: int) -> int | None:
        return self._address(aligned_zeros((count, stride), self.dtype))

    def _row(self, numbers: Floats) -> int | None:
        return self._address(aligned(numbers, self.dtype))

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


def _addresses(array: np.ndarray) -> Ints:
    """Returns where each item along an array's first axis begins."""
    return array.ctypes.data + np.arange(len(array)) * (array.nbytes // len(array))
