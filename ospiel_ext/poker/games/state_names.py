"""Names information states in the poker games for which OpenSpiel's strings do not serve."""

import functools
import itertools
from collections.abc import Callable

import pyspiel

from ospiel_ext.games.base import ORDER_OF_DEALS
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import plays_by_class


def key_function(game: pyspiel.Game) -> Callable[[pyspiel.State, int], str] | None:
    """Returns the function from a state and a player to a key, or None for OpenSpiel's string.

    Preflop hold'em has one key for all the hands of a class. In `universal_poker` the key also says
    which board cards came in which round.
    """
    if plays_by_class(game):
        return _preflop_key
    if forgets_the_boards_order(game):
        has_given_board = bool(game.get_parameters().get("boardCards"))
        deals_before_betting = bool(_board_deals(game)[0]) and not has_given_board
        return functools.partial(_with_the_boards_order, deals_before_betting)
    return None


def forgets_the_boards_order(game: pyspiel.Game) -> bool:
    """Returns whether this is `universal_poker` with several deals of board cards.

    Its strings sort the board, and so forget which cards came first.
    """
    if game.get_type().short_name != "universal_poker":
        return False
    first_dealt_round = 1 if game.get_parameters().get("boardCards") else 0
    return sum(count > 0 for count in _board_deals(game)[first_dealt_round:]) > 1


def class_key(player: int, hand_class: int, moves: str) -> str:
    """Returns a key of preflop hold'em, such as "[P1 AKs][bets r6]"."""
    return f"[P{player} {starting_hands.class_name(hand_class)}]{moves}"


def _board_deals(game: pyspiel.Game) -> list[int]:
    """Returns the number of board cards that `universal_poker` deals in each round."""
    return [int(word) for word in str(game.get_parameters().get("numBoardCards", "")).split()]


def _preflop_key(state: pyspiel.State, player: int) -> str:
    game = state.get_game()
    hand_class = starting_hands.hand_class(game.hole(state.position.cards, player))
    return class_key(player, hand_class, game.describe_moves(state.position))


def _with_the_boards_order(deals_before_betting: bool, state: pyspiel.State, player: int) -> str:
    """OpenSpiel's string sorts the board, so this adds which cards came in which round."""
    runs = itertools.groupby(state.full_history(), lambda move: move.player < 0)
    _, *later_deals = (sorted(move.action for move in run) for is_chance, run in runs if is_chance)
    key = state.information_state_string(player)
    if len(later_deals) + deals_before_betting <= 1:
        return key
    order = "/".join(" ".join(map(str, cards)) for cards in later_deals)
    return f"{key}{ORDER_OF_DEALS}{order}]"
