"""What DNCFR's networks output for a state's [I, A] sums, and the loss of each row."""

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.core import record
from ospiel_ext.networks.training import ElementLoss, squared_error

_LOG_SCALE = 0.15  # An error in a log total weighs as much as this error in a share.


@record
class SumTargets:
    """As in the paper: the outputs are the sums themselves."""

    def decode(self, outputs: Array, legal: Array) -> Array:
        return jnp.where(legal, jax.nn.relu(outputs[:, :-1]), 0)

    def losses(
        self, outputs: Array, sums: Array, legal: Array, element_loss: ElementLoss = squared_error
    ) -> Array:
        """The squared error that equations 6, 7 and 9 minimise."""
        return jnp.where(legal, element_loss(outputs[:, :-1], sums), 0).sum(axis=1)

    def weights(self, sums: Array, legal: Array) -> Array:
        return jnp.ones(len(sums))


@record
class ShareTargets:
    """The outputs are each action's share of the state's total, which alone decide play.

    Totals differ by orders of magnitude between states. With the sums as outputs, the errors of
    the largest states would swamp all the others.
    """

    floor: float  # a total this small counts as nothing
    emphasis: float  # a state's weight in the loss is its total to this power
    # Whether the last output is the total's logarithm. It is traced, so networks share programs.
    has_total: bool = False

    def decode(self, outputs: Array, legal: Array) -> Array:
        total = self.floor * jnp.exp(jnp.minimum(outputs[:, -1:] / _LOG_SCALE, 40))
        weights = jnp.where(legal, jax.nn.relu(outputs[:, :-1] + _uniform(legal)), 0)
        return jnp.where(self.has_total, total, 1) * _shares(weights, legal)

    def losses(
        self, outputs: Array, sums: Array, legal: Array, element_loss: ElementLoss = squared_error
    ) -> Array:
        predicted = outputs[:, :-1] + _uniform(legal)
        shares = _shares(sums, legal)
        # Where the share is 0, any output at or below it is right.
        counts = legal & ((sums > 0) | (predicted > shares))
        of_shares = jnp.where(counts, element_loss(predicted, shares), 0).sum(axis=1)
        log_total = jnp.log(jnp.maximum(sums.sum(axis=1) / self.floor, 1))
        return of_shares + self.has_total * element_loss(outputs[:, -1], _LOG_SCALE * log_total)

    def weights(self, sums: Array, legal: Array) -> Array:
        return (sums.sum(axis=1) + self.floor) ** self.emphasis * (legal.sum(axis=1) > 1)


def _uniform(legal: Array) -> Array:
    return legal / legal.sum(axis=1, keepdims=True)


def _shares(sums: Array, legal: Array) -> Array:
    total = sums.sum(axis=1, keepdims=True)
    return jnp.where(total > 0, sums / total, _uniform(legal))
