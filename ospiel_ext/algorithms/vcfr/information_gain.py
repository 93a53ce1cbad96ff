"""How much an episode to each ending would teach, in units of a first visit to one."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import optax

from ospiel_ext.algorithms.vcfr import posterior
from ospiel_ext.algorithms.vcfr.posterior import Belief
from ospiel_ext.algorithms.vcfr.shape import Shape
from ospiel_ext.core import random
from ospiel_ext.core.arrays import materialize
from ospiel_ext.core.records import record, static
from ospiel_ext.networks import bayesian

_NUM_INPUTS = 6
_REFRESH_ROUNDS = 10
_CHUNK = 1024
_OPTIMIZER = optax.adam(0.01)


class InformationGain(Protocol):
    """An estimate of information gain, with whatever state it needs."""

    def init(self, shape: Shape, key: jax.Array) -> Any: ...

    def update(
        self, shape: Shape, state: Any, belief: Belief, done: jax.Array, key: jax.Array
    ) -> tuple[Any, jax.Array]:
        """Returns the new state and [E] gains, after `done` rounds."""


@record
class ClosedForm:
    """The exact gain of the conjugate beliefs."""

    def init(self, shape: Shape, key: jax.Array) -> None:
        return None

    def update(
        self, shape: Shape, state: None, belief: Belief, done: jax.Array, key: jax.Array
    ) -> tuple[None, jax.Array]:
        return None, posterior.information_gain(shape, belief)


class NetworkState(NamedTuple):
    layers: bayesian.Layers
    optimizer: optax.OptState
    codes: jax.Array  # [E, 5] arbitrary numbers that tell endings apart
    gains: jax.Array  # [E]
    median: jax.Array  # of the raw divergences, over recent refreshes


@record
class Network:
    """The paper's estimate: how far rewards drawn from the belief move a Bayesian network.

    One of an ending's six inputs is its believed mean. With arbitrary codes alone the network
    cannot recall thousands of unrelated means, and a known ending surprises it as a new one does.
    """

    threshold: float  # lambda: between refreshes, only gains above it are computed again
    width: int = static()
    batch_size: int = static()

    def init(self, shape: Shape, key: jax.Array) -> NetworkState:
        count = len(shape.last_chance)
        layers = bayesian.init(random.fold_in(key, 0), _NUM_INPUTS, self.width)
        codes = random.uniform(random.fold_in(key, 1), (count, _NUM_INPUTS - 1)) - 0.5
        gains = jnp.ones(count, jnp.float32)
        return NetworkState(layers, _OPTIMIZER.init(layers), codes, gains, jnp.float32(0))

    def update(
        self, shape: Shape, state: NetworkState, belief: Belief, done: jax.Array, key: jax.Array
    ) -> tuple[NetworkState, jax.Array]:
        count = len(state.gains)
        batch_key, train_key, gain_key = (random.fold_in(key, i) for i in range(3))

        def examples(terminals: jax.Array, key: jax.Array) -> tuple[Any, jax.Array, jax.Array]:
            """A network, and the endings' inputs and rewards, scaled to [-1, 1]."""
            results = belief.results[:, terminals].astype(jnp.float32)
            means = 2 * results[0] / results.sum(axis=0) - 1
            rewards = 2 * posterior.sample_rewards(results, random.fold_in(key, 0)) - 1
            inputs = jnp.concatenate([means[:, None], state.codes[terminals]], axis=1)
            return (
                bayesian.draw(state.layers, random.fold_in(key, 1)),
                materialize(inputs),
                materialize(rewards),
            )

        batch = materialize(
            (random.uniform(batch_key, (self.batch_size,)) * count).astype(jnp.int32)
        )
        seen = self.batch_size * (done + 1).astype(jnp.float32)  # Every batch is drawn anew.
        gradients = jax.grad(bayesian.free_energy)(state.layers, *examples(batch, train_key), seen)
        steps, optimizer = _OPTIMIZER.update(gradients, state.optimizer)
        layers: Any = optax.apply_updates(state.layers, steps)

        refresh = done % _REFRESH_ROUNDS == 0
        stale = refresh | (state.gains > self.threshold)
        # Padding repeats an index past the end, whose result is dropped.
        size = count + -count % _CHUNK
        places = jnp.where(stale, jnp.cumsum(stale, dtype=jnp.int32) - 1, size)
        terminals = jnp.full(size, count).at[places].set(jnp.arange(count), mode="drop")

        def recompute(i: jax.Array, raw: jax.Array) -> jax.Array:
            chunk = terminals.reshape(-1, _CHUNK)[i]
            gains = bayesian.information_gain(layers, *examples(chunk, random.fold_in(gain_key, i)))
            return raw.at[chunk].set(gains, mode="drop")

        raw = jax.lax.fori_loop(
            0, -(-stale.sum() // _CHUNK), recompute, jnp.zeros_like(state.gains)
        )

        def running_median() -> jax.Array:
            latest = jnp.median(raw[:: -(-count // 256)])
            return jnp.where(done == 0, latest, 0.9 * state.median + 0.1 * latest)

        median = jax.lax.cond(refresh, running_median, lambda: state.median)
        gains = jnp.where(stale, raw / jnp.maximum(median, 1e-20), state.gains)
        return NetworkState(layers, optimizer, state.codes, gains, median), gains.astype(float)
