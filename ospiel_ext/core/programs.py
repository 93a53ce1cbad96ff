"""`jax.jit` as the package uses it: a function is traced for the hardware that it runs on."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from ospiel_ext.core import hardware, traces, workers
from ospiel_ext.core.precision import usual_promotion
from ospiel_ext.options import Values

Program = Callable[..., Any]

store: traces.Store | None = None  # `enable_cache` sets it.

_unknown_options: set[str] = set()  # Another release of XLA may lack some. It is then only slower.


def jit(
    function: Program, cpu_options: Callable[..., Values] | None = None, **arguments: Any
) -> Program:
    """As `jax.jit`, with programs of their own for each of the hardware's settings.

    Args:
        function: what to compile.
        cpu_options: given the positional arguments, returns XLA's options for a CPU.
        **arguments: those of `jax.jit`.
    """

    def trace(args: tuple[Any, ...], named: Values) -> Any:
        workers.report("compiling", None)
        with usual_promotion():
            return function(*args, **named)

    @functools.cache
    def jitted(kept_in: traces.Store | None, options: tuple[Any, ...], *_: object) -> Program:
        @functools.wraps(function)
        def traced(*args: Any, **named: Any) -> Any:
            if kept_in is None:
                return trace(args, named)
            return traces.call(kept_in, trace, function, (args, named))

        return jax.jit(traced, compiler_options=dict(options) or None, **arguments)

    @functools.wraps(function)
    def call(*args: Any, **named: Any) -> Any:
        chosen, kept_in, options = hardware.current(), None, {}
        if (store or cpu_options) and _is_whole_program(args, named):
            kept_in = store if len(chosen.all_devices()) == 1 else None
            # These options switch off passes that the other platforms' compilers need.
            if cpu_options and chosen.cpu_fusion and chosen.platform == "cpu":
                options = cpu_options(*args)
        known = tuple(item for item in options.items() if item[0] not in _unknown_options)
        try:
            return run(jitted(kept_in, known, *chosen.settings().values()), *args, **named)
        except jax.errors.JaxRuntimeError as error:
            if not (refused := [name for name, _ in known if name in str(error)]):
                raise
            _unknown_options.update(refused)
            return call(*args, **named)

    return call


def run(jitted: Program, *args: Any, **named: Any) -> Any:
    """Calls a program. Every call passes here, so that it can be inspected."""
    return jitted(*args, **named)


def _is_whole_program(*arguments: Any) -> bool:
    """A part of one takes no options, and its caller may differentiate it, unlike a kept trace."""
    is_part = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(arguments))
    return not is_part and not jax.config.jax_disable_jit  # type: ignore[attr-defined]
