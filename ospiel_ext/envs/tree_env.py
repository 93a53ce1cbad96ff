"""A simulator that looks everything up in a compiled tree."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core import random
from ospiel_ext.core.arrays import materialize, take
from ospiel_ext.core.records import record, static
from ospiel_ext.games.base import CHANCE
from ospiel_ext.trees.tree import Floats, Ints, Tree, first_children, starts


class Nodes(NamedTuple):
    """A batch of states."""

    node: jax.Array  # [B] places in N
    game: jax.Array  # [B] the number given to `reset`


class ChanceRun(NamedTuple):
    """Bounds on a run of chance nodes."""

    length: int
    num_outcomes: int


@record
class TreeSimulator:
    """Implements `Simulator`. A move's slot is its place among the legal actions."""

    players: jax.Array  # [N]
    first_child: jax.Array  # [N]
    num_children: jax.Array  # [N]
    depths: jax.Array  # [N]
    # [N] A decision's place among all players' states, a terminal's in Z, or the number of chance
    # events before a chance node.
    index: jax.Array
    action: jax.Array  # [N] the action that leads here
    threshold: jax.Array  # [N] the total probability of the chance outcomes before this one
    terminal_returns: jax.Array  # [Z, P]
    num_actions: int = static()
    max_decisions: int = static()
    opening_chance: ChanceRun = static()
    later_chance: ChanceRun = static()

    def reset(self, key: jax.Array, games: jax.Array) -> Nodes:
        return self._resolve_chance(Nodes(jnp.zeros_like(games), games), key, self.opening_chance)

    def step(self, key: jax.Array, states: Nodes, action_indices: jax.Array) -> Nodes:
        node = jnp.where(
            action_indices >= 0, take(self.first_child, states.node) + action_indices, states.node
        )
        return self._resolve_chance(Nodes(node, states.game), key, self.later_chance)

    def reseed(self, key: jax.Array, states: Nodes, games: jax.Array, where: jax.Array) -> Nodes:
        return Nodes(states.node, jnp.where(where, games, states.game))

    def player(self, states: Nodes) -> jax.Array:
        return take(self.players, states.node).astype(jnp.int32)

    def legal(self, states: Nodes) -> jax.Array:
        return self._slots() < take(self.num_children, states.node)[:, None]

    def actions(self, states: Nodes) -> jax.Array:
        children = take(self.first_child, states.node)[:, None] + self._slots()
        return take(self.action, jnp.where(self.legal(states), children, 0))

    def returns(self, states: Nodes) -> jax.Array:
        ended = self.player(states) < 0
        terminal = jnp.where(ended, take(self.index, states.node), 0)
        return jnp.where(ended[:, None], take(self.terminal_returns, terminal), 0)

    def depth(self, states: Nodes) -> jax.Array:
        return take(self.depths, states.node)

    def information_state(self, states: Nodes) -> jax.Array:
        """Returns [B] each decision's place in all players' I, end to end; 0 where it is over."""
        return jnp.where(self.player(states) < 0, 0, take(self.index, states.node))

    def _slots(self) -> jax.Array:
        return jnp.arange(self.num_actions, dtype=jnp.int32)

    def _resolve_chance(self, states: Nodes, key: jax.Array, run: ChanceRun) -> Nodes:
        def draw(number: jax.Array, states: Nodes) -> Nodes:
            chance = self.player(states) == CHANCE
            point = random.quasi_uniform(
                key, states.game, random.chance_draw(take(self.index, states.node))
            )
            point = materialize(point)
            child = jnp.where(chance, take(self.first_child, states.node), states.node)
            last = jnp.where(chance, child + take(self.num_children, states.node) - 1, child)
            # A binary search for the last child whose threshold is at most the point.
            for bit in reversed(range((run.num_outcomes - 1).bit_length())):
                probe = jnp.minimum(child + (1 << bit), last)
                child = jnp.where(take(self.threshold, probe) <= point, probe, child)
            return Nodes(child, states.game)

        return jax.lax.fori_loop(0, run.length, draw, states)


