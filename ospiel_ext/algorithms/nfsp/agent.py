"""What an NFSP agent does: choose a policy, act, remember and learn, for many games at once."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
import pyspiel
from jax import Array

from ospiel_ext.algorithms.nfsp.config import NFSPConfig
from ospiel_ext.aliases import Numeric, Params
from ospiel_ext.core import (
    jit,
    materialize,
    max_columns,
    random,
    record,
    static,
    stored_as,
    take,
)
from ospiel_ext.envs.environment import JaxEnvironment, Observation
from ospiel_ext.envs.information_table import by_player
from ospiel_ext.games.units import typical_return
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Buffer
from ospiel_ext.networks.dqn import DQN, QState, Transitions, epsilon_greedy
from ospiel_ext.networks.model import NetworkConfig, make_model, outputs_by_player
from ospiel_ext.networks.training import Trainer, TrainState, iteration_weights

# A scout is a player who explores in order to reach rare lines. This is the share of their moves
# that are random.
_SCOUT_EXPLORATION = 0.5
_LEAST_WINDOW = 10_000  # transitions; fewer would let the action values chase their own noise
_ROWS_A_GAME = 8  # Up to this many information states for each game, reading them all is faster.
_AS_CONFIGURED = ("anticipatory", "exploration", "scouting", "gamma", "smoothing", "replay_share")


@stored_as("sight", "slot", "reward", "next_sight", "ended")
class Experience(NamedTuple):
    """An item of the replay buffer: from a player's decision to their next, or to the end."""

    observation: Observation
    action_index: Numeric
    reward: Numeric
    next_observation: Observation
    ended: Numeric


@stored_as("sight", "slot", "iteration")
class Response(NamedTuple):
    """An item of the reservoir: a move of the best response."""

    observation: Observation
    action_index: Numeric
    iteration: Numeric


@stored_as("values", "average", "smoothed", "updates", "owed", "loss")
class AgentState(NamedTuple):
    """A player's networks, which every device has."""

    values: QState
    average: TrainState
    smoothed: Params  # the running mean of the average's parameters, which users get
    updates: Array  # of each network, so far
    pending_steps: Array  # since the last of them
    loss: Array  # the loss of the action values in the last update


class AgentBuffers(NamedTuple):
    """A player's two buffers, sharded over the devices."""

    replay: Buffer  # the paper's M_RL
    reservoir: Buffer  # its M_SL


class Roles(NamedTuple):
    """Who plays how, in each of B episodes."""

    responds: Array  # [P, B] whether a player follows their best response, or their average
    scout: Array  # [B] the player who explores widely and alone learns; negative for none


