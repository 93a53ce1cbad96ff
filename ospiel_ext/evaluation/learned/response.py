"""A best response that PPO learns against a fixed policy, and what it then gains in fresh games.

The games are played on the host, as a match's are, so that the policy can be any. Only the
networks run in `jit`.
"""

import dataclasses
import functools
import math
import time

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
from ospiel_ext.envs.poker_env import spot_decisions
from ospiel_ext.evaluation import estimates
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.evaluation.matches import Arena, Side, play_out
from ospiel_ext.games.units import big_blind, typical_return
from ospiel_ext.networks.model import NetworkConfig, make_model
from ospiel_ext.networks.policy_gradient import ActorCritic, Moves
from ospiel_ext.networks.training import Trainer, TrainState
from ospiel_ext.options import check_number
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.batched import Batch, draw_actions, padded_blocks
from ospiel_ext.policies.network import policy_of

_EPISODES, _HOST_SECONDS = 2_000_000, 60  # the default budget; and on the host, if that is less
_BATCH_SIZE, _HOST_BATCH_SIZE = 4096, 512  # episodes between updates
_BLOCK = 512  # decisions that the networks read at a time
_CHUNK = 4096  # moves that they learn from at a time
_WIDTH, _RATE, _TRAIN_BATCH_SIZE, _CLIP = 128, 0.004, 512, 0.3
_ENTROPY_WEIGHT = 0.15  # at the start. It and the rate fall to 0 with the budget.


