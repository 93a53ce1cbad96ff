"""What a game may declare beyond OpenSpiel's interface. Generic code asks here, not for a class."""

from typing import TypeGuard

import pyspiel

from ospiel_ext import errors
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.games.identity import is_same_game
from ospiel_ext.games.subgame.game import HoldemSubgame
from ospiel_ext.games.universal.game import Native
from ospiel_ext.games.universal.recognition import native_game

RangeGame = Holdem | HoldemSubgame


def has_spots(game: pyspiel.Game) -> TypeGuard[Holdem]:
    """Returns whether it is poker whose decisions can be arrays (`Spots`), and played in `jit`."""
    return getattr(game, "has_spots", False)


def has_preflop_equities(game: pyspiel.Game) -> TypeGuard[Holdem]:
    """Returns whether it starts with two of 52 cards, for whose all-in results there is a table."""
    if not has_spots(game) or (len(game.cards), game.num_hole_cards) != (52, 2):
        return False
    return game.num_cards[0] == 4 and sum(game.num_board_cards) in (3, 5)


def has_ranges(game: pyspiel.Game) -> TypeGuard[Holdem]:
    """Returns whether hands are two cards, on so few boards that ranges can be solved on all."""
    return getattr(game, "has_ranges", False)


def plays_by_class(game: pyspiel.Game) -> TypeGuard[Holdem]:
    """Returns whether a hand's class, one of 169, is all that matters of the cards seen."""
    return getattr(game, "plays_by_class", False)


def plays_on_boards(game: pyspiel.Game) -> TypeGuard[Holdem]:
    """Returns whether hold'em has betting after board cards, so that it needs the range form."""
    return has_ranges(game) and game.rules.num_rounds > 1


def is_subgame(game: pyspiel.Game) -> TypeGuard[HoldemSubgame]:
    """Returns whether it is hold'em from a given board, with given ranges."""
    return getattr(game, "is_subgame", False)


def has_range_form(game: pyspiel.Game) -> TypeGuard[RangeGame]:
    """Returns whether exact work on the game is range against range, on boards."""
    return plays_on_boards(game) or is_subgame(game)


def is_abstraction(game: pyspiel.Game) -> bool:
    """Returns whether the game is another one with only a menu of its bets."""
    return has_ranges(game) and game.rules.has_menu


def check_playable(trained: pyspiel.Game, played: pyspiel.Game) -> None:
    """Raises unless a policy for the trained game can play the other."""
    if has_ranges(trained) and type(played) is type(trained) and not isinstance(played, Native):
        if played.rules == trained.rules or played.get_parameters() == trained.unabstracted():
            return
        if plays_on_boards(played) and _has_richer_menu(played, trained):
            return
    elif is_same_game(played, trained):
        return
    raise errors.InvalidArgumentError(
        f"The policy is for {trained}, not {played}. Use it with its own game or, in hold'em, with "
        "the same game at abstraction=none; on the flop, also with a menu that has all its sizes."
    )


def first_sized_action(game: pyspiel.Game) -> int:
    """Returns the action number from which a game's actions are amounts, as the game declares."""
    own = native_game(game) or game
    first = own.first_sized_action() if hasattr(own, "first_sized_action") else None
    if not isinstance(first, int) or not 0 <= first < game.num_distinct_actions():
        raise errors.UnsupportedGameError(
            f"{game} declares no range of sized actions. Use no-limit Leduc, hold'em with "
            "abstraction=none or bettingAbstraction=fullgame, or deep_cfr; or give your own game "
            "a method first_sized_action() that returns the action number from which actions are "
            "amounts."
        )
    return first


def _has_richer_menu(played: pyspiel.Game, trained: pyspiel.Game) -> bool:
    if not (is_abstraction(played) and is_abstraction(trained)):
        return False
    has_sizes = set(trained.rules.pot_shares) <= set(played.rules.pot_shares)
    return has_sizes and played.unabstracted() == trained.unabstracted()