@record
class Agent:
    """The settings that all players share. A player's two networks have the same architecture."""

    env: JaxEnvironment
    dqn: DQN
    trainer: Trainer  # of the average
    anticipatory: float
    anticipatory_decay: float  # for each step
    exploration: float
    exploration_steps: float
    scouting: float
    rate_decay: float  # for each step
    least_chance: float
    gamma: float
    smoothing: float
    replay_share: float
    steps_per_update: int
    reward_scale: float
    num_games: int = static()
    remembers_exploration: bool = static()
    remembers_scouting: bool = static()
    sliding_window: bool = static()

    @jit
    def init(self, values: Params, average: Params) -> AgentState:
        """Returns the state that starts from these two networks."""
        networks = (self.dqn.init(values), self.trainer.init(average))
        zero = jnp.zeros((), jnp.int32)
        return AgentState(*networks, average, zero, zero, jnp.zeros(()))

    def sample_roles(self, key: Array, games: Array, states: Sequence[AgentState]) -> Roles:
        """Algorithm 1's SamplePolicy: the best response, with the anticipatory chance."""
        num_players = len(states)
        steps = jnp.stack([self._steps(state) for state in states])
        chances = self.anticipatory / jnp.sqrt(1 + steps * self.anticipatory_decay)
        # The draws of a game are numbered by depth, so these large numbers are otherwise unused.
        numbers = random.player_draw(2**24 + 100 + jnp.arange(1 + num_players))[:, None]
        point, *draws = materialize(random.quasi_uniform(key, games, numbers))
        scout = jnp.where(point < self.scouting, point / self.scouting * num_players, -1)
        scout = jnp.minimum(scout.astype(int), num_players - 1)
        is_scout = scout == jnp.arange(num_players)[:, None]
        return Roles((jnp.stack(draws) < chances[:, None]) | is_scout, scout)

    def actor(
        self, states: Sequence[AgentState], roles: Roles
    ) -> Callable[[Observation, Array, Array], tuple[Array, Array, Array]]:
        """Returns a function of observations, [B, A] legal actions and [B] current players.

        It gives [B] who is responding, [B, A] the weights to act by, and those to remember.
        """
        read_values = self._reader([state.values.train_state.params for state in states])
        read_logits = self._reader([state.average.params for state in states])
        steps = jnp.stack([self._steps(state) for state in states])
        epsilons = self.exploration / jnp.sqrt(1 + steps / self.exploration_steps)

        def weights(seen: Observation, legal: Array, player: Array) -> tuple[Array, Array, Array]:
            seat = jnp.maximum(player, 0)
            responding = jnp.take_along_axis(roles.responds, seat[None], axis=0)[0] & (player >= 0)
            values = materialize(read_values(seen, jnp.where(responding, player, -1)))
            epsilon = jnp.where(player == roles.scout, _SCOUT_EXPLORATION, take(epsilons, seat))
            logits = read_logits(seen, jnp.where(responding, -1, player))
            logits = jnp.where(legal, logits, -1e30)
            response = epsilon_greedy(values, legal, epsilon[:, None])
            played = jnp.where(responding[:, None], response, jnp.exp(logits - max_columns(logits)))
            greedy = epsilon_greedy(values, legal, 0.0)
            return responding, played, played if self.remembers_exploration else greedy

        return weights

    def remember(self, buffer: Buffer, items: Response, valid: Array, key: Array) -> Buffer:
        """Algorithm 1's UpdateSLMemory."""
        if self.sliding_window:
            return buffers.push(buffer, items, valid)
        return buffers.add(buffer, items, valid, key, self.least_chance)

    def learn(
        self, state: AgentState, kept: AgentBuffers, steps: Array, key: Array, t: Array, player: int
    ) -> AgentState:
        """Trains both networks, by one gradient step for every `steps_per_update` decisions."""
        count, pending = jnp.divmod(state.pending_steps + steps, self.steps_per_update)
        size = self.trainer.own_batch_size
        so_far = self._steps(state)
        recent = _LEAST_WINDOW + self.replay_share * (so_far + state.pending_steps + steps)
        window = jnp.minimum(recent / self.trainer.mesh.size, kept.replay.size).astype(jnp.int32)
        reader = functools.partial(self._batch_reader, player)

        def transitions(number: Array) -> Transitions:
            drawn = buffers.draw_latest(kept.replay, random.fold_in(key, 2 * number), size, window)
            legal = self.env.decision(drawn.next_observation, player).legal & ~drawn.ended[:, None]
            seen, action, reward, later, _ = drawn
            return Transitions(seen, action, reward, later, legal)

        def supervised_loss(params: Params, number: Array) -> Array:
            drawn = buffers.draw(kept.reservoir, random.fold_in(key, 2 * number + 1), size)
            legal = self.env.decision(drawn.observation, player).legal
            logits = reader(params)(drawn.observation)
            weights = materialize(iteration_weights(drawn.iteration, t, self.gamma))
            losses = negative_log_likelihood(logits, legal, drawn.action_index)
            return (self.gamma + 1) * (weights * losses).mean()

        divisor = jnp.sqrt(1 + so_far * self.rate_decay)
        dqn = dataclasses.replace(self.dqn, trainer=self.dqn.trainer.slowed(divisor))
        values, loss = dqn.learn(state.values, transitions, count, reader)
        average, other = self.trainer.slowed(divisor).train(state.average, supervised_loss, count)
        loss = jnp.where(count > 0, loss, state.loss) + 0 * other  # Either may have diverged.
        rate = 1 / (1 + self.smoothing * t)
        smoothed = optax.incremental_update(average.params, state.smoothed, rate)
        return AgentState(values, average, smoothed, state.updates + count, pending, loss)

    def _steps(self, state: AgentState) -> Array:
        return state.updates.astype(jnp.float32) * self.steps_per_update

    def _batch_reader(self, player: int, params: Params) -> Callable[[Observation], Array]:
        """Returns a function from a batch of one player's observations to their network's outputs.

        Where a batch outnumbers the information states, the network reads each of those once. The
        outputs and the gradient are the same.
        """
        model = self.dqn.model
        tables = self.env.tables
        if tables and tables[player].size <= self.trainer.own_batch_size:
            return functools.partial(take, model.outputs(params, tables[player].decisions.inputs))
        return lambda seen: model.outputs(params, self.env.decision(seen, player).inputs)

    def _reader(self, params: Sequence[Params]) -> Callable[[Observation, Array], Array]:
        """Returns a function from observations and [B] players to their networks' outputs."""
        model = self.dqn.model
        tables = self.env.tables
        if not tables or sum(table.size for table in tables) > _ROWS_A_GAME * self.num_games:
            return functools.partial(outputs_by_player, model, self.env, params)
        pairs = zip(params, tables, strict=True)
        return by_player(
            [model.outputs(weights, table.decisions.inputs) for weights, table in pairs]
        )


def negative_log_likelihood(logits: Array, legal: Array, action: Array) -> Array:
    """Algorithm 1's supervised loss, -log pi(s, a), for [B, A] logits and [B] actions."""
    taken = legal & (action[:, None] == jnp.arange(logits.shape[1]))
    return -jnp.where(taken, jax.nn.log_softmax(jnp.where(legal, logits, -1e30)), 0).sum(axis=1)


def make_agent(config: NFSPConfig, game: pyspiel.Game, env: JaxEnvironment) -> Agent:
    """Returns the agent that a configuration describes."""
    model = make_model(NetworkConfig(**config.network_values(), head="greedy"), game, env)
    of_values, of_average = (
        config.make_trainer(rate or 0.0, config.train_batch_size or 0)
        for rate in (config.learning_rate, config.policy_learning_rate)
    )
    return Agent(
        env=env,
        dqn=DQN(of_values, 1.0, config.target_every or 1, model),
        trainer=of_average,
        exploration_steps=float(config.exploration_steps or 1),
        anticipatory_decay=1 / (config.anticipatory_steps or math.inf),
        rate_decay=1 / (config.rate_decay_steps or math.inf),
        least_chance=config.least_chance * (config.memory == "exponential"),
        steps_per_update=config.steps_per_update or 0,
        reward_scale=1 / typical_return(game),
        num_games=config.batch_size or 0,
        remembers_exploration=config.remember_exploration,
        remembers_scouting=bool(config.remember_scouting),
        sliding_window=config.memory == "window",
        **{name: getattr(config, name) for name in _AS_CONFIGURED},
    )
