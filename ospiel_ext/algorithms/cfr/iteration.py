"""CFR's iteration on tables: the one loop of every estimator, rule, opponent and store.

`iterate` compiles many iterations into one program. A solver with networks calls `iteration`
outside `jit`; each part is then a program of its own, which other solvers share.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.cfr.estimators import (
    BatchKey,
    Estimator,
    Extras,
    FullWidth,
    MonteCarlo,
    Profile,
    UtilityEstimate,
)
from ospiel_ext.algorithms.cfr.merged import MergedTraversals
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import is_traced, jit, kernels, random, to_python
from ospiel_ext.core.regret_matching import regret_matching
from ospiel_ext.evaluation.locks import overridden
from ospiel_ext.options import Values
from ospiel_ext.trees.best_response import best_response_to
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.treeplex import Blocks, Treeplex

# With fewer sequences, sharing a loop among cores costs more than it saves.
_SHARED_SEQUENCES = 50_000
_COUNTER_BASE = 2**20

_part = functools.partial(jit, inline=True)


class Tables(NamedTuple):
    """One player's regrets, current strategy and sums of the average."""

    regrets: Blocks
    strategy: Blocks  # what the next iteration plays
    average: Array  # [Q] the weighted sum of realisation plans
    extras: Extras  # what the estimator keeps between iterations


def iteration(
    form: SequenceForm,
    estimate: Callable[[int, Profile, Extras], UtilityEstimate],
    rule: Rule,
    tables: Sequence[Tables],
    plans: Sequence[Array],
    t: Numeric,
    *,
    alternating: bool = True,
    responds: bool = False,
    store: Callable[[int, Tables, UtilityEstimate], Tables] | None = None,
) -> tuple[list[Tables], list[Array], Numeric]:
    """Runs iteration t, and returns the tables, their plans and the nodes touched.

    Args:
        form: the game.
        estimate: gives a player's utilities against a profile.
        rule: how regrets and the average accumulate.
        tables: each player's tables.
        plans: the realisation plans of their strategies.
        t: the iteration, counted from 1.
        alternating: whether a player meets the strategies that were updated just before.
        responds: whether the opponent plays a best response instead (CFR-BR).
        store: passes a player's new tables through networks.
    """
    before = tables, plans
    tables = list(tables)
    plans = list(plans)
    touched: Numeric = 0
    for player, treeplex in enumerate(form.treeplexes):
        seen, seen_plans = (tables, plans) if alternating else before
        profile = Profile([x.strategy for x in seen], list(seen_plans), [x.average for x in seen])
        if responds:
            profile = _against_best_response(form, profile, 1 - player)
        estimated = estimate(player, profile, tables[player].extras)
        old = tables[player]._replace(extras={})
        new = update(treeplex, rule, old, estimated.utilities, plans[player], t)
        if store is not None:
            new = store(player, new, estimated)
        tables[player] = new._replace(extras=estimated.extras)
        plans[player] = _replan(treeplex, plans[player], new.strategy)
        touched += estimated.touched_nodes
    return tables, plans, touched


@_part
def update(
    treeplex: Treeplex, rule: Rule, tables: Tables, utilities: Array, plan: Array, t: Array
) -> Tables:
    """Returns a player's tables after iteration t, given their [Q] utilities and plan."""
    instant = treeplex.regrets(utilities, tables.strategy)
    legal = treeplex.split(treeplex.legal)
    updates = [rule.update(*x, t) for x in zip(tables.regrets, instant, legal, strict=True)]
    if rule.exponential is not None:
        plan = plan * treeplex.join([u.weights for u in updates if u.weights is not None])
    return tables._replace(
        regrets=tuple(u.regrets for u in updates),
        strategy=tuple(map(regret_matching, [u.predicted for u in updates], legal)),
        average=rule.add_to_average(tables.average, plan, t),
    )


def _cpu_options(form: SequenceForm, estimator: Estimator, *_: object) -> Values:
    is_merged = isinstance(estimator, MonteCarlo) and isinstance(estimator.env, MergedTraversals)
    if not (is_merged or isinstance(estimator, FullWidth)):
        return {}
    is_small = all(treeplex.legal.size < _SHARED_SEQUENCES for treeplex in form.treeplexes)
    # The older emitters compile a merged pass sooner, and it runs no more slowly.
    emitters = kernels.OLD_EMITTERS if is_merged else {}
    return kernels.LOOPS | emitters | (kernels.ONE_CORE if is_small else {})


