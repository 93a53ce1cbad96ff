"""Array operations, in the forms that XLA compiles well. Actions are on the first axis."""

import functools
import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import hardware

LONGEST_SPELLED_SUM = 64


def take(table: Array, indices: Array) -> Array:
    """Returns `table[indices]` for indices known to be in range, without the checks."""
    return table.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def pick(table: Array, rows: Numeric) -> Array:
    """Returns [n] rows of a matrix, with zeros where the index is negative."""
    return take(table, jnp.maximum(rows, 0)) * (rows >= 0).astype(table.dtype)[:, None]


def add_at(table: Array, indices: Array, values: Array, where: Array | None = None) -> Array:
    """Returns `table` with `values` added at the indices, except past its end and outside `where`.

    Padding must be left out in one of these ways: on a GPU, additions at one index take turns.
    """
    indices = indices if where is None else jnp.where(where, indices, len(table))
    return table.at[indices].add(values, mode="drop", wrap_negative_indices=False)


def materialize(array: Array) -> Array:
    """Makes XLA compute an array only once.

    Otherwise XLA may fuse the computation into every operation that uses the array.

    Unlike a barrier, a scatter is still there when XLA decides what to fuse.
    """
    if not hardware.current().cpu_fusion:
        return array
    return array.at[(jnp.zeros(1, jnp.int32),) * array.ndim].add(0)


def materialize_apart(array: Array) -> Array:
    """Like `materialize`, but it also works when only one operation uses the array.

    XLA would optimise away a scatter at a single index.
    """
    if not hardware.current().cpu_fusion:
        return array
    # A constant whose numbers are all the same would be filled in by a kernel of its own.
    indices = np.array([np.zeros(array.ndim), np.subtract(array.shape, 1)], np.int32)
    axes = tuple(range(array.ndim))
    zeros = np.array([0.0, -0.0], array.dtype)
    numbers = jax.lax.ScatterDimensionNumbers((), axes, axes)
    return jax.lax.scatter_add(array, indices, zeros, numbers, mode="promise_in_bounds")


def materialize_inline(array: Array) -> Array:
    """Like `materialize`, for the result of float arithmetic, but without ending the fused kernel.

    XLA never repeats a division, unless it can tell that the divisor is the same throughout.
    """
    return array / jnp.where(jnp.isnan(array), array, 1) if hardware.current().cpu_fusion else array


def sum_rows(block: Numeric) -> Array:
    """Sums over the first axis. A short sum is unrolled, so that XLA can fuse it."""
    return (
        sum(block[1:], block[0])
        if len(block) <= LONGEST_SPELLED_SUM
        else jnp.asarray(block).sum(axis=0)
    )


def max_rows(block: Numeric) -> Array:
    """As `sum_rows`, for the maximum."""
    is_short = len(block) <= LONGEST_SPELLED_SUM
    return functools.reduce(jnp.maximum, block) if is_short else jnp.asarray(block).max(axis=0)


def normalize(weights: Array, legal: Array) -> Array:
    """Scales each column of [A, n] non-negative weights to sum to 1; uniform where all are 0."""
    if len(weights) == 1:
        return jnp.ones_like(weights)
    total = sum_rows(weights)
    shares = jnp.where(total > 0, weights, legal)
    total = jnp.where(total > 0, total, sum_rows(legal.astype(weights.dtype)))
    # A short sum is cheaper to repeat for each row than to give a kernel of its own.
    return (
        shares / jnp.where(legal, total, 1)
        if len(weights) <= 4
        else materialize_inline(shares / total)
    )


def running_total(block: Array) -> Array:
    """Returns the cumulative sum over the first axis.

    A short sum is unrolled, so that XLA can fuse it.
    """
    if len(block) > 16:
        return jnp.cumsum(block, axis=0, dtype=block.dtype)
    return jnp.stack(list(itertools.accumulate(block)))


def draw_one(uniform: Array, probabilities: Array) -> Array:
    """Marks one action in each column of [A, B] probabilities, and none in a column of zeros."""
    totals = running_total(probabilities)
    point = uniform * totals[-1]
    # The last possible action that begins at or before the point: rounding cannot miss them all.
    action_index = jnp.arange(len(totals), dtype=jnp.int32)[:, None]
    begun = (probabilities > 0) & (totals - probabilities <= point)
    return action_index == max_rows(jnp.where(begun, action_index, -1))


def compact(chosen: Array, size: int) -> tuple[Array, Array]:
    """Returns the flat indices of an [A, B] mask's marks, padded to [size], and their number."""
    within = running_total(chosen.astype(jnp.int32))
    ends = jnp.cumsum(within[-1], dtype=jnp.int32)
    target = jnp.where(chosen, ends - within, size).ravel()
    indices = jnp.arange(chosen.size, dtype=jnp.int32)
    source = jnp.zeros(size, jnp.int32)
    return source.at[target].set(indices, mode="drop", wrap_negative_indices=False), ends[-1]


def fill_where(
    wanted: Array, compute: Callable[[Array, Array], Array], values: Array, chunk: int
) -> Array:
    """Replaces the wanted rows of [B, ...] values.

    The cost is in proportion to the number of rows replaced.

    `compute` is given a padded chunk of their indices, and the chunk's number.
    """
    size = len(wanted)
    chunk = min(len(wanted), chunk)
    indices, count = compact(wanted[None], size + chunk)

    def fill(number: Array, values: Array) -> Array:
        places = number * chunk + jnp.arange(chunk)
        chosen = take(indices, places)
        targets = jnp.where(places < count, chosen, size)
        return values.at[targets].set(compute(chosen, number), mode="drop")

    return jax.lax.fori_loop(0, -(-count // chunk), fill, values)


def take_all(tree: PyTree, indices: Array) -> PyTree:
    """As `take`, for each array of a pytree."""
    return jax.tree.map(lambda table: take(table, indices), tree)


def where_all(condition: Numeric, yes: PyTree, no: PyTree) -> PyTree:
    """Chooses between two pytrees, by a scalar or along their first axis."""

    def choose(a: Array, b: Array) -> Array:
        return jnp.where(jnp.expand_dims(condition, range(jnp.ndim(condition), jnp.ndim(a))), a, b)

    return jax.tree.map(choose, yes, no)


def sum_columns(table: Array) -> Array:
    """Sums over a short last axis, keeping that axis.

    XLA's own reduction is slow on such an axis.
    """
    return sum_rows(jnp.moveaxis(table, -1, 0))[..., None]


def max_columns(table: Array) -> Array:
    """As `sum_columns`, for the maximum."""
    return max_rows(jnp.moveaxis(table, -1, 0))[..., None]
