"""Algorithm 1 of the NFSP paper: many games side by side, acting and learning in one loop."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from ospiel_ext.core import random
from ospiel_ext.core.arrays import draw_one, max_columns, materialize, take, where_all
from ospiel_ext.core.records import record, static
from ospiel_ext.core.sharding import SHARDED, REPLICATED
from ospiel_ext.envs.environment import Environment, Observation, by_player
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Memory
from ospiel_ext.networks.dqn import DQN, QState, Transitions, epsilon_greedy
from ospiel_ext.networks.fitting import TrainState
from ospiel_ext.networks.model import outputs_by_player
from ospiel_ext.networks.training import Trainer

_SCOUT_EXPLORATION = 0.5
_LEAST_WINDOW = 10_000
_ROWS_A_GAME = 8  # Up to this many information states for each game, reading them all is faster.


class Step(NamedTuple):
    """An item of the circular memory: from a player's decision to their next, or to the end."""

    observation: Observation
    action_index: jax.Array
    reward: jax.Array
    next_observation: Observation
    ended: jax.Array


class Move(NamedTuple):
    """An item of the memory of best responses."""

    observation: Observation
    action_index: jax.Array
    iteration: jax.Array


class AgentState(NamedTuple):
    """What every device knows of a player."""

    values: QState
    average: TrainState
    smoothed: Any  # the running mean of the average's parameters, which users get
    updates: jax.Array  # of each network, so far
    pending: jax.Array  # steps since the last of them
    loss: jax.Array  # of the action values, at the last


class Memories(NamedTuple):
    """A player's, split over the devices."""

    steps: Memory
    moves: Memory


