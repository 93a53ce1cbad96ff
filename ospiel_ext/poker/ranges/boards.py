"""Boards up to a renaming of suits, and the classes of hands on each.

A renaming that keeps the cards of every round, and both ranges, maps a hand to one that plays the
same. So one board stands for all its renamings, and on it one hand for each class, with no loss.
The 22,100 flops are 1,755 boards, with 1,286,792 classes in all.

A table for a round has a *column* for each class on each board. Files depend on their order: boards
by their earlier board and then by their new cards as a binary number, and classes by their first
hand in `starting_hands.hands()`. Cards have their numbers in the full deck.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.ranges.suits import RENAMINGS, Symmetries, hand_images, masks
from ospiel_ext.trees.tree import Ints

NUM_HANDS = 1326


class Deals(NamedTuple):
    """The C sets of cards that can be dealt after each of the P boards of the round before."""

    size: int  # the cards in a set
    masks: Ints  # [C] the sets as binary numbers, in ascending order
    boards: Ints  # [P, C] the board that stands for each deal
    renamings: Ints  # [P, C] the renaming that turns the deal into that board


class Street:
    """The B distinct boards of one round.

    Attributes:
        cards: [B, board cards] those of the earlier board, and then the new ones.
        parents: [B] each one's board in the round before.
        copies: [B] how many deals after that board it stands for.
        groups: [G, 24] the distinct sets of renamings that keep some board.
        group: [B] which of those sets keeps each board.
        deals: how any deal leads to one of the boards.
        classes: for each player, [B, 1326] each hand's class; -1 if the player cannot hold it.
        first_columns: for each player, [B + 1] where each board's classes begin in a table.
    """

    def __init__(
        self,
        cards: Ints,
        parents: Ints,
        copies: Ints,
        symmetries: np.ndarray,
        deals: Deals | None,
        held: np.ndarray,
    ) -> None:
        """`symmetries` is [B, 24], and `held` is [P, 1326] the hands of each player's range."""
        self.cards = cards
        self.parents = parents
        self.copies = copies
        self.deals = deals
        codes = symmetries @ (1 << np.arange(len(RENAMINGS)))
        _, examples, self.group = np.unique(codes, return_index=True, return_inverse=True)
        self.groups = symmetries[examples]
        first = self._classes_of(held[0])
        self.classes = [first, first if (held[0] == held[1]).all() else self._classes_of(held[1])]
        self.first_columns = [np.append(0, (x.max(axis=1) + 1).cumsum()) for x in self.classes]

    def __len__(self) -> int:
        return len(self.cards)

    @functools.cached_property
    def least_hands(self) -> Ints:
        """[G, 1326] the first hand of each hand's class, for each set of renamings."""
        return np.array([hand_images()[members].min(axis=0) for members in self.groups])

    def num_columns(self, player: int) -> int:
        """Returns the number of a player's classes on all the boards."""
        return int(self.first_columns[player][-1])

    def is_first_of_class(self, player: int) -> np.ndarray:
        """Returns [B, 1326] whether a hand stands for one of the player's classes."""
        return (self.least_hands == np.arange(NUM_HANDS))[self.group] & (self.classes[player] >= 0)

    def _classes_of(self, held: np.ndarray) -> Ints:
        classes = np.empty((len(self), NUM_HANDS), np.int16)
        for number, least in enumerate(self.least_hands):
            (boards,) = np.nonzero(self.group == number)
            is_free = masks(self.cards[boards])[:, None] & _hand_masks() == 0
            is_possible = is_free & held
            is_first = is_possible & (least == np.arange(NUM_HANDS))
            numbers = is_first.cumsum(axis=1, dtype=np.int16).take(least, axis=1)
            classes[boards] = numbers * is_possible - np.int16(1)
        return classes


class Boards:
    """The boards of every round of a game.

    Attributes:
        streets: one for each round. The first has only the board that the game starts with.
        symmetries: the renamings by which boards and hands are merged.
    """

    def __init__(
        self,
        deck: Sequence[int],
        given: Sequence[int],
        deal_sizes: Sequence[int],
        held: np.ndarray,
        symmetries: Symmetries,
    ) -> None:
        """`held` is [P, 1326] whether each hand is in a player's range."""
        self.symmetries = symmetries
        kept = np.isin(np.arange(len(RENAMINGS)), symmetries)[None]
        one = np.ones(1, int)
        self.streets = [Street(np.array([given], int), 0 * one, one, kept, None, held)]
        unseen = sorted(set(deck) - set(given))
        for size in deal_sizes:
            self.streets.append(_after(self.streets[-1], unseen, size, held))

    def find(self, holes: Ints, dealt: Ints) -> tuple[int, Ints, Ints]:
        """Renames [n, K, 2] hands on n boards to hands on the boards that stand for those.

        Args:
            holes: the hands.
            dealt: [n, cards] what has been dealt to each board since the game began.

        Returns:
            The round, [n] the boards, and [n, K] the hands' numbers on them.
        """
        boards = np.zeros(len(holes), int)
        hands = starting_hands.hand_numbers(holes)
        depth = 0
        while dealt.shape[1]:
            depth += 1
            deals = self.streets[depth].deals
            assert deals is not None
            deal = deals.masks.searchsorted(masks(dealt[:, : deals.size]))
            renamings = deals.renamings[boards, deal][:, None]
            boards = deals.boards[boards, deal]
            hands = hand_images()[renamings, hands]
            dealt = RENAMINGS[renamings, dealt[:, deals.size :]]
        return depth, boards, hands

    def columns(self, player: int, holes: Ints, dealt: Ints) -> Ints:
        """Returns [n, K] the columns of hands, given as to `find`; -1 for one that is not held."""
        depth, boards, hands = self.find(holes, dealt)
        street = self.streets[depth]
        classes = street.classes[player][boards[:, None], hands]
        return np.where(classes < 0, -1, street.first_columns[player][boards, None] + classes)


@functools.lru_cache(6)
def shared_boards(
    deck: tuple[int, ...],
    given: tuple[int, ...],
    deal_sizes: tuple[int, ...],
    held: bytes,
    symmetries: Symmetries,
) -> Boards:
    """Returns `Boards`, which games that differ only in their betting share."""
    return Boards(deck, given, deal_sizes, np.frombuffer(held, bool).reshape(2, -1), symmetries)


def _after(earlier: Street, unseen: Sequence[int], size: int, held: np.ndarray) -> Street:
    """Returns the boards that a deal of `size` cards leads to."""
    sets = np.array(list(itertools.combinations(unseen, size)))
    sets = sets[masks(sets).argsort()]
    set_masks = masks(sets)
    images = set_masks.searchsorted(masks(RENAMINGS[:, sets]))  # [24, C]
    # A renaming of suits counts only if it leaves the earlier board unchanged.
    allowed = np.where(earlier.groups[..., None], images, len(sets))
    least = allowed.min(axis=1)[earlier.group]
    is_free = masks(earlier.cards)[:, None] & set_masks == 0
    is_board = is_free & (least == np.arange(len(sets)))
    numbers = is_board.cumsum().reshape(is_board.shape) - 1
    boards = np.take_along_axis(numbers, least, axis=1)
    deals = Deals(size, set_masks, boards, allowed.argmin(axis=1)[earlier.group])
    parents, chosen = np.nonzero(is_board)
    cards = np.hstack([earlier.cards[parents], sets[chosen]])
    symmetries = allowed[earlier.group[parents], :, chosen] == chosen[:, None]
    return Street(cards, parents, np.bincount(boards[is_free]), symmetries, deals, held)


@functools.cache
def _hand_masks() -> Ints:
    return masks(starting_hands.hands())
