"""Double Neural CFR where the histories cannot be listed: hold'em, and games on the host.

As with listed games, each iteration fits a network to its own old output plus one mini-batch, and
nothing else carries over. But a state is now seldom visited twice, so each visit is a sample.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import pyspiel

from ospiel_ext.algorithms.cfr import sampling
from ospiel_ext.algorithms.deep_cfr import regressions
from ospiel_ext.algorithms.deep_cfr.collection import Collector, MaskedSamples
from ospiel_ext.algorithms.deep_cfr.config import DeepCFRConfig
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete
from ospiel_ext.algorithms.deep_cfr.solver import DeepMethod
from ospiel_ext.algorithms.deep_cfr.state import DeepState, PlayerNetwork
from ospiel_ext.algorithms.dncfr.config import DNCFRConfig
from ospiel_ext.core import limits
from ospiel_ext.core.sharding import SHARDED, REPLICATED
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.networks import buffers

_SAMPLES = 100_000  # the most of a mini-batch's visits that a fit reads; a uniform sample of them
_APPLY = {"preset", "batch_size", "k", "gamma", "network", "width", "learning_rate", "max_nodes"}
_APPLY |= {"train_batch_size", "max_epochs", "average_max_epochs"}


class UnlistedDNCFR(DeepMethod):
    """Implements `dncfr` on the parts of Deep CFR."""

    def __init__(self, game: pyspiel.Game, config: DNCFRConfig, seed: int) -> None:
        for name in sorted(vars(config).keys() - _APPLY):
            config.only_for(name, False, "a game whose histories can be listed")
        named = isinstance(config.network, str)
        parts = DeepCFRConfig(
            network=None if named else config.network,
            width=config.width if named else None,
            num_traversals=config.batch_size,
            k=config.k,
            merge=False,
            bootstrap=False,
            memory_size=_SAMPLES,
            average="policy_network",
            train_batch_size=config.train_batch_size or 1024,
            learning_rate=config.learning_rate,
            max_nodes=min(config.max_nodes, limits.OPTIONAL_MAX_NODES),
        )
        reads_cards = isinstance(game, Holdem) and config.network == "lstm"
        super().__init__(game, parts, seed, {} if reads_cards else {"network": config.network})
        self.config = config
        assert self._policies is not None
        env, mesh = self._regrets.env, self._mesh
        # Against uniform play a player's states come in proportion to their own reach.
        episodes = sampling.Sampling(sampling.OutcomeSampling(1.0))
        self._watchers = [
            Collector(
                self.game, env, mesh, where.model, Discrete(), episodes, config.batch_size, True
            )
            for where in (self._regrets, self._policies)
        ]

    def _watches(self) -> bool:
        return False

    def _iteration(
        self, state: DeepState, t: int, rehearsal: bool = False
    ) -> tuple[DeepState, int]:
        assert self._policies is not None
        config, snapshots, touched, losses = self.config, list(state.snapshots), 0, []
        regrets, policies = self._copied(state.regrets), self._copied(state.policies)
        size = 0 if rehearsal else config.batch_size
        for player in range(len(regrets)):
            old = regrets[player].train_state.params
            harvests = self._collector.collect(snapshots, self._key(t, player, 0), player, t, size)
            for batch, (harvest, nodes) in enumerate(harvests):
                targets = _accumulated(self._regrets, old, harvest.regrets, float(t), player)
                self._teach(self._regrets, regrets, player, targets, (t, player, 1, batch))
                touched += nodes
            losses.append(self._refit(self._regrets, regrets, player, t, config.max_epochs))
            snapshots[player] = self._collector.snapshot(regrets[player].train_state.params, player)

            # The new average is the old one in most episodes, and the current strategy in the rest.
            recent = round(size * (1 - ((t - 1) / t) ** (config.gamma + 1)))
            averages = [
                self._watchers[1].snapshot(x.train_state.params, p) for p, x in enumerate(policies)
            ]
            sources = zip(
                self._watchers, (snapshots, averages), (recent, size - recent), strict=True
            )
            for i, (watcher, players, count) in enumerate(sources):
                key, before = self._key(t, player, 6 + i), (player - 1) % len(regrets)
                for batch, (harvest, nodes) in enumerate(
                    watcher.collect(players, key, before, t, count)
                ):
                    numbers = t, player, 8 + i, batch
                    self._teach(self._policies, policies, player, harvest.strategies, numbers)
                    touched += nodes
            self._refit(self._policies, policies, player, t, config.average_max_epochs)
        loss = sum(losses) / len(losses)
        return DeepState(regrets, snapshots, policies, state.average, loss), touched

    def _refit(
        self, where: Any, students: list[PlayerNetwork], player: int, t: int, epochs: int
    ) -> float:
        """Fits a network to this iteration's samples, and forgets them."""
        count = min(_SAMPLES, int(self._mesh.gather(students[player].memory.offered)[:, 1].sum()))
        steps = epochs * -(-count // where.trainer.batch_size)
        (train_state, memory), loss = self._fit(where, students[player], player, t, steps)
        students[player] = PlayerNetwork(train_state, _cleared(memory))
        return loss


def _accumulated(
    where: regressions.Regression, params: Any, samples: MaskedSamples, t: float, player: int
) -> MaskedSamples:
    values = _targets(where, params, samples, t, regressions.program(where, player))
    return samples._replace(items=samples.items._replace(values=values))


@functools.partial(jax.jit, static_argnums=4)
def _targets(
    where: Any, params: Any, samples: MaskedSamples, t: jax.Array, player: int
) -> jax.Array:
    """Equation 6, divided by the root of t. Sums are clipped when they are read, after the mean."""

    def run(where: Any, params: Any, samples: MaskedSamples, t: jax.Array) -> jax.Array:
        decision = where.env.decision(samples.items.observation, player)
        old = jax.nn.relu(where.model.outputs(params, decision.inputs)) * decision.stakes
        return (jnp.sqrt(t - 1) * old + samples.items.values) / jnp.sqrt(t)

    return where.trainer.mesh.shard_map(
        run, (REPLICATED, REPLICATED, SHARDED, REPLICATED), SHARDED
    )(where, params, samples, t)


_cleared = jax.jit(buffers.cleared, donate_argnums=0)
