"""From regrets to play."""

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.core.arrays import max_columns, normalize


def regret_matching(regrets: Array, legal: Array) -> Array:
    """DNCFR's equation 3: plays [A, n] actions in proportion to their positive regret.

    Where none is positive, play is uniform. It is also VCFR's equation 8 and RLCCFR's equation 1.
    """
    return normalize(jnp.maximum(regrets, 0), legal)


def positive_or_best(regrets: Array) -> Array:
    """Returns [B, A] weights for Deep CFR's form: where none is positive, the best is played."""
    best = max_columns(regrets)
    return jnp.where(best > 0, jax.nn.relu(regrets), regrets == best)