def learned_bound(
    game: pyspiel.Game,
    policy: PolicyLike | str,
    num_games: int,
    seed: int,
    max_nodes: int,
    seconds: float | None,
    episodes: int | None,
) -> Estimate:
    """Trains a response for each seat, and returns the mean of what they gain over the policy."""
    start, seats = time.monotonic(), game.num_players()
    limit = math.inf if seconds is None else check_number("seconds", seconds, float, low=0)
    most = math.inf if episodes is None else check_number("episodes", episodes, int, low=1)
    arena = Arena(game, min(max_nodes, limits.OPTIONAL_MAX_NODES))
    if min(limit, most) == math.inf:
        most = (
            affordable_episodes(game, _EPISODES, _HOST_SECONDS) if arena.is_on_states else _EPISODES
        )
    side, played = arena.side(policy), 0
    with single():
        learner = _Learner(arena, side, seed)
        begun = time.monotonic()
        while played < most and (now := time.monotonic()) < start + limit:
            share = max(played / most, (now - begun) / (start + limit - begun))
            workers.report("training a response", share)
            count = math.ceil(min(learner.batch_size, (most - played) / seats))
            for player in range(seats):
                learner.improve(player, count, 1 - share)
            played += count * seats
        response = arena.side(learner.policy())
    num_deals = -(-num_games // seats)
    gains = arena.winnings(response, side, num_deals, seed)
    if (total := game.utility_sum()) is None:  # The same deals cancel much of the noise.
        gains = gains - arena.winnings(side, side, num_deals, seed)
    found = estimates.of_samples(gains - (total or 0) / seats, num_deals * seats, big_blind(game))
    return dataclasses.replace(found, is_lower_bound=True, episodes=played)


class _Learner:
    """An actor and a critic for each seat. It is the `Seat` of whichever one is being trained."""

    def __init__(self, arena: Arena, side: Side, seed: int) -> None:
        game, compiled = arena.game, arena.compiled
        self._arena, self._side, self._player = arena, side, 0
        self._rng = np.random.default_rng(random.host_key(seed, 0))  # apart from the final games'
        self._env: PyTree = make_environment(game, compiled)
        self._tables = [jax.device_get(table.decisions) for table in self._env.tables]
        self._ranks = [action_ranks(compiled, p) for p in range(len(self._tables)) if compiled]
        actor = make_model(NetworkConfig(width=_WIDTH), game, self._env)
        trainer, epochs = Trainer(_RATE, _TRAIN_BATCH_SIZE), 2 if arena.is_on_states else 1
        self._method = ActorCritic(actor, actor.of_values(1), trainer, _CLIP, 0.0, 0.0, epochs)
        keys = (functools.partial(random.host_key, seed, 1, p) for p in range(game.num_players()))
        self._states = [_init(trainer, self._method.initial_params(key)) for key in keys]
        self._played: list[tuple[np.ndarray, Moves]] = []  # the games' numbers, and the moves
        self.batch_size = _BATCH_SIZE
        if arena.is_on_states:
            self.batch_size = affordable_episodes(game, _HOST_BATCH_SIZE, seconds=0.5)

    def policy(self) -> Policy:
        """Returns the response that takes each actor's likeliest action."""
        actors = [own.params["actor"] for own in self._states]
        greedy, arena = self._method.actor.with_head("greedy"), self._arena
        return policy_of(arena.game, arena.compiled, greedy, self._env, actors)

    def improve(self, player: int, count: int, share_left: float) -> None:
        """Plays episodes in one seat against the policy, and learns from them."""
        arena, rng, self._player, self._played = self._arena, self._rng, player, []
        others = [arena.seat(self._side, p, count, rng) for p in range(len(self._states))]
        returns = play_out(arena.start(count, rng), [*others[:player], self, *others[player + 1 :]])
        if not self._played:
            return
        games, moves = _joined(self._played)
        targets = np.float32(returns[games, player] / typical_return(arena.game))
        moves = moves._replace(advantage=targets - moves.target, target=targets)
        method = dataclasses.replace(
            self._method,
            trainer=self._method.trainer.slowed(1 / share_left),
            entropy_weight=_ENTROPY_WEIGHT * share_left**2,
        )
        for rows in np.array_split(rng.permutation(len(games)), -(-len(games) // _CHUNK)):
            chunk = _rows(moves, np.resize(rows, _CHUNK)), np.arange(_CHUNK) < len(rows)
            key = rng.integers(2**32, size=2, dtype=np.uint32)
            self._states[player] = _learn(method, self._states[player], *chunk, key)

    def act(self, games: np.ndarray, batch: Batch) -> np.ndarray:
        params, env, rows = self._states[self._player].params, self._env, np.arange(len(games))
        if self._tables:
            states = self._arena.compiled.information_states[self._player]  # type: ignore[union-attr]
            known = states.offsets.searchsorted(batch[0])
            batch = _rows(self._tables[self._player], known)
        elif env.on_host:
            batch = env.host.tensors(batch)
        blocks = (_rows(batch, own) for own in padded_blocks(len(games), [_BLOCK]))
        found = [_evaluate(self._method, None if self._tables else env, params, x) for x in blocks]
        decision, logs, values = _rows(_joined(found), rows)
        chosen = draw_actions(np.exp(logs), self._rng.random(len(games))).astype(np.int32)
        self._played.append((games, Moves(decision, chosen, logs, values, values)))
        if self._tables:
            return self._ranks[self._player][known, chosen]
        return chosen if decision.actions is None else decision.actions[rows, chosen]


@jit
def _evaluate(
    method: ActorCritic, env: PyTree, params: Params, seen: PyTree
) -> tuple[Decision, Array, Array]:
    """Without an environment, `seen` holds the decisions themselves."""
    if env is not None:
        seen = env.decision(seen, 0) if env.on_host else spot_decisions(env, seen)
    return seen, *method.evaluate(params, seen)


@jit
def _learn(
    method: ActorCritic, state: TrainState, moves: Moves, valid: Array, key: Array
) -> TrainState:
    return method.learn(state, moves, valid, lambda decision: decision, key)[0]


def _rows(arrays: PyTree, rows: np.ndarray) -> PyTree:
    return jax.tree.map(lambda x: x[rows], arrays)


def _joined(parts: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *own: np.concatenate(own), *parts)


_init = jit(Trainer.init)
