"""What an engine does on a `RangeTree`: CFR's iteration, and the values of a player's sequences."""

import abc
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jax import Array

from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.sequences import Sequences
from ospiel_ext.ranges.tables import Block, HandTables, Play, Table, copied, played
from ospiel_ext.ranges.tree import RangeTree
from ospiel_ext.trees.tree import Floats

FREE = -1.0  # It stands in a table of locks for a probability that is not locked.

# Returns a player's [B, R, K] locked probabilities on a chunk, or None if it has none.
LockedPlay = Callable[[Chunk, int], Floats | None]


class Query(NamedTuple):
    """Whose values are wanted, against the opponent's play."""

    player: int
    follows: bool = False  # whether the player keeps to the play too, and does not respond best


class Keeper(NamedTuple):
    """Receives the values of sequences on some chunks. It is called from several threads."""

    wants: Callable[[Chunk], bool]
    take: Callable[[Chunk, Query, Floats], None]  # The values are [B, L + R, K].


class UpdateRule(Protocol):
    """How regrets and the average accumulate, in a form for each engine."""

    def numbers(self, done: int, count: int) -> np.ndarray:
        """Returns a `STEP` record for each of `count` iterations after the first `done`."""

    def accumulate(
        self, sequences: Sequences, tables: dict[str, Array], regrets: Array, plan: Array, t: Array
    ) -> dict[str, Array]:
        """Returns a player's [R, K] tables, by name, with iteration t's regrets and plan added."""


class Engine(abc.ABC):
    """The passes over one tree. Locked decisions are played as they are locked, in every pass."""

    wants_tight_chunks: bool  # for a solver's tables; see `chunks.cut`

    def __init__(self, tree: RangeTree, locks: LockedPlay | None = None) -> None:
        self.tree = tree
        self.locks: LockedPlay = locks or (lambda chunk, player: None)

    @abc.abstractmethod
    def zeros(self, chunk: Chunk, player: int, dtype: np.dtype) -> Block:
        """Returns a block of a new table."""

    @abc.abstractmethod
    def stored(self, chunk: Chunk, player: int, numbers: Floats, dtype: np.dtype) -> Block:
        """Returns a block of a table that holds these [B, R, K] numbers."""

    @abc.abstractmethod
    def iterate(
        self, tables: HandTables, rule: UpdateRule, done: int, count: int, alternating: bool
    ) -> None:
        """Runs `count` iterations of CFR after the first `done`, and changes the tables in place.

        In the first round, the average leaves out the weights of the player's range. A count of 0
        only compiles.
        """

    @abc.abstractmethod
    def later_values(
        self, play: Play, queries: Sequence[Query], chunk: Chunk, keeper: Keeper | None
    ) -> list[Floats]:
        """Returns what a chunk of the second round adds to the first round's deals, in float64.

        Returns:
            For each query, [deals, K] counterfactual values.
        """

    @abc.abstractmethod
    def first_values(self, play: Play, query: Query, root: Chunk, later: Floats) -> Floats:
        """Returns [1 + R, K] the values of the first round's sequences, given its deals' values."""


def turns(tables: HandTables, alternating: bool) -> Iterator[tuple[int, Table]]:
    """Yields each player of one iteration, with the table that the opponent's play follows."""
    first, second = played(tables)
    first_before = first if alternating else copied(first)
    yield 0, second
    yield 1, first_before


def root_of(tables: HandTables) -> Chunk:
    """Returns the first round's chunk, which is the first key of every table."""
    return next(iter(tables["average"][0]))


def update_task(player: int) -> str:
    """Returns what a report of progress calls one player's update."""
    return f"updating player {player}"
