"""Boards up to a renaming of suits, and the classes of hands on each.

A renaming that keeps the cards of every round maps a hand to one that plays the same. So one board
stands for all its renamings, and on it one hand for each class, with no loss. The 22,100 flops are
1,755 boards, with 1,286,792 classes in all.

Files depend on the order: boards by their set of cards as a binary number, and classes by their
first hand in `starting_hands.hands()`. Cards have their numbers in the full deck.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.hand_ranking import NUM_SUITS
from ospiel_ext.trees.tree import Ints, starts

_CARDS = np.arange(52)
# [24, 52] each card under each renaming of the suits. The first changes nothing.
RENAMINGS = (
    _CARDS // NUM_SUITS * NUM_SUITS
    + np.array(list(itertools.permutations(range(NUM_SUITS))))[:, _CARDS % NUM_SUITS]
)


class Boards:
    """The n distinct boards that one deal can lead to from an earlier board.

    Attributes:
        cards: [n, board cards] those of the earlier board, then the new ones.
        copies: [n] how many deals each stands for.
        symmetries: [n, 24] which renamings keep it.
        classes: [n, 1326] each hand's class on it; -1 where a card is on it, or not in the deck.
        num_classes: [n]
        parent_classes: [1326] each hand's class before the deal.
        least_width: a number of classes that all are padded to, so that they share programs.
        kept: what other modules derive from the boards, which lasts as long as they do.
    """

    cards: Ints
    symmetries: np.ndarray
    classes: Ints
    least_width: int

    def __init__(
        self,
        deck: Sequence[int],
        sizes: Sequence[int],
        earlier: "tuple[Boards, int] | None" = None,
    ) -> None:
        """Deals the first of `sizes`, which are the cards of this deal and of the later ones."""
        self.deck = deck
        self._sizes = sizes
        self.is_first = earlier is None
        self._children: dict[int, Boards] = {}
        self.kept: dict[object, Any] = {}
        self.least_width = earlier[0].least_width if earlier else 0
        if earlier is None:
            board = _CARDS[:0]
            kept = _masks(RENAMINGS[:, deck]) == _masks(np.array(deck))
            self.parent_classes = starting_hands.hand_classes(starting_hands.hands())
        else:
            board = earlier[0].cards[earlier[1]]
            kept = earlier[0].symmetries[earlier[1]]
            self.parent_classes = earlier[0].classes[earlier[1]]
        deals = np.array(list(itertools.combinations(np.setdiff1d(deck, board), sizes[0])))
        deals = deals[np.argsort(_masks(deals))]
        images = np.where(kept[:, None], _masks(RENAMINGS[:, deals]), np.iinfo(np.int64).max)
        self._deals = images[0]
        self._renaming = images.argmin(axis=0)
        least, self._board, self.copies = np.unique(
            images.min(axis=0), return_inverse=True, return_counts=True
        )
        chosen = self._deals.searchsorted(least)
        self.cards = np.hstack([np.tile(board, (len(chosen), 1)), deals[chosen]])
        self.symmetries = (images[:, chosen] == least).T
        free = _masks(np.array(deck)) - _masks(self.cards)
        self.classes = _classes(free, self.symmetries, self.parent_classes >= 0)
        self.num_classes = self.classes.max(axis=1).astype(int) + 1
        self._starts = starts(self.num_classes)
        self._first_class = 0

    def __len__(self) -> int:
        return len(self.cards)

    def child(self, board: int) -> "Boards":
        """Returns the boards that the next deal can lead to from one of these boards."""
        if board not in self._children:
            self._children[board] = Boards(self.deck, self._sizes[1:], (self, board))
        return self._children[board]

    def span(self, board: int) -> slice:
        """Returns where a board's classes lie among the classes of all the boards of its round."""
        start = self._first_class + self._starts[board]
        return slice(start, start + self.num_classes[board])

    def parents_of(self, boards: Ints, hands: Ints) -> Ints:
        """Returns the classes before the deal of [B, n] hands on [B] boards; -1 for none."""
        return self.parent_classes[hands]

    def parent_sizes(self) -> Ints:
        """Returns the number of hands in each class before the deal."""
        return np.bincount(self.parent_classes[self.parent_classes >= 0])

    def find(self, holes: Ints, board: Ints) -> Ints:
        """Returns the classes, numbered as in `span`, of [m, 2] hands on [m, cards] boards.

        The boards are without the earlier one's cards, and may go on into later deals.
        """
        deal = self._deals.searchsorted(_masks(board[:, : self._sizes[0]]))
        found = self._board[deal]
        renaming = self._renaming[deal][:, None]
        holes = RENAMINGS[renaming, holes]
        later = RENAMINGS[renaming, board[:, self._sizes[0] :]]
        if not later.shape[1]:
            hand_classes = self.classes[found, starting_hands.hand_numbers(holes)]
            return self._first_class + self._starts[found] + hand_classes
        classes = np.zeros(len(holes), int)
        for number in np.unique(found).tolist():
            same = found == number
            classes[same] = self.child(number).find(holes[same], later[same])
        return classes


