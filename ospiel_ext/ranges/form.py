"""The range form: hold'em as its public tree, with a vector over each player's hands.

The round before the flop is an ordinary sequence form over the 169 classes, from `preflop`; in a
game that has no other, that is all. Each later round is one listing of the betting and many
boards. Boards are independent given the reach of the lines that lead to them, so a sweep streams
them in chunks and hands their values back up.
"""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol

import jax
import numpy as np

from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import hardware, workers, x64
from ospiel_ext.games.betting import Rules
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.ranges.boards import Boards, boards_by_round
from ospiel_ext.ranges.chunks import Chunk, all_chunks
from ospiel_ext.ranges.passes import PlayerRound
from ospiel_ext.ranges.rounds import Node, Round, make_round
from ospiel_ext.trees.tree import Floats, Ints

_SUBGAME_BOARDS = 13  # in a chunk on a CPU, so that the 48 of one deal keep two or four cores busy


class Sweep(Protocol):
    """Work on every board.

    A `reach` is [..., lines, classes] from before the deal, and values are arrays of [B, n, K].
    """

    @property
    def dtype(self) -> np.dtype:
        """The precision of the work."""

    def down(self, round_: Round, chunk: Chunk, reach: Floats) -> Numeric:
        """Before a further round, returns [B, ..., E, K] the reach of the ends and of padding."""

    def up(self, round_: Round, chunk: Chunk, reach: Floats, later: PyTree) -> PyTree:
        """Returns the lines' values, given those of the next round's; None in the last round."""


