"""What each hand wins against a range at a fold or a showdown, on one board.

A hand (a, b) faces the whole range, less the hands that hold a and those that hold b. Strength
depends only on the *kind* of each card: its rank, and whether it has the suit of a possible flush.
So the hands that hold a card come to one sum for each kind of their other card, and a showdown is
a few small products with tables of signs.

    K  classes of hands, and at least one of padding      C  classes of cards
    R  kinds of cards       G  distinct strengths         T  terminals
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import add_at, pick, sum_rows, take
from ospiel_ext.core.kernels import barrier
from ospiel_ext.games import hand_ranking, starting_hands
from ospiel_ext.games.hand_ranking import NUM_RANKS, NUM_SUITS
from ospiel_ext.ranges.boards import RENAMINGS, Boards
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
    strengths: Numeric  # [K] from 0 to G - 1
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
    kinds, count = board.signs.shape[1], reach.shape[1]
    by_strength = jnp.zeros((padded(_most_strengths(kinds)), count), reach.dtype)
    by_strength = add_at(by_strength, board.strengths, board.sizes[:, None] * reach)
    totals = _running_total(by_strength)
    whole = barrier(2 * totals - by_strength - totals[-1])
    blocked = _product(board.signs.astype(reach.dtype), _by_cell(board, reach))
    first, second = (take(blocked.reshape(-1, count), cells) for cells in board.cells)
    return take(whole, board.strengths) - first - second


def _by_cell(board: BoardArrays, reach: Array) -> Array:
    """[C, R, T] the reach of the hands with one card of a class, and another of a kind."""
    sums = sum_rows([take(reach, members) for members in board.members])
    return sums.reshape(*board.signs.shape[:2], -1)


def _running_total(table: Array) -> Array:
    """The cumulative sum over the rows, in two steps. XLA's own takes several times as long."""
    step, rows = math.isqrt(len(table)) + 1, np.arange(len(table))
    for shifts in (range(step), range(0, len(table), step)):
        table = barrier(sum_rows([pick(table, rows - shift) for shift in shifts]))
    return table


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def padded(size: int) -> int:
    """Returns a size rounded up to whole vectors."""
    return -(-size // _VECTOR) * _VECTOR


def _most_strengths(kinds: int) -> int:
    """There is one for each two ranks, and a flush for each set of up to two cards of its suit."""
    return math.comb(NUM_RANKS + 1, 2) + math.comb(kinds - NUM_RANKS + 1, 2) + 1


def board_shapes(boards: Boards) -> dict[BoardShape, Ints]:
    """Groups the boards by whether they have a symmetry and whether they allow a flush."""
    classes, kinds = _card_classes(boards, np.arange(len(boards)))
    sizes = np.stack([boards.num_classes, classes.max(axis=1) + 1, kinds.max(axis=1) + 1], axis=1)
    group = 2 * (sizes[:, 2] > NUM_RANKS) + (boards.symmetries.sum(axis=1) > 1)
    groups: dict[BoardShape, Ints] = {}
    for number in np.unique(group):
        hands, cards, kinds = sizes[group == number].max(axis=0).tolist()
        shape = BoardShape(padded(hands + 1), cards, max(kinds, NUM_RANKS))
        groups[shape] = np.append(groups.get(shape, group[:0]), np.flatnonzero(group == number))
    return groups


def board_arrays(boards: Boards, rows: Ints, shape: BoardShape) -> BoardArrays:
    """Returns the arrays of these [B] boards, in NumPy."""
    hands, classes, padding = starting_hands.hands(), boards.classes[rows], shape.hands - 1
    sizes, first = _tallies(classes, shape.hands)
    holes, each = hands[first], np.arange(len(rows))[:, None, None]
    board = np.broadcast_to(boards.cards[rows, None], (*sizes.shape, boards.cards.shape[1]))
    values = hand_ranking.strength(np.concatenate([holes, board], axis=2))
    strengths = np.array([np.unique(own, return_inverse=True)[1] for own in values])

    card_classes, kinds = _card_classes(boards, rows)
    cards = card_classes[each, holes]
    cells = cards * shape.kinds + kinds[each, holes[..., ::-1]]
    # Each class of cards is its first card. It is joined by each free card, which a suit and a
    # kind name.
    members = np.full((len(rows), NUM_SUITS, shape.cards, shape.kinds), padding)
    counts, own = _tallies(card_classes, shape.cards)
    b, c, other = np.nonzero(
        (counts > 0)[..., None] & (kinds >= 0)[:, None] & (own[..., None] != _DECK)
    )
    joined = starting_hands.hand_numbers(np.stack([own[b, c], other], axis=1))
    members[b, other % NUM_SUITS, c, kinds[b, other]] = classes[b, joined]
    cell_strengths = np.where(members == padding, 0, strengths[each[..., None], members]).max(
        axis=1
    )
    arrays = (
        sizes,
        holes,
        boards.parent_classes[first],
        cards.swapaxes(1, 2),
        cells.swapaxes(1, 2),
        members.reshape(len(rows), NUM_SUITS, -1),
        strengths,
        counts,
    )
    signs = np.sign(cell_strengths[..., None] - cell_strengths[..., None, :]).astype(np.int8)
    return BoardArrays._make([*(np.ascontiguousarray(own, np.int32) for own in arrays), signs])


def _tallies(classes: Ints, width: int) -> tuple[Ints, Ints]:
    """[B, width] each class's size and first member, given [B, n] classes or -1.

    An empty class has the member of the first.
    """
    sizes, first = np.zeros((2, len(classes), width), int)
    for row, own in enumerate(classes):
        present = np.flatnonzero(own >= 0)
        _, index, counts = np.unique(own[present], return_index=True, return_counts=True)
        first[row] = present[0]
        sizes[row, : len(index)], first[row, : len(index)] = counts, present[index]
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
