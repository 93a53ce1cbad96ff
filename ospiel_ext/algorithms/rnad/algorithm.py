"""Regularised Nash dynamics (R-NaD).

From "Mastering the Game of Stratego with Model-Free Multiagent Reinforcement Learning" (Perolat et
al.). Self-play solves a game whose rewards pull each player toward a reference policy. That game
has one equilibrium, which then becomes the next reference.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from ospiel_ext.algorithms.mmd.algorithm import SelfPlayAlgorithm, make_actor_critic
from ospiel_ext.algorithms.rnad import losses
from ospiel_ext.algorithms.rnad.losses import NeuRD, RegularizedMoves
from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.core import (
    jit,
    record,
    static,
    stored_as,
    sum_columns,
    where_all,
)
from ospiel_ext.envs.environment import JaxEnvironment, States
from ospiel_ext.envs.episodes import Trajectories, flattened, trajectories
from ospiel_ext.networks.model import decision_of, outputs_by_player
from ospiel_ext.networks.policy_gradient import log_policy
from ospiel_ext.networks.training import Trainer, TrainState
from ospiel_ext.trees.probing import return_scale

_ETA = 0.2  # as in the paper, whose returns are 1 and -1


@stored_as("learner", "target", "reference", "earlier_reference", "loss")
class RegularizedLearner(NamedTuple):
    """One player's networks and optimiser state."""

    train_state: TrainState
    smoothed: Params  # the target network: a moving mean of the actor's parameters
    reference: Params
    earlier_reference: Params
    loss: Array


@record
class _Dynamics:
    env: JaxEnvironment
    method: NeuRD
    unit: float  # of the returns
    trace_decay: float
    target_rate: float
    reference_iterations: int
    rate_decay: float  # for each iteration
    num_games: int = static()

    def play(self, learners: list[RegularizedLearner], key: Array, t: Array) -> Trajectories:
        """Returns this device's episodes, noting observations, policies, references and values."""
        env = self.env
        method = self.method
        mesh = method.trainer.mesh
        # The new reference takes over from the earlier one in the first half of its iterations.
        share = jnp.minimum(
            1, 2 * ((t - 1) % self.reference_iterations + 1) / self.reference_iterations
        )

        def policy(states: States, player: Array) -> tuple[Array, PyTree]:
            seen = env.observe(states)
            legal = decision_of(env, seen, player).legal

            def logs_of(actors: list[Params]) -> Array:
                return log_policy(outputs_by_player(method.actor, env, actors, seen, player), legal)

            logs = logs_of([x.train_state.params["actor"] for x in learners])
            reference = share * logs_of([x.reference for x in learners])
            reference += (1 - share) * logs_of([x.earlier_reference for x in learners])
            critics = [x.train_state.params["critic"] for x in learners]
            values = outputs_by_player(method.critic, env, critics, seen, player)[:, 0]
            return jnp.exp(logs).T, (seen, logs, reference, values)

        lanes = jnp.arange(mesh.share(self.num_games), dtype=jnp.int32)
        first, count = mesh.portion(self.num_games)
        return trajectories(env, key, first + lanes, (t > 0) & (lanes < count), policy)

    def learn(
        self, old: RegularizedLearner, episodes: Trajectories, player: int, key: Array, t: Array
    ) -> RegularizedLearner:
        """Returns a player's networks after a pass over their own moves."""
        seen, logs, reference, values = episodes.notes
        is_own = episodes.players == player
        is_taken = jnp.arange(logs.shape[-1]) == episodes.actions[..., None]
        penalties = self.method.eta * sum_columns(jnp.where(is_taken, logs - reference, 0))[..., 0]
        num_players = episodes.returns.shape[1]
        rewards = losses.transformed_rewards(episodes.players, penalties, player, num_players)
        returns = episodes.returns[:, player] / self.unit
        later = losses.later_returns(is_own, rewards, values, returns, self.trace_decay)
        moves = RegularizedMoves(
            seen, episodes.actions, logs, reference, later - values, later + rewards
        )
        method = self.method.slowed(jnp.sqrt(1 + t * self.rate_decay))
        read = functools.partial(self.env.decision, player=player)
        trained, loss = method.learn(old.train_state, flattened(moves), is_own.ravel(), read, key)
        target = optax.incremental_update(trained.params["actor"], old.smoothed, self.target_rate)
        references = where_all(
            t % self.reference_iterations == 0,
            (target, old.reference),
            (old.reference, old.earlier_reference),
        )
        return RegularizedLearner(trained, target, *references, loss)  # type: ignore[call-arg]


class RegularizedNashDynamics(SelfPlayAlgorithm):
    """R-NaD, in which each player has an actor and a critic of their own."""

    def make_self_play(self, env: JaxEnvironment) -> _Dynamics:
        unit = return_scale(self.game)
        self.config = config = self.config.with_defaults({"eta": _ETA * unit})
        networks = make_actor_critic(self.game, env, config)
        return _Dynamics(
            env,
            NeuRD(*networks, eta=config.eta / unit, logit_bound=config.logit_bound),
            unit=unit,
            trace_decay=config.trace_decay,
            target_rate=config.target_rate,
            reference_iterations=config.reference_iterations,
            rate_decay=1 / (config.rate_decay_iterations or math.inf),
            num_games=config.batch_size,
        )

    def new_learner(self, trainer: Trainer, params: Params) -> RegularizedLearner:
        return _new_learner(trainer, params)


@jit
def _new_learner(trainer: Trainer, params: Params) -> RegularizedLearner:
    actor = params["actor"]
    return RegularizedLearner(trainer.init(params), actor, actor, actor, jnp.zeros(()))