@dataclasses.dataclass(frozen=True, eq=False)
class RangeForm:
    """The rounds from the flop on."""

    rounds: list[Round]
    boards: list[list[Boards]]  # for each round
    sequences: tuple[Ints, ...]  # for each player, [lines, 169] the last one before the flop, in Q
    ranges: Numeric = (1, 1)  # for each player, the weight of each class before the first deal

    @property
    def flops(self) -> Boards:
        return self.boards[0][0]

    def num_classes(self, round_: Round) -> int:
        """Returns the number of classes of hands on all of a round's boards."""
        return sum(int(own.num_classes.sum()) for own in self.boards[round_.number - 1])

    def num_entries(self) -> int:
        """Returns the pairs of an action and a class of hands, on all boards."""
        return sum(sum(round_.sizes) * self.num_classes(round_) for round_ in self.rounds)

    def chunk_size(self, round_: Round) -> int:
        """Returns the most boards in a chunk."""
        entries = max(sum(round_.sizes), 1) * int(self.flops.num_classes.max())
        tuning = hardware.current().tuning
        most = tuning.chunk_boards
        if not self.flops.is_first and hardware.current().cpu_fusion:
            most = _SUBGAME_BOARDS
        return min(max(tuning.chunk_entries // entries, 1), most)

    def chunks(self, round_: Round) -> list[Chunk]:
        """Returns all of a round's chunks."""
        size = self.chunk_size(round_)
        return [chunk for own in self.boards[round_.number - 1] for chunk in all_chunks(own, size)]

    def table(
        self,
        round_: Round,
        player: int,
        levels: Callable[[Chunk], Sequence[Numeric]],
        dtype: np.dtype,
    ) -> Floats:
        """Returns one table of [a player's actions, classes], given its levels on each chunk."""
        table = np.empty((round_.sizes[player], self.num_classes(round_)), dtype)

        def fill(chunk: Chunk) -> None:
            with x64(dtype == np.float64):
                for rows, part in zip(round_.rows[player], levels(chunk), strict=True):
                    chunk.write(table, rows, part)

        collections.deque(workers.in_parallel(fill, self.chunks(round_)), maxlen=0)
        return table

    def reach(self, plans: Sequence[Numeric]) -> Floats:
        """Returns [P, lines, 169] the reach of the flop, given the [Q] plans before it."""
        each = zip(plans, self.sequences, self.ranges, strict=True)
        return np.stack([np.asarray(plan)[own] * weights for plan, own, weights in each])

    def utilities(self, player: int, values: Floats, like: Numeric) -> Floats:
        """Returns the flop's [lines, 169] values as [Q] utilities of the round before it."""
        values = values * self.ranges[player]
        sums = np.bincount(self.sequences[player].ravel(), values.ravel(), len(like))
        return sums.astype(like.dtype)

    def sweep(self, work: Sweep, reach: Floats, task: str, warm_up: bool = False) -> PyTree:
        """Returns [n, 169] the values over all flops, added in an order that is always the same.

        A warm-up visits only as many chunks as it takes to compile every program.
        """
        chunks, total = self.chunks(self.rounds[0]), None
        if warm_up:
            chunks = list({(chunk.shape, chunk.device): chunk for chunk in chunks}.values())
        for done, (_, _, lifted) in enumerate(self.stream(work, reach, chunks), start=1):
            total = lifted if total is None else jax.tree.map(np.add, total, lifted)
            workers.report(task, done / len(chunks))
        return total

    def stream(self, work: Sweep, reach: Floats, chunks: Iterable[Chunk]) -> Iterator[PyTree]:
        """Yields each chunk of flops with its values, as they are and lifted, using all workers."""

        def job(chunk: Chunk) -> PyTree:
            with x64(work.dtype == np.float64), jax.default_device(chunk.device):
                values = self._visit(work, 0, chunk, reach.astype(work.dtype))
            return chunk, values, jax.tree.map(chunk.lift, values)

        return workers.in_parallel(job, chunks)

    def _visit(self, work: Sweep, depth: int, chunk: Chunk, reach: Floats) -> PyTree:
        round_, later = self.rounds[depth], None
        if depth + 1 < len(self.rounds):
            ends = np.asarray(work.down(round_, chunk, reach))[..., : len(round_.ends), :]
            each = [self._after(work, depth + 1, chunk, b, ends[b]) for b in range(len(chunk.real))]
            each += each[-1:] * (len(chunk.rows) - len(each))
            later = jax.tree.map(lambda *own: np.stack(own).astype(work.dtype), *each)
        return jax.device_get(work.up(round_, chunk, reach, later))

    def _after(self, work: Sweep, depth: int, chunk: Chunk, index: int, reach: Floats) -> PyTree:
        """[n, K] the values over all deals that follow one board of a chunk."""
        boards = chunk.boards.child(int(chunk.real[index]))
        parts = [
            jax.tree.map(own.lift, self._visit(work, depth, own, reach))
            for own in all_chunks(boards, self.chunk_size(self.rounds[depth]))
        ]
        padding = (0, 0), (0, chunk.shape.hands - chunk.boards.num_classes[chunk.real[index]])
        return jax.tree.map(lambda *own: np.pad(sum(own), padding), *parts)


def make_form(game: Holdem, lines: list[Node], sequences: tuple[Ints, ...]) -> RangeForm:
    """Returns the rounds that follow these lines; none if there are no lines."""
    sizes, deck = deal_sizes(game), len(game.deck)
    chance = 1 / (math.comb(deck, 2) * math.comb(deck - 2, 2))
    rounds = later_rounds(game.rules, lines, sizes, deck - 4, chance)
    return RangeForm(rounds, boards_by_round(game.cards, sizes), sequences)


def later_rounds(
    rules: Rules, lines: list[Node], sizes: Sequence[int], left: int, chance: float
) -> list[Round]:
    """Lists the rounds after deals of these sizes, given the cards left and two hands' chance."""
    rounds = []
    for number, size in enumerate(sizes if lines else (), start=1):
        chance, left = chance / math.comb(left, size), left - size
        rounds.append(make_round(rules, number, lines, chance, number == len(sizes)))
        lines = rounds[-1].ends
    return rounds


def deal_sizes(game: Holdem) -> tuple[int, ...]:
    """Returns the number of cards in each deal to the board."""
    return tuple(filter(None, game.num_board_cards))


@functools.lru_cache(64)
def on_device(round_: Round, device: jax.Device, dtype: np.dtype) -> tuple[PlayerRound, ...]:
    """Returns the players' arrays for a round, with stakes of this type."""
    typed = jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, round_.players)
    return jax.device_put(typed, device)
