"""Regularised Nash dynamics (R-NaD).

From "Mastering the Game of Stratego with Model-Free Multiagent Reinforcement Learning" (Perolat et
al.). Self-play solves a game whose rewards pull each player toward a reference policy. That game
has one equilibrium, which then becomes the next reference.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.mmd.algorithm import make_actor_critic
from ospiel_ext.algorithms.rnad import losses
from ospiel_ext.algorithms.rnad.losses import NeuRD, RegularizedMoves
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
    where_all,
)
from ospiel_ext.envs.environment import JaxEnvironment, States
from ospiel_ext.envs.episodes import Trajectories, flattened, trajectories
from ospiel_ext.envs.host_cost import compiler_options
from ospiel_ext.networks.model import decision_of, outputs_by_player
from ospiel_ext.networks.policy_gradient import log_policy
from ospiel_ext.networks.training import TrainState
from ospiel_ext.policies.network import policy_of
from ospiel_ext.solving.algorithm import StagedAlgorithm, check_loss
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.probing import return_scale

_ETA = 0.2  # as in the paper, whose returns are 1 and -1


@stored_as("learner", "target", "reference", "earlier_reference", "loss")
class RegularizedLearner(NamedTuple):
    """One player's networks and optimiser state."""

    train_state: TrainState
    target: Params  # a moving mean of the actor's parameters, which users get
    reference: Params
    earlier_reference: Params
    loss: Array


class RNaDState(NamedTuple):
    """The state of a run."""

    learners: list[RegularizedLearner]
    key: Array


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

    @functools.partial(jit, cpu_options=lambda self, *_: compiler_options(self.env, trains=True))
    def iteration(self, learners: list[RegularizedLearner], key: Array, t: Array) -> PyTree:
        """Returns the learners after iteration t, and the nodes touched; t = 0 only compiles."""
        mesh = self.method.trainer.mesh

        def run(
            self: _Dynamics, learners: list[RegularizedLearner], key: Array, t: Array
        ) -> PyTree:
            episodes = self.play(learners, random.fold_in(key, 0), t)
            learners = [
                self.learn(learner, episodes, player, random.fold_in(key, 1 + player), t)
                for player, learner in enumerate(learners)
            ]
            return learners, mesh.psum(episodes.touched_nodes)

        return mesh.shard_map(run, REPLICATED, REPLICATED)(self, learners, key, t)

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
        target = optax.incremental_update(trained.params["actor"], old.target, self.target_rate)
        references = where_all(
            t % self.reference_iterations == 0,
            (target, old.reference),
            (old.reference, old.earlier_reference),
        )
        return RegularizedLearner(trained, target, *references, loss)  # type: ignore[call-arg]


class RegularizedNashDynamics(StagedAlgorithm[RNaDState]):
    """R-NaD, in which each player has an actor and a critic of their own."""

    is_sharded = True

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        env = config.make_environment(self.game, self.compiled)
        unit = return_scale(self.game)
        self.config = config = config.for_game(self.game, env).with_defaults({"eta": _ETA * unit})
        self.is_traceable = not env.on_host
        networks = make_actor_critic(self.game, env, config)
        self._dynamics = _Dynamics(
            env,
            NeuRD(*networks, eta=config.eta / unit, logit_bound=config.logit_bound),
            unit=unit,
            trace_decay=config.trace_decay,
            target_rate=config.target_rate,
            reference_iterations=config.reference_iterations,
            rate_decay=1 / (config.rate_decay_iterations or np.inf),
            num_games=config.batch_size,
        )

    def init(self, key: Array) -> RNaDState:
        method = self._dynamics.method
        learners = []
        for player in range(self.game.num_players()):
            params = method.initial_params(functools.partial(random.hashed, key, 0, player))
            learners.append(_new_learner(method, params))
        return RNaDState(learners, key)

    def iteration(self, state: RNaDState, t: Numeric, warm_up: bool) -> tuple[RNaDState, Numeric]:
        dynamics = self._dynamics
        number = as_array(0 if warm_up else t, np.int32)
        with dynamics.env.running():
            result = dynamics.iteration(state.learners, random.hashed(state.key, t), number)
            learners, touched = jax.block_until_ready(dynamics.method.trainer.mesh.local(result))
        for player, learner in enumerate(learners):
            check_loss(learner.loss, f"player {player}'s networks", t)
        return state._replace(learners=learners), to_python(touched)

    def policy(self, state: RNaDState) -> Policy:
        return self._policy_of([learner.target for learner in state.learners])

    def current_policy(self, state: RNaDState) -> Policy:
        return self._policy_of([learner.train_state.params["actor"] for learner in state.learners])

    def episodes(self, iteration: int) -> int:
        return iteration * self.config.batch_size

    def loss(self, state: RNaDState) -> float:
        return float(np.mean([learner.loss for learner in state.learners]))

    def encode(self, state: RNaDState) -> Contents:
        return parameters.encode({"players": state.learners})

    def decode(self, saved: Archive, key: Array) -> RNaDState:
        return RNaDState(parameters.decode_at(saved, "players", self.init(key).learners), key)

    def _policy_of(self, actors: list[Params]) -> Policy:
        dynamics = self._dynamics
        return policy_of(self.game, self.compiled, dynamics.method.actor, dynamics.env, actors)


@jit
def _new_learner(method: NeuRD, params: Params) -> RegularizedLearner:
    actor = params["actor"]
    return RegularizedLearner(method.trainer.init(params), actor, actor, actor, jnp.zeros(()))
