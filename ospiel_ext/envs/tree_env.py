"""The environment of an enumerated game, which looks everything up in its tree."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import materialize, random, record, static, take
from ospiel_ext.envs.decisions import Decision, check_sizes, plain_decision
from ospiel_ext.envs.encodings import Encoding, on_log_scale
from ospiel_ext.envs.information_table import (
    InformationTable,
    action_ranks,
    information_table,
    standardized,
    tensors,
)
from ospiel_ext.games.base import CHANCE
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.tree import Floats, Ints, Tree, expand, first_children, starts

_NODES_AT_ONCE = 2**15


class Nodes(NamedTuple):
    """A batch of states."""

    node: Array  # [B] indices in N
    game: Array  # [B] the number given to `reset`


class ChanceRun(NamedTuple):
    """Bounds on a run of chance nodes."""

    length: int
    num_outcomes: int


@record
class TreeEnvironment:
    """Implements `JaxEnvironment`.

    For tabular solvers an action's index is its rank among the legal actions, and nothing is
    observed. With `tables`, for networks, the index is the action itself.
    """

    players: Array  # [N]
    first_child: Array  # [N]
    num_children: Array  # [N]
    depths: Array  # [N]
    # [N] A decision's index among all players' states, a terminal's in Z, or the number of chance
    # events before a chance node.
    index: Array
    threshold: Array  # [N] the total probability of the chance outcomes before this one
    terminal_returns: Array  # [Z, P]
    first_sequence: Array  # [all I] the index of each state's first action, in all players' Q
    stride: Array  # [all I] the distance to its next action
    num_actions: int = static()
    max_decisions: int = static()
    opening_chance: ChanceRun = static()
    later_chance: ChanceRun = static()
    tables: tuple[InformationTable, ...] = ()
    ranks: Numeric = None  # with tables, [all I, A] each action's rank among the legal ones, or -1
    own_row: Numeric = None  # with tables, [all I] each state's index in its player's I
    views: Numeric = None  # with histories, [N, P] each player's row in `view_inputs`
    view_inputs: Numeric = None  # with histories, [V, F] the distinct tensors
    on_host: ClassVar[bool] = False

    def reset(self, key: Array, games: Array) -> Nodes:
        return self._resolve_chance(Nodes(jnp.zeros_like(games), games), key, self.opening_chance)

    def step(self, key: Array, states: Nodes, action_indices: Array) -> Nodes:
        rank = action_indices
        if self.tables:
            cell = self._information_state(states) * self.num_actions + jnp.maximum(rank, 0)
            rank = jnp.where(rank < 0, -1, take(self.ranks.ravel(), cell))
        node = jnp.where(rank >= 0, take(self.first_child, states.node) + rank, states.node)
        return self._resolve_chance(Nodes(node, states.game), key, self.later_chance)

    def reseed(self, key: Array, states: Nodes, games: Array, where: Array) -> Nodes:
        return Nodes(states.node, jnp.where(where, games, states.game))

    def player(self, states: Nodes) -> Array:
        return take(self.players, states.node).astype(jnp.int32)

    def legal(self, states: Nodes) -> Array:
        if self.tables:
            allowed = take(self.ranks, self._information_state(states)) >= 0
            return allowed & (self.player(states) >= 0)[:, None]
        ranks = jnp.arange(self.num_actions, dtype=jnp.int32)
        return ranks < take(self.num_children, states.node)[:, None]

    def returns(self, states: Nodes) -> Array:
        ended = self.player(states) < 0
        terminal = jnp.where(ended, take(self.index, states.node), 0)
        return jnp.where(ended[:, None], take(self.terminal_returns, terminal), 0)

    def depth(self, states: Nodes) -> Array:
        return take(self.depths, states.node)

    def observe(self, states: Nodes) -> Array:
        return take(self.own_row, self._information_state(states))

    def decision(self, observation: Array, player: int) -> Decision:
        return self.tables[player].at(observation)

    def observe_history(self, states: Nodes) -> Array:
        return take(self.views, states.node)

    def history_inputs(self, history: Array) -> Array:
        return take(self.view_inputs, history).reshape(len(history), -1)

    def running(self, traverser: int | None = None) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def sequence_indices(self, states: Nodes) -> Array:
        """Without tables, returns [A, B] each legal action's index in all players' Q, or 0."""
        row = self._information_state(states)
        ranks = jnp.arange(self.num_actions, dtype=jnp.int32)[:, None]
        indices = take(self.first_sequence, row) + ranks * take(self.stride, row)
        return jnp.where(self.legal(states).T, indices, 0)

    def _information_state(self, states: Nodes) -> Array:
        """[B] each decision's index in all players' I, end to end; 0 where the game is over."""
        return jnp.where(self.player(states) < 0, 0, take(self.index, states.node))

    def _resolve_chance(self, states: Nodes, key: Array, run: ChanceRun) -> Nodes:
        def draw(number: Array, states: Nodes) -> Nodes:
            chance = self.player(states) == CHANCE
            point = random.quasi_uniform(
                key, states.game, random.chance_draw(take(self.index, states.node))
            )
            point = materialize(point)
            child = jnp.where(chance, take(self.first_child, states.node), states.node)
            last = jnp.where(chance, child + take(self.num_children, states.node) - 1, child)
            # A binary search for the last child whose threshold is at most the point.
            for bit in reversed(range((run.num_outcomes - 1).bit_length())):
                probe = jnp.minimum(child + (1 << bit), last)
                child = jnp.where(take(self.threshold, probe) <= point, probe, child)
            return Nodes(child, states.game)

        return jax.lax.fori_loop(0, run.length, draw, states)


def tree_environment(compiled: CompiledGame, dtype: DTypeLike) -> TreeEnvironment:
    """Returns the game's environment for tabular solvers, with returns of this type."""
    tree = compiled.tree
    first_state = starts(np.array([len(states.keys) for states in tree.information_states]))
    decides = tree.player >= 0
    chance = tree.player == CHANCE
    index = tree.index.copy()
    index[decides] += first_state[tree.player[decides]].astype(index.dtype)
    depths, decisions, runs = _counts(tree)
    index[chance] = (depths - decisions)[chance]

    def bound(among: np.ndarray) -> ChanceRun:
        widest = tree.num_children[among].max(initial=1)
        return ChanceRun(int(runs[among].max(initial=0)), int(widest))

    first_sequence, stride = _sequence_links(compiled)
    return TreeEnvironment(
        players=jax.device_put(tree.player),
        first_child=jax.device_put(first_children(tree.num_children)),
        num_children=jax.device_put(tree.num_children),
        depths=jax.device_put(depths),
        index=jax.device_put(index),
        threshold=jax.device_put(_thresholds(tree)),
        terminal_returns=jax.device_put(tree.returns.astype(dtype)),
        first_sequence=first_sequence,
        stride=stride,
        num_actions=int(tree.num_children[decides].max(initial=1)),
        max_decisions=int(decisions.max()),
        opening_chance=bound(chance & (decisions == 0)),
        later_chance=bound(chance & (decisions > 0)),
    )


