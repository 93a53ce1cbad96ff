"""A hand's rough percentile on a board of any size. Saved networks depend on every number here.

Boards are too many for a table of hands, but their sets of ranks are few. So the table leaves the
suits out, and the chance of a flush is put in afterwards.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Namespace, Numeric
from ospiel_ext.core import max_rows, take
from ospiel_ext.poker.games import hand_ranking
from ospiel_ext.poker.games.hand_ranking import NUM_RANKS, NUM_SUITS

_MOST_CELLS = 4_000_000
_FLUSH, _FULL_HOUSE = 5, 6 << 2 * NUM_RANKS  # in cards, and as a strength


class RankTable(NamedTuple):
    """The table of percentiles for boards with one number of cards."""

    worse: Numeric  # [boards, hands] by their ranks; 1 more for a hand that beats a flush
    flush_chances: Numeric  # [size + 1] the opponent's, by the most cards of a suit on the board


@functools.cache
def rank_table(deck: tuple[int, ...], num_hole: int, size: int) -> RankTable | None:
    """Returns the table in NumPy; None if it would be too large."""
    num_ranks = deck[-1] // NUM_SUITS + 1
    if math.prod(math.comb(num_ranks + n - 1, n) for n in (size, num_hole)) > _MOST_CELLS:
        return None
    boards, holes = (_rank_sets(num_ranks, n) for n in (size, num_hole))
    ranks = np.sort(np.hstack([boards.repeat(len(holes), 0), np.tile(holes, (len(boards), 1))]))
    # Five cards of one rank are impossible, so any hand replaces them. Cycling the suits avoids
    # flushes.
    ranks[(ranks[:, NUM_SUITS:] == ranks[:, :-NUM_SUITS]).any(axis=1)] = range(ranks.shape[1])
    strength = hand_ranking.strength(ranks * NUM_SUITS + np.arange(ranks.shape[1]) % NUM_SUITS)
    left = len(deck) // num_ranks - (boards[..., None] == np.arange(num_ranks)).sum(axis=1)
    ways = np.ones((len(boards), len(holes)))
    for i, rank in enumerate(holes.T):
        repeats = (holes[:, :i] == rank[:, None]).sum(axis=1)
        ways *= np.maximum(left[:, rank] - repeats, 0) / (1 + repeats)
    ways /= np.maximum(ways.sum(axis=1, keepdims=True), 1)
    first = np.arange(len(boards)).repeat(len(holes)) << 32
    order = (keys := first + strength).argsort()
    below = np.append(0, ways.ravel()[order].cumsum())
    ranked = keys[order]
    worse = (below[ranked.searchsorted(keys)] + below[ranked.searchsorted(keys, "right")]) / 2
    worse = np.clip(worse - below[ranked.searchsorted(first)], 0, 0.999) + (strength >= _FULL_HOUSE)

    def flush_chance(shown: int) -> float:
        suited = max(num_ranks - shown, 0)
        others = max(len(deck) - size - suited, 0)
        needed = max(_FLUSH - shown, 0)
        counts = range(needed, num_hole + 1)
        hands = sum(math.comb(suited, n) * math.comb(others, num_hole - n) for n in counts)
        return hands / math.comb(suited + others, num_hole)

    chances = np.array(list(map(flush_chance, range(size + 1))), np.float32)
    return RankTable(worse.reshape(ways.shape).astype(np.float16), chances)


def percentile(table: RankTable, hole: Array, board: Array) -> Array:
    """Returns [B] about what share of hands is worse than [B, H] cards on a [B, size] board."""
    cell = _index(board >> 2, jnp) * table.worse.shape[1] + _index(hole >> 2, jnp)
    worse = take(table.worse.ravel(), cell).astype(jnp.float32)
    if (size := board.shape[1]) + hole.shape[1] < _FLUSH:
        return worse % 1
    counts = (sum(card & 3 == suit for card in board.T) for suit in range(NUM_SUITS))
    most = max_rows([NUM_SUITS * n + suit for suit, n in enumerate(counts)])
    shown, suit = jnp.divmod(most, NUM_SUITS)
    chance = take(table.flush_chances, jnp.minimum(shown, size))
    suited = hole & 3 == suit[:, None]
    top = jnp.where(suited, 1 + (hole >> 2), 0).max(axis=1)
    as_flush = 1 - chance * (1 - top / NUM_RANKS)
    ordinary = jnp.where(shown + suited.sum(axis=1) >= _FLUSH, as_flush, worse * (1 - chance))
    return jnp.where(worse >= 1, worse - 1, ordinary)


def _rank_sets(num_ranks: int, size: int) -> np.ndarray:
    """[n, size] every choice of ranks with repeats, in the order of `_index`."""
    sets = np.array([*itertools.combinations_with_replacement(range(num_ranks), size)], np.int32)
    return sets[_index(sets, np).argsort()]


def _index(ranks: Numeric, xp: Namespace) -> Numeric:
    """[B] the place of [B, n] ranks in any order, by the combinatorial number system."""
    columns = list(ranks.T)
    size = ranks.shape[1]
    table = [math.comb(rank + i, i + 1) for rank in range(NUM_RANKS) for i in range(size)]
    total = xp.zeros(len(ranks), xp.int32)
    for i, rank in enumerate(columns):
        place = sum(other < rank + (j < i) for j, other in enumerate(columns))
        total += xp.asarray(table, xp.int32)[rank * size + place]
    return total
