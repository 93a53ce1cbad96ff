"""Neural Fictitious Self-Play: Algorithm 1 of its paper, with many episodes side by side.

From "Deep Reinforcement Learning from Self-Play in Imperfect-Information Games" (Heinrich and
Silver).
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.nfsp.agent import (
    Agent,
    AgentBuffers,
    AgentState,
    Experience,
    Response,
    make_agent,
)
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import REPLICATED, SHARDED, jit, random, to_python, where_all
from ospiel_ext.envs import episodes
from ospiel_ext.envs.environment import States, example_observation
from ospiel_ext.envs.episodes import sample_actions
from ospiel_ext.envs.host_cost import compiler_options
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Buffer
from ospiel_ext.policies.network import policy_of
from ospiel_ext.solving.algorithm import FusedAlgorithm, check_loss
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, Contents

_HOST_EPISODES = 4096  # The host keeps every state of a call, so a call plays about this many.


class NFSPState(NamedTuple):
    """The state of a run. Each list has an entry for each player."""

    agents: list[AgentState]
    buffers: list[AgentBuffers]
    # The key is passed to the compiled loop separately from the rest of the state.
    key: Numeric = None


def iteration(agent: Agent, state: NFSPState, key: Array, t: Array) -> tuple[NFSPState, Array]:
    """Plays a batch of episodes, and then every player learns. Returns the nodes touched too."""
    mesh = agent.trainer.mesh
    kept, steps, touched = self_play(agent, state, random.derive(key, t, 0), t)
    steps, touched = mesh.psum((steps, touched))
    agents = [
        agent.learn(old, kept[p], steps[p], random.derive(key, t, 1 + p, mesh.index()), t, p)
        for p, old in enumerate(state.agents)
    ]
    return NFSPState(agents, kept), touched


def self_play(
    agent: Agent, state: NFSPState, key: Array, t: Array
) -> tuple[list[AgentBuffers], Array, Array]:
    """Plays this device's episodes. Returns the buffers, [P] the steps, and the nodes touched."""
    env = agent.env
    mesh = agent.trainer.mesh
    num_players = len(state.agents)
    size = mesh.share(agent.num_games)
    first, count = mesh.portion(agent.num_games)
    games = first + jnp.arange(size, dtype=jnp.int32)
    playing = jnp.arange(size) < count
    roles = agent.sample_roles(key, games, state.agents)
    policy = agent.actor(state.agents, roles)
    seats = jnp.arange(num_players)[:, None]

    def act(states: States, player: Array, carry: PyTree) -> tuple[Array, PyTree]:
        # Each player's last observation and action; their buffers; [P, B] whether their moves still
        # count for the average; [P] their steps so far; and the number of this move.
        last, kept, teaches, steps, number = carry
        last = list(last)
        kept = list(kept)
        seen = env.observe(states)
        responding, played, taught = policy(seen, env.legal(states), player)
        action, best = (sample_actions(env, key, games, states, x.T) for x in (played, taught))
        learning = jnp.where((roles.scout < 0) | (player == roles.scout), player, -1)
        for p, (replay, reservoir) in enumerate(kept):
            learns = learning == p
            before, earlier_action = last[p]
            step = Experience(before, earlier_action, jnp.zeros(size), seen, jnp.zeros(size, bool))
            replay = buffers.push(replay, step, learns & (earlier_action >= 0))
            reservoir_key = random.derive(key, mesh.index(), number * num_players + p)
            move = Response(seen, best, jnp.full(size, t))
            counts = responding & teaches[p] & (player == p)
            kept[p] = AgentBuffers(replay, agent.remember(reservoir, move, counts, reservoir_key))
            last[p] = where_all(learns, (seen, action), last[p])
        # After a move that is not greedy, the player's later moves no longer teach the average
        # policy.
        if agent.remembers_scouting:
            teaches &= (player != seats) | (action == best)
        return action, (last, kept, teaches, steps + (learning == seats).sum(axis=1), number + 1)

    states = env.reset(key, games)
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(env.observe, states)), jnp.full(size, -1)
    teaches = jnp.tile((roles.scout < 0) | agent.remembers_scouting, (num_players, 1))
    start = [nothing] * num_players, state.buffers, teaches, jnp.zeros(num_players, jnp.int32), 0
    states, (last, kept, _, steps, _) = episodes.play(env, key, states, act, start, playing)
    rewards = env.returns(states) * agent.reward_scale
    for p, (seen, action) in enumerate(last):
        final = Experience(seen, action, rewards[:, p], seen, jnp.ones(size, bool))
        kept[p] = kept[p]._replace(replay=buffers.push(kept[p].replay, final, action >= 0))
    return kept, steps, (playing * (env.depth(states) + 1)).sum()


