"""Deep CFR's loop with episodes in place of traversals, and with a learned history value."""

import functools
from typing import Any

import pyspiel

from ospiel_ext.algorithms.cfr.sampling import OutcomeSampling, Sampling
from ospiel_ext.algorithms.deep_cfr import regressions
from ospiel_ext.algorithms.deep_cfr.algorithm import KeyUse, TraversalDeepCFR, add_samples
from ospiel_ext.algorithms.deep_cfr.collection import Collector
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete
from ospiel_ext.algorithms.deep_cfr.parts import DeepCFRParts
from ospiel_ext.algorithms.deep_cfr.regressions import BootstrappedPlus, Reservoir, Sources
from ospiel_ext.algorithms.deep_cfr.state import DeepCFRState, PlayerNetwork
from ospiel_ext.algorithms.model_free.discounted import DiscountedRegrets, LatestRegrets
from ospiel_ext.algorithms.model_free.episodes import Episodes
from ospiel_ext.algorithms.model_free.history_values import HistoryValues
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import all_devices, random
from ospiel_ext.envs.environment import history_size
from ospiel_ext.games.units import typical_return
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Buffer
from ospiel_ext.networks.model import Model, NetworkConfig, make_model
from ospiel_ext.networks.training import Trainer
from ospiel_ext.solving.algorithm import check_loss


class ModelFreeCFR(TraversalDeepCFR):
    """What the regret methods share that only play the game. As it stands, this is DREAM."""

    corrects_by_returns = True  # whether sampled returns correct the history value
    weighs_by_importance = True  # whether a sample counts by 1 / its player's sampling reach
    head = "regrets"  # of the `NetworkConfig` that the players play by

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        self.form = None
        episodes = self.parts.collector.traversals
        batch: PyTree = episodes.example(None)
        self._transition_example = batch.transitions.items
        # Moves are held while they are played, and again as samples.
        moves_in_a_batch = 3 * episodes.batch_size * self.env.max_decisions
        sizes = {
            "replay_size": (self._transition_example, self.config.replay_size),
            "batch_size": (self._transition_example, moves_in_a_batch),
        }
        buffers.check_fits(self.mesh, sizes, 1)

    def episodes(self, iteration: int) -> int:
        return iteration * self.config.batch_size * len(self.players)

    def make_parts(self) -> DeepCFRParts:
        config = self.config
        env = self.env
        num_players = self.game.num_players()
        model = make_model(NetworkConfig(**config.network_values(), head="regrets"), self.game, env)
        players_model = model.with_head(self.head)

        def trainer(steps: int, batch_size: int = config.train_batch_size) -> Trainer:
            return config.make_trainer(config.learning_rate, batch_size, config.anneal).for_steps(
                steps
            )

        policies = None
        if config.average == "policy_network":
            fitting = model.with_head("softmax"), None, trainer(config.policy_train_steps)
            policies = Reservoir(env, *fitting, config.gamma, config.memory_size)
        self._values = HistoryValues(
            env,
            model.of_values(model.num_choices * num_players, history_size(env) + num_players),
            objective=None,
            trainer=trainer(config.value_train_steps, config.value_batch_size),
            exponent=0.0,
            capacity=config.replay_size,
            players=players_model,
            unit=typical_return(self.game),
            num_players=num_players,
        )
        episodes = Episodes(
            env,
            players_model,
            Discrete(),
            Sampling(OutcomeSampling(config.exploration)),
            all_devices(),
            watches=True,
            batch_size=config.batch_size,
            values=self._values,
            corrects=self.corrects_by_returns,
            weighs=self.weighs_by_importance,
        )
        regrets = self.regression(model, trainer(config.train_steps))
        return DeepCFRParts(Collector(self.game, episodes), regrets, policies)

    def regression(self, model: Model, trainer: Trainer) -> Reservoir:
        """Returns how the regret networks are fitted. By default it is as in Deep CFR."""
        fitting = self.env, model, Discrete(), trainer
        if self.config.bootstrap:
            return BootstrappedPlus(*fitting, exponent=0.0, capacity=self.config.memory_size)
        return Reservoir(*fitting, exponent=1.0, capacity=self.config.memory_size)

    def with_further_networks(self, state: DeepCFRState) -> DeepCFRState:
        network = self.new_network(self._values, state.key, 0, len(self.players))
        moves = self._values.empty(self._transition_example, 0)
        return state._replace(values=[PlayerNetwork(network, moves)])

    def traverse(
        self, state: DeepCFRState, player: int, t: Numeric, warm_up: bool
    ) -> tuple[Buffer | None, Numeric]:
        """Plays the player's episodes, keeps their samples, and then trains the history value."""
        collector, regrets, policies = self.parts
        key = functools.partial(random.hashed, state.key, t, player)
        next_player = (player + 1) % len(self.players)
        values = state.values
        assert isinstance(values, list)
        value_network, moves = values[0]
        playing = state.playing()
        latest = self.latest_buffer()
        touched = 0
        batches: PyTree = collector.collect(
            [playing, value_network.params],
            key(KeyUse.TRAVERSALS),
            player,
            t,
            0 if warm_up else None,
        )
        for i, (batch, nodes) in enumerate(batches):
            touched += nodes
            buffer_key = key(KeyUse.REGRET_BUFFER, i)
            if state.regrets[player].buffer is not None:
                add_samples(regrets, state.regrets, player, batch.regrets, buffer_key)
            if latest is not None:
                latest = regressions.add(regrets, latest, batch.regrets, buffer_key, player)
            if policies is not None:
                policy_key = key(KeyUse.POLICY_BUFFER, i)
                add_samples(policies, state.policies, next_player, batch.strategies, policy_key)
            moves = regressions.add(self._values, moves, batch.transitions, buffer_key, None)
            values[0] = PlayerNetwork(value_network, moves)
        steps = 0 if warm_up else self.config.value_train_steps
        value_network, loss = regressions.fit(
            self._values, value_network, (moves, playing), key(KeyUse.VALUE_FIT), t, steps, None
        )
        check_loss(loss, "the history value", t)
        values[0] = PlayerNetwork(value_network, moves)
        return latest, touched


