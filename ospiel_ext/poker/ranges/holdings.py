"""Hands on the flop, without the suits that cannot make a flush.

A showdown on the flop depends only on each card's *kind*: its rank, and whether it has the suit of
a flop of one suit. A *holding* is a pair of kinds on such a flop: 455 flops have up to 91 each, and
the 286 of one suit have 276. Suits say a little about the opponent's range too, so a player who
sees only holdings gives up a little.

    G  holdings on one flop
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ospiel_ext.aliases import Namespace, Numeric
from ospiel_ext.poker.games import hand_ranking, starting_hands
from ospiel_ext.poker.games.hand_ranking import NUM_RANKS, NUM_SUITS
from ospiel_ext.poker.ranges.cards import flops_of
from ospiel_ext.poker.ranges.spots import FLOP_SIZE
from ospiel_ext.trees.tree import Floats, Ints, starts

_NUM_KINDS = 2 * NUM_RANKS


class Holdings(NamedTuple):
    """Some holdings. With a further first axis, those of several flops."""

    kinds: Numeric  # [G, 2] ascending: the rank, plus 13 in the suit of a flush
    free: Numeric  # [G, 2] the cards of each kind that are not on the flop
    strength: Numeric  # [G]
    classes: Numeric  # [G, 2] the class before the flop if the hand is not suited, and if it is
    suited: Numeric  # [G] the share of its hands that are suited
    share: Numeric  # [G] its share of all hands on the flop

    def deals(self, xp: Namespace = np) -> Numeric:
        """Returns [G, G] how many hands of the column's holding can face a hand of the row's."""
        card_kinds = self.kinds[..., :, None, :]
        other = self.kinds[..., None, :, :]
        first, second = (
            self.free[..., None, :, i] - (card_kinds[..., 0] == kind) - (card_kinds[..., 1] == kind)
            for i, kind in enumerate((other[..., 0], other[..., 1]))
        )
        return xp.where(other[..., 0] == other[..., 1], first * (first - 1) // 2, first * second)

    def signs(self, xp: Namespace = np) -> Numeric:
        """Returns [G, G] 1 where the row's holding beats the column's, and -1 where it loses."""
        return xp.sign(self.strength[..., :, None] - self.strength[..., None, :])

    def inherit(self, by_class: Numeric) -> Numeric:
        """Returns [G, n] the mean over each holding's hands of a [169, n] table."""
        suited = self.suited[..., None]
        unsuited = (1 - suited) * by_class[self.classes[..., 0]]
        return unsuited + suited * by_class[self.classes[..., 1]]


class FlopHoldings:
    """Every holding of a deck, flop by flop.

    Attributes:
        ranks: [flops, 3] ascending.
        one_suit: [flops]
        chances: [flops]
        starts: [flops] the number of each one's first holding.
        counts: [flops] its holdings.
        all: the holdings of all flops, end to end.
        num_opponents: the hands that can face a given one on a given flop.
    """

    def __init__(self, deck: tuple[int, ...]) -> None:
        boards = flops_of(deck).streets[1]
        board, hand = np.nonzero(boards.classes[0] >= 0)
        codes, first, flop = np.unique(_flop_codes(boards.cards), True, True)
        self._flops = np.zeros(2 * NUM_RANKS**FLOP_SIZE, np.int32)
        self._flops[codes] = np.arange(len(codes))
        self.ranks = np.sort(boards.cards[first] // NUM_SUITS)
        self.one_suit = codes >= NUM_RANKS**FLOP_SIZE
        self.chances: Floats = np.bincount(flop, boards.copies) / boards.copies.sum()
        self.num_opponents = math.comb(len(deck) - FLOP_SIZE - 2, 2)

        holes = starting_hands.hands()[hand]
        kinds = _kinds(np.arange(52)[None], boards.cards)
        cells = _cells(flop[board], kinds[board[:, None], holes])
        deals = np.bincount(cells, boards.copies[board])
        suited = np.bincount(cells, boards.copies[board] * (np.diff(holes % NUM_SUITS)[:, 0] == 0))
        (found,) = np.nonzero(deals)
        example = np.zeros(len(deals), int)
        example[cells] = np.arange(len(cells))
        self._numbers = np.cumsum(deals > 0, dtype=np.int32) - 1
        self.counts: Ints = np.bincount(found // _NUM_KINDS**2)
        self.starts: Ints = starts(self.counts)

        board = board[example[found]]
        holes = holes[example[found]]
        hole_kinds = np.sort(kinds[board[:, None], holes])
        is_free = np.isin(np.arange(52), deck) & (boards.cards[..., None] != np.arange(52)).all(1)
        free = ((kinds[..., None] == np.arange(_NUM_KINDS)) & is_free[..., None]).sum(axis=1)
        low, high = np.sort(hole_kinds % NUM_RANKS).T
        self.all = Holdings(
            kinds=hole_kinds.astype(np.int8),
            free=free[board[:, None], hole_kinds].astype(np.int8),
            strength=hand_ranking.strength(np.hstack([holes, boards.cards[board]])).astype(
                np.int32
            ),
            classes=np.stack([low * NUM_RANKS + high, high * NUM_RANKS + low], 1).astype(np.int32),
            suited=(suited[found] / deals[found]).astype(np.float32),
            share=(
                deals[found] / np.add.reduceat(deals[found], self.starts).repeat(self.counts)
            ).astype(np.float32),
        )

    def find(self, holes: Ints, flops: Ints) -> Ints:
        """Returns the numbers of the holdings of [n, 2] hands on [n, 3] flops."""
        return self._numbers[_cells(self._flops[_flop_codes(flops)], _kinds(holes, flops))]

    def at(self, numbers: Ints) -> Holdings:
        """Returns the holdings with these numbers."""
        return Holdings(*(field[numbers] for field in self.all))


flop_holdings = functools.cache(FlopHoldings)


def _flush_suit(flops: Ints) -> Ints:
    """[n] the suit of a flop of one suit, or -1."""
    a, b, c = (flops % NUM_SUITS).T
    return np.where((a == b) & (b == c), a, -1)


def _flop_codes(flops: Ints) -> Ints:
    a, b, c = (flops // NUM_SUITS).T
    low = np.minimum(a, np.minimum(b, c))
    high = np.maximum(a, np.maximum(b, c))
    code = (_flush_suit(flops) >= 0) * NUM_RANKS + low
    return (code * NUM_RANKS + a + b + c - low - high) * NUM_RANKS + high


def _kinds(cards: Ints, flops: Ints) -> Ints:
    return cards // NUM_SUITS + NUM_RANKS * (cards % NUM_SUITS == _flush_suit(flops)[:, None])


def _cells(flop: Ints, kinds: Ints) -> Ints:
    """[n] numbers that tell holdings apart, given their flops and [n, 2] kinds in any order."""
    return (flop * _NUM_KINDS + np.minimum(*kinds.T)) * _NUM_KINDS + np.maximum(*kinds.T)
