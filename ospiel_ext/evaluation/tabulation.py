"""Reads any OpenSpiel policy into tables over a compiled game."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.engine.compiled import CompiledGame
from ospiel_ext.engine.policy import TablePolicy, contents
from ospiel_ext.engine.tree import Floats

# Wide enough for the output of a float32 network.
TOLERANCE = 1e-5


def tabulate(compiled: CompiledGame, policy: Any) -> Sequence[Floats]:
    """Returns each player's [S] probabilities under a Python or C++ policy."""
    if type(policy) is TablePolicy:
        return _reorder(compiled, policy)
    if not hasattr(policy, "action_probabilities"):
        raise errors.InvalidArgumentError(
            f"Expected an OpenSpiel policy, not a {type(policy).__name__}. For a solver, pass its "
            "average_policy(); for a file, load_policy(path)."
        )
    tables = [np.full(len(states.actions), np.nan) for states in compiled.information_states]
    for player, index, state in compiled.representatives():
        states = compiled.information_states[player]
        span = states.span(index)
        row = _row(policy, state, states.actions[span].tolist(), states.keys[index])
        if (abs(tables[player][span] - row) > 1e-9).any():
            raise errors.InvalidArgumentError(
                f"The policy plays {state.information_state_string()} unlike another hand of "
                f"{states.keys[index]}. Exact evaluation before the flop needs a policy that "
                "treats equivalent suits alike; average it over each class of hands."
            )
        tables[player][span] = row
    return tables


def _reorder(compiled: CompiledGame, policy: TablePolicy) -> Sequence[Floats]:
    theirs, tables = contents(policy)
    if theirs == compiled.information_states:
        return tables
    places = compiled.find_in(policy.game, theirs)
    return [table[found] for table, found in zip(tables, places, strict=True)]


def _row(policy: Any, state: pyspiel.State, actions: list[int], key: str) -> list[float]:
    """The policy's probabilities for `actions`, checked to be a distribution over them."""
    try:
        answer = _ask(policy, state)
    except (LookupError, pyspiel.SpielError) as error:
        raise errors.InvalidArgumentError(
            f"The policy has no answer at the information state {key!r} ({error!r}). It must cover "
            f"every player's states in {state.get_game()}; check that it is for this game."
        ) from error
    row = [float(answer.get(action, 0.0)) for action in actions]
    stray = sum(abs(p) for action, p in answer.items() if action not in actions)
    if not (math.isclose(sum(row), 1, abs_tol=TOLERANCE) and min(row) >= -1e-12 and stray < 1e-12):
        raise errors.InvalidArgumentError(
            f"At the information state {key!r} the policy gives {dict(answer)}. It must give "
            f"probabilities that sum to 1 over the legal actions, {actions}."
        )
    return row


def _ask(policy: Any, state: pyspiel.State) -> Mapping[int, float]:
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
