"""Stretches of actions at many decisions, whose total probabilities a policy is asked for."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ospiel_ext.poker.ranges.rounds import History, Turn
from ospiel_ext.trees.tree import Floats, Ints


class Spans(NamedTuple):
    """R spans at n decisions of one round. A single action is a span too."""

    histories: Sequence[History]  # [n]
    decision: Ints  # [R] in ascending order
    lowest: Ints  # [R] the number of the first action
    highest: Ints  # [R] that of the last


# Given [K, 2] hands and a board, it returns [R, G] the probability of each span for G distinct
# kinds of hand, and [K] each hand's kind.
SpanPlay = Callable[[Ints, Ints], tuple[Floats, Ints]]


def single_actions(turns: Sequence[Turn]) -> Spans:
    """Returns a span for each action at these decisions."""
    actions = np.array([action for turn in turns for action in turn.actions], int)
    decision = np.repeat(np.arange(len(turns)), [len(turn.actions) for turn in turns])
    return Spans([turn.node.history for turn in turns], decision, actions, actions)
