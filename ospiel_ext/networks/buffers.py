"""Memories of a size fixed in advance: a reservoir, and a circular buffer."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext.core import limits, random
from ospiel_ext.core.arrays import take, take_all
from ospiel_ext.core.sharding import Team

_BASE = 2**30  # A count is two int32 digits in this base.


class Memory(NamedTuple):
    """Outside `Team.each`, the first axes hold every device's part, end to end."""

    items: Any  # a pytree of [capacity, ...] arrays
    offered: jax.Array  # [1, 2] how many items have been offered: the high and the low digit
    cursor: jax.Array  # [1] the next place in turn
    claims: jax.Array  # [capacity] scratch space for choosing between items that want one place

    @property
    def capacity(self) -> int:
        return len(self.claims)

    @property
    def num_offered(self) -> jax.Array:
        """The number of items offered, as a float."""
        high, low = self.offered[0]
        return high * float(_BASE) + low

    @property
    def size(self) -> jax.Array:
        """The number of items held."""
        high, low = self.offered[0]
        return jnp.where(high > 0, self.capacity, jnp.minimum(low, self.capacity))


def empty(team: Team, example: Any, capacity: int) -> Memory:
    """Returns a memory for items that are shaped like a batch of one, split over the team."""
    total = team.share(capacity) * team.size
    items = jax.tree.map(lambda x: np.zeros((total, *x.shape[1:]), x.dtype), example)
    counters = np.zeros((team.size, 2), np.int32), np.zeros(team.size, np.int32)
    return team.scatter(Memory(items, *counters, np.zeros(total, np.int32)))  # type: ignore[arg-type]


def check_fits(team: Team, examples: Mapping[str, tuple[Any, int]], copies: int) -> None:
    """Refuses memories that are too large. `examples` has an item and a capacity by option."""
    total = sum((limits.size_of(item) + 4) * team.share(n) for item, n in examples.values())
    # Each is held twice while an iteration replaces it.
    remedy = f"Lower {' or '.join(examples)}, or use more devices."
    limits.check_memory(2 * copies * total, "The memories", remedy)


def add(
    memory: Memory, items: Any, valid: jax.Array, key: jax.Array, least_chance: float = 0.0
) -> Memory:
    """Offers the [n] valid items to a reservoir, which stays a uniform sample of all (Vitter).

    With `least_chance` an item enters at least that often, so old ones fade exponentially.
    """
    rank = jnp.cumsum(valid, dtype=jnp.int32) - 1
    high, low = memory.offered[0]
    chance = memory.capacity / (high * float(_BASE) + (low + rank + 1))
    enters = valid & (random.uniform(key, valid.shape) < jnp.maximum(chance, least_chance))
    has_room = (high == 0) & (low + rank < memory.capacity)
    places = jnp.where(has_room, low + rank, random.integers(key, valid.shape, memory.capacity))
    # One of the items that want a place must get all of it, in every array.
    numbers = jnp.arange(len(valid), dtype=jnp.int32)
    wanted = jnp.where(enters, places, memory.capacity)
    claims = memory.claims.at[wanted].set(-1, mode="drop").at[wanted].max(numbers, mode="drop")
    won = enters & (take(claims, places) == numbers)
    return _written(memory._replace(claims=claims), items, places, won, rank[-1] + 1)


def push(memory: Memory, items: Any, valid: jax.Array) -> Memory:
    """Adds the [n] valid items to a circular buffer, in place of the oldest."""
    rank = jnp.cumsum(valid, dtype=jnp.int32) - 1
    count, (cursor,) = rank[-1] + 1, memory.cursor
    stays = valid & (rank >= count - memory.capacity)
    memory = _written(memory, items, (cursor + rank) % memory.capacity, stays, count)
    return memory._replace(cursor=(memory.cursor + count) % memory.capacity)


def draw(memory: Memory, key: jax.Array, count: int) -> Any:
    """Returns items drawn uniformly, with replacement; zeros from an empty memory."""
    return take_all(memory.items, random.integers(key, (count,), jnp.maximum(memory.size, 1)))


def draw_in_turn(memory: Memory, key: jax.Array, step: jax.Array, count: int) -> Any:
    """Returns batch number `step` of a pass that repeats no item before it has given all.

    The items of a batch lie far apart, since neighbours come from like states.
    """
    size = jnp.maximum(memory.size, 1)
    stride = -(-size // count)
    places = random.integers(key, (1,), size) + jnp.arange(count) * stride + step % stride
    return take_all(memory.items, places % size)


def draw_latest(memory: Memory, key: jax.Array, count: int, window: jax.Array) -> Any:
    """As `draw`, among the latest items of a circular buffer; `window` is at most its size."""
    ages = random.integers(key, (count,), jnp.maximum(window, 1))
    places = memory.cursor[0] - 1 - ages
    return take_all(memory.items, places + memory.capacity * (places < 0))


def cleared(memory: Memory) -> Memory:
    """Returns the memory as if nothing had been offered."""
    return memory._replace(offered=memory.offered * 0, cursor=memory.cursor * 0)


def held(team: Team, memory: Memory) -> dict[str, Any]:
    """Returns, for a checkpoint, the items that are held and each device's counters."""
    items, digits, cursors = team.gather(memory[:3])
    offered = np.asarray(digits, np.int64) @ np.array([_BASE, 1])
    part = memory.capacity // team.size
    filled = (np.arange(part) < offered[:, None]).ravel()
    return {
        "items": jax.tree.map(lambda x: x[filled], items),
        "offered": offered,
        "cursors": cursors,
    }


def restored(team: Team, capacity: int, saved: Mapping[str, Any]) -> Memory:
    """Returns the memory that `held` described, dealt out anew if the team has another size."""
    offered, cursors, part = saved["offered"], saved["cursors"], team.share(capacity)
    count = len(jax.tree.leaves(saved["items"])[0])
    sizes = np.minimum(offered, -(-capacity // len(offered)))
    if sizes.min() < 0 or sizes.sum() != count or (cursors < 0).any() or (cursors > sizes).any():
        raise ValueError("a memory's counters do not fit its items")
    order = np.arange(count)
    if len(offered) != team.size:
        # Oldest first, and then in turn to each device. Rounding can leave a few without a place.
        ages = [(np.arange(n) - c) % max(n, 1) for n, c in zip(sizes, cursors, strict=True)]
        order = np.argsort(np.concatenate(ages), kind="stable")[-part * team.size :]
        parts = [order[device :: team.size] for device in range(team.size)]
        order, sizes = np.concatenate(parts), np.array([len(own) for own in parts])
        offered = np.where(sizes < part, sizes, max(part, offered.sum() // team.size))
        cursors = sizes % part
    filled = (np.arange(part) < sizes[:, None]).ravel()

    def padded(array: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(filled), *array.shape[1:]), array.dtype)
        whole[filled] = array[order]
        return whole

    digits: Any = np.stack(np.divmod(offered, _BASE), axis=1).astype(np.int32)
    claims: Any = np.zeros(len(filled), np.int32)
    items = jax.tree.map(padded, saved["items"])
    return team.scatter(Memory(items, digits, cursors.astype(np.int32), claims))


def _written(
    memory: Memory, items: Any, places: jax.Array, chosen: jax.Array, count: jax.Array
) -> Memory:
    places = jnp.where(chosen, places, memory.capacity)
    items = jax.tree.map(
        lambda old, new: old.at[places].set(new.astype(old.dtype), mode="drop"), memory.items, items
    )
    high, low = memory.offered[0]
    offered = jnp.stack([high + (low + count) // _BASE, (low + count) % _BASE])
    return memory._replace(items=items, offered=offered[None])
