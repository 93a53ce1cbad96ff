"""Estimators: what each of a player's sequences earns at the terminals that directly follow it.

Counterfactual values and regrets are linear in these utilities, so one pass over the treeplex
turns an exact or an unbiased estimate of them into exact or unbiased regrets.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from ospiel_ext.algorithms.cfr import visits
from ospiel_ext.algorithms.cfr.sampling import AverageStrategySampling, Sampling, RobustSampling
from ospiel_ext.algorithms.cfr.traversal import Chooser, Branches, Visit, traverse
from ospiel_ext.core.arrays import add_at, take
from ospiel_ext.core.records import record, static
from ospiel_ext.core.sharding import SINGLE_DEVICE, REPLICATED, DeviceMesh
from ospiel_ext.envs.tree_env import Nodes, SequenceSimulator
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.treeplex import Blocks

# What an estimator keeps for one player between iterations: named [Q] arrays, at first 0.
Extras = dict[str, jax.Array]

_BASELINE_DECAY = 0.98


class Profile(NamedTuple):
    """What all players are playing."""

    strategies: Sequence[Blocks]  # [P]
    plans: Sequence[jax.Array]  # [P] realisation plans
    averages: Sequence[jax.Array] = ()  # [P] the sums of the plans so far, where they are kept


class BatchKey(NamedTuple):
    """An iteration's randomness."""

    key: jax.Array
    batch: jax.Array | int = 0  # how many earlier iterations have used this key


class UtilityEstimate(NamedTuple):
    utilities: jax.Array  # [Q]
    touched_nodes: jax.Array | int
    extras: Extras
    reach: jax.Array | None = None  # [Q] if sampled: each state's estimated reach by the others


class Estimator(Protocol):
    """A way to get one iteration's utilities."""

    @property
    def extra_names(self) -> tuple[str, ...]:
        """The arrays in its memory."""

    @property
    def spread_iterations(self) -> int:
        """How many iterations in a row share one key."""

    @property
    def mesh(self) -> DeviceMesh:
        """The devices that share its work."""

    def __call__(
        self, form: SequenceForm, player: int, profile: Profile, extras: Extras, batch_key: BatchKey
    ) -> UtilityEstimate: ...


@record
class FullWidth:
    """The exact utilities. A pass counts as touching every history once."""

    num_nodes: int
    extra_names = ()
    spread_iterations = 1
    mesh = SINGLE_DEVICE

    def __call__(
        self, form: SequenceForm, player: int, profile: Profile, extras: Extras, batch_key: BatchKey
    ) -> UtilityEstimate:
        return UtilityEstimate(form.payoffs[player](profile.plans), self.num_nodes, extras)


class _Sums(NamedTuple):
    """[Q] totals of importance weights over a mini-batch."""

    utilities: jax.Array  # times the utility
    offered: jax.Array  # of the visits to each information state, at its first action
    followed: jax.Array  # of the moves made


