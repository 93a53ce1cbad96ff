"""A table for hold'em on the flop as the contents of a file.

The round before the flop has keys, as any table does. Each later round has one array for each
player, with a row for each action in the order of `rounds`, and a column for each class of hands
in the order of `boards`.
"""

from collections.abc import Sequence
from typing import Any

import pyspiel

from ospiel_ext.game_files.records import header_of
from ospiel_ext.poker.games.capabilities import is_subgame
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.poker.ranges.spot_tables import MergedTable, num_merged_columns
from ospiel_ext.storage import state_tables
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats, InformationStates


def array_name(round_number: int, player: int, column: str) -> str:
    """Returns the name of a table on the boards, in a policy file or a checkpoint."""
    return f"player{player}/round{round_number}/{column}"


def merged_name(round_number: int, player: int, column: str) -> str:
    """Returns the name of a spot's table in the merged layout of `spot_tables`."""
    return array_name(round_number, player, f"merged/{column}")


def table_in(
    saved: Archive, game: pyspiel.Game, form: RangeForm, round_: Round, player: int, column: str
) -> Any:
    """Removes a table from a file's contents and returns it, so that it can be freed later.

    The result is an array, or a `MergedTable`, which is indexed like one.
    """
    name = merged_name(round_.number, player, column)
    if is_merged := name in saved.arrays and is_subgame(game):
        width = num_merged_columns(game, round_.number, player)
    else:
        name = array_name(round_.number, player, column)
        width = form.num_classes(round_)
    table = saved.array(name, "f", (round_.sizes[player], width))
    del saved.arrays[name]
    return MergedTable(game, round_.number, player, table) if is_merged else table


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
            if isinstance(table, MergedTable):
                arrays[merged_name(number, player, "probabilities")] = table.numbers
            else:
                arrays[array_name(number, player, "probabilities")] = table
    return Archive({**header_of(game), "representation": "ranges"}, arrays)
