"""Reads a range of hands from text, in the layouts that players and their programs write.

A range is one of three things:

- a list of hands, each with an optional weight: `AA,KK:0.5,[25.0]JJ,AQs[/25.0]`;
- a table with a hand and a weight on each line, as a spreadsheet saves it;
- a bare weight for each of the 1,326 hands, in an order that the user must name.

Numbers such as 75 and 33 are also hands, and a comma is also a decimal mark. Text that could be
read in two ways is refused. Every step takes time in proportion to the length of the text.
"""

import csv
import os
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from ospiel_ext import errors
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.holdem import RANKS, SUITS
from ospiel_ext.poker.games.poker import card_names
from ospiel_ext.poker.games.subgame.notation import NUM_HANDS, hands_of
from ospiel_ext.text import decoded

MAX_BYTES = 2**20  # of a file
ORDERS = ("openspiel", "pio")  # of bare weights

_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?%?", re.IGNORECASE | re.ASCII)
_TOKEN = re.compile(r"\[[^\[\]\s]*+\]|[^\s,;|\[]++|\[")
_ROW = re.compile(r"([^\s,;|:]++)[\s,;|]++([^\s,;|]++(?:,\d++%?)?)[\s,;|]*+")
_HAND_TITLE = re.compile(r"\W*+(hand|combo|card|range|holding)s?(?![a-z])", re.IGNORECASE)
_WEIGHT_TITLE = re.compile(r"\W*+(weight|freq|prob|percent)", re.IGNORECASE)
_MOST_HEADING_LINES = 5  # above a table's column titles
_COMMA_IN_WEIGHT = re.compile(r":(\d++),(\d++)(%?)(?![\w+:.-])")
_SYMBOLS = str.maketrans("♣♦♥♠\u2010\u2013\u2014\u2212", "cdhs----", "\"'\ufeff\u200b\x1a")
_MOST_NUMERIC_HANDS = 338  # No list of hands has more tokens that look like numbers.
_HELP = (
    "Write hands such as AA, AKs, AKo, AsAh, TT+, ATs+, QQ-88 or A9s-A6s, each with any weight, as "
    "in AA:0.5 or AA:50%; or name a file."
)


class Weighted(NamedTuple):
    """Some hands and their weight, both as they were written."""

    hands: str
    weight: str | None = None  # None stands for 1.


class Range(NamedTuple):
    """The weights that a range's text describes, and that text in plain form."""

    weights: np.ndarray  # [1326], in the order of `starting_hands.hands()`
    text: str  # the same range, in a form that survives a game's string


class _Refusal(Exception):
    """A fault in a range's text.

    The message completes a sentence that begins with the range's name.
    """


def read_range(text: str, name: str, player: int = 0, order: str | None = None) -> Range:
    """Returns the range that a text describes. A later mention of a hand overrides an earlier one.

    Args:
        text: the range, in any of the three layouts.
        name: what an error calls the range.
        player: whose bare weights to take, if the text has both players'.
        order: one of `ORDERS`, which bare weights need.
    """
    try:
        lines = _clean_lines(_titled_columns(text))
        if (numbers := _bare_weights(lines)) is not None:
            return Range(_in_our_order(numbers, player, order), ";".join(numbers))
        entries = _table(lines) or _listed_hands(lines)
        return Range(_weights_of(entries), written(entries))
    except _Refusal as refusal:
        raise errors.InvalidArgumentError(f"{name} {refusal}") from None


def written(entries: list[Weighted]) -> str:
    """Returns a list of hands as unambiguous text, which is also safe inside a game's string."""
    tokens = []
    for hands, weight in entries:
        for part in [f"{hands}s", f"{hands}o"] if _is_numeric_class(hands) else [hands]:
            tokens.append(part if weight is None else f"{part}:{weight}")
    text = ";".join(tokens)
    return f"{text};" if re.fullmatch(r"[-+.\d]+", text) else text  # Or it would be a number.