def observed_tree_environment(
    compiled: CompiledGame, encoding: Encoding, first_sized: int | None, standardize: bool = True
) -> TreeEnvironment:
    """Returns the game's environment for networks. Actions from `first_sized` on are one choice."""
    game = compiled.game
    tables = []
    ranks = []
    for player, inputs in enumerate(tensors(compiled, encoding)):
        ranks.append(action_ranks(compiled, player))
        check_sizes(game, ranks[-1] >= 0, first_sized)
        inputs = standardized(inputs) if standardize else on_log_scale(inputs)
        decisions = plain_decision(game, inputs, ranks[-1] >= 0, first_sized)
        tables.append(information_table(compiled, player, decisions))
    ranks.append(np.zeros((1, game.num_distinct_actions()), np.int32))
    return dataclasses.replace(
        tree_environment(compiled, np.float32),
        num_actions=game.num_distinct_actions(),
        tables=tuple(tables),
        ranks=jax.device_put(np.concatenate(ranks)),
        own_row=jax.device_put(expand(np.array([*map(len, ranks)]))[1]),
    )


def with_histories(
    env: TreeEnvironment, compiled: CompiledGame, encoding: Encoding
) -> TreeEnvironment:
    """Returns the environment with every player's tensor at every decision, on a log scale."""
    tree = compiled.tree
    players = range(compiled.game.num_players())
    views = np.zeros((len(tree.player), len(players)), np.int32)
    rows = {bytes(4 * encoding.size): 0}
    for node, seen in _all_players_tensors(compiled, encoding):
        views[node] = [rows.setdefault(view.tobytes(), len(rows)) for view in seen]
    inputs = on_log_scale(np.frombuffer(b"".join(rows), np.float32).reshape(len(rows), -1))
    return dataclasses.replace(env, **jax.device_put({"views": views, "view_inputs": inputs}))


