"""Asks any OpenSpiel policy about one state, and checks the answer."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.trees.information import key_function

PolicyLike: TypeAlias = Policy | pyspiel.Policy  # any OpenSpiel policy, Python or C++

# Wide enough for the output of a float32 network.
TOLERANCE = 1e-5


def require_policy(policy: object) -> PolicyLike:
    """Returns the policy, unless it is something else."""
    if not hasattr(policy, "action_probabilities"):
        raise errors.InvalidArgumentError(
            f"Expected an OpenSpiel policy, not a {type(policy).__name__}. For a solver, pass its "
            "average_policy(); for a file, load_policy(path)."
        )
    return policy


def checked_row(policy: PolicyLike, state: pyspiel.State, actions: list[int]) -> list[float]:
    """Returns the policy's probabilities for `actions`, checked to be a distribution over them."""
    try:
        answer = _ask(policy, state)
    except (LookupError, pyspiel.SpielError) as error:
        raise errors.InvalidArgumentError(
            f"The policy has no answer at the information state {_key(state)!r} ({error!r}). "
            f"It must cover every player's states in {state.get_game()}; check that it is for "
            "this game."
        ) from error
    row = [float(answer.get(action, 0.0)) for action in actions]
    stray = sum(abs(p) for action, p in answer.items() if action not in actions)
    if not (math.isclose(sum(row), 1, abs_tol=TOLERANCE) and min(row) >= -1e-12 and stray < 1e-12):
        raise errors.InvalidArgumentError(
            f"At the information state {_key(state)!r} the policy gives {dict(answer)}. It must "
            f"give probabilities that sum to 1 over the legal actions, {actions}."
        )
    return row


def _ask(policy: PolicyLike, state: pyspiel.State) -> Mapping[int, float]:
    if not isinstance(state, pyspiel.TurnBasedSimultaneousState):
        return policy.action_probabilities(state)
    original, player = state.simultaneous_game_state(), state.current_player()
    # A C++ table does not say which of the two games it is for, but its keys do.
    if isinstance(policy, pyspiel.TabularPolicy) and (
        row := policy.get_state_policy(original.information_state_string(player))
    ):
        return dict(row)
    game = getattr(policy, "game", None)
    if game is not None and game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        return policy.action_probabilities(original, player)
    return policy.action_probabilities(state)


def _key(state: pyspiel.State) -> str:
    return key_function(state.get_game())(state, state.current_player())


def game_of(policy: PolicyLike, game: pyspiel.Game | None) -> pyspiel.Game:
    """Returns the given game, or else the policy's own."""
    game = game or getattr(require_policy(policy), "game", None)
    if game is None:
        raise errors.InvalidArgumentError(
            f"A {type(policy).__name__} does not name its game. Pass game=game."
        )
    return game
