"""The payoffs of abrupt phantom tic-tac-toe and dark hex, which are streamed and never stored.

A failed try costs the turn, so the two players' failures are not independent. But they are once the
order of all stones is fixed, together with each player's *timing*: which of their tries succeed. A
failure must then only be at a stone that the other player's timing has placed by that turn.

The walk takes one *group* of games at a time: those with the same winner, and the same numbers of
stones and of tries. Within a group, all pairs of timings are summed by two matrix products.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import exact, kernels, take, workers
from ospiel_ext.jax_games.factored.dark import Ending, FactoredDark, arrangements, index_among
from ospiel_ext.trees.tree import Floats, Ints

_ENTRIES_AT_ONCE = 2**18  # This keeps a step's arrays in the processor's cache.


class _Group(NamedTuple):
    """The games of an ending that have a given number of tries."""

    ending: Ending
    timings: Sequence[np.ndarray]  # for each player, [timings, tries] which tries succeed
    # For each player, [failures, count] the other's stones at which their tries may fail, in order.
    failures: Sequence[Ints]
    # For each player, [timings, failures, the other's timings] whether the failures are possible.
    fits: Sequence[np.ndarray]

    @property
    def size(self) -> int:
        """The number of a plan's entries that the group reads, which its time follows."""
        return len(self.ending.games[0]) * sum(fits[:, :, 0].size for fits in self.fits)


class _Side(NamedTuple):
    """One player's part of a group. A *row* is an order of stones with the labels of failures."""

    plan: Numeric  # [rows, timings] the realisation plan
    fits: Numeric  # as in `_Group`
    rows: Numeric  # [arrangements, failures] the row of each, within those of one order
    first_rows: Numeric  # [steps, games] where the rows of each game's order begin
    arrangements: Numeric  # [steps, games]


