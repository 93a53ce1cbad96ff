"""Deep CFR's loop with episodes in place of traversals, and a learned history value."""

import functools
from typing import Any, ClassVar

import jax
import numpy as np
import pyspiel

from ospiel_ext.algorithms.cfr.sampling import OutcomeSampling, Sampling
from ospiel_ext.algorithms.deep_cfr import regressions
from ospiel_ext.algorithms.deep_cfr.collection import Collector
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete
from ospiel_ext.algorithms.deep_cfr.parts import DeepCFRParts
from ospiel_ext.algorithms.deep_cfr.regressions import BootstrappedPlus, Reservoir, Sources
from ospiel_ext.algorithms.deep_cfr.state import DeepCFRState, PlayerNetwork
from ospiel_ext.algorithms.deep_cfr.traversal_solver import KeyUse, TraversalDeepCFR, add_samples
from ospiel_ext.algorithms.model_free import config as configs
from ospiel_ext.algorithms.model_free.discounted import DiscountedRegrets, LatestRegrets
from ospiel_ext.algorithms.model_free.episodes import Episodes
from ospiel_ext.algorithms.model_free.history_values import HistoryValues
from ospiel_ext.algorithms.solver import check_loss
from ospiel_ext.aliases import PyTree
from ospiel_ext.core import all_devices, random
from ospiel_ext.envs.environment import Environment
from ospiel_ext.games.units import typical_return
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Buffer
from ospiel_ext.networks.model import Model, NetworkConfig, make_model
from ospiel_ext.networks.training import Trainer


class ModelFreeCFR(TraversalDeepCFR):
    """What the regret methods that only play the game share."""

    _corrects, _weighs = True, False  # the switches of `Episodes`
    _head = "regrets"

    @property
    def form(self) -> str | None:
        return None

    @property
    def episodes(self) -> int:
        return self.iteration * self.config.batch_size * self._game.num_players()

    def _traverse(
        self, state: DeepCFRState, player: int, t: int, warm_up: bool
    ) -> tuple[Buffer | None, int]:
        """Plays the player's episodes, keeps their samples, and then trains the history value."""
        (collector, regrets, policies), latest, touched = self._parts, self._latest_buffer(), 0
        key, after = functools.partial(self._key, t, player), (player + 1) % len(state.regrets)
        (network, moves), playing = state.values[0], state.playing()
        values, snapshots = state.values, [playing, network.params]
        assert isinstance(values, list)
        count = 0 if warm_up else None
        batches: PyTree = collector.collect(snapshots, key(KeyUse.TRAVERSALS), player, t, count)
        for i, ((own, others, transitions), nodes) in enumerate(batches):
            touched, own_key = touched + nodes, key(KeyUse.REGRET_BUFFER, i)
            if state.regrets[player].buffer is not None:
                add_samples(regrets, state.regrets, player, own, own_key)
            if latest is not None:
                latest = regressions.add(regrets, latest, own, own_key, player)
            if policies is not None:
                add_samples(policies, state.policies, after, others, key(KeyUse.POLICY_BUFFER, i))
            moves = regressions.add(self._values, moves, transitions, own_key, None)
            values[0] = PlayerNetwork(network, moves)
        steps, sources = 0 if warm_up else self.config.value_train_steps, (moves, playing)
        network, loss = regressions.fit(
            self._values, network, sources, key(KeyUse.VALUE_FIT), t, steps, None
        )
        check_loss(loss, "the history value", t)
        values[0] = PlayerNetwork(network, moves)
        return latest, touched

    def _make_parts(self, game: pyspiel.Game, env: Environment) -> DeepCFRParts:
        config, mesh, count = self.config, all_devices(), game.num_players()
        model = make_model(NetworkConfig(**config.network_values(), head="regrets"), game, env)
        players, policies = model.with_head(self._head), None

        def trainer(steps: int, size: int = config.train_batch_size) -> Trainer:
            own = Trainer(config.learning_rate, size, annealed=config.anneal, mesh=mesh)
            return own.for_steps(steps)

        if config.average == "policy_network":
            fitted = model.with_head("softmax"), None, trainer(config.policy_train_steps)
            policies = Reservoir(env, *fitted, config.gamma, config.memory_size)
        of_values = model.of_values(model.num_choices * count, _history_size(env) + count)
        fitting = (
            trainer(config.value_train_steps, config.value_batch_size),
            0.0,
            config.replay_size,
        )
        self._values = HistoryValues(
            env, of_values, None, *fitting, players, typical_return(game), count
        )
        sampling = Sampling(OutcomeSampling(config.exploration))
        episodes = Episodes(
            *(env, players, Discrete(), sampling, mesh, True, config.batch_size),
            values=self._values,
            corrects=self._corrects,
            weighs=self._weighs,
        )
        regrets = self._regression(env, model, trainer(config.train_steps))
        return DeepCFRParts(Collector(game, episodes), regrets, policies)

    def _regression(self, env: Environment, model: Model, trainer: Trainer) -> Reservoir:
        """Returns how regret networks are fitted; by default, as in Deep CFR."""
        if self.config.bootstrap:
            return BootstrappedPlus(env, model, Discrete(), trainer, 0.0, self.config.memory_size)
        return Reservoir(env, model, Discrete(), trainer, 1.0, self.config.memory_size)

    def _completed(self, state: DeepCFRState) -> DeepCFRState:
        episodes = self._parts.collector.traversals
        batch: PyTree = episodes.example(None)
        room = 3 * episodes.batch_size * episodes.env.max_decisions  # in play, and as samples
        sizes = {"replay_size": self.config.replay_size, "batch_size": room}
        buffers.check_fits(
            self._mesh, {k: (batch.transitions.items, n) for k, n in sizes.items()}, 1
        )
        network = self._new_network(self._values, 0, len(state.regrets))
        moves = self._values.empty(batch.transitions.items, 0)
        return state._replace(values=[PlayerNetwork(network, moves)])


