"""What a network sees of an enumerated game: a row for each information state."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import limits, record, static, take, take_all
from ospiel_ext.envs import encodings
from ospiel_ext.envs.decisions import Decision, plain_decision
from ospiel_ext.envs.encodings import Encoding
from ospiel_ext.inspection import TENSORS, provided
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.grouping import round_up
from ospiel_ext.trees.tree import Ints, expand, starts

# More levels are padded to a few sizes, for loops: those run more slowly, but compile sooner.
_MOST_UNROLLED = 12


@record
class InformationTable:
    """One player's information states. A column is one of the game's distinct actions."""

    decisions: Decision  # [I]
    cells: Array  # [Q] each sequence's index in [I, actions], flattened; past it for the rest
    # For a recurrent network, rows are ordered by the number of the player's earlier decisions.
    parents: Numeric = None  # [I] the row of the previous decision, or -1
    level_starts: Numeric = None  # [levels] the first row with each number
    # An upper bound on the number of rows in each level.
    level_sizes: tuple[int, ...] = static(default=())

    @property
    def size(self) -> int:
        return len(self.decisions.legal)

    def at(self, rows: Array) -> Decision:
        """Returns the decisions at [B] rows. For another player's row the result is arbitrary."""
        return take_all(self.decisions, jnp.minimum(rows, self.size - 1))

    def to_sequences(self, values: Array) -> Array:
        """Turns [I, actions] values into [Q] ones, 0 at padding and at the empty sequence."""
        return take(jnp.append(values.ravel(), 0), self.cells)

    def from_sequences(self, values: Array) -> Array:
        """Turns [Q] values into [I, actions] ones, 0 at illegal actions."""
        zeros = jnp.zeros(self.decisions.legal.size, values.dtype)
        return zeros.at[self.cells].set(values, mode="drop").reshape(self.size, -1)


def information_table(
    compiled: CompiledGame, player: int, decisions: Decision, order: Ints | None = None
) -> InformationTable:
    """Returns a player's table of [I] decisions, in the order of their keys or in this [I] one."""
    states = compiled.information_states[player]
    width = compiled.game.num_distinct_actions()
    row = expand(states.num_actions)[0]
    if order is not None:
        decisions = jax.tree.map(lambda x: x[order], decisions)
        row = np.argsort(order)[row]
    if not states.keys:  # A player who never moves still needs a row to look up.
        decisions = jax.tree.map(lambda x: np.ones((1, *x.shape[1:]), x.dtype), decisions)
    size = compiled.host_form.treeplexes[player].legal.size
    cells = np.full(size, len(decisions.legal) * width, np.int32)
    cells[compiled.sequence_indices[player]] = row * width + states.actions
    return InformationTable(*jax.device_put((decisions, cells)))


def recurrent_tables(compiled: CompiledGame) -> tuple[InformationTable, ...]:
    """Returns each player's table, with the links from each state to the one before.

    The inputs are the information-state tensor. In a game without one they are the observation
    tensor and the player's previous action, which leaves the past to a recurrent network.
    """
    game = compiled.game
    results = []
    counts = []
    for player, inputs in enumerate(tensors(compiled, encodings.encoding(game))):
        states = compiled.information_states[player]
        last_pairs = compiled.tree.sequences(player)[0]
        above = np.append(expand(states.num_actions)[0], -1)[last_pairs]
        legal = action_ranks(compiled, player) >= 0
        if provided(game, *TENSORS) != "information_state_tensor":
            previous = np.append(states.actions, -1)[last_pairs]
            inputs = np.hstack([inputs, previous[:, None] == np.arange(legal.shape[1])])
        depth = np.zeros(len(above), int)
        while not np.array_equal(depth, deeper := np.where(above < 0, 0, depth[above] + 1)):
            depth = deeper
        order = np.argsort(depth, kind="stable")
        decisions = plain_decision(game, standardized(inputs), legal)
        parents = np.append(np.argsort(order), -1)[above[order]].astype(np.int32)
        table = information_table(compiled, player, decisions, order)
        results.append(dataclasses.replace(table, parents=parents))
        counts.append(np.bincount(depth))
    return jax.device_put(
        tuple(
            _with_levels(table, of_player, counts)
            for table, of_player in zip(results, counts, strict=True)
        )
    )


def _with_levels(
    table: InformationTable, player_counts: Ints, counts: Sequence[Ints]
) -> InformationTable:
    """Pads the levels. Players with equally many states then share their compiled programs."""
    alike = (other for other in counts if other.sum() == player_counts.sum())
    sizes = np.array([*map(max, itertools.zip_longest(*alike, fillvalue=0))], int)
    if len(sizes) > _MOST_UNROLLED:
        sizes = round_up(sizes, sizes.sum() / _MOST_UNROLLED)
    first = starts(np.pad(player_counts, (0, len(sizes) - len(player_counts)))).astype(np.int32)
    return dataclasses.replace(table, level_starts=first, level_sizes=tuple(sizes.tolist()))


def action_ranks(compiled: CompiledGame, player: int) -> Ints:
    """Returns [I, actions] each action's rank among the legal ones, or -1."""
    states = compiled.information_states[player]
    row, rank = expand(states.num_actions)
    ranks = np.full((len(states.keys), compiled.game.num_distinct_actions()), -1, np.int32)
    ranks[row, states.actions] = rank
    return ranks


def by_player(tables: Sequence[PyTree]) -> Callable[[Array, Array], PyTree]:
    """Returns a look-up by [B] rows and [B] players in each player's pytree of [I, ...] arrays.

    Where the player is negative, it gives the first row.
    """
    joined = jax.tree.map(lambda *parts: jnp.concatenate(parts), *tables)
    first = jnp.asarray(starts(np.array([len(jax.tree.leaves(t)[0]) for t in tables])), jnp.int32)
    return lambda rows, player: take_all(
        joined, jnp.where(player < 0, 0, take(first, jnp.maximum(player, 0)) + rows)
    )


def tensors(compiled: CompiledGame, code: Encoding) -> list[np.ndarray]:
    """Returns each player's [I, F] vectors, in listing order."""
    sizes = [len(states.keys) for states in compiled.information_states]
    limits.check_memory(
        12 * sum(sizes) * code.size,
        f"The tensors of {compiled.game}",
        "Lower max_nodes, so that the game is not enumerated.",
    )
    if compiled.has_batched_tensors:
        return [compiled.tensors_at(x, p) for p, x in enumerate(compiled.tree.first_nodes())]
    results = [np.zeros((size, code.size), np.float32) for size in sizes]
    for player, index, state in compiled.representatives():
        results[player][index] = code.read(state, player)
    return results


def standardized(features: np.ndarray) -> np.ndarray:
    """Rescales [I, F] features, so that bet sizes are as easy to learn as the cards."""
    if not len(features):
        return features
    return (features - features.mean(axis=0)) / (features.std(axis=0) + 0.05)
