"""Counter-based uniform numbers for the inner loops of samplers.

On a CPU each `jax.random` call is a loop of several kernels, which costs more than the step of a
traversal that uses it. This is the same cipher, Threefry-2x32, in the 13 rounds that pass BigCrush
("Parallel Random Numbers: As Easy as 1, 2, 3", Salmon et al.), as straight code that fuses with
its user. Keys are plain [2] uint32 arrays, so JAX's random settings do not change a run.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


def key(seed: int) -> np.ndarray:
    """Returns the key of a seed from 0 to 2**64 - 1."""
    return np.array(divmod(seed, 2**32), np.uint32)


def fold_in(key: jax.Array, number: jax.Array | int) -> jax.Array:
    """Returns an independent key for each 32-bit number."""
    return jnp.stack(threefry(key, jnp.asarray(number).astype(jnp.uint32), jnp.uint32(1)))


def uniform(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Returns float32 numbers that are uniform on [0, 1), in steps of 2**-24."""
    counter = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    bits, _ = threefry(key, counter, jnp.uint32(0))
    return (bits >> 8).astype(jnp.int32).astype(jnp.float32) * np.float32(2**-24)


def threefry(
    key: jax.Array, left: jax.Array, right: jax.Array, rounds: int = 13
) -> tuple[jax.Array, jax.Array]:
    """Enciphers pairs of uint32 counters."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    left, right = left + schedule[0], right + schedule[1]
    for number in range(rounds):
        rotation = _ROTATIONS[number % 8]
        left = left + right
        right = ((right << rotation) | (right >> (32 - rotation))) ^ left
        if number % 4 == 3:
            injection = number // 4 + 1
            left = left + schedule[injection % 3]
            right = right + schedule[(injection + 1) % 3] + np.uint32(injection)
    return left, right
