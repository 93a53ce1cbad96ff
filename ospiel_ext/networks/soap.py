"""SOAP: Adam in the eigenbasis of each weight matrix's gradient statistics.

From "SOAP: Improving and Stabilizing Shampoo using Adam" (Vyas et al.). A regression that must be
fitted closely takes several times fewer steps with it than with Adam. Optax does not have it.

The bases are refreshed every 20 steps, by a `cond` in the step. An accelerator would wait for the
host at each of those, so there `repeat` and `while_loop` refresh between blocks of steps instead.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import loops, stored_as

_Carry = TypeVar("_Carry")

_REFRESH_STEPS = 20
_STATISTICS_DECAY = 0.99


@stored_as("statistics", "basis")
class Side(NamedTuple):
    """SOAP's statistics and eigenbasis for the rows, or for the columns, of one matrix."""

    statistics: Array  # [n, n] the running mean of G G^T
    basis: Array  # [n, n] its eigenvectors, as columns


@stored_as("steps", "sides", "inner")
class SoapState(NamedTuple):
    steps: Array
    sides: list[dict[int, Side]]  # for each parameter, by axis
    inner: optax.OptState


class _BlockState(SoapState):
    """The state within a block of steps, which leave the refresh to the end of the block."""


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
        if not isinstance(state, _BlockState):
            sides = _refresh_if(state.steps % _REFRESH_STEPS == 0, sides)
        rotated = [_rotate(g, s, back=False) for g, s in zip(gradients, sides, strict=True)]
        steps, inner_state = inner.update(jax.tree.unflatten(tree, rotated), state.inner, params)
        steps = [_rotate(x, sides[i], back=True) for i, x in enumerate(jax.tree.leaves(steps))]
        return jax.tree.unflatten(tree, steps), type(state)(state.steps + 1, sides, inner_state)

    return optax.GradientTransformation(init, update)


def repeat(
    count: Numeric, step: Callable[[Array, _Carry], _Carry], carry: _Carry, usual_count: int | None
) -> _Carry:
    """As `loops.repeat`, for gradient steps. All SOAP states in the carry must step together."""
    if not (loops.has_blocks() and _states_in(carry)):
        return loops.repeat(count, step, carry, usual_count)
    # The usual count is cut into equal blocks, each no longer than the time between two refreshes.
    if usual_count:
        usual_count = math.ceil(usual_count / math.ceil(usual_count / _REFRESH_STEPS))
    end = loops.repeat(count, step, _as(_BlockState, carry), usual_count, _refresh_if_due)
    return _as(SoapState, end)


def while_loop(
    unfinished: Callable[[_Carry], Array], step: Callable[[_Carry], _Carry], carry: _Carry
) -> _Carry:
    """Like `loops.while_loop`, for a body that makes one gradient step."""
    if not (loops.has_blocks() and _states_in(carry)):
        return loops.while_loop(unfinished, step, carry)
    end = loops.while_loop(unfinished, step, _as(_BlockState, carry), after_block=_refresh_if_due)
    return _as(SoapState, end)


def _refresh_if_due(before: _Carry, after: _Carry) -> _Carry:
    """Refreshes the bases in a loop's carry, if a refresh fell due during this block of steps."""
    states = _states_in(after)
    first = _states_in(before)[0].steps
    end = states[0].steps
    is_due = (end - 1) // _REFRESH_STEPS > (first - 1) // _REFRESH_STEPS
    fresh = iter(_refresh_if(is_due, [state.sides for state in states]))
    return _map_states(lambda state: state._replace(sides=next(fresh)), after)


def _as(kind: type[SoapState], carry: _Carry) -> _Carry:
    return _map_states(kind._make, carry)


def _map_states(change: Callable[[SoapState], SoapState], carry: _Carry) -> _Carry:
    return jax.tree.map(lambda x: change(x) if _is_state(x) else x, carry, is_leaf=_is_state)


def _is_state(node: PyTree) -> bool:
    return isinstance(node, SoapState)


def _states_in(carry: PyTree) -> list[SoapState]:
    return list(filter(_is_state, jax.tree.leaves(carry, is_leaf=_is_state)))


def _observe(gradient: Array, sides: dict[int, Side]) -> dict[int, Side]:
    def outer(axis: int) -> Array:
        return gradient.T @ gradient if axis else gradient @ gradient.T

    return {
        axis: side._replace(
            statistics=optax.incremental_update(side.statistics, outer(axis), _STATISTICS_DECAY)
        )
        for axis, side in sides.items()
    }


def _refresh_if(is_due: Array, sides: PyTree) -> PyTree:
    def refresh(sides: PyTree) -> PyTree:
        return jax.tree.map(_refreshed, sides, is_leaf=lambda node: isinstance(node, Side))

    return jax.lax.cond(is_due, refresh, lambda same: same, sides)


def _refreshed(side: Side) -> Side:
    """Makes one step of orthogonal iteration.

    The vectors keep their signs, so the inner optimiser's moments stay valid.
    """
    scale = jnp.trace(side.statistics) + 1e-30
    q, r = jnp.linalg.qr(side.statistics / scale @ side.basis + 1e-7 * side.basis)
    return side._replace(basis=q * jnp.where(jnp.diagonal(r) < 0, -1, 1))


def _rotate(matrix: Array, sides: dict[int, Side], back: bool) -> Array:
    for axis, side in sides.items():
        basis = side.basis.T if back else side.basis
        matrix = matrix @ basis if axis else basis.T @ matrix
    return matrix
