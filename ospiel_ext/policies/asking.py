"""Asks any OpenSpiel policy about one state, and checks the answer."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.inspection import by_game, provided
from ospiel_ext.trees.information import key_function
from ospiel_ext.trees.loading import is_simultaneous, turn_based

PolicyLike: TypeAlias = Policy | pyspiel.Policy  # any OpenSpiel policy, Python or C++

# Wide enough for the output of a float32 network.
TOLERANCE = 1e-5

_converted = by_game(turn_based)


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
        answer = answer_of(policy, state, state.current_player())
    except (LookupError, pyspiel.SpielError) as error:
        raise errors.InvalidArgumentError(
            f"The policy has no answer at the information state {_key(state)!r} ({error!r}). "
            f"It must cover every player's states in {state.get_game()}; check that it is for "
            "this game."
        ) from error
    row = [float(answer.get(action, 0.0)) for action in actions]
    stray = sum(abs(answer[action]) for action in answer.keys() - set(actions))
    if not (math.isclose(sum(row), 1, abs_tol=TOLERANCE) and min(row) >= -1e-12 and stray < 1e-12):
        raise errors.InvalidArgumentError(
            f"At the information state {_key(state)!r} the policy gives {dict(answer)}. It must "
            f"give probabilities that sum to 1 over the legal actions, {actions}."
        )
    return row


def answer_of(policy: PolicyLike, state: pyspiel.State, player: int) -> Mapping[int, float]:
    """Returns a player's probabilities.

    In a simultaneous game, the state and the policy may each be of it or of its turn-based form.
    """
    is_converted = isinstance(state, pyspiel.TurnBasedSimultaneousState)
    if not is_converted and not is_simultaneous(state.get_game()):
        return policy.action_probabilities(state)
    original = state.simultaneous_game_state() if is_converted else state
    if isinstance(policy, pyspiel.TabularPolicy):
        # A C++ table does not say which of the two games it is for, but its keys do.
        has_keys = provided(_converted(original.get_game()), "information_state_string")
        if has_keys and (row := policy.get_state_policy(original.information_state_string(player))):
            return dict(row)
    elif isinstance(policy, pyspiel.Policy) and not is_converted:
        return dict(pyspiel.Policy.get_state_policy(policy, state, player))
    game = getattr(policy, "game", None)
    if isinstance(policy, Policy) and (is_simultaneous(game) if game else not is_converted):
        return policy.action_probabilities(original, player)
    return policy.action_probabilities(state if is_converted else as_turn_based(state, player))


def as_turn_based(state: pyspiel.State, player: int) -> pyspiel.State:
    """Returns a player's turn in the converted game. Earlier players' unseen moves are any."""
    replay = _converted(state.get_game()).new_initial_state()
    players = range(state.num_players())
    moves = (m.action for m in state.full_history() if m.player != pyspiel.PlayerId.SIMULTANEOUS)
    for first in moves:
        original = replay.simultaneous_game_state()
        actions = [first]
        if original.is_simultaneous_node():  # A player with no legal action gets no turn.
            joint = [first, *(next(moves) for _ in players[1:])]
            actions = [joint[p] for p in players if original.legal_actions(p)]
        for action in actions:
            replay.apply_action(action)
    while state.is_simultaneous_node() and replay.current_player() < player:
        replay.apply_action(replay.legal_actions()[0])
    return replay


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
