"""Double Neural CFR by traversals, where the histories are not enumerated.

A state is now seldom visited twice, so each visit is a sample, and how often it comes stands for
the opponent's reach. Only the networks carry over between iterations.
"""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import pyspiel
from jax import Array

from ospiel_ext.algorithms.cfr import sampling
from ospiel_ext.algorithms.deep_cfr import regressions
from ospiel_ext.algorithms.deep_cfr.algorithm import TraversalDeepCFR, add_samples
from ospiel_ext.algorithms.deep_cfr.collection import Collector, Traversals
from ospiel_ext.algorithms.deep_cfr.config import DeepCFRConfig
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete, Sample
from ospiel_ext.algorithms.deep_cfr.parts import DeepCFRParts, make_parts
from ospiel_ext.algorithms.deep_cfr.regressions import BootstrappedPlus, Sources
from ospiel_ext.algorithms.deep_cfr.state import DeepCFRState, params_of
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import all_devices, is_traced, jit, limits, random, record
from ospiel_ext.envs.host_cost import affordable_samples
from ospiel_ext.games.forms import forms_of
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Buffer
from ospiel_ext.trees.loading import turn_based

_SAMPLES = 100_000  # the most of a mini-batch's visits that a fit reads; a uniform sample of them
# What a random key is for, as in `KeyUse`. Each use takes this number and the one after it.
_EPISODES = 6
_EPISODE_BUFFER = 8
_TRAVERSALS = 10
_EARLIER = 12


@record
class RegretSums(BootstrappedPlus):
    """Equation 6, for a network that holds each sum R divided by the opponent's summed reach.

    Visits against the opponent's average come in proportion to that sum, and their target is the
    old output. Visits against the current strategy come in proportion to its reach, and their
    target is the sampled regret. So the best fit is R plus the counterfactual regret, divided by
    the new sum of reaches. The divisor changes no play, and keeps rare states in scale.
    """

    gamma: float = 0.0  # Iteration t has weight t**gamma, as in the average.

    def _weights(self, sources: Sources, old: Sample, t: Array) -> tuple[Array, Array]:
        share = latest_share(t, self.gamma)
        earlier = (1 - share) * sources.visits.num_added
        latest = share * sources.latest.num_added
        total = jnp.maximum(earlier + latest, 1e-30)
        return earlier / total, latest / total


