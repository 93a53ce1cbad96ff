"""Mixtures of Gaussians over the size of an action.

A size is a point u on a logarithmic scale. At or below 0 it is the least legal amount, and above 1
the greatest; the amounts between share (0, 1], each with its own bin.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special, stats

from ospiel_ext.engine.arrays import add_columns, draw_one, settled

LEAST, GREATEST = -1.0, 2.0  # points that stand for the two ends

_CELLS = 4  # The advantage is read at this many points in each inner component's stretch.
_MIN_DEVIATION = 0.01


class Mixture(NamedTuple):
    """[B, K] each."""

    weights: jax.Array
    means: jax.Array
    deviations: jax.Array

    def below(self, points: jax.Array) -> jax.Array:
        """Returns the mass below each of [B, n] points."""
        weights, means, deviations = (field[:, None] for field in self)
        z = (points[..., None] - means) / (2**0.5 * deviations)
        return add_columns(weights * (0.5 + 0.5 * special.erf(z)))[..., 0]

    def density(self, points: jax.Array) -> jax.Array:
        """Returns the density at each of [B, n] points."""
        weights, means, deviations = (field[:, None] for field in self)
        z = (points[..., None] - means) / deviations
        heights = weights * jnp.exp(-0.5 * z**2) / (deviations * (2 * np.pi) ** 0.5)
        return add_columns(heights)[..., 0]

    def log_likelihood(self, points: jax.Array) -> jax.Array:
        """Of [B] points once they are clamped: an end has the whole mass of its tail."""
        z = (jnp.clip(points, 0, 1)[:, None] - self.means) / self.deviations
        inside = stats.norm.logpdf(z) - jnp.log(self.deviations)
        # The logistic fit to the normal tail, within 2e-4 of it, has a gradient however far out.
        z = jnp.where(points[:, None] > 1, -z, z)
        tail = jax.nn.log_sigmoid(1.5976 * z + 0.070566 * jnp.clip(z, -4, 4) ** 3)
        each = jnp.where(((points > 0) & (points <= 1))[:, None], inside, tail)
        return special.logsumexp(each + jnp.log(self.weights + 1e-20), axis=1)

    def draw(self, which: jax.Array, where: jax.Array) -> jax.Array:
        """Returns [B] points, given two [B] uniform numbers."""
        chosen = draw_one(which, self.weights.T).T
        normal = settled(2**0.5 * jax.lax.erf_inv(2 * where - np.float32(1 - 2**-24)))
        return settled(add_columns(chosen * (self.means + self.deviations * normal[:, None]))[:, 0])


def from_parameters(outputs: jax.Array) -> Mixture:
    """Returns the mixture whose weights, means and deviations are [B, 3K] free outputs."""
    logits, means, deviations = jnp.split(outputs, 3, axis=1)
    spread = jnp.linspace(-0.2, 1.2, means.shape[1], dtype=jnp.float32)
    deviations = _MIN_DEVIATION + 0.1 * (jax.nn.elu(deviations) + 1)
    return Mixture(jax.nn.softmax(logits), spread + 0.2 * means, deviations)


def from_advantages(advantages: jax.Array) -> Mixture:
    """Returns the mixture that is fitted to the positive part of [B, K] advantages.

    The first and the last are those of the two ends. The others are the knots of a piecewise
    linear curve over (0, 1), and each inner component has the mass, mean and variance of the
    curve's positive part around its knot. Where nothing is positive, the best knot has it all.
    """
    count = advantages.shape[1] - 2
    points = (np.arange(count * _CELLS, dtype=np.float32) + 0.5) / (count * _CELLS)
    hats = knot_weights(points, count + 2, np)[:, 1:-1]
    curve = jnp.dot(advantages[:, 1:-1], hats.T, precision="highest")
    cells = jax.nn.relu(curve).reshape(-1, count, _CELLS)
    ends = jax.nn.relu(advantages)
    weights = jnp.concatenate(
        [ends[:, :1], add_columns(cells)[..., 0] / _CELLS, ends[:, -1:]], axis=1
    )
    best = advantages == advantages.max(axis=1, keepdims=True)
    weights = jnp.where(weights.sum(axis=1, keepdims=True) > 0, weights, best)

    shares, points = (
        (cells + 1e-12) / add_columns(cells + 1e-12),
        points.reshape(count, -1),
    )
    means = add_columns(shares * points)[..., 0]
    variances = add_columns(shares * (points - means[..., None]) ** 2)[..., 0] + 1 / (
        12 * points.size**2
    )
    return Mixture(
        weights / weights.sum(axis=1, keepdims=True),
        jnp.pad(means, ((0, 0), (1, 1)), constant_values=((0, 0), (LEAST, GREATEST))),
        jnp.pad(jnp.sqrt(variances), ((0, 0), (1, 1)), constant_values=_MIN_DEVIATION),
    )


def knot_weights(points: Any, num_knots: int, xp: Any = jnp) -> jax.Array:
    """Returns [..., K] how much each knot of `from_advantages` counts at each point."""
    count = num_knots - 2
    place = xp.clip(points * count + 0.5, 1, count)
    place = xp.where(points <= 0, 0, xp.where(points > 1, count + 1, place))
    return xp.maximum(1 - abs(place[..., None] - np.arange(num_knots, dtype=np.float32)), 0)


def amounts(points: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
    """Returns the whole amounts at [B] points, given the [B] legal range."""
    start, span = _scale(low, high)
    inner = jnp.ceil(start * jnp.exp(jnp.clip(points, 0, 1) * span) - 0.5).astype(jnp.int32)
    inner = jnp.where(high - low > 1, jnp.clip(inner, low + 1, high - 1), low + (points > 0.5))
    return jnp.where(points <= 0, low, jnp.where(points > 1, high, jnp.minimum(inner, high)))


def amount_probabilities(
    mixture: Mixture, low: jax.Array, high: jax.Array, width: int
) -> jax.Array:
    """Returns [B, width] the probability of each amount: the density's integral over its bin."""
    amount, low, high = jnp.arange(width), low[:, None], high[:, None]
    start, span = _scale(low, high)
    edges = jnp.where(high - low > 1, jnp.log((amount + 0.5) / start) / span, 0.5)
    totals = jnp.where(amount < low, 0, jnp.where(amount >= high, 1, mixture.below(edges)))
    return jnp.maximum(jnp.diff(totals, axis=1, prepend=0), 0)


def _scale(low: jax.Array, high: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The amount at u = 0, and the logarithm of the ratio to that at u = 1."""
    return low + 0.5, jnp.log(jnp.maximum(high - 0.5, low + 1.5) / (low + 0.5))
