"""The sequence form: each player's treeplex and payoff operator."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from ospiel_ext.core import record, x64
from ospiel_ext.trees.payoffs import Payoffs, tile
from ospiel_ext.trees.tree import Ints, Tree, sequence_indices
from ospiel_ext.trees.treeplex import Blocks, Treeplex, lay_out


@record
class SequenceForm:
    """Everything that exact work on a game needs."""

    treeplexes: tuple[Treeplex, ...]  # [P]
    payoffs: tuple[Payoffs, ...]  # [P]

    def plans(self, strategies: Sequence[Blocks], dtype: jnp.dtype) -> list[Array]:
        """Returns each player's [Q] realisation plan."""
        return [
            treeplex.realization_plan(strategy, dtype)
            for treeplex, strategy in zip(self.treeplexes, strategies, strict=True)
        ]

    def plans_of(self, strategies: Sequence[Array]) -> list[Array]:
        """As `plans`, for [Q] strategies."""
        blocks = [
            t.split(strategy) for t, strategy in zip(self.treeplexes, strategies, strict=True)
        ]
        return self.plans(blocks, jnp.result_type(*strategies))

    def astype(self, dtype: DTypeLike) -> "SequenceForm":
        """Returns the form on the default device, with its payoffs in this precision."""

        def typed(array: np.ndarray) -> np.ndarray:
            return array.astype(dtype, copy=False) if array.dtype.kind == "f" else array

        with x64():
            return jax.device_put(jax.tree.map(lambda x: typed(np.asarray(x)), self))


def from_tree(tree: Tree) -> tuple[SequenceForm, tuple[Ints, ...]]:
    """Returns the tree's sequence form, and for each player [S] each pair's index in Q."""
    treeplexes = []
    all_indices = []
    last_sequences = []
    for player, states in enumerate(tree.information_states):
        parents, at_terminals = tree.sequences(player)
        treeplex, indices = lay_out(states.num_actions, parents)
        treeplexes.append(treeplex)
        all_indices.append(indices)
        last_sequences.append(sequence_indices(indices, at_terminals))
    reach = tree.chance_reach()
    sizes = [treeplex.legal.size for treeplex in treeplexes]
    payoffs = tuple(
        tile(player, last_sequences, sizes, reach * returns)
        for player, returns in enumerate(tree.returns.T)
    )
    return SequenceForm(tuple(treeplexes), payoffs), tuple(all_indices)
