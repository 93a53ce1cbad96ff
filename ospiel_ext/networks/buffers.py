"""Memories of a size fixed in advance: a reservoir, and a circular buffer."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import PyTree
from ospiel_ext.core import DeviceMesh, limits, random, take, take_all

_BASE = 2**30  # A count is two int32 digits in this base.


class Buffer(NamedTuple):
    """Outside `DeviceMesh.shard_map`, the first axes hold every device's part, end to end."""

    items: PyTree  # a pytree of [capacity, ...] arrays
    num_seen: Array  # [1, 2] how many items have been offered: the high and the low digit
    cursor: Array  # [1] the next index in turn
    claims: Array  # [capacity] scratch space for choosing between items that want one place

    @property
    def capacity(self) -> int:
        return len(self.claims)

    @property
    def num_added(self) -> Array:
        """The number of items offered, as a float."""
        high, low = self.num_seen[0]
        return high * float(_BASE) + low

    @property
    def size(self) -> Array:
        """The number of items held."""
        high, low = self.num_seen[0]
        return jnp.where(high > 0, self.capacity, jnp.minimum(low, self.capacity))


def empty(mesh: DeviceMesh, example: PyTree, capacity: int) -> Buffer:
    """Returns an empty buffer, split over the mesh.

    The example is a batch of one item, and gives the items' shapes.
    """
    total = mesh.share(capacity) * mesh.size
    items = jax.tree.map(lambda x: np.zeros((total, *x.shape[1:]), x.dtype), example)
    counters = np.zeros((mesh.size, 2), np.int32), np.zeros(mesh.size, np.int32)
    return mesh.scatter(Buffer(items, *counters, np.zeros(total, np.int32)))  # type: ignore[arg-type]


def holding(items: PyTree, valid: Array) -> Buffer:
    """Inside `jit`, returns a memory of this device's [n] valid items."""
    zeros = jnp.zeros((1, 2), jnp.int32), jnp.zeros(1, jnp.int32), jnp.zeros(len(valid), jnp.int32)
    return push(Buffer(jax.tree.map(jnp.zeros_like, items), *zeros), items, valid)


def check_fits(mesh: DeviceMesh, examples: Mapping[str, tuple[PyTree, int]], copies: int) -> None:
    """Refuses buffers that would not fit.

    For each option, `examples` has an item and a capacity.
    """
    total = sum((limits.size_of(item) + 4) * mesh.share(n) for item, n in examples.values())
    lower = f"Lower {' or '.join(examples)}"
    limits.check_memory(copies * total, "The memories", f"{lower}, or use more devices.")
    # Writing or reading a checkpoint holds every device's part on the host, twice.
    limits.check_host_memory(2 * copies * total * mesh.size, "Saving the memories", f"{lower}.")


def add(
    buffer: Buffer, items: PyTree, valid: Array, key: Array, least_chance: float = 0.0
) -> Buffer:
    """Offers the [n] valid items to a reservoir, which stays a uniform sample of all (Vitter).

    With `least_chance` an item enters at least that often, so old ones fade exponentially.
    """
    rank = jnp.cumsum(valid, dtype=jnp.int32) - 1
    high, low = buffer.num_seen[0]
    chance = buffer.capacity / (high * float(_BASE) + (low + rank + 1))
    enters = valid & (random.uniform(key, valid.shape) < jnp.maximum(chance, least_chance))
    has_room = (high == 0) & (low + rank < buffer.capacity)
    indices = jnp.where(has_room, low + rank, random.integers(key, valid.shape, buffer.capacity))
    # One of the items that want a place must get all of it, in every array.
    numbers = jnp.arange(len(valid), dtype=jnp.int32)
    wanted = jnp.where(enters, indices, buffer.capacity)
    claims = buffer.claims.at[wanted].set(-1, mode="drop").at[wanted].max(numbers, mode="drop")
    won = enters & (take(claims, indices) == numbers)
    return _written(buffer._replace(claims=claims), items, indices, won, rank[-1] + 1)


def push(buffer: Buffer, items: PyTree, valid: Array) -> Buffer:
    """Adds the [n] valid items to a circular buffer, in place of the oldest."""
    rank = jnp.cumsum(valid, dtype=jnp.int32) - 1
    count = rank[-1] + 1
    (cursor,) = buffer.cursor
    stays = valid & (rank >= count - buffer.capacity)
    buffer = _written(buffer, items, (cursor + rank) % buffer.capacity, stays, count)
    return buffer._replace(cursor=(buffer.cursor + count) % buffer.capacity)


