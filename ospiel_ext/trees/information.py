"""The string that names an information state in tables and files."""

import json
from collections.abc import Callable, Sequence

import pyspiel

from ospiel_ext import errors
from ospiel_ext.games.base import ORDER_OF_DEALS
from ospiel_ext.games.forms import forms_of
from ospiel_ext.inspection import STRINGS, by_game, provided

KeyFunction = Callable[[pyspiel.State, int], str]

_WHOLE_HISTORY = "[whole history] "


def key_function(game: pyspiel.Game, keys: Sequence[str] = ()) -> KeyFunction:
    """Returns the function from a state and its acting player to that player's key.

    The key is OpenSpiel's information-state string wherever the game has one, unless the game's
    forms name states in another way. Files hold keys, so a game must keep its kind of key.

    Args:
        game: the game, turn-based.
        keys: those of a table for it, which show if it was made with `history_key`.
    """
    return history_key if len(keys) and keys[0].startswith(_WHOLE_HISTORY) else _usual_key(game)


@by_game
def _usual_key(game: pyspiel.Game) -> KeyFunction:
    if (particular := forms_of(game).key_function()) is not None:
        return particular
    if has_perfect_information(game) and not provided(game, STRINGS[0], declared_only=True):
        return lambda state, player: state.history_str()
    if method := provided(game, *STRINGS):
        return information_state_key if method == STRINGS[0] else _observation_history
    raise errors.UnsupportedGameError(
        f"{game} has neither information-state strings nor observation strings, so what a player "
        "knows cannot be told. Give the game one of them."
    )


def tells_more(keys: Sequence[str]) -> bool:
    """Returns whether a table's keys distinguish states that OpenSpiel's strings merge."""
    return any(key.startswith(_WHOLE_HISTORY) or ORDER_OF_DEALS in key for key in keys)


def has_perfect_information(game: pyspiel.Game) -> bool:
    """Returns whether the game says so."""
    return game.get_type().information == pyspiel.GameType.Information.PERFECT_INFORMATION


def information_state_key(state: pyspiel.State, player: int) -> str:
    """Returns OpenSpiel's own string."""
    return state.information_state_string(player)


def history_key(state: pyspiel.State, player: int) -> str:
    """Returns the key in a game of perfect information whose strings show only the position."""
    return _WHOLE_HISTORY + state.history_str()


def _observation_history(state: pyspiel.State, player: int) -> str:
    """Returns all that the player observed and did, which has perfect recall by construction."""
    replay = state.get_game().new_initial_state()
    seen: list[str | int] = []
    for action in state.history():
        if replay.current_player() == player:
            seen.append(action)
        replay.apply_action(action)
        seen.append(replay.observation_string(player))
    return json.dumps(seen)