@record
class SequenceSimulator:
    """A tree's simulator, with the link from its states to the sequence form's tables."""

    tree: TreeSimulator
    first: jax.Array  # [all I] the place of each state's first action, in all players' Q
    stride: jax.Array  # [all I] the distance to its next action

    def places(self, states: Nodes) -> jax.Array:
        """Returns [A, B] each legal slot's place in all players' Q, end to end; 0 for the rest."""
        row = self.tree.information_state(states)
        action_indices = jnp.arange(self.tree.num_actions, dtype=jnp.int32)[:, None]
        places = take(self.first, row) + action_indices * take(self.stride, row)
        return jnp.where(self.tree.legal(states).T, places, 0)


def sequence_simulator(compiled: CompiledGame, dtype: jnp.dtype) -> SequenceSimulator:
    """Returns the game's simulator, with returns of this type."""
    offsets = starts(np.array([treeplex.legal.size for treeplex in compiled.form.treeplexes]))
    first, stride = [], []
    for states, places, offset in zip(
        compiled.information_states, compiled.sequence_indices, offsets, strict=True
    ):
        second = states.offsets + (states.num_actions > 1)
        first.append(offset + places[states.offsets])
        stride.append(places[second] - places[states.offsets])
    # The extra row keeps look-ups in range in a game with no decisions.
    rows = (jax.device_put(np.concatenate([*x, [0]]).astype(np.int32)) for x in (first, stride))
    return SequenceSimulator(from_tree(compiled.tree, dtype), *rows)


def from_tree(tree: Tree, dtype: jnp.dtype) -> TreeSimulator:
    """Returns the tree's simulator, with returns of this type."""
    first_state = starts(np.array([len(states.keys) for states in tree.information_states]))
    decides = tree.player >= 0
    index = tree.index.copy()
    index[decides] += first_state[tree.player[decides]].astype(index.dtype)
    depths, decisions, runs = _counts(tree)
    chance = tree.player == CHANCE
    index[chance] = (depths - decisions)[chance]

    def bound(among: np.ndarray) -> ChanceRun:
        return ChanceRun(
            int(runs[among].max(initial=0)), int(tree.num_children[among].max(initial=1))
        )

    return TreeSimulator(
        players=jax.device_put(tree.player),
        first_child=jax.device_put(first_children(tree.num_children)),
        num_children=jax.device_put(tree.num_children),
        depths=jax.device_put(depths),
        index=jax.device_put(index),
        action=jax.device_put(tree.action),
        threshold=jax.device_put(_thresholds(tree)),
        terminal_returns=jax.device_put(tree.returns.astype(dtype)),
        num_actions=int(tree.num_children[decides].max(initial=1)),
        max_decisions=int(decisions.max()),
        opening_chance=bound(chance & (decisions == 0)),
        later_chance=bound(chance & (decisions > 0)),
    )


def _thresholds(tree: Tree) -> Floats:
    chance = np.flatnonzero(tree.player == CHANCE)
    first_child, counts = first_children(tree.num_children)[chance], tree.num_children[chance]
    thresholds = np.zeros(len(tree.player), np.float32)
    for count in np.unique(counts):
        children = first_child[counts == count, None] + np.arange(count)
        totals = np.cumsum(tree.probability[children], axis=1)
        thresholds[children[:, 1:]] = totals[:, :-1] / totals[:, -1:]
    return thresholds


def _counts(tree: Tree) -> tuple[Ints, Ints, Ints]:
    """[N] each node's depth, the decisions before it, and the run of chance nodes that it ends."""
    depths, decisions, runs = np.zeros((3, len(tree.player)), np.int32)
    for depth, (level, below) in enumerate(itertools.pairwise(tree.levels())):
        player, counts = tree.player[level], tree.num_children[level]
        runs[level] = np.where(player == CHANCE, runs[level] + 1, 0)
        depths[below] = depth + 1
        decisions[below] = np.repeat(decisions[level] + (player >= 0), counts)
        runs[below] = np.repeat(runs[level], counts)
    return depths, decisions, runs
