"""Deep CFR on ranges: in hold'em, every hand is scored against the opponent's whole range."""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.deep_cfr_ranges import betting_sample, flop_sample
from ospiel_ext.algorithms.deep_cfr_ranges.gradient import RangeTraversal
from ospiel_ext.algorithms.solver import Solver, check_loss, repeat_iteration
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.compiled import compile_if_small
from ospiel_ext.core import (
    REPLICATED,
    SHARDED,
    DeviceMesh,
    all_devices,
    kernels,
    limits,
    random,
    single,
    workers,
)
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.games.starting_hands import NUM_CLASSES
from ospiel_ext.networks import soap, towers
from ospiel_ext.policies.towers import TowerPolicy
from ospiel_ext.ranges.holdings import flop_holdings
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive

_OPTIMIZER = soap.in_eigenbasis(optax.scale_by_adam(b1=0.0, b2=0.99, eps=1e-12), max_side=192)
_WARM_UP_STEPS = 30
_WEIGHTS, _SAMPLES = range(2)  # what a random key is for


class Trained(NamedTuple):
    """One round's towers, which serve both players."""

    params: Params
    optimizer: optax.OptState
    average: Params


class RangeState(NamedTuple):
    """What a run holds."""

    towers: list[Trained]
    loss: Numeric

    @property
    def params(self) -> Params:
        return [own.params for own in self.towers]

    @property
    def average(self) -> Params:
        return [own.average for own in self.towers]


class RangeDeepCFR(Solver[RangeState]):
    """Each gradient step is one round of CFR+ for both players, on a sample of the game."""

    _is_sharded = True

    def _iteration(self, state: RangeState, t: int, warm_up: bool) -> tuple[RangeState, int]:
        config, touched, losses = self.config, 0, 0.0
        steps = 1 if warm_up else config.train_steps
        rng, flops = np.random.default_rng(random.host_key(self.seed, _SAMPLES, t)), None
        keys = rng.integers(2**32, size=(steps, config.num_trees, 2), dtype=np.uint32)
        if self._holdings is not None:
            flops = flop_sample.draw_flops(
                self._holdings, rng, (steps, config.num_trees, config.num_flops)
            )
        for i in range(steps):
            samples = jax.tree.map(operator.itemgetter(i), (flops, keys))
            step = np.float32((t - 1) * config.train_steps + i + 1)
            gradients, loss, nodes = zip(*self._gradients(state.params, samples, step), strict=True)
            state = state._replace(towers=self._stepped(state.towers, gradients, step))
            losses, touched = losses + float(np.mean(loss)), touched + sum(map(int, nodes))
        check_loss(losses + float(_spoilt(state.average)), "the network", t)
        return state._replace(loss=np.float32(losses / steps)), touched

    def _gradients(self, params: Params, samples: PyTree, step: Numeric) -> list[PyTree]:
        """Returns what `RangeTraversal.gradient` gives on each tree, from all cores or devices."""
        mesh, count = all_devices(), self.config.num_trees
        if mesh.size > 1:
            padded = np.arange(mesh.size * mesh.share(count)) % count
            samples = mesh.scatter(jax.tree.map(operator.itemgetter(padded), samples))
            each = mesh.gather(
                _on_devices(mesh, self._traversal, params, self._whole_tree, step, samples)
            )
            return [jax.tree.map(operator.itemgetter(i), each) for i in range(count)]

        def job(number: int) -> PyTree:
            flops, key = jax.tree.map(operator.itemgetter(number), samples)
            with single():
                tree = self._whole_tree or _tree(self._traversal, params, flops, key)
                return jax.block_until_ready(_gradient(self._traversal, params, tree, flops, step))

        return workers.map_all(job, range(count))

    def _stepped(
        self, rounds: list[Trained], gradients: Sequence[Params], step: Numeric
    ) -> list[Trained]:
        """Updates the rounds' towers side by side."""

        def job(i: int) -> Trained:
            own, config = [each[i] for each in gradients], self.config
            with single():
                return jax.block_until_ready(
                    _step(rounds[i], own, step, config.learning_rate, config.gamma)
                )

        return workers.map_all(job, range(len(rounds)))

    def average_policy(self) -> Policy:
        return TowerPolicy(self.game, self._traversal.model.config, self._run.state.average)

    def current_policy(self) -> Policy:
        return TowerPolicy(self.game, self._traversal.model.config, self._run.state.params)

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, RangeState]:
        config = self._config = self.config.on_ranges(game)
        self._compiled = compile_if_small(game, config.max_nodes)
        sizes = getattr(config, "num_components", None)  # Only continuous bets have the option.
        names = "width", "num_layers", "leak", "flop_embedding"
        shape = {name: getattr(config, name) for name in names}
        model = towers.Towers(towers.TowerConfig(**shape, num_components=sizes), game.rules)
        widths, is_whole = betting_sample.plan_widths(model, config.tree_width)
        self._check_memory(game, model, sum(map(sum, widths)))
        holdings = self._holdings = flop_holdings(game.cards) if len(widths) > 1 else None
        arrays = towers.card_inputs(game), flop_sample.before_flop(game), holdings and holdings.all
        inputs, classes, every = jax.device_put(arrays)
        num_opponents = holdings.num_opponents if holdings else 0
        self._traversal = RangeTraversal(model, inputs, classes, every, num_opponents, widths)
        self._whole_tree = _whole_tree(model, widths) if is_whole else None
        params = jax.device_put(model.initial_params(game, random.host_key(self.seed, _WEIGHTS)))
        return game, RangeState([Trained(own, _init(own), own) for own in params], np.float32(0))

    def _check_memory(self, game: Holdem, model: towers.Towers, decisions: int) -> None:
        """Refuses by a rough count: ten float32 copies of each of the large arrays."""
        config = self.config
        choices = decisions * model.num_choices
        hands = NUM_CLASSES * (config.num_flops if game.rules.num_rounds > 1 else 1)
        of_hands = hands * (decisions + config.width * config.num_layers)
        of_choices = choices * (config.width + NUM_CLASSES)
        drawn = hands * config.num_trees * config.train_steps
        needed = 40 * (workers.count() * (of_hands + of_choices) + drawn)
        needed += (10 + config.num_trees) * limits.size_of(model.shapes(game))
        remedy = "Lower num_flops, num_trees, tree_width, train_steps or width."
        limits.check_memory(needed, "An iteration on ranges", remedy)

    def _iterate(self, state: RangeState, done: int, count: int) -> tuple[RangeState, int]:
        with workers.one_blas_thread():
            return repeat_iteration(self._iteration, state, done, count)

    def _loss(self) -> float:
        return float(self._run.state.loss)

    def _encode(self, state: RangeState) -> dict[str, np.ndarray]:
        return parameters.encode({"ranges": state})

    def _decode(self, saved: Archive) -> RangeState:
        return parameters.decode_at(saved, "ranges", self._run.state)


