"""A public tree of rounds, as arrays. It knows no cards.

Each *round* has one forest of betting, which all of the round's *boards* share. A tree of that
forest is a *line*: one way in which the earlier betting can lead to the round. The first round has
one line and one board.

A player's private information is a *hand*. A hand has two *tokens*, and hands that share a token
are never dealt together. At a showdown the hand with the greater strength wins. A board may stand
for several equivalent deals, its *copies*, which differ in how they number the hands.

    B  boards      K  hands, padded to a multiple of `PADDING`      N  nodes
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ospiel_ext.ranges.structures import NODE
from ospiel_ext.trees.tree import Floats, Ints

SHOWDOWN = 2  # Kinds of node. A decision's kind is its player.
FOLD = 3
DEAL = 4
PADDING = 16  # the numbers in the widest vector
NO_HAND = np.iinfo(np.int32).max  # the strength of padding


class PublicNode(NamedTuple):
    """What a game says about one point of its betting."""

    kind: int
    children: Sequence[Any] = ()  # at a decision, the points after its actions
    stake: float = 0.0  # at a showdown, what the stronger hand wins from the weaker
    payoffs: tuple[float, float] = (0.0, 0.0)  # what each player gets besides, whatever the hands


class Forest(NamedTuple):
    """The betting of one round. A node's children are adjacent, and come after the node."""

    nodes: np.ndarray  # [N] of `NODE`
    points: list[Any]  # [N] the game's own description of each node
    roots: Ints  # [lines + 1] each line's first node, and then N

    @property
    def deals(self) -> Ints:
        """The nodes at which the next round's lines begin, in the order of those lines."""
        return np.flatnonzero(self.nodes["kind"] == DEAL).astype(np.int32)

    def decisions(self, player: int) -> list[tuple[Any, slice]]:
        """Returns the point of each of a player's decisions, and its rows in the tables."""
        numbers = np.flatnonzero(self.nodes["kind"] == player)
        spans = self.nodes[["first_row", "num_children"]][numbers].tolist()
        return [
            (self.points[number], slice(first, first + count))
            for number, (first, count) in zip(numbers, spans, strict=True)
        ]

    def num_rows(self, player: int) -> int:
        """Returns the number of a player's actions, over all of the player's decisions."""
        return int(self.nodes["num_children"][self.nodes["kind"] == player].sum())


class BoardHands(NamedTuple):
    """One player's hands on each board of a round, from the weakest to the strongest."""

    counts: Ints  # [B] the hands that are not padding
    hands: np.ndarray  # [B, K + 1] of `HAND`
    earlier: np.ndarray  # [copies, K] each hand's place on the board before the deal
    # [B, K] the place of a hand that must play the same, since later boards are merged; or None.
    representatives: np.ndarray | None

    @property
    def width(self) -> int:
        """K."""
        return self.hands.shape[1] - 1


class PublicRound(NamedTuple):
    """A round's betting and its boards."""

    forest: Forest
    sides: Sequence[BoardHands]  # for each player
    first_child: Ints  # [B + 1] each board's first board in the next round
    first_copy: Ints  # [B + 1] each board's first copy


class RangeTree(NamedTuple):
    """A whole game."""

    rounds: Sequence[PublicRound]
    ranges: Sequence[Floats]  # for each player, [K] the weight of each hand at the start


def list_forest(
    lines: Sequence[Any], describe: Callable[[Any], PublicNode], chance: float
) -> Forest:
    """Lists one round's betting.

    Args:
        lines: the points at which the round begins.
        describe: says what happens at a point.
        chance: the probability of one deal of two hands, each of weight 1, and one board.
    """
    points: list[Any] = []
    sources: list[tuple[int, int]] = []
    records: list[tuple[Any, ...]] = []
    roots = []
    further = set()
    num_rows = [0, 0]
    num_decisions = [0, 0]
    parents: dict[int, int] = {}
    for line in lines:
        roots.append(len(points))
        sources.append((len(points), len(points)))
        points.append(line)
        while len(records) < len(points):  # This is a breadth-first walk of the line.
            number = len(records)
            kind, children, stake, payoffs = describe(points[number])
            source = sources[number]
            needs_reach = (0, 1) if kind == DEAL else (kind,) if kind < SHOWDOWN else ()
            further |= {parents.get(source[player]) for player in needs_reach}
            place = (num_rows[kind], num_decisions[kind]) if children else (0, 0)
            amounts = chance * stake, (chance * payoffs[0], chance * payoffs[1])
            records.append((kind, len(points), len(children), *place, 0, source, *amounts))
            if children:
                num_rows[kind] += len(children)
                num_decisions[kind] += 1
            for child in children:
                parents[len(points)] = number
                sources.append((source[0], len(points)) if kind else (len(points), source[1]))
                points.append(child)
    nodes = np.array(records, NODE)
    nodes["leads_further"][[number for number in further if number is not None]] = 1
    return Forest(nodes, points, np.array([*roots, len(points)], np.int32))


def padded(count: int) -> int:
    """Returns the K that holds this many hands."""
    return max(-(-count // PADDING), 1) * PADDING