def as_hands(weights: np.ndarray) -> str:
    """Returns [1326] weights as a list of single hands, with the largest weight as 1."""
    names = card_names(RANKS, SUITS)
    shares = weights / (weights.max() or 1)
    return written(
        [
            Weighted(names[high] + names[low], None if share == 1 else repr(share))
            for (low, high), share in zip(starting_hands.hands(), shares.tolist(), strict=True)
            if share
        ]
    )


def is_path(text: str) -> bool:
    """Returns whether a range parameter is the path of a file.

    Text that reads as hands is never a path.
    """
    tokens = _TOKEN.findall(" ".join(_clean_lines(text)))
    if all(token[0] == "[" or hands_of(token.partition(":")[0]) is not None for token in tokens):
        return False
    has_folder_or_suffix = re.search(r"(?<!\[)[/\\]|\.[a-z]++$", text)
    return os.path.exists(os.path.expanduser(text)) or bool(has_folder_or_suffix)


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
    except (OSError, UnicodeError) as error:
        cause = str(error)
    raise errors.FileError(f"Cannot read the range {path!r}: {cause}. Check the path.")


def _clean_lines(text: str) -> list[str]:
    """Returns the lines that have content, without comments, quotes or spaces within a token."""
    lines = []
    for line in unicodedata.normalize("NFKC", text).translate(_SYMBOLS).splitlines():
        line = " ".join(line.partition("#")[0].split())
        line = re.sub(r" ?: ?", ":", line).replace(" %", "%")
        line = re.sub(r"(?<=\w) ?- (?=\w)", "-", line)
        if line := line.strip(" ,;|"):
            lines.append(line)
    return lines


def _titled_columns(text: str) -> str:
    """Returns a table's columns of hands and of weights, by their titles; any other text whole."""
    lines = text.splitlines()
    for start, line in enumerate(lines[: _MOST_HEADING_LINES + 1]):
        content = line.partition("#")[0]
        if (columns := _two_columns(content, lines[start + 1 :])) is not None:
            return "\n".join(["hand;weight", *columns])
        if any(hands_of(token.partition(":")[0]) is not None for token in _TOKEN.findall(content)):
            break  # The range has begun, so no titles follow.
    return text


def _two_columns(header: str, rows: list[str]) -> list[str] | None:
    """Returns each row's hands and weight; None if the header does not have those two titles."""
    delimiter = max("\t;|,", key=header.count)
    titles = _cells(header, delimiter)
    hands = [i for i, title in enumerate(titles) if _HAND_TITLE.match(title)]
    weights = [i for i, title in enumerate(titles) if _WEIGHT_TITLE.match(title)]
    if not (hands and weights):
        return None
    if (hands, weights, len(titles)) == ([0], [1], 2):
        # The rows are returned unchanged, since an unquoted decimal comma may have split a weight.
        return rows
    if len(weights) > 1:
        raise _Refusal(f"has several columns of weights, in {header!r}. Keep one of them.")
    kept = []
    for row in filter(_clean_lines, rows):
        cells = _cells(row, delimiter)
        if not max(hands[0], weights[0]) < len(cells) <= len(titles):
            raise _Refusal(f"has the row {row!r}, whose cells do not match the titles. Mend it.")
        kept.append(f"{cells[hands[0]]};{cells[weights[0]]}")
    return kept


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter))


def _number(text: str) -> float:
    """Returns the value of a weight, which may be a percentage; NaN if it is not a number."""
    if not _NUMBER.fullmatch(text):
        return np.nan
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def _is_numeric_class(token: str) -> bool:
    """Returns whether a token, such as 75, is both a number and hands that are not a pair."""
    return token.isdigit() and (hands := hands_of(token)) is not None and len(hands) > 6


