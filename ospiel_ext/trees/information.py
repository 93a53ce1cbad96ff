"""The string that names an information state in tables and files."""

import functools
import itertools
import json
from collections.abc import Callable, Sequence

import pyspiel

from ospiel_ext import errors
from ospiel_ext.games import starting_hands
from ospiel_ext.games.capabilities import plays_by_class
from ospiel_ext.inspection import STRINGS, by_game, provided

KeyFunction = Callable[[pyspiel.State, int], str]

_WHOLE_HISTORY = "[whole history] "
_ORDER = "[Dealt: "


def key_function(game: pyspiel.Game, keys: Sequence[str] = ()) -> KeyFunction:
    """Returns the function from a state and its acting player to that player's key.

    The key is OpenSpiel's information-state string wherever the game has one, except that preflop
    hold'em has one key for all hands of a class. Files hold keys, so a game keeps its kind of key.

    Args:
        game: the game, turn-based.
        keys: those of a table for it, which show if it was made with `history_key`.
    """
    return history_key if len(keys) and keys[0].startswith(_WHOLE_HISTORY) else _usual_key(game)


@by_game
def _usual_key(game: pyspiel.Game) -> KeyFunction:
    if plays_by_class(game):
        return _preflop_key
    if forgets_the_boards_order(game):
        given = game.get_parameters()
        is_dealt_first = bool(_deals(game)[0]) and not given.get("boardCards")
        return functools.partial(_with_the_boards_order, is_dealt_first)
    if has_perfect_information(game) and not provided(game, STRINGS[0], declared_only=True):
        return lambda state, player: state.history_str()
    if method := provided(game, *STRINGS):
        return information_state_key if method == STRINGS[0] else _observation_history
    raise errors.UnsupportedGameError(
        f"{game} has neither information-state strings nor observation strings, so what a player "
        "knows cannot be told. Give the game one of them."
    )


def forgets_the_boards_order(game: pyspiel.Game) -> bool:
    """Returns whether it is `universal_poker` with several deals, which its strings merge."""
    if game.get_type().short_name != "universal_poker":
        return False
    return sum(map(bool, _deals(game)[bool(game.get_parameters().get("boardCards")) :])) > 1


def _deals(game: pyspiel.Game) -> list[int]:
    return [int(word) for word in str(game.get_parameters().get("numBoardCards", "")).split()]


def tells_more(keys: Sequence[str]) -> bool:
    """Returns whether a table's keys tell states apart that OpenSpiel's strings do not."""
    return any(key.startswith(_WHOLE_HISTORY) or _ORDER in key for key in keys)


def has_perfect_information(game: pyspiel.Game) -> bool:
    """Returns whether the game says so."""
    return game.get_type().information == pyspiel.GameType.Information.PERFECT_INFORMATION


def information_state_key(state: pyspiel.State, player: int) -> str:
    """Returns OpenSpiel's own string."""
    return state.information_state_string(player)


def history_key(state: pyspiel.State, player: int) -> str:
    """Returns the key in a game of perfect information whose strings show only the position."""
    return _WHOLE_HISTORY + state.history_str()


def class_key(player: int, hand_class: int, moves: str) -> str:
    """Returns a key of preflop hold'em, such as "[P1 AKs][bets r6]"."""
    return f"[P{player} {starting_hands.class_name(hand_class)}]{moves}"


def _preflop_key(state: pyspiel.State, player: int) -> str:
    game, hand = state.get_game(), state.position
    hand_class = starting_hands.hand_class(game.hole(hand.cards, player))
    return class_key(player, hand_class, game.describe_moves(hand))


def _with_the_boards_order(is_dealt_first: bool, state: pyspiel.State, player: int) -> str:
    """`universal_poker`'s string sorts the board, so this adds which cards came in which round."""
    runs = itertools.groupby(state.full_history(), lambda move: move.player < 0)
    deals = [sorted(move.action for move in run) for is_chance, run in runs if is_chance]
    later = deals[1:]
    order = "/".join(" ".join(map(str, cards)) for cards in later)
    return state.information_state_string(player) + f"{_ORDER}{order}]" * (
        len(later) + is_dealt_first > 1
    )


def _observation_history(state: pyspiel.State, player: int) -> str:
    """Everything that the player observed and did, which has perfect recall by construction."""
    replay = state.get_game().new_initial_state()
    seen: list[str | int] = []
    for action in state.history():
        if replay.current_player() == player:
            seen.append(action)
        replay.apply_action(action)
        seen.append(replay.observation_string(player))
    return json.dumps(seen)
