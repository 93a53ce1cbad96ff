"""Neural Fictitious Self-Play: Algorithm 1 of its paper, with many episodes side by side.

From "Deep Reinforcement Learning from Self-Play in Imperfect-Information Games" (Heinrich and
Silver).
"""

import functools
from typing import NamedTuple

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
from ospiel_ext.algorithms.nfsp.config import NFSPConfig
from ospiel_ext.algorithms.solver import Solver, check_loss
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.compiled import compile_if_small
from ospiel_ext.core import REPLICATED, SHARDED, jit, random, where_all
from ospiel_ext.envs import episodes
from ospiel_ext.envs.environment import States, example_observation
from ospiel_ext.envs.episodes import sample_actions
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.envs.host_cost import compiler_options
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Buffer
from ospiel_ext.policies.network import policy_of
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.loading import turn_based

_HOST_EPISODES = 4096  # The host keeps every state of a call, so a call plays about this many.
_BUFFER_KEYS = ("steps", "moves")  # in a checkpoint, for the replay buffer and the reservoir


class NFSPState(NamedTuple):
    """Each list has an entry for each player."""

    agents: list[AgentState]
    buffers: list[AgentBuffers]


def iteration(agent: Agent, state: NFSPState, key: Array, t: Array) -> tuple[NFSPState, Array]:
    """Plays a batch of episodes, and then every player learns. Returns the nodes touched too."""
    mesh = agent.trainer.mesh
    kept, steps, touched = self_play(agent, state, random.derive(key, t, 0), t)
    steps, touched = mesh.psum((steps, touched))
    agents = [
        agent.learn(own, kept[p], steps[p], random.derive(key, t, 1 + p, mesh.index()), t, p)
        for p, own in enumerate(state.agents)
    ]
    return NFSPState(agents, kept), touched


def self_play(
    agent: Agent, state: NFSPState, key: Array, t: Array
) -> tuple[list[AgentBuffers], Array, Array]:
    """Plays this device's episodes. Returns the buffers, [P] the steps, and the nodes touched."""
    env, mesh, num_players = agent.env, agent.trainer.mesh, len(state.agents)
    size, (first, count) = mesh.share(agent.num_games), mesh.portion(agent.num_games)
    games, playing = first + jnp.arange(size, dtype=jnp.int32), jnp.arange(size) < count
    roles = agent.sample_roles(key, games, state.agents)
    policy, seats = agent.actor(state.agents, roles), jnp.arange(num_players)[:, None]

    def think(states: States, player: Array, carry: PyTree) -> tuple[Array, PyTree]:
        (last, kept), (teaches, steps, number) = map(list, carry[:2]), carry[2:]
        seen = env.observe(states)
        responding, played, taught = policy(seen, env.legal(states), player)
        action, best = (sample_actions(env, key, games, states, x.T) for x in (played, taught))
        learning = jnp.where((roles.scout < 0) | (player == roles.scout), player, -1)
        for p, (replay, reservoir) in enumerate(kept):
            own, (before, earlier_action) = learning == p, last[p]
            step = Experience(before, earlier_action, jnp.zeros(size), seen, jnp.zeros(size, bool))
            replay = buffers.push(replay, step, own & (earlier_action >= 0))
            own_key = random.derive(key, mesh.index(), number * num_players + p)
            move, counts = Response(seen, best, jnp.full(size, t)), responding & teaches[p]
            reservoir = agent.remember(reservoir, move, counts & (player == p), own_key)
            kept[p] = AgentBuffers(replay, reservoir)
            last[p] = where_all(own, (seen, action), last[p])
        if agent.remembers_scouting:  # A response's moves count by its own reach.
            teaches &= (player != seats) | (action == best)
        return action, (last, kept, teaches, steps + (learning == seats).sum(axis=1), number + 1)

    states = env.reset(key, games)
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(env.observe, states)), jnp.full(size, -1)
    teaches = jnp.tile((roles.scout < 0) | agent.remembers_scouting, (num_players, 1))
    start = [nothing] * num_players, state.buffers, teaches, jnp.zeros(num_players, jnp.int32), 0
    states, (last, kept, _, steps, _) = episodes.play(env, key, states, think, start, playing)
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

    layout = NFSPState._make([REPLICATED, SHARDED])
    sharded = agent.trainer.mesh.shard_map(run, (layout, *[REPLICATED] * 4), (layout, REPLICATED))
    return sharded(NFSPState(agents, kept), agent, *numbers)


