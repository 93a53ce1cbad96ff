"""One player's decisions, laid out so that a pass over them is a few dense operations.

Information states are grouped in blocks of one level and (nearly) one number of actions. A block
is an [A, n] array with actions on the first axis, so a sum over actions adds whole vectors.
Blocks follow one another in Q, parents first, after the empty sequence at index 0.
"""

import itertools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import PyTree
from ospiel_ext.core import record, static
from ospiel_ext.core.arrays import add_at, materialize_inline, normalize, sum_rows, take
from ospiel_ext.trees.grouping import round_up
from ospiel_ext.trees.tree import Ints, expand, sequence_indices, starts

Blocks = tuple[Array, ...]  # one [A, n] array for each block

# A block costs about as much time as this many more elements in another one.
_BLOCK_COST = 400
# Each block takes time to compile. Past this many levels, up to this many sequences are one block.
_MOST_LEVELS = 24
_MOST_REPEATED = 100_000


@record
class Treeplex:
    """The shape of one player's sequence-form strategies."""

    parents: tuple[Array, ...]  # for each block, [n] each information state's parent in Q
    legal: Array  # [Q] false at padding
    shapes: tuple[tuple[int, int], ...] = static()  # each block's (A, n)

    def split(self, table: Array) -> Blocks:
        """Returns the blocks of a [Q] array."""
        return tuple(table[where].reshape(shape) for shape, where in self._spans())

    def join(self, blocks: Sequence[Array]) -> Array:
        """Returns the [Q] array that holds these blocks, and 1 at the empty sequence."""
        return jnp.concatenate([np.ones(1, np.float32), *(block.ravel() for block in blocks)])

    def normalize(self, weights: Sequence[Array]) -> Blocks:
        """Returns the strategy in proportion to non-negative weights; uniform where all are 0."""
        return tuple(map(normalize, weights, self.split(self.legal)))

    def realization_plan(self, strategy: Blocks, dtype: jnp.dtype) -> Array:
        """Returns [Q] the product of the player's own probabilities along each sequence."""
        return self.replan(jnp.ones(self.legal.shape, dtype), strategy)

    def replan(self, plan: Array, strategy: Blocks) -> Array:
        """As `realization_plan`, written over an earlier [Q] plan, which saves making an array."""
        for block, parents, (_, where) in zip(strategy, self.parents, self._spans(), strict=True):
            reach = take(plan, parents)
            plan = jax.lax.dynamic_update_slice(plan, (block * reach).ravel(), (where.start,))
        return plan

    def back_up(self, utilities: Array, state_values: Callable[[int, Array], Array]) -> Array:
        """Returns [Q] each sequence's counterfactual value; the game's value is at index 0.

        Args:
            utilities: [Q] what each sequence earns at the terminals that directly follow it.
            state_values: from a block's number and its [A, n] action values to [n] state values.
        """
        for number, (shape, where) in reversed(list(enumerate(self._spans()))):
            values = state_values(number, utilities[where].reshape(shape))
            utilities = add_at(utilities, self.parents[number], values)
        return utilities

    def totals(self, counts: Array) -> Array:
        """Returns [Q] each sequence's count, plus the counts of the sequences that extend it."""
        return self.back_up(counts, lambda i, block: sum_rows(block))

    def expected_values(self, utilities: Array, strategy: Blocks) -> Array:
        """DNCFR's equation 1 and VCFR's 5: [Q] counterfactual values under `strategy`."""
        return self.back_up(utilities, lambda i, block: sum_rows(block * strategy[i]))

    def regrets(self, utilities: Array, strategy: Blocks) -> Blocks:
        """VCFR's equation 6: each action's counterfactual regret under `strategy`; 0 at padding."""
        of_states = {}

        def state_values(number: int, block: Array) -> Array:
            if len(block) == 1:
                return block[0]
            of_states[number] = materialize_inline(sum_rows(block * strategy[number]))
            return of_states[number]

        # Reading the values only after the pass lets XLA update them in place during it.
        blocks = self.split(self.back_up(utilities, state_values))
        return tuple(
            jnp.where(legal, block - of_states[i], 0) if i in of_states else jnp.zeros_like(block)
            for i, (legal, block) in enumerate(zip(self.split(self.legal), blocks, strict=True))
        )

    def _spans(self) -> list[tuple[tuple[int, int], slice]]:
        """Each block's shape, and its part of Q."""
        ends = itertools.accumulate((width * count for width, count in self.shapes), initial=1)
        parts = itertools.starmap(slice, itertools.pairwise(ends))
        return list(zip(self.shapes, parts, strict=True))


