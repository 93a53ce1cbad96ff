"""Where Deep CFR keeps its samples, and how it fits a network to them."""

import dataclasses
import functools
from typing import ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.deep_cfr import losses
from ospiel_ext.algorithms.deep_cfr.collection import MaskedSamples
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete, Sample
from ospiel_ext.algorithms.deep_cfr.online_loss import OnlineLoss
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import REPLICATED, SHARDED, jit, random, record, static, stored_as, to_python
from ospiel_ext.core.arrays import add_at, max_columns, take_all
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.envs.host_cost import compiler_options
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Buffer
from ospiel_ext.networks.fitting import TableLoss
from ospiel_ext.networks.model import Model
from ospiel_ext.networks.training import Loss, Trainer, TrainState, iteration_weights


@record
class Reservoir:
    """A uniform sample of all visits. Iteration t has weight t**exponent in the loss."""

    env: JaxEnvironment
    model: Model
    objective: Discrete | None  # None for a policy network
    trainer: Trainer
    exponent: float
    capacity: int = static()
    layout = SHARDED  # of the buffer
    fit_layout: ClassVar[PyTree] = SHARDED  # of what a fit reads

    def empty(self, example: Sample, player: int) -> Buffer:
        return buffers.empty(self.trainer.mesh, example, self.capacity)

    def add(self, buffer: Buffer, samples: MaskedSamples, key: Array, player: int) -> Buffer:
        return buffers.add(buffer, samples.items, samples.valid, key)

    def trainer_at(self, t: Array) -> Trainer:
        return self.trainer

    def loss(self, buffer: PyTree, key: Array, t: Array, player: int) -> Loss:
        def loss(params: Params, step: Array) -> Array:
            sample = buffers.draw(buffer, random.fold_in(key, step), self.trainer.own_batch_size)
            decision = self.env.decision(sample.observation, player)
            each = self._losses(self.model.outputs(params, decision.inputs), decision, sample)
            weights = iteration_weights(sample.iteration, t, self.exponent)
            return losses.iteration_weighted_mean(weights * each, self.exponent)

        return loss

    def _losses(
        self,
        outputs: Array,
        decision: Decision,
        sample: Sample,
        bootstrap_targets: Array | None = None,
        output_scale: Numeric = 1.0,
    ) -> Array:
        """Returns [B] losses. `bootstrap_targets` are [n, outputs], for the first n samples."""
        play = self.model.policy_output(outputs, decision)
        if self.objective is None:
            return losses.strategy_loss(play, sample)
        sums, weights = self.objective.columns(sample, decision)
        width = sums.shape[1]
        baselines = self.objective.baselines
        targets = sums / (decision.scales(width) * jnp.maximum(weights, 1e-9))
        if bootstrap_targets is not None:
            earlier = bootstrap_targets[:, :width] - baselines(bootstrap_targets[:, :width])
            targets = jnp.concatenate([earlier, targets[len(earlier) :]])
        predicted = outputs[:, :width] - baselines(outputs[:, :width])
        further = self.objective.size_losses(play.sizes, sample, decision.regret_scale[:, -1:])
        of_regrets = losses.regret_loss(
            predicted, output_scale * targets, weights, self.trainer.element_loss
        )
        each = of_regrets + decision.legal[:, -1] * further
        if sample.log_weight is None:
            return each
        return each * len(each) * jax.nn.softmax(sample.log_weight)  # The weights' mean is made 1.


class Sources(NamedTuple):
    """The buffers and the old parameters that a bootstrapped fit reads."""

    visits: PyTree  # the reservoir, with this iteration's samples in it
    latest: PyTree  # a buffer of this iteration's samples alone
    previous: Params  # the network that was fitted to the earlier ones


