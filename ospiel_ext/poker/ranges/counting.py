"""Counts the actions in each round of hold'em's betting, without listing them."""

import collections
import functools
from typing import NamedTuple

import numpy as np

from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games.subgame.rules import SubgameRules

_MOST_COUNTED = 200_000  # candidate actions at one depth of a whole game's betting
# Limits on the work of counting, in candidate actions: for one depth, and for all depths together.
_LEAST_WORK, _MOST_WORK = 2000, 3_000_000
MOST_SPOT_ACTIONS = 300_000


class ActionCounts(NamedTuple):
    """The size of a game's betting."""

    by_round: list[float]
    # False if only a part was counted, as the whole would take long. It is far too large to list.
    is_whole: bool


@functools.lru_cache(64)
def count_actions(rules: bets.Rules) -> ActionCounts:
    """Returns the number of actions in each round, for both players and on one board."""
    return _in_spot(rules) if isinstance(rules, SubgameRules) else _in_whole_game(rules)


def _in_spot(rules: SubgameRules) -> ActionCounts:
    totals = [0.0] * rules.num_rounds
    level = collections.Counter([rules.start()])
    while level:
        below: collections.Counter[bets.Betting] = collections.Counter()
        for betting, copies in level.items():
            actions = rules.legal_actions(betting)
            totals[betting.round] += copies * len(actions)
            if sum(totals) > MOST_SPOT_ACTIONS:
                return ActionCounts(totals, False)
            for after in (rules.apply(betting, action) for action in actions):
                below[after] += copies * (not rules.is_over(after))
        level = +below
    return ActionCounts(totals, True)


def _in_whole_game(rules: bets.Rules) -> ActionCounts:
    """Counts a depth at a time, in NumPy. Of very wide betting it keeps the small pots."""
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
    return ActionCounts(totals.tolist(), is_whole and not len(copies))
