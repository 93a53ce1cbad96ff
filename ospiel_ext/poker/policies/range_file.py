"""Reads the policy file of a table on ranges. `poker/storage.py` describes its arrays."""

import pyspiel

from ospiel_ext.poker.games.capabilities import has_range_form, is_subgame
from ospiel_ext.poker.policies.ranges import RangePolicy
from ospiel_ext.poker.policies.subgame import SubgamePolicy
from ospiel_ext.poker.ranges.form import range_form
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.poker.storage import symmetries_in, table_in
from ospiel_ext.policies.asking import TOLERANCE
from ospiel_ext.policies.tabular import read_table
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats


def read_ranges(saved: Archive, game: pyspiel.Game) -> RangePolicy | SubgamePolicy:
    """Returns the policy in a file whose representation is "ranges"."""
    first_round = read_table(saved, game)
    if not has_range_form(game):
        raise ValueError(f"{game} has no betting on a flop")
    form = range_form(game, symmetries_in(saved, game))

    def checked(round_: Round, player: int) -> Floats:
        table = table_in(saved, form, round_, player, "probabilities")
        for rows in (table[turn.span] for turn in round_.turns[player]):
            if rows.min() < 0 or abs(rows.sum(axis=0) - 1).max() > TOLERANCE:
                raise ValueError("its probabilities do not sum to 1")
        return table

    later = [[checked(round_, player) for player in (0, 1)] for round_ in form.later_rounds]
    if not is_subgame(game):
        return RangePolicy(game, first_round.states, first_round.tables, later)
    tables = tabulate(form.first, first_round)
    return SubgamePolicy(game, form.first.information_states, tables, later, form.boards.symmetries)
