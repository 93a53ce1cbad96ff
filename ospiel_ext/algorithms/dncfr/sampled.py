"""Double Neural CFR by traversals, where the histories are not enumerated.

A state is now seldom visited twice, so each visit is a sample, and how often it comes stands for
the opponent's reach. Only the networks carry over between iterations.
"""

import dataclasses

import jax.numpy as jnp
import pyspiel
from jax import Array

from ospiel_ext.algorithms.cfr import sampling
from ospiel_ext.algorithms.deep_cfr import regressions
from ospiel_ext.algorithms.deep_cfr.collection import Collector, Traversals
from ospiel_ext.algorithms.deep_cfr.config import DeepCFRConfig
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete, Sample
from ospiel_ext.algorithms.deep_cfr.parts import DeepCFRParts, make_parts
from ospiel_ext.algorithms.deep_cfr.regressions import BootstrappedPlus, Sources
from ospiel_ext.algorithms.deep_cfr.state import DeepCFRState
from ospiel_ext.algorithms.deep_cfr.traversal_solver import TraversalDeepCFR, add_samples
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import all_devices, jit, limits, record
from ospiel_ext.envs.environment import Environment
from ospiel_ext.envs.host_cost import affordable_samples
from ospiel_ext.games.capabilities import has_spots
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Buffer
from ospiel_ext.trees.loading import turn_based

_SAMPLES = 100_000  # the most of a mini-batch's visits that a fit reads; a uniform sample of them
# What a random key is for, as in `KeyUse`. Each is the first of two uses.
_EPISODES, _EPISODE_BUFFER, _TRAVERSALS, _EARLIER = 6, 8, 10, 12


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

    def _traverse(
        self, state: DeepCFRState, player: int, t: int, warm_up: bool
    ) -> tuple[Buffer, int]:
        """Returns the visits against the current strategy; buffers those against the average."""

        def visits(
            collector: Collector, snapshots: PyTree, buffer: Buffer, use: int
        ) -> tuple[Buffer, int]:
            count, touched = 0 if warm_up else None, 0
            batches = collector.collect(snapshots, self._key(t, player, use), player, t, count)
            for i, (batch, nodes) in enumerate(batches):
                key, touched = self._key(t, player, use + 1, i), touched + nodes
                buffer = regressions.add(self._parts.regrets, buffer, batch.regrets, key, player)
            return buffer, touched

        own, empty = state.regrets[player], self._latest_buffer()
        latest, touched = visits(self._parts.collector, state.snapshots, empty, _TRAVERSALS)
        earlier, nodes = visits(self._of_averages, self._averages(state), own.buffer, _EARLIER)
        state.regrets[player] = own._replace(buffer=earlier)
        return latest, touched + nodes

    def _latest_buffer(self) -> Buffer:
        return buffers.empty(self._mesh, self._regret_example, self.config.memory_size)

    def _fit_average(self, state: DeepCFRState, player: int, t: int, warm_up: bool) -> int:
        """Equation 7, by sampling, for the next player, whose strategy this one has just met.

        Most episodes are the old average's, and the rest are the current strategy's.
        """
        policies, size = self._parts.policies, 0 if warm_up else self.config.num_traversals
        assert policies is not None
        recent = round(size * latest_share(t, self.config.gamma))
        sources = [(state.snapshots, recent), (self._averages(state), size - recent)]
        after, touched = (player + 1) % len(state.policies), 0
        for i, (snapshots, count) in enumerate(sources):
            key = self._key(t, player, _EPISODES + i)
            batches = self._watchers[i].collect(snapshots, key, player, t, count)
            for number, ((_, strategies), nodes) in enumerate(batches):
                key, touched = self._key(t, player, _EPISODE_BUFFER + i, number), touched + nodes
                add_samples(policies, state.policies, after, strategies, key)
        self._fit("policies", state, after, t, self.config.policy_train_steps)
        return touched

    def _averages(self, state: DeepCFRState) -> list[PyTree]:
        snapshot = self._of_averages.snapshot
        return [snapshot(own.train_state.params, p) for p, own in enumerate(state.policies)]

    def _fit(
        self,
        kind: str,
        state: DeepCFRState,
        player: int,
        t: int,
        steps: int,
        sources: PyTree = None,
    ) -> float:
        """Makes `steps` epochs on this iteration's samples, and forgets them."""
        networks = getattr(state, kind)
        seen = int(self._mesh.gather(networks[player].buffer.num_seen)[:, 1].sum())
        count = min(self.config.memory_size, seen)
        count *= 1 if sources is None else 2  # Each set of visits is half of a batch.
        steps *= -(-count // self.config.train_batch_size)
        loss = super()._fit(kind, state, player, t, steps, sources)
        networks[player] = networks[player]._replace(buffer=_cleared(networks[player].buffer))
        return loss

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, DeepCFRState]:
        options = self._options = self.config
        named = isinstance(options.network, str)
        size = _SAMPLES if has_spots(game) else affordable_samples(turn_based(game), _SAMPLES, 6)
        self._config = DeepCFRConfig(
            network=None if named else options.network,
            width=options.width if named else None,
            num_traversals=options.batch_size,
            k=options.k,
            merge=False,
            bootstrap=True,
            gamma=options.gamma,
            memory_size=size,
            average="policy_network",
            train_steps=options.max_epochs,
            policy_train_steps=options.average_max_epochs,
            train_batch_size=options.train_batch_size or 1024,
            learning_rate=options.learning_rate,
            max_nodes=min(options.max_nodes, limits.OPTIONAL_MAX_NODES),
        )
        return super()._set_up(game)

    def _make_parts(self, game: pyspiel.Game, env: Environment) -> DeepCFRParts:
        network = self._options.network
        changes = {} if env.card_groups and network == "lstm" else {"network": network}
        parts, mesh = make_parts(self.config, game, env, False, **changes), all_devices()
        regrets, policies = parts.regrets, parts.policies
        assert isinstance(regrets, BootstrappedPlus)
        assert policies is not None
        # Against uniform play a player's states come in proportion to their own reach.
        uniform, size = sampling.Sampling(sampling.OutcomeSampling(1.0)), self.config.num_traversals
        self._watchers = [
            Collector(game, Traversals(env, own.model, Discrete(), uniform, mesh, True, size))
            for own in (regrets, policies)
        ]
        alike = dataclasses.replace(
            parts.collector.traversals, model=policies.model, batch_size=size
        )
        self._of_averages = Collector(game, alike)
        return parts._replace(regrets=RegretSums(**vars(regrets), gamma=self.config.gamma))


def latest_share(t: Numeric, gamma: float) -> Numeric:
    """Returns iteration t's share of the weights so far, which grow as t**gamma does."""
    return 1 - ((t - 1) / t) ** (gamma + 1)


_cleared = jit(buffers.cleared, donate_argnums=0)
