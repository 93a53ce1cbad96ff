"""Update rules: how regrets accumulate, and how the average is weighted.

With r the iteration's regret and t the iteration, counted from 1, every rule is

    R <- clip(R * discount(t - 1) + weight * r)
    X <- X * ((t - 1) / t)**gamma + weight * own reach * strategy

for some choice of the parts. All functions work on one [A, n] block.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ospiel_ext.core.arrays import sum_rows, once
from ospiel_ext.core.records import record, static


@record
class Discount:
    """Discounted CFR's factor t**a / (t**a + 1), where a depends on the regret's sign."""

    alpha: float  # a for positive regrets
    beta: float  # a for the others

    def __call__(self, regrets: jax.Array, t: jax.Array) -> jax.Array:
        # Regrets are 0 before the first iteration, so the factor at t = 0 only has to be finite.
        log_t = jnp.log(jnp.maximum(t, 1))
        positive, negative = jax.nn.sigmoid(self.alpha * log_t), jax.nn.sigmoid(self.beta * log_t)
        return regrets * jnp.where(regrets > 0, positive, negative)


@record
class Exponential:
    """Exponential CFR's weight exp(r - mean of r), with r in units of the utility range."""

    utility_range: float
    nonpositive_regret: float | None  # what stands in for r where r <= 0, in the same unit

    def __call__(self, instant: jax.Array, legal: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Returns the weighted regrets and the weights."""
        mean = sum_rows(instant) / sum_rows(legal.astype(instant.dtype))
        weights = jnp.exp((instant - mean) / self.utility_range)
        if self.nonpositive_regret is not None:
            stand_in = self.nonpositive_regret * self.utility_range
            instant = jnp.where(legal & (instant <= 0), stand_in, instant)
        return weights * instant, weights


class Update(NamedTuple):
    """What a rule makes of one iteration."""

    regrets: jax.Array  # the new sums
    preferences: jax.Array  # non-negative; the next strategy is in proportion to them
    weights: jax.Array | None  # of each action in the average; None for equal weights


@record
class Rule:
    """A composition of the parts above. Its numbers are traced: a new one compiles nothing."""

    gamma: float
    discount: Discount | None = None
    exponential: Exponential | None = None
    plus: bool = static(default=False)  # clip the sums at 0
    predictive: bool = static(default=False)  # play as if this iteration's regret came again

    def update(
        self, regrets: jax.Array, instant: jax.Array, legal: jax.Array, t: jax.Array
    ) -> Update:
        """Adds iteration t's regrets to the sums."""
        weights = None
        if self.exponential is not None:
            instant, weights = self.exponential(instant, legal)
        regrets = self._discounted(regrets, t - 1) + instant
        _, plus, predictive = self._switches()
        regrets = materialize_inline(_when(plus, jnp.maximum(regrets, 0), regrets))
        expected = _when(predictive, self._discounted(regrets, t) + instant, regrets)
        return Update(regrets, jnp.maximum(expected, 0), weights)

    def average_decay(self, t: jax.Array) -> jax.Array:
        """Returns what the average's sums are multiplied by before iteration t is added."""
        return ((t - 1) / t) ** self.gamma

    def _discounted(self, regrets: jax.Array, t: jax.Array) -> jax.Array:
        if self.discount is None:
            return regrets
        return _when(self._switches()[0], self.discount(regrets, t), regrets)

    def _switches(self) -> tuple[Any, ...]:
        return self.discount is not None, self.plus, self.predictive


@record
class _SwitchableRule(Rule):
    switches: tuple[Any, ...] = ()

    def _switches(self) -> tuple[Any, ...]:
        return self.switches


def switchable(rule: Rule) -> Rule:
    """Returns the rule with its switches traced, so that rules share a compiled program."""
    discount = rule.discount or Discount(0.0, 0.0)
    return _SwitchableRule(rule.gamma, discount, rule.exponential, switches=rule._switches())


def _when(switch: Any, on: jax.Array, off: jax.Array) -> jax.Array:
    return (on if switch else off) if isinstance(switch, bool) else jnp.where(switch, on, off)