@functools.partial(jit, cpu_options=_cpu_options, static_argnames=("alternating", "responds"))
def iterate(
    form: SequenceForm,
    estimator: Estimator,
    rule: Rule,
    tables: list[Tables],
    key: Array,
    done: int,
    count: int,
    *,
    alternating: bool,
    responds: bool = False,
    locks: Sequence[Array] | None = None,
) -> tuple[list[Tables], Array]:
    """Runs `count` iterations after the first `done`; returns the tables and a counter.

    `touched_nodes` reads the counter. It has two digits, since one of 32 bits could overflow.
    """
    Carry = tuple[list[Tables], list[Array], Array]

    def one(before: Array, carry: Carry) -> Carry:
        def estimate(player: int, profile: Profile, extras: Extras) -> UtilityEstimate:
            block, batch = jnp.divmod(before, estimator.spread_iterations)
            block_key = random.fold_in(random.fold_in(key, player), block)
            return estimator(form, player, profile, extras, BatchKey(block_key, batch))

        tables, plans, (high, low) = carry
        t = (before + 1).astype(plans[0].dtype)
        tables, plans, touched = iteration(
            form,
            estimate,
            rule,
            tables,
            plans,
            t,
            alternating=alternating,
            responds=responds,
            store=locking(form, locks),
        )
        carried, low = jnp.divmod(low + touched, _COUNTER_BASE)
        return tables, plans, jnp.stack([high + carried, low])

    start = (tables, current_plans(form, tables), jnp.zeros(2, int))
    tables, _, touched = jax.lax.fori_loop(done, done + count, one, start)
    return tables, touched


def locking(form: SequenceForm, locks: Sequence[Numeric] | None) -> Callable[..., Tables] | None:
    """Returns a `store` that overwrites each new strategy with the player's [Q] locks.

    Without locks it returns None.
    """
    if locks is None:
        return None
    return lambda player, tables, *_: _locked(form.treeplexes[player], tables, locks[player])


@_part
def _locked(treeplex: Treeplex, tables: Tables, locks: Array) -> Tables:
    return tables._replace(strategy=overridden(tables.strategy, treeplex.split(locks)))


def separate_estimates(
    estimator: Estimator, form: SequenceForm, keys: Sequence[Array], batch: int = 0
) -> Callable[[int, Profile, Extras], UtilityEstimate]:
    """Returns the `estimate` of an iteration outside `jit`, with a key for each player.

    `batch` is the number of earlier iterations that have used these keys.
    """

    def estimate(player: int, profile: Profile, extras: Extras) -> UtilityEstimate:
        found = _estimate(estimator, form, player, profile, extras, BatchKey(keys[player], batch))
        found = estimator.mesh.local(found)
        return found._replace(touched_nodes=to_python(found.touched_nodes))

    return estimate


def current_plans(form: SequenceForm, tables: Sequence[Tables]) -> list[Array]:
    """Returns the [Q] realisation plan of each player's current strategy."""
    return _plans(form, [of_player.strategy for of_player in tables], tables[0].average.dtype)


def average_strategies(treeplexes: Sequence[Treeplex], tables: Sequence[Tables]) -> list[Blocks]:
    """DNCFR's equation 4: each player's average strategy, from the sums of their plans."""
    by_player = zip(treeplexes, tables, strict=True)
    return [treeplex.normalize(treeplex.split(sums.average)) for treeplex, sums in by_player]


def touched_nodes(estimator: Estimator, counted: Array, num_passes: int) -> Numeric:
    """Returns the number of histories that `iterate` visited, given its counter."""
    if isinstance(estimator, FullWidth):
        return num_passes * estimator.num_nodes
    high, low = counted if is_traced(counted) else jax.device_get(counted).tolist()
    return high * _COUNTER_BASE + low


@functools.partial(_part, static_argnames="responder")
def _against_best_response(form: SequenceForm, profile: Profile, responder: int) -> Profile:
    strategies = list(profile.strategies)
    plans = list(profile.plans)
    treeplex = form.treeplexes[responder]
    strategies[responder] = best_response_to(treeplex, form.payoffs[responder](plans))
    plans[responder] = treeplex.realization_plan(strategies[responder], plans[0].dtype)
    return profile._replace(strategies=strategies, plans=plans)


@functools.partial(jit, static_argnums=2)
def _estimate(estimator: Estimator, *arguments: PyTree) -> UtilityEstimate:
    return estimator(*arguments)


@_part
def _replan(treeplex: Treeplex, plan: Array, strategy: Blocks) -> Array:
    return treeplex.replan(plan, strategy)


_plans = _part(SequenceForm.plans, static_argnums=2)
