"""How often a policy reaches each information state, and what each action is worth there.

A state's reach is the probability that a game gets there. An action's value is what its player
expects from the whole game, at that state, by taking the action and then following the policy. It
is NaN at a state to which chance and the other players never lead.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ospiel_ext.games.base import TERMINAL
from ospiel_ext.trees.tree import Floats, Tree, expand


def tree_values(tree: Tree, tables: Sequence[Floats]) -> list[tuple[Floats, Floats]]:
    """Returns each player's [I] reach and [S] action values, given their [S] probabilities."""
    parent, rank = expand(tree.num_children)
    edges = tree.probability.copy()  # [N] the probability of the move that leads to a node
    moves = []  # for each player, the nodes that their moves lead to, and the moves' indices in S
    for player, states in enumerate(tree.information_states):
        by_player = np.flatnonzero(tree.player[parent] == player)
        pairs = states.offsets[tree.index[parent[by_player]]] + rank[by_player]
        moves.append((by_player + 1, pairs))
        edges[by_player + 1] = tables[player][pairs]
    parent = np.append(0, parent)
    levels = list(tree.levels())

    def products_from_the_root(factors: Floats) -> Floats:
        for level in levels[1:]:
            factors[level] *= factors[parent[level]]
        return factors

    reach = products_from_the_root(edges.copy())
    is_terminal = tree.player == TERMINAL
    results: list[Any] = []
    for player, (nodes, pairs) in enumerate(moves):
        values = np.zeros(len(edges))
        values[is_terminal] = tree.returns[tree.index[is_terminal], player]
        for above, level in reversed(list(itertools.pairwise(levels))):
            weighted = edges[level] * values[level]
            size = above.stop - above.start
            values[above] += np.bincount(parent[level] - above.start, weighted, size)
        others_edges = edges.copy()
        others_edges[nodes] = 1
        others_reach = products_from_the_root(others_edges)[nodes]
        states = tree.information_states[player]
        size = len(states.actions)
        sums = np.bincount(pairs, others_reach * values[nodes], size)
        action_values = weighted_mean(sums, np.bincount(pairs, others_reach, size))
        state_reach = np.bincount(pairs, reach[parent[nodes]], size)[states.offsets]
        results.append((state_reach, action_values))
    return results


def weighted_mean(sums: np.ndarray, weights: np.ndarray) -> Floats:
    """Divides weighted sums by their total weights, and gives NaN where there is no weight."""
    return np.divide(sums, weights, out=np.full(sums.shape, np.nan), where=weights > 1e-290)
