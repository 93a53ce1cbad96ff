"""Self-play with policy gradients: each player has an actor and a critic of their own."""

import abc
import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.mmd.self_play import Learner, SelfPlay, new_learner, play_and_learn
from ospiel_ext.aliases import Numeric, Params
from ospiel_ext.core import (
    as_array,
    random,
    to_python,
)
from ospiel_ext.envs.environment import JaxEnvironment, example_observation, history_size
from ospiel_ext.games.units import typical_return
from ospiel_ext.networks import buffers
from ospiel_ext.networks.model import (
    Model,
    NetworkConfig,
    make_model,
)
from ospiel_ext.networks.policy_gradient import (
    ActorCritic,
)
from ospiel_ext.networks.training import Trainer
from ospiel_ext.policies.network import policy_of
from ospiel_ext.solving.algorithm import StagedAlgorithm, check_loss
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, Contents


class PolicyGradientState(NamedTuple):
    """The state of a run."""

    learners: list[Any]  # for each player, a `Learner` or the like
    key: Array


class SelfPlayAlgorithm(StagedAlgorithm[PolicyGradientState]):
    """Runs a compiled iteration in which each player's actor and critic learn from self-play."""

    is_sharded = True

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        env = config.make_environment(self.game, self.compiled)
        self.config = config.for_game(self.game, env)
        self.is_traceable = not env.on_host
        self._self_play = self.make_self_play(env)

    @abc.abstractmethod
    def make_self_play(self, env: JaxEnvironment) -> Any:
        """Returns the record that `play_and_learn` runs."""

    @abc.abstractmethod
    def new_learner(self, trainer: Trainer, params: Params) -> Any:
        """Returns a player's first state, which has at least the fields of a `Learner`."""

    def init(self, key: Array) -> PolicyGradientState:
        method = self._self_play.method
        learners = []
        for player in range(self.game.num_players()):
            params = method.initial_params(functools.partial(random.hashed, key, 0, player))
            learners.append(self.new_learner(method.trainer, params))
        return PolicyGradientState(learners, key)

    def iteration(
        self, state: PolicyGradientState, t: Numeric, warm_up: bool
    ) -> tuple[PolicyGradientState, Numeric]:
        self_play = self._self_play
        key = random.hashed(state.key, t)
        number = as_array(0 if warm_up else t, np.float32)
        with self_play.env.running():
            result = play_and_learn(self_play, state.learners, key, number)
            learners, touched = jax.block_until_ready(self_play.method.trainer.mesh.local(result))
        for player, learner in enumerate(learners):
            check_loss(learner.loss, f"player {player}'s networks", t)
        return state._replace(learners=learners), to_python(touched)

    def policy(self, state: PolicyGradientState) -> Policy:
        return self._policy_of([learner.smoothed for learner in state.learners])

    def current_policy(self, state: PolicyGradientState) -> Policy:
        return self._policy_of([learner.train_state.params["actor"] for learner in state.learners])

    def episodes(self, iteration: int) -> int:
        return iteration * self.config.batch_size

    def loss(self, state: PolicyGradientState) -> float:
        return float(np.mean([learner.loss for learner in state.learners]))

    def encode(self, state: PolicyGradientState) -> Contents:
        return parameters.encode({"players": state.learners})

    def decode(self, saved: Archive, key: Array) -> PolicyGradientState:
        learners = parameters.decode_at(saved, "players", self.init(key).learners)
        return PolicyGradientState(learners, key)

    def _policy_of(self, actors: list[Params]) -> Policy:
        model = self._self_play.method.actor
        return policy_of(self.game, self.compiled, model, self._self_play.env, actors)


class PolicyGradient(SelfPlayAlgorithm):
    """PPO in self-play, with any of magnetic mirror descent's terms in its loss."""

    def make_self_play(self, env: JaxEnvironment) -> SelfPlay:
        config = self.config
        method = ActorCritic(
            *make_actor_critic(self.game, env, config, has_q_critic=config.critic == "q"),
            clip=config.clip,
            entropy_weight=config.entropy_weight,
            kl_weight=config.kl_weight,
            epochs=config.epochs,
            magnet_weight=config.magnet_weight,
            barrier_weight=config.barrier_weight,
        )
        return SelfPlay(
            env,
            method,
            unit=typical_return(self.game),
            gae_lambda=config.gae_lambda,
            num_games=config.batch_size,
            rate_decay=1 / (config.rate_decay_iterations or math.inf),
            entropy_decay=1 / (config.entropy_decay_iterations or math.inf),
            smoothing=config.smoothing,
            has_magnet=config.magnet_weight > 0,
            has_q_critic=config.critic == "q",
        )

    def new_learner(self, trainer: Trainer, params: Params) -> Learner:
        return new_learner(trainer, params)


def make_actor_critic(
    game: pyspiel.Game, env: JaxEnvironment, config: Any, has_q_critic: bool = False
) -> tuple[Model, Model, Trainer]:
    """Returns the actor, the critic and the trainer of an `EpisodesConfig`, if its batch fits."""
    actor = make_model(NetworkConfig(**config.network_values()), game, env)
    critic = actor.of_values(1)
    num_noted = 4 + 2 * actor.num_choices
    if has_q_critic:
        critic = actor.of_values(actor.num_choices, history_size(env))
        num_noted += critic.num_inputs
    trainer = config.make_trainer(config.learning_rate, config.train_batch_size)
    move = example_observation(env), np.zeros((1, num_noted), np.float32)
    num_moves = config.batch_size * env.max_decisions
    buffers.check_fits(trainer.mesh, {"batch_size": (move, num_moves)}, 3)
    return actor, critic, trainer
