"""Loops whose count is not known in advance.

An accelerator waits for the host at every check of such a loop. So the steps between two checks are
a loop of a fixed count, whose surplus steps have no effect.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import hardware
from ospiel_ext.core.arrays import where_all

_Carry = TypeVar("_Carry")


def drain(
    unfinished: Callable[[_Carry], Array],
    step: Callable[[_Carry], _Carry],
    carry: _Carry,
    steps_per_check: int | None = None,
) -> _Carry:
    """As `jax.lax.while_loop`, for a step that does no harm once the loop is finished."""
    length = steps_per_check or hardware.current().steps_per_check

    def steps(carry: _Carry) -> _Carry:
        return jax.lax.fori_loop(0, length, lambda _, own: step(own), carry)

    return jax.lax.while_loop(unfinished, step if length == 1 else steps, carry)


def while_loop(
    unfinished: Callable[[_Carry], Array],
    step: Callable[[_Carry], _Carry],
    carry: _Carry,
    usual_count: int | None = None,
) -> _Carry:
    """As `jax.lax.while_loop`, for a small carry. One check may do for `usual_count` steps."""
    if hardware.current().steps_per_check == 1:
        return jax.lax.while_loop(unfinished, step, carry)

    def masked(carry: _Carry) -> _Carry:
        return where_all(unfinished(carry), step(carry), carry)

    return drain(unfinished, masked, carry, usual_count)


def repeat(
    count: Numeric,
    step: Callable[[Array, _Carry], _Carry],
    carry: _Carry,
    usual_count: int | None = None,
) -> _Carry:
    """As `jax.lax.fori_loop` from 0, with the arguments of `while_loop`."""
    if isinstance(count, int) or hardware.current().steps_per_check == 1:
        return jax.lax.fori_loop(0, count, step, carry)
    start = 0 * count, carry
    return while_loop(lambda x: x[0] < count, lambda x: (x[0] + 1, step(*x)), start, usual_count)[1]
