"""What each hand wins against a range at a fold or a showdown, on one board.

A hand (a, b) faces the whole range, less the hands that hold a and those that hold b. Strength
depends only on the *kind* of each card: its rank, and whether it has the suit of a possible flush.
So the hands that hold a card come to one sum for each kind of their other card, and a showdown is
a few small products with tables of signs.

    K  classes of hands, and at least one of padding      C  classes of cards
    R  kinds of cards       G  pairs of kinds             T  terminals
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import pick, sum_rows, take
from ospiel_ext.core.kernels import barrier
from ospiel_ext.poker.games import hand_ranking, starting_hands
from ospiel_ext.poker.games.hand_ranking import NUM_RANKS, NUM_SUITS
from ospiel_ext.poker.ranges.boards import RENAMINGS, Boards
from ospiel_ext.trees.tree import Ints

_DECK = np.arange(52)
_FLUSH_CARDS = 3  # of one suit on the board, with which two more make a flush
_VECTOR = 8  # Axes are padded to a multiple of this.


class BoardShape(NamedTuple):
    """The padded sizes that boards share, so that they share a compiled program."""

    hands: int  # K
    cards: int  # C
    kinds: int  # R


class BoardArrays(NamedTuple):
    """One board's hands. With a further first axis, those of several boards."""

    sizes: Numeric  # [K] the hands in each class; 0 at padding
    holes: Numeric  # [K, 2] the cards of its first hand
    parents: Numeric  # [K] the class that it had before the last deal
    cards: Numeric  # [2, K] the classes of its cards
    cells: Numeric  # [2, K] each one's class times R, plus the kind of the other
    members: Numeric  # [4, C * R] the classes of the hands in each cell, or padding
    pairs: Numeric  # [K] its pair of kinds, numbered from the weakest
    pair_cells: Numeric  # [4, G] the cells that make up a pair
    pair_counts: Numeric  # [4, G] twice the times that each counts
    ties: Numeric  # [2, G] the last pair that is weaker, or -1, and the last that is no stronger
    card_sizes: Numeric  # [C] the cards in each class
    signs: Numeric  # [C, R, R] which of two hands with the card wins, by their other kinds

    def inherit(self, reach: Array) -> Array:
        """Turns a [..., classes] reach from before the last deal into [..., K]."""
        own = reach.at[..., self.parents].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return barrier(own * (self.sizes > 0))


def fold_values(board: BoardArrays, reach: Array) -> Array:
    """Returns [K, T] how much of each of [K, T] ranges a hand faces."""
    by_card = barrier(sum_rows(jnp.unstack(barrier(_by_cell(board, reach)), axis=1)))
    whole = _product(board.card_sizes.astype(reach.dtype), by_card) / 2
    # The hand itself holds both cards, and is taken away twice.
    return whole - take(by_card, board.cards[0]) - take(by_card, board.cards[1]) + reach


def showdown_values(board: BoardArrays, reach: Array) -> Array:
    """Returns [K, T] how much of each of [K, T] ranges a hand beats, less what beats it."""
    by_cell = barrier(_by_cell(board, reach))
    count = reach.shape[1]
    each = zip(board.pair_cells, board.pair_counts.astype(reach.dtype) / 2, strict=True)
    by_pair = sum_rows([take(by_cell.reshape(-1, count), own) * n[:, None] for own, n in each])
    totals = _running_total(barrier(by_pair))
    whole = barrier(pick(totals, board.ties[0]) + take(totals, board.ties[1]) - totals[-1])
    blocked = _product(board.signs.astype(reach.dtype), by_cell)
    first, second = (take(blocked.reshape(-1, count), cells) for cells in board.cells)
    return take(whole, board.pairs) - first - second


def _by_cell(board: BoardArrays, reach: Array) -> Array:
    """[C, R, T] the reach of the hands with one card of a class, and another of a kind."""
    sums = sum_rows([take(reach, members) for members in board.members])
    return sums.reshape(*board.signs.shape[:2], -1)


