"""The limits on the size of a compiled game, and of any other arrays."""

import contextlib
import functools
import math
import os
import pathlib

import jax
import pyspiel

from ospiel_ext import errors
from ospiel_ext.aliases import PyTree

DEFAULT_MAX_NODES = 20_000_000
# A method that can do without the list makes it only for games up to this size.
OPTIONAL_MAX_NODES = 2_000_000


def too_large(game: pyspiel.Game, max_nodes: int) -> errors.GameTooLargeError:
    """Returns the refusal of a game whose tree is past the limit."""
    return errors.GameTooLargeError(
        f"{game} has more than max_nodes={max_nodes:,} histories, the limit for exact and tabular "
        "methods. Raise max_nodes (allow 200 bytes of memory a history), choose smaller game "
        "parameters, or use an algorithm that samples the tree instead: deep_cfr, dncfr or nfsp. "
        "Judge its policy by `match` or, in hold'em, by `exploitability_bound`."
    )


def check_memory(num_bytes: float, what: str, remedy: str) -> None:
    """Refuses arrays that need more than half of one device's memory."""
    available = _device_memory()
    if num_bytes > available / 2:
        raise errors.InvalidArgumentError(
            f"{what} would take about {num_bytes / 1e9:,.1f} GB, and the limit is half of this "
            f"device's {available / 1e9:,.1f} GB. {remedy}"
        )


def table_memory() -> float:
    """Returns the bytes for tables that the local devices share: half of their memory."""
    return (
        _device_memory() / 2 * (1 if jax.default_backend() == "cpu" else jax.local_device_count())
    )


def size_of(tree: PyTree) -> int:
    """Returns the bytes in a pytree of arrays, or of their shapes."""
    return sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(tree))


@functools.cache
def _device_memory() -> float:
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit
    sizes = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):  # Not on every system.
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        sizes.append(int(pathlib.Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes)
