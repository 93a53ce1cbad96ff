"""Process-wide settings, which only the command may change."""

import contextlib
import os

from ospiel_ext import errors
from ospiel_ext.storage.cache import enable_cache


def share_accelerators() -> None:
    """Takes a GPU's memory only as it is needed, since a run may be training there."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def cache_compilations() -> None:
    """Turns the cache of programs on.

    If that fails, runs still work, and only start more slowly.
    """
    with contextlib.suppress(errors.FileError):
        enable_cache()
