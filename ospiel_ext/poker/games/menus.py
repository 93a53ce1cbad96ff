"""Menus of bet sizes as players write them, such as 33%;75%;allin."""

import decimal
import fractions
import re

from ospiel_ext import errors
from ospiel_ext.poker.games.betting import ALL_IN

Menu = tuple[fractions.Fraction, ...] | None  # ascending shares of the pot; None for every size

NAMED = {"large": "0.5;1;allin", "small": "1"}
# A bare number from this on is far more likely a percentage than so many pots.
LEAST_UNCLEAR_SHARE = 10

WORDS = {"allin": "allin", "a": "allin", "pot": "1"}
NUMBER = r"\d{1,30}(?:\.\d{0,30})?|\.\d{1,30}"


def read_menu(text: str, game: str) -> tuple[Menu, str]:
    """Returns the menu that a text describes, and the same as text for a game's string.

    Args:
        text: none, the name of a menu, or sizes. A size is a share of the pot, a percentage of it,
            or allin.
        game: what an error calls the game.
    """
    if (name := text.strip().removesuffix(";").lower()) == "none":
        return None, name
    sizes = [_plain_size(token, text, game) for token in tokens_of(NAMED.get(name, name), game)]
    if not sizes:
        raise _bad_size(text, game)
    shares = {
        ALL_IN if size == "allin" else fractions.Fraction(size.removesuffix("%")) / _unit(size)
        for size in sizes
    }
    return tuple(sorted(shares)), name if name in NAMED else ";".join(sizes)


def as_parameter(text: str) -> str:
    """Returns a menu's text in a form that a game's string does not turn into a number."""
    return f"{text};" if re.fullmatch(r"[\d.]+", text) else text


def tokens_of(text: str, game: str, parameter: str = "abstraction") -> list[str]:
    """Splits a menu into its sizes. A comma separates two sizes, unless it is a decimal comma."""
    text = re.sub(r"all[ _-]in", "allin", " ".join(text.split())).replace(" %", "%")
    pieces = re.findall(r"[^; ]+", text.replace(", ", " "))
    tokens: list[str] = []
    for piece in pieces:
        if not re.fullmatch(r"\d+,\d+%?", piece):
            tokens += filter(None, piece.split(","))
        elif len(pieces) > 1 or re.fullmatch(r"0,.*|\d+,\d%", piece):
            tokens.append(piece.replace(",", "."))
        else:
            raise errors.InvalidArgumentError(
                f"{game}: the {parameter} {piece} can be one size or two. Write "
                f"{piece.replace(',', '.')} or {piece.replace(',', ';')}."
            )
    return tokens


def _plain_size(token: str, text: str, game: str) -> str:
    """Returns allin or a share of the pot. Only a share of 10 or more stays a percentage."""
    if token in WORDS:
        return WORDS[token]
    found = re.fullmatch(f"({NUMBER})([%x]?)", token, re.ASCII)
    if not found or not float(found[1]):
        raise _bad_size(text, game)
    number, sign = found.groups()
    if sign == "x":
        raise errors.InvalidArgumentError(
            f"{game}: the size {token} is a multiple of a bet, but this menu also serves where "
            "there is no bet to raise. Give a share of the pot after calling, as in 75%. "
            "A spot takes multiples in its parameter raises."
        )
    if not sign and float(number) >= LEAST_UNCLEAR_SHARE:
        raise errors.InvalidArgumentError(
            f"{game}: the size {token} would be {token} times the pot. For a percentage of the pot "
            f"write {token}%, and for all the chips write allin."
        )
    if sign and float(number) < 100 * LEAST_UNCLEAR_SHARE:
        return f"{decimal.Decimal(number).scaleb(-2).normalize():f}"
    return token


def _unit(size: str) -> int:
    return 100 if size.endswith("%") else 1


def _bad_size(text: str, game: str) -> errors.InvalidArgumentError:
    return errors.InvalidArgumentError(
        f"{game}: abstraction must be none, large, small, or positive sizes separated by "
        f"semicolons, as in 33%;75%;allin or 0.33;0.75;allin, not {text!r}."
    )
