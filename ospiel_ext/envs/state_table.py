"""What a network sees of a compiled game: a tensor for each information state."""

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core import limits
from ospiel_ext.core.arrays import take
from ospiel_ext.core.records import record, static
from ospiel_ext.envs.encodings import Encoding, encoding
from ospiel_ext.trees.tree import expand


@record
class StateRows:
    """One player's information states as rows, ordered by the number of own decisions before.

    Here A is the game's number of distinct actions, and a column is an OpenSpiel action.
    """

    features: jax.Array  # [I, F]
    parents: jax.Array  # [I] the row of the player's previous decision, or -1
    places: jax.Array  # [I, A] each legal action's place in Q; 0 for an illegal one
    cells: jax.Array  # [Q] each sequence's place in [I, A], flattened; I * A for the others
    level_sizes: tuple[int, ...] = static()

    @property
    def legal(self) -> jax.Array:
        return self.places > 0

    def from_sequences(self, table: jax.Array) -> jax.Array:
        """Turns [Q] values into [I, A] ones, 0 at illegal actions."""
        return jnp.where(self.legal, take(table, self.places), 0)

    def to_sequences(self, rows: jax.Array) -> jax.Array:
        """Turns [I, A] values into [Q] ones, 0 at padding and at the empty sequence."""
        return take(jnp.append(rows.ravel(), jnp.zeros(1, rows.dtype)), self.cells)


def tensors(compiled: CompiledGame, code: Encoding) -> list[np.ndarray]:
    """Returns each player's [I, F] vectors, in listing order."""
    sizes = [len(own.keys) for own in compiled.information_states]
    limits.check_memory(
        12 * sum(sizes) * code.size,
        f"The tensors of {compiled.game}",
        "Lower max_nodes, so that the game is not listed.",
    )
    results = [np.zeros((size, code.size), np.float32) for size in sizes]
    for player, index, state in compiled.representatives():
        results[player][index] = code.read(state, player)
    return results


def standardized(features: np.ndarray) -> np.ndarray:
    """Rescales [I, F] features, so that bet sizes are as easy to learn as the cards."""
    if not len(features):
        return features
    return (features - features.mean(axis=0)) / (features.std(axis=0) + 0.05)


def state_rows(compiled: CompiledGame) -> tuple[StateRows, ...]:
    """Returns each player's rows.

    The features are the information-state tensor. In a game without one they are the observation
    tensor and the player's previous action, which leaves the past to a recurrent network.
    """
    game, tree = compiled.game, compiled.tree
    recalls = game.get_type().provides_information_state_tensor
    num_actions = game.num_distinct_actions()
    results = []
    for player, (states, features) in enumerate(
        zip(compiled.information_states, tensors(compiled, encoding(game)), strict=True)
    ):
        last_pairs, _ = tree.sequences(player)
        state, _ = expand(states.num_actions)
        above = np.append(state, -1)[last_pairs]
        if not recalls:
            previous = np.append(states.actions, -1)[last_pairs]
            features = np.hstack([features, previous[:, None] == np.arange(num_actions)])
        depth = np.zeros(len(above), int)
        while not np.array_equal(depth, deeper := np.where(above < 0, 0, depth[above] + 1)):
            depth = deeper
        order = np.argsort(depth, kind="stable")
        row = np.argsort(order)
        places = np.zeros((len(order), num_actions), np.int32)
        places[row[state], states.actions] = compiled.sequence_indices[player]
        cells = np.full(compiled.form.treeplexes[player].legal.shape, places.size, np.int32)
        cells[compiled.sequence_indices[player]] = row[state] * num_actions + states.actions
        results.append(
            StateRows(
                features=jax.device_put(standardized(features)[order].astype(np.float32)),
                parents=jax.device_put(np.append(row, -1)[above[order]].astype(np.int32)),
                places=jax.device_put(places),
                cells=jax.device_put(cells),
                level_sizes=tuple(np.bincount(depth).tolist()),
            )
        )
    return tuple(results)
