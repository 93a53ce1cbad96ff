"""A simulator that looks everything up in a compiled tree."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext.engine import noise
from ospiel_ext.engine.records import record, static
from ospiel_ext.engine.tree import Floats, Tree, starts
from ospiel_ext.engine.treeplex import take
from ospiel_ext.games.base import CHANCE


class Nodes(NamedTuple):
    """A batch of states."""

    node: jax.Array  # [B] places in N
    depth: jax.Array  # [B]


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
    index: jax.Array  # [N] a decision's place among all players' states, a terminal's in Z
    action: jax.Array  # [N] the action that leads here
    threshold: jax.Array  # [N] the total probability of the chance outcomes before this one
    terminal_returns: jax.Array  # [Z, P]
    num_slots: int = static()
    max_decisions: int = static()
    opening_chance: ChanceRun = static()
    later_chance: ChanceRun = static()

    def reset(self, key: jax.Array, count: int) -> Nodes:
        zeros = jnp.zeros(count, jnp.int32)
        return self._resolve_chance(Nodes(zeros, zeros), key, self.opening_chance)

    def step(self, states: Nodes, slots: jax.Array, key: jax.Array) -> Nodes:
        moves = slots >= 0
        node = jnp.where(moves, take(self.first_child, states.node) + slots, states.node)
        return self._resolve_chance(Nodes(node, states.depth + moves), key, self.later_chance)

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
        return states.depth

    def information_state(self, states: Nodes) -> jax.Array:
        """Returns [B] each decision's place in all players' I, end to end; 0 where it is over."""
        return jnp.where(self.player(states) < 0, 0, take(self.index, states.node))

    def _slots(self) -> jax.Array:
        return jnp.arange(self.num_slots, dtype=jnp.int32)

    def _resolve_chance(self, states: Nodes, key: jax.Array, run: ChanceRun) -> Nodes:
        def draw(number: jax.Array, states: Nodes) -> Nodes:
            chance = self.player(states) == CHANCE
            point = noise.uniform(noise.fold_in(key, number), chance.shape)
            child = jnp.where(chance, take(self.first_child, states.node), states.node)
            last = jnp.where(chance, child + take(self.num_children, states.node) - 1, child)
            # A binary search for the last child whose threshold is at most the point.
            for bit in reversed(range((run.num_outcomes - 1).bit_length())):
                probe = jnp.minimum(child + (1 << bit), last)
                child = jnp.where(take(self.threshold, probe) <= point, probe, child)
            return Nodes(child, states.depth + chance)

        return jax.lax.fori_loop(0, run.length, draw, states)


def from_tree(tree: Tree, dtype: jnp.dtype) -> TreeSimulator:
    """Returns the tree's simulator, with returns of this type."""
    first_state = starts(np.array([len(states.keys) for states in tree.information_states]))
    decides = tree.player >= 0
    index = tree.index.copy()
    index[decides] += first_state[tree.player[decides]].astype(index.dtype)
    opening, later, max_decisions = _bounds(tree)
    return TreeSimulator(
        players=jnp.asarray(tree.player),
        first_child=jnp.asarray((1 + starts(tree.num_children)).astype(np.int32)),
        num_children=jnp.asarray(tree.num_children),
        index=jnp.asarray(index),
        action=jnp.asarray(tree.action),
        threshold=jnp.asarray(_thresholds(tree)),
        terminal_returns=jnp.asarray(tree.returns.astype(dtype)),
        num_slots=int(tree.num_children[decides].max(initial=1)),
        max_decisions=max_decisions,
        opening_chance=opening,
        later_chance=later,
    )


def _thresholds(tree: Tree) -> Floats:
    chance = np.flatnonzero(tree.player == CHANCE)
    first_child, counts = (1 + starts(tree.num_children))[chance], tree.num_children[chance]
    thresholds = np.zeros(len(tree.player), np.float32)
    for count in np.unique(counts):
        children = first_child[counts == count, None] + np.arange(count)
        totals = np.cumsum(tree.probability[children], axis=1)
        thresholds[children[:, 1:]] = totals[:, :-1] / totals[:, -1:]
    return thresholds


def _bounds(tree: Tree) -> tuple[ChanceRun, ChanceRun, int]:
    """Bounds the chance nodes before the first decision and after one, and the decisions."""
    runs = [ChanceRun(0, 1), ChanceRun(0, 1)]
    run, decisions, max_decisions = np.zeros(1, np.int32), np.zeros(1, np.int32), 0
    for level in tree.levels():
        player, counts = tree.player[level], tree.num_children[level]
        run = np.where(player == CHANCE, run + 1, 0)
        decisions = decisions + (player >= 0)
        max_decisions = max(max_decisions, int(decisions.max()))
        for kind, among in enumerate([decisions == 0, decisions > 0]):
            among &= player == CHANCE
            runs[kind] = ChanceRun(
                int(run[among].max(initial=runs[kind].length)),
                int(counts[among].max(initial=runs[kind].num_outcomes)),
            )
        run, decisions = np.repeat(run, counts), np.repeat(decisions, counts)
    return runs[0], runs[1], max_decisions
