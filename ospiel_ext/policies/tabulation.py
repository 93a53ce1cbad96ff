"""Reads any OpenSpiel policy into tables over a compiled game."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ospiel_ext import errors
from ospiel_ext.core import exact, jit
from ospiel_ext.games.forms import forms_of
from ospiel_ext.policies.asking import PolicyLike, checked_row, require_policy
from ospiel_ext.policies.base import JointPolicy, check_playable
from ospiel_ext.policies.batches import Batch, batch_rows, batches_of
from ospiel_ext.policies.players import AdaptedPolicy
from ospiel_ext.policies.tabular import TablePolicy
from ospiel_ext.trees.compiled import CompiledGame, ListedGame
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Floats, InformationStates, expand

_CHUNK = 2**15  # the information states in one batch


def tabulate(compiled: ListedGame, policy: PolicyLike) -> Sequence[Floats]:
    """Returns each player's [S] probabilities under a Python or C++ policy."""
    if isinstance(policy, AdaptedPolicy):
        policy = policy.policy
    policy = forms_of(compiled.game).translated(policy)
    if type(policy) is TablePolicy:
        return _reordered(compiled, policy)
    if isinstance(policy, JointPolicy) and policy.answers_in_batches:
        return _by_batches(compiled, policy)
    if forms_of(compiled.game).strings_show_too_much:
        _check_ignores_what_is_hidden(compiled, require_policy(policy))
    return _state_by_state(compiled, require_policy(policy))


def _reordered(compiled: ListedGame, policy: TablePolicy) -> Sequence[Floats]:
    if policy.states == compiled.information_states:
        return policy.tables
    indices = compiled.find_in(policy.game, policy.states)
    return [table[found] for table, found in zip(policy.tables, indices, strict=True)]


def _state_by_state(compiled: ListedGame, policy: PolicyLike) -> list[Floats]:
    tables = [np.full(len(states.actions), np.nan) for states in compiled.information_states]
    for player, index, state in compiled.representatives():
        states = compiled.information_states[player]
        span = states.span(index)
        row = checked_row(policy, state, states.actions[span].tolist())
        if (abs(tables[player][span] - row) > 1e-9).any():  # A key may stand for a class of hands.
            raise errors.InvalidArgumentError(
                f"The policy plays {state.information_state_string()} unlike another hand of "
                f"{states.keys[index]}. Exact evaluation before the flop needs a policy that "
                "treats equivalent suits alike; average it over each class of hands."
            )
        tables[player][span] = row
    return tables


def _check_ignores_what_is_hidden(compiled: ListedGame, policy: PolicyLike) -> None:
    """Raises if the policy plays differently at two histories of one information state."""
    tree = compiled.tree
    rows: dict[tuple[int, int], list[float]] = {}
    for node, state in tree.states(compiled.game, tree.player >= 0):
        row = checked_row(policy, state, state.legal_actions())
        first = rows.setdefault((state.current_player(), int(tree.index[node])), row)
        if row != first and not np.allclose(row, first, rtol=0, atol=1e-9):
            raise errors.InvalidArgumentError(
                f"At {state.information_state_string()!r} the policy plays by something that "
                f"OpenSpiel's string for {compiled.game} shows, and that the player has not seen. "
                "It has no score in this game. Base the policy on the tensor, or judge it by match."
            )


def _by_batches(compiled: ListedGame, policy: JointPolicy) -> list[Floats]:
    """A mixture behaves as the weighted sum of its members' realisation plans does."""
    check_playable(policy.game, compiled.game)
    everyone = compiled.information_states
    of_states = batches_of(compiled.game).of_states
    batches = [of_states(x) if isinstance(x, list) else x for x in compiled.decisions()]

    def tables_of(member: JointPolicy) -> list[Floats]:
        return [_table(member, p, states, batches[p]) for p, states in enumerate(everyone)]

    if len(policy.weights) == 1:
        return tables_of(policy)
    assert isinstance(compiled, CompiledGame)  # On ranges, each member is tabulated by itself.
    sums: list[Any] = [0.0] * len(everyone)
    for number, weight in enumerate(policy.weights):
        strategies = compiled.to_sequences(tables_of(policy.restricted([number])))
        with exact():
            plans = compiled.to_pairs(_plans(compiled.form, strategies))
        sums = [total + weight * plan for total, plan in zip(sums, plans, strict=True)]
    return [states.normalize(total) for states, total in zip(everyone, sums, strict=True)]


def _table(policy: JointPolicy, player: int, states: InformationStates, batch: Batch) -> Floats:
    """Returns a player's [S] probabilities, given one decision for each information state."""
    table = np.zeros(len(states.actions))
    state_of_pair = expand(states.num_actions)[0]
    for first in range(0, len(states.keys), _CHUNK):
        rows = np.arange(first, min(first + _CHUNK, len(states.keys)))
        answers = policy.probabilities(batch_rows(batch, rows), player)
        pairs = slice(*state_of_pair.searchsorted([first, first + _CHUNK]))
        table[pairs] = answers[state_of_pair[pairs] - first, states.actions[pairs]]
    return table


_plans = jit(SequenceForm.plans_of)
