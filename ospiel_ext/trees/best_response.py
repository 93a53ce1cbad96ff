"""Exact best responses on the sequence form."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from ospiel_ext.core import jit, max_rows, sum_rows
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.treeplex import Blocks, Treeplex


def best_values(treeplex: Treeplex, utilities: Array, locks: Array | None = None) -> Array:
    """Returns [Q] each sequence's value when it is followed by the best moves.

    `locks` has the [Q] probabilities of any states that have no choice, and is negative elsewhere.
    """
    legal = treeplex.split(treeplex.legal)

    def value(number: int, block: Array) -> Array:
        best = max_rows(jnp.where(legal[number], block, -jnp.inf))
        if locks is None:
            return best
        lock = treeplex.split(locks)[number]
        return jnp.where(lock[0] >= 0, sum_rows(block * jnp.maximum(lock, 0)), best)

    return treeplex.back_up(utilities, value)


def best_strategy(treeplex: Treeplex, values: Array) -> Blocks:
    """Returns the pure strategy that takes the first action of the highest [Q] value."""

    def choose(block: Array, legal: Array) -> Array:
        block, order = jnp.where(legal, block, -jnp.inf), -jnp.arange(len(block))[:, None]
        first = max_rows(jnp.where(block == max_rows(block), order, -len(block)))
        return (order == first).astype(block.dtype)

    return tuple(map(choose, treeplex.split(values), treeplex.split(treeplex.legal)))


def best_response_to(treeplex: Treeplex, utilities: Array) -> Blocks:
    """Returns the pure strategy with the highest value for [Q] utilities."""
    return best_strategy(treeplex, best_values(treeplex, utilities))


@jit
def proportional_strategies(form: SequenceForm, weights: Sequence[Array]) -> list[Array]:
    """Returns each player's [Q] float64 strategy, in proportion to their [Q] weights."""
    strategies = [
        treeplex.join(treeplex.normalize(treeplex.split(of_player.astype(jnp.float64))))
        for treeplex, of_player in zip(form.treeplexes, weights, strict=True)
    ]
    return [
        strategy.astype(jnp.float64) for strategy in strategies
    ]  # A player may have no decision.


@jit
def improvements(
    form: SequenceForm, strategies: Sequence[Array], locks: Sequence[Array] | None = None
) -> tuple[Array, Array]:
    """Returns [P] the players' gains by a best response to [Q] strategies, and [P] their values.

    The sum of the gains is NashConv, which is VCFR's equation 1.
    """
    plans = form.plans_of(strategies)
    gains = []
    values = []
    for p, (treeplex, payoffs, plan) in enumerate(
        zip(form.treeplexes, form.payoffs, plans, strict=True)
    ):
        utilities = payoffs(plans)
        values.append(jnp.vdot(plan, utilities))
        gains.append(best_values(treeplex, utilities, locks[p] if locks else None)[0] - values[-1])
    return jnp.stack(gains), jnp.stack(values)