def draw(buffer: Buffer, key: Array, count: int) -> PyTree:
    """Returns items drawn uniformly, with replacement; zeros from an empty memory."""
    return take_all(buffer.items, random.integers(key, (count,), jnp.maximum(buffer.size, 1)))


def draw_in_turn(buffer: Buffer, key: Array, step: Array, count: int) -> PyTree:
    """Returns batch number `step` of a pass over the buffer.

    No item is repeated until every item has been drawn.

    The items of a batch lie far apart, since neighbours come from like states.
    """
    size = jnp.maximum(buffer.size, 1)
    stride = -(-size // count)
    indices = random.integers(key, (1,), size) + jnp.arange(count) * stride + step % stride
    return take_all(buffer.items, indices % size)


def draw_latest(buffer: Buffer, key: Array, count: int, window: Array) -> PyTree:
    """As `draw`, among the latest items of a circular buffer; `window` is at most its size."""
    ages = random.integers(key, (count,), jnp.maximum(window, 1))
    indices = buffer.cursor[0] - 1 - ages
    return take_all(buffer.items, indices + buffer.capacity * (indices < 0))


def cleared(buffer: Buffer) -> Buffer:
    """Returns the memory as if nothing had been offered."""
    return buffer._replace(num_seen=buffer.num_seen * 0, cursor=buffer.cursor * 0)


def held(mesh: DeviceMesh, buffer: Buffer) -> dict[str, PyTree]:
    """Returns a buffer's items and each device's counters, for a checkpoint."""
    items, digits, cursors = mesh.gather(buffer[:3])
    num_seen = np.asarray(digits, np.int64) @ np.array([_BASE, 1])
    part = buffer.capacity // mesh.size
    filled = (np.arange(part) < num_seen[:, None]).ravel()
    items = jax.tree.map(lambda x: x[filled], items)
    return {"items": items, "offered": num_seen, "cursors": cursors}


def restored(mesh: DeviceMesh, capacity: int, saved: Mapping[str, PyTree]) -> Buffer:
    """Rebuilds a buffer from what `held` returned.

    If the mesh has another size, the items are shared out anew.
    """
    num_seen = saved["offered"]
    cursors = saved["cursors"]
    part = mesh.share(capacity)
    count = len(jax.tree.leaves(saved["items"])[0])
    sizes = np.minimum(num_seen, -(-capacity // len(num_seen)))
    if sizes.min() < 0 or sizes.sum() != count or (cursors < 0).any() or (cursors > sizes).any():
        raise ValueError("a memory's counters do not fit its items")
    order = np.arange(count)
    if len(num_seen) != mesh.size:
        # Oldest first, and then in turn to each device. Rounding can leave a few without a place.
        ages = [(np.arange(n) - c) % max(n, 1) for n, c in zip(sizes, cursors, strict=True)]
        order = np.argsort(np.concatenate(ages), kind="stable")[-part * mesh.size :]
        parts = [order[device :: mesh.size] for device in range(mesh.size)]
        order = np.concatenate(parts)
        sizes = np.array([len(part) for part in parts])
        num_seen = np.where(sizes < part, sizes, max(part, num_seen.sum() // mesh.size))
        cursors = sizes % part
    filled = (np.arange(part) < sizes[:, None]).ravel()

    def padded(array: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(filled), *array.shape[1:]), array.dtype)
        whole[filled] = array[order]
        return whole

    digits: PyTree = np.stack(np.divmod(num_seen, _BASE), axis=1).astype(np.int32)
    claims: PyTree = np.zeros(len(filled), np.int32)
    items = jax.tree.map(padded, saved["items"])
    return mesh.scatter(Buffer(items, digits, cursors.astype(np.int32), claims))


def _written(buffer: Buffer, items: PyTree, indices: Array, chosen: Array, count: Array) -> Buffer:
    indices = jnp.where(chosen, indices, buffer.capacity)
    items = jax.tree.map(
        lambda old, new: old.at[indices].set(new.astype(old.dtype), mode="drop"),
        buffer.items,
        items,
    )
    high, low = buffer.num_seen[0]
    num_seen = jnp.stack([high + (low + count) // _BASE, (low + count) % _BASE])
    return buffer._replace(items=items, num_seen=num_seen[None])
