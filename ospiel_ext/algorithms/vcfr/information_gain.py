"""How much an episode to each terminal would teach, in units of a first visit to one."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ospiel_ext.algorithms.vcfr import posterior
from ospiel_ext.algorithms.vcfr.posterior import Belief
from ospiel_ext.algorithms.vcfr.shape import Shape
from ospiel_ext.aliases import PyTree
from ospiel_ext.core import materialize, random, record, static
from ospiel_ext.networks import bayesian
from ospiel_ext.networks.bayesian import free_energy
from ospiel_ext.networks.training import Trainer, TrainState

_NUM_INPUTS = 6  # This, the refreshes and the trainer are as in the authors' experiments.
_REFRESH_ROUNDS = 10
_CHUNK = 1024  # terminals whose gains are computed at a time
_TRAINER = Trainer(0.01, 0, optax.chain(optax.scale_by_adam()), flat=False)  # plain Adam


class InformationGain(Protocol):
    """An estimate of information gain, with whatever state it needs."""

    def init(self, shape: Shape, key: Array) -> PyTree: ...

    def update(
        self, shape: Shape, state: PyTree, belief: Belief, done: Array, key: Array
    ) -> tuple[PyTree, Array]:
        """Returns the new state and [E] gains, after `done` rounds."""


@record
class ClosedFormGain:
    """The exact gain of the conjugate beliefs."""

    def init(self, shape: Shape, key: Array) -> None:
        return None

    def update(
        self, shape: Shape, state: None, belief: Belief, done: Array, key: Array
    ) -> tuple[None, Array]:
        return None, posterior.information_gain(shape, belief)


class NetworkGainState(NamedTuple):
    layers: bayesian.Layers
    optimizer: optax.OptState
    codes: Array  # [E, 5] arbitrary numbers that tell terminals apart
    gains: Array  # [E]
    median: Array  # of the raw divergences, over recent refreshes


@record
class NetworkGain:
    """The paper's estimate: how far rewards drawn from the belief move a Bayesian network.

    One of a terminal's six inputs is its believed mean. With arbitrary codes alone the network
    cannot recall thousands of unrelated means, and a known terminal surprises it as a new one does.
    """

    threshold: float  # lambda: between refreshes, only gains above it are computed again
    width: int = static()
    batch_size: int = static()

    def init(self, shape: Shape, key: Array) -> NetworkGainState:
        count = len(shape.last_chance)
        layers = bayesian.init(random.fold_in(key, 0), _NUM_INPUTS, self.width)
        codes = random.uniform(random.fold_in(key, 1), (count, _NUM_INPUTS - 1)) - 0.5
        gains = jnp.ones(count, jnp.float32)
        optimizer = _TRAINER.init(layers).optimizer
        return NetworkGainState(layers, optimizer, codes, gains, jnp.float32(0))

    def update(
        self, shape: Shape, state: NetworkGainState, belief: Belief, done: Array, key: Array
    ) -> tuple[NetworkGainState, Array]:
        count = len(state.gains)
        batch_key, train_key, gain_key = (random.fold_in(key, i) for i in range(3))

        def examples(terminals: Array, key: Array) -> tuple[bayesian.Draws, Array, Array]:
            """A network, and the terminals' inputs and rewards, scaled to [-1, 1]."""
            results = belief.results[:, terminals].astype(jnp.float32)
            means = 2 * results[0] / results.sum(axis=0) - 1
            rewards = 2 * posterior.sample_rewards(results, random.fold_in(key, 0)) - 1
            inputs = jnp.concatenate([means[:, None], state.codes[terminals]], axis=1)
            return (
                bayesian.draw(state.layers, random.fold_in(key, 1)),
                materialize(inputs),
                materialize(rewards),
            )

        uniform = random.uniform(batch_key, (self.batch_size,))
        batch = materialize((uniform * count).astype(jnp.int32))
        seen = self.batch_size * (done + 1).astype(jnp.float32)  # Every batch is drawn anew.
        drawn, before = examples(batch, train_key), TrainState(state.layers, state.optimizer)
        layers, optimizer = _TRAINER.step(before, lambda x: free_energy(x, *drawn, seen))[0]

        refresh = done % _REFRESH_ROUNDS == 0
        stale = refresh | (state.gains > self.threshold)
        # Padding repeats an index past the end, whose result is dropped.
        size = count + -count % _CHUNK
        indices = jnp.where(stale, jnp.cumsum(stale, dtype=jnp.int32) - 1, size)
        terminals = jnp.full(size, count).at[indices].set(jnp.arange(count), mode="drop")

        def recompute(i: Array, raw: Array) -> Array:
            chunk = terminals.reshape(-1, _CHUNK)[i]
            gains = bayesian.information_gain(layers, *examples(chunk, random.fold_in(gain_key, i)))
            return raw.at[chunk].set(gains, mode="drop")

        num_chunks = -(-stale.sum() // _CHUNK)
        raw = jax.lax.fori_loop(0, num_chunks, recompute, jnp.zeros_like(state.gains))

        def running_median() -> Array:
            latest = jnp.median(raw[:: -(-count // 256)])
            return jnp.where(done == 0, latest, 0.9 * state.median + 0.1 * latest)

        median = jax.lax.cond(refresh, running_median, lambda: state.median)
        gains = jnp.where(stale, raw / jnp.maximum(median, 1e-20), state.gains)
        return NetworkGainState(layers, optimizer, state.codes, gains, median), gains.astype(float)