def _bare_weights(lines: list[str]) -> list[str] | None:
    """Returns the numbers of a text that has only weights, and None for any other text."""
    text = " ".join(lines)
    numbers = re.findall(r"[^ ,;|]++", text)
    count = sum(bool(_NUMBER.fullmatch(token)) for token in numbers)
    if count <= max(_MOST_NUMERIC_HANDS, 0.9 * len(numbers)):
        return None
    decimals = [token.replace(",", ".") for token in re.findall(r"[^ ;|]++", text)]
    lengths = NUM_HANDS, 2 * NUM_HANDS
    if len(decimals) == len(numbers) or len(decimals) not in lengths:
        return numbers
    only_decimals_fit = max(map(_number, decimals)) <= 1 < max(map(_number, numbers))
    if len(numbers) in lengths and not only_decimals_fit:
        raise _Refusal(
            "can be read as two columns, or as one with decimal commas. Write one weight on each "
            "line, with a point for decimals."
        )
    return decimals


def _in_our_order(numbers: list[str], player: int, order: str | None) -> np.ndarray:
    values = np.array(list(map(_number, numbers)))
    for place in np.flatnonzero(~((values >= 0) & np.isfinite(values))):
        raise _Refusal(
            f"has the bad token {numbers[place]!r}, as weight {place + 1}. Write numbers of at "
            "least 0."
        )
    if len(values) not in (NUM_HANDS, 2 * NUM_HANDS):
        raise _Refusal(
            f"has {len(values):,} weights. Give one for each of the {NUM_HANDS:,} hands, with a "
            "point for decimals."
        )
    if order is None:
        raise _Refusal(
            f"has {len(values):,} bare weights, which do not say which hand each is for. Add "
            "range_order=pio for PioSOLVER's order (2d2c 2h2c 2h2d ...), or range_order=openspiel "
            "for that of handReaches (2s2h 2s2d 2s2c ...)."
        )
    # PioSOLVER pairs each card with all the cards before it. OpenSpiel pairs each with all the
    # cards after it, and has the suits in the reverse of our order.
    holes = np.transpose(np.tril_indices(52, -1)) if order == "pio" else starting_hands.hands() ^ 3
    rows = values.reshape(-1, NUM_HANDS)
    weights = np.empty(NUM_HANDS)
    weights[starting_hands.hand_numbers(holes)] = rows[player % len(rows)]
    return weights


def _table(lines: list[str]) -> list[Weighted] | None:
    """Returns the rows of a text that has hands and a number on each line; else None."""
    has_titles = bool(lines) and bool(_HAND_TITLE.match(lines[0]))
    rows = []
    for line in lines[has_titles:]:
        found = _ROW.fullmatch(line)
        weight = found[2].replace(",", ".") if found else ""
        if not found or hands_of(found[1]) is None or np.isnan(_number(weight)):
            if has_titles:
                raise _Refusal(f"has the row {line!r}. Write hands and then their weight in each.")
            return None
        if not has_titles and "," in found[2] and hands_of(found[2].partition(",")[0]) is not None:
            return None  # The line lists three hands, as in AA,99,88.
        rows.append(Weighted(found[1], weight))
    if not has_titles and all(hands_of(str(row.weight)) is not None for row in rows):
        if len(rows) <= 1:
            return None
        raise _Refusal(_hand_or_weight(rows[0].hands, str(rows[0].weight)))
    if not rows:
        raise _Refusal("has column titles and no rows. Add a hand and its weight on each line.")
    plain = [_number(weight) for _, weight in rows if weight and not weight.endswith("%")]
    if max(plain, default=0) <= 1:
        return rows
    if any(0 < value <= 1 for value in plain):
        raise _Refusal(
            "has weights both up to 1 and above it, so it is unclear whether they are percentages. "
            "Write each from 0 to 1, or with a % sign."
        )
    return [Weighted(hands, f"{str(weight).removesuffix('%')}%") for hands, weight in rows]


