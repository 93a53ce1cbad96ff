"""Whole episodes, played side by side inside `jit`."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import draw_one, loops, materialize, max_rows, random, take
from ospiel_ext.envs.environment import JaxEnvironment, States
from ospiel_ext.envs.tree_env import Nodes, TreeEnvironment

_Carry = TypeVar("_Carry")


def play(
    env: JaxEnvironment,
    key: Array,
    states: States,
    act: Callable[[States, Array, _Carry], tuple[Array, _Carry]],
    carry: _Carry,
    playing: Numeric = True,
) -> tuple[States, _Carry]:
    """Plays to the end, and returns the terminal states and the last carry.

    Args:
        env: the game.
        key: the key that `states` were reset with.
        states: a batch.
        act: from states, [B] current players and the carry to [B] action indices and the carry.
            It may be called a few more times after all games have ended.
        carry: whatever `act` keeps between moves.
        playing: [B] which of the games to play. The others look finished to `act`.
    """

    def current_player(states: States) -> Array:
        return jnp.where(playing, env.player(states), -1)

    def step(both: tuple[States, _Carry]) -> tuple[States, _Carry]:
        states = both[0]
        player = current_player(both[0])
        action_indices, carry = act(states, player, both[1])
        return env.step(key, states, jnp.where(player >= 0, action_indices, -1)), carry

    return loops.drain(lambda x: (current_player(x[0]) >= 0).any(), step, (states, carry))


def sample_actions(
    env: JaxEnvironment, key: Array, games: Array, states: States, weights: Array
) -> Array:
    """Returns [B] action indices in proportion to [A, B] weights, by each game's own numbers."""
    uniform = materialize(random.quasi_uniform(key, games, random.player_draw(env.depth(states))))
    indices = jnp.arange(len(weights), dtype=jnp.int32)[:, None]
    return materialize(max_rows(draw_one(uniform, weights) * indices))  # `argmax` is slower.


class Trajectories(NamedTuple):
    """B episodes, with room for T decisions in each."""

    players: Array  # [T, B] negative after the end
    actions: Array  # [T, B] indices
    notes: PyTree  # [T, B, ...]
    returns: Array  # [B, P]
    touched_nodes: Array


def trajectories(
    env: JaxEnvironment,
    key: Array,
    games: Array,
    playing: Array,
    policy: Callable[[States, Array], tuple[Array, PyTree]],
) -> Trajectories:
    """Plays episodes, and keeps every decision.

    Args:
        env: the game.
        key: the source of chance, and of the players' draws.
        games: [B] the episodes' numbers.
        playing: [B] which of them to play.
        policy: from states and [B] current players to [A, B] weights, and anything to be noted.
    """
    states = env.reset(key, games)
    length = max(1, env.max_decisions)
    notes = jax.eval_shape(policy, states, games)[1]
    blank = jax.tree.map(lambda x: jnp.zeros((length, *x.shape), x.dtype), (games, notes))

    def act(states: States, player: Array, carry: PyTree) -> tuple[Array, PyTree]:
        t, kept = carry
        weights, notes = policy(states, player)
        action = sample_actions(env, key, games, states, weights)
        row = player, action, notes
        return action, (
            t + 1,
            jax.tree.map(lambda x, new: x.at[t].set(new, mode="drop"), kept, row),
        )

    ends, (_, kept) = play(env, key, states, act, (0, (blank[0] - 1, *blank)), playing)
    return Trajectories(*kept, env.returns(ends), (playing * (env.depth(ends) + 1)).sum())  # type: ignore[call-arg]


def flattened(steps: PyTree) -> PyTree:
    """Returns [T, B, ...] arrays as [T * B, ...] ones."""
    return jax.tree.map(lambda x: x.reshape(x.shape[0] * x.shape[1], *x.shape[2:]), steps)


def play_strategies(env: TreeEnvironment, tables: Array, key: Array, count: int) -> Nodes:
    """Plays independent episodes by tabular strategies.

    `tables` holds all players' strategies end to end: [count, all Q], or [1, all Q] for them all.
    """
    # Random numbers for the games: consecutive ones would be spread evenly, not independent.
    games = (random.uniform(key, (count,)) * 2**24).astype(jnp.int32)
    key = random.fold_in(key, 0)
    rows = jnp.arange(len(tables), dtype=jnp.int32) * tables.shape[1]

    def act(states: Nodes, player: Array, _: None) -> tuple[Array, None]:
        strategy = take(tables.ravel(), rows + env.sequence_indices(states)) * env.legal(states).T
        return sample_actions(env, key, games, states, strategy), None

    return play(env, key, env.reset(key, games), act, None)[0]
