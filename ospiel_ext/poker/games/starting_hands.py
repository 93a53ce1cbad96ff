"""The 1,326 hold'em starting hands, their 169 classes, and exact all-in results between classes.

`python -m ospiel_ext.poker.games.starting_hands FILE` computes the shipped tables again.
"""

import functools
import importlib.resources
import itertools
import math
import sys
from collections.abc import Sequence

import numpy as np

from ospiel_ext.aliases import Namespace, Numeric
from ospiel_ext.poker.games import hand_ranking
from ospiel_ext.poker.games.hand_ranking import NUM_RANKS, NUM_SUITS
from ospiel_ext.poker.games.holdem import FULL_DECK, RANKS

NUM_CLASSES = NUM_RANKS**2
NUM_BOARDS = math.comb(48, 5)  # for two given hands

_TABLE = "all_in_margins.npz"
_NAMES = {5: "margins", 3: "flop_margins"}  # by the number of board cards


def hand_class(hole: Sequence[int]) -> int:
    """Returns a place in the 13 x 13 grid: (high, low) rank if suited, else (low, high)."""
    (low, suit), (high, other_suit) = sorted(divmod(card, NUM_SUITS) for card in hole)
    return high * NUM_RANKS + low if suit == other_suit else low * NUM_RANKS + high


def hand_classes(holes: Numeric, xp: Namespace = np) -> Numeric:
    """As `hand_class`, for [..., 2] cards."""
    first = holes[..., 0].astype(xp.int32)
    second = holes[..., 1].astype(xp.int32)
    low = xp.minimum(first, second) // NUM_SUITS
    high = xp.maximum(first, second) // NUM_SUITS
    suited = first % NUM_SUITS == second % NUM_SUITS
    return xp.where(suited, high * NUM_RANKS + low, low * NUM_RANKS + high)


def class_name(number: int) -> str:
    """Returns the usual name of a class: AA, AKs or AKo."""
    row, column = divmod(number, NUM_RANKS)
    suffix = "" if row == column else "s" if row > column else "o"
    return RANKS[max(row, column)] + RANKS[min(row, column)] + suffix


@functools.cache
def hands() -> np.ndarray:
    """Returns [1326, 2] every pair of cards."""
    return np.array(list(itertools.combinations(range(52), 2)))


def hand_numbers(holes: np.ndarray) -> np.ndarray:
    """Returns the index in `hands` of [..., 2] cards."""
    low = holes.min(axis=-1)
    high = holes.max(axis=-1)
    return low * (101 - low) // 2 + high - 1


def examples() -> np.ndarray:
    """Returns [169, 2] one hand of each class."""
    return hands()[np.unique(hand_classes(hands()), return_index=True)[1]]


@functools.cache
def disjoint() -> np.ndarray:
    """Returns [1326, 1326] whether two hands share no card."""
    return (hands()[:, None, :, None] != hands()[None, :, None, :]).all(axis=(2, 3))


@functools.cache
def matchups(deck: tuple[int, ...] = FULL_DECK) -> np.ndarray:
    """Returns [169, 169] the number of ways to deal one class against another."""
    return _by_class(np.ones((len(hands()),) * 2), deck)


def margins(board_size: int = 5, deck: tuple[int, ...] = FULL_DECK) -> np.ndarray:
    """Returns [169, 169] boards won less boards lost by the row, summed over `matchups`."""
    if deck != FULL_DECK or board_size not in _NAMES:
        return compute_margins(board_size, deck)
    table = importlib.resources.files("ospiel_ext.poker.games") / _TABLE
    with table.open("rb") as file, np.load(file) as arrays:
        return arrays[_NAMES[board_size]]


def all_in_shares(board_size: int) -> np.ndarray:
    """Returns [169, 169] the row's chance of winning a showdown, less its chance of losing."""
    return margins(board_size) / (matchups() * math.comb(48, board_size))


@functools.cache
def compute_margins(board_size: int = 5, deck: tuple[int, ...] = FULL_DECK) -> np.ndarray:
    """Computes `margins` over every board; for the full deck, in a few minutes."""
    boards, counts = _distinct_boards(board_size, deck)
    wins = np.zeros((len(hands()),) * 2)
    for count in np.unique(counts):
        same = boards[counts == count]
        for start in range(0, len(same), 255):
            wins += float(count) * count_wins(same[start : start + 255])
    # Relabelling suits keeps every class, so one board of each kind stands for them all.
    return _by_class(wins - wins.T, deck)


def count_wins(boards: np.ndarray) -> np.ndarray:
    """Returns [1326, 1326] on how many of up to 255 boards the row's hand beats the column's."""
    holes = hands()[None].repeat(len(boards), 0)
    shared = boards[:, None].repeat(len(hands()), 1)
    blocked = (holes[..., None] == shared[..., None, :]).any(axis=(2, 3))
    values = np.zeros(blocked.shape, np.int16)
    possible = np.concatenate([holes, shared], axis=2)[~blocked]
    values[~blocked] = np.unique(hand_ranking.strength(possible), return_inverse=True)[1]
    wins = np.zeros((len(hands()),) * 2, np.uint8)
    for row, column in zip(values, np.where(blocked, np.int16(2**15 - 1), values), strict=True):
        wins += (row[:, None] > column).view(np.uint8)
    return wins


def _distinct_boards(size: int, deck: tuple[int, ...] = FULL_DECK) -> tuple[np.ndarray, np.ndarray]:
    """Returns one board from each set of boards that differ only by suits, and each set's size."""
    cards = itertools.chain.from_iterable(itertools.combinations(deck, size))
    boards = np.fromiter(cards, np.int64).reshape(-1, size)
    masks = [((boards % NUM_SUITS == s) << (boards // NUM_SUITS)).sum(1) for s in range(NUM_SUITS)]
    weights = 1 << NUM_RANKS * np.arange(NUM_SUITS)
    _, first, counts = np.unique(weights @ np.sort(masks, 0), return_index=True, return_counts=True)
    return boards[first], counts


def _by_class(values: np.ndarray, deck: tuple[int, ...]) -> np.ndarray:
    """Sums [1326, 1326] whole numbers over the deck's pairs of hands that share no card."""
    members = np.eye(NUM_CLASSES)[hand_classes(hands())] * np.isin(hands(), deck).prod(
        1, keepdims=True
    )
    return (members.T @ (values * disjoint()) @ members).astype(np.int64)


if __name__ == "__main__":
    tables: dict[str, Numeric] = {name: compute_margins(size) for size, name in _NAMES.items()}
    np.savez_compressed(sys.argv[1], **tables, format_version=1)