@record
class DeepTreeplex(Treeplex):
    """A treeplex with all states in one block.

    A pass repeats one step on the block, and each repeat makes one more level correct.

    That is more work, in a program whose size does not grow with the depth.
    """

    num_levels: int = static()

    def replan(self, plan: Array, strategy: Blocks) -> Array:
        def step(_: Array, plan: Array) -> Array:
            return self.join([strategy[0] * take(plan, self.parents[0])]).astype(plan.dtype)

        return jax.lax.fori_loop(0, self.num_levels, step, plan)

    def back_up(self, utilities: Array, state_values: Callable[[int, Array], Array]) -> Array:
        def step(_: Array, values: Array) -> Array:
            return add_at(utilities, self.parents[0], state_values(0, *self.split(values)))

        return jax.lax.fori_loop(0, self.num_levels, step, utilities)

    def regrets(self, utilities: Array, strategy: Blocks) -> Blocks:
        (block,) = self.split(self.expected_values(utilities, strategy))
        return (jnp.where(self.split(self.legal)[0], block - sum_rows(block * strategy[0]), 0),)


def lay_out(num_actions: Ints, parents: Ints, by_level: bool = False) -> tuple[Treeplex, Ints]:
    """Groups information states into blocks.

    Args:
        num_actions: [I]
        parents: [I] each state's parent in S, or -1.
        by_level: whether even a very deep treeplex gets blocks for each level.

    Returns:
        The treeplex, in NumPy, and [S] each pair's index in Q.
    """
    state, action_index = expand(num_actions)
    above = np.append(state, -1)[parents]
    levelings = _levelings(above)
    widest = int(num_actions.max(initial=0))
    num_levels = int(levelings[0].max(initial=0)) + 1
    is_deep = not by_level and num_levels > _MOST_LEVELS and widest * len(above) <= _MOST_REPEATED
    if is_deep:
        block = np.zeros_like(above)
        shapes = np.array([[widest, len(above)]])
    else:
        candidates = [_group(levels, num_actions) for levels in levelings]
        block, shapes = min(candidates, key=lambda c: c[1].prod(1).sum() + _BLOCK_COST * len(c[1]))
    order = np.argsort(block, kind="stable")
    column = np.empty_like(order)
    column[order] = expand(shapes[:, 1])[1]
    sizes = shapes.prod(axis=1)
    indices = (1 + starts(sizes)[block] + column)[state] + action_index * shapes[block, 1][state]
    legal = np.zeros(1 + sizes.sum(), bool)
    legal[0] = legal[indices] = True
    in_order = sequence_indices(indices, parents[order]).astype(np.int32)
    arrays: PyTree = tuple(np.split(in_order, np.cumsum(shapes[:, 1]))[:-1]), legal
    fields = arrays[0], arrays[1], tuple(map(tuple, shapes.tolist()))
    treeplex = DeepTreeplex(*fields, num_levels) if is_deep else Treeplex(*fields)
    return treeplex, indices.astype(np.int32)


def level_order(treeplex: Treeplex, num_actions: Ints, indices: Ints) -> Ints:
    """Returns, for each index in the layout by level, its index in Q; 0 for new padding.

    Files hold [Q] arrays in that layout. `indices` is what `lay_out` gave with the treeplex.
    """
    if not isinstance(treeplex, DeepTreeplex):
        return np.arange(treeplex.legal.size)
    pairs = np.full(treeplex.legal.size, -1)
    pairs[indices] = np.arange(len(indices))
    other, its_indices = lay_out(num_actions, pairs[np.asarray(treeplex.parents[0])], by_level=True)
    order = np.zeros(other.legal.size, int)
    order[its_indices] = indices
    return order


def _levelings(above: Ints) -> tuple[Ints, Ints]:
    """Returns two level numberings that put parents first: by depth, and by height.

    Either may give fewer blocks.
    """
    depth = np.zeros(len(above), int)
    height = np.zeros(len(above), int)
    states = np.flatnonzero(above >= 0)
    ancestors = above[above >= 0]
    distance = 1
    while states.size:
        depth[states] = height[ancestors] = distance
        has_more = above[ancestors] >= 0
        states = states[has_more]
        ancestors = above[ancestors[has_more]]
        distance = distance + 1
    return depth, height.max(initial=0) - height


def _group(levels: Ints, num_actions: Ints) -> tuple[Ints, Ints]:
    """Returns [I] each state's block, and each block's (A, n)."""
    widths = np.empty_like(num_actions)
    cost = max(_BLOCK_COST, int(num_actions.sum()) // 300)
    for level in np.unique(levels):
        widths[levels == level] = round_up(num_actions[levels == level], cost)
    base = int(widths.max(initial=0)) + 1
    kinds, block, counts = np.unique(
        levels * base + widths, return_inverse=True, return_counts=True
    )
    return block, np.stack([kinds % base, counts], axis=1)
