"""Exact best responses on the sequence form."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from ospiel_ext.core import jit, max_rows
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.treeplex import Blocks, Treeplex


def best_values(treeplex: Treeplex, utilities: Array) -> Array:
    """Returns [Q] each sequence's value when it is followed by the best moves."""
    legal = treeplex.split(treeplex.legal)
    return treeplex.back_up(utilities, lambda i, x: max_rows(jnp.where(legal[i], x, -jnp.inf)))


def best_strategy(treeplex: Treeplex, values: Array) -> Blocks:
    """Returns the pure strategy that takes the first action of the highest [Q] value."""

    def choose(block: Array, legal: Array) -> Array:
        block, order = jnp.where(legal, block, -jnp.inf), -jnp.arange(len(block))[:, None]
        first = max_rows(jnp.where(block == max_rows(block), order, -len(block)))
        return (order == first).astype(block.dtype)

    return tuple(map(choose, treeplex.split(values), treeplex.split(treeplex.legal)))


def best_response_to(treeplex: Treeplex, utilities: Array) -> Blocks:
    """Returns the pure strategy that makes the most of [Q] utilities."""
    return best_strategy(treeplex, best_values(treeplex, utilities))


@jit
def proportional_strategies(form: SequenceForm, weights: Sequence[Array]) -> list[Array]:
    """Returns each player's [Q] float64 strategy, in proportion to their [Q] weights."""
    return [
        treeplex.join(treeplex.normalize(treeplex.split(own.astype(jnp.float64))))
        for treeplex, own in zip(form.treeplexes, weights, strict=True)
    ]


@jit
def improvements(form: SequenceForm, strategies: Sequence[Array]) -> tuple[Array, Array]:
    """Returns [P] the players' gains by a best response to [Q] strategies, and [P] their values.

    The sum of the gains is NashConv, which is VCFR's equation 1.
    """
    plans, gains, values = form.plans_of(strategies), [], []
    for treeplex, payoffs, plan in zip(form.treeplexes, form.payoffs, plans, strict=True):
        utilities = payoffs(plans)
        values.append(jnp.vdot(plan, utilities))
        gains.append(best_values(treeplex, utilities)[0] - values[-1])
    return jnp.stack(gains), jnp.stack(values)
