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
    jit,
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

_ADAM = optax.scale_by_adam(b1=0.0, b2=0.99, eps=1e-12)
_OPTIMIZER = soap.in_eigenbasis(_ADAM)
_SOAP_SIDE = 192  # SOAP rotates the sides of a matrix that are up to this long, or up to the width.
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
    _traversal_kind = RangeTraversal
    _memory_remedy = "Lower num_flops, num_trees, tree_width, train_steps or width."

    @property
    def form(self) -> str | None:
        return "on ranges, which is this package's own method"

    def _iteration(self, state: RangeState, t: int, warm_up: bool) -> tuple[RangeState, int]:
        config, mesh = self.config, all_devices()
        rng, flops = np.random.default_rng(random.host_key(self.seed, _SAMPLES, t)), None
        shape = config.train_steps, config.num_trees
        keys = rng.integers(2**32, size=(*shape, 2), dtype=np.uint32)
        if self._holdings is not None:
            flops = flop_sample.draw_flops(self._holdings, rng, (*shape, config.num_flops))
        steps = np.float32((t - 1) * config.train_steps + 1 + np.arange(config.train_steps))
        train = self._on_cores if mesh.size == 1 and self.hardware.cpu_fusion else self._on_devices
        rounds, losses, touched = train(state.towers, (flops, keys), steps, warm_up)
        state = RangeState(rounds, np.float32(losses / config.train_steps))
        check_loss(losses + float(_spoilt(state.average)), "the network", t)
        return state, touched

    def _on_cores(
        self, rounds: list[Trained], samples: PyTree, steps: Numeric, warm_up: bool
    ) -> tuple[list[Trained], float, int]:
        """Makes the steps on [steps, trees] samples. Returns their total loss and nodes too."""
        losses, touched = 0.0, 0
        for i, step in enumerate(steps[:1] if warm_up else steps):
            params, own = [x.params for x in rounds], jax.tree.map(operator.itemgetter(i), samples)
            gradients, loss, nodes = zip(*self._gradients(params, own, step), strict=True)
            rounds = self._stepped(rounds, gradients, step)
            losses, touched = losses + float(np.mean(loss)), touched + sum(map(int, nodes))
        return rounds, losses, touched

    def _on_devices(
        self, rounds: list[Trained], samples: PyTree, steps: Numeric, warm_up: bool
    ) -> tuple[list[Trained], float, int]:
        """As `_on_cores`, in one program."""
        config, mesh = self.config, all_devices()
        trees = np.arange(mesh.size * mesh.share(config.num_trees))
        samples = jax.tree.map(lambda x: x.swapaxes(0, 1)[trees % config.num_trees], samples)
        samples = mesh.scatter((samples, trees < config.num_trees))
        numbers = steps, 0 if warm_up else len(steps), config.learning_rate, config.gamma
        result = _train(mesh, self._traversal, self._whole_tree, rounds, numbers, samples)
        rounds, losses, touched = mesh.local(result)
        return rounds, float(losses), int(np.asarray(touched).sum(dtype=np.int64))

    def _gradients(self, params: Params, samples: PyTree, step: Numeric) -> list[PyTree]:
        """Returns what `RangeTraversal.gradient` gives on each tree, from all cores."""

        def job(number: int) -> PyTree:
            flops, key = jax.tree.map(operator.itemgetter(number), samples)
            with single():
                tree = self._whole_tree or _tree(self._traversal, params, flops, key)
                return jax.block_until_ready(_gradient(self._traversal, params, tree, flops, step))

        return workers.map_all(job, range(self.config.num_trees))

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
        return TowerPolicy(self._game, self._traversal.model.config, self._run.state.average)

    def current_policy(self) -> Policy:
        params = self._run.state.params[: self._game.rules.num_rounds]
        return TowerPolicy(self._game, self._traversal.model.config, params)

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
        self._traversal = self._traversal_kind(model, inputs, classes, every, num_opponents, widths)
        self._whole_tree = _whole_tree(model, widths) if is_whole else None
        first = model.initial_params(game, random.host_key(self.seed, _WEIGHTS))
        params = jax.device_put(first * self._traversal.num_networks)
        return game, _first_state(params, max(_SOAP_SIDE, config.width))

    def _check_memory(self, game: Holdem, model: towers.Towers, decisions: int) -> None:
        """Refuses by a rough count: ten float32 copies of each of the large arrays."""
        config = self.config
        choices = decisions * model.num_choices
        hands = NUM_CLASSES * (config.num_flops if game.rules.num_rounds > 1 else 1)
        of_hands = hands * (decisions + config.width * config.num_layers)
        of_choices = choices * (config.width + NUM_CLASSES)
        drawn = hands * config.num_trees * config.train_steps
        at_once = workers.count() if self.hardware.cpu_fusion else config.num_trees
        needed = 40 * (at_once * (of_hands + of_choices) + drawn)
        needed += (10 + config.num_trees) * limits.size_of(model.shapes(game))
        needed *= self._traversal_kind.num_networks
        limits.check_memory(needed, "An iteration on ranges", self._memory_remedy)

    def _iterate(self, state: RangeState, done: int, count: int) -> tuple[RangeState, int]:
        with workers.one_blas_thread():
            return repeat_iteration(self._iteration, state, done, count)

    def _loss(self) -> float:
        return float(self._run.state.loss)

    def _encode(self, state: RangeState) -> dict[str, np.ndarray]:
        return parameters.encode({"ranges": state})

    def _decode(self, saved: Archive) -> RangeState:
        # A run goes on with the bases that it has, which in some checkpoints leave out wide layers.
        sides = [len(array) for name, array in saved.arrays.items() if name.endswith("/basis")]
        like = _first_state(self._run.state.params, max([_SOAP_SIDE, *sides]))
        return parameters.decode_at(saved, "ranges", like)