class SampledDNCFR(TraversalDeepCFR):
    """Deep CFR's loop, with DNCFR's targets. Its gradient steps are counted in epochs."""

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        self._network = config.network
        is_named = isinstance(config.network, str)
        capacity = _SAMPLES
        if not forms_of(game).runs_in_jit:
            capacity = affordable_samples(turn_based(game), _SAMPLES, action_bytes=6)
        settings = DeepCFRConfig(
            network=None if is_named else config.network,
            width=config.width if is_named else None,
            optimizer=config.users_optimizer(),
            loss=config.loss,
            num_traversals=config.batch_size,
            k=config.k,
            merge=False,
            bootstrap=True,
            gamma=config.gamma,
            memory_size=capacity,
            average="policy_network",
            train_steps=config.max_epochs,
            policy_train_steps=config.average_max_epochs,
            train_batch_size=config.train_batch_size or 1024,
            max_nodes=min(config.max_nodes, limits.OPTIONAL_MAX_NODES),
            **({} if config.users_optimizer() else {"learning_rate": config.learning_rate}),
        )
        super().__init__(game, settings)
        self.config = config

    def make_parts(self) -> DeepCFRParts:
        game = self.game
        env = self.env
        # A network that was made for the game's inputs replaces DNCFR's default, the LSTM.
        is_replaced = self._network == "lstm" and forms_of(game).default_network(env) != "mlp"
        changes = {} if is_replaced else {"network": self._network}
        collector, regrets, policies = make_parts(self.settings, game, env, False, **changes)
        assert isinstance(regrets, BootstrappedPlus)
        assert policies is not None
        # Against uniform play, a player's states come in proportion to that player's own reach.
        uniform = sampling.Sampling(sampling.OutcomeSampling(1.0))
        size = self.settings.num_traversals
        self._watchers = [
            Collector(game, Traversals(env, model, Discrete(), uniform, all_devices(), True, size))
            for model in (regrets.model, policies.model)
        ]
        alike = dataclasses.replace(collector.traversals, model=policies.model, batch_size=size)
        self._against_averages = Collector(game, alike)
        sums = RegretSums(**vars(regrets), gamma=self.settings.gamma)
        return DeepCFRParts(collector, sums, policies)

    def traverse(
        self, state: DeepCFRState, player: int, t: Numeric, warm_up: bool
    ) -> tuple[Buffer, Numeric]:
        """Buffers the visits against the average, and returns those against the current play."""
        key = functools.partial(random.hashed, state.key, t, player)

        def visits(
            collector: Collector, snapshots: PyTree, buffer: Buffer, use: int
        ) -> tuple[Buffer, Numeric]:
            touched = 0
            batches = collector.collect(snapshots, key(use), player, t, 0 if warm_up else None)
            for i, (batch, nodes) in enumerate(batches):
                touched += nodes
                regrets = self.parts.regrets
                buffer = regressions.add(regrets, buffer, batch.regrets, key(use + 1, i), player)
            return buffer, touched

        network = state.regrets[player]
        empty = self.latest_buffer()
        latest, touched = visits(self.parts.collector, state.snapshots, empty, _TRAVERSALS)
        averages = self._average_snapshots(state)
        earlier, nodes = visits(self._against_averages, averages, network.buffer, _EARLIER)
        state.regrets[player] = network._replace(buffer=earlier)
        return latest, touched + nodes

    def latest_buffer(self) -> Buffer:
        return buffers.empty(self.mesh, self.regret_example, self.settings.memory_size)

    def fit_average(self, state: DeepCFRState, player: int, t: Numeric, warm_up: bool) -> Numeric:
        """Equation 7, by sampling, for the next player, whose strategy this player has just met.

        The current strategy plays this iteration's share of the episodes, and the old average plays
        the rest.
        """
        policies = self.parts.policies
        assert policies is not None
        key = functools.partial(random.hashed, state.key, t, player)
        next_player = (player + 1) % len(self.players)
        size = 0 if warm_up else self.settings.num_traversals
        recent = round(size * latest_share(t, self.settings.gamma))
        sources = [(state.snapshots, recent), (self._average_snapshots(state), size - recent)]
        touched = 0
        for i, (snapshots, count) in enumerate(sources):
            batches = self._watchers[i].collect(snapshots, key(_EPISODES + i), player, t, count)
            for number, (batch, nodes) in enumerate(batches):
                touched += nodes
                buffer_key = key(_EPISODE_BUFFER + i, number)
                add_samples(policies, state.policies, next_player, batch.strategies, buffer_key)
        self.fit("policies", state, next_player, t, self.settings.policy_train_steps)
        return touched

    def fit(
        self,
        kind: str,
        state: DeepCFRState,
        player: int,
        t: Numeric,
        steps: Numeric,
        sources: PyTree = None,
    ) -> Numeric:
        """Makes `steps` epochs on this iteration's samples, and then forgets the samples."""
        networks = getattr(state, kind)
        num_seen = networks[player].buffer.num_seen
        capacity = self.settings.memory_size
        count: Numeric
        if is_traced(num_seen):
            count = jnp.minimum(capacity, num_seen[:, 1].sum())
        else:
            count = min(capacity, int(self.mesh.gather(num_seen)[:, 1].sum()))
        if sources is not None:  # Each of the two sets of visits fills half of a batch.
            count *= 2
        batches_per_epoch = -(-count // self.settings.train_batch_size)
        loss = super().fit(kind, state, player, t, steps * batches_per_epoch, sources)
        networks[player] = networks[player]._replace(buffer=_cleared(networks[player].buffer))
        return loss

    def _average_snapshots(self, state: DeepCFRState) -> list[PyTree]:
        params = params_of(state.policies)
        return [self._against_averages.snapshot(params[player], player) for player in self.players]


def latest_share(t: Numeric, gamma: float) -> Numeric:
    """Returns iteration t's share of the weights so far, which grow as t**gamma does."""
    return 1 - ((t - 1) / t) ** (gamma + 1)


_cleared = jit(buffers.cleared, donate_argnums=0)
