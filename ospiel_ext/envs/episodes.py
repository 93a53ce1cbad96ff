"""Whole episodes of a compiled game under tabular strategies."""

import jax
import jax.numpy as jnp

from ospiel_ext.core import random
from ospiel_ext.core.arrays import draw_one, take
from ospiel_ext.envs.tree_env import Nodes, SequenceSimulator


def play(simulator: SequenceSimulator, tables: jax.Array, key: jax.Array, count: int) -> Nodes:
    """Plays independent episodes to their ends.

    `tables` holds all players' strategies end to end: [count, all Q], or [1, all Q] for them all.
    """
    tree = simulator.tree
    # Random numbers for the games: consecutive ones would be spread evenly, not independent.
    games = (random.uniform(key, (count,)) * 2**24).astype(jnp.int32)
    key = random.fold_in(key, 0)
    rows = jnp.arange(len(tables), dtype=jnp.int32) * tables.shape[1]

    def step(states: Nodes) -> Nodes:
        strategy = take(tables.ravel(), rows + simulator.places(states)) * tree.legal(states).T
        draw = random.quasi_uniform(key, games, random.player_draw(tree.depth(states)))
        action_indices = draw_one(draw, strategy).argmax(axis=0).astype(jnp.int32)
        return tree.step(key, states, jnp.where(tree.player(states) < 0, -1, action_indices))

    states = jax.lax.while_loop(lambda s: (tree.player(s) >= 0).any(), step, tree.reset(key, games))
    return states
