"""A table for hold'em on the flop as the contents of a file.

The round before the flop has keys, as any table does. Each later round has one array for each
player, with a row for each action in the order of `rounds`, and a column for each class of hands
in the order of `boards`.
"""

from collections.abc import Sequence

import pyspiel

from ospiel_ext.game_files.records import header_of
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.storage import state_tables
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats, InformationStates


def array_name(round_number: int, player: int, column: str) -> str:
    """Returns the name of a table on the boards, in a policy file or a checkpoint."""
    return f"player{player}/round{round_number}/{column}"


def table_in(saved: Archive, form: RangeForm, round_: Round, player: int, column: str) -> Floats:
    """Removes a table from a file's contents and returns it, so that it can be freed later."""
    name = array_name(round_.number, player, column)
    table = saved.array(name, "f", (round_.sizes[player], form.num_classes(round_)))
    del saved.arrays[name]
    return table


def range_archive(
    game: pyspiel.Game,
    states: Sequence[InformationStates],
    first_round: Sequence[Floats],
    later: Sequence[Sequence[Floats]],
) -> Archive:
    """Returns the contents of a policy file, given each player's probabilities in each round."""
    arrays = state_tables.encode(states, {"probabilities": first_round})
    for number, tables in enumerate(later, start=1):
        for player, table in enumerate(tables):
            arrays[array_name(number, player, "probabilities")] = table
    return Archive({**header_of(game), "representation": "ranges"}, arrays)
