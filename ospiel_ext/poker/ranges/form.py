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
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import hardware, limits, workers, x64
from ospiel_ext.poker.games.betting import Rules
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.ranges.boards import Boards, boards_by_round
from ospiel_ext.poker.ranges.chunks import Chunk, Layout, common_shape, first_chunks
from ospiel_ext.poker.ranges.passes import PlayerRound
from ospiel_ext.poker.ranges.rounds import Node, Round, make_round
from ospiel_ext.trees.tree import Floats, Ints

_SUBGAME_BOARDS = 13  # in a chunk on a CPU, so that the 48 of one deal keep two or four cores busy
# An exact score needs the most: about 70 bytes for each action and hand, and then the reach and
# values of the round before. A network's layers for a hand take as much as some dozens of actions.
_BYTES_AN_ENTRY = 100
_LEAST_ROWS = 64


class Sweep(Protocol):
    """Work on every board.

    A `reach` is [..., lines, classes] from before the deal, and values are arrays of [B, n, K].
    """

    @property
    def dtype(self) -> np.dtype:
        """The precision of the work."""

    def down(self, round_: Round, chunk: Chunk, reach: Numeric) -> Numeric:
        """Before a further round, returns [B, ..., E, K] the reach of the ends and of padding."""

    def up(self, round_: Round, chunk: Chunk, reach: Numeric, later: PyTree) -> PyTree:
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

    def layout(self, round_: Round) -> Layout:
        """Returns how a round's boards are cut into chunks on the current hardware."""
        chosen = hardware.current()
        all_boards = self.boards[round_.number - 1]
        hands = int(self.flops.num_classes.max())
        most = chosen.tuning.chunk_entries // (max(sum(round_.sizes), 1) * hands)
        most = min(most, chosen.tuning.chunk_boards)
        if chosen.cpu_fusion:
            most = most if self.flops.is_first else min(most, _SUBGAME_BOARDS)
            return Layout(max(most, 1))
        # An accelerator works on all of a chunk's boards at once, so they must fit in its memory.
        most = max(min(most, int(limits.working_memory() / board_bytes(round_, hands))), 1)
        if all_boards[0].is_first:  # Flops differ widely in their numbers of classes.
            return Layout(most)
        return Layout(most, common_shape(all_boards), max(map(len, all_boards)))

    def chunks(self, round_: Round) -> list[Chunk]:
        """Returns all of a round's chunks."""
        layout = self.layout(round_)
        if round_.number == 1:
            return first_chunks(self.flops, layout)
        earlier = self.chunks(self.rounds[round_.number - 2])
        return [
            chunk for parent in earlier for deals in parent.deals(layout) for chunk in deals.chunks
        ]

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
        chunks = self.chunks(self.rounds[0])
        total = None
        if warm_up:
            chunks = list({(chunk.shape, chunk.device): chunk for chunk in chunks}.values())
        for done, (_, _, lifted) in enumerate(self.stream(work, reach, chunks), start=1):
            total = lifted if total is None else jax.tree.map(np.add, total, lifted)
            workers.report(task, done / len(chunks))
        return total

    def stream(self, work: Sweep, reach: Floats, chunks: Iterable[Chunk]) -> Iterator[PyTree]:
        """Yields each chunk of flops with its values, as they are and lifted, using all workers.

        The host waits for an accelerator once for each of these chunks, to fetch the lifted values.
        """
        rounds = [(round_, self.layout(round_)) for round_ in self.rounds]

        def job(chunk: Chunk) -> PyTree:
            with x64(work.dtype == np.float64), jax.default_device(chunk.device):
                values = _visit(work, rounds, chunk, reach.astype(work.dtype))
                return chunk, values, jax.device_get(jax.tree.map(chunk.lift, values))

        return workers.in_parallel(job, chunks)


def _visit(work: Sweep, rounds: list[tuple[Round, Layout]], chunk: Chunk, reach: Numeric) -> PyTree:
    """Returns the values of a chunk of the first of these rounds, after visiting all below it."""
    round_, _ = rounds[0]
    later = None
    if len(rounds) > 1:
        ends = work.down(round_, chunk, reach)
        below = functools.partial(_visit, work, rounds[1:])
        later = _after(chunk, rounds[1][1], ends, len(round_.ends), below)
    return work.up(round_, chunk, reach, later)


def _after(
    chunk: Chunk,
    layout: Layout,
    ends: Numeric,
    num_ends: int,
    visit: Callable[[Chunk, Numeric], PyTree],
) -> PyTree:
    """Returns [B, n, K] the values over all deals that follow each board of a chunk.

    Args:
        chunk: the boards.
        layout: that of the next round.
        ends: [B, ..., E, K] the reach of this round's ends, and of padding.
        num_ends: the real ones among the E.
        visit: from a chunk of the next round and the reach before its deal, to its values.
    """
    xp: Any = np if hardware.current().cpu_fusion else jnp
    ends = xp.asarray(ends)[..., :num_ends, :]
    parts = []
    for deals in chunk.deals(layout):
        reach = xp.moveaxis(ends[deals.earlier], 0, -2)
        reach = reach.reshape(*reach.shape[:-2], -1)  # [..., E, D * K]
        lifted = (jax.tree.map(later.lift, visit(later, reach)) for later in deals.chunks)
        parts.append(functools.reduce(functools.partial(jax.tree.map, xp.add), lifted))
    boards = np.minimum(np.arange(len(chunk.rows)), len(chunk.real) - 1)

    def by_board(*values: Numeric) -> Numeric:
        joined = xp.concatenate(values, axis=1).reshape(len(values[0]), -1, chunk.shape.hands)
        return joined.swapaxes(0, 1)[boards].astype(ends.dtype)

    return jax.tree.map(by_board, *parts)


def board_bytes(round_: Round, hands: int) -> int:
    """Returns about the most working memory that one board of a chunk needs on an accelerator."""
    return _BYTES_AN_ENTRY * max(sum(round_.sizes), _LEAST_ROWS) * hands


def make_form(game: Holdem, lines: list[Node], sequences: tuple[Ints, ...]) -> RangeForm:
    """Returns the rounds that follow these lines; none if there are no lines."""
    sizes = deal_sizes(game)
    deck = len(game.deck)
    chance = 1 / (math.comb(deck, 2) * math.comb(deck - 2, 2))
    rounds = later_rounds(game.rules, lines, sizes, deck - 4, chance)
    return RangeForm(rounds, boards_by_round(game.cards, sizes), sequences)


def later_rounds(
    rules: Rules, lines: list[Node], sizes: Sequence[int], left: int, chance: float
) -> list[Round]:
    """Lists the rounds after deals of these sizes, given the cards left and two hands' chance."""
    rounds = []
    for number, size in enumerate(sizes if lines else (), start=1):
        chance = chance / math.comb(left, size)
        left = left - size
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
