"""Self-play with policy gradients: each player has an actor and a critic of their own."""

import dataclasses
import functools
import math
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
    as_array,
    jit,
    random,
    record,
    static,
    stored_as,
    sum_columns,
    to_python,
)
from ospiel_ext.envs.environment import JaxEnvironment, States, example_observation, history_size
from ospiel_ext.envs.episodes import Trajectories, flattened, trajectories
from ospiel_ext.envs.host_cost import compiler_options
from ospiel_ext.games.units import typical_return
from ospiel_ext.networks import buffers
from ospiel_ext.networks.model import (
    Model,
    NetworkConfig,
    decision_of,
    make_model,
    outputs_by_player,
)
from ospiel_ext.networks.policy_gradient import (
    ActorCritic,
    Moves,
    generalized_advantages,
    log_policy,
)
from ospiel_ext.networks.training import Trainer, TrainState
from ospiel_ext.policies.network import policy_of
from ospiel_ext.solving.algorithm import StagedAlgorithm, check_loss
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, Contents


@stored_as("learner", "smoothed", "loss")
class Learner(NamedTuple):
    """One player's networks and optimiser state."""

    train_state: TrainState
    smoothed: Params  # the running mean of the actor's parameters, which users get
    loss: Array


class _Notes(NamedTuple):
    """What is kept of a batch of moves."""

    observation: PyTree
    log_policy: Array  # [B, A]
    values: Numeric  # [B, 1] the critic's, or [B, A] if it values actions
    log_magnet: Numeric
    history: Numeric = None


@record
class SelfPlay:
    """An iteration's settings."""

    env: JaxEnvironment
    method: ActorCritic
    unit: float  # of the critic's values
    gae_lambda: float
    num_games: int = static()
    rate_decay: float = 0.0  # for each iteration
    entropy_decay: float = 0.0
    smoothing: float = 0.0
    has_magnet: bool = static(default=False)  # whether the actor is drawn to its smoothed form
    has_q_critic: bool = static(default=False)  # whether it values actions, from all that is known

    @functools.partial(jit, cpu_options=lambda self, *_: compiler_options(self.env, trains=True))
    def iteration(self, state: list[Learner], key: Array, t: Array) -> tuple[list[Learner], Array]:
        """Plays episodes and learns from them; t = 0 only compiles.

        It also returns the number of nodes touched.
        """
        mesh = self.method.trainer.mesh

        def run(self: SelfPlay, state: list[Learner], key: Array, t: Array) -> PyTree:
            episodes = self.play(state, random.fold_in(key, 0), t > 0)
            keys = [random.fold_in(key, 1 + p) for p in range(len(state))]
            state = [self.learn(x, episodes, p, keys[p], t) for p, x in enumerate(state)]
            return state, mesh.psum(episodes.touched_nodes)

        return mesh.shard_map(run, REPLICATED, REPLICATED)(self, state, key, t)

    def play(self, state: list[Learner], key: Array, playing: Numeric) -> Trajectories:
        """Returns this device's episodes, with a `_Notes` for each move."""
        env = self.env
        method = self.method
        mesh = method.trainer.mesh
        lanes = jnp.arange(mesh.share(self.num_games), dtype=jnp.int32)

        def policy(states: States, player: Array) -> tuple[Array, PyTree]:
            seen = env.observe(states)
            legal = decision_of(env, seen, player).legal

            def read(model: Model, params: list[Params]) -> Array:
                return outputs_by_player(model, env, params, seen, player)

            actors, critics = (
                [x.train_state.params[k] for x in state] for k in ("actor", "critic")
            )
            logs = log_policy(read(method.actor, actors), legal)
            magnet = None
            if self.has_magnet:
                magnet = log_policy(read(method.actor, [x.smoothed for x in state]), legal)
            if not self.has_q_critic:
                return jnp.exp(logs).T, _Notes(seen, logs, read(method.critic, critics), magnet)
            history = env.history_inputs(env.observe_history(states)).astype(jnp.float16)
            values = sum(
                (player == p)[:, None] * method.critic.outputs(critic, history.astype(logs.dtype))
                for p, critic in enumerate(critics)
            )
            return jnp.exp(logs).T, _Notes(seen, logs, values, magnet, history)

        first, count = mesh.portion(self.num_games)
        return trajectories(env, key, first + lanes, playing & (lanes < count), policy)

    def learn(
        self, state: Learner, episodes: Trajectories, player: int, key: Array, t: Numeric
    ) -> Learner:
        """Returns a player's state after the epochs on their own moves."""
        is_players = episodes.players == player
        seen, logs, outputs, magnet, history = episodes.notes
        values = outputs[..., 0]
        taken = None
        if self.has_q_critic:
            values = sum_columns(jnp.exp(logs) * outputs)[..., 0]
            is_taken = jnp.arange(logs.shape[-1]) == episodes.actions[..., None]
            taken = sum_columns(is_taken * outputs)[..., 0]
        returns = episodes.returns[:, player] / self.unit
        advantages = generalized_advantages(is_players, values, returns, self.gae_lambda, taken)
        targets = values + advantages
        moves = Moves(seen, episodes.actions, logs, advantages, targets, magnet, history)
        # The regularisers fall to no less than half. With much weaker ones, self-play cycles.
        divisor = jnp.minimum(jnp.sqrt(1 + t * self.entropy_decay), 2)
        method = dataclasses.replace(
            self.method.slowed(jnp.sqrt(1 + t * self.rate_decay)),
            entropy_weight=self.method.entropy_weight / divisor,
            barrier_weight=self.method.barrier_weight / divisor,
        )
        read = functools.partial(self.env.decision, player=player)
        trained, loss = method.learn(
            state.train_state, flattened(moves), is_players.ravel(), read, key
        )
        rate = 1 / (1 + self.smoothing * t)
        smoothed = optax.incremental_update(trained.params["actor"], state.smoothed, rate)
        return Learner(trained, smoothed, loss)


class PolicyGradientState(NamedTuple):
    """The state of a run."""

    learners: list[Learner]
    key: Array


class PolicyGradient(StagedAlgorithm[PolicyGradientState]):
    """PPO in self-play, with any of magnetic mirror descent's terms in its loss."""

    is_sharded = True

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        env = config.make_environment(self.game, self.compiled)
        self.config = config = config.for_game(self.game, env)
        self.is_traceable = not env.on_host
        method = ActorCritic(
            *make_actor_critic(self.game, env, config, has_q_critic=config.critic == "q"),
            clip=config.clip,
            entropy_weight=config.entropy_weight,
            kl_weight=config.kl_weight,
            epochs=config.epochs,
            magnet_weight=config.magnet_weight,
            barrier_weight=config.barrier_weight,
        )
        self._self_play = SelfPlay(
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

    def init(self, key: Array) -> PolicyGradientState:
        method = self._self_play.method
        learners = []
        for player in range(self.game.num_players()):
            params = method.initial_params(functools.partial(random.hashed, key, 0, player))
            learners.append(new_learner(method.trainer, params))
        return PolicyGradientState(learners, key)

    def iteration(
        self, state: PolicyGradientState, t: Numeric, warm_up: bool
    ) -> tuple[PolicyGradientState, Numeric]:
        self_play = self._self_play
        key = random.hashed(state.key, t)
        number = as_array(0 if warm_up else t, np.float32)
        with self_play.env.running():
            result = self_play.iteration(state.learners, key, number)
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


@jit
def new_learner(trainer: Trainer, params: Params) -> Learner:
    """Returns the state of a player who starts from these parameters."""
    return Learner(trainer.init(params), params["actor"], jnp.zeros(()))
