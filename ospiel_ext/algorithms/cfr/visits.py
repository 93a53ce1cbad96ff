"""Traversals that keep each decision that they visit, with the traverser's sampled regrets."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.cfr.sampling import Sampling
from ospiel_ext.algorithms.cfr.traversal import Chooser, Visit, branches_like, num_lanes, traverse
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import add_at, compact, limits, loops, materialize, sum_rows, take, take_all
from ospiel_ext.envs.environment import JaxEnvironment


class Notes(NamedTuple):
    """The chooser's notes on up to C decisions."""

    notes: PyTree  # [C, ...]
    size: Array  # the decisions visited; past the capacity, nothing else can be trusted


class TraversalLog(NamedTuple):
    """The record of a batch of traversals."""

    own: Notes
    regrets: Array  # [C, A] each move's sampled value, less the strategy's
    importance: Array  # [C] 1 / the chance that the traverser's scheme led there
    others: Notes | None  # the decisions of the player after the traverser
    touched_nodes: Array
    # With baselines, [C, A] the sampled value of each move that was followed, and which those were.
    followed_values: tuple[Array, Array] | None = None


class _OwnDecisions(NamedTuple):
    """[C, ...] the traverser's."""

    notes: PyTree
    strategy: Array
    importance: Array  # of each move
    sequence: Array  # the move above: 1 + its index in the flattened values; 0 at the root
    weight: Array
    step_start: Array  # the first decision that the same step visited
    baselines: Numeric


def log_traversals(
    env: JaxEnvironment,
    sampling: Sampling,
    chooser: Chooser,
    capacity: int,
    *,
    watched: Array | None = None,
    weighs_watched: bool = False,
    **batch: Any,
) -> TraversalLog:
    """Runs `traverse` with these keyword arguments, and keeps `capacity` decisions at most.

    The decisions of the `watched` player are kept too. With `weighs_watched`, each of those
    notes is paired with the visit's importance weight. The caller must check both counts.
    """
    lanes = num_lanes(sampling, batch["num_traversals"], env.on_host)
    states = jax.eval_shape(env.reset, batch["key"], jnp.zeros(1, jnp.int32))
    branches = branches_like(chooser, states)
    length = capacity + lanes
    width = branches.strategy.shape[0]
    dtype = branches.strategy.dtype
    limits.check_memory(
        4 * length * (limits.size_of(branches) + 20 * width),
        "The decisions of one batch of traversals",
        "Make fewer of them, or follow fewer actions with robust sampling and a smaller k.",
    )
    notes = jax.tree.map(lambda x: jnp.zeros((length, *x.shape[1:]), x.dtype), branches.notes)
    table = jnp.zeros((length, width), dtype)
    integers = jnp.zeros(length, jnp.int32)
    ones = jnp.ones(length, dtype)
    baselines = None if branches.baselines is None else table
    decisions = _OwnDecisions(notes, table, table, integers, ones, integers, baselines)
    zero = jnp.zeros((), jnp.int32)

    def append(log: Notes, items: PyTree, chosen: Array) -> Notes:
        source, count = compact(chosen[None], lanes)
        start = jnp.minimum(log.size, capacity)
        kept = jax.tree.map(
            lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, start, 0),
            log.notes,
            take_all(items, source),
        )
        return Notes(kept, log.size + count)

    def note(log: tuple[PyTree, ...], visit: Visit) -> tuple[tuple[PyTree, ...], Array]:
        notes, values, others = log
        start = jnp.minimum(notes.size, capacity)
        row = start + jnp.maximum(jnp.cumsum(visit.own, dtype=jnp.int32) - 1, 0)
        new = _OwnDecisions(
            notes=visit.branches.notes,
            strategy=visit.branches.strategy.T,
            importance=visit.followed.T,
            sequence=visit.sequence,
            weight=visit.weight,
            step_start=jnp.full(lanes, start),
            baselines=None if baselines is None else visit.branches.baselines.T,
        )
        if watched is not None:
            seen = (visit.branches.notes, visit.weight) if weighs_watched else visit.branches.notes
            others = append(others, seen, visit.other == watched)
        values = visit.add_utilities(values)
        sequences = 1 + row * width + jnp.arange(width, dtype=jnp.int32)[:, None]
        return (append(notes, new, visit.own), values, others), sequences

    others = None if watched is None else Notes((notes, ones) if weighs_watched else notes, zero)
    log = Notes(decisions, zero), jnp.zeros(1 + table.size, dtype), others
    log, touched = traverse(env, sampling, chooser, note, log, **batch)
    (decisions, count), values, others = log
    kept = jnp.minimum(count, capacity)
    if baselines is not None:
        # The estimate is b + (value - b) / probability if a move was followed, and else b.
        guesses = decisions.weight[:, None] * decisions.baselines * (1 - decisions.importance)
        values += jnp.append(0, guesses.ravel())
    values = _backed_up(decisions, values, kept, lanes)
    values /= jnp.where(jnp.arange(length) < kept, decisions.weight, 1)[:, None]
    regrets = sampled_regrets(values, decisions.strategy)
    importance = _importance(decisions, env.max_decisions) if sampling.probes else None
    return TraversalLog(
        Notes(decisions.notes, count),
        regrets,
        decisions.weight if importance is None else importance,
        others,
        touched,
        None if baselines is None else _followed_values(decisions, values),
    )


def sampled_regrets(values: Array, strategy: Array) -> Array:
    """DNCFR's equation 5: [C, A] each action's sampled value, less that of the strategy."""
    return values - sum_rows((values * strategy).T)[:, None]


def _followed_values(decisions: _OwnDecisions, estimates: Array) -> tuple[Array, Array]:
    """Returns [C, A] the values from which the estimates were made, and where they have any."""
    surprises = (estimates - decisions.baselines) / jnp.maximum(decisions.importance, 1)
    return decisions.baselines + surprises, decisions.importance > 0


def _backed_up(decisions: _OwnDecisions, values: Array, count: Array, lanes: int) -> Array:
    """Returns [C, A] each move's weighted value.

    A decision is logged in a later step than its parent.
    """
    width = decisions.strategy.shape[1]

    def back_up(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        values, end = carry
        start = decisions.step_start[jnp.maximum(end - 1, 0)]
        strategy, above = (
            jax.lax.dynamic_slice_in_dim(x, start, lanes)
            for x in (decisions.strategy, decisions.sequence)
        )
        of_children = jax.lax.dynamic_slice_in_dim(values, 1 + start * width, lanes * width)
        expected = sum_rows((of_children.reshape(lanes, width) * strategy).T)
        in_step = start + jnp.arange(lanes) < end
        return add_at(values, above, materialize(expected), where=in_step & (above > 0)), start

    values, _ = loops.drain(lambda carry: carry[1] > 0, back_up, (values, count))
    return values[1:].reshape(-1, width)


def _importance(decisions: _OwnDecisions, max_depth: int) -> Array:
    """[C] the product of the scheme's weights above each decision, by doubling the reach."""
    width = decisions.importance.shape[1]
    sequence = decisions.sequence
    product = take(jnp.append(1, decisions.importance.ravel()), sequence)
    above = (sequence + width - 1) // width  # 1 + the decision's index, or 0 for none
    for _ in range(max_depth.bit_length()):
        product = product * take(jnp.append(1, product), above)
        above = take(jnp.append(0, above), above)
    return product
