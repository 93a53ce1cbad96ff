"""Whole episodes, played side by side inside `jit`."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import draw_one, loops, materialize, max_rows, random, take
from ospiel_ext.envs.environment import Environment, States
from ospiel_ext.envs.tree_env import Nodes, TreeEnvironment

_Carry = TypeVar("_Carry")


def play(
    env: Environment,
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
        states, player = both[0], current_player(both[0])
        action_indices, carry = act(states, player, both[1])
        return env.step(key, states, jnp.where(player >= 0, action_indices, -1)), carry

    return loops.drain(lambda x: (current_player(x[0]) >= 0).any(), step, (states, carry))


def sample_actions(
    env: Environment, key: Array, games: Array, states: States, weights: Array
) -> Array:
    """Returns [B] action indices in proportion to [A, B] weights, by each game's own numbers."""
    uniform = materialize(random.quasi_uniform(key, games, random.player_draw(env.depth(states))))
    indices = jnp.arange(len(weights), dtype=jnp.int32)[:, None]
    return materialize(max_rows(draw_one(uniform, weights) * indices))  # `argmax` is slower.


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
