"""JAX's 64-bit mode, chosen for one call so that the user's own setting is left alone."""

import contextlib
import importlib

import jax


def x64(enabled: bool = True) -> contextlib.AbstractContextManager[None]:
    """Returns a context in which 64-bit types are on, or off."""
    home = jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")
    return home.enable_x64(enabled)
