"""Estimators: what each of a player's sequences earns at the terminals that directly follow it.

Counterfactual values and regrets are linear in these utilities, so one pass over the treeplex
turns an exact or an unbiased estimate of them into exact or unbiased regrets.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.cfr import visits
from ospiel_ext.algorithms.cfr.merged import BatchTotals, MergedTraversals
from ospiel_ext.algorithms.cfr.sampling import AverageStrategySampling, RobustSampling, Sampling
from ospiel_ext.algorithms.cfr.traversal import Branches, Chooser, Visit, traverse
from ospiel_ext.core import REPLICATED, SINGLE_DEVICE, DeviceMesh, add_at, record, static, take
from ospiel_ext.envs.tree_env import Nodes, TreeEnvironment
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.treeplex import Blocks

# What an estimator keeps for one player between iterations: named [Q] arrays, at first 0.
Extras = dict[str, Array]

_BASELINE_DECAY = 0.98  # A baseline follows a changing strategy over about 50 visited iterations.


class Profile(NamedTuple):
    """The strategies and realization plans of all players."""

    strategies: Sequence[Blocks]  # [P]
    plans: Sequence[Array]  # [P] realisation plans
    averages: Sequence[Array] = ()  # [P] the sums of the plans so far, where they are kept


class BatchKey(NamedTuple):
    """An iteration's randomness."""

    key: Array
    batch: Array | int = 0  # how many earlier iterations have used this key


class UtilityEstimate(NamedTuple):
    utilities: Array  # [Q]
    touched_nodes: Array | int
    extras: Extras
    reach: Array | None = None  # [Q] if sampled: each state's estimated reach by the others


class Estimator(Protocol):
    """A way to compute or estimate the utilities of one iteration."""

    @property
    def extra_names(self) -> tuple[str, ...]:
        """The names of the extra tables that the estimator keeps."""

    @property
    def spread_iterations(self) -> int:
        """The number of consecutive iterations that share one random key."""

    @property
    def mesh(self) -> DeviceMesh:
        """The devices among which the estimator's work is split."""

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


@record
class MonteCarlo:
    """The mean over a mini-batch of sampled traversals.

    In DNCFR an action of the traverser's that is not drawn counts as 0, which is most of the
    noise in robust sampling. With `baseline` it counts as its recent mean value b instead, and a
    drawn one as b + (value - b) / probability. The expectation is the same.
    """

    env: TreeEnvironment | MergedTraversals  # where the traversals are made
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
        utilities, visited, followed = (mini_batch_mean(x, self.batch_size) for x in sums)
        treeplex = form.treeplexes[player]
        reach = treeplex.join([jnp.broadcast_to(b[0], b.shape) for b in treeplex.split(visited)])
        reach = jnp.where(treeplex.legal, reach, 0).at[0].set(0)
        if not self.baseline:
            return UtilityEstimate(utilities, touched, extras, reach)
        past_values, past_reach = (extras[name] for name in self.extra_names)
        utilities += jnp.where(past_reach > 0, past_values / past_reach, 0) * (reach - followed)
        values = treeplex.expected_values(utilities, profile.strategies[player])
        # Only a visit ages a baseline, so that a rarely reached state keeps its own.
        decay = jnp.where(reach > 0, _BASELINE_DECAY, 1).astype(reach.dtype)
        updated = decay * past_values + jnp.where(reach > 0, values, 0), decay * past_reach + reach
        return UtilityEstimate(
            utilities, touched, dict(zip(self.extra_names, updated, strict=True)), reach
        )

    def _traverse(
        self, form: SequenceForm, player: int, profile: Profile, batch_key: BatchKey
    ) -> tuple[BatchTotals, Array]:
        strategies = list(profile.strategies)
        if isinstance(scheme := self.sampling.own, AverageStrategySampling):
            sums = form.treeplexes[player].split(profile.averages[player] * self.batch_size)
            strategies[player] = tuple(map(scheme.chances, sums))
        if isinstance(self.env, MergedTraversals):
            played = self.sampling, form.treeplexes, strategies, player
            return self.env(*played, self.batch_size, *batch_key)
        zeros = jnp.zeros_like(profile.plans[player])
        table, offset = joined_strategies(form, strategies, player, zeros.dtype)

        def run(self: MonteCarlo, table: Array, batch_key: BatchKey) -> tuple[BatchTotals, Array]:
            env = self.env
            assert isinstance(env, TreeEnvironment)

            def note(sums: BatchTotals, visit: Visit) -> tuple[BatchTotals, Array]:
                utilities, visited, followed = sums
                sequences = env.sequence_indices(visit.states) - offset
                utilities = visit.add_utilities(utilities)
                visited = add_at(visited, sequences[0], visit.weight, where=visit.own)
                if self.baseline:
                    followed = add_at(followed, visit.sequence, visit.weight, where=visit.after_own)
                return BatchTotals(utilities, visited, followed), sequences

            log = BatchTotals(*jnp.zeros((3, len(zeros)), table.dtype))
            chooser = _look_up(env, table)
            batch = _batch(self.mesh, self.batch_size, batch_key, player)
            return self.mesh.psum(traverse(env, self.sampling, chooser, note, log, **batch))

        return self.mesh.shard_map(run, REPLICATED, REPLICATED)(self, table, batch_key)


