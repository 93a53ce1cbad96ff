"""A best response that PPO learns against a fixed policy, and what it then gains in fresh games.

The games are stepped in NumPy, as those of a match are, so that the fixed policy can be any
OpenSpiel policy. Only the networks run in `jit`.
"""

import dataclasses
import functools
import math
import time
from collections.abc import Callable

import jax
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.core import jit, limits, random, single, workers
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.envs.host_cost import affordable_episodes
from ospiel_ext.envs.information_table import action_ranks
from ospiel_ext.envs.numpy_envs import play_out, rows_of
from ospiel_ext.evaluation import estimates
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.evaluation.matches import Arena, Side
from ospiel_ext.games.forms import forms_of
from ospiel_ext.games.units import typical_return
from ospiel_ext.networks.model import NetworkConfig, make_model
from ospiel_ext.networks.policy_gradient import ActorCritic, Moves
from ospiel_ext.networks.training import Trainer, TrainState
from ospiel_ext.options import check_number
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.batches import Batch, batches_of, draw_actions, padded_blocks
from ospiel_ext.policies.network import policy_of

_EPISODES = 2_000_000  # the default budget
_HOST_SECONDS = 60  # On pyspiel states the default is what about this much time allows.
_BATCH_SIZE = 4096  # the episodes between two updates
_HOST_BATCH_SIZE = 512
_BLOCK = 512  # the decisions that the networks read at a time
_CHUNK = 4096  # the moves that they learn from at a time
_WIDTH = 128
_TRAIN_BATCH_SIZE = 512
_CLIP = 0.3
# These two are the values at the start. Both fall to 0 as the budget is spent.
_LEARNING_RATE = 0.004
_ENTROPY_WEIGHT = 0.15


