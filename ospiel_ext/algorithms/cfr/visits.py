"""Traversals that keep each decision that they visit, with the traverser's sampled regrets."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ospiel_ext.algorithms.cfr.sampling import Sampling
from ospiel_ext.algorithms.cfr.traversal import Chooser, Visit, branches_like, num_lanes, traverse
from ospiel_ext.core import limits
from ospiel_ext.core.arrays import add_at, sum_rows, compact, materialize, take, take_all
from ospiel_ext.envs.simulator import Simulator


class Notes(NamedTuple):
    """The chooser's notes on up to C decisions."""

    notes: Any  # [C, ...]
    size: jax.Array  # the decisions visited; past the capacity, nothing else can be trusted


class TraversalLog(NamedTuple):
    """What a batch of traversals saw."""

    own: Notes
    regrets: jax.Array  # [C, A] each move's sampled value, less the strategy's
    importance: jax.Array  # [C] 1 / the chance that the traverser's scheme led there
    others: Notes | None  # the decisions of the player after the traverser
    touched_nodes: jax.Array


class _Decisions(NamedTuple):
    """[C, ...] the traverser's."""

    notes: Any
    strategy: jax.Array
    importance: jax.Array  # of each move
    sequence: (
        jax.Array
    )  # the move above, as a place in the flattened values, after one for the root
    weight: jax.Array
    step_start: jax.Array  # the first decision that the same step visited


def record(
    simulator: Simulator,
    sampling: Sampling,
    chooser: Chooser,
    capacity: int,
    *,
    watched: jax.Array | None = None,
    **batch: Any,
) -> TraversalLog:
    """Runs `traverse` with these keyword arguments, and keeps `capacity` decisions at most.

    The decisions of the `watched` player are kept too. The caller must check both counts.
    """
    lanes = num_lanes(sampling, batch["num_traversals"])
    states = jax.eval_shape(simulator.reset, batch["key"], jnp.zeros(1, jnp.int32))
    moves, length = branches_like(chooser, states), capacity + lanes
    width, dtype = moves.strategy.shape[0], moves.strategy.dtype
    limits.check_memory(
        4 * length * (limits.size_of(moves) + 20 * width),
        "The decisions of one batch of traversals",
        "Follow fewer actions, with robust sampling and a smaller k.",
    )
    notes = jax.tree.map(lambda x: jnp.zeros((length, *x.shape[1:]), x.dtype), moves.notes)
    table, integers = jnp.zeros((length, width), dtype), jnp.zeros(length, jnp.int32)
    decisions = _Decisions(notes, table, table, integers, jnp.ones(length, dtype), integers)
    zero = jnp.zeros((), jnp.int32)

    def append(log: Notes, items: Any, chosen: jax.Array) -> Notes:
        source, count = compact(chosen[None], lanes)
        start = jnp.minimum(log.size, capacity)
        kept = jax.tree.map(
            lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, start, 0),
            log.notes,
            take_all(items, source),
        )
        return Notes(kept, log.size + count)

    def note(log: tuple[Any, ...], visit: Visit) -> tuple[tuple[Any, ...], jax.Array]:
        own, values, others = log
        start = jnp.minimum(own.size, capacity)
        row = start + jnp.maximum(jnp.cumsum(visit.own, dtype=jnp.int32) - 1, 0)
        new = _Decisions(
            notes=visit.moves.notes,
            strategy=visit.moves.strategy.T,
            importance=visit.followed.T,
            sequence=visit.sequence,
            weight=visit.weight,
            step_start=jnp.full(lanes, start),
        )
        if watched is not None:
            others = append(others, visit.moves.notes, visit.other == watched)
        values = add_at(values, visit.sequence, visit.weight * visit.utility)
        sequences = 1 + row * width + jnp.arange(width, dtype=jnp.int32)[:, None]
        return (append(own, new, visit.own), values, others), sequences

    others = None if watched is None else Notes(notes, zero)
    log = Notes(decisions, zero), jnp.zeros(1 + table.size, dtype), others
    ((decisions, count), values, others), touched = traverse(
        simulator, sampling, chooser, note, log, **batch
    )
    kept = jnp.minimum(count, capacity)
    values = _backed_up(decisions, values, kept, lanes)
    values /= jnp.where(jnp.arange(length) < kept, decisions.weight, 1)[:, None]
    regrets = values - sum_rows((values * decisions.strategy).T)[:, None]
    importance = _importance(decisions, simulator.max_decisions) if sampling.probes else None
    return TraversalLog(
        Notes(decisions.notes, count),
        regrets,
        decisions.weight if importance is None else importance,
        others,
        touched,
    )


def _backed_up(decisions: _Decisions, values: jax.Array, count: jax.Array, lanes: int) -> jax.Array:
    """[C, A] each move's weighted value. A decision comes in a later step than the one above."""
    width = decisions.strategy.shape[1]

    def back_up(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        values, end = carry
        start = decisions.step_start[end - 1]
        strategy, above = (
            jax.lax.dynamic_slice_in_dim(x, start, lanes)
            for x in (decisions.strategy, decisions.sequence)
        )
        own = jax.lax.dynamic_slice_in_dim(values, 1 + start * width, lanes * width)
        expected = sum_rows((own.reshape(lanes, width) * strategy).T)
        in_step = start + jnp.arange(lanes) < end
        return add_at(values, above * in_step, materialize(expected * in_step)), start

    values, _ = jax.lax.while_loop(lambda carry: carry[1] > 0, back_up, (values, count))
    return values[1:].reshape(-1, width)


def _importance(decisions: _Decisions, max_depth: int) -> jax.Array:
    """[C] the product of the scheme's weights above each decision, by doubling the reach."""
    width, sequence = decisions.importance.shape[1], decisions.sequence
    product = take(jnp.append(1, decisions.importance.ravel()), sequence)
    above = (sequence + width - 1) // width  # 1 + the decision's place, or 0 for none
    for _ in range(max_depth.bit_length()):
        product, above = (
            product * take(jnp.append(1, product), above),
            take(jnp.append(0, above), above),
        )
    return product
