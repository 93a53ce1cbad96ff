"""Exact scores of a spot's policies, in the C kernel. `range_scores.py` is its JAX reference."""

import sys

import numpy as np

from ospiel_ext.core import hardware
from ospiel_ext.evaluation.exploitability import Score
from ospiel_ext.poker.compiled import compile_ranges
from ospiel_ext.poker.games.subgame.game import HoldemSubgame
from ospiel_ext.poker.policies.subgame import SubgamePolicy
from ospiel_ext.poker.ranges import spot_tables
from ospiel_ext.poker.ranges.spot_tables import MergedTable
from ospiel_ext.poker.ranges.spot_tree import spot_tree
from ospiel_ext.ranges import kernel
from ospiel_ext.ranges.tables import HandTable, HandTables
from ospiel_ext.ranges.tree import RangeTree


def can_score() -> bool:
    """Returns whether the kernel is there, and a CPU is the chosen device."""
    return hardware.current().tuned_for == "cpu" and kernel.is_built()


def score_tables(game: HoldemSubgame, tree: RangeTree, tables: HandTables) -> Score:
    """Returns the score of the strategy that is in proportion to the table "average"."""
    best, own = kernel.respond(tree, tables, is_zero_sum=not game.rules.has_rake)
    return Score(sum(best) - sum(own), own)


def score_policy(game: HoldemSubgame, policy: SubgamePolicy) -> Score:
    """Returns a policy's score. Suits are merged only if the policy's tables are merged."""
    is_merged = any(isinstance(table, MergedTable) for tables in policy.later for table in tables)
    spot = spot_tree(game, merges=is_merged)
    rounds = spot.tree.rounds
    average = [[HandTable(rounds[0], player, np.float64) for player in (0, 1)]]
    for player, table in enumerate(average[0]):
        spot_tables.write_first(spot, player, table, np.asarray(policy.tables[player]))
    for round_, sources in zip(
        compile_ranges(game, sys.maxsize)[1].rounds, policy.later, strict=True
    ):
        average.append([HandTable(rounds[round_.number], p, sources[p].dtype) for p in (0, 1)])
        for player, table in enumerate(average[-1]):
            spot_tables.write_later(game, spot, round_, player, table, sources[player])
    return score_tables(game, spot.tree, {"average": average})
