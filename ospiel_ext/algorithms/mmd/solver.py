"""Self-play with policy gradients: each player has an actor and a critic of their own."""

import dataclasses
import functools
import math
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.mmd.config import DeepMMDConfig, PPOConfig
from ospiel_ext.algorithms.solver import Solver, check_loss, repeat_iteration
from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.compiled import compile_if_small
from ospiel_ext.core import REPLICATED, all_devices, jit, random, record, static
from ospiel_ext.envs.environment import Environment, States, example_observation
from ospiel_ext.envs.episodes import Trajectories, flattened, trajectories
from ospiel_ext.envs.factory import make_environment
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
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.loading import turn_based


class Learner(NamedTuple):
    """One player's state."""

    train_state: TrainState
    smoothed: Params  # the running mean of the actor's parameters, which users get
    loss: Array


@record
class SelfPlay:
    """An iteration's settings."""

    env: Environment
    method: ActorCritic
    unit: float  # of the critic's values
    gae_lambda: float
    rate_decay: float  # for each iteration
    entropy_decay: float
    smoothing: float
    num_games: int = static()
    has_magnet: bool = static()  # whether the smoothed actor is one

    @functools.partial(jit, cpu_options=lambda own, *_: compiler_options(own.env, trains=True))
    def iteration(self, state: list[Learner], key: Array, t: Array) -> tuple[list[Learner], Array]:
        """Plays episodes, unless t is 0, and learns from them. Returns the nodes touched too."""
        mesh = self.method.trainer.mesh

        def run(own: SelfPlay, state: list[Learner], key: Array, t: Array) -> PyTree:
            episodes = own.play(state, random.fold_in(key, 0), t > 0)
            keys = [random.fold_in(key, 1 + p) for p in range(len(state))]
            state = [own.learn(x, episodes, p, keys[p], t) for p, x in enumerate(state)]
            return state, mesh.psum(episodes.touched_nodes)

        return mesh.shard_map(run, REPLICATED, REPLICATED)(self, state, key, t)

    def play(self, state: list[Learner], key: Array, playing: Array) -> Trajectories:
        """Returns this device's episodes, noting observations, policies, values and any magnet."""
        env, method, mesh = self.env, self.method, self.method.trainer.mesh
        lanes = jnp.arange(mesh.share(self.num_games), dtype=jnp.int32)

        def policy(states: States, player: Array) -> tuple[Array, PyTree]:
            seen = env.observe(states)
            legal = decision_of(env, seen, player).legal

            def read(model: Model, params: list[Params]) -> Array:
                return outputs_by_player(model, env, params, seen, player)

            actors, critics = (
                [x.train_state.params[k] for x in state] for k in ("actor", "critic")
            )
            logs, magnet = log_policy(read(method.actor, actors), legal), None
            if self.has_magnet:
                magnet = log_policy(read(method.actor, [x.smoothed for x in state]), legal)
            return jnp.exp(logs).T, (seen, logs, read(method.critic, critics)[:, 0], magnet)

        first, count = mesh.portion(self.num_games)
        return trajectories(env, key, first + lanes, playing & (lanes < count), policy)

    def learn(
        self, state: Learner, episodes: Trajectories, player: int, key: Array, t: Array
    ) -> Learner:
        """Returns a player's state after the epochs on their own moves."""
        own, (seen, logs, values, magnet) = episodes.players == player, episodes.notes
        returns = episodes.returns[:, player] / self.unit
        advantages = generalized_advantages(own, values, returns, self.gae_lambda)
        moves = Moves(seen, episodes.actions, logs, advantages, values + advantages, magnet)
        # With much less, self-play goes round in cycles.
        divisor = jnp.minimum(jnp.sqrt(1 + t * self.entropy_decay), 2)
        method = dataclasses.replace(
            self.method,
            trainer=self.method.trainer.slowed(jnp.sqrt(1 + t * self.rate_decay)),
            entropy_weight=self.method.entropy_weight / divisor,
            barrier_weight=self.method.barrier_weight / divisor,
        )
        read = functools.partial(self.env.decision, player=player)
        trained, loss = method.learn(state.train_state, flattened(moves), own.ravel(), read, key)
        rate = 1 / (1 + self.smoothing * t)
        smoothed = optax.incremental_update(trained.params["actor"], state.smoothed, rate)
        return Learner(trained, smoothed, loss)


