"""Reads the policy file of a table on ranges. `poker/storage.py` describes its arrays."""

import sys

import pyspiel

from ospiel_ext.poker.compiled import compile_ranges
from ospiel_ext.poker.games.capabilities import has_range_form, is_subgame
from ospiel_ext.poker.policies.ranges import RangePolicy
from ospiel_ext.poker.policies.subgame import SubgamePolicy
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.poker.ranges.spot_tables import MergedTable
from ospiel_ext.poker.storage import table_in
from ospiel_ext.policies.asking import TOLERANCE
from ospiel_ext.policies.tabular import read_table
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats


def read_ranges(saved: Archive, game: pyspiel.Game) -> RangePolicy | SubgamePolicy:
    """Returns the policy in a file whose representation is "ranges"."""
    before_flop = read_table(saved, game)
    if not has_range_form(game):
        raise ValueError(f"{game} has no betting on a flop")
    first, form = compile_ranges(game, sys.maxsize)

    def checked(round_: Round, player: int) -> Floats:
        table = table_in(saved, game, form, round_, player, "probabilities")
        numbers = table.numbers if isinstance(table, MergedTable) else table
        for rows in (numbers[turn.span] for turn in round_.turns[player]):
            if rows.min() < 0 or abs(rows.sum(axis=0) - 1).max() > TOLERANCE:
                raise ValueError("its probabilities do not sum to 1")
        return table

    later = [[checked(round_, player) for player in (0, 1)] for round_ in form.rounds]
    if is_subgame(game):
        return SubgamePolicy(game, first.information_states, tabulate(first, before_flop), later)
    return RangePolicy(game, before_flop.states, before_flop.tables, later)