class HistoryValueCFR(ModelFreeCFR):
    """ESCHER: the history value alone gives the regrets."""

    corrects_by_returns = False
    weighs_by_importance = False


class DeepDiscountedCFR(ModelFreeCFR):
    """DCFR+, whose regret networks are fitted only to the latest iteration's samples."""

    weighs_by_importance = False

    def regression(self, model: Model, trainer: Trainer) -> Reservoir:
        discount = self.config.alpha, self.config.discount_offset
        return DiscountedRegrets(self.env, model, Discrete(), trainer, 0.0, 0, *discount)

    def latest_buffer(self) -> Buffer:
        most = self.config.batch_size * max(1, self.env.max_decisions)
        return buffers.empty(self.mesh, self.regret_example, min(most, self.config.memory_size))


class DeepPredictiveCFR(DeepDiscountedCFR):
    """PDCFR+, in which a second network for each player predicts the next regrets."""

    head = "predicted"

    def with_further_networks(self, state: DeepCFRState) -> DeepCFRState:
        # Lower numbers seed the regret networks and the history value.
        first_number = len(self.players) + 1
        predictions = [
            PlayerNetwork(
                self.new_network(self.parts.regrets, state.key, 0, first_number + p), None
            )
            for p in self.players
        ]
        return super().with_further_networks(state)._replace(predictions=predictions)

    def fit_regrets(
        self, state: DeepCFRState, latest: Buffer | None, player: int, t: Numeric, warm_up: bool
    ) -> Numeric:
        regrets = self.parts.regrets
        predictions = state.predictions
        assert isinstance(predictions, list)
        trained, loss = regressions.fit(
            LatestRegrets(self.env, regrets.model, regrets.objective, regrets.trainer, 0.0, 0),
            predictions[player].train_state,
            Sources(None, latest, None),
            random.hashed(state.key, t, player, KeyUse.PREDICTION_FIT),
            t,
            0 if warm_up else self.config.train_steps,
            player,
        )
        check_loss(loss, f"player {player}'s network of predictions", t)
        predictions[player] = PlayerNetwork(trained, None)
        return super().fit_regrets(state, latest, player, t, warm_up)