def _listed_hands(lines: list[str]) -> list[Weighted]:
    """Returns the entries of a list of hands, with the weights of any groups in brackets."""
    text = re.sub(r"(\[/?\d++),(\d++\])", r"\1.\2", "\n".join(lines))
    entries: list[Weighted] = []
    group = None  # the percentage of the open bracket
    for line in _with_decimal_points(text).split("\n"):
        tokens = _TOKEN.findall(line)
        _refuse_columns(tokens)
        can_take_weight = False
        for token in tokens:
            hands, has_weight, weight = token.partition(":")
            if token.startswith("["):
                group = _group_after(token, group)
            elif can_take_weight and _NUMBER.fullmatch(token) and not token.isdigit():
                entries[-1] = Weighted(entries[-1].hands, token)  # as in "AA 50%"
            elif group is None:
                entries.append(Weighted(hands, weight if has_weight else None))
            elif has_weight:
                raise _Refusal(f"gives {token!r} a second weight, inside [{group}]. Keep one.")
            else:
                entries.append(Weighted(hands, f"{group}%"))
            can_take_weight = token[0] != "[" and entries[-1].weight is None
    if group is not None:
        raise _Refusal(f"opens [{group}] and does not close it. End the group with [/{group}].")
    return entries


def _group_after(bracket: str, group: str | None) -> str | None:
    """Returns the percentage that is in force after a bracket such as [25.0] or [/25.0]."""
    inside = bracket[1:-1].removesuffix("%")
    if group is None and 0 <= _number(inside) <= 100:
        return inside
    if group is not None and inside.startswith("/") and _number(inside[1:]) == _number(group):
        return None
    raise _Refusal(
        f"has the bad token {bracket!r}. Write a group's percentage before and after it, as in "
        "[25]JJ,AQs[/25], and put no group inside another."
    )


def _with_decimal_points(text: str) -> str:
    """Replaces the decimal commas in weights. In AA:0,75 the 75 could also be the next hands."""
    candidates = [
        found
        for found in _COMMA_IN_WEIGHT.finditer(text)
        if found[3] or float(f"{found[1][:9]}.{found[2][:9]}") <= 1
    ]
    unclear = [found for found in candidates if not found[3] and hands_of(found[2]) is not None]
    decimals = {found.start() for found in candidates}
    if unclear and re.search(r":\d*+\.", text):  # Other weights have a decimal point.
        decimals -= {found.start() for found in unclear}
    elif unclear and len(unclear) == len(candidates):
        only_weights_have_commas = len(re.findall(r",(?![ \n])", text)) == len(candidates)
        if not (only_weights_have_commas and re.search(r"[ ;\n]", text)):
            whole, fraction = unclear[0].group(1, 2)
            raise _Refusal(
                f"has the weight {whole},{fraction}, which can be {whole}.{fraction}, or a weight "
                f"of {whole} and then the hands {fraction}. Write a decimal point, or separate the "
                "hands with semicolons."
            )
    return _COMMA_IN_WEIGHT.sub(
        lambda found: found[0].replace(",", ".") if found.start() in decimals else found[0], text
    )


def _refuse_columns(tokens: list[str]) -> None:
    """Refuses a line on which hands and numbers take turns, where a number is also hands."""
    hands = tokens[::2]
    numbers = tokens[1::2]
    if not all(map(_NUMBER.fullmatch, numbers)) or any(map(_is_numeric_class, hands)):
        return
    for before, number in zip(hands, numbers, strict=False):
        continues_a_run = len(before) == 2 and before[0] != before[1] == number[0]  # as in T9,98
        if _is_numeric_class(number) and ":" not in before and not continues_a_run:
            raise _Refusal(_hand_or_weight(before, number))


def _hand_or_weight(before: str, number: str) -> str:
    as_hands = f"{number}s,{number}o" if _is_numeric_class(number) else "all of them on one line"
    return (
        f"has {number} after {before}, which can be a weight or more hands. For a weight write "
        f"{before}:{number}%, and for hands write {as_hands}."
    )


def _weights_of(entries: list[Weighted]) -> np.ndarray:
    latest: dict[str, float] = {}  # in the order of each token's last mention
    for hands, weight in entries:
        value = 1.0 if weight is None else _number(weight)
        if hands_of(hands) is None or not 0 <= value <= 1:
            token = hands if weight is None else f"{hands}:{weight}"
            raise _Refusal(f"has the bad token {token!r}. {_HELP}")
        latest.pop(hands.lower(), None)
        latest[hands.lower()] = value
    weights = np.zeros(NUM_HANDS)
    for hands, value in latest.items():
        weights[hands_of(hands)] = value
    return weights
