"""The string that names an information state in tables and files."""

import json
from collections.abc import Callable

import pyspiel

from ospiel_ext import errors
from ospiel_ext.games import starting_hands
from ospiel_ext.games.capabilities import plays_by_class

KeyFunction = Callable[[pyspiel.State, int], str]


def key_function(game: pyspiel.Game) -> KeyFunction:
    """Returns the function from a state and its acting player to that player's key.

    The key is OpenSpiel's information-state string wherever the game has one, except that preflop
    hold'em has one key for all hands of a class.
    """
    if plays_by_class(game):
        return _preflop_key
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


def class_key(player: int, hand_class: int, moves: str) -> str:
    """Returns a key of preflop hold'em, such as "[P1 AKs][bets r6]"."""
    return f"[P{player} {starting_hands.class_name(hand_class)}]{moves}"


def _preflop_key(state: pyspiel.State, player: int) -> str:
    game, hand = state.get_game(), state.position
    hand_class = starting_hands.hand_class(game.hole(hand.cards, player))
    return class_key(player, hand_class, game.describe_moves(hand))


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
