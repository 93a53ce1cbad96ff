"""Tells games apart by their play. Two can share a string, and one can have several strings."""

import hashlib
import json
import random
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext.games.base import Game, Parameters
from ospiel_ext.inspection import STRINGS, by_game, possible_moves, provided

# Files hold fingerprints, so nothing that goes into one may change.
_MOST_NODES = 10_000  # A game of more is sampled.
_MOST_LISTED_NODES = 2_000_000  # The limit for a game that lists its nodes or its payoffs.
_NUM_SAMPLES = 16
_MOST_DEPTH = 200
_LISTED = ("efg_game", "python_efg")
# This wrapper draws a terminal's noise when it is first queried, so reading the terminals would
# change the game.
_DRAWN_WHEN_ASKED = "add_noise"


def is_same_game(one: pyspiel.Game, other: pyspiel.Game) -> bool:
    """Returns whether two turn-based games have the same rules."""
    return one is other or fingerprint(one) == fingerprint(other)


def is_known_by_parameters(game: pyspiel.Game) -> bool:
    """Returns whether a game's parameters identify it, so that a fingerprint needs no walk."""
    is_ours = isinstance(game, Game) and type(game).__module__.startswith("ospiel_ext.")
    return is_ours or f"{_DRAWN_WHEN_ASKED}(" in str(game)


def name_beside(game: pyspiel.Game, other_name: str) -> str:
    """Describes a game so as to distinguish it from another, even if their strings are equal."""
    if str(game) != other_name:
        return str(game)
    parameters = simultaneous_original(game).get_parameters()
    paths = [*getattr(game, "files", ())]
    paths += [value for name, value in parameters.items() if names_a_file(name) and value]
    if paths:
        return f"that game as it is now: {' or '.join(paths)} has changed"
    return "another game of that name, whose rules differ"


def names_a_file(parameter: str) -> bool:
    """Returns whether a parameter of this name is a path, as OpenSpiel names those."""
    return parameter.endswith(("filename", "_file"))


def simultaneous_original(game: pyspiel.Game) -> pyspiel.Game:
    """Returns the simultaneous game behind a turn-based conversion.

    Any other game is returned unchanged.
    """
    state = game.new_initial_state()
    is_converted = isinstance(state, pyspiel.TurnBasedSimultaneousState)
    return state.simultaneous_game_state().get_game() if is_converted else game


@by_game
def fingerprint(game: pyspiel.Game) -> str:
    """Returns a hash of a turn-based game's moves, chances, information states and returns.

    Of a large game it takes a fixed sample, and the parameters that are not the defaults. A game of
    this package is known by its parameters alone, or by an `identity` of its own.
    """
    if isinstance(game, Game) and hasattr(game, "identity"):
        return game.identity[:32]
    digest = hashlib.sha256()
    original = simultaneous_original(game)
    if is_whole := not is_known_by_parameters(game):
        method = provided(game, *STRINGS, declared_only=True)
        is_listed = original.get_type().short_name in _LISTED
        is_listed |= isinstance(original, pyspiel.MatrixGame | pyspiel.TensorGame)
        for state in _states(game, _MOST_LISTED_NODES if is_listed else _MOST_NODES):
            is_whole &= state is not None
            digest.update(b"" if state is None else _facts(state, method))
    if not is_whole:
        parameters = {"name": original.get_type().short_name, **original.get_parameters()}
        digest.update(json.dumps(_chosen(parameters), sort_keys=True).encode())
    return digest.hexdigest()[:32]


def _states(game: pyspiel.Game, most: int) -> Iterator[pyspiel.State | None]:
    """Yields the states by depth.

    Once there are too many, it yields None, and then a few sampled lines of play.
    """
    level = [game.new_initial_state()]
    draw = random.Random(0).random
    while level:
        yield from level
        moves = [(state, legal) for state in level if (legal := possible_moves(state))]
        if (most := most - sum(len(legal) for _, legal in moves)) < 0:
            break
        level = [state.child(action) for state, legal in moves for action in legal]
    else:
        return
    yield None
    for _ in range(_NUM_SAMPLES):
        state, actions = moves[int(draw() * len(moves))]
        state = state.clone()
        for _ in range(_MOST_DEPTH):
            state.apply_action(actions[int(draw() * len(actions))])
            yield state
            if not (actions := possible_moves(state)):
                break


def _facts(state: pyspiel.State, method: str | None) -> bytes:
    if state.is_terminal():
        return " ".join(f"{value + 0.0:.10g}" for value in state.returns()).encode() + b"\n"
    if state.is_chance_node():
        return (np.round(state.chance_outcomes(), 9) + 0.0).astype("<f8").tobytes()
    player = state.current_player()
    actions = np.array(possible_moves(state), "<i8")
    seen = getattr(state, method)(player) if method else ""
    return json.dumps([int(player), seen]).encode() + actions.tobytes()


def _chosen(parameters: Parameters) -> dict[str, Any]:
    """The parameters that are neither defaults nor paths."""
    kinds = [kind for kind in pyspiel.registered_games() if kind.short_name == parameters["name"]]
    defaults = kinds[0].parameter_specification if kinds else {}
    return {
        name: _chosen(value) if isinstance(value, dict) and "name" in value else value
        for name, value in parameters.items()
        if value != defaults.get(name) and not names_a_file(name)
    }
