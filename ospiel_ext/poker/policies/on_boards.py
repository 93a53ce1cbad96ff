"""Asks any batched policy for its strategy at every decision and hand on a chunk of boards."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ospiel_ext.aliases import Numeric
from ospiel_ext.poker.ranges import spots
from ospiel_ext.poker.ranges.form import BoardsView, OnBoards
from ospiel_ext.poker.ranges.rounds import Turn
from ospiel_ext.poker.ranges.spans import Spans
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.players import BlindPolicy
from ospiel_ext.ranges.tables import aligned_zeros
from ospiel_ext.trees.tree import Floats, Ints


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


def span_seconds(policy: Any) -> float:
    """Returns about what one core of 2 GHz takes for the spans of one decision on one flop."""
    if hasattr(policy, "span_play"):
        return 3e-5
    return 1176 * (3e-6 + board_play(policy).decision_seconds)


def spans_by_batches(
    policy: JointPolicy, spans: Spans, player: int, holes: Ints, board: Ints
) -> tuple[Floats, Ints]:
    """With its first three arguments given, this is the `SpanPlay` of any batched policy."""
    rows = np.empty((len(spans.decision), len(holes)), np.float32)
    ends = spans.decision.searchsorted(np.arange(len(spans.histories) + 1))
    for history, first, end in zip(spans.histories, ends, ends[1:], strict=False):
        play = policy.probabilities(spots.same_betting(policy.game, holes, board, history), player)
        for row in range(first, end):
            rows[row] = play[:, spans.lowest[row] : spans.highest[row] + 1].sum(axis=1)
    return rows, np.arange(len(holes))


def hands_and_boards(view: BoardsView) -> tuple[Ints, Ints]:
    """Returns the [B * K, 2] hands and [B * K, cards] boards of a whole game's chunk."""
    holes = view.holes[0]  # Both players have the same hands.
    return holes.reshape(-1, 2), view.dealt.repeat(holes.shape[1], axis=0)


def turn_by_turn(view: BoardsView, play: Callable[[Turn], Numeric]) -> list[Floats]:
    """Implements `OnBoards` by a function that gives the [actions, B * K] play at one decision."""
    blocks = []
    for turns, size, holes in zip(view.round.turns, view.round.sizes, view.holes, strict=True):
        num_boards, width, _ = holes.shape
        blocks.append(aligned_zeros((num_boards, size, width), np.float64))
        for turn in turns:
            blocks[-1][:, turn.span] = play(turn).reshape(-1, num_boards, width).swapaxes(0, 1)
    return blocks


def _by_batches(policy: JointPolicy, view: BoardsView) -> list[Floats]:
    holes, boards = hands_and_boards(view)

    def play(turn: Turn) -> np.ndarray:
        batch = spots.same_betting(policy.game, holes, boards, turn.node.history)
        return policy.probabilities(batch, turn.node.betting.player)[:, turn.actions].T

    return turn_by_turn(view, play)


def _blindly(policy: BlindPolicy, view: BoardsView) -> list[Floats]:
    blocks = []
    for turns, holes in zip(view.round.turns, view.holes, strict=True):
        rows = np.array([share for turn in turns for share in policy.at(turn.actions)], float)
        blocks.append(np.broadcast_to(rows[:, None], (len(holes), len(rows), holes.shape[1])))
    return blocks