@kernels.kernel
def _step(
    state: Trained, gradients: Sequence[Params], step: Array, rate: Array, gamma: Array
) -> Trained:
    """The rate rises for a few steps, and then falls with the root of their number."""
    gradient = jax.tree.map(lambda *own: sum(own) / len(own), *gradients)
    direction, optimizer = _OPTIMIZER.update(gradient, state.optimizer)
    rate *= jnp.minimum(step / _WARM_UP_STEPS, jnp.sqrt(_WARM_UP_STEPS / step))
    params = jax.tree.map(lambda old, change: old - rate * change, state.params, direction)
    average = optax.incremental_update(params, state.average, (gamma + 1) / (step + gamma))
    return Trained(params, optimizer, average)


@functools.partial(kernels.kernel, static_argnums=0)
def _on_devices(mesh: DeviceMesh, *inputs: PyTree) -> PyTree:
    def run(
        traversal: RangeTraversal, params: Params, whole: PyTree, step: Array, samples: PyTree
    ) -> PyTree:
        def on_tree(sample: PyTree) -> PyTree:
            tree = whole or traversal.tree(params, *sample)
            return traversal.gradient(params, tree, sample[0], step)

        return jax.lax.map(on_tree, samples)

    return mesh.shard_map(run, (*[REPLICATED] * 4, SHARDED), SHARDED)(*inputs)


@functools.partial(kernels.kernel, static_argnums=1)
def _whole_tree(model: towers.Towers, widths: betting_sample.Widths) -> list[betting_sample.Layer]:
    return betting_sample.sample_tree(model, widths, None, None, random.key(0))


_tree, _gradient = kernels.kernel(RangeTraversal.tree), kernels.kernel(RangeTraversal.gradient)
_init = jax.jit(_OPTIMIZER.init)
_spoilt = jax.jit(lambda params: 0 * optax.tree_utils.tree_sum(params))
