"""The arena of a game whose tree is listed: a slot is an action, and a sight is a row."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core.arrays import take
from ospiel_ext.core.records import fields_of, record
from ospiel_ext.envs import state_table
from ospiel_ext.envs.encodings import Encoding
from ospiel_ext.envs.environment import Decision, Rows, check_sizes, listed_rows, plain_decision
from ospiel_ext.envs.tree_env import Nodes, TreeSimulator, from_tree
from ospiel_ext.trees.tree import expand


@record
class TreeArena(TreeSimulator):
    """Implements `Environment`."""

    rows: tuple[Rows, ...]
    ranks: jax.Array  # [all I, A] each action's place among the legal ones, or -1
    own_row: jax.Array  # [all I] each state's place in its player's I

    def step(self, key: jax.Array, states: Nodes, action_indices: jax.Array) -> Nodes:
        cell = self.information_state(states) * self.num_actions + jnp.maximum(action_indices, 0)
        ranks = jnp.where(action_indices < 0, -1, take(self.ranks.ravel(), cell))
        return TreeSimulator.step(self, key, states, ranks)

    def legal(self, states: Nodes) -> jax.Array:
        allowed = take(self.ranks, self.information_state(states)) >= 0
        return allowed & (self.player(states) >= 0)[:, None]

    def actions(self, states: Nodes) -> jax.Array:
        return jnp.broadcast_to(self._slots(), (len(states.node), self.num_actions))

    def observe(self, states: Nodes) -> jax.Array:
        return take(self.own_row, self.information_state(states))

    def decision(self, observation: jax.Array, player: int) -> Decision:
        return self.rows[player].at(jnp.minimum(observation, self.rows[player].size - 1))

    def running(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()


def tree_arena(compiled: CompiledGame, encoding: Encoding, first_sized: int | None) -> TreeArena:
    """Returns the game's arena. Actions from `first_sized` on are one choice."""
    width, decisions, all_ranks = compiled.game.num_distinct_actions(), [], []
    for states, tensors in zip(
        compiled.information_states, state_table.tensors(compiled, encoding), strict=True
    ):
        row, rank = expand(states.num_actions)
        ranks = np.full((len(states.keys), width), -1, np.int32)
        ranks[row, states.actions] = rank
        check_sizes(compiled.game, ranks >= 0, first_sized)
        inputs, scale = state_table.standardized(tensors), compiled.utility_range / 8
        decisions.append(plain_decision(inputs, ranks >= 0, scale, first_sized))
        all_ranks.append(ranks)
    tree = from_tree(compiled.tree, np.dtype(np.float32))
    _, own_row = expand(np.array([*map(len, all_ranks), 1]))
    return TreeArena(
        **fields_of(tree) | {"num_slots": width},
        rows=listed_rows(compiled, decisions),
        ranks=jax.device_put(np.concatenate([*all_ranks, np.zeros((1, width), np.int32)])),
        own_row=jax.device_put(own_row),
    )
