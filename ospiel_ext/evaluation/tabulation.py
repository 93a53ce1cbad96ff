"""Reads any OpenSpiel policy into tables over a compiled game."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ospiel_ext import errors
from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core import exact, jit
from ospiel_ext.games.capabilities import check_playable, has_ranges
from ospiel_ext.policies import richer
from ospiel_ext.policies.asking import PolicyLike, checked_row, require_policy
from ospiel_ext.policies.batched import Batch, BatchedPolicy, batch_rows
from ospiel_ext.policies.tabular import TablePolicy, contents, translated
from ospiel_ext.ranges import spots
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Floats, expand

_CHUNK = 2**15  # information states at a time


def tabulate(compiled: CompiledGame, policy: PolicyLike) -> Sequence[Floats]:
    """Returns each player's [S] probabilities under a Python or C++ policy."""
    policy = richer.for_game(policy, compiled.game)
    if type(policy) is TablePolicy:
        is_preflop = has_ranges(compiled.game) and type(policy.game) is type(compiled.game)
        if not (is_preflop and policy.game.rules != compiled.game.rules):
            return _reorder(compiled, policy)
        policy = translated(policy)
    if isinstance(policy, BatchedPolicy) and policy.is_native:
        return _batched(compiled, policy)
    require_policy(policy)
    tables = [np.full(len(states.actions), np.nan) for states in compiled.information_states]
    for player, index, state in compiled.representatives():
        states = compiled.information_states[player]
        span = states.span(index)
        row = checked_row(policy, state, states.actions[span].tolist())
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
    indices = compiled.find_in(policy.game, theirs)
    return [table[found] for table, found in zip(tables, indices, strict=True)]


def _batched(compiled: CompiledGame, policy: BatchedPolicy) -> list[Floats]:
    """A mixture's behaviour is that of the weighted sum of its members' realisation plans."""
    check_playable(policy.game, compiled.game)
    all_states, batches = compiled.information_states, _batches(compiled)

    def tables(member: BatchedPolicy) -> list[Floats]:
        results: list[Floats] = []
        for player, (states, batch) in enumerate(zip(all_states, batches, strict=True)):
            table, row = np.zeros(len(states.actions)), expand(states.num_actions)[0]
            for first in range(0, len(states.keys), _CHUNK):
                part = batch_rows(batch, np.arange(first, min(first + _CHUNK, len(states.keys))))
                pairs = slice(*row.searchsorted([first, first + _CHUNK]))
                answers = member.probabilities(part, player)
                table[pairs] = answers[row[pairs] - first, states.actions[pairs]]
            results.append(table)
        return results

    if len(policy.weights) == 1:
        return tables(policy)
    sums: list[Any] = [0.0] * len(all_states)
    for i, weight in enumerate(policy.weights):
        with exact():
            plans = _plans(compiled.form, compiled.to_sequences(tables(policy.restricted([i]))))
        sums = [sums[p] + weight * own for p, own in enumerate(compiled.to_pairs(plans))]
    return [states.normalize(own) for states, own in zip(all_states, sums, strict=True)]


def _batches(compiled: CompiledGame) -> list[Batch]:
    """Each player's decisions, in listing order."""
    if compiled.betting_tree is not None:
        return [spots.of_classes(compiled.game, compiled.betting_tree, p) for p in (0, 1)]
    batches: list[Any] = [[None] * len(states.keys) for states in compiled.information_states]
    for player, index, state in compiled.representatives():
        batches[player][index] = state
    return batches


_plans = jit(SequenceForm.plans_of)
