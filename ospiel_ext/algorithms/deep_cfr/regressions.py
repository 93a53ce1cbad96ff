"""Where a network solver remembers its samples, and how it fits a network to them."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ospiel_ext.algorithms.deep_cfr.collection import MaskedSamples
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete, Sample, strategy_losses
from ospiel_ext.core import random
from ospiel_ext.core.arrays import add_at, max_columns, take_all
from ospiel_ext.core.records import record, static
from ospiel_ext.core.sharding import SHARDED, REPLICATED
from ospiel_ext.envs.environment import Environment, Decision
from ospiel_ext.networks import buffers
from ospiel_ext.networks.fitting import TrainState
from ospiel_ext.networks.model import Model
from ospiel_ext.networks.training import Trainer

_LOWEST_SHARE = -0.3  # Any output below this is right for a regret that is below it.
_NOISE_FLOOR = 0.3  # in stakes, over the root of a state's visits
# A state weighs by its visits and by its positive regret, to these powers. One that the network
# keeps getting wrong gathers regret, and so gets more of the fit.
_VISITS_POWER, _REGRET_POWER = 0.85, 0.75
_FADING = 3  # A recalled negative regret keeps 1 - this / t of itself in iteration t.
_SETTLING = 100  # the iteration after which a bootstrapped fit is made ever finer


@record
class Reservoir:
    """A uniform sample of all visits. Iteration t has weight t**exponent in the loss."""

    env: Environment
    model: Model
    objective: Discrete | None  # None for a policy network
    trainer: Trainer
    exponent: float
    capacity: int = static()
    layout = SHARDED

    def empty(self, example: Sample, player: int) -> buffers.Buffer:
        return buffers.empty(self.trainer.mesh, example, self.capacity)

    def add(
        self, memory: buffers.Buffer, samples: MaskedSamples, key: jax.Array, player: int
    ) -> Any:
        return buffers.add(memory, samples.items, samples.valid, key)

    def loss(self, memory: buffers.Buffer, key: jax.Array, t: jax.Array, player: int) -> Any:
        def loss(params: Any, step: jax.Array) -> jax.Array:
            sample = buffers.draw(memory, random.fold_in(key, step), self.trainer.own_batch_size)
            decision = self.env.decision(sample.observation, player)
            losses = self._losses(self.model.outputs(params, decision.inputs), decision, sample)
            weights = (sample.iteration / t) ** self.exponent * (sample.iteration > 0)
            return (self.exponent + 1) * (weights * losses).mean()

        return loss

    def _losses(
        self,
        outputs: jax.Array,
        decision: Decision,
        sample: Sample,
        recalled: Any = None,
        scale: Any = 1.0,
    ) -> jax.Array:
        """`recalled` are [n, outputs] targets for the first n samples; `scale` multiplies all."""
        play = self.model.play(outputs, decision)
        if self.objective is None:
            return strategy_losses(play, sample)
        sums, weights = self.objective.columns(sample, decision)
        width, baselines = sums.shape[1], self.objective.baselines
        wanted = sums / (_column_stakes(decision, width) * jnp.maximum(weights, 1e-9))
        if recalled is not None:
            recalled = recalled[:, :width] - baselines(recalled[:, :width])
            wanted = jnp.concatenate([recalled, wanted[len(recalled) :]])
        errors = outputs[:, :width] - baselines(outputs[:, :width]) - scale * wanted
        further = self.objective.size_losses(play.sizes, sample, decision.stakes[:, -1:])
        return (weights * errors**2).sum(axis=1) + decision.legal[:, -1] * further


class Sources(NamedTuple):
    """What a bootstrapped fit reads."""

    visits: Any  # the reservoir, with this iteration's samples in it
    latest: Any  # a memory of this iteration's samples alone
    previous: Any  # the parameters that were fitted to the earlier ones


@record
class Bootstrapped(Reservoir):
    """A reservoir whose earlier regrets are read from the previous network, which is their mean.

    A sampled regret is mostly noise, and a short fit sees too few to average it out. Here the
    reservoir says only where earlier visits were, and with what weight, so the noise in a fit is
    that of one iteration's samples at their own small weight. Negative regrets fade, as in
    discounted CFR, or an early error in one would last.

    Mean regrets shrink with the root of t, and each fit's errors stay. So in a long run the outputs
    are scaled up by that root, which changes no play, and the learning rate is divided by it.
    """

    def trainer_at(self, t: jax.Array) -> Trainer:
        rate: Any = self.trainer.learning_rate / _fineness(t)
        return dataclasses.replace(self.trainer, learning_rate=rate)

    def loss(self, memory: Any, key: jax.Array, t: jax.Array, player: int) -> Any:
        visits, latest, previous = memory
        half = -(-self.trainer.own_batch_size // 2)
        share = latest.num_added / jnp.maximum(visits.num_added, 1)
        fading = jnp.maximum(1 - _FADING / t, 0)

        def loss(params: Any, step: jax.Array) -> jax.Array:
            old = buffers.draw(visits, random.fold_in(key, step), half)
            new = buffers.draw_in_turn(latest, key, step, half)
            sample = jax.tree.map(lambda *parts: jnp.concatenate(parts), old, new)
            decision = self.env.decision(sample.observation, player)
            recalled = self.model.outputs(previous, decision.inputs[:half])
            recalled *= jnp.where(recalled < 0, fading, 1) / _fineness(t - 1)
            outputs = self.model.outputs(params, decision.inputs)
            losses = self._losses(outputs, decision, sample, recalled, _fineness(t))
            of_old, of_new = jnp.split(losses, 2)
            is_earlier = (old.iteration > 0) & (old.iteration < t)
            weights = is_earlier * (old.iteration / t) ** self.exponent
            return (self.exponent + 1) * (weights * of_old + share * of_new).mean()

        return loss


class Totals(NamedTuple):
    """[I, outputs] sums over all visits, in which iteration t has weight t."""

    regrets: jax.Array
    weights: jax.Array


@record
class Merged:
    """All visits of a listed game, merged by information state, so that none is ever dropped.

    A state's regrets can be scaled at will without changing play. So the network is fitted to each
    one's share of the largest, since positive regrets stay tiny beside the negative ones.
    """

    env: Environment
    model: Model
    objective: Discrete
    trainer: Trainer
    layout = REPLICATED

    def empty(self, example: Sample, player: int) -> Totals:
        assert self.env.rows is not None
        shape = self.env.rows[player].size, self.model.network.num_outputs
        return Totals(jnp.zeros(shape), jnp.zeros(shape))

    def add(self, memory: Totals, samples: MaskedSamples, key: jax.Array, player: int) -> Totals:
        sample, valid = samples
        rows = jnp.where(valid, sample.observation, 0)
        columns = self.objective.columns(sample, self.env.decision(rows, player))
        weighted = jnp.where(valid[:, None], jnp.hstack(columns) * sample.iteration[:, None], 0)
        new = add_at(jnp.zeros((len(memory.regrets), weighted.shape[1])), rows, weighted)
        regrets, weights = jnp.split(self.trainer.mesh.psum(new), 2, axis=1)
        return Totals(memory.regrets + regrets, memory.weights + weights)

    def loss(self, memory: Totals, key: jax.Array, t: jax.Array, player: int) -> Any:
        assert self.env.rows is not None
        decisions, size = self.env.rows[player].decisions, self.trainer.own_batch_size
        targets, weights = self._targets(memory, decisions, t)
        importance = weights.sum(axis=1)
        table = decisions.inputs, targets, weights / jnp.maximum(importance, 1e-30)[:, None]
        importance /= jnp.maximum(importance.sum(), 1e-30)
        totals = jnp.cumsum(importance)

        def loss(params: Any, step: jax.Array) -> jax.Array:
            batch, shares = table, importance
            if len(targets) > size:  # A systematic sample, in proportion to the weights.
                points = (random.uniform(random.fold_in(key, step), (1,)) + jnp.arange(size)) / size
                rows = jnp.minimum(jnp.searchsorted(totals, points * totals[-1]), len(totals) - 1)
                batch, shares = take_all(table, rows), jnp.float32(1 / size)
            inputs, wanted, weights = batch
            errors = self.model.outputs(params, inputs) - wanted
            errors = jnp.where(wanted <= _LOWEST_SHARE, jax.nn.relu(errors), errors)
            return (shares * (weights * errors**2).sum(axis=1)).sum()

        return loss

    def _targets(self, memory: Totals, decisions: Decision, t: Any) -> tuple[jax.Array, jax.Array]:
        """[I, outputs] the shares, and their weights. Choices and sizes are scaled apart."""
        means = memory.regrets / jnp.maximum(memory.weights, 1e-9)
        means += (memory.weights > 0) * self.objective.baselines(means)
        num_choices, stake = decisions.legal.shape[1], decisions.stakes.mean(axis=1, keepdims=True)
        targets, weights = [], []
        for part in [slice(0, num_choices), slice(num_choices, None)][
            : 1 + (means.shape[1] > num_choices)
        ]:
            counts = memory.weights[:, part] / t
            floor = _NOISE_FLOOR * stake / jnp.sqrt(1 + counts.max(axis=1, keepdims=True))
            scale = max_columns(jax.nn.relu(means[:, part])) + floor
            targets.append(jnp.maximum(means[:, part] / scale, _LOWEST_SHARE))
            weights.append(counts**_VISITS_POWER * (scale / stake) ** _REGRET_POWER)
        return jnp.hstack(targets), jnp.hstack(weights)


Regression = Reservoir | Merged  # `Bootstrapped` is a reservoir that is fitted to `Sources`


def remember(where: Regression, memory: Any, samples: MaskedSamples, key: Any, player: int) -> Any:
    """Returns the memory with the samples added. The old one is used up."""
    memory = _remember(where, memory, samples, key, program(where, player))
    return memory if where.layout == SHARDED else where.trainer.mesh.local(memory)


def fit(
    where: Regression,
    train_state: TrainState,
    memory: Any,
    key: Any,
    t: int,
    steps: int,
    player: int,
) -> tuple[TrainState, float]:
    """Returns the learner after some steps on the memory, and the mean loss."""
    result = _fit(where, train_state, memory, key, float(t), steps, program(where, player))
    train_state, loss = where.trainer.mesh.local(result)
    return train_state, float(loss)


def program(where: Regression, player: int) -> int:
    """Returns the number of a player's program. They share one, unless each has own rows."""
    return 0 if where.env.rows is None else player