@functools.partial(
    jit, cpu_options=lambda agent, *_: compiler_options(agent.env, trains=False), donate_argnums=2
)
def _iterate(
    agent: Agent, agents: list[AgentState], kept: list[AgentBuffers], *numbers: Numeric
) -> tuple[NFSPState, Array]:
    def run(state: NFSPState, agent: Agent, key: Array, done: int, count: int) -> PyTree:
        def one(before: Array, carry: PyTree) -> PyTree:
            state, touched = iteration(agent, carry[0], key, before + 1)
            return state, carry[1] + touched

        return jax.lax.fori_loop(done, done + count, one, (state, jnp.int32(0)))

    layout = NFSPState._make([REPLICATED, SHARDED, None])
    sharded = agent.trainer.mesh.shard_map(run, (layout, *[REPLICATED] * 4), (layout, REPLICATED))
    return sharded(NFSPState(agents, kept), agent, *numbers)


class NeuralFictitiousPlay(FusedAlgorithm[NFSPState]):
    """Each iteration plays a batch of episodes, and then every player learns."""

    is_sharded = True
    reuses_memory = True

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        env = config.make_environment(self.game, self.compiled)
        self.config = config = config.for_game(self.game, env)
        self.is_traceable = not env.on_host
        self._agent = make_agent(config, self.game, env)
        self._mesh = self._agent.trainer.mesh
        seen = example_observation(env)
        number = np.zeros(1, np.int32)
        step = Experience(seen, number, np.zeros(1, np.float32), seen, np.zeros(1, bool))
        # An item of each buffer, and the buffer's capacity, by the option that sets it.
        self._buffers = {
            "replay_size": (step, config.replay_size),
            "memory_size": (Response(seen, number, number), config.memory_size),
        }
        in_play = {"batch_size": (step, 8 * config.batch_size)}
        buffers.check_fits(self._mesh, self._buffers | in_play, self.game.num_players())

    def init(self, key: Array) -> NFSPState:
        agents = []
        kept = []
        for player in range(self.game.num_players()):
            keys = (random.hashed(key, player, network) for network in (0, 1))
            agents.append(self._agent.init(*map(self._agent.dqn.model.initial_params, keys)))
            empty = (buffers.empty(self._mesh, *layout) for layout in self._buffers.values())
            kept.append(AgentBuffers(*empty))
        return NFSPState(agents, kept, key)

    def advance(self, state: NFSPState, done: Numeric, count: int) -> tuple[NFSPState, Numeric]:
        """The compiled loop consumes the buffers, so this also stores the new ones in `state`."""
        agent = self._agent
        most_episodes = _HOST_EPISODES if agent.env.on_host else 10**6
        most_iterations = max(1, most_episodes // agent.num_games)
        agents = state.agents
        touched = 0
        for first in range(0, max(count, 1), most_iterations):
            numbers = state.key, done + first, min(most_iterations, count - first)
            with agent.env.running():
                new, nodes = _iterate(agent, agents, state.buffers, *numbers)
                agents, nodes = self._mesh.local((new.agents, nodes))
                touched += to_python(nodes)
            state.buffers[:] = new.buffers
        for player, learned in enumerate(agents):
            check_loss(learned.loss, f"one of player {player}'s networks", done + count)
        return state._replace(agents=agents), touched

    def policy(self, state: NFSPState) -> Policy:
        return self._policy_of([agent.smoothed for agent in state.agents], "softmax")

    def current_policy(self, state: NFSPState) -> Policy:
        values = [agent.values.train_state.params for agent in state.agents]
        return self._policy_of(values, "greedy")

    def greedy_average_policy(self, state: NFSPState) -> Policy:
        """Returns the policy that takes the average policy's likeliest action."""
        return self._policy_of([agent.smoothed for agent in state.agents], "greedy")

    def episodes(self, iteration: int) -> int:
        return iteration * self.config.batch_size

    def loss(self, state: NFSPState) -> float:
        return float(np.mean([agent.loss for agent in state.agents]))

    def encode(self, state: NFSPState) -> Contents:
        held = [
            {
                "steps": buffers.held(self._mesh, kept.replay),
                "moves": buffers.held(self._mesh, kept.reservoir),
            }
            for kept in state.buffers
        ]
        return parameters.encode({"minds": state.agents, "memories": held})

    def decode(self, saved: Archive, key: Array) -> NFSPState:
        like = self.init(key)

        def restored(path: str, empty: Buffer, capacity: int) -> Buffer:
            held = parameters.decode_buffer(saved, f"memories/{path}", empty.items)
            return buffers.restored(self._mesh, capacity, held)

        kept = [
            AgentBuffers(
                restored(f"{player}/steps", empty.replay, self.config.replay_size),
                restored(f"{player}/moves", empty.reservoir, self.config.memory_size),
            )
            for player, empty in enumerate(like.buffers)
        ]
        return NFSPState(parameters.decode_at(saved, "minds", like.agents), kept, key)

    def _policy_of(self, params: list[Params], head: str) -> Policy:
        model = self._agent.dqn.model.with_head(head)
        return policy_of(self.game, self.compiled, model, self._agent.env, params)
