"""Work shared among all devices of all processes. With one device, it is a plain call."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import multihost_utils
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import hardware

_Tree = TypeVar("_Tree")

_AXIS = "devices"
_LOCAL_STEPS = 25
_EXCHANGE_BYTES = 2**26
REPLICATED = PartitionSpec()  # Every device has all of the array.
SHARDED = PartitionSpec(_AXIS)  # Each has a part of its first axis.


@dataclasses.dataclass(frozen=True)
class DeviceMesh:
    """The devices that share one solver's work."""

    size: int = 1
    local_steps: int = 1  # the gradient steps that each device makes between exchanges
    devices: tuple[hardware.Device, ...] = ()  # if there are several

    def shard_map(
        self, work: Callable[..., PyTree], inputs: PyTree, outputs: PyTree
    ) -> Callable[..., PyTree]:
        """Returns `work` as run by every device. `inputs` and `outputs` give the layouts."""
        if self.size == 1:
            return work
        return jax.shard_map(
            work, mesh=_jax_mesh(self.devices), in_specs=inputs, out_specs=outputs, check_vma=False
        )

    def index(self) -> Array | int:
        """Inside `shard_map`, returns this device's number."""
        return 0 if self.size == 1 else jax.lax.axis_index(_AXIS)

    def psum(self, tree: _Tree) -> _Tree:
        """Inside `shard_map`, returns the sum over the devices."""
        return tree if self.size == 1 else jax.lax.psum(tree, _AXIS)

    def pmean(self, tree: _Tree) -> _Tree:
        """Inside `shard_map`, returns the mean over the devices, in a single exchange."""
        if self.size == 1:
            return tree
        flat, unravel = ravel_pytree(tree)
        return unravel(jax.lax.pmean(flat, _AXIS))

    def share(self, count: int) -> int:
        """Returns the most items that a device gets when `count` items are shared out."""
        return -(-count // self.size)

    def portion(self, count: int) -> tuple[Numeric, Numeric]:
        """Inside `shard_map`, returns the first of this device's things, and their number."""
        first = self.index() * self.share(count)
        return first, count if self.size == 1 else jnp.clip(count - first, 0, self.share(count))

    def replicated(self, array: Array) -> Array:
        """Inside `jit`, returns a split array whole."""
        return jax.lax.with_sharding_constraint(array, self._sharding(REPLICATED))

    def local(self, tree: _Tree) -> _Tree:
        """Returns the first device's whole results, as ordinary arrays. Every process must call it.

        A GPU sums in no fixed order, so the devices' own copies would drift apart.
        """
        return tree if self.size == 1 else jax.device_put(of_first_process(tree))

    def scatter(self, tree: _Tree) -> _Tree:
        """Returns the split form of NumPy arrays that every process has."""
        if self.size == 1:
            return jax.device_put(tree)
        where = self._sharding(SHARDED)
        make = jax.make_array_from_callback
        return jax.tree.map(lambda x: make(x.shape, where, x.__getitem__), tree)

    def gather(self, tree: _Tree) -> _Tree:
        """Returns split arrays whole, in NumPy. Every process must call it."""
        if self.size == 1 or jax.process_count() == 1:
            return jax.device_get(tree)
        return jax.tree.map(_gathered, tree)

    def _sharding(self, layout: PartitionSpec) -> NamedSharding:
        return NamedSharding(_jax_mesh(self.devices), layout)


SINGLE_DEVICE = DeviceMesh()


def is_one_cpu() -> bool:
    """Returns whether a single CPU device does the work, so that only threads use more cores."""
    return all_devices().size == 1 and bool(hardware.current().cpu_fusion)


def all_devices() -> DeviceMesh:
    """Returns the mesh of all chosen devices."""
    if len(devices := tuple(hardware.current().all_devices())) == 1:
        return SINGLE_DEVICE
    # An exchange between processes on CPUs takes as long as several steps of a small network.
    is_slow = jax.process_count() > 1 and hardware.current().platform == "cpu"
    return DeviceMesh(len(devices), _LOCAL_STEPS if is_slow else 1, devices)


def is_first_process() -> bool:
    """Returns whether this is the process that writes and prints."""
    return jax.process_index() == 0


def all_reduce_max(*numbers: float) -> list[float]:
    """Returns each number's maximum over all processes, so that all take the same branch."""
    if jax.process_count() == 1:
        return list(numbers)
    gathered = multihost_utils.process_allgather(np.array(numbers, np.float32))
    return np.asarray(gathered).max(axis=0).tolist()


def in_any_process(condition: bool) -> bool:
    """Returns whether the condition holds in any process, so that all take the same branch."""
    return bool(all_reduce_max(condition)[0])


def of_first_process(tree: _Tree) -> _Tree:
    """Returns the first process's arrays to every process, as NumPy arrays.

    They are sent together, as one string of bytes.
    """
    leaves, structure = jax.tree.flatten(jax.tree.map(np.asarray, tree))
    if jax.process_count() > 1:
        local_bytes = np.frombuffer(b"".join(x.tobytes() for x in leaves), np.uint8)
        first = np.asarray(multihost_utils.broadcast_one_to_all(local_bytes), np.uint8)
        parts = np.split(first, np.cumsum([x.nbytes for x in leaves]))
        leaves = [
            np.frombuffer(part.tobytes(), x.dtype).reshape(x.shape)
            for part, x in zip(parts, leaves, strict=False)
        ]
    return jax.tree.unflatten(structure, leaves)


def _gathered(array: Array) -> np.ndarray:
    """Gathers the parts in pieces, since an exchange puts its whole result on every device."""
    where: PyTree = array.sharding.devices_indices_map(array.shape)
    local_shards = sorted(array.addressable_shards, key=lambda shard: shard.index[0].start)
    whole = np.empty(array.shape, array.dtype)
    length = len(local_shards[0].data)
    starts = [
        sorted(rows.start for device, (rows, *_) in where.items() if device.process_index == p)
        for p in range(jax.process_count())
    ]
    step = max(1, _EXCHANGE_BYTES // (len(starts) * max(1, whole[:1].nbytes)))
    for shard, offsets in zip(local_shards, zip(*starts, strict=True), strict=True):
        part = np.asarray(shard.data)
        for first in range(0, length, step):
            pieces = multihost_utils.process_allgather(part[first : first + step])
            for offset, piece in zip(offsets, pieces, strict=True):
                whole[offset + first :][: len(piece)] = piece
    return whole


@functools.cache
def _jax_mesh(devices: tuple[hardware.Device, ...]) -> Mesh:
    return Mesh(np.array(devices), (_AXIS,))
