"""Cards and sets of hands as players write them, such as AsKd2c, TT+ and A9s-A6s."""

import functools
import itertools
import re

import numpy as np

from ospiel_ext import errors
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.hand_ranking import NUM_RANKS, NUM_SUITS
from ospiel_ext.poker.games.holdem import RANKS, SUITS

NUM_HANDS = 1326

_RANK = f"[{RANKS}]"
_SUIT = f"[{SUITS}]"
_LONGEST_TOKEN = len("10s10h-10s10h")

# Two ranks, the higher first, and their suits: "s", "o", "" for both, or two suits such as "sh".
_Holding = tuple[int, int, str]


def parse_cards(text: str) -> list[int]:
    """Returns the numbers of distinct cards that are written as in "As Kd 2c"."""
    names = re.findall(r"[^\s,;][^\s,;]?", text.replace("10", "T"))
    for name in names:
        if not re.fullmatch(_RANK + _SUIT, name, re.IGNORECASE | re.ASCII):
            raise errors.InvalidArgumentError(
                f"{name!r} in {text!r} is not a card. Write a rank and a suit, as in AsKd2c."
            )
    cards = [_card(RANKS.index(name[0].upper()), name[1].lower()) for name in names]
    if len(set(cards)) < len(cards):
        raise errors.InvalidArgumentError(f"{text!r} has a card twice. Give different cards.")
    return cards


def hands_of(token: str) -> np.ndarray | None:
    """Returns the numbers of the hands that a token names, or None if it is not notation."""
    return _hands_of(token.lower()) if len(token) <= _LONGEST_TOKEN else None


@functools.lru_cache(2**15)
def _hands_of(token: str) -> np.ndarray | None:
    if token in ("any", "random"):
        return np.arange(NUM_HANDS)
    token = re.sub("[akqjt]", lambda found: found[0].upper(), token.replace("10", "t"))
    first, dash, last = token.partition("-")
    start = _holding(first.removesuffix("+") if not dash else first)
    if start is None:
        return None
    high, low, suits = start
    if dash:
        ranks = _run(start, _holding(last))
    elif first.endswith("+") and high - low <= 1:  # Both cards of a pair or a connector climb.
        ranks = [(high + step, low + step) for step in range(NUM_RANKS - high)]
    elif first.endswith("+"):  # With a gap, the kicker climbs to just below the high card.
        ranks = [(high, kicker) for kicker in range(low, high)]
    else:
        ranks = [(high, low)]
    holes = [hole for both in ranks for hole in _holes(*both, suits)]
    return np.unique(starting_hands.hand_numbers(np.array(holes))) if holes else None


def _holding(text: str) -> _Holding | None:
    """Reads one class or one hand, such as AK, AKs or AsKd."""
    if found := re.fullmatch(f"({_RANK})({_RANK})([so]?)", text):
        low, high = sorted(map(RANKS.index, found.group(1, 2)))
        return None if low == high and found[3] else (high, low, found[3])
    if found := re.fullmatch(2 * f"({_RANK})({_SUIT})", text):
        cards = [(RANKS.index(found[1]), found[2]), (RANKS.index(found[3]), found[4])]
        (low, low_suit), (high, high_suit) = sorted(cards)
        return None if cards[0] == cards[1] else (high, low, high_suit + low_suit)
    return None


def _run(start: _Holding, end: _Holding | None) -> list[tuple[int, int]]:
    """Returns the ranks from one holding to another with the same gap, or the same high card."""
    if end is None or end[2] != start[2]:
        return []
    high, low, _ = start
    end_high, end_low, _ = end
    kickers = range(min(low, end_low), max(low, end_low) + 1)
    if high - low == end_high - end_low:
        return [(kicker + high - low, kicker) for kicker in kickers]
    if high == end_high and high not in kickers:
        return [(high, kicker) for kicker in kickers]
    return []


def _holes(high: int, low: int, suits: str) -> list[tuple[int, int]]:
    """Returns the two cards of each hand with these ranks and suits."""
    if len(suits) == 2:
        return [(_card(high, suits[0]), _card(low, suits[1]))]
    return [
        (_card(high, first), _card(low, second))
        for first, second in itertools.product(SUITS, repeat=2)
        if (high, first) != (low, second) and suits != ("o" if first == second else "s")
    ]


def _card(rank: int, suit: str) -> int:
    return NUM_SUITS * rank + SUITS.index(suit)
