"""A public tree of rounds, as arrays. It knows no cards.

Each *round* has one forest of betting, which all of the round's *boards* share. A tree of that
forest is a *line*: one way in which the earlier betting can lead to the round. The first round has
one line and one board.

A player's private information is a *hand*. A hand has two *tokens*, and hands that share a token
are never dealt together. At a showdown the hand with the greater strength wins. A game whose
outcomes do not follow one order of strength gives a matrix of them instead.

Where a game has symmetries, one board stands for several deals, one hand for several hands, and one
token for several tokens. Reach and values are always those of a single hand.
"""

import collections
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ospiel_ext.ranges.structures import NODE
from ospiel_ext.trees.tree import Floats, Ints

SHOWDOWN = 2  # Kinds of node. A decision's kind is its player.
FOLD = 3
MATRIX = 4
DEAL = 5
PADDING = 16  # the numbers in the widest vector
NO_HAND = np.iinfo(np.int32).max  # the strength of padding


class PublicNode(NamedTuple):
    """What a game says about one point of its betting."""

    kind: int
    children: Sequence[Any] = ()  # at a decision, the points after its actions
    stake: float = 0.0  # what the stronger hand wins at a showdown, or the factor on a matrix
    # At a fold or a showdown, what each player gets besides, whatever the hands are.
    payoffs: tuple[float, float] = (0.0, 0.0)
    matrix: int = 0  # which of the round's matrices applies


@dataclasses.dataclass(frozen=True, eq=False)
class Forest:
    """The betting of one round. A node's children are adjacent, and come after the node."""

    nodes: np.ndarray  # [N] of `NODE`
    points: list[Any]  # [N] the game's own description of each node
    roots: Ints  # [L + 1] each line's first node, and then N
    deals: Ints  # the nodes at which the next round's lines begin, in the order of those lines
    decisions: tuple[Ints, Ints]  # for each player, [D] the nodes of the decisions, in row order

    @functools.cached_property
    def num_rows(self) -> tuple[int, ...]:
        """Each player's R."""
        return tuple(int(self.num_actions(player).sum()) for player in (0, 1))

    @property
    def num_lines(self) -> int:
        """L."""
        return len(self.roots) - 1

    def num_actions(self, player: int) -> Ints:
        """Returns [D] the number of actions at each of a player's decisions."""
        return self.nodes["num_children"][self.decisions[player]]


class BoardHands(NamedTuple):
    """One player's hands on each board of a round, from the weakest to the strongest."""

    counts: Ints  # [B] the hands that are not padding
    hands: np.ndarray  # [B, K + 1] of `HAND`
    # [B, K, 3] float32: how many hands each stands for, and then that number divided by how many
    # tokens each of its two tokens stands for. It is 0 at padding.
    sizes: Floats
    earlier: np.ndarray  # [B, K] uint16: each hand's place on the board before the deal
    # [B, K] float32: how many of the deals to that earlier hand lead to this board and hand.
    copies: Floats

    @property
    def width(self) -> int:
        """K."""
        return self.hands.shape[1] - 1


class PublicRound(NamedTuple):
    """A round's betting and its boards."""

    forest: Forest
    sides: Sequence[BoardHands]  # for each player
    first_child: Ints  # [B + 1] each board's first board in the next round
    # For each player, [M, the opponent's K, K] what each hand wins against a reach of 1 of each of
    # the opponent's hands. The matrices are the same on every board.
    matrices: Sequence[Floats] | None = None


class RangeTree(NamedTuple):
    """A whole game."""

    rounds: Sequence[PublicRound]
    ranges: Sequence[Floats]  # for each player, [K] the weight of each hand at the start
    # For each player, [K] the factor on each hand's regrets in the first round. It makes them equal
    # to the regrets of the game's own information states.
    regret_scales: Sequence[Floats]
    is_zero_sum: bool = True


def list_forest(
    lines: Sequence[Any],
    describe: Callable[[Any], PublicNode],
    chance: float,
    depth_first: bool = False,
) -> Forest:
    """Lists one round's betting.

    Args:
        lines: the points at which the round begins.
        describe: says what happens at a point.
        chance: the probability of one deal of two hands, each of weight 1, and one board.
        depth_first: the order of each line's decisions and deals; otherwise it is breadth first.
    """
    points: list[Any] = []
    records: dict[int, tuple[Any, ...]] = {}
    roots = []
    deals = []
    decisions: tuple[list[int], ...] = [], []
    num_rows = [0, 0]
    parents: dict[int, int] = {}
    leading_further = set()
    for line in lines:
        root = len(points)
        roots.append(root)
        points.append(line)
        waiting = collections.deque([(root, (root, root))])
        while waiting:
            number, source = waiting.pop() if depth_first else waiting.popleft()
            kind, children, stake, payoffs, matrix = describe(points[number])
            needs_reach = (0, 1) if kind == DEAL else (kind,) if children else ()
            leading_further |= {parents.get(source[player]) for player in needs_reach}
            place = (num_rows[kind], len(decisions[kind])) if children else (0, 0)
            amounts = chance * stake, (chance * payoffs[0], chance * payoffs[1])
            first_child = len(points)
            records[number] = kind, first_child, len(children), *place, 0, source, matrix, *amounts
            if kind == DEAL:
                deals.append(number)
            if children:
                decisions[kind].append(number)
                num_rows[kind] += len(children)
                points += children
                numbers = range(first_child, len(points))
                parents |= dict.fromkeys(numbers, number)
                ordered = reversed(numbers) if depth_first else numbers
                waiting += [(n, (source[0], n) if kind else (n, source[1])) for n in ordered]
    nodes = np.array([records[number] for number in range(len(points))], NODE)
    nodes["leads_further"][[number for number in leading_further if number is not None]] = 1
    by_player = np.array(decisions[0], int), np.array(decisions[1], int)
    bounds = np.array([*roots, len(points)], np.int32)
    return Forest(nodes, points, bounds, np.array(deals, np.int32), by_player)


def padded(count: int) -> int:
    """Returns the K that holds this many hands."""
    return max(-(-count // PADDING), 1) * PADDING
