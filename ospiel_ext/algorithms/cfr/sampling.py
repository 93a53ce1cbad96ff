"""Sampling schemes: which actions a traversal follows, and with what importance weights.

A scheme returns [A, B] weights, 0 for an action that is not followed. For the traverser's own
moves each legal weight has mean 1; for the others' moves its mean is the action's probability.
Either way, a sum over what is followed is an unbiased estimate of the counterfactual value.

A scheme may also have `probabilities(strategy, legal)`, which returns [A, B] the probability of
following each action. Tabular solvers can then merge its traversals, as `merged.py` describes.
"""

from typing import Protocol

import jax.numpy as jnp
from jax import Array

from ospiel_ext import registry
from ospiel_ext.core import record, static
from ospiel_ext.core.arrays import draw_one, running_total, sum_rows
from ospiel_ext.core.records import check_record
from ospiel_ext.options import call_with_offered, takes


class Scheme(Protocol):
    """A way to choose which actions a traversal follows. An implementation must be a `record`."""

    def max_followed(self, num_actions: int) -> int:
        """Returns the most actions that are ever followed from a state with `num_actions`."""

    def __call__(self, draw: Array, strategy: Array, legal: Array) -> Array:
        """Chooses the actions in a batch of states.

        Args:
            draw: [B] numbers that are uniform on [0, 1).
            strategy: [A, B] the probability of each action.
            legal: [A, B] which actions are legal.

        Returns:
            [A, B] weights in the strategy's dtype: 0 for an action that is not followed, and else
            1 divided by the probability of following it.
        """


@record
class ExternalSampling:
    """Follows all of the traverser's actions."""

    def max_followed(self, num_actions: int) -> int:
        return num_actions

    def probabilities(self, strategy: Array, legal: Array) -> Array:
        """Returns [A, B] the probability of following each action."""
        return legal.astype(strategy.dtype)

    def __call__(self, draw: Array, strategy: Array, legal: Array) -> Array:
        return legal.astype(strategy.dtype)


@record
class RobustSampling:
    """Robust sampling: min(k, |A|) actions without replacement (DNCFR's equation 10).

    Each action is drawn with probability k / |A|. The sample is systematic: k evenly spaced actions
    from a random start. That takes one random number, which a mini-batch can spread evenly.
    """

    k: int = static()

    def max_followed(self, num_actions: int) -> int:
        return min(self.k, num_actions)

    def probabilities(self, strategy: Array, legal: Array) -> Array:
        """Returns [A, B] the probability of following each action."""
        allowed = legal.astype(strategy.dtype)
        return allowed * jnp.minimum(self.k / jnp.maximum(sum_rows(allowed), 1), 1)

    def __call__(self, draw: Array, strategy: Array, legal: Array) -> Array:
        rank = running_total(legal.astype(jnp.float32))
        num_legal = jnp.maximum(rank[-1], 1)
        wanted = jnp.minimum(num_legal, self.k)
        # Whole numbers throughout: the action's step of `wanted` crosses a multiple of |A|.
        position = jnp.floor(draw * num_legal) + rank * wanted
        chosen = position - num_legal * jnp.floor((position + 0.5) / num_legal) < wanted
        weight = num_legal.astype(strategy.dtype) / wanted.astype(strategy.dtype)
        return jnp.where(legal & chosen, weight, 0)


@record
class OutcomeSampling:
    """Outcome sampling: one action, from the strategy mixed with uniform exploration."""

    exploration: float

    def max_followed(self, num_actions: int) -> int:
        return 1

    def probabilities(self, strategy: Array, legal: Array) -> Array:
        """Returns [A, B] the probability of following each action."""
        uniform = legal / jnp.maximum(sum_rows(legal.astype(strategy.dtype)), 1)
        return self.exploration * uniform + (1 - self.exploration) * strategy

    def __call__(self, draw: Array, strategy: Array, legal: Array) -> Array:
        behavior = self.probabilities(strategy, legal)
        return jnp.where(draw_one(draw, behavior), 1 / behavior, 0)


@record
class AverageStrategySampling:
    """Average-strategy sampling (Gibson et al.): each action is followed with its own chance.

    It is given those chances in place of the strategy.
    """

    exploration: float  # the least chance
    # An action is always followed if its share of the average strategy exceeds 1 / threshold.
    threshold: float
    # While the strategy sums are small beside the bonus, nearly every action is followed.
    bonus: float

    def chances(self, sums: Array) -> Array:
        """Returns the chances of [A, n] actions, given the sums of the average strategy."""
        wanted = (self.bonus + self.threshold * sums) / (self.bonus + sum_rows(sums))
        return jnp.clip(wanted, self.exploration, 1)

    def max_followed(self, num_actions: int) -> int:
        return num_actions

    def probabilities(self, strategy: Array, legal: Array) -> Array:
        """Returns [A, B] the probability of following each action."""
        return jnp.where(legal, strategy, 0)

    def __call__(self, draw: Array, strategy: Array, legal: Array) -> Array:
        # Each action's number is uniform, and they are spread over [0, 1) by the golden ratio.
        points = (draw + 0.618034 * jnp.arange(len(legal), dtype=draw.dtype)[:, None]) % 1
        return jnp.where(legal & (points < strategy), 1 / strategy, 0)


@record
class SampledOpponent:
    """Follows one action of another player, drawn from their strategy."""

    def max_followed(self, num_actions: int) -> int:
        return 1

    def probabilities(self, strategy: Array, legal: Array) -> Array:
        """Returns [A, B] the probability of following each action."""
        return strategy

    def __call__(self, draw: Array, strategy: Array, legal: Array) -> Array:
        return draw_one(draw, strategy).astype(strategy.dtype)


@record
class EnumeratedOpponent:
    """Follows every action that another player may take."""

    def max_followed(self, num_actions: int) -> int:
        return num_actions

    def probabilities(self, strategy: Array, legal: Array) -> Array:
        """Returns [A, B] the probability of following each action."""
        return (strategy > 0).astype(strategy.dtype)

    def __call__(self, draw: Array, strategy: Array, legal: Array) -> Array:
        return strategy


@record
class Sampling:
    """The schemes for the traverser and for the others. Chance is always sampled."""

    own: Scheme
    others: Scheme = SampledOpponent()
    # Each action of the traverser's that is followed is also played out this many times, on policy
    # and with new chance events. Its value is the mean of them all.
    num_rollouts: int = static(default=0)
    # Whether each action that is not followed is played out once instead. Values then need no
    # importance weights.
    probes: bool = static(default=False)


def scheme_named(name: str, k: int | None) -> Scheme:
    """Returns a registered scheme for the traverser, which gets `k` if it takes that."""
    scheme = call_with_offered(registry.SAMPLERS[name], k=k)
    check_record(scheme)
    return scheme


def takes_k(name: str | None) -> bool:
    """Returns whether the scheme with this name has the option `k`."""
    return name in registry.SAMPLERS.names() and takes(registry.SAMPLERS[name], "k")


def states_probabilities(scheme: Scheme) -> bool:
    """Returns whether the scheme's own class has the method `probabilities`.

    An inherited method does not count, since the subclass may follow other actions.
    """
    return callable(vars(type(scheme)).get("probabilities"))
