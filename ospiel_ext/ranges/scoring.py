"""Best responses, returns and action values of some play on a `RangeTree`.

They keep no table. The play is asked for one chunk of boards at a time, and only the sums by deal
and hand go back to the first round.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ospiel_ext.core import hardware, workers
from ospiel_ext.ranges import kernel
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.engine import Engine, Keeper, LockedPlay, Query
from ospiel_ext.ranges.jax_engine import JaxEngine
from ospiel_ext.ranges.tables import Block, Play
from ospiel_ext.ranges.tree import RangeTree
from ospiel_ext.trees.tree import Floats

BEST_RESPONSES = (Query(0), Query(1))


def fastest_engine(tree: RangeTree, locks: LockedPlay | None = None) -> Engine:
    """Returns the kernel on a CPU, if it was built, and otherwise the JAX passes."""
    has_kernel = hardware.current().tuned_for == "cpu" and kernel.is_built()
    return (kernel.KernelEngine if has_kernel else JaxEngine)(tree, locks)


class Responder:
    """Answers queries about one play, on the boards of the chunks below `root`."""

    def __init__(self, engine: Engine, play: Play, root: Chunk) -> None:
        self.tree = engine.tree
        self.root = root
        self._engine = engine
        self._later_play = play
        self._first_weights = play(root)

    def score(self) -> tuple[list[float], list[float]]:
        """Returns each player's value with a best response, and with the play itself."""
        followers = (0,) if self.tree.is_zero_sum else (0, 1)
        queries = [*BEST_RESPONSES, *(Query(player, follows=True) for player in followers)]
        values = list(map(self.game_value, queries, self.values(queries)))
        return values[:2], [values[2], -values[2]] if self.tree.is_zero_sum else values[2:]

    def values(self, queries: Sequence[Query], keeper: Keeper | None = None) -> list[Floats]:
        """Returns for each query the [1 + R, K] values of the first round's sequences."""
        results = list(map(self.first_round, queries, self.summed_later_values(queries, keeper)))
        if keeper and keeper.wants(self.root):
            for query, values in zip(queries, results, strict=True):
                keeper.take(self.root, query, values[None])
        return results

    def summed_later_values(
        self, queries: Sequence[Query], keeper: Keeper | None = None
    ) -> list[Floats]:
        """Returns for each query the [deals, K] values of the later rounds, over all boards."""
        chunks = self.root.children
        sums = [self.no_later_values(query.player) for query in queries]
        for done, of_chunk in enumerate(self.on_boards(queries, chunks, keeper), start=1):
            for total, values in zip(sums, of_chunk, strict=True):
                total += values
            workers.report("scoring", done / len(chunks))
        return sums

    def on_boards(
        self, queries: Sequence[Query], chunks: Iterable[Chunk], keeper: Keeper | None = None
    ) -> Iterator[list[Floats]]:
        """Yields `Engine.later_values` for each of the root's children, using all workers."""
        return workers.in_parallel(lambda chunk: self.on_chunk(queries, chunk, keeper), chunks)

    def on_chunk(
        self, queries: Sequence[Query], chunk: Chunk, keeper: Keeper | None = None
    ) -> list[Floats]:
        """Returns `Engine.later_values` for one of the root's children."""
        return self._engine.later_values(self._play, queries, chunk, keeper)

    def first_round(self, query: Query, later: Floats) -> Floats:
        """Returns the [1 + R, K] values of the first round, given its [deals, K] later values."""
        return self._engine.first_values(self._play, query, self.root, later)

    def value_of_choices(self, player: int, strategy: Floats, later: Floats) -> float:
        """Returns what a player expects from a [1, R, K] strategy for the first round.

        Its deals have the [deals, K] later values.
        """
        weights = list(self._first_weights)
        weights[player] = strategy
        query = Query(player, follows=True)
        values = self._engine.first_values(lambda chunk: weights, query, self.root, later)
        return self.game_value(query, values)

    def no_later_values(self, player: int) -> Floats:
        """Returns [deals, K] zeros."""
        return np.zeros((len(self.tree.rounds[0].forest.deals), self.root.widths[player]))

    def hand_weights(self, player: int) -> Floats:
        """Returns [K] how much each of the first round's hands counts in the game's value."""
        return self.tree.ranges[player] * self.tree.rounds[0].sides[player].sizes[0, :, 0]

    def game_value(self, query: Query, values: Floats) -> float:
        """Returns what a player expects from the game, given the first round's values."""
        return float(self.hand_weights(query.player) @ values[0])

    def _play(self, chunk: Chunk) -> Sequence[Block]:
        return self._first_weights if chunk is self.root else self._later_play(chunk)
