"""Batched sampled traversals of any environment.

Edges that are still to be followed wait on a stack. Each step takes a fixed number of them from
the top, so the work is in proportion to the nodes really visited, however uneven the traversals.
When the stack is nearly full a step takes fewer, down to one, which is a plain depth-first search
whose needs are known. So nothing is ever dropped.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.cfr.sampling import Sampling
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import (
    add_at,
    compact,
    hardware,
    limits,
    loops,
    materialize,
    random,
    take,
    take_all,
)
from ospiel_ext.envs.environment import JaxEnvironment, States

_Log = TypeVar("_Log")

_SPARE_STEPS = 8  # Room on the stack for this many steps in which every edge branches fully.
_HOST_LANES = 128  # Each step calls the host, which takes about as long as that many moves.
_FAR = 10_000_019  # Sets the numbers of further draws, and of roll-outs, apart from the others.


class Branches(NamedTuple):
    """The actions that a traversal may follow from a batch of states."""

    strategy: Array  # [A, B]
    legal: Array  # [A, B]
    action_indices: Numeric = (
        None  # [A, B] the environment's action for each move, if that is not its index
    )
    notes: PyTree = None  # for the recorder
    # [A, B] a guess of each move's value, at which a move of the traverser's counts if it is not
    # followed. Only `visits.log_traversals` uses it.
    baselines: Numeric = None


class Chooser(Protocol):
    """Says how the players play."""

    def __call__(
        self, states: States, acting: Array, is_traverser: Array, draw: Callable[[int], Array], /
    ) -> Branches:
        """Returns the moves.

        Args:
            states: a batch.
            player: [B] who moves; negative where no answer is needed.
            own: [B] where the traverser explores, rather than plays.
            draw: from a positive number to [B] uniform numbers.
        """


class Visit(NamedTuple):
    """The batch of nodes that one step of a traversal arrives at."""

    states: States
    sequence: Array  # [B] the recorder's number for the traverser's last move; 0 before any
    weight: Array  # [B] the product of the schemes' weights on the way
    utility: Array  # [B] the traverser's return where a game ends, else 0
    after_own: Array  # [B] whether the move that led here was the traverser's
    own: Array  # [B] whether the traverser decides here, outside a roll-out
    other: Array  # [B] the player who decides here instead, outside a roll-out; else negative
    branches: Branches
    followed: Array  # [A, B] the scheme's weights

    def add_utilities(self, sums: Array) -> Array:
        """Adds the weighted return of each finished game to its last sequence."""
        return add_at(sums, self.sequence, self.weight * self.utility, where=self.utility != 0)


class Recorder(Protocol[_Log]):
    """Records the data that an algorithm needs from the traversals."""

    def __call__(self, log: _Log, visit: Visit, /) -> tuple[_Log, Array]:
        """Returns the new log, and [A, B] numbers for the moves where the traverser decides."""


class _Edges(NamedTuple):
    states: States
    game: Array  # the traversal's number
    action_index: Array  # the move to make; -1 at the start of a game
    sequence: Array
    weight: Array
    rollout: Array | None  # 0 in the traversal itself, 1 in a roll-out, more at one's start


def num_lanes(sampling: Sampling, num_traversals: int, on_host: bool = False) -> int:
    """Returns the number of edges in a step."""
    forks = any(s.max_followed(2) > 1 for s in (sampling.own, sampling.others))
    chosen = hardware.current()
    wanted = int(num_traversals * chosen.tuning.lanes_per_traversal) if forks else num_traversals
    least = _HOST_LANES if on_host and forks else 8
    return min(chosen.lanes or wanted, max(least, wanted))


def traverse(
    env: JaxEnvironment,
    sampling: Sampling,
    chooser: Chooser,
    recorder: Recorder[_Log],
    log: _Log,
    *,
    key: Array,
    first_game: int | Array,
    traverser: int | Array,
    num_traversals: int,
    count: int | Array | None = None,
) -> tuple[_Log, Array]:
    """Runs traversals for one player, and returns the recorder's log and the nodes touched.

    With `count`, only that many of the `num_traversals` are run.
    """
    games = (first_game + jnp.arange(num_traversals)).astype(jnp.int32)
    roots = env.reset(key, games)
    shape = branches_like(chooser, roots).strategy
    width = shape.shape[0]
    rolls = sampling.probes or sampling.num_rollouts > 0
    fan_out = max(
        width
        if sampling.probes
        else sampling.own.max_followed(width) * (1 + sampling.num_rollouts),
        sampling.others.max_followed(width),
    )
    lanes = num_lanes(sampling, num_traversals, env.on_host)
    roomy = num_traversals + _SPARE_STEPS * lanes * (fan_out - 1)
    capacity = roomy + (env.max_decisions + lanes) * fan_out

    zeros = jnp.zeros(num_traversals, jnp.int32)
    ones = jnp.ones(num_traversals, shape.dtype)
    first = _Edges(roots, games, zeros - 1, zeros, ones, zeros if rolls else None)
    limits.check_memory(
        limits.size_of(first) / num_traversals * capacity,
        "The stack of these traversals",
        "Make fewer of them, or follow fewer actions with robust sampling.",
    )
    stack = jax.tree.map(
        lambda x: jnp.pad(x, [(0, capacity - len(x))] + [(0, 0)] * (x.ndim - 1), mode="edge"), first
    )

    def pop(stack: _Edges, top: Array) -> tuple[_Edges, Array, Array]:
        room = (roomy - top) // (fan_out - 1) if fan_out > 1 else lanes
        count = jnp.minimum(jnp.clip(room, 1, lanes), top)
        edges = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, top - count, lanes), stack)
        return edges, count, top - count

    # Edges are popped at the end of the step before, which lets XLA update the stack in place.
    def step(carry: tuple[PyTree, ...]) -> tuple[PyTree, ...]:
        edges, count, bottom, stack, log, touched = carry
        live = jnp.arange(lanes, dtype=jnp.int32) < count
        visit = _arrive(env, sampling, chooser, edges, live, key, traverser)
        touched += (env.depth(visit.states) - env.depth(edges.states)).sum()
        log, sequences = recorder(log, visit)
        children, num_children = _children(sampling, edges, visit, sequences, lanes * fan_out)
        stack = jax.tree.map(
            lambda x, new: jax.lax.dynamic_update_slice_in_dim(x, new, bottom, 0), stack, children
        )
        return *pop(stack, bottom + num_children), stack, log, touched

    top = jnp.asarray(num_traversals if count is None else count, jnp.int32)
    touched = jnp.where(jnp.arange(num_traversals) < top, env.depth(roots) + 1, 0).sum()
    start = (*pop(stack, top), stack, log, touched)
    *_, log, touched = loops.drain(lambda carry: carry[1] > 0, step, start)
    return log, touched


def branches_like(chooser: Chooser, states: States) -> Branches:
    """Returns the shapes of the chooser's answer."""

    def ask(states: States) -> Branches:
        zeros = jnp.zeros(len(jax.tree.leaves(states)[0]), jnp.int32)
        return chooser(states, zeros, zeros > 0, lambda _: zeros.astype(jnp.float32))

    return jax.eval_shape(ask, states)


