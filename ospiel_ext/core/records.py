"""Immutable records that JAX can trace."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax

from ospiel_ext import errors

_Record = TypeVar("_Record")


def static(**options: Any) -> Any:
    """Marks a field of a `record` as part of the compiled program, as a shape must be.

    Args:
        **options: those of `dataclasses.field`, such as `default`.

    Returns:
        The field. Each new value of it compiles the program again.
    """
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def record(cls: type[_Record]) -> type[_Record]:
    """Makes a frozen dataclass that is a pytree. Importing Flax's would slow every start.

    Args:
        cls: a class whose annotated fields hold numbers or arrays.

    Returns:
        The class, whose instances can be passed into `jit`.
    """
    # JAX finds two dataclasses' structures equal whatever their classes, so jit's cache can hand
    # one class's program to another. A static field that names the class keeps them apart.
    cls.__annotations__ = {**inspect.get_annotations(cls), "_class_name": str}
    name = f"{cls.__module__}.{cls.__qualname__}"
    setattr(cls, "_class_name", static(default=name, kw_only=True, repr=False))  # noqa: B010
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def fields_of(instance: Any) -> dict[str, object]:
    """Returns a record's fields by name, to make a subclass's record from."""
    return {f.name: getattr(instance, f.name) for f in dataclasses.fields(instance) if f.repr}


def stored_as(*keys: str) -> Callable[[type[_Record]], type[_Record]]:
    """Gives a named tuple's fields their keys in files, so that renaming a field breaks no file."""

    def with_keys(cls: type[_Record]) -> type[_Record]:
        setattr(cls, "file_keys", keys)  # noqa: B010
        return cls

    return with_keys


def check_record(instance: object) -> None:
    """Raises unless `record` has decorated the class of a user's object."""
    if jax.tree_util.all_leaves([instance]):
        raise errors.InvalidArgumentError(
            f"Put @record above the class {type(instance).__name__}, so that it can go into jit."
        )
