"""Separate bet sizes for each player, street and kind of bet, as desktop solvers take them."""

import dataclasses
import math
import re
from fractions import Fraction
from typing import Any, NamedTuple

from ospiel_ext import errors
from ospiel_ext.poker.games import menus

UNSET = "default"
# The parameters that hold sizes. A digit names the one player whose sizes they are.
SIZE_PARAMETERS = ("bets", "raises", "bets0", "bets1", "raises0", "raises1", "leads")
# A raise without a unit that is at least this large may be meant as a multiple of the bet.
_LEAST_UNCLEAR_RAISE = 2


class Size(NamedTuple):
    """A share of the pot after calling, or a multiple of the bet that is being raised."""

    amount: Fraction
    is_multiple: bool = False

    def added_chips(self, pot: int, bet: int) -> int:
        """Returns the chips beyond a call, to the nearest chip."""
        exact = (self.amount - 1) * bet if self.is_multiple else self.amount * pot
        return math.floor(exact + Fraction(1, 2))


Sizes = tuple[Size, ...] | None  # None where the spot's `abstraction` applies
ByStreet = tuple[Sizes, ...]


@dataclasses.dataclass(frozen=True)
class BetSizes:
    """All the sizes of a spot that override its `abstraction`."""

    bets: tuple[ByStreet, ...]  # for each player
    raises: tuple[ByStreet, ...]  # for each player
    leads: ByStreet  # player 0's bets into the player who bet or raised last on the street before
    all_in_threshold: Fraction  # a bet is all-in if it commits more than this share of the stack


def read_sizes(params: dict[str, Any], num_streets: int, game: str) -> BetSizes | None:
    """Returns the sizes among a spot's parameters, or None if it has only its `abstraction`.

    The parameters are rewritten in place: unset ones are removed, and the others are made plain.
    """
    given: dict[str, ByStreet] = {}
    for name in SIZE_PARAMETERS:
        text = params.pop(name)
        if text.strip().lower() != UNSET:
            given[name], params[name] = _by_street(text, name, num_streets, game)
    threshold = params["allin_threshold"]
    if not 0 < threshold <= 1:
        raise errors.InvalidArgumentError(
            f"{game}: allin_threshold is a share of the stack, above 0 and at most 1, as in 0.67 "
            f"or 67%, not {threshold}."
        )
    if threshold == 1:
        del params["allin_threshold"]
        if not given:
            return None
    unset = (None,) * num_streets
    bets, raises = (
        tuple(given.get(f"{kind}{player}", given.get(kind, unset)) for player in (0, 1))
        for kind in ("bets", "raises")
    )
    return BetSizes(bets, raises, given.get("leads", bets[0]), Fraction(str(threshold)))


def _by_street(text: str, name: str, num_streets: int, game: str) -> tuple[ByStreet, str]:
    streets, texts = zip(*(_street(part, name, game) for part in text.split("/")), strict=True)
    if len(streets) not in (1, num_streets):
        raise errors.InvalidArgumentError(
            f"{game}: {name} has sizes for {len(streets)} streets, and this spot has "
            f"{num_streets}. Give one list for all, or one for each with a / between them."
        )
    return streets * (num_streets // len(streets)), menus.as_parameter("/".join(texts))


def _street(text: str, name: str, game: str) -> tuple[Sizes, str]:
    """Returns one street's sizes, and the same as plain text."""
    plain = text.strip().removesuffix(";").lower()
    if plain in ("none", UNSET):
        return (() if plain == "none" else None), plain
    tokens = menus.tokens_of(plain, game, name)
    sizes = {_size(token, name, game) for token in tokens or [text]}
    return tuple(sorted(sizes)), ";".join(tokens)


def _size(token: str, name: str, game: str) -> Size:
    if token in menus.WORDS:
        return Size(menus.ALL_IN if menus.WORDS[token] == "allin" else Fraction(1))
    is_raise = name.startswith("raises")
    found = re.fullmatch(f"({menus.NUMBER})([%x]?)", token, re.ASCII)
    if not found or not float(found[1]):
        example = "3x;75%;allin" if is_raise else "33%;75%;allin"
        raise errors.InvalidArgumentError(
            f"{game}: {name} must be none, or positive sizes separated by semicolons, as in "
            f"{example}, not {token!r}."
        )
    amount, unit = Fraction(found[1]), found[2]
    if unit == "x" and not (is_raise and amount > 1):
        raise errors.InvalidArgumentError(
            f"{game}: {name} has {token}, which is a multiple of the bet that is being raised. "
            "That suits only raises, and must be above 1x. For a share of the pot write, say, 75%."
        )
    if not unit and amount >= (_LEAST_UNCLEAR_RAISE if is_raise else menus.LEAST_UNCLEAR_SHARE):
        multiple = f"{token}x for a multiple of the bet, " if is_raise else ""
        raise errors.InvalidArgumentError(
            f"{game}: the size {token} in {name} needs a unit. Write {multiple}{token}% for a "
            f"percentage of the pot, or {float(100 * amount):g}% for so many pots."
        )
    return Size(amount / 100 if unit == "%" else amount, unit == "x")
