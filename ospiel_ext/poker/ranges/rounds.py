"""A round of betting on a board, for every way in which the earlier betting can lead to it.

Each such way is a *line*. All boards share the listing. Files depend on its order: a player's
decisions by line and then depth first, each with its actions in ascending order.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.ranges.passes import Level, Outcomes, PlayerRound
from ospiel_ext.poker.ranges.showdowns import padded
from ospiel_ext.trees.tree import Ints

History = tuple[int, ...]  # the players' actions

_MOST_COUNTED = 200_000  # candidate actions at one depth of the betting
_LEAST_WORK, _MOST_WORK = 2000, 3_000_000  # in candidate actions: of one depth, and of all


class Node(NamedTuple):
    """A point of the betting."""

    history: History
    betting: bets.Betting

    def child(self, rules: bets.Rules, action: int) -> "Node":
        """Returns the point after an action."""
        return Node((*self.history, action), rules.apply(self.betting, action))


class Turn(NamedTuple):
    """A decision of the round."""

    node: Node
    actions: Sequence[int]
    span: slice  # its actions, among all of the player's in the round


@dataclasses.dataclass(frozen=True, eq=False)
class Round:
    """The betting of one round. Each tuple has an item for each player."""

    number: int  # 1 on the flop
    lines: list[Node]
    ends: list[Node]  # where it closes without a fold: the next round's lines, or showdowns
    turns: tuple[list[Turn], ...]
    rows: tuple[list[Ints], ...]  # for each level, its sequences among the player's actions
    players: tuple[PlayerRound, ...]

    @functools.cached_property
    def turn_at(self) -> dict[History, Turn]:
        """The decision after each history."""
        return {turn.node.history: turn for own in self.turns for turn in own}

    @property
    def sizes(self) -> list[int]:
        """The number of each player's actions."""
        return [sum(map(len, levels)) for levels in self.rows]


_Row = tuple[int, int]  # 0 for a line or else 1 + the level, and the index there


class _Listing:
    """One player's decisions, as they are found."""

    def __init__(self, num_lines: int) -> None:
        self.turns: list[Turn] = []
        self.rows: list[list[int]] = [list(range(num_lines))]
        self._decisions: list[list[tuple[int, range]]] = []  # for each level, parent and sequences

    def add(self, node: Node, actions: Sequence[int], parent: _Row) -> list[_Row]:
        """Returns the rows of the decision's actions."""
        level = parent[0]
        start = self.turns[-1].span.stop if self.turns else 0
        if level == len(self._decisions):
            self._decisions.append([])
            self.rows.append([])
        self.turns.append(Turn(node, actions, slice(start, start + len(actions))))
        own = range(len(self.rows[level + 1]), len(self.rows[level + 1]) + len(actions))
        self.rows[level + 1] += range(start, start + len(actions))
        self._decisions[level].append((parent[1], own))
        return [(level + 1, index) for index in own]

    def arrays(self, terminals: Sequence[Sequence[tuple[_Row, float]]]) -> PlayerRound:
        """`terminals` has the last row and the stake of each fold, and of each end."""
        following: list[list[list[int]]] = [[[] for _ in own] for own in self.rows]
        levels = []
        for number, decisions in enumerate(self._decisions):
            parents, actions = zip(*decisions, strict=True)
            decision = np.arange(len(actions), dtype=np.int32).repeat(list(map(len, actions)))
            levels.append(Level(_columns(actions), decision, np.array(parents, np.int32)[decision]))
            for i, parent in enumerate(parents):
                following[number][parent].append(i)
        outcomes = [
            Outcomes(np.zeros((2, len(own)), np.int32), np.zeros((2, len(own))), _columns(own))
            for own in following
        ]
        last = [np.full((len(self.rows), padded(len(own) or 1)), -1, np.int32) for own in terminals]
        for kind, found in enumerate(terminals):
            for i, ((depth, row), stake) in enumerate(found):
                outcomes[depth].terminals[kind, row] = i
                outcomes[depth].stakes[kind, row] = stake
                last[kind][depth, i] = row
        return PlayerRound(tuple(levels), tuple(outcomes), *last)


