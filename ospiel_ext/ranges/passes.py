"""The passes over one round on one board, for all hands at once, in JAX.

They are the reference for `kernel.c`. `jax_engine.py` maps them over chunks of boards.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import add_at, max_rows, pick, sum_rows, take
from ospiel_ext.core.kernels import barrier
from ospiel_ext.ranges import terminals
from ospiel_ext.ranges.sequences import Sequences, sequences_of
from ospiel_ext.ranges.terminals import Matchup
from ospiel_ext.ranges.tree import MATRIX, SHOWDOWN, PublicRound


class TerminalGroup(NamedTuple):
    """T nodes that are valued in the same way."""

    sequences: Numeric  # [T] the player's
    other_sequences: Numeric  # [T] the opponent's
    factors: Numeric  # [T] their stakes or payoffs


class PlayerRound(NamedTuple):
    """One player's view of a round's betting."""

    sequences: Sequences
    deals: Numeric  # [deals] their sequences
    payoffs: TerminalGroup  # the nodes that pay something whatever the hands are
    showdowns: TerminalGroup
    by_matrix: tuple[tuple[TerminalGroup, Numeric], ...]  # each with its [J, K] matrix


def player_round(round_: PublicRound, player: int, dtype: np.dtype) -> PlayerRound:
    """Returns a player's arrays, in NumPy."""
    forest = round_.forest
    nodes = forest.nodes
    own, other = sequences_of(forest, player), sequences_of(forest, 1 - player)

    def group(is_member: np.ndarray, factors: np.ndarray) -> TerminalGroup:
        return TerminalGroup(own.of_nodes[is_member], other.of_nodes[is_member], factors[is_member])

    payoffs = nodes["payoff"][:, player]
    by_matrix = tuple(
        (group((nodes["kind"] == MATRIX) & (nodes["matrix"] == number), nodes["stake"]), matrix)
        for number, matrix in enumerate(round_.matrices[player] if round_.matrices else ())
    )
    showdowns = group(nodes["kind"] == SHOWDOWN, nodes["stake"])
    deals = own.of_nodes[forest.deals]
    arrays = PlayerRound(own, deals, group(payoffs != 0, payoffs), showdowns, by_matrix)
    return jax.tree.map(lambda x: x.astype(dtype if x.dtype.kind == "f" else np.int32), arrays)


def strategy(sequences: Sequences, weights: Array, locks: Array | None) -> Array:
    """Regret matching: returns [R, K] play in proportion to the positive weights, or as locked."""
    if not len(weights):
        return weights
    positive = jnp.maximum(weights if locks is None else jnp.where(locks >= 0, locks, weights), 0)
    total = sum_rows([pick(positive, rows) for rows in sequences.actions])
    inverse = jnp.where(total >= jnp.finfo(total.dtype).tiny, 1 / total, 0)
    inverse = take(barrier(inverse), sequences.decision)
    uniform = 1 / (sequences.actions >= 0).sum(axis=0, dtype=total.dtype)
    uniform = barrier(take(uniform, sequences.decision))[:, None]
    return barrier(jnp.where(inverse > 0, positive * inverse, uniform))


def realization_plan(sequences: Sequences, reach: Array, strategy: Array) -> Array:
    """Returns [L + R, K] the reach of each sequence, given the [L, K] reach of the lines."""
    plan = take(reach, sequences.line)
    for rows in sequences.path:
        plan *= jnp.where((rows >= 0)[:, None], take(strategy, jnp.maximum(rows, 0)), 1)
    return barrier(jnp.vstack([reach, plan]))


def utilities(
    player: PlayerRound, matchup: Matchup, other_plan: Array, num_lines: int, later: Array | None
) -> Array:
    """Returns [L + R, K] what each sequence earns before the player acts again.

    Args:
        player: the player's view of the round.
        matchup: the hands on this board.
        other_plan: the opponent's realisation plan.
        num_lines: L.
        later: [deals, K] the values after the deals, if another round follows.
    """
    shape = num_lines + len(player.sequences.decision), len(matchup.twins)
    sums = jnp.zeros(shape, other_plan.dtype)
    valuations: list[tuple[TerminalGroup, Callable[[Array], Array]]] = [
        (player.payoffs, lambda reach: terminals.fold_values(matchup, reach)),
        (player.showdowns, lambda reach: terminals.showdown_values(matchup, reach)),
    ]
    for group, matrix in player.by_matrix:
        part = matrix[: other_plan.shape[1], : shape[1]]
        valuations.append((group, lambda x, part=part: jnp.matmul(x, part, precision="highest")))  # type: ignore[misc]
    for group, value in valuations:
        if len(group.factors):
            values = value(barrier(take(other_plan, group.other_sequences)))
            sums = add_at(sums, group.sequences, barrier(values * group.factors[:, None]))
    return sums if later is None else add_at(sums, player.deals, later)


def back_up(sequences: Sequences, utilities: Array, strategy: Array, follows: Numeric) -> Array:
    """Returns [L + R, K] the counterfactual value of each sequence.

    Args:
        sequences: the player's.
        utilities: from the function of that name.
        strategy: [R, K] the player's.
        follows: True, or [R, K] where the player follows the strategy and does not choose the best.
    """
    num_lines = len(utilities) - len(strategy)
    values = utilities
    for actions, parents in reversed(sequences.levels):
        # An action that a decision lacks is read as its first action.
        of_actions = [take(values, num_lines + jnp.maximum(rows, actions[0])) for rows in actions]
        value = sum_rows([x * pick(strategy, a) for x, a in zip(of_actions, actions, strict=True)])
        if follows is not True:
            value = jnp.where(take(follows, actions[0]), value, max_rows(of_actions))
        values = add_at(values, parents, barrier(value))
    return values


def regrets(sequences: Sequences, action_values: Array, strategy: Array) -> Array:
    """Returns [R, K] each action's value, less its decision's value under the strategy."""
    weighted = action_values * strategy
    means = barrier(sum_rows([pick(weighted, rows) for rows in sequences.actions]))
    return action_values - take(means, sequences.decision)
