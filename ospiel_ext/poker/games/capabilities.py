"""Which kind of poker a game is, and which games a policy for it can play."""

import dataclasses
from collections.abc import Sequence
from fractions import Fraction
from typing import TypeGuard

import pyspiel

from ospiel_ext.games.identity import is_same_game
from ospiel_ext.poker.games.betting import ALL_IN
from ospiel_ext.poker.games.holdem import Holdem, NoLimitHoldem
from ospiel_ext.poker.games.menus import Menu
from ospiel_ext.poker.games.poker import PokerGame
from ospiel_ext.poker.games.subgame.game import HoldemSubgame
from ospiel_ext.poker.games.universal.game import Native
from ospiel_ext.poker.games.universal.recognition import native_game, original_game

RangeGame = Holdem | HoldemSubgame

_UNIVERSAL_MENUS: dict[str, Menu] = {
    "fc": (),
    "fcpa": (Fraction(1), ALL_IN),
    "fchpa": (Fraction(1, 2), Fraction(1), ALL_IN),
    "fullgame": None,
}


def has_spots(game: pyspiel.Game) -> TypeGuard[Holdem]:
    """Returns whether this is poker that runs inside `jit`, with decisions as `Spots`."""
    return getattr(game, "has_spots", False)


def has_preflop_equities(game: pyspiel.Game) -> TypeGuard[Holdem]:
    """Returns whether it starts with two of 52 cards, so that the table of equities applies."""
    if not has_spots(game) or (len(game.cards), game.num_hole_cards) != (52, 2):
        return False
    return game.num_cards[0] == 4 and sum(game.num_board_cards) in (3, 5)


def has_ranges(game: pyspiel.Game) -> TypeGuard[Holdem]:
    """Returns whether the game has a range form: two-card hands, and few enough boards to list."""
    return getattr(game, "has_ranges", False)


def plays_by_class(game: pyspiel.Game) -> TypeGuard[Holdem]:
    """Returns whether play depends on the cards only through the hand's class, one of 169."""
    return getattr(game, "plays_by_class", False)


def plays_on_boards(game: pyspiel.Game) -> TypeGuard[Holdem]:
    """Returns whether this is hold'em with betting on a board, which needs the range form."""
    return has_ranges(game) and game.rules.num_rounds > 1


def is_subgame(game: pyspiel.Game) -> TypeGuard[HoldemSubgame]:
    """Returns whether it is hold'em from a given board, with given ranges."""
    return getattr(game, "is_subgame", False)


def has_range_form(game: pyspiel.Game) -> TypeGuard[RangeGame]:
    """Returns whether exact work on the game is range against range, on boards."""
    return plays_on_boards(game) or is_subgame(game)


def is_abstraction(game: pyspiel.Game) -> bool:
    """Returns whether the game restricts a no-limit game to a menu of bet sizes."""
    return has_ranges(game) and game.rules.has_menu


def is_playable(trained: pyspiel.Game, played: pyspiel.Game) -> bool:
    """Returns whether a policy for the trained game answers the other's states by itself."""
    if has_ranges(trained) and type(played) is type(trained) and not isinstance(played, Native):
        if played.rules == trained.rules or played.get_parameters() == trained.unabstracted():
            return True
        return plays_on_boards(played) and has_richer_betting(played, trained)
    if has_richer_betting(played, trained):
        return False
    return is_same_game(played, trained)


def keeps_to_a_menu(game: pyspiel.Game) -> bool:
    """Returns whether the game is no-limit poker with only some of its bet sizes."""
    game = original_game(game)
    if game.get_type().short_name == "universal_poker":
        given = game.get_parameters()
        return given["betting"] == "nolimit" and given["bettingAbstraction"] != "fullgame"
    return isinstance(game, PokerGame) and game.rules.has_menu


def has_richer_betting(played: pyspiel.Game, trained: pyspiel.Game) -> bool:
    """Returns whether two poker games differ only in that the first has further bet sizes."""
    if played is trained or type(played) is not type(trained) or isinstance(played, Native):
        return False
    if (ours := _menus(played)) is None or (theirs := _menus(trained)) is None or ours == theirs:
        return False
    has_all_sizes = len(ours) == len(theirs) and all(
        more is None or (fewer is not None and fewer <= more)
        for more, fewer in zip(ours, theirs, strict=True)
    )
    return has_all_sizes and _besides_sizes(played) == _besides_sizes(trained)


def _menus(game: pyspiel.Game) -> list[frozenset[object] | None] | None:
    """Returns the menu of each street, or one menu for all streets.

    Outside no-limit hold'em it returns None.
    """
    menus: Sequence[Menu]
    if isinstance(game, HoldemSubgame):
        menus = game.rules.menus
        # A spot with its own sizes is an abstraction only of the game with every size.
        if game.rules.sizes:
            return [frozenset([(game.rules.sizes, menu)]) for menu in menus]
    elif isinstance(game, NoLimitHoldem):
        menus = [game.rules.pot_shares]
    elif native_game(game) is not None and game.get_parameters()["betting"] == "nolimit":
        menus = [_UNIVERSAL_MENUS[game.get_parameters()["bettingAbstraction"]]]
    else:
        return None
    return [None if menu is None else frozenset(menu) for menu in menus]


def _besides_sizes(game: pyspiel.Game) -> object:
    """Returns everything that defines a poker game, apart from its bet sizes."""
    if isinstance(game, HoldemSubgame):
        rules = dataclasses.replace(game.rules, menus=(), sizes=None)
        return game.given_board, game.ranges.tobytes(), rules
    return game.get_parameters() | {"abstraction": None, "bettingAbstraction": None}