@record
class Probing:
    """Sampling with probing (Gibson et al.): an action that is not followed is played out once.

    Its regrets stand in for the utilities. They have mean 0 under the strategy at every state, so
    the pass over the treeplex returns them as they are.
    """

    env: TreeEnvironment
    batch_size: int = static()
    spread_iterations: int = 1
    mesh: DeviceMesh = static(default=SINGLE_DEVICE)
    extra_names = ()

    def __call__(
        self, form: SequenceForm, player: int, profile: Profile, extras: Extras, batch_key: BatchKey
    ) -> UtilityEstimate:
        like = profile.plans[player]
        table, offset = joined_strategies(form, profile.strategies, player, like.dtype)

        def run(self: Probing, table: Array, batch_key: BatchKey) -> tuple[Array, Array]:
            batch = _batch(self.mesh, self.batch_size, batch_key, player)
            capacity = batch["num_traversals"] * max(1, self.env.max_decisions)
            sampling = Sampling(RobustSampling(1), probes=True)
            chooser = _look_up(self.env, table)
            seen = visits.log_traversals(self.env, sampling, chooser, capacity, **batch)
            indices = seen.own.notes
            valid = (indices > 0) & (jnp.arange(len(indices)) < seen.own.size)[:, None]
            regrets = seen.regrets * seen.importance[:, None]
            sums = add_at(jnp.zeros(len(like), table.dtype), indices - offset, regrets, where=valid)
            return self.mesh.psum((sums, seen.touched_nodes))

        sums, touched = self.mesh.shard_map(run, REPLICATED, REPLICATED)(self, table, batch_key)
        return UtilityEstimate(mini_batch_mean(sums, self.batch_size), touched, extras)


def mini_batch_mean(total: Array, batch_size: int) -> Array:
    """DNCFR's equation 11: the mean of a mini-batch's sampled values, which is unbiased."""
    return total / batch_size


def joined_strategies(
    form: SequenceForm, strategies: Sequence[Blocks], player: int, dtype: jnp.dtype
) -> tuple[Array, int]:
    """All players' strategies end to end, and where the player's begins."""
    tables = [t.join(s) for t, s in zip(form.treeplexes, strategies, strict=True)]
    return jnp.concatenate(tables).astype(dtype), sum(map(len, tables[:player]))


def _look_up(env: TreeEnvironment, table: Array) -> Chooser:
    def choose(states: Nodes, *_: object) -> Branches:
        indices = env.sequence_indices(states)
        return Branches(take(table, indices), env.legal(states).T, notes=indices.T)

    return choose


def _batch(mesh: DeviceMesh, batch_size: int, batch_key: BatchKey, player: int) -> dict[str, Any]:
    """Runs one device's share of a mini-batch.

    Together the devices make the same traversals as a single device would.
    """
    first, count = mesh.portion(batch_size)
    return {
        "key": batch_key.key,
        "first_game": batch_key.batch * batch_size + first,
        "traverser": player,
        "num_traversals": mesh.share(batch_size),
        "count": count,
    }