class GivenBoard(Boards):
    """The single board on which a subgame starts. Each hand of the ranges is a class of its own."""

    def __init__(self, cards: Sequence[int], in_ranges: Any) -> None:
        self.deck = range(len(_CARDS))
        self._sizes = (0, *[1] * (5 - len(cards)))
        self.is_first = False
        self._children = {}
        self.kept = {}
        self.cards = np.array([cards])
        self.copies = np.ones(1, int)
        self.symmetries = np.arange(len(RENAMINGS))[None] == 0
        self.classes = np.where(in_ranges, np.cumsum(in_ranges) - 1, -1)[None]
        self.parent_classes = self.classes[0]
        self.num_classes = in_ranges.sum(keepdims=True)
        self.least_width = int(self.num_classes[0]) * (len(cards) == 3)


class JoinedBoards(Boards):
    """The boards that follow several earlier boards, joined so that one chunk can hold them all.

    The earlier boards' classes are numbered end to end, with `width` numbers for each board.
    """

    def __init__(self, parts: Sequence[Boards], width: int) -> None:
        self.deck = parts[0].deck
        self.least_width = parts[0].least_width
        self.is_first = False
        self.kept = {}
        self.cards = np.concatenate([part.cards for part in parts])
        self.copies = np.concatenate([part.copies for part in parts])
        self.symmetries = np.concatenate([part.symmetries for part in parts])
        self.classes = np.concatenate([part.classes for part in parts])
        self.num_classes = np.concatenate([part.num_classes for part in parts])
        self._starts = np.concatenate([part._first_class + part._starts for part in parts])
        self._first_class = 0
        self._origins = [(part, board) for part in parts for board in range(len(part))]
        self._part_of = np.arange(len(parts)).repeat(list(map(len, parts)))
        earlier = np.stack([part.parent_classes for part in parts]).astype(int)
        self._parents = np.where(earlier < 0, -1, earlier + width * np.arange(len(parts))[:, None])

    def child(self, board: int) -> Boards:
        part, number = self._origins[board]
        return part.child(number)

    def parents_of(self, boards: Ints, hands: Ints) -> Ints:
        return self._parents[self._part_of[boards, None], hands]

    def parent_sizes(self) -> Ints:
        return np.bincount(self._parents[self._parents >= 0])


def later_boards(first: Boards, num_deals: int) -> list[list[Boards]]:
    """Returns all the boards after each later deal, given the boards after the first deal."""
    rounds = [[first]]
    for _ in range(num_deals - 1):
        rounds.append(list(_children(rounds[-1])))
    return rounds


@functools.cache
def boards_by_round(deck: tuple[int, ...], sizes: tuple[int, ...]) -> list[list[Boards]]:
    """Returns all the boards after each of the deals, which are of these sizes."""
    return later_boards(Boards(deck, sizes), len(sizes))


def _children(parents: Sequence[Boards]) -> Iterator[Boards]:
    count = 0
    for parent in parents:
        for child in map(parent.child, range(len(parent))):
            child._first_class = count
            count = count + child.num_classes.sum()
            yield child


def _masks(cards: Ints) -> Ints:
    """The sets of [..., cards] as binary numbers."""
    return (np.int64(1) << cards).sum(axis=-1)


def _classes(free: Ints, symmetries: np.ndarray, in_play: np.ndarray) -> Ints:
    """[n, 1326] the hands' classes, given each board's set of free cards and its symmetries."""
    hands = starting_hands.hands()
    images = starting_hands.hand_numbers(RENAMINGS[:, hands])
    groups, group = np.unique(symmetries, axis=0, return_inverse=True)
    first = np.array([images[members].min(axis=0) for members in groups])[group.ravel()]
    possible = ((_masks(hands) & ~free[:, None]) == 0) & in_play
    numbers = np.cumsum(possible & (first == np.arange(len(hands))), axis=1, dtype=np.int16) - 1
    return np.where(possible, np.take_along_axis(numbers, first, axis=1), np.int16(-1))
