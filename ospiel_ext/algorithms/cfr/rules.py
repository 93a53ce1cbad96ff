"""Update rules: how regrets accumulate, and how the average is weighted.

With r the iteration's regret and t the iteration, counted from 1, every rule is

    R <- clip(R * discount(t - 1) + weight * r)
    X <- X * ((t - 1) / t)**gamma + weight * own reach * strategy

for some choice of the parts. All functions work on one [A, n] block.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import record, static
from ospiel_ext.core.arrays import materialize_inline, sum_rows
from ospiel_ext.core.records import check_record


@record
class Discount:
    """Discounted CFR's factor t**a / (t**a + 1), where a depends on the regret's sign.

    Args:
        alpha: a for positive regrets.
        beta: a for the others.
    """

    alpha: float
    beta: float

    def __call__(self, regrets: Array, t: Array) -> Array:
        # Regrets are 0 before the first iteration, so the factor at t = 0 only has to be finite.
        log_t = jnp.log(jnp.maximum(t, 1))
        positive = jax.nn.sigmoid(self.alpha * log_t)
        negative = jax.nn.sigmoid(self.beta * log_t)
        return regrets * jnp.where(regrets > 0, positive, negative)


@record
class Exponential:
    """Exponential CFR's weight exp(r - mean of r), with r in units of the utility range."""

    utility_range: float
    nonpositive_regret: float | None  # what stands in for r where r <= 0, in the same unit

    def __call__(self, instant: Array, legal: Array) -> tuple[Array, Array]:
        """Returns the weighted regrets and the weights."""
        mean = sum_rows(instant) / sum_rows(legal.astype(instant.dtype))
        weights = jnp.exp((instant - mean) / self.utility_range)
        if self.nonpositive_regret is not None:
            stand_in = self.nonpositive_regret * self.utility_range
            instant = jnp.where(legal & (instant <= 0), stand_in, instant)
        return weights * instant, weights


class Update(NamedTuple):
    """The result of applying a rule to one iteration's regrets."""

    regrets: Array  # the new sums
    predicted: Array  # the regrets that the next strategy matches
    weights: Array | None  # of each action in the average; None for equal weights


@record
class Rule:
    """How regrets accumulate. The numbers are traced, so a new value needs no compiling.

    Args:
        gamma: iteration t has weight t**gamma in the average.
        discount: what the regret sums are multiplied by in each iteration, if anything.
        exponential: Exponential CFR's weights, if any.
        plus: whether the sums are clipped at 0.
        predictive: whether to play as if this iteration's regret came again.
    """

    gamma: float
    discount: Discount | None = None
    exponential: Exponential | None = None
    plus: bool = static(default=False)
    predictive: bool = static(default=False)

    def update(self, regrets: Array, instant: Array, legal: Array, t: Array) -> Update:
        """Adds iteration t's regrets to the sums, and says what to play next."""
        weights = None
        if self.exponential is not None:
            instant, weights = self.exponential(instant, legal)
        regrets = materialize_inline(self.accumulate(regrets, instant, t))
        return Update(regrets, self.predict(regrets, instant, t), weights)

    def predict(self, regrets: Array, instant: Array, t: Array) -> Array:
        """Returns the regrets that the next strategy is matched to, given the new sums."""
        return _when(self._switches()[2], self._discounted(regrets, t) + instant, regrets)

    def accumulate(self, regrets: Array, instant: Array, t: Array) -> Array:
        """DNCFR's equation 2 and VCFR's equation 7, R + r, with any discount and clipping."""
        regrets = self._discounted(regrets, t - 1) + instant
        return _when(self._switches()[1], jnp.maximum(regrets, 0), regrets)

    def add_to_average(self, sums: Array, plan: Array, t: Array) -> Array:
        """The numerator of DNCFR's equation 4: adds the [Q] own reach times the strategy."""
        return sums * self.average_decay(t) + plan

    def average_decay(self, t: Array) -> Array:
        """Returns what the average's sums are multiplied by before iteration t is added."""
        return ((t - 1) / t) ** self.gamma

    def _discounted(self, regrets: Array, t: Array) -> Array:
        if self.discount is None:
            return regrets
        return _when(self._switches()[0], self.discount(regrets, t), regrets)

    def _switches(self) -> tuple[Numeric, ...]:
        return self.discount is not None, self.plus, self.predictive


@record
class ScheduledDiscount(Discount):
    """HS-DCFR's discount: over the horizon, alpha rises by 3 and beta falls by 2."""

    horizon: float

    def __call__(self, regrets: Array, t: Array) -> Array:
        done = jnp.minimum(t / self.horizon, 1)
        return Discount(self.alpha + 3 * done, self.beta - 2 * done)(regrets, t)  # type: ignore[arg-type]


@record
class ScheduledRule(Rule):
    """The average of HS-DCFR and HS-PCFR+: over the horizon, gamma falls by 5."""

    horizon: float = 1.0

    def average_decay(self, t: Array) -> Array:
        return ((t - 1) / t) ** (self.gamma - 5 * jnp.minimum((t - 1) / self.horizon, 1))


@record
class AsymmetricRule(Rule):
    """SAPCFR+'s prediction: only a share of this iteration's regret is expected to come again."""

    prediction_weight: float = 1.0

    def predict(self, regrets: Array, instant: Array, t: Array) -> Array:
        return super().predict(regrets, self.prediction_weight * instant, t)


@record
class _SwitchableRule(Rule):
    switches: tuple[Numeric, ...] = ()

    def _switches(self) -> tuple[Numeric, ...]:
        return self.switches


def checked(rule: object) -> Rule:
    """Returns what a user's function gave, or raises unless it is a rule that `jit` can take."""
    if not isinstance(rule, Rule):
        raise errors.InvalidArgumentError(f"A rule's function must return a Rule, not {rule!r}.")
    check_record(rule)
    return rule


def switchable(rule: Rule) -> Rule:
    """Returns an equivalent rule whose switches are traced.

    Different rules then share one compiled program.
    """
    if type(rule) is not Rule:  # A subclass has methods of its own, and so needs its own program.
        return rule
    discount = rule.discount or Discount(0.0, 0.0)
    return _SwitchableRule(rule.gamma, discount, rule.exponential, switches=rule._switches())


def _when(switch: Numeric, on: Array, off: Array) -> Array:
    return (on if switch else off) if isinstance(switch, bool) else jnp.where(switch, on, off)
