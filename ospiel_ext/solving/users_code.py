"""Hashes the user's own code in a run, so that the run never continues on other code."""

import dataclasses
import functools
import hashlib
import inspect
import pathlib
import re
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from ospiel_ext import errors, registry
from ospiel_ext.options import Values

KEY = "users_code"  # in a run's configuration
REGISTRIES = {
    parts.kind: parts
    for parts in (registry.SOLVERS, registry.RULES, registry.SAMPLERS, registry.NETWORKS)
}
# The options whose values may be registered names.
_NAMING_OPTIONS = {
    "rule": registry.RULES,
    "update": registry.RULES,
    "sampling": registry.SAMPLERS,
    "network": registry.NETWORKS,
}
_HOLDING_OPTIONS = ("network", "optimizer", "loss", "episode")  # These may be code themselves.


class Part(NamedTuple):
    """Something that a user has registered."""

    kind: str
    name: str
    code: Any

    @property
    def module(self) -> str:
        """The module that defines it."""
        return self.code.__module__


def registered_parts(algorithm: str, options: Values) -> list[Part]:
    """Returns the user's registered parts that an algorithm with these options is made of."""
    named: list[tuple[registry.Registry, object]] = [(registry.SOLVERS, algorithm)]
    named += [(parts, options.get(option)) for option, parts in _NAMING_OPTIONS.items()]
    return [
        Part(parts.kind, name, parts[name])
        for parts, name in named
        if isinstance(name, str) and name in parts.users_names()
    ]


def hashes(algorithm: str, options: Values) -> dict[str, str]:
    """Returns a hash of each piece of the user's code, by its description."""
    pieces = {
        f"{part.kind} {part.name}": part.code for part in registered_parts(algorithm, options)
    }
    for name in _HOLDING_OPTIONS:
        if not isinstance(options.get(name), str | None):
            pieces[name] = options[name]
    return {description: code_hash(code) for description, code in pieces.items()}


def check_unchanged(recorded: Mapping[str, str], now: Mapping[str, str], where: object) -> None:
    """Raises if the code that a run was made with has been edited since."""
    for description in recorded.keys() & now.keys():
        if recorded[description] != now[description]:
            raise errors.InvalidArgumentError(
                f"The code of your {description} has changed since the run in {where} began. "
                "Restore the code, delete that run, or start a new one in another folder."
            )


def code_hash(code: object) -> str:
    """Returns a hash of a function, class or object, and of the user's code that it refers to.

    Comments do not count. Code in an installed library counts only by its name.
    """
    digest = hashlib.sha256()
    for fact in _facts(code, {}):
        digest.update(repr(fact).encode())
    return digest.hexdigest()[:16]


def _facts(value: Any, seen: dict[int, object]) -> Iterator[object]:
    if isinstance(value, bool | int | float | str | bytes | None):
        yield value
    elif isinstance(value, np.ndarray | np.generic | jax.Array):
        yield np.asarray(value).tobytes()
    elif id(value) not in seen:
        seen[id(value)] = value  # Keeping it prevents its id from being reused.
        named = value if isinstance(value, type | types.FunctionType) else type(value)
        yield named.__qualname__
        for part in _parts(value):
            yield from _facts(part, seen)


def _parts(value: Any) -> Iterable[object]:
    """Returns whatever decides how a value behaves."""
    if isinstance(value, types.FunctionType):
        enclosed = inspect.getclosurevars(value).nonlocals
        if not _is_users(value):
            return [enclosed]
        used = [value.__globals__.get(name) for name in _names_in(value.__code__)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, enclosed, used]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, type):
        if not _is_users(value):
            return []
        members = vars(value).items()
        ignored = r"__(?!(call|init|post_init)__).*|_abc_impl|_class_name"
        return [value.__bases__, {name: x for name, x in members if not re.match(ignored, name)}]
    if isinstance(value, classmethod | staticmethod | types.MethodType):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, frozenset | set):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return [part for item in value.items() for part in item]
    if isinstance(value, tuple | list):
        return value
    if isinstance(value, dataclasses.Field):
        return [value.default]
    if dataclasses.is_dataclass(value):
        return [type(value), [getattr(value, field.name) for field in dataclasses.fields(value)]]
    if isinstance(value, types.ModuleType):
        members = vars(value).items() if _is_users(value) else {}.items()
        return [member for name, member in members if not name.startswith("__")]
    return [type(value), getattr(value, "__wrapped__", None)]  # as in a function under `jax.jit`


def _names_in(code: types.CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return [*code.co_names, *(name for nested in inner for name in _names_in(nested))]


def _is_users(code: Any) -> bool:
    """Returns False for a function, class or module of Python, of a library or of this package."""
    if isinstance(code, types.FunctionType):
        module = str(code.__globals__.get("__name__"))
    else:
        module = code.__name__ if isinstance(code, types.ModuleType) else code.__module__
    if module.partition(".")[0] in {"ospiel_ext", *sys.stdlib_module_names} - {"__main__"}:
        return False
    path = pathlib.Path(getattr(sys.modules.get(module), "__file__", None) or "")
    return not {"site-packages", "dist-packages"} & set(path.parts)
