"""Asks any batched policy for its strategy at every decision and hand on a chunk of boards."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ospiel_ext.aliases import Numeric
from ospiel_ext.poker.ranges import spots
from ospiel_ext.poker.ranges.chunks import Chunk
from ospiel_ext.poker.ranges.passes import Levels
from ospiel_ext.poker.ranges.rounds import Round, Turn
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.players import BlindPolicy

# Returns the weights that each player's strategy on a chunk of boards is in proportion to.
OnBoards = Callable[[Round, Chunk], Sequence[Levels]]


class BoardPlay(NamedTuple):
    """The quickest way to ask one policy, which is not a mixture."""

    on_boards: OnBoards
    decision_seconds: float  # about what one core of 2 GHz takes for one decision and one hand


def board_play(policy: Any) -> BoardPlay:
    """Returns the quickest way to ask a policy. Poker's own policies have methods for it."""
    if hasattr(policy, "on_boards"):
        return BoardPlay(policy.on_boards, policy.decision_seconds)
    if isinstance(policy, BlindPolicy):
        return BoardPlay(functools.partial(_blindly, policy), 2e-8)
    by_batches = BoardPlay(functools.partial(_by_batches, policy), 2e-6)
    if not policy.is_network:
        return by_batches
    from ospiel_ext.poker.policies import flop_networks  # Only a network waits for Flax.

    on_boards = flop_networks.on_boards(policy) or by_batches.on_boards
    return BoardPlay(on_boards, flop_networks.decision_seconds(policy))


def turn_by_turn(round_: Round, chunk: Chunk, play: Callable[[Turn], Numeric]) -> list[Levels]:
    """Implements `OnBoards` by a function that gives the [actions, B * K] play at one decision."""
    levels = []
    for turns, rows, size in zip(round_.turns, round_.rows, round_.sizes, strict=True):
        table = np.empty((size, chunk.sizes.size))
        for turn in turns:
            table[turn.span] = play(turn)
        by_board = table.reshape(size, *chunk.sizes.shape).swapaxes(0, 1)
        levels.append(tuple(by_board.take(level, axis=1) for level in rows))
    return levels


def _by_batches(policy: JointPolicy, round_: Round, chunk: Chunk) -> Sequence[Levels]:
    holes = np.asarray(chunk.arrays.holes)
    boards = chunk.boards.cards[chunk.rows].repeat(holes.shape[1], axis=0)

    def play(turn: Turn) -> np.ndarray:
        batch = spots.same_betting(policy.game, holes.reshape(-1, 2), boards, turn.node.history)
        return policy.probabilities(batch, turn.node.betting.player)[:, turn.actions].T

    return turn_by_turn(round_, chunk, play)


def _blindly(policy: BlindPolicy, round_: Round, chunk: Chunk) -> Sequence[Levels]:
    num_boards, num_hands = chunk.sizes.shape
    levels = []
    for turns, rows in zip(round_.turns, round_.rows, strict=True):
        table = np.array([share for turn in turns for share in policy.at(turn.actions)])
        repeats = num_boards, 1, num_hands
        levels.append(tuple(np.tile(table[level, None], repeats) for level in rows))
    return levels
