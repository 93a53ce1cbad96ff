"""`jax.jit` as the package uses it: a function is traced for the hardware that it runs on."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax

from ospiel_ext.core import hardware, traces, workers
from ospiel_ext.core.precision import usual_promotion
from ospiel_ext.core.tracing import is_traced
from ospiel_ext.options import Values

Program = Callable[..., Any]

store: traces.Store | None = None  # `enable_cache` sets it.

# The compiler options that the installed release of XLA has refused.
_unknown_options: set[str] = set()


def jit(
    function: Program, cpu_options: Callable[..., Values] | None = None, **arguments: Any
) -> Program:
    """Like `jax.jit`, but traces the function again for each set of the hardware's settings.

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
        chosen = hardware.current()
        kept_in = None
        options = {}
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
            warnings.warn(
                f"This release of XLA has no option {refused[0]}. Programs are compiled without "
                "it, so they give the same results but may be slower.",
                stacklevel=1,
            )
            return call(*args, **named)

    return call


def run(jitted: Program, *args: Any, **named: Any) -> Any:
    """Calls a compiled program.

    All calls go through this function, so that tests can observe them.
    """
    return jitted(*args, **named)


def _is_whole_program(*arguments: Any) -> bool:
    """Returns False for a call inside another program.

    Such a call takes no compiler options. Its caller may also differentiate it, which a trace from
    the cache would not allow.
    """
    return not is_traced(arguments) and not jax.config.jax_disable_jit  # type: ignore[attr-defined]
