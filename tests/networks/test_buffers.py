import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ospiel_ext.core import random
from ospiel_ext.core.sharding import SINGLE_DEVICE
from ospiel_ext.networks import buffers

ITEM = (np.zeros(1, np.int32), np.zeros((1, 2), np.float32))


def filled(put, capacity, batches=10, size=60):
    """Offers the even numbers below `batches * size`, in order."""

    def step(i, buffer):
        numbers = i * size + jnp.arange(size)
        return put(buffer, (numbers, numbers[:, None] * jnp.ones(2)), numbers % 2 == 0, i)

    return jax.lax.fori_loop(0, batches, step, buffers.empty(SINGLE_DEVICE, ITEM, capacity))


@pytest.mark.slow
@pytest.mark.parametrize("least_chance", [0.0, 0.5])
def test_a_reservoir_keeps_each_item_with_its_exact_chance(least_chance):
    def run(seed):
        def put(buffer, items, valid, i):
            return buffers.add(
                buffer, items, valid, random.derive(random.key(0), seed, i), least_chance
            )

        return filled(put, 20).items

    numbers, copies = jax.jit(jax.vmap(run))(jnp.arange(4000))
    np.testing.assert_array_equal(copies[..., 1], numbers)
    enters = np.clip(20 / np.arange(1, 301), least_chance, 1)
    survives = np.where(np.arange(300) < 20, 1, 1 - enters / 20)
    expected = enters * np.append(np.cumprod(survives[::-1])[::-1][1:], 1)
    found = np.bincount(np.ravel(numbers), minlength=600) / 4000
    assert not found[1::2].any()
    assert (abs(found[::2] - expected) < 5 * np.sqrt(expected / 4000) + 1e-3).all()


@pytest.mark.parametrize("capacity", [7, 100, 1000])
def test_a_circular_buffer_keeps_the_latest_also_through_a_checkpoint(capacity):
    buffer = filled(lambda buffer, items, valid, _: buffers.push(buffer, items, valid), capacity)
    held = buffers.held(SINGLE_DEVICE, buffer)
    assert sorted(held["items"][0]) == list(range(0, 600, 2))[-capacity:]
    jax.tree.map(
        np.testing.assert_array_equal, buffers.restored(SINGLE_DEVICE, capacity, held), buffer
    )


def test_the_count_passes_32_bits():
    buffer = buffers.empty(SINGLE_DEVICE, ITEM, 4)._replace(num_seen=jnp.array([[3, 2**30 - 1]]))
    buffer = buffers.push(buffer, ITEM, np.ones(1, bool))
    assert (buffers.held(SINGLE_DEVICE, buffer)["offered"], buffer.size) == (2**32, 4)


@pytest.mark.parametrize("size", [4, 20, 23])
def test_a_pass_in_turn_gives_every_item_and_repeats_hardly_any(size):
    items = (np.arange(size, dtype=np.int32), np.zeros((size, 2), np.float32))
    buffer = buffers.push(buffers.empty(SINGLE_DEVICE, ITEM, 40), items, np.ones(size, bool))
    steps = range(-(-size // 5))
    drawn = [buffers.draw_in_turn(buffer, random.key(size), step, 5)[0] for step in steps]
    assert set(np.concatenate(drawn).tolist()) == set(range(size))