class DREAM(ModelFreeCFR):
    """Deep CFR by outcome sampling, with a learned baseline (Steinberger et al.)."""

    name = "dream"
    Config: ClassVar[Any] = configs.DREAMConfig
    _weighs = True


class ESCHER(ModelFreeCFR):
    """Deep CFR by a history value alone, with no importance weights (McAleer et al.)."""

    name = "escher"
    Config: ClassVar[Any] = configs.ESCHERConfig
    _corrects = False


class VRDeepDCFRPlus(ModelFreeCFR):
    """DCFR+ with bootstrapped networks, from episodes with a learned baseline (Xu et al.)."""

    name = "vr_deep_dcfr_plus"
    Config: ClassVar[Any] = configs.DiscountedConfig

    def _regression(self, env: Environment, model: Model, trainer: Trainer) -> Reservoir:
        discount = self.config.alpha, self.config.discount_offset
        return DiscountedRegrets(env, model, Discrete(), trainer, 0.0, 0, *discount)

    def _latest_buffer(self) -> Buffer:
        most = self.config.batch_size * max(1, self._parts.regrets.env.max_decisions)
        return buffers.empty(self._mesh, self._regret_example, min(most, self.config.memory_size))


class VRDeepPDCFRPlus(VRDeepDCFRPlus):
    """The same for PDCFR+: a second network predicts the next regrets (Xu et al.)."""

    name = "vr_deep_pdcfr_plus"
    Config: ClassVar[Any] = configs.PredictiveConfig
    _head = "predicted"

    def _fit_regrets(
        self, state: DeepCFRState, latest: Buffer | None, player: int, t: int, warm_up: bool
    ) -> float:
        own, predictions = self._parts.regrets, state.predictions
        assert isinstance(predictions, list)
        kind = LatestRegrets(own.env, own.model, own.objective, own.trainer, 0.0, 0)
        key, steps = (
            self._key(t, player, KeyUse.PREDICTION_FIT),
            self.config.train_steps * (not warm_up),
        )
        before, sources = predictions[player].train_state, Sources(None, latest, None)
        after, loss = regressions.fit(kind, before, sources, key, t, steps, player)
        check_loss(loss, f"player {player}'s network of predictions", t)
        predictions[player] = PlayerNetwork(after, None)
        return super()._fit_regrets(state, latest, player, t, warm_up)

    def _completed(self, state: DeepCFRState) -> DeepCFRState:
        count = len(state.regrets)
        networks = (self._new_network(self._parts.regrets, 0, count + 1 + p) for p in range(count))
        predictions = [PlayerNetwork(own, None) for own in networks]
        return super()._completed(state)._replace(predictions=predictions)


def _history_size(env: Environment) -> int:
    def inputs(env: Environment, games: PyTree) -> PyTree:
        return env.history_inputs(env.observe_history(env.reset(random.key(0), games)))

    return jax.eval_shape(inputs, env, np.zeros(1, np.int32)).shape[1]
