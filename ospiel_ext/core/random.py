"""Counter-based uniform numbers for the inner loops of samplers.

On a CPU each `jax.random` call is a loop of several kernels, which costs more than the step of a
traversal that uses it. This is the same cipher, Threefry-2x32, cut to 13 rounds, as straight code
that fuses with its user. Keys are plain [2] uint32 arrays, so JAX's random settings change no run.
`benchmarks/own_parts.py` measures the gain over `jax.random`, which is 4 to 25 times.
"""

import functools
import hashlib
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import loops
from ospiel_ext.core.arrays import materialize, max_rows
from ospiel_ext.core.programs import jit
from ospiel_ext.core.tracing import is_traced

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)
_PASS_ROWS = 16
_PRIMES = [n for n in range(2, 1620) if all(n % d for d in range(2, math.isqrt(n) + 1))]
# The fractional parts of the primes' square roots, which no rational relation links.
_STRIDES = np.array([math.isqrt(prime << 64) % 2**32 | 1 for prime in _PRIMES], np.uint32)


def key(seed: int) -> Numeric:
    """Returns the key of a seed from 0 to 2**64 - 1."""
    return np.array(divmod(seed, 2**32), np.uint32)


def host_key(seed: int, *numbers: int) -> Numeric:
    """Returns an independent key for each seed and list of numbers, without calling JAX."""
    digest = hashlib.blake2b(repr((seed, *map(int, numbers))).encode(), digest_size=8).digest()
    return np.frombuffer(digest, "<u4").astype(np.uint32)


def seed_of(key: Numeric) -> int:
    """Returns the seed that `key` made this key from."""
    high, low = np.asarray(key).tolist()
    return high << 32 | low


def hashed(key: Numeric, *numbers: Numeric) -> Numeric:
    """Returns `host_key` for the key's seed. Inside `jit` this calls back to the host."""
    if is_traced(key, numbers):
        shape = jax.ShapeDtypeStruct((2,), np.uint32)
        return jax.pure_callback(hashed, shape, key, *numbers, vmap_method="sequential")
    return host_key(seed_of(key), *numbers)


def fold_in(key: Array, number: Array | int) -> Array:
    """Returns an independent key for each 32-bit number."""
    return jnp.stack(threefry(key, jnp.asarray(number).astype(jnp.uint32), jnp.uint32(1)))


def uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Returns independent float32 numbers that are uniform on [0, 1), in steps of 2**-24."""
    counter = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    return _unit(threefry(materialize(jnp.asarray(key)), counter, jnp.uint32(0))[0])


def integers(key: Array, shape: tuple[int, ...], bound: Array | int) -> Array:
    """Returns independent int32 numbers from 0 to `bound` - 1, uniform to within bound / 2**32."""
    counter = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    bits, _ = threefry(materialize(jnp.asarray(key)), counter, jnp.uint32(2))
    return materialize(jax.lax.rem(bits, jnp.asarray(bound).astype(jnp.uint32)).astype(jnp.int32))


@functools.partial(jit, inline=True)
def derive(key: Array, *numbers: Array | int) -> Array:
    """Returns an independent key for each list of numbers."""
    for number in numbers:
        key = materialize(fold_in(key, number))
    return key


def flax_key(key: Array) -> Array:
    """Returns the key in the form that `jax.random` and Flax take."""
    return jax.random.wrap_key_data(key, impl="threefry2x32")


def normal(key: Array, shape: tuple[int, ...]) -> Array:
    """Returns independent float32 standard normal numbers."""
    return _normal(uniform(key, shape))


def nearly_normal(key: Array, shape: tuple[int, ...]) -> Array:
    """As `normal` but several times faster: the standardised sum of four random bytes."""
    counter = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    bits, _ = threefry(materialize(key), counter, jnp.uint32(0))
    pairs = (bits & 0xFF00FF) + ((bits >> 8) & 0xFF00FF)
    total = materialize(((pairs & 0xFFFF) + (pairs >> 16)).astype(jnp.int32))
    return (total - 510).astype(jnp.float32) / math.sqrt(4 * (256**2 - 1) / 12)


def gamma(key: Array, shapes: Array) -> Array:
    """Returns float32 gamma variates of shapes of at least 1, by Marsaglia and Tsang's rejection.

    Under 5% of the first proposals are rejected, so each further pass proposes for only one in
    `_PASS_ROWS`. JAX's own sampler is a loop for each number.
    """
    flat = shapes.astype(jnp.float32).ravel()
    table = jnp.pad(flat, (0, -len(flat) % _PASS_ROWS), constant_values=1).reshape(_PASS_ROWS, -1)
    rows = jnp.arange(_PASS_ROWS)[:, None]

    def again(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        number, values = carry
        chosen = rows == materialize(max_rows(jnp.where(values > 0, -1, rows)))
        chosen_value = materialize(jnp.maximum(max_rows(chosen * table), 1))
        return number + 1, jnp.where(
            chosen, _propose_gamma(fold_in(key, number), chosen_value), values
        )

    start = jnp.int32(1), _propose_gamma(fold_in(key, 0), table)
    _, values = loops.drain(lambda carry: (carry[1] <= 0).any(), again, start)
    return values.ravel()[: len(flat)].reshape(shapes.shape)


def quasi_uniform(key: Array, game: Array, draw: Array) -> Array:
    """Returns each game's uniform number for the draw with this index.

    The numbers of a batch are spread evenly.

    One game's draws are independent and uniform. Consecutive games are the points of a randomly
    shifted Kronecker sequence, so a batch covers the outcomes more evenly than independent games
    would. That lowers the variance of a batch's mean, and leaves its expectation as it is.
    """
    draw = draw.astype(jnp.uint32)
    stride = jnp.asarray(_STRIDES).at[draw % len(_STRIDES)].get(mode="promise_in_bounds")
    shift = _scramble(_scramble(draw + key[0]) ^ key[1])
    return _unit(shift + stride * game.astype(jnp.uint32))


def chance_draw(event: Array) -> Array:
    """Returns the draw number of a game's n-th chance event."""
    return 2 * event


def player_draw(number: Array) -> Array:
    """Returns the index of a player's n-th random draw. Chance uses the other indices."""
    return 2 * number + 1


def _normal(uniform: Array) -> Array:
    return math.sqrt(2) * jax.lax.erf_inv(2 * uniform - np.float32(1 - 2**-24))


def _propose_gamma(key: Array, shapes: Array) -> Array:
    """Makes one rejection-sampling attempt for each shape parameter. A rejected attempt gives 0."""
    counter = jnp.arange(shapes.size, dtype=jnp.uint32).reshape(shapes.shape)
    first, second = threefry(materialize(key), counter, jnp.uint32(0))
    x = materialize(_normal(_unit(first)))
    d = shapes - 1 / 3
    y = x * jax.lax.rsqrt(9 * d)
    # The test needs x**2 / 2 + d * (1 - v + log v) for v = (1 + y)**3. Those terms cancel near y =
    # 0, so a series replaces them there.
    series = y**4 * (-1 / 4 + y * (1 / 5 + y * (-1 / 6 + y / 7)))
    rest = jnp.where(abs(y) < 0.05, series, jnp.log1p(y) - y * (1 - y * (1 / 2 - y / 3)))
    accepted = (y > -1) & (_unit(second) < jnp.exp(3 * d * rest))
    return materialize(jnp.where(accepted, d * (1 + y) ** 3, 0))


def _scramble(bits: Array) -> Array:
    """MurmurHash3's finaliser: a bijection in which each bit changes every other."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def _unit(bits: Array) -> Array:
    return (bits >> 8).astype(jnp.int32).astype(jnp.float32) * np.float32(2**-24)


def threefry(key: Array, left: Array, right: Array, rounds: int = 13) -> tuple[Array, Array]:
    """Enciphers pairs of uint32 counters."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    left = left + schedule[0]
    right = right + schedule[1]
    for number in range(rounds):
        rotation = _ROTATIONS[number % 8]
        left = left + right
        right = ((right << rotation) | (right >> (32 - rotation))) ^ left
        if number % 4 == 3:
            injection = number // 4 + 1
            left = left + schedule[injection % 3]
            right = right + schedule[(injection + 1) % 3] + np.uint32(injection)
    return left, right
