"""Double Neural CFR on the visited states alone, which is `preset="visited"`.

It keeps no table and no buffer, and its training makes no pass over the tree. After each mini-batch
of robust sampling, both networks are fitted to that mini-batch's visits, which are then forgotten.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.cfr import sampling
from ospiel_ext.algorithms.deep_cfr.collection import Collector, SampleBatch
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete
from ospiel_ext.algorithms.deep_cfr.regressions import for_player
from ospiel_ext.algorithms.dncfr.visited_fit import (
    VisitFitter,
    VisitNetwork,
    average_schedule,
    regret_schedule,
)
from ospiel_ext.algorithms.dncfr.visited_samples import AverageLoss, RegretLoss, VisitedTraversals
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import all_devices, is_traced, random, sharding, workers
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.games.forms import forms_of
from ospiel_ext.networks.averaging import AveragingTrainer
from ospiel_ext.networks.model import Model, NetworkConfig, make_model
from ospiel_ext.networks.modules import Headed
from ospiel_ext.policies.network import policy_of
from ospiel_ext.solving.algorithm import StagedAlgorithm, check_loss
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.compiled import CompiledGame, compile_if_small

_WEIGHTS, _TRAVERSALS = range(2)  # what a random key is for
# The average's targets have no noise, so its fit reads one visit in this many, with shorter steps.
_AVERAGE_STRIDE = 4
_AVERAGE_RATE_SHARE = 0.15


class VisitedState(NamedTuple):
    """The state of a run. Each list has an entry for each player."""

    regrets: list[VisitNetwork]  # the paper's RegretSumNetwork
    averages: list[VisitNetwork]  # its AvgStrategyNetwork
    loss: Numeric  # of the regret networks, in the last iteration
    key: Array


class VisitedDNCFR(StagedAlgorithm[VisitedState]):
    """DNCFR in any environment, with memory that does not grow with the game."""

    form = "on the visited states"
    is_sharded = True

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        forms = forms_of(self.game)
        env = forms.simulator() or make_environment(self.game, self.compiled, standardize=False)
        self.env = env = jax.device_put(env)
        self.config = config = config.for_visited(self.game, env)
        self.is_traceable = not env.on_host
        network = forms.recurrent_network if config.network == "lstm" else config.network
        design = NetworkConfig(network=network, width=config.width)
        self._average_model = make_model(design, self.game, env)
        self._regret_model = _with_outputs(self._average_model, 1 + config.baseline)
        schemes = sampling.Sampling(sampling.RobustSampling(config.k))
        traversals = VisitedTraversals(
            env, self._regret_model, Discrete(), schemes, all_devices(), True, config.batch_size
        )
        self.collector = Collector(self.game, traversals)
        self._regret_fitter, self._average_fitter = self._make_fitters()

    @functools.cached_property
    def is_scored(self) -> bool:  # type: ignore[override]
        """Only a run that is scored enumerates a game that has an environment of its own."""
        return compile_if_small(self.game, self.config.max_nodes) is not None

    def compile(self, game: pyspiel.Game) -> CompiledGame | None:
        """The tree of another small game only stands in for its rules, which would be slower."""
        forms = forms_of(game)
        return None if forms.runs_in_jit or forms.simulator() else super().compile(game)

    def init(self, key: Array) -> VisitedState:
        def learners(fitter: VisitFitter, number: int) -> list[VisitNetwork]:
            players = range(self.game.num_players())
            keys = (random.hashed(key, _WEIGHTS, number, player) for player in players)
            return [fitter.init(fitter.loss.model.initial_params(key)) for key in keys]

        networks = learners(self._regret_fitter, 0), learners(self._average_fitter, 1)
        return VisitedState(*networks, np.float32(0), key)

    def advance(self, state: VisitedState, done: int, count: int) -> tuple[VisitedState, Numeric]:
        with workers.one_blas_thread():
            return super().advance(state, done, count)

    def iteration(
        self, state: VisitedState, t: Numeric, warm_up: bool
    ) -> tuple[VisitedState, Numeric]:
        """Algorithm 1: each player traverses, and the networks are fitted to the visits."""
        regrets = list(state.regrets)
        averages = list(state.averages)
        total_loss = np.float32(0)
        touched = 0
        for player in range(len(regrets)):
            watched = (player + 1) % len(regrets)
            played = regrets if self.config.alternating else state.regrets
            params = [learner.network.params for learner in played]
            for batch, nodes in self._traversals(params, state.key, player, t, warm_up):
                fits = [
                    (_for_player(self._regret_fitter, player), regrets[player], batch.regrets),
                    (
                        _for_player(self._average_fitter, watched),
                        averages[watched],
                        batch.strategies,
                    ),
                ]
                (regrets[player], loss), (averages[watched], other_loss) = _fit_all(fits)
                check_loss(loss, f"player {player}'s regret network", t)
                check_loss(other_loss, f"player {watched}'s average network", t)
                touched += nodes
            total_loss += loss
        return VisitedState(regrets, averages, total_loss / len(regrets), state.key), touched

    def policy(self, state: VisitedState) -> Policy:
        params = [learner.network.average for learner in state.averages]
        return policy_of(self.game, self.compiled, self._average_model, self.env, params)

    def current_policy(self, state: VisitedState) -> Policy:
        model = _with_outputs(self._average_model, 1)
        params = [_first_outputs(x.network.params, model.num_choices) for x in state.regrets]
        return policy_of(self.game, self.compiled, model, self.env, params)

    def loss(self, state: VisitedState) -> float:
        return float(state.loss)

    def size_note(self, state: VisitedState) -> str:
        return f"The networks have {num_parameters(state):,} parameters in all."

    def encode(self, state: VisitedState) -> Contents:
        return parameters.encode({"visited": _stored(state)})

    def decode(self, saved: Archive, key: Array) -> VisitedState:
        found = parameters.decode_at(saved, "visited", _stored(self.init(key)))
        return VisitedState(found["regrets"], found["averages"], found["loss"], key)

    def _traversals(
        self, params: list[Params], key: Array, player: int, t: Numeric, warm_up: bool
    ) -> Iterator[tuple[SampleBatch, Numeric]]:
        block, batch = divmod(t - 1, self.config.spread_iterations)
        block_key = random.hashed(key, _TRAVERSALS, block, player)
        count = 0 if warm_up else None
        first_game = batch * self.config.batch_size
        return self.collector.collect(params, block_key, player, t, count, first_game)

    def _make_fitters(self) -> tuple[VisitFitter, VisitFitter]:
        config = self.config
        optimizer = None if config.optimizer == "soap" else config.optimizer
        trainer, slower = (
            AveragingTrainer.with_rate(rate, optimizer, config.loss, config.gamma)
            for rate in (config.learning_rate, _AVERAGE_RATE_SHARE * config.learning_rate)
        )
        sizes = all_devices(), config.train_batch_size
        of_regrets = RegretLoss(self.env, self._regret_model, trainer.element_loss)
        of_average = AverageLoss(self.env, self._average_model)
        return (
            VisitFitter(of_regrets, trainer, config.max_epochs, regret_schedule, *sizes),
            VisitFitter(
                of_average,
                slower,
                config.average_max_epochs / _AVERAGE_STRIDE,
                average_schedule,
                *sizes,
            ),
        )


def num_parameters(state: VisitedState) -> int:
    """Returns the number of parameters in both networks of all players."""
    params = [learner.network.params for learner in [*state.regrets, *state.averages]]
    return sum(leaf.size for leaf in jax.tree.leaves(params))


def _fit_all(
    fits: list[tuple[VisitFitter, VisitNetwork, PyTree]],
) -> list[tuple[VisitNetwork, Numeric]]:
    """One small program does not keep two cores busy, so on a CPU the fits run side by side."""
    if sharding.is_one_cpu() and not is_traced(fits):
        return workers.map_all(lambda fit: VisitFitter.fit(*fit), fits)
    return [VisitFitter.fit(*fit) for fit in fits]


def _for_player(fitter: VisitFitter, player: int) -> VisitFitter:
    return dataclasses.replace(fitter, loss=for_player(fitter.loss, player))


def _with_outputs(model: Model, per_choice: int) -> Model:
    """Returns a regret network with the model's body, and this many outputs for each choice."""
    network = Headed(model.network.body, per_choice * model.num_choices)
    return dataclasses.replace(model.with_head("shares"), network=network)


def _first_outputs(params: Params, count: int) -> Params:
    """Returns the parameters of the network that has only the first outputs of this one."""
    head = jax.tree.map(lambda weights: weights[..., :count], params["params"]["head"])
    return {"params": params["params"] | {"head": head}}


def _stored(state: VisitedState) -> PyTree:
    return {"regrets": state.regrets, "averages": state.averages, "loss": state.loss}
