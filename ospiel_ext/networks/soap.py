"""SOAP: Adam in the eigenbasis of each weight matrix's gradient statistics.

From "SOAP: Improving and Stabilizing Shampoo using Adam" (Vyas et al.). A regression that must be
fitted closely takes several times fewer steps with it than with Adam. Optax does not have it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ospiel_ext.aliases import Params, PyTree

_REFRESH_STEPS = 20
_STATISTICS_DECAY = 0.99


class Side(NamedTuple):
    """What is known of the rows, or the columns, of one matrix."""

    statistics: Array  # [n, n] the running mean of G G^T
    basis: Array  # [n, n] its eigenvectors, as columns


class SoapState(NamedTuple):
    steps: Array
    sides: list[dict[int, Side]]  # for each parameter, by axis
    inner: optax.OptState


def in_eigenbasis(
    inner: optax.GradientTransformation, max_side: int = 512
) -> optax.GradientTransformation:
    """Returns `inner` applied to gradients in a basis that follows their principal axes.

    A side of a matrix that is longer than `max_side` is left as it is.
    """

    def init(params: Params) -> SoapState:
        sides = [
            {
                a: Side(jnp.zeros((n, n)), jnp.eye(n))
                for a, n in enumerate(p.shape)
                if 1 < n <= max_side
            }
            if p.ndim == 2
            else {}
            for p in jax.tree.leaves(params)
        ]
        return SoapState(jnp.zeros((), jnp.int32), sides, inner.init(params))

    def update(
        updates: PyTree, state: SoapState, params: Params = None
    ) -> tuple[PyTree, SoapState]:
        gradients, tree = jax.tree.flatten(updates)
        sides = list(map(_observe, gradients, state.sides))
        sides = jax.lax.cond(state.steps % _REFRESH_STEPS == 0, _refresh, lambda same: same, sides)
        rotated = [_rotate(g, s, back=False) for g, s in zip(gradients, sides, strict=True)]
        steps, inner_state = inner.update(jax.tree.unflatten(tree, rotated), state.inner, params)
        steps = [_rotate(x, sides[i], back=True) for i, x in enumerate(jax.tree.leaves(steps))]
        return jax.tree.unflatten(tree, steps), SoapState(state.steps + 1, sides, inner_state)

    return optax.GradientTransformation(init, update)


def _observe(gradient: Array, sides: dict[int, Side]) -> dict[int, Side]:
    def outer(axis: int) -> Array:
        return gradient.T @ gradient if axis else gradient @ gradient.T

    return {
        axis: side._replace(
            statistics=optax.incremental_update(side.statistics, outer(axis), _STATISTICS_DECAY)
        )
        for axis, side in sides.items()
    }


def _refresh(all_sides: list[dict[int, Side]]) -> list[dict[int, Side]]:
    """One step of orthogonal iteration. Keeping signs lets the inner moments stay as they are."""

    def refreshed(side: Side) -> Side:
        scale = jnp.trace(side.statistics) + 1e-30
        q, r = jnp.linalg.qr(side.statistics / scale @ side.basis + 1e-7 * side.basis)
        return side._replace(basis=q * jnp.where(jnp.diagonal(r) < 0, -1, 1))

    return [{axis: refreshed(side) for axis, side in sides.items()} for sides in all_sides]


def _rotate(matrix: Array, sides: dict[int, Side], back: bool) -> Array:
    for axis, side in sides.items():
        basis = side.basis.T if back else side.basis
        matrix = matrix @ basis if axis else basis.T @ matrix
    return matrix