def _arrive(
    env: JaxEnvironment,
    sampling: Sampling,
    chooser: Chooser,
    edges: _Edges,
    live: Array,
    key: Array,
    traverser: int | Array,
) -> Visit:
    """Follows the live edges, and chooses what to follow next."""
    states = edges.states
    exploring = live
    if edges.rollout is not None:
        exploring &= edges.rollout == 0
        if sampling.num_rollouts:
            states = env.reseed(key, states, edges.game, edges.rollout > 1)
    states = env.step(key, states, jnp.where(live, edges.action_index, -1))
    acting = jnp.where(live, env.player(states), -1)
    depth = env.depth(states)
    is_traverser = exploring & (acting == traverser)

    def draw(number: int) -> Array:
        return materialize(
            random.quasi_uniform(key, edges.game, random.player_draw(depth + number * _FAR))
        )

    # The host reads each distinct state once, so the idle lanes repeat the first.
    shown = take_all(states, live * jnp.arange(len(live))) if env.on_host else states
    branches = chooser(shown, acting, is_traverser, draw)
    legal = branches.legal & (acting >= 0)
    branches = branches._replace(legal=legal, strategy=jnp.where(legal, branches.strategy, 0))
    point = draw(0)
    followed = jnp.where(
        is_traverser,
        sampling.own(point, branches.strategy, legal),
        sampling.others(point, branches.strategy, legal),
    )
    return Visit(
        states=states,
        sequence=edges.sequence,
        weight=edges.weight,
        utility=jnp.where(live, env.returns(states)[:, traverser], 0),
        after_own=live & (edges.action_index >= 0) & (env.player(edges.states) == traverser),
        own=is_traverser,
        other=jnp.where(exploring & ~is_traverser, acting, -1),
        branches=branches,
        followed=materialize(followed),
    )


def _children(
    sampling: Sampling, edges: _Edges, visit: Visit, sequences: Array, size: int
) -> tuple[_Edges, Array]:
    """Returns the edges that leave the visited nodes, padded to [size], and their number."""
    weights = visit.followed
    is_traverser = visit.own
    width, lanes = visit.followed.shape
    if sampling.probes:
        probes = is_traverser & visit.branches.legal & (weights == 0)
        weights = jnp.concatenate([jnp.where(is_traverser, weights > 0, weights), probes])
    elif sampling.num_rollouts:
        share = is_traverser * weights / (1 + sampling.num_rollouts)
        weights = jnp.vstack(
            [jnp.where(is_traverser, share, weights)] + [share] * sampling.num_rollouts
        )
    source, count = compact(weights > 0, size)
    weight = take((weights * edges.weight).ravel(), source)
    rollout = None
    if edges.rollout is not None:
        copy, source = (f(source, jnp.int32(width * lanes)) for f in (jax.lax.div, jax.lax.rem))
    action_index = jax.lax.div(source, jnp.int32(lanes))
    lane = jax.lax.rem(source, jnp.int32(lanes))
    game = take(edges.game, lane)
    if edges.rollout is not None:
        rollout = jnp.where(copy > 0, 2, jnp.minimum(take(edges.rollout, lane), 1))
        game += copy * _FAR * (sampling.num_rollouts > 0)
    children = _Edges(
        states=take_all(visit.states, lane),
        game=game,
        action_index=action_index
        if visit.branches.action_indices is None
        else take(visit.branches.action_indices.ravel(), source),
        sequence=take(jnp.where(is_traverser, sequences, edges.sequence).ravel(), source),
        weight=weight,
        rollout=rollout,
    )
    return children, count
