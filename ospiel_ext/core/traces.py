"""Traced programs as bytes, so that a later process need not trace them again.

A trace is `jax.export`'s StableHLO, and the layout of the results in JSON. Nothing is pickled. Its
key covers all that tracing can read: the function, the shapes and static parts of its arguments,
the package's source, the libraries' versions, and the settings of JAX and of the hardware.
`benchmarks/own_parts.py` measures what this saves beyond JAX's own cache of compiled programs.
"""

import dataclasses
import enum
import fractions
import functools
import hashlib
import importlib.metadata
import json
import os
import pathlib
import sys
import types
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax.export import Exported
from jax.extend.core import Primitive
from jax.interpreters import mlir

from ospiel_ext.aliases import PyTree
from ospiel_ext.clock import IMPORT_TIME
from ospiel_ext.core import hardware, limits

# The cache's key includes these libraries' versions. A program that uses any other code is not
# cached, since that code can change unnoticed.
_LIBRARIES = ("jax", "jaxlib", "numpy", "flax", "optax")
_KNOWN_CODE = ("ospiel_ext", *_LIBRARIES)


class Store(Protocol):
    """Where traces are kept."""

    def __hash__(self) -> int: ...

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, trace: bytes) -> None: ...


class _Result(NamedTuple):
    """A placeholder for one array in the layout of a program's results."""

    number: int


class _CannotKeep(Exception):
    pass


def call(store: Store, trace: Callable[..., PyTree], function: object, arguments: PyTree) -> PyTree:
    """Inside `jit`, returns `trace(*arguments)`, from the store if it can.

    Args:
        store: is given any new trace.
        trace: calls `function`.
        function: what identifies the program.
        arguments: tracers, and static values.
    """
    leaves, structure = jax.tree.flatten(arguments)
    tracers = [x for x in leaves if isinstance(x, jax.core.Tracer)]

    def of_arrays(*arrays: PyTree) -> PyTree:
        new = iter(arrays)
        filled = [next(new) if isinstance(x, jax.core.Tracer) else x for x in leaves]
        return trace(*jax.tree.unflatten(structure, filled))

    try:
        key = _key(function, arguments)
        if (kept := store.get(key)) is None:
            kept = _exported(of_arrays, tracers)
            _code_digest()  # Tracing may have imported a module that was edited meanwhile.
            store.put(key, kept)
        header, _, program = kept.partition(b"\n")
        layout, is_weak = json.loads(header)
        exported = jax.export.deserialize(bytearray(program))
        exported = _with_lapack_if_needed(exported, program)
        return _rebuilt(layout, _CALL.bind(*tracers, exported=exported, is_weak=tuple(is_weak)))
    except Exception:
        # The cache is only an aid. If the function itself is at fault, tracing it raises the error
        # again.
        return trace(*arguments)


def _exported(function: Callable[..., PyTree], tracers: list[PyTree]) -> bytes:
    layouts = []

    def flat(*arrays: PyTree) -> list[PyTree]:
        results, structure = jax.tree.flatten(function(*arrays))
        layouts.append(_plain(jax.tree.unflatten(structure, map(_Result, range(len(results))))))
        _rebuilt(layouts[0], results)
        return results

    types_ = map(jax.typeof, tracers)
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in types_]
    # No other release of JAX reads the trace, so this call need not be a stable one.
    allowed = [jax.export.DisabledSafetyCheck.custom_call("LayoutConstraint")]
    export = jax.export.export(jax.jit(flat), platforms=_platforms(), disabled_checks=allowed)
    exported = export(*shapes)
    header = layouts[0], [x.weak_type for x in exported.out_avals]
    return json.dumps(header).encode() + b"\n" + exported.serialize()


def _with_lapack_if_needed(exported: Exported, program: bytes) -> Exported:
    """Loads LAPACK only if the program calls it.

    Old releases of JAX crash if it is not loaded, and new ones always import it, which is slow.
    """
    if b"lapack" in program:
        jax.jit(jax.numpy.linalg.qr).trace(np.eye(2)).lower(lowering_platforms=("cpu",))
    elif exported.platforms == ("cpu",):
        unchecked = (jax.export.DisabledSafetyCheck.platform(),)
        return dataclasses.replace(exported, platforms=("any",), disabled_safety_checks=unchecked)
    return exported


