"""A mini-batch of traversals, in which those that have the same history are handled together.

Only the number of traversals at each history is kept. A history's traversals are shared out among
its children by systematic sampling: each child gets its expected number, rounded up or down at
random. So each traversal still follows the scheme's probabilities, and the estimate is unbiased.

The work grows with the tree and not with the batch. It is the quicker way once a batch would visit
more than a small part of the tree.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from ospiel_ext.algorithms.cfr.sampling import Sampling, states_probabilities
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import add_at, hardware, materialize, random, record, static, take
from ospiel_ext.core.arrays import running_total
from ospiel_ext.games.base import CHANCE, TERMINAL
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.tree import Floats, Ints, Tree, expand, sequence_indices
from ospiel_ext.trees.treeplex import Blocks, Treeplex

# A pass over this many histories takes about as long as one visit by a traversal made alone.
_HISTORIES_PER_VISIT = 6
_BLOCKS_PER_LEVEL = 4  # on average. Larger blocks would waste more work past the ends of levels.


class BatchTotals(NamedTuple):
    """[Q] totals of importance weights over a mini-batch."""

    utilities: Array  # times the utility
    visited: Array  # of the visits to each information state, at its first action
    followed: Array  # of the moves made


class _Links(NamedTuple):
    """Some of the tree's nodes, each with one of a player's sequences."""

    nodes: Numeric
    sequences: Numeric  # indices in the player's Q


class _PlayerLinks(NamedTuple):
    """Where the nodes are in one player's tables."""

    terminals: _Links  # with the player's last sequence
    returns: Numeric  # the player's, at those terminals
    decisions: _Links  # with the sequence of their first action
    moves: _Links  # the nodes that follow those decisions, with the sequence that leads there


@record
class MergedTraversals:
    """A game's tree, laid out for passing counts of traversals from its root to its leaves.

    A *move* is a row of a table that has chance's distinct moves, and then each player's sequences.
    """

    parents: Array  # [N + block_size]
    moves: Array  # [N + block_size] the move that leads to each node
    chance_moves: Array  # [n, 3] as from `_move_table`
    block_starts: Array  # in the order of the levels. A block may reach past the end of its level.
    players: tuple[_PlayerLinks, ...]
    block_size: int = static()

    def __call__(
        self,
        sampling: Sampling,
        treeplexes: Sequence[Treeplex],
        strategies: Sequence[Blocks],
        traverser: int,
        batch_size: int,
        key: Array,
        batch: Numeric,
    ) -> tuple[BatchTotals, Array]:
        """Returns the totals of one mini-batch, and the nodes that its traversals touch.

        Mini-batches with one key and consecutive numbers `batch` have evenly spread roundings.
        """
        tables = [self.chance_moves]
        for player, (treeplex, strategy) in enumerate(zip(treeplexes, strategies, strict=True)):
            tables.append(_move_table(sampling, treeplex, strategy, player == traverser))
        table = materialize(jnp.concatenate(tables, dtype=self.chance_moves.dtype))
        counts, weights = self._descend(table, batch_size, key, batch).T

        def total(links: _Links, factors: Numeric = 1) -> Array:
            values = take(counts, links.nodes) * take(weights, links.nodes) * factors
            zeros = jnp.zeros(treeplexes[traverser].legal.shape, table.dtype)
            return add_at(zeros, links.sequences, values)

        own = self.players[traverser]
        totals = total(own.terminals, own.returns), total(own.decisions), total(own.moves)
        return BatchTotals(*totals), counts.astype(int).sum()

    def _descend(self, table: Array, batch_size: int, key: Array, batch: Numeric) -> Array:
        """Returns [N, 2] the traversals at each node, and the importance weight of each of them."""

        def fill_block(nodes: Array, start: Array) -> tuple[Array, None]:
            parents, moves = (
                jax.lax.dynamic_slice_in_dim(column, start, self.block_size)
                for column in (self.parents, self.moves)
            )
            count, weight = take(nodes, parents).T
            low, high, factor = take(table, moves).T
            rounding = random.quasi_uniform(key, jnp.asarray(batch), parents)
            # Rounding errors of the running totals must not make a count negative.
            share = jnp.floor(count * high + rounding) - jnp.floor(count * low + rounding)
            block = materialize(jnp.stack([jnp.maximum(share, 0), weight * factor], axis=1))
            return jax.lax.dynamic_update_slice_in_dim(nodes, block, start, 0), None

        nodes = jnp.zeros((len(self.parents), 2), table.dtype).at[0].set([batch_size, 1])
        return jax.lax.scan(fill_block, nodes, self.block_starts)[0][: -self.block_size]


def can_merge(sampling: Sampling) -> bool:
    """Returns whether both schemes state the probability with which they follow each action."""
    return all(map(states_probabilities, (sampling.own, sampling.others)))


