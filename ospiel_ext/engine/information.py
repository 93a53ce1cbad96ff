"""The string that names an information state in tables and files."""

import json
from collections.abc import Callable

import pyspiel

from ospiel_ext import errors

KeyFunction = Callable[[pyspiel.State, int], str]


def key_function(game: pyspiel.Game) -> KeyFunction:
    """Returns the function from a state and its acting player to that player's key.

    The key is OpenSpiel's information-state string wherever the game has one.
    """
    kind = game.get_type()
    if kind.provides_information_state_string:
        return lambda state, player: state.information_state_string(player)
    if kind.information == pyspiel.GameType.Information.PERFECT_INFORMATION:
        return lambda state, player: state.history_str()
    if kind.provides_observation_string:
        return _observation_history
    raise errors.UnsupportedGameError(
        f"{game} has neither information-state strings nor observation strings, so what a player "
        "knows cannot be told. Give the game one of them."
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