def _all_players_tensors(
    compiled: CompiledGame, encoding: Encoding
) -> Iterator[tuple[int, Sequence[Floats]]]:
    """Yields each decision's node, and every player's float32 tensor there."""
    tree = compiled.tree
    players = range(compiled.game.num_players())
    if not compiled.has_batched_tensors:
        for node, state in tree.states(compiled.game, tree.player >= 0):
            yield node, [np.asarray(encoding.read(state, p), np.float32) for p in players]
        return
    decisions = np.flatnonzero(tree.player >= 0)
    for nodes in np.array_split(decisions, 1 + len(decisions) // _NODES_AT_ONCE):
        by_player = (compiled.tensors_at(nodes, player) for player in players)
        yield from zip(nodes.tolist(), zip(*by_player, strict=True), strict=True)


def _sequence_links(compiled: CompiledGame) -> list[Array]:
    first = []
    stride = []
    offset = 0
    for player, states in enumerate(compiled.information_states):
        indices = compiled.sequence_indices[player]
        first.append(offset + indices[states.offsets])
        stride.append(indices[states.offsets + (states.num_actions > 1)] - indices[states.offsets])
        offset += compiled.host_form.treeplexes[player].legal.size
    # The extra row keeps look-ups in range in a game with no decisions.
    return [jax.device_put(np.concatenate([*x, [0]]).astype(np.int32)) for x in (first, stride)]


def _thresholds(tree: Tree) -> Floats:
    chance = np.flatnonzero(tree.player == CHANCE)
    first_child = first_children(tree.num_children)[chance]
    counts = tree.num_children[chance]
    thresholds = np.zeros(len(tree.player), np.float32)
    for count in np.unique(counts):
        children = first_child[counts == count, None] + np.arange(count)
        totals = np.cumsum(tree.probability[children], axis=1)
        thresholds[children[:, 1:]] = totals[:, :-1] / totals[:, -1:]
    return thresholds


def _counts(tree: Tree) -> tuple[Ints, Ints, Ints]:
    """Returns three [N] counts for the nodes.

    They are the depth, the number of earlier decisions, and the length of the run of chance nodes
    that ends at the node.
    """
    depths, decisions, runs = np.zeros((3, len(tree.player)), np.int32)
    for depth, (level, below) in enumerate(itertools.pairwise(tree.levels())):
        player = tree.player[level]
        counts = tree.num_children[level]
        runs[level] = np.where(player == CHANCE, runs[level] + 1, 0)
        depths[below] = depth + 1
        decisions[below] = np.repeat(decisions[level] + (player >= 0), counts)
        runs[below] = np.repeat(runs[level], counts)
    return depths, decisions, runs
