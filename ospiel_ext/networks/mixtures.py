"""Mixtures of Gaussians over the size of an action.

A size is a point u on a logarithmic scale. At or below 0 it is the least legal amount, and above 1
the greatest; the amounts between share (0, 1], each with its own bin.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special, stats

from ospiel_ext.aliases import Namespace, Numeric
from ospiel_ext.core import draw_one, materialize, sum_columns, sum_rows
from ospiel_ext.core.regret_matching import positive_or_best

LEAST, GREATEST = -1.0, 2.0  # points that stand for the two ends

CELLS = 3  # The advantage has a value for at least this many cells in a component's stretch.
_NARROWING = 0.7  # of a fitted Gaussian, which then stays within the cells that it was fitted to
_LEAST_REACH = 2  # cells that learn from a size, where amounts are narrower than cells
_MIN_DEVIATION = 0.01
_FAR = 100.0  # a point that lies beyond all of a mixture's mass
_SPREAD = 0.35  # of a Gaussian `around` an amount, as a share of the distance to the next


class Mixture(NamedTuple):
    """[B, K] each."""

    weights: Array
    means: Array
    deviations: Array

    def below(self, points: Array) -> Array:
        """Returns the mass below each of [B, n] points."""
        weights, means, deviations = (field[:, None] for field in self)
        z = (points[..., None] - means) / (2**0.5 * deviations)
        return sum_columns(weights * (0.5 + 0.5 * special.erf(z)))[..., 0]

    def density(self, points: Array) -> Array:
        """The thesis's equation 2.8: the density at each of [B, n] points."""
        weights, means, deviations = (field[:, None] for field in self)
        z = (points[..., None] - means) / deviations
        heights = weights * jnp.exp(-0.5 * z**2) / (deviations * (2 * np.pi) ** 0.5)
        return sum_columns(heights)[..., 0]

    def log_likelihood(self, points: Array) -> Array:
        """Returns the log likelihood of [B] clamped points.

        A point at either end gets the whole mass of the tail beyond that end.
        """
        z = (jnp.clip(points, 0, 1)[:, None] - self.means) / self.deviations
        inside = stats.norm.logpdf(z) - jnp.log(self.deviations)
        # The logistic fit to the normal tail, within 2e-4 of it, has a gradient however far out.
        z = jnp.where(points[:, None] > 1, -z, z)
        tail = jax.nn.log_sigmoid(1.5976 * z + 0.070566 * jnp.clip(z, -4, 4) ** 3)
        each = jnp.where(((points > 0) & (points <= 1))[:, None], inside, tail)
        return special.logsumexp(each + jnp.log(self.weights + 1e-20), axis=1)

    def draw(self, which: Array, where: Array) -> Array:
        """Returns [B] points, given two [B] uniform numbers."""
        chosen = draw_one(which, self.weights.T).T
        normal = materialize(2**0.5 * jax.lax.erf_inv(2 * where - np.float32(1 - 2**-24)))
        points = self.means + self.deviations * normal[:, None]
        return materialize(sum_columns(chosen * points)[:, 0])


def from_parameters(outputs: Array) -> Mixture:
    """Returns the mixture whose weights, means and deviations are [B, 3K] free outputs."""
    logits, means, deviations = jnp.split(outputs, 3, axis=1)
    spread = jnp.linspace(-0.2, 1.2, means.shape[1], dtype=jnp.float32)
    deviations = _MIN_DEVIATION + 0.1 * (jax.nn.elu(deviations) + 1)
    return Mixture(jax.nn.softmax(logits), spread + 0.2 * means, deviations)


def num_advantages(num_components: int, cells: int = CELLS) -> int:
    """Returns C, the number of cells: the least size, equal parts of (0, 1], and the greatest."""
    return 2 + cells * (num_components - 2)


def from_advantages(advantages: Array, cells: int = CELLS) -> Mixture:
    """Returns the mixture that is fitted to the positive part of each cell's [B, C] advantage.

    Each end has a component, and each inner component is fitted to its own stretch of `cells`
    cells. Where nothing is positive, the best cells have it all.
    """
    positive = materialize(positive_or_best(advantages))
    inner = positive[:, 1:-1].reshape(len(positive), -1, cells)
    count = inner.shape[1]
    stretch = np.arange(count, dtype=np.float32)
    masses, means, deviations = fitted([inner[..., i] for i in range(cells)], stretch, count)
    weights = jnp.hstack([positive[:, :1], masses, positive[:, -1:]])
    ones = jnp.ones((len(weights), 1))
    return Mixture(
        weights / sum_columns(weights),
        jnp.hstack([LEAST * ones, means, GREATEST * ones]),
        jnp.hstack([_MIN_DEVIATION * ones, deviations, _MIN_DEVIATION * ones]),
    )


