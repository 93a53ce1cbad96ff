"""Strategies and realisation plans on chunks of boards, in NumPy."""

import functools
from collections.abc import Sequence

import numpy as np

from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.sequences import sequences_of
from ospiel_ext.ranges.tables import Play, unpacked
from ospiel_ext.ranges.tree import RangeTree
from ospiel_ext.trees.tree import Floats, Ints, starts


def totals(weights: Floats, num_actions: Ints) -> Floats:
    """Returns [..., R, K] for each action the sum of the positive weights at its decision."""
    positive = np.maximum(weights, 0)
    sums = np.empty_like(positive)
    for rows in _spans(num_actions):
        sums[..., rows, :] = positive[..., rows, :].sum(axis=-2, keepdims=True)
    return sums


def probabilities(weights: Floats, num_actions: Ints) -> Floats:
    """Regret matching: returns the strategy in proportion to [..., R, K] positive weights."""
    strategy = np.maximum(weights, 0)
    for rows in _spans(num_actions):
        shares = strategy[..., rows, :]
        shares += shares.sum(axis=-2, keepdims=True) < np.finfo(shares.dtype).tiny
        shares /= shares.sum(axis=-2, keepdims=True)
    return strategy


def best_actions(values: Floats, num_actions: Ints) -> Floats:
    """Returns the pure strategy that takes the first of the highest [..., R, K] action values."""
    strategy = np.zeros(values.shape, np.float32)
    firsts = starts(num_actions)
    # Decisions with equally many actions go together, which is far quicker than `argmax` on each.
    for count in np.unique(num_actions).tolist():
        rows = firsts[num_actions == count]
        by_action = [values[..., rows + action, :] for action in range(count)]
        highest = functools.reduce(np.maximum, by_action)
        is_open = np.ones(highest.shape, bool)
        for action, value in enumerate(by_action):
            strategy[..., rows + action, :] = is_best = is_open & (value == highest)
            is_open ^= is_best
    return strategy


def realization_plan(
    tree: RangeTree, depth: int, player: int, reach: Floats, strategy: Floats
) -> Floats:
    """Returns [B, L + R, K] the reach of each sequence, given the [B, L, K] reach of the lines."""
    sequences = sequences_of(tree.rounds[depth].forest, player)
    plan = reach[:, sequences.line]
    for rows in sequences.path:
        plan[:, rows >= 0] *= strategy[:, rows[rows >= 0]]
    return np.concatenate([reach, plan], axis=1)


class Plans:
    """The realisation plans of some play. They leave out the weights of the ranges."""

    def __init__(self, tree: RangeTree, play: Play) -> None:
        self._tree = tree
        self._play = play
        self._at_deals: dict[Chunk, list[Floats]] = {}

    def __call__(self, chunk: Chunk) -> list[Floats]:
        """Returns each player's [B, R, K] plan on a chunk."""
        num_lines = self._tree.rounds[chunk.depth].forest.num_lines
        return [plan[:, num_lines:] for plan in self._with_lines(chunk)]

    def _with_lines(self, chunk: Chunk) -> list[Floats]:
        forest = self._tree.rounds[chunk.depth].forest
        plans = []
        for player, weights in enumerate(self._play(chunk)):
            num_actions = forest.num_actions(player)
            strategy = probabilities(unpacked(weights, num_actions), num_actions)
            reach = self._reach_of_lines(chunk, player)
            plans.append(realization_plan(self._tree, chunk.depth, player, reach, strategy))
        return plans

    def _reach_of_lines(self, chunk: Chunk, player: int) -> Floats:
        side = self._tree.rounds[chunk.depth].sides[player]
        width = chunk.widths[player]
        is_real = (np.arange(width) < side.counts[chunk.boards, None])[:, None]
        if (parent := chunk.parent) is None:
            return 1.0 * is_real
        if parent not in self._at_deals:
            forest = self._tree.rounds[parent.depth].forest
            self._at_deals[parent] = [
                plan[:, sequences_of(forest, seat).of_nodes[forest.deals]]
                for seat, plan in enumerate(self._with_lines(parent))
            ]
        before = self._at_deals[parent][player][chunk.parent_places]
        return np.take_along_axis(before, side.earlier[chunk.boards, None, :width], 2) * is_real


def mixed(tree: RangeTree, weights: Sequence[float], plays: Sequence[Play]) -> Play:
    """Returns the play of a mixture, whose plan is the weighted sum of its members' plans."""
    if len(plays) == 1:
        return plays[0]
    members = [Plans(tree, play) for play in plays]

    def play(chunk: Chunk) -> list[Floats]:
        sums: list[Floats] = [np.zeros(())] * 2
        for weight, member in zip(weights, members, strict=True):
            sums = [x + weight * plan for x, plan in zip(sums, member(chunk), strict=True)]
        return sums

    return play


def _spans(num_actions: Ints) -> list[slice]:
    firsts = starts(num_actions)
    return list(map(slice, firsts.tolist(), (firsts + num_actions).tolist()))
