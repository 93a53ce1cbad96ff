"""Sets NFSP up for a game, and turns its state into policies and checkpoints."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.method import Method, check_loss
from ospiel_ext.algorithms.nfsp import agent
from ospiel_ext.algorithms.nfsp.agent import Memories, AgentState, Move, SelfPlay, Step
from ospiel_ext.algorithms.nfsp.config import NFSPConfig
from ospiel_ext.compiled import compile_if_small
from ospiel_ext.core import random, sharding
from ospiel_ext.envs.factory import make_environment, must_stay_network
from ospiel_ext.envs.host_env import HostEnvironment
from ospiel_ext.networks import buffers
from ospiel_ext.networks.dqn import DQN
from ospiel_ext.networks.model import NetworkConfig, example_observation, make_model
from ospiel_ext.networks.training import Trainer
from ospiel_ext.policies.network import NetworkPolicy, tabulated
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.loading import turn_based

_HOST_EPISODES = 4096  # The host keeps every state of a call, so a call plays about this many.


class NFSPState(NamedTuple):
    """Each list has an entry for each player."""

    agents: list[AgentState]
    memories: list[Memories]


class NFSPMethod(Method):
    """Implements `nfsp`."""

    def __init__(self, game: pyspiel.Game, config: NFSPConfig, seed: int) -> None:
        compiled = self._compiled = compile_if_small(game, config.max_nodes)
        game = self.game = turn_based(game) if compiled is None else compiled.game
        self.is_listed, self._seed, self._mesh = compiled is not None, seed, sharding.all_devices()
        self.config = settings = config.for_game(game, self.is_listed)
        self._capacities: Any = Memories(settings.replay_size, settings.memory_size)  # type: ignore[arg-type]
        env = make_environment(game, compiled, **settings.environment_values())
        model = make_model(NetworkConfig(**settings.design_values(), head="greedy"), game, env)
        of_values, of_average = (
            Trainer(rate, settings.train_batch_size, settings.optimizer, mesh=self._mesh)
            for rate in (settings.learning_rate, settings.policy_learning_rate)
        )
        self._play = SelfPlay(
            env=env,
            dqn=DQN(of_values, 1.0, settings.target_every, model),
            trainer=of_average,
            anticipatory=settings.anticipatory,
            exploration=settings.exploration,
            exploration_steps=float(settings.exploration_steps),
            scouting=settings.scouting,
            rate_decay=1 / settings.rate_decay_steps if settings.rate_decay_steps else 0.0,
            least_chance=settings.least_chance * (settings.memory == "exponential"),
            gamma=settings.gamma,
            smoothing=settings.smoothing,
            replay_share=settings.replay_share,
            steps_per_update=settings.steps_per_update,
            reward_scale=8 / (game.max_utility() - game.min_utility() or 1.0),
            num_games=settings.batch_size,
            remembers_exploration=settings.remember_exploration,
            sliding_window=settings.memory == "window",
        )

    def first_state(self) -> NFSPState:
        observation, number = example_observation(self._play.env), np.zeros(1, np.int32)
        step: Any = Step(
            observation, number, np.zeros(1, np.float32), observation, np.zeros(1, bool)
        )  # type: ignore[arg-type]
        move: Any = Move(observation, number, number)  # type: ignore[arg-type]
        examples = list(zip((step, move), self._capacities, strict=True))
        players = range(self.game.num_players())
        named = dict(zip(("replay_size", "memory_size"), examples, strict=True))
        buffers.check_fits(
            self._mesh, named | {"batch_size": (step, 8 * self.config.batch_size)}, len(players)
        )
        draw = self._play.dqn.model.initial_params
        return NFSPState(
            [
                _first_mind(self._play, *(draw(random.host_key(self._seed, p, i)) for i in (0, 1)))
                for p in players
            ],
            [Memories(*(buffers.empty(self._mesh, *own) for own in examples)) for _ in players],
        )

    def iterate(self, state: NFSPState, done: int, count: int) -> tuple[NFSPState, int]:
        on_host, touched = isinstance(self._play.env, HostEnvironment), 0
        most = max(1, (_HOST_EPISODES if on_host else 10**6) // self.config.batch_size)
        for first in range(0, max(count, 1), most):
            numbers = random.key(self._seed), done + first, min(most, count - first)
            with self._play.env.running():
                agents, kept, nodes = agent.iterate(self._play, *state, *numbers)
                agents, nodes = self._mesh.local((agents, nodes))
                state, touched = NFSPState(agents, kept), touched + int(nodes)
        for player, agent in enumerate(state.agents):
            check_loss(float(agent.loss), f"one of player {player}'s networks", done + count)
        return state, touched

    def average_policy(self, state: NFSPState, head: str = "softmax") -> Policy:
        return self._policy([agent.smoothed for agent in state.agents], head)

    def current_policy(self, state: NFSPState) -> Policy:
        return self._policy([agent.values.train_state.params for agent in state.agents], "greedy")

    def loss(self, state: NFSPState) -> float:
        return float(np.mean([agent.loss for agent in state.agents]))

    def encode(self, state: NFSPState) -> dict[str, np.ndarray]:
        held = [
            {name: buffers.held(self._mesh, memory) for name, memory in own._asdict().items()}
            for own in state.memories
        ]
        return parameters.encode({"minds": state.agents, "memories": held})

    def decode(self, saved: Archive, like: NFSPState) -> NFSPState:
        def restored(player: int, name: str) -> buffers.Buffer:
            items = getattr(like.memories[player], name).items
            held = parameters.decode_memory(saved, f"memories/{player}/{name}", items)
            return buffers.restored(self._mesh, getattr(self._capacities, name), held)

        kept = [
            Memories(restored(p, "steps"), restored(p, "moves")) for p in range(len(like.agents))
        ]
        return NFSPState(parameters.decode_at(saved, "minds", like.agents), kept)

    def _policy(self, params: list[Any], head: str) -> Policy:
        model = self._play.dqn.model.read_as(head)
        if must_stay_network(self.game, self._compiled):
            return NetworkPolicy(self.game, model.design, [params], [1.0])
        return tabulated(self._compiled, model, self._play.env, params)


@jax.jit
def _first_mind(play: SelfPlay, values: Any, average: Any) -> AgentState:
    zero = jnp.zeros((), jnp.int32)
    return AgentState(
        play.dqn.init(values), play.trainer.init(average), average, zero, zero, jnp.zeros(())
    )
