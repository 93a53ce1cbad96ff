"""Immutable records that JAX can trace."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax

_Record = TypeVar("_Record")


def static(**options: Any) -> Any:
    """Marks a field as part of the compiled program: a new value means a new compilation."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def record(cls: type[_Record]) -> type[_Record]:
    """Makes a frozen dataclass that is a pytree. Importing Flax's would slow every start."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))
