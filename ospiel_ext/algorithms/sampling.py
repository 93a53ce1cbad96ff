"""Sampling schemes: which actions a traversal follows, and with what importance weights.

A scheme returns [A, B] weights, 0 for an action that is not followed. For the traverser's own
moves each legal weight has mean 1; for the others' moves its mean is the action's probability.
Either way, a sum over what is followed is an unbiased estimate of the counterfactual value.
"""

import itertools
from typing import Protocol

import jax
import jax.numpy as jnp

from ospiel_ext.engine import noise
from ospiel_ext.engine.records import record, static
from ospiel_ext.engine.treeplex import add_rows


class Scheme(Protocol):
    """A way to follow actions."""

    def max_followed(self, num_slots: int) -> int:
        """Returns the most actions that are followed from one state."""

    def __call__(self, key: jax.Array, strategy: jax.Array, legal: jax.Array) -> jax.Array:
        """Returns [A, B] weights, given [A, B] probabilities and legal slots."""


@record
class EveryOwnAction:
    """Follows all of the traverser's actions."""

    def max_followed(self, num_slots: int) -> int:
        return num_slots

    def __call__(self, key: jax.Array, strategy: jax.Array, legal: jax.Array) -> jax.Array:
        return legal.astype(strategy.dtype)


@record
class UniformSubset:
    """Robust sampling: min(k, |A|) actions without replacement (DNCFR, equation 10)."""

    k: int = static()

    def max_followed(self, num_slots: int) -> int:
        return min(self.k, num_slots)

    def __call__(self, key: jax.Array, strategy: jax.Array, legal: jax.Array) -> jax.Array:
        num_legal = add_rows(legal.astype(jnp.float32))
        wanted = jnp.minimum(num_legal, self.k)
        # Selection sampling: taking each action with probability (still wanted) / (still left)
        # makes every subset equally likely.
        left = num_legal - (running_total(legal.astype(jnp.float32)) - legal)
        draws = jnp.floor(noise.uniform(key, legal.shape) * left)

        def select(missing: jax.Array, draw: jax.Array) -> tuple[jax.Array, jax.Array]:
            return missing - (draw < missing), draw < missing

        draws = jnp.where(legal, draws, jnp.inf)
        _, chosen = jax.lax.scan(select, wanted, draws, unroll=min(len(draws), 16))
        weight = num_legal.astype(strategy.dtype) / jnp.maximum(wanted, 1).astype(strategy.dtype)
        return jnp.where(chosen, weight, 0)


@record
class OneOwnAction:
    """Outcome sampling: one action, from the strategy mixed with uniform exploration."""

    exploration: float

    def max_followed(self, num_slots: int) -> int:
        return 1

    def __call__(self, key: jax.Array, strategy: jax.Array, legal: jax.Array) -> jax.Array:
        uniform = legal / jnp.maximum(add_rows(legal.astype(strategy.dtype)), 1)
        behavior = self.exploration * uniform + (1 - self.exploration) * strategy
        return jnp.where(draw_one(key, behavior), 1 / behavior, 0)


@record
class OneOtherAction:
    """Follows one action of another player, drawn from their strategy."""

    def max_followed(self, num_slots: int) -> int:
        return 1

    def __call__(self, key: jax.Array, strategy: jax.Array, legal: jax.Array) -> jax.Array:
        return draw_one(key, strategy).astype(strategy.dtype)


@record
class EveryOtherAction:
    """Follows every action that another player may take."""

    def max_followed(self, num_slots: int) -> int:
        return num_slots

    def __call__(self, key: jax.Array, strategy: jax.Array, legal: jax.Array) -> jax.Array:
        return strategy


@record
class Sampling:
    """The schemes for the traverser and for the others. Chance is always sampled."""

    own: Scheme
    others: Scheme = OneOtherAction()


def running_total(block: jax.Array) -> jax.Array:
    """Returns the cumulative sum over the first axis; spelled out when short, so that it fuses."""
    if len(block) > 16:
        return jnp.cumsum(block, axis=0, dtype=block.dtype)
    return jnp.stack(list(itertools.accumulate(block)))


def draw_one(key: jax.Array, probabilities: jax.Array) -> jax.Array:
    """Marks one slot in each column of [A, B] probabilities, and none in a column of zeros."""
    totals = running_total(probabilities)
    point = noise.uniform(key, totals.shape[1:]) * totals[-1]
    # The last possible slot that begins at or before the point: rounding cannot miss them all.
    slot = jnp.arange(len(totals), dtype=jnp.int32)[:, None]
    begun = (probabilities > 0) & (totals - probabilities <= point)
    return slot == jnp.where(begun, slot, -1).max(axis=0)
