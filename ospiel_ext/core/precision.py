"""JAX's precision, chosen for one call so that the user's own settings are left alone."""

import contextlib
import importlib
from collections.abc import Iterator

import jax

from ospiel_ext.core import hardware


@contextlib.contextmanager
def usual_promotion() -> Iterator[None]:
    """A context in which arrays broadcast and mix their types, even if the user forbids it."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextlib.contextmanager
def x64(enabled: bool = True) -> Iterator[None]:
    """A context in which 64-bit types are on, or off."""
    home = jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")
    with home.enable_x64(enabled), usual_promotion():
        yield


@contextlib.contextmanager
def single() -> Iterator[None]:
    """A context for networks: 32-bit types, by default with all their bits in matrix products."""
    with x64(False), jax.default_matmul_precision(hardware.current().matmul_precision):
        yield


@contextlib.contextmanager
def exact() -> Iterator[None]:
    """A context for a game's sequence form and its exact scores: float64, on the CPU."""
    with hardware.using(hardware.host()), x64(), jax.default_matmul_precision(None):
        yield


@contextlib.contextmanager
def where_float64_works() -> Iterator[None]:
    """A context for exact scores on the flop, which are long enough to want an accelerator."""
    with hardware.using(hardware.current().for_float64()):
        yield


def mode_of(dtype: str) -> contextlib.AbstractContextManager[None]:
    """Returns the context for work in "float64" or "float32"."""
    return x64() if dtype == "float64" else single()