def _running_total(table: Array) -> Array:
    """The cumulative sum over the rows, in three steps. XLA's own is slower on a CPU."""
    base = math.ceil(len(table) ** (1 / 3))
    rows = np.arange(len(table))
    for step in (1, base, base**2):
        shifts = range(0, min(base * step, len(table)), step)
        table = barrier(sum_rows([pick(table, rows - shift) for shift in shifts]))
    return table


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def padded(size: int) -> int:
    """Returns a size rounded up to whole vectors."""
    return -(-size // _VECTOR) * _VECTOR


def board_shapes(boards: Boards) -> dict[BoardShape, Ints]:
    """Groups the boards by whether they have a symmetry and whether they allow a flush."""
    classes, kinds = _card_classes(boards, np.arange(len(boards)))
    sizes = np.stack([boards.num_classes, classes.max(axis=1) + 1, kinds.max(axis=1) + 1], axis=1)
    group = 2 * (sizes[:, 2] > NUM_RANKS) + (boards.symmetries.sum(axis=1) > 1)
    groups: dict[BoardShape, Ints] = {}
    for number in np.unique(group):
        hands, cards, kinds = sizes[group == number].max(axis=0).tolist()
        shape = BoardShape(padded(max(hands, boards.least_width) + 1), cards, max(kinds, NUM_RANKS))
        groups[shape] = np.append(groups.get(shape, group[:0]), np.flatnonzero(group == number))
    return groups


def board_arrays(boards: Boards, rows: Ints, shape: BoardShape) -> BoardArrays:
    """Returns the arrays of these [B] boards, in NumPy."""
    classes = boards.classes[rows]
    padding = shape.hands - 1
    each = np.arange(len(rows))[:, None, None]
    sizes, first = _tallies(classes, shape.hands)
    holes = starting_hands.hands()[first]
    card_classes, kinds = _card_classes(boards, rows)
    card_sizes, card = _tallies(card_classes, shape.cards)
    # On a board that leaves no hand of the ranges, the padding's cards need not be free.
    cards, hole_kinds = (np.maximum(own[each, holes], 0) for own in (card_classes, kinds))

    # Each class of cards is its first card. It is joined by each other free card, which a suit
    # and a kind name.
    is_joined = (card_sizes > 0)[..., None] & (kinds >= 0)[:, None] & (card[..., None] != _DECK)
    b, c, other = np.nonzero(is_joined)
    joined = starting_hands.hand_numbers(np.stack([card[b, c], other], axis=1))
    members = np.full((len(rows), NUM_SUITS, shape.cards, shape.kinds), padding)
    members[b, other % NUM_SUITS, c, kinds[b, other]] = classes[b, joined] % shape.hands

    board = np.broadcast_to(boards.cards[rows, None], (*sizes.shape, boards.cards.shape[1]))
    pair = _pair(hole_kinds[..., 0], hole_kinds[..., 1])
    strengths = np.zeros((len(rows), math.comb(shape.kinds + 1, 2)), int)
    strengths[each[..., 0], pair] = hand_ranking.strength(np.concatenate([holes, board], axis=2))
    order = strengths.argsort(axis=1, kind="stable")
    place = order.argsort(axis=1)
    ordered = np.take_along_axis(strengths, order, axis=1)
    ties = [[own.searchsorted(own, side) - 1 for side in ("left", "right")] for own in ordered]

    # A pair of kinds is summed over the cells of its higher kind's cards.
    own_kind = np.take_along_axis(kinds, card, axis=1)[..., None]
    other_kind = np.arange(shape.kinds)
    cell_pairs = _pair(own_kind, other_kind)
    b, c, kind = np.nonzero((card_sizes > 0)[..., None] & (own_kind >= other_kind))
    where = b, card[b, c] % NUM_SUITS, place[b, cell_pairs[b, c, kind]]
    pair_cells, pair_counts = np.zeros((2, len(rows), NUM_SUITS, strengths.shape[1]), int)
    pair_cells[where] = c * shape.kinds + kind
    pair_counts[where] = card_sizes[b, c] * (1 + (own_kind[b, c, 0] > kind))

    in_cell = strengths[each, cell_pairs]
    arrays = BoardArrays(
        sizes=sizes,
        holes=holes,
        parents=np.maximum(boards.parents_of(rows, first), 0),
        cards=cards.swapaxes(1, 2),
        cells=(cards * shape.kinds + hole_kinds[..., ::-1]).swapaxes(1, 2),
        members=members.reshape(len(rows), NUM_SUITS, -1),
        pairs=np.take_along_axis(place, pair, axis=1),
        pair_cells=pair_cells,
        pair_counts=pair_counts,
        ties=ties,
        card_sizes=card_sizes,
        signs=np.sign(in_cell[..., None] - in_cell[..., None, :]),
    )
    arrays = BoardArrays._make(np.ascontiguousarray(own, np.int32) for own in arrays)
    return arrays._replace(signs=arrays.signs.astype(np.int8))


def _pair(a: Ints, b: Ints) -> Ints:
    """A number for each two kinds, in either order."""
    high = np.maximum(a, b)
    return high * (high + 1) // 2 + np.minimum(a, b)


def _tallies(classes: Ints, width: int) -> tuple[Ints, Ints]:
    """[B, width] each class's size and first member, given [B, n] classes or -1.

    An empty class has the member of the first.
    """
    sizes, first = np.zeros((2, len(classes), width), int)
    for row, own in enumerate(classes):
        present = np.flatnonzero(own >= 0)
        _, index, counts = np.unique(own[present], return_index=True, return_counts=True)
        first[row] = present[0] if present.size else 0
        sizes[row, : len(index)] = counts
        first[row, : len(index)] = present[index]
    return sizes, first


def _card_classes(boards: Boards, rows: Ints) -> tuple[Ints, Ints]:
    """[B, 52] each card's class and its kind on these boards; -1 unless it is free."""
    cards = boards.cards[rows, :, None]
    free = np.isin(_DECK, boards.deck) & (cards != _DECK).all(axis=1)
    first = np.where(boards.symmetries[rows, :, None], RENAMINGS, len(_DECK)).min(axis=1)
    classes = np.take_along_axis(np.cumsum(free & (first == _DECK), axis=1) - 1, first, axis=1)
    flush = free & ((cards % NUM_SUITS == _DECK % NUM_SUITS).sum(axis=1) >= _FLUSH_CARDS)
    kinds = np.where(flush, NUM_RANKS + np.cumsum(flush, axis=1) - 1, _DECK // NUM_SUITS)
    return np.where(free, classes, -1), np.where(free, kinds, -1)
