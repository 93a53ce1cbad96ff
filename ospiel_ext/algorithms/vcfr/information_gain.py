"""How much an episode to each terminal would teach, in units of a first visit to one."""

import dataclasses
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import optax
from jax import Array

from ospiel_ext.algorithms.vcfr import posterior
from ospiel_ext.algorithms.vcfr.posterior import Belief
from ospiel_ext.algorithms.vcfr.shape import Shape
from ospiel_ext.aliases import PyTree
from ospiel_ext.core import fill_where, loops, materialize, random, record, static, stored_as
from ospiel_ext.networks import bayesian
from ospiel_ext.networks.bayesian import free_energy
from ospiel_ext.networks.training import Trainer, TrainState

# The number of inputs, the rounds between refreshes and the trainer follow the authors'
# experiments.
_NUM_INPUTS = 6
_REFRESH_ROUNDS = 10
_MEDIAN_POINTS = 255
_TRAINER = Trainer(0.01, 0, optax.chain(optax.scale_by_adam()), flat=False)  # plain Adam


class InformationGain(Protocol):
    """An estimate of information gain, with whatever state it needs."""

    def init(self, shape: Shape, key: Array) -> PyTree: ...

    def update(
        self, shape: Shape, state: PyTree, belief: Belief, rewards: Array, done: Array, key: Array
    ) -> tuple[PyTree, Array]:
        """Returns the new state and [E] gains, given [E] rewards drawn from the belief."""


@record
class ClosedFormGain:
    """The exact gain of the conjugate beliefs."""

    def init(self, shape: Shape, key: Array) -> None:
        return None

    def update(
        self, shape: Shape, state: None, belief: Belief, rewards: Array, done: Array, key: Array
    ) -> tuple[None, Array]:
        return None, posterior.information_gain(shape, belief)


@stored_as("layers", "optimizer", "codes", "gains", "median")
class NetworkGainState(NamedTuple):
    layers: bayesian.Layers
    optimizer: optax.OptState
    codes: Array  # [E, 5 or 6] arbitrary numbers that tell terminals apart
    gains: Array  # [E]
    median: Array  # the median of the raw divergences, over recent refreshes


class _Dataset(NamedTuple):
    """Line 5 of Algorithm 1: each terminal with a reward, scaled to [-1, 1]."""

    codes: Array
    means: Array
    rewards: Array

    def examples(self, terminals: Array) -> tuple[Array, Array]:
        inputs = self.codes[terminals]
        if inputs.shape[1] < _NUM_INPUTS:
            inputs = jnp.concatenate([self.means[terminals, None], inputs], axis=1)
        return materialize(inputs), materialize(self.rewards[terminals])


@record
class NetworkGain:
    """The paper's estimate: how far rewards drawn from the belief move a Bayesian network.

    With `mean_input`, one of a terminal's six inputs is its believed mean. With arbitrary codes
    alone the network cannot recall thousands of unrelated means, and a known terminal surprises it
    as a new one does.

    Gains are divided by a running median. That falls as the network learns, so they have a bound.
    """

    threshold: float  # lambda: between refreshes, only gains above it are computed again
    width: int = static()
    batch_size: int = static()
    by_episodes: bool = False  # whether the median is over the episodes so far, or over terminals
    max_gain: float = 100.0
    prior_std: float = bayesian.PRIOR_STD
    mean_input: bool = static(default=True)
    at_mean_weights: bool = False  # whether the gains are of the mean network, or of a drawn one
    learning_rate: float = 0.01

    def init(self, shape: Shape, key: Array) -> NetworkGainState:
        count = len(shape.last_chance)
        layers = bayesian.init(random.fold_in(key, 0), _NUM_INPUTS, self.width)
        codes = random.uniform(random.fold_in(key, 1), (count, _NUM_INPUTS - self.mean_input)) - 0.5
        gains = jnp.ones(count, jnp.float32)
        optimizer = _TRAINER.init(layers).optimizer
        return NetworkGainState(layers, optimizer, codes, gains, jnp.float32(0))

    def update(
        self,
        shape: Shape,
        state: NetworkGainState,
        belief: Belief,
        rewards: Array,
        done: Array,
        key: Array,
    ) -> tuple[NetworkGainState, Array]:
        """Lines 5 to 10 of Algorithm 1."""
        wins, losses = belief.results.astype(jnp.float32)
        visits = wins + losses - 2
        means = (wins - losses) / (wins + losses)
        dataset = _Dataset(state.codes, materialize(means), 2 * rewards.astype(jnp.float32) - 1)
        refresh = done % _REFRESH_ROUNDS == 0
        stale = refresh | (state.gains > self.threshold)
        draws = bayesian.draw(state.layers, random.fold_in(key, 0))
        draws = tuple(jnp.where(self.at_mean_weights, 0, noise) for noise in draws)

        def divergences(terminals: Array, _: Array) -> Array:
            return bayesian.information_gain(state.layers, draws, *dataset.examples(terminals))

        raw = fill_where(stale, divergences, jnp.zeros_like(state.gains), posterior.CHUNK)

        def running_median() -> Array:
            latest = self._median(raw, visits)
            return jnp.where(done == 0, latest, 0.9 * state.median + 0.1 * latest)

        median = loops.computed_if(refresh, running_median, state.median)
        gains = jnp.minimum(raw / jnp.maximum(median, 1e-20), self.max_gain)
        gains = jnp.where(stale, gains, state.gains)
        trained = self._train(state, dataset, visits, random.fold_in(key, 1))
        return NetworkGainState(*trained, state.codes, gains, median), gains.astype(float)

    def _train(
        self, state: NetworkGainState, dataset: _Dataset, visits: Array, key: Array
    ) -> TrainState:
        """Makes one training step. A terminal has a weight of 1 plus its number of visits.

        Rewards that are drawn again are no new data. If they counted, the posterior would collapse.
        """
        points = random.uniform(random.fold_in(key, 0), (self.batch_size,))
        examples = dataset.examples(_in_proportion(visits + 1, points))
        size = (visits + 1).sum()
        draws = bayesian.draw(state.layers, random.fold_in(key, 1))
        before = TrainState(state.layers, state.optimizer)

        def loss(layers: bayesian.Layers) -> Array:
            return free_energy(layers, draws, *examples, size, self.prior_std)

        return dataclasses.replace(_TRAINER, learning_rate=self.learning_rate).step(before, loss)[0]

    def _median(self, raw: Array, visits: Array) -> Array:
        points = (jnp.arange(_MEDIAN_POINTS) + 0.5) / _MEDIAN_POINTS
        weights = jnp.where(self.by_episodes & visits.any(), visits, 1)
        return jnp.median(raw[_in_proportion(weights, points)])


def _in_proportion(weights: Array, points: Array) -> Array:
    """Returns the index at which the cumulative weights reach each share from 0 to 1."""
    totals = jnp.cumsum(weights)
    found = jnp.searchsorted(totals, points * totals[-1], method="scan_unrolled")
    return materialize(jnp.minimum(found, len(weights) - 1))
