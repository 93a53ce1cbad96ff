"""CFR with its sums in tables: one loop for every estimator and rule."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ospiel_ext.algorithms.cfr.estimators import (
    BatchKey,
    UtilityEstimate,
    Estimator,
    FullWidth,
    Extras,
    Profile,
)
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.core import random
from ospiel_ext.trees.best_response import best_strategy, best_values
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.treeplex import Blocks, Treeplex


class Tables(NamedTuple):
    """One player's state."""

    regrets: Blocks
    strategy: Blocks  # what the next iteration plays
    average: jax.Array  # [Q] the weighted sum of realisation plans
    extras: Extras  # the estimator's


def average_strategies(treeplexes: Sequence[Treeplex], state: Sequence[Tables]) -> list[Blocks]:
    """Returns each player's average strategy."""
    return [t.normalize(t.split(own.average)) for t, own in zip(treeplexes, state, strict=True)]


def update(
    treeplex: Treeplex,
    rule: Rule,
    tables: Tables,
    estimate: UtilityEstimate,
    plan: jax.Array,
    t: jax.Array,
) -> Tables:
    """Returns a player's tables after iteration t, given their utilities and [Q] plan."""
    instant = treeplex.regrets(estimate.utilities, tables.strategy)
    legal = treeplex.split(treeplex.legal)
    updates = [
        rule.update(*blocks, t) for blocks in zip(tables.regrets, instant, legal, strict=True)
    ]
    if rule.exponential is not None:
        plan = plan * treeplex.join([u.weights for u in updates if u.weights is not None])
    return Tables(
        regrets=tuple(u.regrets for u in updates),
        strategy=treeplex.normalize([u.preferences for u in updates]),
        average=tables.average * rule.average_decay(t) + plan,
        extras=estimate.extras,
    )


def profile_for(
    form: SequenceForm,
    state: Sequence[Tables],
    plans: Sequence[jax.Array],
    player: int,
    responds: bool,
) -> Profile:
    """Returns what a player learns against. With `responds`, that is a best response (CFR-BR)."""
    strategies, plans = [own.strategy for own in state], list(plans)
    if responds:
        other = 1 - player
        treeplex = form.treeplexes[other]
        strategies[other] = best_strategy(
            treeplex, best_values(treeplex, form.payoffs[other](plans))
        )
        plans[other] = treeplex.realization_plan(strategies[other], plans[other].dtype)
    return Profile(strategies, plans, [own.average for own in state])


@functools.partial(jax.jit, static_argnames=("alternating", "responds"))
def iterate(
    form: SequenceForm,
    estimator: Estimator,
    rule: Rule,
    tables: list[Tables],
    key: jax.Array,
    done: int,
    count: int,
    *,
    alternating: bool,
    responds: bool = False,
) -> tuple[list[Tables], jax.Array]:
    """Runs `count` iterations after the first `done`; returns the tables and the nodes touched."""
    dtype = tables[0].average.dtype
    Carry = tuple[list[Tables], list[jax.Array], jax.Array]

    def iteration(before: jax.Array, carry: Carry) -> Carry:
        tables, plans, touched = list(carry[0]), list(carry[1]), carry[2]
        t = (before + 1).astype(dtype)
        for player, treeplex in enumerate(form.treeplexes):
            seen_tables, seen_plans = (tables, plans) if alternating else carry[:2]
            profile = profile_for(form, seen_tables, seen_plans, player, responds)
            block, batch = jnp.divmod(before, estimator.spread_iterations)
            batch_key = BatchKey(random.fold_in(random.fold_in(key, player), block), batch)
            estimate = estimator(form, player, profile, tables[player].extras, batch_key)
            tables[player] = update(treeplex, rule, tables[player], estimate, plans[player], t)
            plans[player] = treeplex.replan(plans[player], tables[player].strategy)
            touched += estimate.touched_nodes
        return tables, plans, touched

    start = (tables, form.plans([own.strategy for own in tables], dtype), jnp.zeros((), int))
    tables, _, touched = jax.lax.fori_loop(done, done + count, iteration, start)
    return tables, touched


def touched_nodes(estimator: Estimator, counted: jax.Array, num_passes: int) -> int:
    """Returns what `iterate` counted. Full-width passes can overflow its 32 bits in float32."""
    return num_passes * estimator.num_nodes if isinstance(estimator, FullWidth) else int(counted)
