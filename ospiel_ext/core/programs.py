"""`jax.jit` as the package uses it: a function is traced for the hardware that it runs on."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from ospiel_ext.core import hardware, traces, workers
from ospiel_ext.core.precision import usual_promotion

Program = Callable[..., Any]

store: traces.Store | None = None  # `enable_cache` sets it.


def jit(
    function: Program, cpu_options: Callable[[], dict[str, Any]] | None = None, **arguments: Any
) -> Program:
    """As `jax.jit`, with programs of their own for each of the hardware's settings.

    Args:
        function: what to compile.
        cpu_options: returns XLA's options for use with `cpu_fusion`.
        **arguments: those of `jax.jit`.
    """

    def trace(args: tuple[Any, ...], named: dict[str, Any]) -> Any:
        workers.report("compiling", None)
        with usual_promotion():
            return function(*args, **named)

    @functools.cache
    def jitted(kept_in: traces.Store | None, *settings: object) -> Program:
        @functools.wraps(function)
        def traced(*args: Any, **named: Any) -> Any:
            if kept_in is None:
                return trace(args, named)
            return traces.call(kept_in, trace, function, (args, named))

        options = cpu_options() if cpu_options and hardware.current().cpu_fusion else None
        return jax.jit(traced, compiler_options=options, **arguments)

    @functools.wraps(function)
    def call(*args: Any, **named: Any) -> Any:
        kept_in = store if store is not None and _is_whole_program(args, named) else None
        return run(jitted(kept_in, *hardware.current().settings().values()), *args, **named)

    return call


def _is_whole_program(*arguments: Any) -> bool:
    """A kept trace is for one device, and cannot be differentiated or mapped by a caller."""
    is_part = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(arguments))
    is_eager = jax.config.values["jax_disable_jit"]
    return not is_part and not is_eager and len(hardware.current().all_devices()) == 1


def run(jitted: Program, *args: Any, **named: Any) -> Any:
    """Calls a program. Every call passes here, so that it can be inspected."""
    return jitted(*args, **named)