@functools.partial(jax.jit, static_argnums=4, donate_argnums=1)
def _remember(where: Regression, memory: Any, samples: MaskedSamples, key: Any, player: int) -> Any:
    mesh = where.trainer.mesh

    def run(where: Regression, memory: Any, samples: MaskedSamples, key: jax.Array) -> Any:
        return where.add(memory, samples, random.fold_in(key, mesh.index()), player)

    return mesh.shard_map(run, (REPLICATED, where.layout, SHARDED, REPLICATED), where.layout)(
        where, memory, samples, key
    )


@functools.partial(jax.jit, static_argnums=6)
def _fit(*arguments: Any) -> tuple[TrainState, jax.Array]:
    *traced, player = arguments
    mesh, layout = traced[0].trainer.mesh, traced[0].layout
    if isinstance(traced[0], Bootstrapped):
        layout = Sources(SHARDED, SHARDED, REPLICATED)

    def run(
        where: Regression, train_state: TrainState, memory: Any, key: Any, t: Any, steps: Any
    ) -> Any:
        loss = where.loss(memory, random.derive(key, mesh.index()), t, player)
        trainer = where.trainer_at(t) if isinstance(where, Bootstrapped) else where.trainer
        return trainer.train(train_state, loss, steps)

    return mesh.shard_map(
        run, (REPLICATED, REPLICATED, layout, REPLICATED, REPLICATED, REPLICATED), REPLICATED
    )(*traced)


def _fineness(t: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.maximum(t / _SETTLING, 1))


def _column_stakes(decision: Decision, width: int) -> jax.Array:
    """[B, width] the stakes of the choices, and of the sized one again for each cell."""
    return jnp.pad(decision.stakes, ((0, 0), (0, width - decision.stakes.shape[1])), mode="edge")