# `Exported.call` itself would commit the results to their device and forget weak types, so the
# programs that take them would be compiled again.
_CALL = Primitive("kept_trace")
_CALL.multiple_results = True
_CALL.def_abstract_eval(
    lambda *_, exported, is_weak: [
        jax.core.ShapedArray(x.shape, x.dtype, weak_type=weak)
        for x, weak in zip(exported.out_avals, is_weak, strict=True)
    ]
)
mlir.register_lowering(_CALL, mlir.lower_fun(lambda *x, exported, is_weak: exported.call(*x)))


def _platforms() -> list[str]:
    """A program runs where its arguments are, which may be the CPU beside an accelerator."""
    is_on_cpu = hardware.current().devices == "cpu"
    return sorted({"cpu", "cpu" if is_on_cpu else jax.export.default_export_platform()})


def _key(function: object, arguments: PyTree) -> str:
    of_program = json.dumps(_plain((function, arguments, hardware.current().settings())))
    settings = sorted((k, str(v)) for k, v in jax.config.values.items() if "cache" not in k)
    around = _code_digest(), settings, _platforms(), limits.device_memory() // 1e9
    return hashlib.sha256(f"{of_program}{around}".encode()).hexdigest()


def _code_digest() -> str:
    """Returns a hash of the source, unless this process may hold other code than the files do.

    Modules are imported when they are first needed, so an edit at any time since the package's
    import counts. The time of a change of status also shows a file that was copied with its date.
    """
    digest, paths = _source()
    times = (max(status.st_mtime, status.st_ctime) for status in map(os.stat, paths))
    if not paths or max(times) > IMPORT_TIME:  # There are no files if it came from an archive.
        raise _CannotKeep
    return digest


@functools.cache
def _source() -> tuple[str, list[pathlib.Path]]:
    digest = hashlib.sha256()
    package = pathlib.Path(__file__).parents[1]
    paths = sorted([*package.rglob("*.py"), *package.rglob("*.npz")])
    for path in paths:
        digest.update(path.read_bytes())
    digest.update(repr(list(map(importlib.metadata.version, _LIBRARIES))).encode())
    return digest.hexdigest(), paths


def _plain(value: Any) -> Any:
    """Returns a complete description of a value, as plain data for JSON."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, jax.core.Tracer):
        return ["array", repr(jax.typeof(value)), value.shape, jax.typeof(value).weak_type]
    if kind in (tuple, list):
        return [kind.__name__, *map(_plain, value)]
    if kind is dict:
        return ["dict", *map(_plain, value.items())]
    if isinstance(value, tuple) and hasattr(kind, "_fields"):
        return [_name(kind), *map(_plain, zip(value._fields, value, strict=True))]  # type: ignore[attr-defined]
    if dataclasses.is_dataclass(kind):
        fields = ((f.name, getattr(value, f.name)) for f in dataclasses.fields(kind))
        return [_name(kind), *map(_plain, fields)]
    if kind is fractions.Fraction:
        return ["fraction", str(value)]
    if isinstance(value, np.dtype | np.generic | enum.Enum):
        return ["constant", _name(kind), repr(value)]
    if isinstance(value, type):
        return ["class", _name(value)]
    if kind is functools.partial:
        return ["partial", _plain((value.func, value.args, value.keywords))]
    if kind is types.FunctionType and _is_known(home := value.__globals__["__name__"]):
        code = value.__code__
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        where = home, code.co_firstlineno, code.co_code.hex()
        return ["function", *where, _plain((cells, value.__defaults__, value.__kwdefaults__))]
    raise _CannotKeep


def _rebuilt(plain: Any, results: list[PyTree]) -> PyTree:
    """The inverse of `_plain`, for containers alone."""
    if not isinstance(plain, list):
        return plain
    name = plain[0]
    parts = [_rebuilt(part, results) for part in plain[1:]]
    if container := {"tuple": tuple, "list": list, "dict": dict}.get(name):
        return container(parts)
    home, _, label = name.partition(":")
    kind: Any = vars(sys.modules[home])[label] if _is_known(home) else None
    if kind is _Result:
        return results[dict(parts)["number"]]
    if issubclass(kind, tuple) or hasattr(kind, "_class_name"):  # A record has that.
        return kind(**dict(parts))
    raise _CannotKeep


def _name(kind: type) -> str:
    if not _is_known(kind.__module__) or "<locals>" in kind.__qualname__:
        raise _CannotKeep
    return f"{kind.__module__}:{kind.__qualname__}"


def _is_known(module: str) -> bool:
    return module.partition(".")[0] in _KNOWN_CODE