@record
class SelfPlay:
    """The parts and the settings. Both of a player's networks are of one model."""

    env: Environment
    dqn: DQN
    trainer: Trainer  # of the average
    anticipatory: float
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
    sliding_window: bool = static()

    def iteration(
        self, agents: list[AgentState], kept: list[Memories], key: jax.Array, t: jax.Array
    ) -> tuple[list[AgentState], list[Memories], jax.Array]:
        """Inside `DeviceMesh.shard_map`, plays a batch of episodes and learns. Returns the nodes too."""
        mesh = self.trainer.mesh
        kept, steps, touched = self._play(agents, kept, random.derive(key, t, 0), t)
        steps, touched = mesh.psum((steps, touched))
        agents = [
            self._learn(agent, own, steps[p], random.derive(key, t, 1 + p, mesh.index()), t, p)
            for p, (agent, own) in enumerate(zip(agents, kept, strict=True))
        ]
        return agents, kept, touched

    def _play(
        self, agents: list[AgentState], kept: list[Memories], key: jax.Array, t: jax.Array
    ) -> tuple[list[Memories], jax.Array, jax.Array]:
        env, mesh, players = self.env, self.trainer.mesh, range(len(agents))
        size, (first, count) = mesh.share(self.num_games), mesh.portion(self.num_games)
        games, counts = first + jnp.arange(size, dtype=jnp.int32), jnp.arange(size) < count
        # Draw numbers far above any depth are free for the choice of policy.
        numbers = random.player_draw(2**24 + 100 + jnp.arange(1 + len(agents)))[:, None]
        point, *draws = materialize(random.quasi_uniform(key, games, numbers))
        # A scout explores widely, and the others learn nothing from that episode.
        scout = jnp.where(point < self.scouting, point / self.scouting * len(agents), -1).astype(
            int
        )
        scout = jnp.minimum(scout, len(agents) - 1)
        responds = (jnp.stack(draws) < self.anticipatory) | (
            scout == jnp.arange(len(agents))[:, None]
        )
        values = self._reader([agent.values.train_state.params for agent in agents])
        logits = self._reader([agent.average.params for agent in agents])
        steps_so_far = jnp.stack([self._steps(agent) for agent in agents])
        epsilons = self.exploration / jnp.sqrt(1 + steps_so_far / self.exploration_steps)

        def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            states, last, kept, steps, number = carry
            current_player = jnp.where(counts, env.player(states), -1)
            observation, legal, seat = (
                env.observe(states),
                env.legal(states),
                jnp.maximum(current_player, 0),
            )
            responding = jnp.take_along_axis(responds, seat[None], axis=0)[0] & (
                current_player >= 0
            )
            worth = materialize(values(observation, jnp.where(responding, current_player, -1)))
            epsilon = jnp.where(current_player == scout, _SCOUT_EXPLORATION, take(epsilons, seat))
            response = epsilon_greedy(worth, legal, epsilon[:, None])
            train_state = jnp.where((scout < 0) | (current_player == scout), current_player, -1)
            average = jnp.where(
                legal, logits(observation, jnp.where(responding, -1, current_player)), -1e30
            )
            chances = jnp.where(
                responding[:, None], response, jnp.exp(average - max_columns(average))
            )
            draw = random.quasi_uniform(key, games, random.player_draw(env.depth(states)))
            action_index = materialize(
                draw_one(materialize(draw), chances.T).argmax(axis=0).astype(jnp.int32)
            )
            meant = action_index
            if not self.remembers_exploration:
                meant = draw_one(draw, epsilon_greedy(worth, legal, 0.0).T).argmax(axis=0)
            last, kept = list(last), list(kept)
            for p in players:
                own, (earlier, earlier_slot) = train_state == p, last[p]
                new = Step(
                    earlier, earlier_slot, jnp.zeros(size), observation, jnp.zeros(size, bool)
                )
                move = Move(observation, meant, jnp.full(size, t))
                own_key = random.derive(key, mesh.index(), number * len(agents) + p)
                kept[p] = Memories(
                    buffers.push(kept[p].steps, new, own & (earlier_slot >= 0)),
                    self._remember(kept[p].moves, move, own & responding & (scout < 0), own_key),
                )
                last[p] = where_all(own, (observation, action_index), last[p])
            steps += (train_state == jnp.arange(len(agents))[:, None]).sum(axis=1)
            states = env.step(key, states, jnp.where(current_player >= 0, action_index, -1))
            return states, last, kept, steps, number + 1

        states = env.reset(key, games)
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(env.observe, states))
        last, steps = [(blank, jnp.full(size, -1))] * len(agents), jnp.zeros(len(agents), jnp.int32)
        states, last, kept, steps, _ = jax.lax.while_loop(
            lambda carry: (counts & (env.player(carry[0]) >= 0)).any(),
            step,
            (states, last, kept, steps, 0),
        )
        rewards = env.returns(states) * self.reward_scale
        for p, (observation, action_index) in enumerate(last):
            final = Step(
                observation, action_index, rewards[:, p], observation, jnp.ones(size, bool)
            )
            kept[p] = kept[p]._replace(steps=buffers.push(kept[p].steps, final, action_index >= 0))
        return kept, steps, (counts * (env.depth(states) + 1)).sum()

    def _learn(
        self,
        agent: AgentState,
        kept: Memories,
        steps: jax.Array,
        key: jax.Array,
        t: jax.Array,
        player: int,
    ) -> AgentState:
        count, pending = jnp.divmod(agent.pending + steps, self.steps_per_update)
        size, model = self.trainer.own_batch_size, self.dqn.model

        recent = _LEAST_WINDOW + self.replay_share * (self._steps(agent) + agent.pending + steps)
        window = jnp.minimum(recent / self.trainer.mesh.size, kept.steps.size).astype(jnp.int32)

        def transitions(number: jax.Array) -> Transitions:
            drawn = buffers.draw_latest(kept.steps, random.fold_in(key, 2 * number), size, window)
            now, later = (
                self.env.decision(x, player) for x in (drawn.observation, drawn.next_observation)
            )
            legal = later.legal & ~drawn.ended[:, None]
            return Transitions(now.inputs, drawn.action_index, drawn.reward, later.inputs, legal)

        def cross_entropy(params: Any, number: jax.Array) -> jax.Array:
            drawn = buffers.draw(kept.moves, random.fold_in(key, 2 * number + 1), size)
            decision = self.env.decision(drawn.observation, player)
            logits = jnp.where(decision.legal, model.outputs(params, decision.inputs), -1e30)
            taken = drawn.action_index[:, None] == jnp.arange(logits.shape[1])
            weights = (drawn.iteration / t) ** self.gamma * (drawn.iteration > 0)
            losses = -jnp.where(taken & decision.legal, jax.nn.log_softmax(logits), 0).sum(axis=1)
            return (self.gamma + 1) * (materialize(weights) * losses).mean()

        def slowed(trainer: Trainer) -> Trainer:
            rate = trainer.learning_rate / jnp.sqrt(1 + self._steps(agent) * self.rate_decay)
            return dataclasses.replace(trainer, learning_rate=rate)  # type: ignore[arg-type]

        dqn = dataclasses.replace(self.dqn, trainer=slowed(self.dqn.trainer))
        values, loss = dqn.learn(agent.values, transitions, count)
        average, other_loss = slowed(self.trainer).train(agent.average, cross_entropy, count)
        loss = jnp.where(count > 0, loss, agent.loss) + 0 * other_loss
        rate = 1 / (1 + self.smoothing * t)
        smoothed = optax.incremental_update(average.params, agent.smoothed, rate)
        return AgentState(values, average, smoothed, agent.updates + count, pending, loss)

    def _steps(self, agent: AgentState) -> jax.Array:
        return agent.updates.astype(jnp.float32) * self.steps_per_update

    def _remember(self, memory: Memory, move: Move, valid: jax.Array, key: jax.Array) -> Memory:
        if self.sliding_window:
            return buffers.push(memory, move, valid)
        return buffers.add(memory, move, valid, key, self.least_chance)

    def _reader(self, params: Sequence[Any]) -> Callable[[Observation, jax.Array], jax.Array]:
        """A function from sights and [B] movers to the outputs of each mover's network."""
        model, all_rows = self.dqn.model, self.env.rows
        if all_rows is None or sum(r.size for r in all_rows) > _ROWS_A_GAME * self.num_games:
            return lambda observation, current_player: outputs_by_player(
                model, self.env, params, observation, current_player
            )
        pairs = zip(params, all_rows, strict=True)
        return by_player([model.outputs(own, rows.decisions.inputs) for own, rows in pairs])


@jax.jit
def iterate(
    play: SelfPlay,
    agents: list[AgentState],
    kept: list[Memories],
    key: jax.Array,
    done: int,
    count: int,
) -> tuple[list[AgentState], list[Memories], jax.Array]:
    """Runs `count` iterations after the first `done`; returns the nodes touched too."""

    def run(play: SelfPlay, agents: Any, kept: Any, key: Any, done: Any, count: Any) -> Any:
        def iteration(before: jax.Array, carry: Any) -> Any:
            agents, kept, touched = play.iteration(*carry[:2], key, before + 1)  # type: ignore[call-arg]
            return agents, kept, carry[2] + touched

        return jax.lax.fori_loop(done, done + count, iteration, (agents, kept, jnp.int32(0)))

    inputs = (REPLICATED, REPLICATED, SHARDED, REPLICATED, REPLICATED, REPLICATED)
    return play.trainer.mesh.shard_map(run, inputs, (REPLICATED, SHARDED, REPLICATED))(
        play, agents, kept, key, done, count
    )
