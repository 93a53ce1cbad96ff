"""A spot's turn and river cards, merged where they differ only by suits that play the same.

Two suits play the same if swapping them leaves the board and both ranges as they are.
"""

import functools
from typing import NamedTuple

import numpy as np

from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.subgame.game import HoldemSubgame
from ospiel_ext.poker.ranges.boards import RENAMINGS
from ospiel_ext.trees.tree import Ints

_DECK = np.arange(52)


class Street(NamedTuple):
    """The B distinct boards of one street, and the D deals that they stand for.

    A deal is a card after one of the distinct boards of the street before. The deals are ordered by
    the board that stands for them, and the first deal of each board is that board itself.
    """

    cards: Ints  # [B, cards] each board
    symmetries: np.ndarray  # [B, 24] which renamings keep the board and the ranges
    parent: Ints  # [D] the board that the card is dealt after
    card: Ints  # [D]
    board: Ints  # [D] the board that stands for the deal
    renaming: Ints  # [D] the renaming that turns the deal into that board


@functools.cache
def hand_images() -> Ints:
    """Returns [24, 1326] each hand's number under each renaming of the suits."""
    return starting_hands.hand_numbers(RENAMINGS[:, starting_hands.hands()])


def streets_of(game: HoldemSubgame, merges: bool) -> list[Street]:
    """Returns the spot's streets. Without `merges`, each deal is a board of its own."""
    given = np.array(game.given_board)
    keeps = np.arange(len(RENAMINGS)) == 0
    if merges and len(given) < 5:
        keeps_ranges = (game.ranges[:, hand_images()] == game.ranges[:, None]).all(axis=(0, 2))
        keeps = keeps_ranges & np.isin(RENAMINGS[:, given], given).all(axis=1)
    zero = np.zeros(1, int)
    streets = [Street(given[None], keeps[None], zero, zero, zero, zero)]
    for _ in range(5 - len(given)):
        streets.append(_after(streets[-1]))
    return streets


def _after(earlier: Street) -> Street:
    parent, card = np.nonzero((earlier.cards[..., None] != _DECK).all(axis=1))
    images = np.where(earlier.symmetries[parent], RENAMINGS.T[card], len(_DECK))
    least = images.min(axis=1)
    order = np.lexsort((card, least, parent))
    is_board = (card == least)[order]
    chosen = order[is_board]
    cards = np.column_stack([earlier.cards[parent[chosen]], card[chosen]])
    symmetries = images[chosen] == card[chosen, None]
    renaming = images.argmin(axis=1)[order]
    return Street(cards, symmetries, parent[order], card[order], is_board.cumsum() - 1, renaming)
