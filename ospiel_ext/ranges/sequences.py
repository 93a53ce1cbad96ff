"""One player's sequences in a round, as arrays of indices.

A *sequence* is a line, or one of the player's actions. The L lines come first, and then the R
actions. The sequence of a node is the player's last action before it, or else its line.
"""

import functools
from typing import NamedTuple

import numpy as np

from ospiel_ext.aliases import Numeric
from ospiel_ext.ranges.tree import Forest
from ospiel_ext.trees.tree import Ints, expand, starts


class DecisionLevel(NamedTuple):
    """The n decisions that follow the same number of the player's own actions in the round."""

    actions: Numeric  # [A, n] their rows, padded with -1
    parents: Numeric  # [n] their sequences


class Sequences(NamedTuple):
    """How one player's decisions follow each other."""

    of_nodes: Numeric  # [N] each node's sequence
    decision: Numeric  # [R] each action's decision
    actions: Numeric  # [A, D] each decision's rows, padded with -1
    line: Numeric  # [R] each action's line
    path: Numeric  # [levels, R] the action itself and the player's earlier ones, padded with -1
    levels: tuple[DecisionLevel, ...]  # from the first decisions to the last


@functools.lru_cache(32)
def sequences_of(forest: Forest, player: int) -> Sequences:
    """Returns a player's sequences, in NumPy."""
    num_lines = forest.num_lines
    decisions = forest.nodes[forest.decisions[player]]
    num_actions = decisions["num_children"]
    decision, rank = expand(num_actions)
    rows = np.arange(len(decision))
    at_sources = np.zeros(len(forest.nodes), int)
    at_sources[forest.roots[:-1]] = np.arange(num_lines)
    at_sources[decisions["first_child"][decision] + rank] = num_lines + rows
    of_nodes = at_sources[forest.nodes["source"][:, player]]
    parents = of_nodes[forest.decisions[player]]

    path = []
    current = num_lines + rows
    while (is_action := current >= num_lines).any():
        path.append(np.where(is_action, current - num_lines, -1))
        current = np.where(is_action, parents[decision[path[-1]]], current)
    steps = np.array(path, int).reshape(len(path), len(rows))
    level = (steps >= 0).sum(axis=0)[starts(num_actions)] - 1
    levels = tuple(
        DecisionLevel(_padded_rows(num_actions, level == number), parents[level == number])
        for number in range(len(path))
    )
    actions = _padded_rows(num_actions, level >= 0)
    return Sequences(of_nodes, decision, actions, current, steps, levels)


def _padded_rows(num_actions: Ints, is_chosen: np.ndarray) -> Ints:
    counts = num_actions[is_chosen]
    ranks = np.arange(counts.max(initial=0))[:, None]
    return np.where(ranks < counts, starts(num_actions)[is_chosen] + ranks, -1)
