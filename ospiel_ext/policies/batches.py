"""Batches of one player's decisions, which a policy answers all at once."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
import pyspiel

from ospiel_ext.aliases import PyTree
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.encodings import encoding
from ospiel_ext.envs.environment import Environment
from ospiel_ext.envs.numpy_envs import PyspielEnvironment, rows_of
from ospiel_ext.games.forms import PlayedGame, forms_of
from ospiel_ext.trees.tree import Ints

# A list of pyspiel states or, if the game's `Batches` says so, a named tuple of [n, ...] arrays.
Batch = Any


class Batches:
    """Makes and reads one game's batches. In this base class a batch is a list of states."""

    def __init__(self, game: pyspiel.Game) -> None:
        self.game = game

    def of_states(self, states: Sequence[pyspiel.State]) -> Batch:
        """Returns the batch of these decisions."""
        return list(states)

    def states(self, batch: Batch, player: int) -> list[pyspiel.State]:
        """Returns a state for each of a player's decisions."""
        return batch

    def legal_actions(self, batch: Batch) -> np.ndarray:
        """Returns [n, distinct actions] which actions are legal."""
        legal = np.zeros((len(batch), self.game.num_distinct_actions()), bool)
        for row, state in zip(legal, batch, strict=True):
            row[state.legal_actions()] = True
        return legal

    def tensors(self, batch: Batch, player: int) -> np.ndarray:
        """Returns [n, F] the game's own float32 tensors at a player's decisions."""
        code = encoding(self.game)
        rows = [code.read(state, player) for state in self.states(batch, player)]
        return np.array(rows, np.float32).reshape(len(rows), code.size)

    def earlier_decisions(self, batch: Batch, player: int) -> tuple[Ints, Batch, Ints]:
        """Finds the m decisions that the player made on the way to those of a batch.

        Returns:
            [m] the row of the batch that each one leads to, the decisions, and [m] their actions.
        """
        rows = []
        decisions = []
        actions = []
        for row, state in enumerate(batch):
            replay = self.game.new_initial_state()
            for action in state.history():
                if replay.current_player() == player:
                    rows.append(row)
                    decisions.append(replay.clone())
                    actions.append(action)
                replay.apply_action(action)
        return np.array(rows, int), decisions, np.array(actions, int)

    def environment(self) -> Environment:
        """Returns a NumPy environment whose observations are batches of this kind."""
        return PyspielEnvironment(self.game)

    def played_games(self, ends: Any) -> Iterator[PlayedGame]:
        """Yields the moves of each game, given the final states of `environment`."""
        return map(PlayedGame.of_state, ends.position)

    def to_arrays(self, env: Any, batch: Batch) -> PyTree:
        """Returns a batch as arrays for `decisions`. `env` is the game's `JaxEnvironment`."""
        return env.host.tensors(batch)

    @staticmethod
    def decisions(env: Any, arrays: PyTree) -> Decision:
        """Returns a network's inputs and legal choices. This may be called inside `jit`."""
        return env.decision(arrays, 0)


def batches_of(game: pyspiel.Game) -> Batches:
    """Returns what makes and reads a turn-based game's batches."""
    return forms_of(game).batches() or Batches(game)


def batch_size(batch: Batch) -> int:
    """Returns the number of decisions."""
    return len(batch if isinstance(batch, list) else jax.tree.leaves(batch)[0])


def batch_rows(batch: Batch, rows: np.ndarray) -> Batch:
    """Returns some of the decisions."""
    return [batch[row] for row in rows] if isinstance(batch, list) else rows_of(batch, rows)


def padded_blocks(count: int, sizes: Sequence[int]) -> Iterator[np.ndarray]:
    """Cuts `count` rows into blocks of a few sizes, so that few programs are compiled.

    The last row is repeated as padding.
    """
    for start in range(0, count, sizes[-1]):
        size = next((n for n in sizes if start + n >= count), sizes[-1])
        yield np.minimum(np.arange(start, start + size), count - 1)


def draw_actions(probabilities: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Returns [n] actions drawn from [n, actions] probabilities, given [n] uniform numbers."""
    totals = probabilities.cumsum(axis=1)
    return (totals <= uniform[:, None] * totals[:, -1:]).sum(axis=1)
