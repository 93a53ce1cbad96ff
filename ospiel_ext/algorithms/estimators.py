"""Estimators: what each of a player's sequences earns at the terminals that directly follow it.

Counterfactual values and regrets are linear in these utilities, so one pass over the treeplex
turns an exact or an unbiased estimate of them into exact or unbiased regrets.
"""

from collections.abc import Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext.algorithms.sampling import Sampling
from ospiel_ext.algorithms.traversal import Visit, traverse
from ospiel_ext.engine import tree_simulator
from ospiel_ext.engine.compiled import CompiledGame
from ospiel_ext.engine.records import record, static
from ospiel_ext.engine.sequence_form import SequenceForm
from ospiel_ext.engine.tree import starts
from ospiel_ext.engine.tree_simulator import Nodes, TreeSimulator
from ospiel_ext.engine.treeplex import Blocks, add_at, take


class Estimator(Protocol):
    """A way to get one iteration's utilities."""

    def __call__(
        self,
        form: SequenceForm,
        player: int,
        strategies: Sequence[Blocks],
        plans: Sequence[jax.Array],
        key: jax.Array,
    ) -> tuple[jax.Array, jax.Array | int]:
        """Returns the player's [Q] utilities, and the number of nodes touched."""


@record
class FullWidth:
    """The exact utilities. A pass counts as touching every history once."""

    num_nodes: int

    def __call__(
        self,
        form: SequenceForm,
        player: int,
        strategies: Sequence[Blocks],
        plans: Sequence[jax.Array],
        key: jax.Array,
    ) -> tuple[jax.Array, jax.Array | int]:
        return form.payoffs[player](plans), self.num_nodes


@record
class Sampled:
    """The mean over a mini-batch of sampled traversals (DNCFR, equation 11)."""

    simulator: TreeSimulator
    sampling: Sampling
    first: jax.Array  # [all I] the place of each state's first action, in all players' Q
    stride: jax.Array  # [all I] the distance to its next action
    batch_size: int = static()

    def __call__(
        self,
        form: SequenceForm,
        player: int,
        strategies: Sequence[Blocks],
        plans: Sequence[jax.Array],
        key: jax.Array,
    ) -> tuple[jax.Array, jax.Array | int]:
        tables = [t.join(s) for t, s in zip(form.treeplexes, strategies, strict=True)]
        table = jnp.concatenate(tables).astype(plans[player].dtype)
        offset = sum(len(earlier) for earlier in tables[:player])

        def record_visit(utilities: jax.Array, visit: Visit) -> tuple[jax.Array, jax.Array]:
            utilities = add_at(utilities, visit.sequence, visit.weight * visit.utility)
            return utilities, self._places(visit.states) - offset

        utilities, touched = traverse(
            self.simulator,
            self.sampling,
            lambda states: take(table, self._places(states)),
            record_visit,
            jnp.zeros_like(plans[player]),
            key=key,
            traverser=player,
            num_traversals=self.batch_size,
        )
        return utilities / self.batch_size, touched

    def _places(self, states: Nodes) -> jax.Array:
        """[A, B] each legal slot's place in all players' Q, and 0 for the others."""
        row = self.simulator.information_state(states)
        slots = jnp.arange(self.simulator.num_slots, dtype=jnp.int32)[:, None]
        places = take(self.first, row) + slots * take(self.stride, row)
        return jnp.where(self.simulator.legal(states).T, places, 0)


def sampled(
    compiled: CompiledGame, sampling: Sampling, batch_size: int, dtype: jnp.dtype
) -> Sampled:
    """Returns the estimator that samples this game's tree."""
    offsets = starts(np.array([treeplex.legal.size for treeplex in compiled.form.treeplexes]))
    first, stride = [], []
    for states, places, offset in zip(
        compiled.information_states, compiled.places, offsets, strict=True
    ):
        second = states.offsets + (states.num_actions > 1)
        first.append(offset + places[states.offsets])
        stride.append(places[second] - places[states.offsets])
    # The extra row keeps look-ups in range in a game with no decisions.
    first_places, strides = (np.concatenate([*x, [0]]).astype(np.int32) for x in (first, stride))
    simulator = tree_simulator.from_tree(compiled.tree, dtype)
    return Sampled(simulator, sampling, jnp.asarray(first_places), jnp.asarray(strides), batch_size)