class DeepMMD(Solver[list[Learner]]):
    """Magnetic mirror descent with networks, in self-play (Sokota et al.).

    `current_policy()` is the last iterate, and `average_policy()` the same with its parameters
    smoothed.
    """

    name = "deep_mmd"
    Config: ClassVar[Any] = DeepMMDConfig
    _is_sharded = _reads_tensors = True

    @property
    def episodes(self) -> int:
        return self.iteration * self.config.batch_size

    def average_policy(self) -> Policy:
        return self._policy([own.smoothed for own in self._run.state])

    def current_policy(self) -> Policy:
        return self._policy([own.train_state.params["actor"] for own in self._run.state])

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, list[Learner]]:
        compiled = self._compiled = compile_if_small(game, self.config.max_nodes)
        game = turn_based(game) if compiled is None else compiled.game
        env = make_environment(
            game, compiled, standardize=False, **self.config.environment_values()
        )
        config = self._config = self.config.for_game(game, env)
        actor, mesh = make_model(NetworkConfig(**config.network_values()), game, env), all_devices()
        move = example_observation(env), np.zeros((1, 4 + 2 * actor.num_choices), np.float32)
        buffers.check_fits(mesh, {"batch_size": (move, config.batch_size * env.max_decisions)}, 3)
        trainer = Trainer(config.learning_rate, config.train_batch_size, mesh=mesh)
        settings = config.clip, config.entropy_weight, config.kl_weight, config.epochs
        more = config.magnet_weight, config.barrier_weight
        method = ActorCritic(actor, actor.of_values(1), trainer, *settings, *more)
        self._self_play = SelfPlay(
            env,
            method,
            unit=typical_return(game),
            gae_lambda=config.gae_lambda,
            rate_decay=1 / (config.rate_decay_iterations or math.inf),
            entropy_decay=1 / (config.entropy_decay_iterations or math.inf),
            smoothing=config.smoothing,
            num_games=config.batch_size,
            has_magnet=config.magnet_weight > 0,
        )
        keys = (
            functools.partial(random.host_key, self.seed, 0, p) for p in range(game.num_players())
        )
        return game, [_first_state(trainer, method.initial_params(key)) for key in keys]

    def _iterate(self, state: list[Learner], done: int, count: int) -> tuple[list[Learner], int]:
        return repeat_iteration(self._iteration, state, done, count)

    def _iteration(self, state: list[Learner], t: int, warm_up: bool) -> tuple[list[Learner], int]:
        own = self._self_play
        with own.env.running():
            result = own.iteration(
                state, random.host_key(self.seed, t), np.float32(t * (not warm_up))
            )
            state, touched = jax.block_until_ready(own.method.trainer.mesh.local(result))
        for player, learner in enumerate(state):
            check_loss(float(learner.loss), f"player {player}'s networks", t)
        return state, int(touched)

    def _loss(self) -> float:
        return float(np.mean([own.loss for own in self._run.state]))

    def _encode(self, state: list[Learner]) -> dict[str, np.ndarray]:
        return parameters.encode({"players": state})

    def _decode(self, saved: Archive) -> list[Learner]:
        return parameters.decode_at(saved, "players", self._run.state)

    def _policy(self, params: list[Params]) -> Policy:
        own = self._self_play
        return policy_of(self._game, self._compiled, own.method.actor, own.env, params)


class PPO(DeepMMD):
    """Proximal policy optimisation in self-play, with a high entropy bonus (Schulman et al.)."""

    name = "ppo"
    Config: ClassVar[Any] = PPOConfig


@jit
def _first_state(trainer: Trainer, params: Params) -> Learner:
    return Learner(trainer.init(params), params["actor"], jnp.zeros(()))
