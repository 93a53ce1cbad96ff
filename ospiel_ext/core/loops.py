"""Loops whose count is not known in advance.

An accelerator waits for the host at every check of such a loop, and at every `cond`. So the steps
between two checks are a *block*: a loop of a fixed count, whose surplus steps have no effect.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import hardware
from ospiel_ext.core.arrays import where_all

_Carry = TypeVar("_Carry")


# From the carry before a block and the carry after it, to the carry that goes on. It does the rare
# work that a CPU does by a `cond` within a step. A CPU's loops have no blocks, and never call it.
AfterBlock = Callable[[_Carry, _Carry], _Carry]


def has_blocks() -> bool:
    """Returns whether loops are checked only after several steps, as on an accelerator."""
    return hardware.current().steps_per_check != 1


def drain(
    unfinished: Callable[[_Carry], Array],
    step: Callable[[_Carry], _Carry],
    carry: _Carry,
    steps_per_check: int | None = None,
    after_block: AfterBlock[_Carry] | None = None,
) -> _Carry:
    """Like `jax.lax.while_loop`, for a body that is harmless to run after the loop has finished."""
    length = steps_per_check or hardware.current().steps_per_check

    def block(before: _Carry) -> _Carry:
        after = jax.lax.fori_loop(0, length, lambda _, carry: step(carry), before)
        return after_block(before, after) if after_block else after

    return jax.lax.while_loop(unfinished, block if length != 1 or after_block else step, carry)


def while_loop(
    unfinished: Callable[[_Carry], Array],
    step: Callable[[_Carry], _Carry],
    carry: _Carry,
    usual_count: int | None = None,
    after_block: AfterBlock[_Carry] | None = None,
) -> _Carry:
    """Like `jax.lax.while_loop`, for a small carry.

    The condition may be checked only once in `usual_count` steps.
    """
    if not has_blocks():
        return jax.lax.while_loop(unfinished, step, carry)

    def masked(carry: _Carry) -> _Carry:
        return where_all(unfinished(carry), step(carry), carry)

    return drain(unfinished, masked, carry, usual_count, after_block)


def repeat(
    count: Numeric,
    step: Callable[[Array, _Carry], _Carry],
    carry: _Carry,
    usual_count: int | None = None,
    after_block: AfterBlock[_Carry] | None = None,
) -> _Carry:
    """As `jax.lax.fori_loop` from 0, with the arguments of `while_loop`."""
    if not has_blocks() or (isinstance(count, int) and after_block is None):
        return jax.lax.fori_loop(0, count, step, carry)

    def counted_step(counted: tuple[Array, _Carry]) -> tuple[Array, _Carry]:
        return counted[0] + 1, step(*counted)

    def counted_after_block(before: PyTree, after: PyTree) -> PyTree:
        return after if after_block is None else (after[0], after_block(before[1], after[1]))

    def unfinished(counted: tuple[Array, _Carry]) -> Array:
        return counted[0] < count

    start = jnp.zeros_like(count), carry
    return while_loop(unfinished, counted_step, start, usual_count, counted_after_block)[1]


def computed_if(condition: Array, compute: Callable[[], Array], otherwise: Array) -> Array:
    """Like `jax.lax.cond`, for a very short computation.

    An accelerator always computes it, because a real branch would wait for the host.
    """
    if has_blocks():
        return jnp.where(condition, compute(), otherwise)
    return jax.lax.cond(condition, compute, lambda: otherwise)
