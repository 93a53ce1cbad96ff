"""Estimators: what each of a player's sequences earns at the terminals that directly follow it.

Counterfactual values and regrets are linear in these utilities, so one pass over the treeplex
turns an exact or an unbiased estimate of them into exact or unbiased regrets.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp

from ospiel_ext.algorithms.sampling import Sampling
from ospiel_ext.algorithms.traversal import Visit, traverse
from ospiel_ext.engine.arrays import add_at, take
from ospiel_ext.engine.records import record, static
from ospiel_ext.engine.sequence_form import SequenceForm
from ospiel_ext.engine.tree_simulator import SequenceSimulator
from ospiel_ext.engine.treeplex import Blocks

# What an estimator keeps for one player between iterations: named [Q] arrays, at first 0.
Memory = dict[str, jax.Array]

_BASELINE_DECAY = 0.98


class Profile(NamedTuple):
    """What all players are playing."""

    strategies: Sequence[Blocks]  # [P]
    plans: Sequence[jax.Array]  # [P] realisation plans


class Dice(NamedTuple):
    """An iteration's randomness."""

    key: jax.Array
    batch: jax.Array | int = 0  # how many earlier iterations have used this key


class Estimate(NamedTuple):
    utilities: jax.Array  # [Q]
    touched_nodes: jax.Array | int
    memory: Memory
    reach: jax.Array | None = None  # [Q] if sampled: each state's estimated reach by the others


class Estimator(Protocol):
    """A way to get one iteration's utilities."""

    @property
    def memory_names(self) -> tuple[str, ...]:
        """The arrays in its memory."""

    @property
    def spread_iterations(self) -> int:
        """How many iterations in a row share one key."""

    def __call__(
        self, form: SequenceForm, player: int, profile: Profile, memory: Memory, dice: Dice
    ) -> Estimate: ...


@record
class FullWidth:
    """The exact utilities. A pass counts as touching every history once."""

    num_nodes: int
    memory_names = ()
    spread_iterations = 1

    def __call__(
        self, form: SequenceForm, player: int, profile: Profile, memory: Memory, dice: Dice
    ) -> Estimate:
        return Estimate(form.payoffs[player](profile.plans), self.num_nodes, memory)


class _Sums(NamedTuple):
    """[Q] totals of importance weights over a mini-batch."""

    utilities: jax.Array  # times the utility
    offered: jax.Array  # of the visits to each information state, at its first action
    followed: jax.Array  # of the moves made


@record
class Sampled:
    """The mean over a mini-batch of sampled traversals (DNCFR, equation 11).

    In the paper an action of the traverser's that is not drawn counts as 0, which is most of the
    noise in robust sampling. With `baseline` it counts as its recent mean value b instead, and a
    drawn one as b + (value - b) / probability. The expectation is the same.
    """

    simulator: SequenceSimulator
    sampling: Sampling
    batch_size: int = static()
    baseline: bool = static()
    spread_iterations: int = 1

    @property
    def memory_names(self) -> tuple[str, ...]:
        return ("baseline_values", "baseline_reach") if self.baseline else ()

    def __call__(
        self, form: SequenceForm, player: int, profile: Profile, memory: Memory, dice: Dice
    ) -> Estimate:
        sums, touched = self._traverse(form, player, profile, dice)
        utilities, offered, followed = (total / self.batch_size for total in sums)
        treeplex = form.treeplexes[player]
        reach = treeplex.join([jnp.broadcast_to(b[0], b.shape) for b in treeplex.split(offered)])
        reach = jnp.where(treeplex.legal, reach, 0).at[0].set(0)
        if not self.baseline:
            return Estimate(utilities, touched, memory, reach)
        past_values, past_reach = (memory[name] for name in self.memory_names)
        utilities += jnp.where(past_reach > 0, past_values / past_reach, 0) * (reach - followed)
        values = treeplex.expected_values(utilities, profile.strategies[player])
        # Only a visit ages a baseline, so that a rarely reached state keeps its own.
        decay = jnp.where(reach > 0, _BASELINE_DECAY, 1).astype(reach.dtype)
        updated = (
            decay * past_values + jnp.where(reach > 0, values, 0),
            decay * past_reach + reach,
        )
        return Estimate(
            utilities, touched, dict(zip(self.memory_names, updated, strict=True)), reach
        )

    def _traverse(
        self, form: SequenceForm, player: int, profile: Profile, dice: Dice
    ) -> tuple[_Sums, jax.Array]:
        zeros = jnp.zeros_like(profile.plans[player])
        tables = [t.join(s) for t, s in zip(form.treeplexes, profile.strategies, strict=True)]
        table = jnp.concatenate(tables).astype(zeros.dtype)
        offset = sum(len(earlier) for earlier in tables[:player])

        def record_visit(sums: _Sums, visit: Visit) -> tuple[_Sums, jax.Array]:
            utilities, offered, followed = sums
            sequences = self.simulator.places(visit.states) - offset
            utilities = add_at(utilities, visit.sequence, visit.weight * visit.utility)
            offered = add_at(offered, sequences[0] * visit.own, visit.weight * visit.own)
            if self.baseline:
                followed = add_at(followed, visit.sequence, visit.weight * visit.after_own)
            return _Sums(utilities, offered, followed), sequences

        return traverse(
            self.simulator.tree,
            self.sampling,
            lambda states: take(table, self.simulator.places(states)),
            record_visit,
            _Sums(zeros, zeros, zeros),
            key=dice.key,
            first_game=dice.batch * self.batch_size,
            traverser=player,
            num_traversals=self.batch_size,
        )
