"""A hash table inside `jit`, which gives each key a row number, in the order of their arrival."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from ospiel_ext.core import loops, random, take

_SLOTS_PER_ROW = 4  # A batch takes as many probes as its unluckiest key, so most slots stay empty.
_EMPTY = -1


class KeyIndex(NamedTuple):
    """An open-addressing table with double hashing."""

    slots: Array  # [a power of 2] row numbers, or `_EMPTY`
    keys: Array  # [rows, K]
    size: Array  # the number of rows in use
    is_full: Array  # whether a key has been turned away

    def find(self, keys: Array, wanted: Array) -> Array:
        """Returns [B] the rows of the wanted [B, K] keys, and -1 for any other or unknown key."""
        slot, stride = _hashes(keys)

        def probe(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            slot, rows, pending = carry
            held, is_match = self._look(slot, keys)
            rows = jnp.where(pending & is_match, held, rows)
            return slot + stride, rows, pending & ~is_match & (held != _EMPTY)

        start = slot, jnp.full(len(keys), -1, jnp.int32), wanted
        return loops.drain(lambda carry: carry[2].any(), probe, start)[1]

    def add(self, keys: Array, wanted: Array) -> tuple["KeyIndex", Array]:
        """Like `find`, but first gives rows to the unknown keys, for as long as there is room."""
        slot, stride = _hashes(keys)
        lanes = jnp.arange(len(keys), dtype=jnp.int32)
        nowhere = len(self.slots)
        Carry = tuple[KeyIndex, Array, Array, Array]

        def probe(carry: Carry) -> Carry:
            index, slot, rows, pending = carry
            held, is_match = index._look(slot, keys)
            place = index._place(slot)
            # Several keys may claim one empty slot. The last lane wins, and the rest look again.
            claims = pending & (held == _EMPTY)
            slots = index.slots.at[jnp.where(claims, place, nowhere)].max(lanes, mode="drop")
            wins = claims & (take(slots, place) == lanes)
            new_rows = index.size + jnp.cumsum(wins, dtype=jnp.int32) - 1
            is_kept = wins & (new_rows < len(index.keys))
            index = KeyIndex(
                slots.at[jnp.where(wins, place, nowhere)].set(
                    jnp.where(is_kept, new_rows, _EMPTY), mode="drop"
                ),
                index.keys.at[jnp.where(is_kept, new_rows, nowhere)].set(keys, mode="drop"),
                index.size + is_kept.sum(dtype=jnp.int32),
                index.is_full | (wins & ~is_kept).any(),
            )
            rows = jnp.where(is_kept, new_rows, jnp.where(pending & is_match, held, rows))
            is_done = is_match | wins | (claims & self.is_full)
            return index, jnp.where(claims, slot, slot + stride), rows, pending & ~is_done

        start = self, slot, jnp.full(len(keys), -1, jnp.int32), wanted
        index, _, rows, _ = loops.drain(lambda carry: carry[3].any(), probe, start)
        return index, rows

    def _place(self, slot: Array) -> Array:
        return (slot & (len(self.slots) - 1)).astype(jnp.int32)

    def _look(self, slot: Array, keys: Array) -> tuple[Array, Array]:
        """Returns [B] the rows in these slots, and whether they hold these keys."""
        held = take(self.slots, self._place(slot))
        return held, (held != _EMPTY) & (take(self.keys, jnp.maximum(held, 0)) == keys).all(axis=1)


def empty_index(num_rows: int, key_size: int, dtype: DTypeLike) -> KeyIndex:
    """Returns a table with room for this many keys."""
    slots = jnp.full(1 << (_SLOTS_PER_ROW * num_rows - 1).bit_length(), _EMPTY, jnp.int32)
    return KeyIndex(slots, jnp.zeros((num_rows, key_size), dtype), jnp.int32(0), jnp.bool_(False))


def _hashes(keys: Array) -> tuple[Array, Array]:
    """Returns [B] each key's first slot, and an odd stride from which further slots follow."""
    multipliers = np.random.default_rng(0).integers(2**32, size=(2, keys.shape[1]), dtype=np.uint32)
    sums = ((keys.astype(jnp.uint32) * (row | 1)).sum(axis=1) for row in multipliers)
    slot, stride = random.threefry(jnp.zeros(2, jnp.uint32), *sums)
    return slot, stride | 1