@record
class MonteCarlo:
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
    mesh: DeviceMesh = static(default=SINGLE_DEVICE)

    @property
    def extra_names(self) -> tuple[str, ...]:
        return ("baseline_values", "baseline_reach") if self.baseline else ()

    def __call__(
        self, form: SequenceForm, player: int, profile: Profile, extras: Extras, batch_key: BatchKey
    ) -> UtilityEstimate:
        sums, touched = self._traverse(form, player, profile, batch_key)
        utilities, offered, followed = (total / self.batch_size for total in sums)
        treeplex = form.treeplexes[player]
        reach = treeplex.join([jnp.broadcast_to(b[0], b.shape) for b in treeplex.split(offered)])
        reach = jnp.where(treeplex.legal, reach, 0).at[0].set(0)
        if not self.baseline:
            return UtilityEstimate(utilities, touched, extras, reach)
        past_values, past_reach = (extras[name] for name in self.extra_names)
        utilities += jnp.where(past_reach > 0, past_values / past_reach, 0) * (reach - followed)
        values = treeplex.expected_values(utilities, profile.strategies[player])
        # Only a visit ages a baseline, so that a rarely reached state keeps its own.
        decay = jnp.where(reach > 0, _BASELINE_DECAY, 1).astype(reach.dtype)
        updated = (
            decay * past_values + jnp.where(reach > 0, values, 0),
            decay * past_reach + reach,
        )
        return UtilityEstimate(
            utilities, touched, dict(zip(self.extra_names, updated, strict=True)), reach
        )

    def _traverse(
        self, form: SequenceForm, player: int, profile: Profile, batch_key: BatchKey
    ) -> tuple[_Sums, jax.Array]:
        strategies = list(profile.strategies)
        if isinstance(scheme := self.sampling.own, AverageStrategySampling):
            sums = form.treeplexes[player].split(profile.averages[player] * self.batch_size)
            strategies[player] = tuple(map(scheme.chances, sums))
        zeros = jnp.zeros_like(profile.plans[player])
        table, offset = _joined(form, strategies, player, zeros.dtype)

        def run(self: MonteCarlo, table: jax.Array, batch_key: BatchKey) -> tuple[_Sums, jax.Array]:
            def record_visit(sums: _Sums, visit: Visit) -> tuple[_Sums, jax.Array]:
                utilities, offered, followed = sums
                sequences = self.simulator.places(visit.states) - offset
                utilities = add_at(utilities, visit.sequence, visit.weight * visit.utility)
                offered = add_at(offered, sequences[0] * visit.own, visit.weight * visit.own)
                if self.baseline:
                    followed = add_at(followed, visit.sequence, visit.weight * visit.after_own)
                return _Sums(utilities, offered, followed), sequences

            log = _Sums(*jnp.zeros((3, len(zeros)), table.dtype))
            chooser, tree = _look_up(self.simulator, table), self.simulator.tree
            batch = _batch(self.mesh, self.batch_size, batch_key, player)
            return self.mesh.psum(
                traverse(tree, self.sampling, chooser, record_visit, log, **batch)
            )

        return self.mesh.shard_map(run, REPLICATED, REPLICATED)(self, table, batch_key)


@record
class Probing:
    """Sampling with probing (Gibson et al.): an action that is not followed is played out once.

    Its regrets stand in for the utilities. They have mean 0 under the strategy at every state, so
    the pass over the treeplex returns them as they are.
    """

    simulator: SequenceSimulator
    batch_size: int = static()
    spread_iterations: int = 1
    mesh: DeviceMesh = static(default=SINGLE_DEVICE)
    extra_names = ()

    def __call__(
        self, form: SequenceForm, player: int, profile: Profile, extras: Extras, batch_key: BatchKey
    ) -> UtilityEstimate:
        like = profile.plans[player]
        table, offset = _joined(form, profile.strategies, player, like.dtype)

        def run(
            self: Probing, table: jax.Array, batch_key: BatchKey
        ) -> tuple[jax.Array, jax.Array]:
            tree, batch = self.simulator.tree, _batch(self.mesh, self.batch_size, batch_key, player)
            capacity = batch["num_traversals"] * max(1, tree.max_decisions)
            sampling = Sampling(RobustSampling(1), probes=True)
            seen = visits.record(tree, sampling, _look_up(self.simulator, table), capacity, **batch)
            places = seen.own.notes
            valid = (places > 0) & (jnp.arange(len(places)) < seen.own.size)[:, None]
            regrets = jnp.where(valid, seen.regrets * seen.importance[:, None], 0)
            sums = add_at(jnp.zeros(len(like), table.dtype), valid * (places - offset), regrets)
            return self.mesh.psum((sums, seen.touched_nodes))

        sums, touched = self.mesh.shard_map(run, REPLICATED, REPLICATED)(self, table, batch_key)
        return UtilityEstimate(sums / self.batch_size, touched, extras)


def _joined(
    form: SequenceForm, strategies: Sequence[Blocks], player: int, dtype: jnp.dtype
) -> tuple[jax.Array, int]:
    """All players' strategies end to end, and where the player's begins."""
    tables = [t.join(s) for t, s in zip(form.treeplexes, strategies, strict=True)]
    return jnp.concatenate(tables).astype(dtype), sum(map(len, tables[:player]))


def _look_up(simulator: SequenceSimulator, table: jax.Array) -> Chooser:
    def choose(states: Nodes, *_: Any) -> Branches:
        places = simulator.places(states)
        return Branches(take(table, places), simulator.tree.legal(states).T, notes=places.T)

    return choose


def _batch(mesh: DeviceMesh, batch_size: int, batch_key: BatchKey, player: int) -> dict[str, Any]:
    """One device's part of a mini-batch. The parts make the same traversals as one device would."""
    first, count = mesh.portion(batch_size)
    return {
        "key": batch_key.key,
        "first_game": batch_key.batch * batch_size + first,
        "traverser": player,
        "num_traversals": mesh.share(batch_size),
        "count": count,
    }