def _first_state(params: Params, soap_side: int) -> RangeState:
    rounds = [Trained(own, _init(own, soap_side), own) for own in params]
    return RangeState(rounds, np.float32(0))


def _updated(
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
def _train(mesh: DeviceMesh, *inputs: PyTree) -> PyTree:
    def run(
        traversal: RangeTraversal, whole: PyTree, rounds: PyTree, numbers: PyTree, trees: PyTree
    ) -> PyTree:
        (steps, count, rate, gamma), (samples, is_real) = numbers, trees
        shares = is_real / mesh.psum(is_real.sum())

        def step(i: Array, carry: PyTree) -> PyTree:
            rounds, losses, touched = carry
            params = [own.params for own in rounds]

            def on_tree(sample: PyTree) -> PyTree:
                tree = whole or traversal.tree(params, *sample)
                return traversal.gradient(params, tree, sample[0], steps[i])

            *each, nodes = kernels.map_batch(on_tree, jax.tree.map(lambda x: x[:, i], samples))
            gradients, loss = mesh.psum(jax.tree.map(lambda x: jnp.tensordot(shares, x, 1), each))
            pairs = zip(rounds, gradients, strict=True)
            rounds = [_updated(own, [g], steps[i], rate, gamma) for own, g in pairs]
            return rounds, losses + loss, touched.at[i].set(mesh.psum((nodes * is_real).sum()))

        start = rounds, jnp.zeros(()), jnp.zeros(len(steps), jnp.int32)
        return soap.repeat(count, step, start, len(steps))

    return mesh.shard_map(run, (*[REPLICATED] * 4, SHARDED), REPLICATED)(*inputs)


@functools.partial(kernels.kernel, static_argnums=1)
def _whole_tree(model: towers.Towers, widths: betting_sample.Widths) -> list[betting_sample.Layer]:
    return betting_sample.sample_tree(model, widths, None, None, random.key(0))


@kernels.kernel
def _gradient(traversal: RangeTraversal, *inputs: PyTree) -> PyTree:
    return traversal.gradient(*inputs)


_tree = kernels.kernel(RangeTraversal.tree)
_step = kernels.kernel(_updated)
_init = jit(lambda params, side: soap.in_eigenbasis(_ADAM, side).init(params), static_argnums=1)
_spoilt = jit(lambda params: 0 * optax.tree_utils.tree_sum(params))
