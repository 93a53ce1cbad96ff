"""Deep CFR on ranges: in hold'em, every hand is scored against the opponent's whole range."""

import functools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import (
    REPLICATED,
    SHARDED,
    DeviceMesh,
    all_devices,
    hardware,
    jit,
    kernels,
    limits,
    random,
    sharding,
    single,
    workers,
)
from ospiel_ext.networks import soap
from ospiel_ext.networks.averaging import SOAP_SIDE, Averaged, AveragingTrainer
from ospiel_ext.poker.algorithms.deep_cfr import betting_sample, flop_sample
from ospiel_ext.poker.algorithms.deep_cfr.gradient import RangeTraversal
from ospiel_ext.poker.algorithms.deep_cfr.regret_targets import RegretTargets
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.networks import towers
from ospiel_ext.poker.policies.towers import TowerPolicy
from ospiel_ext.poker.ranges.holdings import flop_holdings
from ospiel_ext.solving.algorithm import StagedAlgorithm, check_loss
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, Contents

_WEIGHTS, _SAMPLES = range(2)  # what a random key is for


class RangeState(NamedTuple):
    """The state of a run."""

    towers: list[Averaged]  # each round's, which serve both players
    loss: Numeric
    key: Array

    @property
    def params(self) -> Params:
        return [trained.params for trained in self.towers]

    @property
    def average(self) -> Params:
        return [trained.average for trained in self.towers]


class _Stepping(NamedTuple):
    """How a gradient changes the parameters and their running mean."""

    trainer: AveragingTrainer
    flop_rate: Numeric


class RangeDeepCFR(StagedAlgorithm[RangeState]):
    """Each gradient step is one round of CFR for both players, on a sample of the game.

    Attributes:
        settings: the options that the loop reads. Unless a subclass differs, they are `config`.
    """

    form = "on ranges, which is this package's own method"
    is_sharded = True
    is_traceable = False  # NumPy draws the flops, and threads share the trees among the cores.
    traversal_class = RangeTraversal
    targets = RegretTargets()
    flop_rate = 0.25  # the learning rate of the flops' embeddings, as a share of the rest's
    memory_remedy = "Lower num_flops, num_trees, tree_width, train_steps or width."

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        self.settings = config = config.on_ranges(game)
        super().__init__(game, config)
        self.game = game
        tower_config = towers.TowerConfig(
            width=config.width,
            num_layers=config.num_layers,
            leak=config.leak,
            flop_embedding=config.flop_embedding,
            # Only the options of continuous Deep CFR include these two.
            num_components=vars(config).get("num_components"),
            fit_sizes=bool(vars(config).get("fit_sizes")),
        )
        self.model = towers.Towers(tower_config, game.rules)
        widths, is_whole = betting_sample.plan_widths(self.model, config.tree_width)
        self._check_memory(sum(map(sum, widths)))
        self._holdings = holdings = flop_holdings(game.cards) if len(widths) > 1 else None
        self._stepping = _Stepping(AveragingTrainer.of(config), self.flop_rate)
        self._traversal = self.traversal_class(
            self.model,
            inputs=jax.device_put(towers.card_inputs(game)),
            classes=jax.device_put(flop_sample.before_flop(game)),
            holdings=jax.device_put(holdings.all) if holdings else None,
            targets=self.targets,
            num_opponents=holdings.num_opponents if holdings else 0,
            widths=widths,
            users_loss=config.loss,
        )
        self._whole_tree = _whole_tree(self.model, widths) if is_whole else None

    def init(self, key: Array) -> RangeState:
        return self._untrained(key, max(SOAP_SIDE, self.settings.width))

    def advance(self, state: RangeState, done: int, count: int) -> tuple[RangeState, Numeric]:
        with workers.one_blas_thread():
            return super().advance(state, done, count)

    def iteration(self, state: RangeState, t: Numeric, warm_up: bool) -> tuple[RangeState, int]:
        settings = self.settings
        rng = np.random.default_rng(random.hashed(state.key, _SAMPLES, t))
        shape = settings.train_steps, settings.num_trees
        keys = rng.integers(2**32, size=(*shape, 2), dtype=np.uint32)
        flops = None
        if self._holdings is not None:
            flops = flop_sample.draw_flops(self._holdings, rng, (*shape, settings.num_flops))
        steps = np.float32((t - 1) * settings.train_steps + 1 + np.arange(settings.train_steps))
        train = self._on_cores if sharding.is_one_cpu() else self._on_devices
        rounds, total_loss, touched = train(state.towers, (flops, keys), steps, warm_up)
        state = RangeState(rounds, np.float32(total_loss / settings.train_steps), state.key)
        check_loss(total_loss + float(_nan_if_spoilt(rounds)), "the network", t)
        return state, touched

    def policy(self, state: RangeState) -> Policy:
        return TowerPolicy(self.game, self.model.config, state.average)

    def current_policy(self, state: RangeState) -> Policy:
        return TowerPolicy(self.game, self.model.config, state.params[: self.game.rules.num_rounds])

    def loss(self, state: RangeState) -> float:
        return float(state.loss)

    def encode(self, state: RangeState) -> Contents:
        return parameters.encode({"ranges": {"towers": state.towers, "loss": state.loss}})

    def decode(self, saved: Archive, key: Array) -> RangeState:
        # A run goes on with the bases that it has, which in some checkpoints leave out wide layers.
        sides = [len(array) for name, array in saved.arrays.items() if name.endswith("/basis")]
        like = self._untrained(key, max([SOAP_SIDE, *sides]))
        found = parameters.decode_at(saved, "ranges", {"towers": like.towers, "loss": like.loss})
        return RangeState(found["towers"], found["loss"], key)

    def _untrained(self, key: Array, soap_side: int) -> RangeState:
        first = self.model.initial_params(self.game, random.hashed(key, _WEIGHTS))
        every = jax.device_put(first * self._traversal.num_networks)
        rounds = [self._stepping.trainer.init(params, soap_side) for params in every]
        return RangeState(rounds, np.float32(0), key)

    def _on_cores(
        self, rounds: list[Averaged], samples: PyTree, steps: Numeric, warm_up: bool
    ) -> tuple[list[Averaged], float, int]:
        """Makes the steps on [steps, trees] samples. Also returns their total loss and nodes."""
        total_loss = 0.0
        touched = 0
        for i, step in enumerate(steps[:1] if warm_up else steps):
            params = [trained.params for trained in rounds]
            of_step = jax.tree.map(operator.itemgetter(i), samples)
            gradients, losses, nodes = zip(*self._gradients(params, of_step, step), strict=True)
            rounds = self._stepped(rounds, gradients, step)
            total_loss += float(np.mean(losses))
            touched += sum(map(int, nodes))
        return rounds, total_loss, touched

    def _on_devices(
        self, rounds: list[Averaged], samples: PyTree, steps: Numeric, warm_up: bool
    ) -> tuple[list[Averaged], float, int]:
        """Does what `_on_cores` does, in one program."""
        num_trees = self.settings.num_trees
        mesh = all_devices()
        trees = np.arange(mesh.size * mesh.share(num_trees))  # Devices get equally many.
        samples = jax.tree.map(lambda x: x.swapaxes(0, 1)[trees % num_trees], samples)
        samples = mesh.scatter((samples, trees < num_trees))
        numbers = steps, 0 if warm_up else len(steps), self._stepping
        result = _train(mesh, self._traversal, self._whole_tree, rounds, numbers, samples)
        rounds, total_loss, touched = mesh.local(result)
        return rounds, float(total_loss), int(np.asarray(touched).sum(dtype=np.int64))

    def _gradients(self, params: Params, samples: PyTree, step: Numeric) -> list[PyTree]:
        """Returns what `RangeTraversal.gradient` gives on each tree, using all cores."""

        def job(number: int) -> PyTree:
            flops, key = jax.tree.map(operator.itemgetter(number), samples)
            with single():
                tree = self._whole_tree or _tree(self._traversal, params, flops, key)
                return jax.block_until_ready(_gradient(self._traversal, params, tree, flops, step))

        return workers.map_all(job, range(self.settings.num_trees))

    def _stepped(
        self, rounds: list[Averaged], gradients: Sequence[Params], step: Numeric
    ) -> list[Averaged]:
        """Updates the rounds' towers side by side, given each tree's gradients."""

        def job(i: int) -> Averaged:
            of_round = [of_tree[i] for of_tree in gradients]
            with single():
                trained = _step(rounds[i], of_round, step, self._stepping)
                return jax.block_until_ready(trained)

        return workers.map_all(job, range(len(rounds)))

    def _check_memory(self, num_decisions: int) -> None:
        """Refuses by a rough count: ten float32 copies of each of the large arrays."""
        settings = self.settings
        choices = num_decisions * self.model.num_outputs
        hands = NUM_CLASSES * (settings.num_flops if self.game.rules.num_rounds > 1 else 1)
        of_hands = hands * (num_decisions + settings.width * settings.num_layers)
        of_choices = choices * (settings.width + NUM_CLASSES)
        drawn = hands * settings.num_trees * settings.train_steps
        at_once = workers.count() if hardware.current().cpu_fusion else settings.num_trees
        needed = 40 * (at_once * (of_hands + of_choices) + drawn)
        needed += (10 + settings.num_trees) * limits.size_of(self.model.shapes(self.game))
        needed *= self.traversal_class.num_networks
        limits.check_memory(needed, "An iteration on ranges", self.memory_remedy)