class NFSP(Solver[NFSPState]):
    """Neural Fictitious Self-Play, on games of any size (Heinrich and Silver).

    `current_policy()` is the greedy best response.
    """

    name = "nfsp"
    Config = NFSPConfig
    _is_sharded = _changes_in_place = _reads_tensors = True

    @property
    def episodes(self) -> int:
        return self.iteration * self.config.batch_size

    def average_policy(self) -> Policy:
        return self._policy([own.smoothed for own in self._run.state.agents], "softmax")

    def current_policy(self) -> Policy:
        agents = self._run.state.agents
        return self._policy([own.values.train_state.params for own in agents], "greedy")

    def best_response_policy(self) -> Policy:
        """Takes a snapshot of the best response.

        Returns:
            The policy that takes the action of the highest value.
        """
        return self.current_policy()

    def greedy_average_policy(self) -> Policy:
        """Takes a snapshot of the average policy, made greedy.

        Returns:
            The policy that takes the average policy's likeliest action.
        """
        return self._policy([own.smoothed for own in self._run.state.agents], "greedy")

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, NFSPState]:
        compiled = self._compiled = compile_if_small(game, self.config.max_nodes)
        game = turn_based(game) if compiled is None else compiled.game
        env = make_environment(game, compiled, **self.config.environment_values())
        config = self._config = self.config.for_game(game, env)
        agent = self._agent = make_agent(config, game, env)
        seen, number = example_observation(env), np.zeros(1, np.int32)
        step = Experience(seen, number, np.zeros(1, np.float32), seen, np.zeros(1, bool))
        examples = {
            "replay_size": (step, config.replay_size),
            "memory_size": (Response(seen, number, number), config.memory_size),
        }
        mesh, players = agent.trainer.mesh, range(game.num_players())
        in_play = {"batch_size": (step, 8 * config.batch_size)}
        buffers.check_fits(mesh, examples | in_play, len(players))
        draw, key = agent.dqn.model.initial_params, functools.partial(random.host_key, self.seed)
        return game, NFSPState(
            [agent.init(draw(key(p, 0)), draw(key(p, 1))) for p in players],
            [AgentBuffers(*(buffers.empty(mesh, *x) for x in examples.values())) for _ in players],
        )

    def _iterate(self, state: NFSPState, done: int, count: int) -> tuple[NFSPState, int]:
        agent, key, touched = self._agent, random.key(self.seed), 0
        most = max(1, (_HOST_EPISODES if agent.env.on_host else 10**6) // agent.num_games)
        for first in range(0, max(count, 1), most):
            with agent.env.running():
                new, nodes = _iterate(agent, *state, key, done + first, min(most, count - first))
                agents, nodes = agent.trainer.mesh.local((new.agents, nodes))
                state, touched = state._replace(agents=agents), touched + int(nodes)
            state.buffers[:] = new.buffers
        for player, own in enumerate(state.agents):
            check_loss(float(own.loss), f"one of player {player}'s networks", done + count)
        return state, touched

    def _loss(self) -> float:
        return float(np.mean([own.loss for own in self._run.state.agents]))

    def _encode(self, state: NFSPState) -> dict[str, np.ndarray]:
        hold = functools.partial(buffers.held, self._agent.trainer.mesh)
        held = [dict(zip(_BUFFER_KEYS, map(hold, own), strict=True)) for own in state.buffers]
        return parameters.encode({"minds": state.agents, "memories": held})

    def _decode(self, saved: Archive) -> NFSPState:
        like, capacities = self._run.state, (self.config.replay_size, self.config.memory_size)

        def restored(player: int, i: int) -> Buffer:
            path, items = f"memories/{player}/{_BUFFER_KEYS[i]}", like.buffers[player][i].items
            held = parameters.decode_buffer(saved, path, items)
            return buffers.restored(self._agent.trainer.mesh, capacities[i], held)

        kept = [AgentBuffers(restored(p, 0), restored(p, 1)) for p in range(len(like.agents))]
        return NFSPState(parameters.decode_at(saved, "minds", like.agents), kept)

    def _policy(self, params: list[Params], head: str) -> Policy:
        model = self._agent.dqn.model.with_head(head)
        return policy_of(self._game, self._compiled, model, self._agent.env, params)
