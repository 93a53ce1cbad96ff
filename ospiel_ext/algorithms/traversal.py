"""Batched sampled traversals of any simulator.

Edges that are still to be followed wait on a stack. Each step takes a fixed number of them from
the top, so the work is in proportion to the nodes really visited, however uneven the traversals.
When the stack is nearly full a step takes fewer, down to one, which is a plain depth-first search
whose needs are known. So nothing is ever dropped.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp

from ospiel_ext.algorithms.sampling import Sampling
from ospiel_ext.engine import noise
from ospiel_ext.engine.arrays import running_total, settled, take
from ospiel_ext.engine.simulator import Simulator, States

_Log = TypeVar("_Log")

_MAX_LANES = 1024
_SPARE_STEPS = 8  # Room on the stack for this many steps in which every edge branches fully.


class Visit(NamedTuple):
    """The nodes that one step arrives at."""

    states: States
    sequence: jax.Array  # [B] the recorder's number for the traverser's last move; 0 before any
    weight: jax.Array  # [B] the product of the schemes' weights on the way
    utility: jax.Array  # [B] the traverser's return where a game ends, else 0
    after_own: jax.Array  # [B] whether the move that led here was the traverser's
    own: jax.Array  # [B] whether the traverser decides here
    other: jax.Array  # [B] whether another player does
    strategy: jax.Array  # [A, B]
    followed: jax.Array  # [A, B] the scheme's weights


class Recorder(Protocol[_Log]):
    """Keeps what an algorithm wants of the traversals."""

    def __call__(self, log: _Log, visit: Visit, /) -> tuple[_Log, jax.Array]:
        """Returns the new log, and [A, B] numbers for the moves where the traverser decides."""


class _Edges(NamedTuple):
    states: States
    game: jax.Array  # the traversal's number
    slot: jax.Array  # the move to make; -1 at the start of a game
    sequence: jax.Array
    weight: jax.Array


def traverse(
    simulator: Simulator,
    sampling: Sampling,
    strategy: Callable[[States], jax.Array],
    recorder: Recorder[_Log],
    log: _Log,
    *,
    key: jax.Array,
    first_game: int | jax.Array,
    traverser: int | jax.Array,
    num_traversals: int,
) -> tuple[_Log, jax.Array]:
    """Runs traversals for one player, and returns the recorder's log and the nodes touched.

    `strategy` gives the [A, B] probabilities of whoever moves in a batch of states.
    """
    fan_out = max(s.max_followed(simulator.num_slots) for s in (sampling.own, sampling.others))
    lanes = min(_MAX_LANES, max(8, num_traversals if fan_out == 1 else num_traversals // 2))
    roomy = num_traversals + _SPARE_STEPS * lanes * (fan_out - 1)
    capacity = roomy + (simulator.max_decisions + lanes) * fan_out

    games = (first_game + jnp.arange(num_traversals)).astype(jnp.int32)
    roots = simulator.reset(key, games)
    zeros = jnp.zeros(num_traversals, jnp.int32)
    dtype = jax.eval_shape(strategy, roots).dtype
    stack = jax.tree.map(
        lambda x: jnp.pad(x, [(0, capacity - len(x))] + [(0, 0)] * (x.ndim - 1), mode="edge"),
        _Edges(roots, games, zeros - 1, zeros, jnp.ones(num_traversals, dtype)),
    )

    def pop(stack: _Edges, top: jax.Array) -> tuple[_Edges, jax.Array, jax.Array]:
        room = (roomy - top) // (fan_out - 1) if fan_out > 1 else lanes
        count = jnp.minimum(jnp.clip(room, 1, lanes), top)
        edges = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, top - count, lanes), stack)
        return edges, count, top - count

    # Edges are popped at the end of the step before, which lets XLA update the stack in place.
    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        edges, count, bottom, stack, log, touched = carry
        live = jnp.arange(lanes, dtype=jnp.int32) < count
        states = simulator.step(key, edges.states, jnp.where(live, edges.slot, -1))
        touched += (simulator.depth(states) - simulator.depth(edges.states)).sum()
        player, legal = simulator.player(states), simulator.legal(states).T & live
        own = live & (player == traverser)
        probabilities = jnp.where(legal, strategy(states), 0)
        draw = noise.spread(key, edges.game, noise.player_draw(simulator.depth(states)))
        draw = settled(draw)
        followed = jnp.where(
            own,
            sampling.own(draw, probabilities, legal),
            sampling.others(draw, probabilities, legal),
        )
        followed = settled(followed)
        utility = jnp.where(live, simulator.returns(states)[:, traverser], 0)
        other = live & (player >= 0) & ~own
        after_own = live & (edges.slot >= 0) & (simulator.player(edges.states) == traverser)
        visit = Visit(
            states,
            edges.sequence,
            edges.weight,
            utility,
            after_own,
            own,
            other,
            probabilities,
            followed,
        )
        log, sequences = recorder(log, visit)

        source, num_children = _compact(followed > 0, lanes * fan_out)
        slot, lane = jax.lax.div(source, jnp.int32(lanes)), jax.lax.rem(source, jnp.int32(lanes))
        children = _Edges(
            states=jax.tree.map(lambda x: take(x, lane), states),
            game=take(edges.game, lane),
            slot=slot,
            sequence=take(jnp.where(own, sequences, edges.sequence).ravel(), source),
            weight=take((followed * edges.weight).ravel(), source),
        )
        stack = jax.tree.map(
            lambda x, new: jax.lax.dynamic_update_slice_in_dim(x, new, bottom, 0), stack, children
        )
        return *pop(stack, bottom + num_children), stack, log, touched

    touched = (simulator.depth(roots) + 1).sum()
    start = (*pop(stack, jnp.int32(num_traversals)), stack, log, touched)
    *_, log, touched = jax.lax.while_loop(lambda carry: carry[1] > 0, step, start)
    return log, touched


def _compact(chosen: jax.Array, size: int) -> tuple[jax.Array, jax.Array]:
    """Returns the flat places of an [A, B] mask's marks, padded to [size], and their number."""
    within = running_total(chosen.astype(jnp.int32))
    ends = jnp.cumsum(within[-1], dtype=jnp.int32)
    target = jnp.where(chosen, ends - within, size).ravel()
    places = jnp.arange(chosen.size, dtype=jnp.int32)
    source = jnp.zeros(size + 1, jnp.int32)
    source = source.at[target].set(places, mode="promise_in_bounds", wrap_negative_indices=False)
    return source[:size], ends[-1]