def fitted(positive: Sequence[Array], stretch: Numeric, num_stretches: int) -> Mixture:
    """Fits Gaussians to positive advantages. Traversals and ranges share this definition.

    Args:
        positive: an array for each cell of a stretch, from left to right. Each element of those
            arrays gets its own Gaussian.
        stretch: which of the equal stretches of (0, 1] each element lies in.
        num_stretches: their number.

    Returns:
        The mean height of the advantages, which is not normalised, and their mean and spread.
    """
    width = 1 / (len(positive) * num_stretches)
    offsets = [(i + 0.5 - len(positive) / 2) * width for i in range(len(positive))]
    masses = [cell + 1e-12 for cell in positive]
    scale = 1 / sum_rows(masses)
    shift = scale * sum_rows([mass * x for mass, x in zip(masses, offsets, strict=True)])
    square = scale * sum_rows([mass * x**2 for mass, x in zip(masses, offsets, strict=True)])
    deviations = _NARROWING * jnp.sqrt(square - shift**2 + width**2 / 12)
    means = (stretch + 0.5) / num_stretches + shift
    return Mixture(sum_rows(positive) / len(positive), means, deviations)


def spread_points(count: int) -> np.ndarray:
    """Returns [count] ascending points: both ends, and the middles of equal parts between."""
    return np.array([LEAST, *(np.arange(count - 2) + 0.5) / (count - 2), GREATEST], np.float32)


def spread_amounts(low: Array, high: Array, count: int, xp: Namespace = jnp) -> Array:
    """Returns [B, count] the amounts at the `spread_points`."""
    return amounts(xp.asarray(spread_points(count)), low[:, None], high[:, None], xp)


def around(amounts: Array, low: Array, high: Array) -> Mixture:
    """Returns a Gaussian of weight 1 around each of [B, K] `spread_amounts`."""
    low = low[:, None]
    high = high[:, None]
    start, span = _scale(low, high)
    inner = jnp.log(amounts / start) / span
    means = jnp.where(amounts <= low, LEAST, jnp.where(amounts >= high, GREATEST, inner))
    ones = jnp.ones_like(means)
    return Mixture(ones, means, ones * _SPREAD / max(amounts.shape[1] - 2, 2))


def cell_weights(points: Array, low: Array, high: Array, num_cells: int) -> Array:
    """Returns [..., B, C] how much each cell learns from the amount at each of [..., B] points.

    An amount teaches all the cells that its bin covers. The weights of one point sum to about 1.
    """
    count = num_cells - 2
    start, span = _scale(low, high)
    amount = amounts(points, low, high)
    left, right = (
        jnp.where(high - low > 1, jnp.log((amount + side) / start) / span, half)
        for side, half in [(-0.5, 0.5 * (points > 0.5)), (0.5, 0.5 + 0.5 * (points > 0.5))]
    )
    reach = materialize(jnp.maximum((right - left) * count, _LEAST_REACH) / 2)[..., None]
    middle = materialize((left + right) * count / 2)[..., None]
    cells = np.arange(-1, count + 1, dtype=np.float32)
    overlap = jnp.minimum(middle + reach, cells + 1) - jnp.maximum(middle - reach, cells)
    inner = jax.nn.relu(overlap) / (2 * reach) * ((cells >= 0) & (cells < count))
    points = points[..., None]
    return jnp.where(points <= 0, cells < 0, jnp.where(points > 1, cells == count, inner))


def amounts(points: Array, low: Array, high: Array, xp: Namespace = jnp) -> Array:
    """Returns the whole amounts at [B] points, given the [B] legal range."""
    start, span = _scale(low, high, xp)
    inner = xp.ceil(start * xp.exp(xp.clip(points, 0, 1) * span) - 0.5).astype(xp.int32)
    inner = xp.where(high - low > 1, xp.clip(inner, low + 1, high - 1), low + (points > 0.5))
    return xp.where(points <= 0, low, xp.where(points > 1, high, xp.minimum(inner, high)))


def upper_edges(amount: Array, low: Array, high: Array) -> Array:
    """Returns the point at which each amount's bin ends. Outside the legal range it is far away."""
    start, span = _scale(low, high)
    edges = jnp.where(high - low > 1, jnp.log((amount + 0.5) / start) / span, 0.5)
    return jnp.where(amount < low, -_FAR, jnp.where(amount >= high, _FAR, edges))


def amount_probabilities(mixture: Mixture, low: Array, high: Array, width: int) -> Array:
    """Returns [B, width] the probability of each amount: the density's integral over its bin."""
    edges = upper_edges(jnp.arange(width), low[:, None], high[:, None])
    totals = jnp.where(abs(edges) == _FAR, edges > 0, mixture.below(edges))
    return jnp.maximum(jnp.diff(totals, axis=1, prepend=0), 0)


def _scale(low: Array, high: Array, xp: Namespace = jnp) -> tuple[Array, Array]:
    """Returns the amount at u = 0, and the log of its ratio to the amount at u = 1."""
    return low + 0.5, xp.log(xp.maximum(high - 0.5, low + 1.5) / (low + 0.5))
