"""Policies that answer for many decisions at once."""

import abc
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric
from ospiel_ext.games.capabilities import check_playable, has_spots
from ospiel_ext.policies import richer
from ospiel_ext.policies.asking import as_turn_based
from ospiel_ext.policies.base import JointPolicy, distribution
from ospiel_ext.ranges import spots
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.passes import Levels
from ospiel_ext.ranges.rounds import Round, Turn
from ospiel_ext.trees.loading import is_simultaneous

# Decisions of one player: `Spots` in hold'em, and a list of states in any other game.
Batch = Any


class BatchedPolicy(JointPolicy, abc.ABC):
    """An OpenSpiel policy for all players. In hold'em it treats equivalent suits alike.

    It may be a mixture, one of whose members is drawn for a whole game.
    """

    weights: np.ndarray = np.ones(1)  # [members] summing to 1
    is_native = True  # False for one that asks another policy state by state, and promises nothing
    is_network = False  # whether a file holds its parameters, and not a table of its play
    # About how long one core of 2 GHz takes in `on_boards` for a member, a decision and a hand.
    decision_seconds = 2e-6

    @abc.abstractmethod
    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        """Returns [n, distinct actions] float64 probabilities."""

    def restricted(self, members: Sequence[int]) -> "BatchedPolicy":
        """Returns the even mixture of these members."""
        return self

    def on_boards(self, round_: Round, chunk: Chunk) -> Sequence[Levels]:
        """Returns what each player's strategy on a chunk of boards is in proportion to.

        A mixture is asked member by member.
        """
        holes = np.asarray(chunk.arrays.holes)
        boards = chunk.boards.cards[chunk.rows].repeat(holes.shape[1], axis=0)

        def play(turn: Turn) -> np.ndarray:
            batch = spots.same_betting(self.game, holes.reshape(-1, 2), boards, turn.node.history)
            return self.probabilities(batch, turn.node.betting.player)[:, turn.actions].T

        return turn_by_turn(round_, chunk, play)

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        """Returns each legal action's probability, or nothing for a player who is not to move."""
        player = state.current_player() if player_id is None else player_id
        if state.is_simultaneous_node():
            if player_id is None:
                raise errors.InvalidArgumentError("Players move at once here; pass player_id.")
            if not state.legal_actions(player):
                return {}
        elif player < 0 or player != state.current_player():
            return {}
        if is_simultaneous(state.get_game()):
            state = as_turn_based(state, player)
        if richer.needs_translation(self, state.get_game()):
            return richer.for_game(self, state.get_game()).action_probabilities(state)
        check_playable(self.game, state.get_game())
        (row,) = self.probabilities(batch_of(self.game, [state]), player)
        return distribution(actions := state.legal_actions(), row[actions])


def turn_by_turn(round_: Round, chunk: Chunk, play: Callable[[Turn], Numeric]) -> list[Levels]:
    """Implements `on_boards` by a function that gives [actions, B * K] play at one decision."""
    levels = []
    for turns, rows, size in zip(round_.turns, round_.rows, round_.sizes, strict=True):
        table = np.empty((size, chunk.sizes.size))
        for turn in turns:
            table[turn.span] = play(turn)
        by_board = table.reshape(size, *chunk.sizes.shape).swapaxes(0, 1)
        levels.append(tuple(by_board.take(own, axis=1) for own in rows))
    return levels


def batch_of(game: pyspiel.Game, states: Sequence[pyspiel.State]) -> Batch:
    """Returns the batch of these decisions."""
    return spots.of_states(game, states) if has_spots(game) else list(states)


def batch_size(batch: Batch) -> int:
    """Returns the number of decisions."""
    return len(batch.hole if isinstance(batch, spots.Spots) else batch)


def batch_rows(batch: Batch, rows: np.ndarray) -> Batch:
    """Returns some of the decisions."""
    return batch.at(rows) if isinstance(batch, spots.Spots) else [batch[row] for row in rows]


def padded_blocks(count: int, sizes: Sequence[int]) -> Iterator[np.ndarray]:
    """Cuts rows into blocks of a few sizes, so that few programs are compiled.

    The last row is repeated as padding.
    """
    for start in range(0, count, sizes[-1]):
        size = next((n for n in sizes if start + n >= count), sizes[-1])
        yield np.minimum(np.arange(start, start + size), count - 1)


def draw_actions(probabilities: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Returns [n] actions drawn from [n, actions] probabilities."""
    totals = probabilities.cumsum(axis=1)
    return (totals <= uniform[:, None] * totals[:, -1:]).sum(axis=1)