@record
class Bootstrapped(Reservoir):
    """A reservoir whose earlier regrets are read from the previous network, which is their mean.

    A sampled regret is mostly noise, and a short fit sees too few to average it out. Here the
    reservoir says only where earlier visits were, and with what weight, so the noise in a fit is
    that of one iteration's samples at their own small weight.
    """

    fit_layout = Sources(SHARDED, SHARDED, REPLICATED)
    # In iteration t a negative regret loses this / t of itself, as in discounted CFR. Otherwise an
    # early error in one would last.
    fading = 3
    # Mean regrets shrink with the root of t, and each fit's errors stay. So after this iteration
    # the outputs grow by that root, which changes no play, and the learning rate falls by it.
    growth_start = 100

    def trainer_at(self, t: Array) -> Trainer:
        return self.trainer.slowed(self._growth(t))

    def loss(self, buffer: Sources, key: Array, t: Array, player: int) -> Loss:
        visits, latest, previous = buffer
        half = -(-self.trainer.own_batch_size // 2)

        def loss(params: Params, step: Array) -> Array:
            old = buffers.draw(visits, random.fold_in(key, step), half)
            new = buffers.draw_in_turn(latest, key, step, half)
            sample = jax.tree.map(lambda *parts: jnp.concatenate(parts), old, new)
            decision = self.env.decision(sample.observation, player)
            targets = self.model.outputs(previous, decision.inputs[:half])
            targets *= jnp.where(targets < 0, self._kept(t), 1) / self._output_scale(t - 1)
            outputs = self.model.outputs(params, decision.inputs)
            each = self._losses(outputs, decision, sample, targets, self._output_scale(t))
            of_old, of_new = jnp.split(each, 2)
            weights, share = self._weights(buffer, old, t)
            return losses.iteration_weighted_mean(weights * of_old + share * of_new, self.exponent)

        return loss

    def _weights(self, sources: Sources, old: Sample, t: Array) -> tuple[Array, Array]:
        """Returns the weights of these earlier visits, and the weight of a new visit."""
        weights = iteration_weights(old.iteration, t, self.exponent) * (old.iteration < t)
        return weights, sources.latest.num_added / jnp.maximum(sources.visits.num_added, 1)

    def _kept(self, t: Array) -> Numeric:
        """Returns the share of a negative regret that is carried into iteration t."""
        return jnp.maximum(1 - self.fading / t, 0)

    def _output_scale(self, t: Array) -> Array:
        return self._growth(t)

    def _growth(self, t: Array) -> Array:
        return jnp.sqrt(jnp.maximum(t / self.growth_start, 1))


@record
class BootstrappedPlus(Bootstrapped):
    """The bootstrap of CFR+: no negative regret is carried on. Its `exponent` is 0.

    What is left is small, and shrinks with the root of t. So the outputs can be scaled up from the
    start, which makes a fit's errors small beside them.
    """

    def _kept(self, t: Array) -> Numeric:
        return 0.0

    def _output_scale(self, t: Array) -> Array:
        return 2 * jnp.sqrt(jnp.maximum(t, 1))


@stored_as("regrets", "weights")
class Totals(NamedTuple):
    """[I, outputs] sums over all visits, in which iteration t has weight t."""

    regrets: Array
    weights: Array


@record
class Merged:
    """All visits of an enumerated game, as a table by information state, so none is ever dropped.

    A state's regrets can be scaled at will without changing play. So the network is fitted to each
    one's share of the largest, since positive regrets stay tiny beside the negative ones.
    """

    env: JaxEnvironment
    model: Model
    objective: Discrete
    trainer: Trainer
    layout = fit_layout = REPLICATED
    lowest_share = -0.3  # Any output below this is right for a regret that is below it.
    # The sampling error of a mean regret, in units of the regret scale over the root of the visits.
    # Smaller regrets are not blown up into whole shares.
    error_floor = 0.3
    # A state weighs by its visits and by its positive regret, to these powers. One that the network
    # keeps getting wrong gathers regret, and so gets more of the fit.
    visits_power = 0.85
    regret_power = 0.75

    def empty(self, example: Sample, player: int) -> Totals:
        shape = self.env.tables[player].size, self.model.network.num_outputs
        return Totals(jnp.zeros(shape), jnp.zeros(shape))

    def add(self, buffer: Totals, samples: MaskedSamples, key: Array, player: int) -> Totals:
        sample, valid = samples
        rows = jnp.where(valid, sample.observation, 0)
        columns = self.objective.columns(sample, self.env.decision(rows, player))
        weighted = jnp.hstack(columns) * sample.iteration[:, None]
        new = add_at(jnp.zeros((len(buffer.regrets), weighted.shape[1])), rows, weighted, valid)
        regrets, weights = jnp.split(self.trainer.mesh.psum(new), 2, axis=1)
        return Totals(buffer.regrets + regrets, buffer.weights + weights)

    def trainer_at(self, t: Array) -> Trainer:
        return self.trainer

    def loss(self, buffer: Totals, key: Array, t: Array, player: int) -> Loss:
        decisions = self.env.tables[player].decisions
        targets, weights = self._targets(buffer, decisions, t)
        importance = weights.sum(axis=1)
        table = decisions.inputs, targets, weights / jnp.maximum(importance, 1e-30)[:, None]

        def row_losses(params: Params, rows: Array | None) -> Array:
            inputs, targets, weights = table if rows is None else take_all(table, rows)
            outputs = self.model.outputs(params, inputs)
            is_low_enough = (targets <= self.lowest_share) & (outputs < targets)
            weights = jnp.where(is_low_enough, 0, weights)
            return losses.regret_loss(outputs, targets, weights, self.trainer.element_loss)

        return TableLoss(row_losses, importance).sampled(key, self.trainer.own_batch_size)

    def _targets(self, buffer: Totals, decisions: Decision, t: Array) -> tuple[Array, Array]:
        """Returns [I, outputs] the shares and their weights. Choices and sizes are scaled apart."""
        means = buffer.regrets / jnp.maximum(buffer.weights, 1e-9)
        means += (buffer.weights > 0) * self.objective.baselines(means)
        width = decisions.legal.shape[1]
        unit = decisions.regret_scale.mean(axis=1, keepdims=True)
        targets = []
        weights = []
        for part in [slice(0, width), slice(width, None)][: 1 + (means.shape[1] > width)]:
            counts = buffer.weights[:, part] / t
            floor = self.error_floor * unit / jnp.sqrt(1 + counts.max(axis=1, keepdims=True))
            scale = max_columns(jax.nn.relu(means[:, part])) + floor
            targets.append(jnp.maximum(means[:, part] / scale, self.lowest_share))
            weights.append(counts**self.visits_power * (scale / unit) ** self.regret_power)
        return jnp.hstack(targets), jnp.hstack(weights)


Regression = Reservoir | Merged
_Fitting = TypeVar("_Fitting", bound=Regression | OnlineLoss)


def add(
    kind: Regression, buffer: PyTree, samples: MaskedSamples, key: Numeric, player: int | None
) -> PyTree:
    """Returns the buffer with the samples added. The old buffer is donated, so do not use it."""
    buffer = _add(for_player(kind, player), buffer, samples, key)
    return buffer if kind.layout == SHARDED else kind.trainer.mesh.local(buffer)


def fit(
    kind: Regression,
    state: TrainState,
    buffer: PyTree,
    key: Numeric,
    t: Numeric,
    steps: Numeric,
    player: int | None,
) -> tuple[TrainState, Numeric]:
    """Returns the state after some gradient steps on the buffer, and their mean loss."""
    result = _fit(for_player(kind, player), state, buffer, key, 1.0 * t, steps)
    state, loss = kind.trainer.mesh.local(result)
    return state, to_python(loss)


def for_player(kind: _Fitting, player: int | None) -> _Fitting:
    """Returns a regression or a loss with this player as player 0, so players share programs."""
    if player is None or not (tables := kind.env.tables):
        return kind
    return dataclasses.replace(kind, env=dataclasses.replace(kind.env, tables=(tables[player],)))  # type: ignore[type-var]


@functools.partial(
    jit, cpu_options=lambda kind, *_: compiler_options(kind.env, trains=False), donate_argnums=1
)
def _add(kind: Regression, buffer: PyTree, samples: MaskedSamples, key: Array) -> PyTree:
    mesh = kind.trainer.mesh
    layout = kind.layout

    def run(regression: Regression, buffer: PyTree, samples: MaskedSamples, key: Array) -> PyTree:
        return regression.add(buffer, samples, random.fold_in(key, mesh.index()), 0)

    inputs = REPLICATED, layout, SHARDED, REPLICATED
    return mesh.shard_map(run, inputs, layout)(kind, buffer, samples, key)


@functools.partial(jit, cpu_options=lambda kind, *_: compiler_options(kind.env, trains=True))
def _fit(kind: Regression, *rest: PyTree) -> tuple[TrainState, Array]:
    mesh = kind.trainer.mesh

    def run(regression: Regression, state: TrainState, buffer: PyTree, *numbers: Array) -> PyTree:
        key, t, steps = numbers
        loss = regression.loss(buffer, random.derive(key, mesh.index()), t, 0)
        return regression.trainer_at(t).train(state, loss, steps)

    inputs = REPLICATED, REPLICATED, kind.fit_layout, *[REPLICATED] * 3
    return mesh.shard_map(run, inputs, REPLICATED)(kind, *rest)