def _updated(
    state: Averaged, gradients: Sequence[Params], step: Array, stepping: _Stepping
) -> Averaged:
    """Makes one step with the mean of the trees' gradients."""
    trainer, flop_rate = stepping
    gradient = jax.tree.map(lambda *of_trees: sum(of_trees) / len(of_trees), *gradients)
    moved = trainer.moved(state, gradient, step)
    if "flops" in moved.params:
        flops = optax.incremental_update(moved.params["flops"], state.params["flops"], flop_rate)
        moved = moved._replace(params=moved.params | {"flops": flops})
    return trainer.averaged(state, moved, step)


@functools.partial(kernels.kernel, static_argnums=0)
def _train(mesh: DeviceMesh, *inputs: PyTree) -> PyTree:
    def run(
        traversal: RangeTraversal, whole: PyTree, rounds: PyTree, numbers: PyTree, trees: PyTree
    ) -> PyTree:
        steps, count, stepping = numbers
        samples, is_real = trees
        shares = is_real / mesh.psum(is_real.sum())

        def step(i: Array, carry: PyTree) -> PyTree:
            rounds, losses, touched = carry
            params = [trained.params for trained in rounds]

            def on_tree(sample: PyTree) -> PyTree:
                tree = whole or traversal.tree(params, *sample)
                return traversal.gradient(params, tree, sample[0], steps[i])

            *each, nodes = kernels.map_batch(on_tree, jax.tree.map(lambda x: x[:, i], samples))
            gradients, loss = mesh.psum(jax.tree.map(lambda x: jnp.tensordot(shares, x, 1), each))
            pairs = zip(rounds, gradients, strict=True)
            rounds = [_updated(old, [gradient], steps[i], stepping) for old, gradient in pairs]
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
_nan_if_spoilt = jit(lambda rounds: sum(map(Averaged.nan_if_spoilt, rounds)))
