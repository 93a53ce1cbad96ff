"""Double Neural CFR where the histories are not enumerated: hold'em, and games on the host.

Each iteration still fits a network to its own old output plus one mini-batch, and nothing else
carries over. But a state is now seldom visited twice, so each visit is a sample.
"""

import jax
import jax.numpy as jnp
import pyspiel
from jax import Array

from ospiel_ext.algorithms.cfr import sampling
from ospiel_ext.algorithms.deep_cfr import regressions
from ospiel_ext.algorithms.deep_cfr.collection import Collector, MaskedSamples, Traversals
from ospiel_ext.algorithms.deep_cfr.config import DeepCFRConfig
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete, Sample
from ospiel_ext.algorithms.deep_cfr.parts import DeepCFRParts, make_parts
from ospiel_ext.algorithms.deep_cfr.regressions import Regression
from ospiel_ext.algorithms.deep_cfr.state import DeepCFRState
from ospiel_ext.algorithms.deep_cfr.traversal_solver import TraversalDeepCFR, add_samples
from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.core import REPLICATED, SHARDED, all_devices, jit, limits
from ospiel_ext.envs.environment import Environment
from ospiel_ext.networks import buffers

_SAMPLES = 100_000  # the most of a mini-batch's visits that a fit reads; a uniform sample of them
_APPLY = {"preset", "batch_size", "k", "gamma", "network", "width", "learning_rate", "max_nodes"}
_APPLY |= {"train_batch_size", "max_epochs", "average_max_epochs"}
_EPISODE_KEYS, _BUFFER_KEYS = 6, 8  # each the first of two uses of a key, as in `KeyUse`


class SampledDNCFR(TraversalDeepCFR):
    """Deep CFR's loop, with DNCFR's targets. Its gradient steps are counted in epochs."""

    def _regret_targets(
        self, state: DeepCFRState, samples: MaskedSamples, player: int, t: int
    ) -> MaskedSamples:
        regression, old = self._parts.regrets, state.regrets[player].train_state.params
        own = regressions.for_player(regression, player)
        values = accumulated_regrets(own, old, samples.items, float(t))
        return samples._replace(items=samples.items._replace(values=values))

    def _fit_average(self, state: DeepCFRState, player: int, t: int, warm_up: bool) -> int:
        """Equation 7, by sampling: most episodes are the old average's, and the rest are new."""
        policies, size = self._parts.policies, 0 if warm_up else self.config.num_traversals
        assert policies is not None
        recent = round(size * (1 - ((t - 1) / t) ** (self._options.gamma + 1)))
        snapshot = self._watchers[1].snapshot
        old = [snapshot(own.train_state.params, p) for p, own in enumerate(state.policies)]
        before, touched = (player - 1) % len(old), 0
        for i, (snapshots, count) in enumerate([(state.snapshots, recent), (old, size - recent)]):
            key = self._key(t, player, _EPISODE_KEYS + i)
            batches = self._watchers[i].collect(snapshots, key, before, t, count)
            for number, ((_, strategies), nodes) in enumerate(batches):
                key, touched = self._key(t, player, _BUFFER_KEYS + i, number), touched + nodes
                add_samples(policies, state.policies, player, strategies, key)
        self._fit("policies", state, player, t, self.config.policy_train_steps)
        return touched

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
        count = min(_SAMPLES, int(self._mesh.gather(networks[player].buffer.num_seen)[:, 1].sum()))
        steps *= -(-count // self.config.train_batch_size)
        loss = super()._fit(kind, state, player, t, steps, sources)
        networks[player] = networks[player]._replace(buffer=_cleared(networks[player].buffer))
        return loss

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, DeepCFRState]:
        options = self._options = self.config
        for name in sorted(vars(options).keys() - _APPLY):
            options.only_for(name, False, "a game whose histories can be enumerated")
        named = isinstance(options.network, str)
        self._config = DeepCFRConfig(
            network=None if named else options.network,
            width=options.width if named else None,
            num_traversals=options.batch_size,
            k=options.k,
            merge=False,
            bootstrap=False,
            memory_size=_SAMPLES,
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
        # Against uniform play a player's states come in proportion to their own reach.
        uniform, size = sampling.Sampling(sampling.OutcomeSampling(1.0)), self.config.num_traversals
        self._watchers = [
            Collector(game, Traversals(env, own.model, Discrete(), uniform, mesh, True, size))
            for own in (parts.regrets, parts.policies)
            if own is not None
        ]
        return parts


@jit
def accumulated_regrets(regression: Regression, params: Params, sample: Sample, t: Array) -> Array:
    """The target of equation 6 for each visit, divided by the root of t.

    Its mean is the regret given a visit, which leaves out the opponent's reach. Sums are clipped
    when they are read, after that mean.
    """

    def run(own: Regression, params: Params, sample: Sample, t: Array) -> Array:
        decision = own.env.decision(sample.observation, 0)
        old = jax.nn.relu(own.model.outputs(params, decision.inputs)) * decision.regret_scale
        return (jnp.sqrt(t - 1) * old + sample.values) / jnp.sqrt(t)

    inputs = REPLICATED, REPLICATED, SHARDED, REPLICATED
    return regression.trainer.mesh.shard_map(run, inputs, SHARDED)(regression, params, sample, t)


_cleared = jit(buffers.cleared, donate_argnums=0)
