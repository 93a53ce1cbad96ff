"""Hold'em's betting, round by round, as the forests of a `RangeTree`.

Files depend on the order of a player's decisions. The first round is breadth first. A later round
is by line and then depth first, and its lines are in the order in which the round before lists
them. Each decision has its actions in ascending order.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ospiel_ext.poker.games import betting as bets
from ospiel_ext.ranges import tree
from ospiel_ext.ranges.tree import Forest, PublicNode

History = tuple[int, ...]  # the players' actions


class Node(NamedTuple):
    """A point of the betting."""

    history: History
    betting: bets.Betting

    def child(self, rules: bets.Rules, action: int) -> "Node":
        """Returns the point after an action."""
        return Node((*self.history, action), rules.apply(self.betting, action))

    def children(self, rules: bets.Rules) -> list["Node"]:
        """Returns the points after all legal actions."""
        return [self.child(rules, action) for action in rules.legal_actions(self.betting)]


class BettingPoint(Protocol):
    """A point of any tree of betting."""

    @property
    def betting(self) -> bets.Betting: ...

    def children(self, rules: bets.Rules) -> Sequence["BettingPoint"]: ...


class Turn(NamedTuple):
    """A decision, and its place in the tables."""

    node: Node
    actions: Sequence[int]
    span: slice  # its rows, among all of the player's in the round


@dataclasses.dataclass(frozen=True, eq=False)
class Round:
    """The betting of one round. Its forest's points are `Node`s."""

    number: int  # 0 for the game's first round
    forest: Forest

    @functools.cached_property
    def turns(self) -> list[list[Turn]]:
        """Each player's decisions, in the order of their rows."""
        points = self.forest.points
        fields = self.forest.nodes[["first_child", "num_children", "first_row"]]

        def turn(number: int) -> Turn:
            first_child, count, first_row = fields[number].tolist()
            actions = [child.history[-1] for child in points[first_child : first_child + count]]
            return Turn(points[number], actions, slice(first_row, first_row + count))

        return [list(map(turn, numbers.tolist())) for numbers in self.forest.decisions]

    @functools.cached_property
    def turn_at(self) -> dict[History, Turn]:
        """The decision after each history."""
        return {turn.node.history: turn for turns in self.turns for turn in turns}

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of each player's actions."""
        return self.forest.num_rows


def list_rounds(
    rules: bets.Rules, chances: Sequence[float], has_board: bool, start: BettingPoint | None = None
) -> list[Round]:
    """Lists the rounds that some betting reaches.

    Args:
        rules: the game's.
        chances: for each round, the probability of two given hands and a given board.
        has_board: whether the game starts on a board. Otherwise a hand that ends in the first round
            is settled by the matrix of preflop equities.
        start: the first point of some other betting tree, in place of that of all legal actions.
    """
    lines: list[BettingPoint] = [start or Node((), rules.start())]
    rounds: list[Round] = []

    def describe(node: BettingPoint) -> PublicNode:
        betting = node.betting
        if betting.folded:
            return PublicNode(tree.FOLD, payoffs=rules.returns(betting, 0))
        is_over = rules.is_over(betting)
        if betting.round == len(rounds) and not is_over:
            return PublicNode(betting.player, node.children(rules))
        by_equity = is_over and not (rounds or has_board)
        if len(rounds) < len(chances) - 1 and not by_equity:
            return PublicNode(tree.DEAL)
        after_a_tie = rules.returns(betting, 0)
        stake = rules.returns(betting, 1)[0] - after_a_tie[0]
        kind = tree.MATRIX if by_equity else tree.SHOWDOWN
        return PublicNode(kind, stake=stake, payoffs=after_a_tie)

    while lines:
        forest = tree.list_forest(lines, describe, chances[len(rounds)], depth_first=bool(rounds))
        rounds.append(Round(len(rounds), forest))
        lines = [forest.points[node] for node in forest.deals]
    return rounds