class AbruptDark(FactoredDark):
    """Implements `FactoredGame` for the games in which a player who fails loses the turn."""

    def make_payoffs(self) -> None:
        return None

    def utilities(self, plans: Sequence[Array]) -> list[Array]:
        host_plans = list(map(np.asarray, plans))
        totals = list(map(np.zeros_like, host_plans))
        groups = self._groups
        work = sum(group.size for group in groups)
        done = 0
        results = workers.in_parallel(functools.partial(self._walk, host_plans), groups)
        for group, result in zip(groups, results, strict=True):
            for total, (sequences, utilities) in zip(totals, result, strict=True):
                total[sequences] += utilities  # No sequence but 0 comes twice in a group.
            done += group.size
            workers.report("walking the game", done / work)
        for total in totals:
            total[0] = 0
        return list(map(jnp.asarray, totals))

    @functools.cached_property
    def _groups(self) -> list[_Group]:
        counts = range(len(self._cells) + 1)
        endings = (
            self.ending(winner, (first, second))
            for winner, first, second in itertools.product((0, 1), counts, counts)
            if first + second in counts
        )
        return [group for ending in endings if ending for group in self._groups_of(ending)]

    def _groups_of(self, ending: Ending) -> Iterator[_Group]:
        stones = [orders.num_stones for orders in ending.orders]
        for length in range(1, len(self._cells) + 1):
            lengths = length, length - 1 + ending.winner
            if not all(0 <= lengths[p] - stones[p] <= stones[1 - p] for p in (0, 1)):
                continue
            timings = [_timings(lengths[p], stones[p], p == ending.winner) for p in (0, 1)]
            failures = [arrangements(range(stones[1 - p]), lengths[p] - stones[p]) for p in (0, 1)]
            if all(map(len, timings)) and (group := _pruned(ending, timings, failures)):
                yield group

    def _walk(self, plans: Sequence[Floats], group: _Group) -> list[tuple[Ints, Floats]]:
        """Returns for each player the sequences at which a group's games end, and their utility."""
        num_games = len(group.ending.games[0])
        in_a_step = min(num_games, max(1, _ENTRIES_AT_ONCE * num_games // group.size))
        steps = np.arange(-(-num_games // in_a_step) * in_a_step).reshape(-1, in_a_step)
        sequences, sides = zip(
            *(self._side(group, p, plans[p], np.minimum(steps, num_games - 1)) for p in (0, 1)),
            strict=True,
        )
        with exact():
            sums = jax.device_get(_sums(sides, steps < num_games))
        signs = (1, -1) if group.ending.winner == 0 else (-1, 1)
        return [(sequences[p], signs[p] * sums[p]) for p in (0, 1)]

    def _side(self, group: _Group, player: int, plan: Floats, games: Ints) -> tuple[Ints, _Side]:
        """Returns a player's [rows, timings] sequences in a group, and their part of its walk."""
        orders = group.ending.orders[player]
        timings = group.timings[player]
        num_failures = timings.shape[1] - orders.num_stones
        labels = arrangements(range(orders.num_stones, len(self._cells)), num_failures)
        tries = np.zeros((len(labels), *timings.shape), int)
        tries[:, timings] = np.tile(np.arange(orders.num_stones), len(timings))
        tries[:, ~timings] = np.tile(labels, len(timings))
        sequences = self.sequences(player, orders, tries.reshape(-1, timings.shape[1]))
        sequences = sequences.reshape(-1, len(timings))
        order, arrangement = np.divmod(group.ending.games[player][games], len(orders.others))
        return sequences, _Side(
            plan=plan[sequences],
            fits=group.fits[player].astype(plan.dtype),
            rows=index_among(labels, orders.others[:, group.failures[player]]).astype(np.int32),
            first_rows=(order * len(labels)).astype(np.int32),
            arrangements=arrangement.astype(np.int32),
        )


def _timings(length: int, num_stones: int, wins: bool) -> np.ndarray:
    """Returns [timings, length] each choice of the tries that succeed. A winner's last one does."""
    timings = np.array(list(itertools.product((False, True), repeat=length)), bool)
    return timings[(timings.sum(axis=1) == num_stones) & (timings[:, -1:].all(axis=1) | (not wins))]


def _pruned(ending: Ending, timings: list[np.ndarray], failures: list[Ints]) -> _Group | None:
    """Returns the group without the timings and failures that no game has, if any are left."""
    fits = [_fits(timings[p], failures[p], timings[1 - p], p) for p in (0, 1)]
    can_meet: Any = fits[0].any(axis=1) & fits[1].any(axis=1).T
    if not can_meet.any():
        return None
    fits = [fits[0] & can_meet[:, None], fits[1] & can_meet.T[:, None]]
    used: Any = [[x.any(axis=others) for others in ((1, 2), (0, 2), (0, 1))] for x in fits]
    return _Group(
        ending,
        [timings[p][used[p][0]] for p in (0, 1)],
        [failures[p][used[p][1]] for p in (0, 1)],
        [fits[p][np.ix_(*used[p])] for p in (0, 1)],
    )


def _fits(own: np.ndarray, failures: Ints, others: np.ndarray, player: int) -> np.ndarray:
    """Returns a player's `_Group.fits`, given both players' timings."""
    failed_at = np.nonzero(~own)[1].reshape(len(own), -1)
    placed_at = np.nonzero(others)[1].reshape(len(others), -1)
    # Player 1's n-th try comes after player 0's n-th.
    is_placed = placed_at[:, failures] < failed_at[:, None, None] + player
    return np.swapaxes(is_placed.all(axis=3), 1, 2)


@kernels.kernel
def _sums(sides: Sequence[_Side], is_game: Array) -> list[Array]:
    """Returns for each player [rows, timings] the sum of the other's plan over the games there."""

    def step(number: Array, sums: list[Array]) -> list[Array]:
        rows = [x.first_rows[number][:, None] + take(x.rows, x.arrangements[number]) for x in sides]
        for player, side in enumerate(sides):
            other = sides[1 - player]
            # The axes are games, failures, and the timings of this player (p) and the other (q).
            by_timings = jnp.einsum("gfq,qfp->gpq", take(other.plan, rows[1 - player]), other.fits)
            by_timings *= is_game[number][:, None, None]
            reach = jnp.einsum("gpq,pfq->gfp", by_timings, side.fits)
            sums[player] = sums[player].at[rows[player]].add(reach, mode="promise_in_bounds")
        return sums

    return jax.lax.fori_loop(0, len(is_game), step, [jnp.zeros_like(x.plan) for x in sides])
