"""Tables on the range form as the contents of a file.

The first round has keys, as any table does. Each later round has one array for each player, with a
row for each action in the order of `rounds`, and a column for each class of hands in the order of
`boards`. A spot's file also lists the symmetries that its boards and hands are merged by.
"""

from collections.abc import Sequence

import numpy as np

from ospiel_ext.game_files.records import header_of
from ospiel_ext.poker.games.capabilities import RangeGame, is_subgame
from ospiel_ext.poker.ranges import cards, suits
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.poker.ranges.suits import Symmetries
from ospiel_ext.storage import state_tables
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats, InformationStates

_SYMMETRIES = "symmetries"


def array_name(round_number: int, player: int, column: str) -> str:
    """Returns the name of a table on the boards, in a policy file or a checkpoint."""
    return f"player{player}/round{round_number}/{column}"


def symmetry_arrays(form: RangeForm) -> dict[str, np.ndarray]:
    """Returns the arrays that `symmetries_in` reads."""
    return {_SYMMETRIES: np.array(form.boards.symmetries)} if is_subgame(form.game) else {}


def symmetries_in(saved: Archive, game: RangeGame) -> Symmetries:
    """Returns the symmetries by which a file's tables merge boards and hands."""
    of_game = cards.symmetries_of(game)
    if _SYMMETRIES not in saved.arrays:
        return suits.NO_SYMMETRY if is_subgame(game) else of_game
    symmetries = tuple(sorted(set(saved.array(_SYMMETRIES, "i").ravel().tolist())))
    if not (set(symmetries) <= set(of_game) and suits.is_group(symmetries)):
        raise ValueError("it merges suits that do not play the same")
    return symmetries


def table_in(saved: Archive, form: RangeForm, round_: Round, player: int, column: str) -> Floats:
    """Removes a table from a file's contents and returns it, so that it can be freed later."""
    name = array_name(round_.number, player, column)
    num_rows, num_columns = form.table_shape(round_, player)
    if _SYMMETRIES in saved.arrays or not is_subgame(form.game):
        table = saved.array(name, "f", (num_rows, num_columns))
    else:  # In version 1, each player's table for a spot has the hands of both ranges.
        classes = form.boards.streets[round_.number].classes
        is_own = classes[player][np.maximum(*classes) >= 0] >= 0
        table = saved.array(name, "f", (num_rows, len(is_own))).compress(is_own, axis=1)
    del saved.arrays[name]
    return table


def range_archive(
    form: RangeForm,
    states: Sequence[InformationStates],
    first_round: Sequence[Floats],
    later: Sequence[Sequence[Floats]],
) -> Archive:
    """Returns the contents of a policy file, given each player's probabilities in each round."""
    arrays = state_tables.encode(states, {"probabilities": first_round}) | symmetry_arrays(form)
    for number, tables in enumerate(later, start=1):
        for player, table in enumerate(tables):
            arrays[array_name(number, player, "probabilities")] = table
    return Archive({**header_of(form.game), "representation": "ranges"}, arrays)
