"""A table for hold'em on the flop as the contents of a file.

The round before the flop has keys, as any table does. Each later round has one array for each
player, with a row for each action in the order of `rounds`, and a column for each class of hands
in the order of `boards`.
"""

import sys

from ospiel_ext.compiled import compile_ranges
from ospiel_ext.evaluation.tabulation import tabulate
from ospiel_ext.game_files.records import header_of
from ospiel_ext.games.capabilities import has_range_form, is_subgame
from ospiel_ext.policies.asking import TOLERANCE
from ospiel_ext.policies.ranges import RangePolicy
from ospiel_ext.policies.subgame import SubgamePolicy
from ospiel_ext.policies.tabular import TablePolicy, contents
from ospiel_ext.ranges.form import RangeForm
from ospiel_ext.ranges.rounds import Round
from ospiel_ext.storage import state_tables
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats


def array_name(round_number: int, player: int, column: str) -> str:
    """Returns the name of a table on the boards, in a policy file or a checkpoint."""
    return f"player{player}/round{round_number}/{column}"


def table_in(saved: Archive, form: RangeForm, round_: Round, player: int, column: str) -> Floats:
    """Takes a table out of a file's contents, so that it can be freed."""
    name = array_name(round_.number, player, column)
    table = saved.array(name, "f", (round_.sizes[player], form.num_classes(round_)))
    del saved.arrays[name]
    return table


def encode(policy: RangePolicy | SubgamePolicy) -> Archive:
    """Returns the contents for a policy."""
    arrays = state_tables.encode(policy.states, {"probabilities": policy.tables})
    for number, tables in enumerate(policy.later, start=1):
        arrays |= {array_name(number, p, "probabilities"): own for p, own in enumerate(tables)}
    return Archive({**header_of(policy.game), "representation": "ranges"}, arrays)


def decode(saved: Archive, before_flop: TablePolicy) -> RangePolicy | SubgamePolicy:
    """Returns the policy, given its first round."""
    if not has_range_form(game := before_flop.game):
        raise ValueError(f"{game} has no betting on a flop")
    first, form = compile_ranges(game, sys.maxsize)

    def checked(round_: Round, player: int) -> Floats:
        table = table_in(saved, form, round_, player, "probabilities")
        for rows in (table[turn.span] for turn in round_.turns[player]):
            if rows.min() < 0 or abs(rows.sum(axis=0) - 1).max() > TOLERANCE:
                raise ValueError("its probabilities do not sum to 1")
        return table

    later = [[checked(round_, player) for player in (0, 1)] for round_ in form.rounds]
    if is_subgame(game):
        return SubgamePolicy(game, first.information_states, tabulate(first, before_flop), later)
    return RangePolicy(game, *contents(before_flop), later)
