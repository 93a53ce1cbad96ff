"""Renamings of the four suits, which turn cards and hands into ones that play the same."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.hand_ranking import NUM_SUITS
from ospiel_ext.trees.tree import Ints

_CARDS = np.arange(52)
# [24, 52] each card under each renaming. In this dictionary order, the first is the identity.
RENAMINGS = (
    _CARDS // NUM_SUITS * NUM_SUITS
    + np.array(list(itertools.permutations(range(NUM_SUITS))))[:, _CARDS % NUM_SUITS]
)

Symmetries = tuple[int, ...]  # the numbers of the renamings that change nothing of importance
NO_SYMMETRY: Symmetries = (0,)


@functools.cache
def hand_images() -> Ints:
    """Returns [24, 1326] each hand's number under each renaming."""
    return starting_hands.hand_numbers(RENAMINGS[:, starting_hands.hands()]).astype(np.int16)


def symmetries_of(deck: Sequence[int], board: Sequence[int], ranges: np.ndarray) -> Symmetries:
    """Returns the renamings that leave a deck, a board and [P, 1326] ranges as they are."""
    keeps = (ranges[:, hand_images()] == ranges[:, None]).all(axis=(0, 2))
    for cards in map(list, (deck, board)):
        keeps &= masks(RENAMINGS[:, cards]) == masks(_CARDS[cards])
    return tuple(np.flatnonzero(keeps).tolist())


def is_group(symmetries: Symmetries) -> bool:
    """Returns whether any two of the renamings, one after the other, are also one of them."""
    rows = RENAMINGS[list(symmetries), :NUM_SUITS]
    return len(rows) > 0 and set(map(tuple, rows[:, rows].reshape(-1, NUM_SUITS))) == set(
        map(tuple, rows)
    )


def masks(cards: Ints) -> Ints:
    """Returns sets of [..., cards] as binary numbers."""
    return (np.int64(1) << cards).sum(axis=-1)
