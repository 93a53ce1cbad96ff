"""A Bayesian network of one hidden layer, trained by Bayes by backprop (Blundell et al.)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.core import materialize, random, stored_as

PRIOR_STD = 0.5
NOISE_STD = 0.5  # The assumed standard deviation of a target around the network's output.


@stored_as("mean", "rho")
class Gaussians(NamedTuple):
    """A layer's independent weights. The last row is the bias."""

    mean: Array  # [inputs + 1, outputs]
    rho: Array  # the standard deviation is softplus(rho)

    @property
    def std(self) -> Array:
        return jax.nn.softplus(self.rho)


Layers = tuple[Gaussians, Gaussians]
Draws = tuple[Array, ...]  # a standard normal number for each weight


def init(key: Array, num_inputs: int, width: int) -> Layers:
    """Returns random means, and small deviations."""

    def layer(number: int, shape: tuple[int, int]) -> Gaussians:
        mean = random.normal(random.fold_in(key, number), shape) / shape[0] ** 0.5
        return Gaussians(mean, jnp.full(shape, -3, jnp.float32))

    return layer(0, (num_inputs + 1, width)), layer(1, (width + 1, 1))


def draw(layers: Layers, key: Array) -> Draws:
    """Returns the noise that selects one network from the posterior."""
    return tuple(
        materialize(random.normal(random.fold_in(key, i), x.mean.shape))
        for i, x in enumerate(layers)
    )


def predict(layers: Layers, draws: Draws, inputs: Array) -> Array:
    """Returns [n] outputs for [n, F] inputs."""
    return _forward(layers, draws, inputs)[0]


def free_energy(
    layers: Layers,
    draws: Draws,
    inputs: Array,
    targets: Array,
    dataset_size: Array,
    prior_std: float = PRIOR_STD,
) -> Array:
    """Returns the negative variational bound, per example."""
    misfit = jnp.mean((predict(layers, draws, inputs) - targets) ** 2) / (2 * NOISE_STD**2)
    divergence = sum(
        jnp.sum(jnp.log(prior_std / x.std) + (x.std**2 + x.mean**2) / (2 * prior_std**2) - 0.5)
        for x in layers
    )
    return misfit + divergence / dataset_size


def information_gain(layers: Layers, draws: Draws, inputs: Array, targets: Array) -> Array:
    """Returns [n] the KL divergence by which each example alone would move the posterior.

    This is VIME's second-order estimate, g' H^-1 g / 2, with g the gradient of the example's log
    likelihood and H the Hessian of the divergence. For a weight with draw e and gradient d, the
    mean and rho together add d**2 * std**2 * (1 + e**2 / 2) / 2. As d is an input times a
    back-propagated error, no example's gradient has to be formed.
    """
    outputs, hidden, outgoing = _forward(layers, draws, inputs)
    first, second = (
        materialize(x.std**2 * (1 + e**2 / 2) / 2) for x, e in zip(layers, draws, strict=True)
    )
    active = (hidden > 0).astype(hidden.dtype)
    ones = jnp.ones_like(inputs[:, :1])
    through_first = (active @ (first * outgoing**2).T) * jnp.hstack([inputs**2, ones])
    sensitivity = through_first.sum(axis=1) + hidden**2 @ second[:-1, 0] + second[-1, 0]
    return ((outputs - targets) / NOISE_STD**2) ** 2 * sensitivity


def _forward(layers: Layers, draws: Draws, inputs: Array) -> tuple[Array, Array, Array]:
    """The [n] outputs, the [n, width] hidden units, and their [width] outgoing weights."""
    first, second = (materialize(x.mean + x.std * e) for x, e in zip(layers, draws, strict=True))
    hidden = jax.nn.relu(inputs @ first[:-1] + first[-1])
    return hidden @ second[:-1, 0] + second[-1, 0], hidden, second[:-1, 0]
