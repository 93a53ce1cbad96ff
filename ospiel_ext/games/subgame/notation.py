"""Cards and ranges of hands as players write them."""

import itertools
import math
import os
import re

import numpy as np

from ospiel_ext import errors
from ospiel_ext.games import starting_hands
from ospiel_ext.games.hand_ranking import NUM_RANKS, NUM_SUITS
from ospiel_ext.games.holdem import RANKS, SUITS
from ospiel_ext.text import decoded

NUM_HANDS = 1326
MAX_BYTES = 2**20  # of a file

_RANK, _SUIT = f"[{RANKS}]", f"[{SUITS}]"
_CLASS = rf"({_RANK})({_RANK})([so]?)"
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_HELP = (
    "Write hands such as AA, AKs, AKo, AsAh, TT+, ATs+, QQ-88 or A9s-A6s, each with any weight "
    "from 0 to 1, as in AA:0.5; or name a file."
)


def parse_cards(text: str) -> list[int]:
    """Returns the numbers of distinct cards that are written as in "As Kd 2c"."""
    names = re.findall(r"[^\s,;][^\s,;]?", text.replace("10", "T"))
    for name in names:
        if not re.fullmatch(_RANK + _SUIT, name, re.IGNORECASE):
            raise errors.InvalidArgumentError(
                f"{name!r} in {text!r} is not a card. Write a rank and a suit, as in AsKd2c."
            )
    cards = [NUM_SUITS * RANKS.index(r.upper()) + SUITS.index(s.lower()) for r, s in names]  # type: ignore[misc, has-type]
    if len(set(cards)) < len(cards):
        raise errors.InvalidArgumentError(f"{text!r} has a card twice. Give different cards.")
    return cards


def is_path(text: str) -> bool:
    """Returns whether a range's parameter names a file. What reads as hands is never one."""
    if all(_hands_of(token.partition(":")[0]) is not None for token in _tokens(text)):
        return False
    return os.path.exists(os.path.expanduser(text)) or bool(re.search(r"[/\\]|\.[a-z]+$", text))


def read_file(path: str) -> str:
    """Returns the text of a file with a range."""
    try:
        if not os.path.isfile(full := os.path.expanduser(path)):
            cause = "there is no such file"
        elif os.path.getsize(full) > MAX_BYTES:
            cause = f"it is larger than {MAX_BYTES >> 20} MiB"
        else:
            with open(full, "rb") as file:
                return decoded(file.read())
    except (OSError, UnicodeDecodeError) as error:
        cause = str(error)
    raise errors.FileError(f"Cannot read the range {path!r}: {cause}. Check the path.")


def portable(text: str) -> str:
    """Returns a range in a form that survives a game's string."""
    joined = ";".join(_tokens(text))
    return joined + ";" * bool(re.fullmatch(r"[-+.\d]+", joined))  # Or it would be a number.


def parse_range(text: str, name: str, player: int = 0) -> np.ndarray:
    """Returns [1326] weights, in the order of `starting_hands.hands()`.

    Args:
        text: hands in the usual notation, where a later one overrides an earlier; or a weight for
            every hand, as `universal_poker` orders them, for one player or for both.
        name: what an error calls the range.
        player: whose weights to take, if there are both players'.
    """
    tokens = _tokens(text)
    numbers = [token for token in tokens if re.fullmatch(_NUMBER, token, re.IGNORECASE)]
    if len(numbers) > 2 * NUM_RANKS**2:  # No list of hands has so many that look like numbers.
        return _listed(tokens, name, player)
    weights = np.zeros(NUM_HANDS)
    for token in tokens:
        hands, has_weight, weight = token.partition(":")
        found, value = _hands_of(hands), _weight(weight) if has_weight else 1.0
        if found is None or not 0 <= value <= 1:
            raise errors.InvalidArgumentError(f"{name} has the bad token {token!r}. {_HELP}")
        weights[found] = value
    return weights


def _tokens(text: str) -> list[str]:
    text = re.sub(r"(?<=[^\s,;])[ \t]*:[ \t]*", ":", re.sub(r"#.*", "", text))
    return re.findall(r"""[^\s,;"'\ufeff\x1a]+""", text)


def _weight(text: str) -> float:
    number = text.removesuffix("%")
    is_number = re.fullmatch(_NUMBER, number, re.IGNORECASE)
    return float(number) / (1 if number == text else 100) if is_number else math.nan


def _listed(tokens: list[str], name: str, player: int) -> np.ndarray:
    values = np.array(list(map(_weight, tokens)))
    for place in np.flatnonzero(~((values >= 0) & np.isfinite(values))):
        raise errors.InvalidArgumentError(
            f"{name} has the bad token {tokens[place]!r}, as weight {place + 1}. Write numbers of "
            "at least 0, with a point for decimals."
        )
    if len(values) not in (NUM_HANDS, 2 * NUM_HANDS):
        raise errors.InvalidArgumentError(
            f"{name} has {len(values):,} weights. Give one for each of the {NUM_HANDS:,} hands, "
            "with a point for decimals."
        )
    weights = np.empty(NUM_HANDS)
    # That order has the suits s, h, d, c, which is the reverse of ours.
    weights[starting_hands.hand_numbers(starting_hands.hands() ^ 3)] = values.reshape(
        -1, NUM_HANDS
    )[player % (len(values) // NUM_HANDS)]
    return weights


def _hands_of(token: str) -> np.ndarray | None:
    """The numbers of the hands that a token names; None if it is not notation."""
    token = re.sub("[akqjt]", lambda found: found[0].upper(), token.lower().replace("10", "T"))
    if token.lower() in ("any", "random"):
        return np.arange(NUM_HANDS)
    if re.fullmatch(2 * (_RANK + _SUIT), token):
        is_pair = token[:2] != token[2:]
        return starting_hands.hand_numbers(np.array([parse_cards(token)])) if is_pair else None
    if not (found := re.fullmatch(rf"{_CLASS}(?:(\+)|-{_CLASS})?", token)):
        return None
    (low, high), suited = sorted(map(RANKS.index, found.group(1, 2))), found[3]
    if low == high and suited:
        return None
    pairs = [(high, low)]
    if found[4]:  # Pairs rise to aces, and a kicker to just below its high card.
        pairs = [
            (r if low == high else high, r) for r in range(low, high if low < high else NUM_RANKS)
        ]
    elif found[5]:
        other_low, other_high = sorted(map(RANKS.index, found.group(5, 6)))
        kickers = range(min(low, other_low), max(low, other_low) + 1)
        if high - low == other_high - other_low:
            pairs = [(r + high - low, r) for r in kickers]
        else:
            pairs = [(high, r) for r in kickers] * (high == other_high and high not in kickers)
        if found[7] != suited or not pairs:
            return None
    kinds = itertools.product(pairs, {"s": [True], "o": [False], "": [True, False]}[suited])
    classes = [a * NUM_RANKS + b if is_suited else b * NUM_RANKS + a for (a, b), is_suited in kinds]
    return np.flatnonzero(np.isin(starting_hands.hand_classes(starting_hands.hands()), classes))
