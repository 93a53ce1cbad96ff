"""The towers' mixture of bet sizes, whose weights, means and scales all depend on the hand.

The choices are a fold, a call, the least raise, the inner Gaussians, and all-in. The outputs are
the same, except that each inner Gaussian has a regret for each of the cells in its stretch of
sizes. `mixtures.fitted` turns those into the Gaussian. The shapes are as in `towers.py`.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.core import max_rows, sum_rows, take
from ospiel_ext.core.kernels import barrier
from ospiel_ext.networks import mixtures
from ospiel_ext.networks.mixtures import CELLS, GREATEST, LEAST, Mixture
from ospiel_ext.poker.games import betting as bets

_FIRST_INNER = bets.RAISE + 1  # the number of the first inner choice, and of its first output
_END_DEVIATION = 1e-3


def by_choice(regrets: Array) -> Array:
    """Turns [O, n, G] regrets into [C, n, G].

    A Gaussian gets the mean positive part of its cells or, if none is positive, the highest.
    """
    cells = _cells(regrets)
    best = max_rows(cells)
    inner = jnp.where(best > 0, sum_rows([jnp.maximum(cell, 0) for cell in cells]) / CELLS, best)
    return barrier(jnp.vstack([regrets[:_FIRST_INNER], inner, regrets[-1:]]))


def gaussians(regrets: Array) -> tuple[Array, Array]:
    """Returns the means and deviations of the choices that raise, given [O, n, G] regrets."""
    positive = [jnp.maximum(cell, 0) for cell in _cells(regrets)]
    count = len(positive[0])
    stretch = np.arange(count, dtype=np.float32)[:, None, None]
    _, means, deviations = mixtures.fitted(positive, stretch, count)
    ones = jnp.ones_like(regrets[:1])
    return (
        jnp.vstack([LEAST * ones, means, GREATEST * ones]),
        jnp.vstack([_END_DEVIATION * ones, deviations, _END_DEVIATION * ones]),
    )


def proposals(num_choices: int, count: int) -> Mixture:
    """Returns [count, C - 2] Gaussians that cover whatever a hand's own can be.

    Each lies at the middle of its stretch, and its deviation is one cell.
    """
    num_inner = num_choices - _FIRST_INNER - 1
    means = mixtures.spread_points(num_choices - bets.RAISE)
    deviations = jnp.full(len(means), 1 / (CELLS * num_inner))
    return Mixture(*(jnp.tile(x, (count, 1)) for x in (jnp.ones_like(means), means, deviations)))


def output_at(choice: Array, point: Array, num_outputs: int) -> Array:
    """Returns the output that values each choice, given the point at which its size was drawn."""
    num_cells = num_outputs - _FIRST_INNER - 1
    cell = jnp.clip(jnp.ceil(point * num_cells), 0, num_cells + 1).astype(jnp.int32)
    return jnp.where(choice < bets.RAISE, choice, bets.RAISE + cell)


def density_ratios(regrets: Array, parent: Array, choice: Array, point: Array) -> Array:
    """Returns [m, G] importance weights: each hand's density at a point, over the proposal's.

    Args:
        regrets: [O, n, G]
        parent: [m] the decisions.
        choice: [m] what was chosen there. Unless it is an inner Gaussian, the weight is 1.
        point: [m] what the proposal gave.
    """
    num_inner = (len(regrets) - _FIRST_INNER - 1) // CELLS
    stretch = jnp.clip(choice - _FIRST_INNER, 0, num_inner - 1)
    first_cell = (_FIRST_INNER + CELLS * stretch) * regrets.shape[1] + parent
    flat = regrets.reshape(-1, regrets.shape[2])
    cells = barrier([take(flat, first_cell + i * regrets.shape[1]) for i in range(CELLS)])
    own = mixtures.fitted([jnp.maximum(x, 0) for x in cells], stretch[:, None], num_inner)
    deviation = 1 / (CELLS * num_inner)
    drawn = barrier((point - (stretch + 0.5) / num_inner) / deviation)[:, None]
    inverse = 1 / own.deviations
    exponent = 0.5 * (drawn**2 - ((point[:, None] - own.means) * inverse) ** 2)
    is_inner = (choice - _FIRST_INNER == stretch)[:, None]
    return barrier(jnp.where(is_inner, deviation * inverse * jnp.exp(exponent), 1))


def _cells(regrets: Array) -> list[Array]:
    """Returns for each place in a stretch the regrets of all the inner Gaussians there."""
    return [regrets[_FIRST_INNER + i : -1 : CELLS] for i in range(CELLS)]
