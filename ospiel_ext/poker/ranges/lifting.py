"""Lifting: summing the values of hands on boards into the classes that they had before the deal.

It is one linear map in two forms. A CPU applies it as a sparse matrix. An accelerator applies it as
a gather and a product, so that the values stay on the device and no two threads add at one index.

    B  boards      K  classes on a board      n  rows of values
    D  earlier boards, which the B were dealt from      C  classes on an earlier board
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import jit
from ospiel_ext.trees.tree import Floats, Ints


class Lifting(NamedTuple):
    """The map from classes to their parents.

    A class contributes its weight divided by the parent's divisor.
    """

    parents: Ints  # [B, K] each class's parent, among the D * C
    weights: Ints  # [B, K] 0 at padding
    divisors: Ints  # [D, C]


class GatheredLifting(NamedTuple):
    """The same map, by the classes that make up each parent."""

    members: Numeric  # [B, most members, C] the classes of a parent on each board, or padding
    weights: Numeric  # [B, K]
    dealt_from: Numeric  # [D, B] whether a board comes from each earlier one
    divisors: Numeric  # [D, C]


def as_matrix(lifting: Lifting) -> Any:
    """Returns the map as a sparse [D * C, B * K] matrix."""
    from scipy import sparse  # Importing it would slow every start.

    parents = lifting.parents.ravel()
    divisors = lifting.divisors.ravel()
    entries = lifting.weights.ravel() / divisors[parents], parents, np.arange(parents.size + 1)
    return sparse.csc_array(entries, shape=(divisors.size, parents.size))


def lift_by_matrix(matrix: Any, values: Numeric) -> Floats:
    """Returns [n, D * C] the sums of [B, n, K] values, in NumPy."""
    return (matrix @ np.asarray(values).swapaxes(1, 2).reshape(matrix.shape[1], -1)).T


def as_gather(lifting: Lifting) -> GatheredLifting:
    """Returns the map in the form for an accelerator. The last class of a board is padding."""
    num_boards, num_classes = lifting.parents.shape
    num_earlier, width = lifting.divisors.shape
    board, member = np.nonzero(lifting.weights)
    earlier, parent = np.divmod(lifting.parents[board, member], width)
    # A member's rank is the number of members of the same parent and board that come before it.
    cells = board * width + parent
    order = cells.argsort(kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - cells[order].searchsorted(cells[order])
    members = np.full((num_boards, rank.max(initial=0) + 1, width), num_classes - 1)
    members[board, rank, parent] = member
    dealt_from = np.zeros((num_earlier, num_boards), int)
    dealt_from[earlier, board] = 1
    arrays = members, lifting.weights, dealt_from, lifting.divisors
    return GatheredLifting._make(array.astype(np.int32) for array in arrays)


@jit
def lift_by_gather(lifting: GatheredLifting, values: Array) -> Array:
    """Returns [n, D * C] the sums of [B, n, K] values, on their device."""
    members, weights, dealt_from, divisors = lifting
    weighted = values * weights[:, None].astype(values.dtype)
    gathered = jnp.take_along_axis(
        weighted[:, :, None], members[:, None], axis=3, mode="promise_in_bounds"
    )
    by_board = gathered.sum(axis=2)
    sums = jnp.einsum("db,bnc->ndc", dealt_from.astype(values.dtype), by_board, precision="highest")
    return (sums / divisors.astype(values.dtype)).reshape(len(sums), -1)
