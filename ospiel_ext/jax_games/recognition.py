"""Recognises the games of OpenSpiel's that we have written in JAX. It imports no JAX itself."""

import math
from typing import Any, NamedTuple

import pyspiel

from ospiel_ext.games.identity import simultaneous_original

_TURN_BASED = "turn_based_simultaneous_game"
_MOST_CELLS = 25  # A player's stones are the bits of one integer.
_MOST_COUNT = 127  # Cards and dice are counted in bytes.
_MOST_FACTORED_STATES = 50_000_000


class Recognised(NamedTuple):
    """The `JaxGame` that plays exactly as one of OpenSpiel's games does."""

    name: str  # OpenSpiel's
    parameters: dict[str, Any]


def recognise(game: pyspiel.Game) -> Recognised | None:
    """Returns our rules for a turn-based game of OpenSpiel's, if we have them."""
    name = game.get_type().short_name
    if name == _TURN_BASED:
        original = simultaneous_original(game)
        is_goofspiel = original.get_type().short_name == "goofspiel"
        return _goofspiel(original.get_parameters()) if is_goofspiel else None
    by_name = {"phantom_ttt": _phantom_ttt, "dark_hex": _dark_hex, "liars_dice": _liars_dice}
    return by_name[name](game.get_parameters()) if name in by_name else None


def has_factored_form(recognised: Recognised) -> bool:
    """Returns whether each player's own sequences are few enough for `factored/` to hold them."""
    given = recognised.parameters
    if recognised.name == "liars_dice":
        num_hands = math.comb(given["dice_sides"] + given["numdice"] - 1, given["numdice"])
        num_bids = 2 * given["numdice"] * given["dice_sides"]
        return num_bids < 30 and num_hands << num_bids <= _MOST_FACTORED_STATES
    if recognised.name == "dark_hex":  # On four cells, OpenSpiel's strings make another game.
        return 4 < given["num_rows"] * given["num_cols"] <= 9
    return recognised.name == "phantom_ttt"


def num_histories(recognised: Recognised) -> int | None:
    """Returns the number of the game's histories, if that has a closed form."""
    if recognised.name != "liars_dice":
        return None
    sides = recognised.parameters["dice_sides"]
    num_dice = 2 * recognised.parameters["numdice"]
    # After the rolls, each set of bids is a decision, and each but the empty set can be called.
    after_each_deal = 2 ** (num_dice * sides + 1) - 1
    return sum(sides**rolled for rolled in range(num_dice)) + sides**num_dice * after_each_deal


def _phantom_ttt(given: dict[str, Any]) -> Recognised | None:
    if given["obstype"] != "reveal-nothing":
        return None
    return Recognised("phantom_ttt", {"abrupt": given["gameversion"] == "abrupt"})


def _dark_hex(given: dict[str, Any]) -> Recognised | None:
    sizes = {name: given[name] for name in ("num_rows", "num_cols")}
    is_supported = min(sizes.values()) > 1 and given["num_rows"] * given["num_cols"] <= _MOST_CELLS
    if given["obstype"] != "reveal-nothing" or not is_supported:
        return None
    return Recognised("dark_hex", sizes | {"abrupt": given["gameversion"] == "adh"})


def _liars_dice(given: dict[str, Any]) -> Recognised | None:
    names = ("numdice", "dice_sides", "bidding_rule")
    is_usual_duel = given.keys() == {"players", *names} and given["players"] == 2
    if not (is_usual_duel and all(0 < given[name] <= _MOST_COUNT for name in names[:2])):
        return None
    return Recognised("liars_dice", {name: given[name] for name in names})


def _goofspiel(given: dict[str, Any]) -> Recognised | None:
    plays_all_cards = given["num_turns"] in (-1, given["num_cards"])
    if not (given["imp_info"] and plays_all_cards and 1 < given["num_cards"] <= _MOST_COUNT):
        return None
    names = ("players", "num_cards", "points_order", "returns_type", "egocentric")
    return Recognised("goofspiel", {name: given[name] for name in names})