def learned_bound(
    game: pyspiel.Game,
    policy: PolicyLike | str,
    num_games: int,
    seed: int,
    max_nodes: int,
    seconds: float | None,
    episodes: int | None,
) -> Estimate:
    """Trains a response for each seat, and returns the responses' mean gain over the policy."""
    start = time.monotonic()
    num_seats = game.num_players()
    time_limit = math.inf if seconds is None else check_number("seconds", seconds, float, low=0)
    budget = math.inf if episodes is None else check_number("episodes", episodes, int, low=1)
    arena = Arena(game, min(max_nodes, limits.OPTIONAL_MAX_NODES))
    if min(time_limit, budget) == math.inf:
        budget = _EPISODES
        if arena.is_on_states:
            budget = affordable_episodes(game, _EPISODES, _HOST_SECONDS)
    side = arena.side(policy)
    played = 0
    with single():
        learner = _Learner(arena, side, seed)
        begun = time.monotonic()
        while played < budget and (now := time.monotonic()) < start + time_limit:
            share_done = max(played / budget, (now - begun) / (start + time_limit - begun))
            workers.report("training a response", share_done)
            count = math.ceil(min(learner.batch_size, (budget - played) / num_seats))
            for player in range(num_seats):
                learner.improve(player, count, 1 - share_done)
            played += count * num_seats
        response = arena.side(learner.policy())
    num_deals = -(-num_games // num_seats)
    gains = arena.winnings(response, side, num_deals, seed)
    if game.utility_sum() is None:  # The same deals cancel much of the noise.
        gains = gains - arena.winnings(side, side, num_deals, seed)
    else:
        gains = gains - game.utility_sum() / num_seats
    found = estimates.of_samples(gains, num_deals * num_seats, forms_of(game).big_blind)
    return dataclasses.replace(found, is_lower_bound=True, episodes=played)


class _Learner:
    """An actor and a critic for each seat. It is the `Seat` of the player who is being trained."""

    def __init__(self, arena: Arena, side: Side, seed: int) -> None:
        game = arena.game
        self._arena = arena
        self._side = side
        self._player = 0
        self._rng = np.random.default_rng(random.host_key(seed, 0))  # apart from the final games'
        self._batches = batches_of(game)
        self._env = jax.device_put(make_environment(game, arena.compiled))
        self._tables = [jax.device_get(table.decisions) for table in self._env.tables]
        seats = range(game.num_players())
        self._ranks = [action_ranks(arena.compiled, p) for p in seats] if arena.compiled else []
        actor = make_model(NetworkConfig(width=_WIDTH), game, self._env)
        trainer = Trainer(_LEARNING_RATE, _TRAIN_BATCH_SIZE)
        epochs = 2 if arena.is_on_states else 1
        self._method = ActorCritic(actor, actor.of_values(1), trainer, _CLIP, 0.0, 0.0, epochs)
        keys = (functools.partial(random.host_key, seed, 1, player) for player in seats)
        self._states = [_init(trainer, self._method.initial_params(key)) for key in keys]
        self._played: list[tuple[np.ndarray, Moves]] = []  # the games' numbers, and the moves
        self.batch_size = _BATCH_SIZE
        if arena.is_on_states:
            self.batch_size = affordable_episodes(game, _HOST_BATCH_SIZE, seconds=0.5)

    def policy(self) -> Policy:
        """Returns the response that takes each actor's likeliest action."""
        actors = [state.params["actor"] for state in self._states]
        greedy = self._method.actor.with_head("greedy")
        return policy_of(self._arena.game, self._arena.compiled, greedy, self._env, actors)

    def improve(self, player: int, count: int, share_left: float) -> None:
        """Plays episodes in one seat against the policy, and trains the response on them."""
        arena = self._arena
        rng = self._rng
        self._player = player
        self._played = []
        seats = [arena.seat(self._side, p, count, rng) for p in range(len(self._states))]
        seats[player] = self
        chance_key = np.random.SeedSequence(int(rng.integers(2**63)))
        returns = arena.env.returns(play_out(arena.env, chance_key, count, seats))
        if not self._played:
            return
        games, moves = _joined(self._played)
        targets = np.float32(returns[games, player] / typical_return(arena.game))
        moves = moves._replace(advantage=targets - moves.target, target=targets)
        method = dataclasses.replace(
            self._method.slowed(1 / share_left), entropy_weight=_ENTROPY_WEIGHT * share_left**2
        )
        for rows in np.array_split(rng.permutation(len(games)), -(-len(games) // _CHUNK)):
            chunk = rows_of(moves, np.resize(rows, _CHUNK))
            valid = np.arange(_CHUNK) < len(rows)
            key = rng.integers(2**32, size=2, dtype=np.uint32)
            self._states[player] = _learn(method, self._states[player], chunk, valid, key)

    def act(self, games: np.ndarray, batch: Batch) -> np.ndarray:
        if self._tables:  # The batch holds rows of the player's table, which has their decisions.
            arrays = rows_of(self._tables[self._player], batch)
            read = None
        else:
            arrays = self._batches.to_arrays(self._env, batch)
            read = self._batches.decisions
        env = None if self._tables else self._env
        params = self._states[self._player].params
        blocks = (rows_of(arrays, rows) for rows in padded_blocks(len(games), [_BLOCK]))
        answers = [_evaluate(read, self._method, env, params, block) for block in blocks]
        rows = np.arange(len(games))
        decision, logs, values = rows_of(_joined(answers), rows)
        chosen = draw_actions(np.exp(logs), self._rng.random(len(games))).astype(np.int32)
        self._played.append((games, Moves(decision, chosen, logs, values, values)))
        if self._tables:
            return self._ranks[self._player][batch, chosen]
        return chosen if decision.actions is None else decision.actions[rows, chosen]


@functools.partial(jit, static_argnums=0)
def _evaluate(
    read: Callable[[PyTree, PyTree], Decision] | None,
    method: ActorCritic,
    env: PyTree,
    params: Params,
    arrays: PyTree,
) -> tuple[Decision, Array, Array]:
    """Returns the decisions, the actor's log probabilities and the critic's values."""
    decision = arrays if read is None else read(env, arrays)
    return decision, *method.evaluate(params, decision)


@jit
def _learn(
    method: ActorCritic, state: TrainState, moves: Moves, valid: Array, key: Array
) -> TrainState:
    return method.learn(state, moves, valid, lambda decision: decision, key)[0]


def _joined(parts: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


_init = jit(Trainer.init)
