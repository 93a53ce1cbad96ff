"""JAX's precision, chosen for one call so that the user's own setting is left alone."""

import contextlib
import importlib
from collections.abc import Iterator

import jax


def x64(enabled: bool = True) -> contextlib.AbstractContextManager[None]:
    """Returns a context in which 64-bit types are on, or off."""
    home = jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")
    return home.enable_x64(enabled)


@contextlib.contextmanager
def single() -> Iterator[None]:
    """A context for networks: 32-bit types, with all their bits in matrix products.

    By default accelerators round the factors to 8 or 11 bits, which swamps small regrets.
    """
    with x64(False), jax.default_matmul_precision("float32"):
        yield


def mode_of(dtype: str) -> contextlib.AbstractContextManager[None]:
    """Returns the context for work in "float64" or "float32"."""
    return x64() if dtype == "float64" else single()
