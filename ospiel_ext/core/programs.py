"""`jax.jit` as the package uses it: a function is traced for the hardware that it runs on."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from ospiel_ext.core import hardware
from ospiel_ext.core.precision import usual_promotion

Program = Callable[..., Any]


def jit(
    function: Program, cpu_options: Callable[[], dict[str, Any]] | None = None, **arguments: Any
) -> Program:
    """As `jax.jit`, with programs of their own for each of the hardware's settings.

    Args:
        function: what to compile.
        cpu_options: returns XLA's options for use with `cpu_fusion`.
        **arguments: those of `jax.jit`.
    """

    @functools.cache
    def jitted(*settings: object) -> Program:
        @functools.wraps(function)
        def traced(*args: Any, **named: Any) -> Any:
            with usual_promotion():
                return function(*args, **named)

        options = cpu_options() if cpu_options and hardware.current().cpu_fusion else None
        return jax.jit(traced, compiler_options=options, **arguments)

    @functools.wraps(function)
    def call(*args: Any, **named: Any) -> Any:
        return run(jitted(*hardware.current().settings().values()), *args, **named)

    return call


def run(jitted: Program, *args: Any, **named: Any) -> Any:
    """Calls a program. Every call passes here, so that it can be inspected."""
    return jitted(*args, **named)
