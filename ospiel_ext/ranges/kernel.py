"""The engine for CPUs, which runs `kernel.c` on all cores."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from ospiel_ext.core import workers
from ospiel_ext.ranges import kernel_calls
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.engine import (
    Engine,
    Keeper,
    LockedPlay,
    Query,
    UpdateRule,
    root_of,
    turns,
    update_task,
)
from ospiel_ext.ranges.kernel_calls import KernelPass
from ospiel_ext.ranges.tables import (
    Block,
    HandTables,
    Packed,
    Play,
    Table,
    aligned,
    aligned_zeros,
    block_shape,
    packed,
    played,
)
from ospiel_ext.ranges.tree import RangeTree
from ospiel_ext.trees.tree import Floats

_FLOAT64 = np.dtype(np.float64)
_STEPS_AT_ONCE = 10_000


def is_built() -> bool:
    """Returns whether the kernel was compiled when the package was installed."""
    return bool(kernel_calls.library(4) and kernel_calls.library(8))


class KernelEngine(Engine):
    """Nothing is compiled for a new tree. Its tables may be int16, after the first round."""

    wants_tight_chunks = True

    def __init__(self, tree: RangeTree, locks: LockedPlay | None = None) -> None:
        super().__init__(tree, locks)
        self._idle: dict[np.dtype, list[KernelPass]] = {}

    def zeros(self, chunk: Chunk, player: int, dtype: np.dtype) -> Block:
        shape = block_shape(self.tree, chunk, player)
        if not self._packs(chunk, player, dtype):
            return aligned_zeros(shape, np.promote_types(dtype, np.float32))
        num_decisions = len(self.tree.rounds[chunk.depth].forest.decisions[player])
        units = np.zeros((len(chunk.boards), num_decisions), np.float32)
        return Packed(aligned_zeros(shape, np.int16), units)

    def stored(self, chunk: Chunk, player: int, numbers: Floats, dtype: np.dtype) -> Block:
        if self._packs(chunk, player, dtype):
            return packed(numbers, self.tree.rounds[chunk.depth].forest.num_actions(player))
        block = self.zeros(chunk, player, dtype)
        block[...] = numbers  # type: ignore[index]
        return block

    def iterate(
        self, tables: HandTables, rule: UpdateRule, done: int, count: int, alternating: bool
    ) -> None:
        root = root_of(tables)
        with self._borrowed_pass(tables["average"][0][root].dtype) as calls:  # type: ignore[union-attr]
            for name, of_players in (tables | {"played": played(tables)}).items():
                for player, table in enumerate(of_players):
                    calls.attach(name, player, table)
            self._attach_locks(calls, list(root.subtree()))
            for first in range(done, done + count, _STEPS_AT_ONCE):
                steps = rule.numbers(first, min(_STEPS_AT_ONCE, done + count - first))
                if alternating and not root.children:  # There are no boards to share.
                    calls.iterate(steps)
                    continue
                for number in range(len(steps)):
                    self._iteration(calls, tables, steps[number:], alternating)

    def later_values(
        self, play: Play, queries: Sequence[Query], chunk: Chunk, keeper: Keeper | None
    ) -> list[Floats]:
        assert chunk.parent is not None
        chunks = list(chunk.subtree())
        wanted = list(filter(keeper.wants, chunks)) if keeper else []
        results = []
        with self._borrowed_pass(_FLOAT64) as calls:
            self._attach_play(calls, play, [chunk.parent, *chunks])
            for query in queries:
                kept = self._attach_values(calls, query.player, wanted)
                calls.begin(query.player, follows=query.follows)
                for boards in calls.batches(chunk.real_boards):
                    calls.add_boards(boards, num_threads=1)
                results.append(calls.deal_values(query.player).copy())
                for of_chunk in wanted if keeper else ():
                    keeper.take(of_chunk, query, kept.pop(of_chunk))  # type: ignore[union-attr]
        return results

    def first_values(self, play: Play, query: Query, root: Chunk, later: Floats) -> Floats:
        with self._borrowed_pass(_FLOAT64) as calls:
            self._attach_play(calls, play, [root])
            kept = self._attach_values(calls, query.player, [root])
            calls.begin(query.player, follows=query.follows)
            calls.deal_values(query.player)[:] = later
            calls.end()
        return kept[root][0]

    def _iteration(
        self, calls: KernelPass, tables: HandTables, step: np.ndarray, alternating: bool
    ) -> None:
        batches = calls.batches(np.arange(self.tree.rounds[0].first_child[1]))
        for player, opposing in turns(tables, alternating):
            if not alternating:
                calls.attach("played", player, played(tables)[player])
                calls.attach("played", 1 - player, opposing)
            calls.begin(player, step=step)
            for number, boards in enumerate(batches, start=1):
                calls.add_boards(boards, workers.count())
                workers.report(update_task(player), number / len(batches))
            calls.end()

    @contextlib.contextmanager
    def _borrowed_pass(self, dtype: np.dtype) -> Iterator[KernelPass]:
        """Lends working memory to one thread. It is kept for later calls, without any tables."""
        idle = self._idle.setdefault(dtype, [])
        try:
            calls = idle.pop()
        except IndexError:
            calls = KernelPass(self.tree, dtype)
        yield calls
        calls.detach_all()
        idle.append(calls)

    def _attach_play(self, calls: KernelPass, play: Play, chunks: Sequence[Chunk]) -> None:
        tables: list[Table] = [{}, {}]
        for chunk in chunks:
            for table, block in zip(tables, play(chunk), strict=True):
                table[chunk] = block if isinstance(block, Packed) else aligned(block)
        for player, table in enumerate(tables):
            calls.attach("played", player, table)
        self._attach_locks(calls, chunks)

    def _attach_locks(self, calls: KernelPass, chunks: Sequence[Chunk]) -> None:
        for player in (0, 1):
            found = ((chunk, self.locks(chunk, player)) for chunk in chunks)
            table: Table = {chunk: aligned(x, calls.dtype) for chunk, x in found if x is not None}
            calls.attach("locks", player, table)

    def _attach_values(
        self, calls: KernelPass, player: int, chunks: Sequence[Chunk]
    ) -> dict[Chunk, Floats]:
        """Returns the arrays into which the next pass writes the values of a player's sequences."""
        kept = {}
        for chunk in chunks:
            num_boards, num_rows, width = block_shape(self.tree, chunk, player)
            num_lines = self.tree.rounds[chunk.depth].forest.num_lines
            kept[chunk] = aligned_zeros((num_boards, num_lines + num_rows, width), _FLOAT64)
        calls.attach("values", player, dict(kept))
        return kept

    def _packs(self, chunk: Chunk, player: int, dtype: np.dtype) -> bool:
        has_rows = self.tree.rounds[chunk.depth].forest.num_rows[player] > 0
        return dtype == np.int16 and chunk.depth > 0 and has_rows
