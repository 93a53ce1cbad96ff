"""One iteration of PPO in self-play: a batch of episodes, and each player's steps on it."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import (
    REPLICATED,
    jit,
    random,
    record,
    static,
    stored_as,
    sum_columns,
)
from ospiel_ext.envs.environment import JaxEnvironment, States
from ospiel_ext.envs.episodes import Trajectories, flattened, trajectories
from ospiel_ext.envs.host_cost import compiler_options
from ospiel_ext.networks.model import (
    Model,
    decision_of,
    outputs_by_player,
)
from ospiel_ext.networks.policy_gradient import (
    ActorCritic,
    Moves,
    generalized_advantages,
    log_policy,
)
from ospiel_ext.networks.training import Trainer, TrainState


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

    def play(self, state: list[Learner], key: Array, t: Numeric) -> Trajectories:
        """Returns this device's episodes, with a `_Notes` for each move; at t = 0, none."""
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
        return trajectories(env, key, first + lanes, (t > 0) & (lanes < count), policy)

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


@functools.partial(jit, cpu_options=lambda play, *_: compiler_options(play.env, trains=True))
def play_and_learn(self_play: Any, learners: list[Any], key: Array, t: Array) -> PyTree:
    """Returns the learners after iteration t, and the nodes touched; t = 0 only compiles.

    `self_play` is a record with the `env`, `method`, `play` and `learn` of a `SelfPlay`.
    """
    mesh = self_play.method.trainer.mesh

    def run(self_play: Any, learners: list[Any], key: Array, t: Array) -> PyTree:
        episodes = self_play.play(learners, random.fold_in(key, 0), t)
        learners = [
            self_play.learn(learner, episodes, player, random.fold_in(key, 1 + player), t)
            for player, learner in enumerate(learners)
        ]
        return learners, mesh.psum(episodes.touched_nodes)

    return mesh.shard_map(run, REPLICATED, REPLICATED)(self_play, learners, key, t)


@jit
def new_learner(trainer: Trainer, params: Params) -> Learner:
    """Returns the state of a player who starts from these parameters."""
    return Learner(trainer.init(params), params["actor"], jnp.zeros(()))
