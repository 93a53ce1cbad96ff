"""The strength of the best five-card poker hand among up to nine cards.

A card is rank * 4 + suit. A set of ranks is a 13-bit mask, so that comparing two masks as numbers
compares their cards from the highest down. The code has no branches, and runs on NumPy or in `jit`.
"""

import functools

import numpy as np

from ospiel_ext.aliases import Namespace, Numeric

NUM_RANKS = 13
NUM_SUITS = 4


@functools.cache
def _tables() -> tuple[np.ndarray, np.ndarray]:
    """Returns two tables by 13-bit mask of ranks.

    The first, [6, 8192], has the mask's n highest ranks. The second, [8192], has the top of its
    best straight, or 0.
    """
    masks = np.arange(1 << NUM_RANKS, dtype=np.int32)
    highest = np.zeros((6, len(masks)), np.int32)
    for n in range(1, 6):
        rest = masks ^ highest[n - 1]
        highest[n] = highest[n - 1] | (1 << np.frexp(rest)[1]) >> 1
    ace_low = (masks << 1) | (masks >> (NUM_RANKS - 1))
    straights = np.zeros_like(masks)
    for low in range(NUM_RANKS - 3):
        straights[(ace_low >> low) & 0b11111 == 0b11111] = low + 1
    return highest, straights


def strength(cards: Numeric, xp: Namespace = np) -> Numeric:
    """Returns [...] int32 values, greater for better hands, of [..., up to 9] distinct cards.

    The category, from 0 for a high card to 8 for a straight flush, is the value >> 26.
    """
    return _strength_of_suits(_suits(cards, xp), xp)


def strength_on_boards(holes: np.ndarray, boards: np.ndarray) -> np.ndarray:
    """Returns [B, K] the `strength` of [K, 2] hands on [B, cards] boards.

    The value has no meaning where a hand shares a card with the board.
    """
    by_suit = zip(_suits(holes, np), _suits(boards, np), strict=True)
    return _strength_of_suits([hand | board[:, None] for hand, board in by_suit], np)


def _suits(cards: Numeric, xp: Namespace) -> list[Numeric]:
    """Returns for each suit the [...] sets of ranks that [..., cards] have in it."""
    cards = xp.asarray(cards).astype(xp.int32)
    columns = [cards[..., i] for i in range(cards.shape[-1])]
    return [
        sum(xp.where(card & 3 == suit, 1 << (card >> 2), 0) for card in columns)
        for suit in range(NUM_SUITS)
    ]


def _strength_of_suits(suits: list[Numeric], xp: Namespace) -> Numeric:
    highest, straights = map(xp.asarray, _tables())
    c, d, h, s = suits
    # The ranks held at least once, twice, three times and four times.
    once = c | d | h | s
    twice = (c & d) | (h & s) | ((c | d) & (h | s))
    thrice = (c & d & (h | s)) | (h & s & (c | d))
    quads = c & d & h & s
    flush = sum(xp.where(xp.bitwise_count(suit) >= 5, suit, 0) for suit in suits)
    trips = highest[1][thrice]
    pairs = highest[2][twice]

    value = highest[5][once]
    categories = [  # In ascending order: whether it is held, what makes it, and the kickers.
        (twice > 0, twice, highest[3][once ^ twice]),
        (xp.bitwise_count(twice) >= 2, pairs, highest[1][once ^ pairs]),
        (trips > 0, trips, highest[2][once ^ trips]),
        (straights[once] > 0, straights[once], 0),
        (flush > 0, highest[5][flush], 0),
        ((trips > 0) & (twice != trips), trips, highest[1][twice ^ trips]),
        (quads > 0, quads, highest[1][once ^ quads]),
        (straights[flush] > 0, straights[flush], 0),
    ]
    for category, (held, ranks, kickers) in enumerate(categories, start=1):
        value = xp.where(held, (category << 2 * NUM_RANKS) | (ranks << NUM_RANKS) | kickers, value)
    return value


def showdown(cards: Numeric, xp: Namespace = np, num_hole: int = 2) -> Numeric:
    """Returns [B] 1 where player 0's hand is the better, -1 where the worse, else 0.

    `cards` is [B, C]: player 0's `num_hole`, player 1's, and the board.
    """
    first, second = (
        strength(xp.concatenate([hole, cards[:, 2 * num_hole :]], axis=1), xp)
        for hole in (cards[:, :num_hole], cards[:, num_hole : 2 * num_hole])
    )
    return xp.sign(first - second)
