"""Online Deep CFR: one gradient step after each small batch of traversals, with no buffer.

The traversals, the roll-outs and the mixture of sizes are those of the thesis. The regret network
is its own memory, as in Deep CFR on ranges, and the result is the running mean of its parameters.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.deep_cfr.collection import Collector, MaskedSamples
from ospiel_ext.algorithms.deep_cfr.online_loss import Gate, OnlineLoss
from ospiel_ext.algorithms.deep_cfr.parts import make_traversals
from ospiel_ext.algorithms.deep_cfr.regressions import for_player
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import (
    REPLICATED,
    SHARDED,
    DeviceMesh,
    all_devices,
    is_traced,
    jit,
    random,
    sharding,
    workers,
)
from ospiel_ext.envs.host_cost import compiler_options
from ospiel_ext.networks.averaging import Averaged, AveragingTrainer
from ospiel_ext.policies.network import policy_of
from ospiel_ext.solving.algorithm import StagedAlgorithm, check_loss
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, Contents

_WEIGHTS, _TRAVERSALS = range(2)  # what a random key is for


class OnlineState(NamedTuple):
    """The state of a run."""

    networks: list[Averaged]  # each player's regret network
    loss: Numeric
    key: Array


class OnlineDeepCFR(StagedAlgorithm[OnlineState]):
    """In each step, every player traverses against the others' networks, and updates their own."""

    form = "by traversals, online"
    is_sharded = True
    gate = Gate()

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        self.env = config.make_environment(self.game, self.compiled)
        self.config = config = config.for_online(self.game, self.env)
        self.mesh = all_devices()
        self.is_traceable = not self.env.on_host
        self._step_traversals = -(-config.num_traversals // config.train_steps)
        traversals = make_traversals(config, self.game, self.env, self._step_traversals)
        self.model = traversals.model
        self._trainer = AveragingTrainer.of(config)
        self._loss = OnlineLoss(
            self.env, self.model, traversals.objective, self.gate, self._trainer.element_loss
        )
        self.collector = Collector(self.game, dataclasses.replace(traversals, is_online=True))

    def init(self, key: Array) -> OnlineState:
        players = range(self.game.num_players())
        first = [self.model.initial_params(random.hashed(key, _WEIGHTS, p)) for p in players]
        return OnlineState(list(map(self._trainer.init, first)), np.float32(0), key)

    def advance(self, state: OnlineState, done: int, count: int) -> tuple[OnlineState, Numeric]:
        with workers.one_blas_thread():
            return super().advance(state, done, count)

    def iteration(
        self, state: OnlineState, t: Numeric, warm_up: bool
    ) -> tuple[OnlineState, Numeric]:
        num_steps = self.config.train_steps

        def step(i: Numeric, carry: PyTree) -> PyTree:
            networks, total_loss, touched = carry
            number = (t - 1) * num_steps + i + 1
            networks, losses, nodes = self._step_all(networks, state.key, number, warm_up)
            return list(networks), total_loss + sum(losses), touched + sum(nodes)

        carry = state.networks, np.float32(0), 0
        if is_traced(state, t):
            carry = jax.lax.fori_loop(0, num_steps, step, carry)
        else:
            for i in range(1 if warm_up else num_steps):
                carry = step(i, carry)
        networks, total_loss, touched = carry
        loss = check_loss(total_loss / (num_steps * len(networks)), "a regret network", t)
        return OnlineState(networks, loss, state.key), touched

    def policy(self, state: OnlineState) -> Policy:
        return self._policy_of([network.average for network in state.networks])

    def current_policy(self, state: OnlineState) -> Policy:
        return self._policy_of([network.params for network in state.networks])

    def loss(self, state: OnlineState) -> float:
        return float(state.loss)

    def encode(self, state: OnlineState) -> Contents:
        return parameters.encode({"online": {"networks": state.networks, "loss": state.loss}})

    def decode(self, saved: Archive, key: Array) -> OnlineState:
        like = self.init(key)
        found = parameters.decode_at(
            saved, "online", {"networks": like.networks, "loss": like.loss}
        )
        return OnlineState(found["networks"], found["loss"], key)

    def _step_all(
        self, networks: list[Averaged], run_key: Array, number: Numeric, warm_up: bool
    ) -> PyTree:
        """Makes step `number`. Returns the players' networks, losses and touched nodes."""
        params = [network.params for network in networks]

        def step_player(player: int) -> tuple[Averaged, Numeric, Numeric]:
            key = random.hashed(run_key, _TRAVERSALS, number, player)
            loss = for_player(self._loss, player)
            sums = []
            touched = 0
            count = 0 if warm_up else None
            for batch, nodes in self.collector.collect(params, key, player, 1, count):
                of_batch = _sums(self.mesh, loss, params[player], batch.regrets)
                sums.append(self.mesh.local(of_batch))
                touched += nodes
            numbers = self._step_traversals, number
            network, mean_loss = _updated(self._trainer, networks[player], sums, *numbers)
            return network, mean_loss if is_traced(mean_loss) else np.float32(mean_loss), touched

        players = range(len(networks))
        # One small program does not keep two cores busy, so on a CPU the players run side by side.
        if sharding.is_one_cpu() and not (self.env.on_host or is_traced(params, number)):
            return zip(*workers.map_all(step_player, players), strict=True)
        return zip(*map(step_player, players), strict=True)

    def _policy_of(self, params: list[Params]) -> Policy:
        return policy_of(self.game, self.compiled, self.model, self.env, params)


@functools.partial(
    jit, static_argnums=0, cpu_options=lambda _, loss, *__: compiler_options(loss.env, trains=True)
)
def _sums(
    mesh: DeviceMesh, loss: OnlineLoss, params: Params, samples: MaskedSamples
) -> tuple[Array, Params]:
    """Returns the loss and its gradient, summed over the samples of all devices."""

    def run(loss: OnlineLoss, params: Params, samples: MaskedSamples) -> tuple[Array, Params]:
        return mesh.psum(loss.total_and_gradient(params, samples))

    return mesh.shard_map(run, (REPLICATED, REPLICATED, SHARDED), REPLICATED)(loss, params, samples)


@jit
def _updated(
    trainer: AveragingTrainer,
    network: Averaged,
    sums: list[tuple[Array, Params]],
    num_traversals: Numeric,
    number: Numeric,
) -> tuple[Averaged, Array]:
    """Returns the network after one step, and the loss per traversal, given each batch's sums."""
    loss, gradient = jax.tree.map(lambda *of_batches: sum(of_batches) / num_traversals, *sums)
    network = trainer.updated(network, gradient, jnp.float32(number))
    return network, loss + network.nan_if_spoilt()
