"""Helpers for code that runs both from Python, with real numbers, and inside a user's `jit`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext.aliases import Numeric, PyTree


def is_traced(*trees: PyTree) -> bool:
    """Returns whether any of the arrays stands for a value that is not known yet."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def to_python(scalar: Numeric) -> Any:
    """Returns a scalar as a Python number, which cannot overflow, unless it is traced."""
    return scalar if is_traced(scalar) else np.asarray(scalar).item()


def as_array(values: Any, dtype: Any) -> Numeric:
    """Returns the values as a NumPy array, which needs no device, unless they are traced."""
    return jnp.asarray(values, dtype) if is_traced(values) else np.asarray(values, dtype)