def is_quicker(tree: Tree, sampling: Sampling, batch_size: int) -> bool:
    """Returns whether merging pays, judging by player 0's visits when everyone plays uniformly."""
    widths = range(1, int(tree.num_children.max(initial=0)) + 1)
    own, others = (
        np.array([0, *(scheme.max_followed(width) / width for width in widths)])
        for scheme in (sampling.own, sampling.others)
    )
    visits = 0.0
    reach = np.ones(1)
    for level in tree.levels():
        reach *= tree.probability[level]
        visits += reach.sum()
        player = tree.player[level]
        counts = tree.num_children[level]
        followed = np.select([player == 0, player > 0], [own[counts], others[counts]], 1.0)
        reach = np.repeat(reach * followed, counts)
    return len(tree.player) <= _HISTORIES_PER_VISIT * batch_size * visits


def merged_traversals(compiled: CompiledGame, dtype: DTypeLike) -> MergedTraversals:
    """Returns the layout of a game, with numbers of this type."""
    tree = compiled.tree
    parents, ranks = (np.append(0, numbers) for numbers in expand(tree.num_children))
    mover = np.append(TERMINAL, tree.player[parents[1:]])  # No move leads to the root.
    moves = np.zeros(len(parents), np.int32)
    chance_moves, moves[mover == CHANCE] = _chance_moves(tree, ranks, mover == CHANCE)
    offset = len(chance_moves)
    terminals = np.flatnonzero(tree.player == TERMINAL)
    players = []
    for player, states in enumerate(compiled.information_states):
        indices = compiled.sequence_indices[player]
        after = np.flatnonzero(mover == player)
        sequences = indices[states.offsets[tree.index[parents[after]]] + ranks[after]]
        moves[after] = offset + sequences
        offset += compiled.host_form.treeplexes[player].legal.size
        last = sequence_indices(indices, tree.sequences(player)[1][tree.index[terminals]])
        is_first = ranks[after] == 0
        players.append(
            _PlayerLinks(
                terminals=_links(terminals, last),
                returns=tree.returns[tree.index[terminals], player].astype(dtype),
                decisions=_links(parents[after[is_first]], sequences[is_first]),
                moves=_links(after, sequences),
            )
        )
    levels = list(tree.levels())[1:]
    size = -(-len(parents) // (_BLOCKS_PER_LEVEL * max(1, len(levels))))
    if not hardware.current().cpu_fusion:  # An accelerator takes a whole level in each step.
        size = max((level.stop - level.start for level in levels), default=1)
    starts = [start for level in levels for start in range(level.start, level.stop, size)]
    arrays: PyTree = (
        *(np.pad(column, (0, size)).astype(np.int32) for column in (parents, moves)),
        chance_moves.astype(dtype),
        np.array(starts, np.int32),
        tuple(players),
    )
    fields: PyTree = *jax.device_put(arrays), size
    return MergedTraversals(*fields)


def _move_table(
    sampling: Sampling, treeplex: Treeplex, strategy: Blocks, is_traverser: bool
) -> Array:
    """Returns [Q, 3] a row for each of a player's sequences.

    A row has the running total of the probabilities of following the state's actions, without and
    with its own action, and then the factor that the move puts on an importance weight.
    """
    scheme: PyTree = sampling.own if is_traverser else sampling.others
    legal = treeplex.split(treeplex.legal)
    blocks = list(map(scheme.probabilities, strategy, legal))
    followed = treeplex.join(blocks)
    high = treeplex.join(list(map(running_total, blocks)))
    wanted = 1 if is_traverser else treeplex.join(strategy)
    return jnp.stack([high - followed, high, jnp.where(followed > 0, wanted / followed, 0)], axis=1)


def _chance_moves(tree: Tree, ranks: Ints, is_outcome: np.ndarray) -> tuple[Floats, Ints]:
    """Returns the distinct rows of chance's moves, and the row of each node that is marked."""
    probabilities = tree.probability[is_outcome]
    ranks = ranks[is_outcome]
    low = np.zeros(len(ranks))
    order = np.argsort(ranks, kind="stable")
    for same_rank in np.split(order, np.cumsum(np.bincount(ranks)))[1:]:
        low[same_rank] = low[same_rank - 1] + probabilities[same_rank - 1]
    # A complex number holds both ends, which lets NumPy find the distinct pairs quickly.
    distinct, rows = np.unique(low + 1j * (low + probabilities), return_inverse=True)
    return np.stack([distinct.real, distinct.imag, np.ones(len(distinct))], axis=1), rows


def _links(nodes: Ints, sequences: Ints) -> _Links:
    return _Links(nodes.astype(np.int32), sequences.astype(np.int32))