def make_round(
    rules: bets.Rules, number: int, lines: list[Node], chance: float, is_last: bool
) -> Round:
    """Lists a round.

    Args:
        rules: the game's.
        number: the round's.
        lines: where it begins. After an all-in, that is its end too.
        chance: the probability of two given hands and a given board.
        is_last: whether the showdown follows.
    """
    listings = _Listing(len(lines)), _Listing(len(lines))
    folds: list[tuple[Node, list[_Row]]] = []
    ends: list[tuple[Node, list[_Row]]] = []
    stack = [(node, [(0, line)] * 2) for line, node in enumerate(lines)][::-1]
    while stack:
        node, last = stack.pop()
        if node.betting.folded or node.betting.round > number or rules.is_over(node.betting):
            (folds if node.betting.folded else ends).append((node, last))
            continue
        player = node.betting.player
        actions = rules.legal_actions(node.betting)
        rows = listings[player].add(node, actions, last[player])
        for action, row in reversed(list(zip(actions, rows, strict=True))):
            stack.append((node.child(rules, action), [last[0], row] if player else [row, last[1]]))

    def stake(node: Node) -> float:
        return rules.winnings(node.betting, 1) - rules.rake(node.betting) / 2

    def arrays(player: int) -> PlayerRound:
        at_folds = [
            (last[player], chance * rules.returns(node.betting, 0)[player]) for node, last in folds
        ]
        at_ends = [(last[player], chance * stake(node) if is_last else 1.0) for node, last in ends]
        listed = listings[player].arrays([at_folds, at_ends])
        if not rules.has_rake:
            return listed
        shares = np.zeros(listed.ends.shape[1])
        shares[: len(ends)] = [rules.rake(node.betting) / 2 / stake(node) for node, _ in ends]
        return listed._replace(rake_shares=shares)

    return Round(
        number,
        lines,
        [node for node, _ in ends],
        tuple(own.turns for own in listings),
        tuple(list(map(np.array, own.rows[1:])) for own in listings),
        (arrays(0), arrays(1)),
    )


def count_actions(rules: bets.Rules) -> tuple[list[float], bool]:
    """Counts the actions of each round without listing them.

    Returns:
        The counts, and whether they are whole. Of betting that would take long to count, only a
        part with small pots is counted. Such betting is far too large to list.
    """
    totals = np.zeros(rules.num_rounds)
    most = max(_MOST_COUNTED // rules.num_candidates, 1)
    fields = np.array(rules.start())[:, None]
    copies = np.ones(1)
    is_whole = True
    work = 0
    while len(copies) and work < _MOST_WORK:
        if len(copies) > most:
            kept = bets.highest(bets.Betting(*fields), np).argsort(kind="stable")[:most]
            fields = fields[:, kept]
            copies = copies[kept]
            is_whole = False
        betting = bets.Betting(*fields)
        actions = rules.candidates(betting)
        legal = rules.legal_mask(betting, actions)
        work = work + max(actions.size, _LEAST_WORK)
        totals += np.bincount(betting.round, copies * legal.sum(axis=1), len(totals))
        parent = legal.nonzero()[0]
        after = rules.apply(bets.Betting(*fields[:, parent]), actions[legal], np)
        going = ~rules.is_over(after)
        fields = np.array(after)[:, going]
        copies = copies[parent[going]]
        # Lines that have come to the same betting go on as one.
        order = np.lexsort(fields)
        first = np.flatnonzero(np.diff(fields[:, order], prepend=-1).any(axis=0))
        fields = fields[:, order[first]]
        copies = np.add.reduceat(copies[order], first)
    return totals.tolist(), is_whole and not len(copies)


def _columns(lists: Sequence[Sequence[int]]) -> Ints:
    """[longest, n] the lists, padded with -1."""
    table = np.full((max(map(len, lists)), len(lists)), -1, np.int32)
    for column, own in enumerate(lists):
        table[: len(own), column] = own
    return table
