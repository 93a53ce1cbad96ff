"""The limits on the size of a compiled game, and of any other arrays."""

import contextlib
import functools
import math
import re
from collections.abc import Iterator

import jax
import psutil
import pyspiel

from ospiel_ext import errors
from ospiel_ext.aliases import PyTree
from ospiel_ext.core import control_groups, hardware
from ospiel_ext.inspection import TENSORS, provided

DEFAULT_MAX_NODES = 20_000_000
# A method that can also sample a game enumerates it only up to this many histories.
OPTIONAL_MAX_NODES = 2_000_000
_EXHAUSTED = "RESOURCE_EXHAUSTED|[Oo]ut of memory"  # in XLA's messages


def too_large(game: pyspiel.Game, max_nodes: int) -> errors.GameTooLargeError:
    """Returns the refusal of a game whose tree is past the limit."""
    sampler = (
        "Or use an algorithm that samples the tree: deep_cfr, dncfr or nfsp. Judge its policy by "
        "`match` or, in hold'em, by `exploitability_bound`."
        if provided(game, *TENSORS)
        else "The algorithms that sample the tree need tensors, which this game lacks."
    )
    smaller = ", or choose smaller game parameters" * bool(game.get_type().parameter_specification)
    return errors.GameTooLargeError(
        f"{game} has more than max_nodes={max_nodes:,} histories, the limit for exact and tabular "
        f"methods. Raise max_nodes (allow 200 bytes of memory a history){smaller}. {sampler}"
    )


def check_memory(num_bytes: float, what: str, remedy: str) -> None:
    """Refuses arrays that need more than half of one device's memory."""
    _check(num_bytes, device_memory(), "device", what, remedy)


def check_host_memory(num_bytes: float, what: str, remedy: str) -> None:
    """Refuses NumPy arrays that need over half of the machine's memory.

    No JAX device is started.
    """
    _check(num_bytes, host_memory(), "machine", what, remedy)


def table_memory(num_boards: int) -> float:
    """Returns the memory limit, in bytes, for the tables of all rounds after the first.

    Tables may take half of a device's memory. Accelerators share the boards, which cannot be split,
    so the limit is reached when the device with the most boards is full.
    """
    chosen = hardware.current()
    num_devices = 1 if chosen.platform == "cpu" else len(chosen.local_devices())
    return device_memory() / 2 * num_boards / math.ceil(num_boards / num_devices)


def working_memory() -> float:
    """Returns the bytes for the work on one chunk of boards, beside tables of the largest size.

    The chunks that are in progress on a device share a quarter of its memory.
    """
    return device_memory() / 4 / hardware.JOBS_PER_ACCELERATOR


def size_of(tree: PyTree) -> int:
    """Returns the bytes in a pytree of arrays, or of their shapes."""
    return sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(tree))


@contextlib.contextmanager
def reporting_exhaustion() -> Iterator[None]:
    """A context in which a lack of memory becomes an error with a remedy."""
    try:
        yield
    except (MemoryError, jax.errors.JaxRuntimeError) as error:
        text = str(error).strip().partition("\n")[0]
        if not isinstance(error, MemoryError) and not re.search(_EXHAUSTED, text):
            raise
        raise errors.OutOfMemoryError(
            f"There is not enough memory ({text or 'on this machine'}). Close other programs that "
            "use the device, or choose smaller batches, memories or networks."
        ) from error


@functools.cache
def host_memory() -> float:
    """Returns the bytes that this process may use: the machine's, or its control group's."""
    return min([psutil.virtual_memory().total, *control_groups.memory_limits()])


def _check(num_bytes: float, available: float, whose: str, what: str, remedy: str) -> None:
    if num_bytes > available / 2:
        raise errors.InvalidArgumentError(
            f"{what} would take about {num_bytes / 1e9:,.1f} GB, and the limit is half of this "
            f"{whose}'s {available / 1e9:,.1f} GB. {remedy}"
        )


def device_memory() -> float:
    """Returns the memory of one device in bytes.

    If the devices differ, it is the smallest memory.
    """
    if hardware.current() is hardware.CPU_SETTINGS:
        return host_memory()
    statistics = (device.memory_stats() or {} for device in hardware.current().local_devices())
    return min(of_device.get("bytes_limit") or host_memory() for of_device in statistics)
