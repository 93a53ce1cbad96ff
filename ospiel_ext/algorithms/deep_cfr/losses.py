"""The losses of Deep CFR's networks. The numbers of equations are the thesis's."""

import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.deep_cfr.objectives import Sample
from ospiel_ext.networks.model import PolicyOutput
from ospiel_ext.networks.training import ElementLoss, squared_error


def iteration_weighted_mean(weighted: Array, exponent: float) -> Array:
    """Returns the weighted mean of [B] losses.

    The `iteration_weights` are normalised to a mean of 1.

    With exponent 1, the whole factor is the 2t / T of equations 3.1 and 3.2.
    """
    return (exponent + 1) * weighted.mean()


def regret_loss(
    predicted: Array, regrets: Array, weights: Array, element_loss: ElementLoss = squared_error
) -> Array:
    """Equation 3.1: [B] the squared error of [B, n] regrets. An illegal action has weight 0."""
    return (weights * element_loss(predicted, regrets)).sum(axis=1)


def density_loss(density: Array) -> Array:
    """Equation 3.2: [B] minus the mean density of the [B, n] sizes that were drawn."""
    return -density.mean(axis=1)


def regret_weighted_likelihood(density: Array, regrets: Array) -> Array:
    """What the text around equation 3.2 describes: [B] minus the log density times the regret."""
    return -(regrets * jnp.log(density + 1e-6)).mean(axis=1)


def strategy_loss(play: PolicyOutput, sample: Sample) -> Array:
    """Equation 2.5: [B] the cross-entropy of a policy network's play on remembered play."""
    of_choices = -(sample.values * jnp.log(play.choices + 1e-12)).sum(axis=1)
    if play.sizes is None:
        return of_choices
    return of_choices - sample.values[:, -1] * play.sizes.log_likelihood(sample.sizes)
