"""Converts between the kernel's tables for a spot and the tables of policies and files.

A later street's table has a row for each action, in the order of `rounds`. Its columns have one of
two layouts:

- *Plain:* every run-out, in the order of its cards, and on each the free hands of either range.
- *Merged:* only the distinct boards, and on each only the player's own hands, by their numbers. One
  more column follows, for the hands that the player never holds.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ospiel_ext.game_files.pickling import PickledGame
from ospiel_ext.poker.games.subgame.game import HoldemSubgame
from ospiel_ext.poker.ranges.boards import RENAMINGS
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.poker.ranges.spot_boards import hand_images
from ospiel_ext.poker.ranges.spot_tree import NUM_HANDS, SpotTree, is_free, spot_tree
from ospiel_ext.ranges.tables import HandTable
from ospiel_ext.trees.tree import Floats, Ints

# It is applied to each decision's [actions, columns] numbers on their way out of the kernel.
Conversion = Callable[[Floats], Floats]


class MergedTable:
    """A table in the merged layout, which is indexed by [rows, columns] of the plain layout."""

    def __init__(self, game: HoldemSubgame, street: int, player: int, numbers: Floats) -> None:
        self._game = game
        self._street = street
        self._player = player
        self.numbers = numbers
        self.dtype = numbers.dtype

    @functools.cached_property
    def _columns(self) -> Ints:
        return _plain_columns(self._game, spot_tree(self._game, True), self._street, self._player)

    def __reduce__(self) -> tuple[Any, ...]:
        return MergedTable, (PickledGame(self._game), self._street, self._player, self.numbers)

    def __getitem__(self, index: Any) -> Floats:
        rows, plain_columns = index if isinstance(index, tuple) else (index, slice(None))
        columns = self._columns[plain_columns]
        is_outer = isinstance(rows, np.ndarray) and np.ndim(columns)
        return self.numbers[rows[:, None] if is_outer else rows, columns]


def as_probabilities(weights: Floats) -> Floats:
    """Regret matching over the first axis."""
    positive = np.maximum(weights, 0)
    totals = positive.sum(axis=0)
    uniform = np.full_like(positive, 1 / len(weights))
    return np.divide(positive, totals, out=uniform, where=totals >= np.finfo(totals.dtype).tiny)


def num_merged_columns(game: HoldemSubgame, street: int, player: int) -> int:
    """Returns the width of a table in the merged layout."""
    return int(spot_tree(game, True).tree.rounds[street].sides[player].counts.sum()) + 1


def read_first(spot: SpotTree, player: int, table: HandTable, convert: Conversion) -> Floats:
    """Returns the first street's table as [S] numbers: by decision, then hand, and then action."""
    _, places = _slots(spot, 0, player)
    count = len(spot.tree.rounds[0].forest.decisions(player))
    return np.concatenate([convert(table.read(i)[0][:, places]).T.ravel() for i in range(count)])


def write_first(spot: SpotTree, player: int, table: HandTable, column: Floats) -> None:
    """The inverse of `read_first`."""
    num_hands = spot.tree.rounds[0].sides[player].counts[0]
    blocks = [
        column[rows.start * num_hands : rows.stop * num_hands].reshape(num_hands, -1).T
        for _, rows in spot.tree.rounds[0].forest.decisions(player)
    ]
    _write(spot, 0, player, table, blocks.__getitem__)


def read_later(
    spot: SpotTree, round_: Round, player: int, table: HandTable, convert: Conversion
) -> Floats:
    """Returns the numbers of a later street's table, in the merged layout."""
    boards, places = _slots(spot, round_.number, player)
    slots = boards * table.numbers.shape[2] + places
    dtype = np.promote_types(table.numbers.dtype, np.float32)
    numbers = np.zeros((round_.sizes[player], len(slots) + 1), dtype)
    for decision, rows in enumerate(_spans(spot, round_, player)):
        by_action = table.read(decision).swapaxes(0, 1)
        numbers[rows, :-1] = by_action.reshape(len(by_action), -1).take(slots, axis=1)
        numbers[rows] = convert(numbers[rows])
    return numbers


def write_later(
    game: HoldemSubgame, spot: SpotTree, round_: Round, player: int, table: HandTable, source: Any
) -> None:
    """Fills a later street's table from a plain table, or a merged tree's from a `MergedTable`."""
    spans = _spans(spot, round_, player)
    chosen: Any = slice(-1)
    if isinstance(source, MergedTable):
        source = source.numbers
    else:  # Each of the tree's columns takes the first plain column that it stands for.
        count = len(_slots(spot, round_.number, player)[0])
        columns = _plain_columns(game, spot, round_.number, player)
        chosen = np.unique(columns, return_index=True)[1][:count]
    _write(spot, round_.number, player, table, lambda decision: source[spans[decision]][:, chosen])


def _write(
    spot: SpotTree, street: int, player: int, table: HandTable, block_of: Callable[[int], Floats]
) -> None:
    """Stores each decision's [actions, columns] numbers, and makes equivalent hands equal."""
    forest, sides, *_ = spot.tree.rounds[street]
    side = sides[player]
    boards, places = _slots(spot, street, player)
    column_at = np.full((len(side.counts), side.width + 1), len(boards))
    column_at[boards, places] = np.arange(len(boards))
    if side.representatives is not None:
        column_at = np.take_along_axis(column_at, side.representatives, axis=1)
    for decision in range(len(forest.decisions(player))):
        block = np.pad(block_of(decision), [(0, 0), (0, 1)])  # Padding takes the column of zeros.
        table.write(decision, block.take(column_at[:, : side.width], axis=1).swapaxes(0, 1))


def _spans(spot: SpotTree, round_: Round, player: int) -> list[slice]:
    """Returns the rows in a file's table of each of the kernel's decisions."""
    decisions = spot.tree.rounds[round_.number].forest.decisions(player)
    return [round_.turn_at[node.history].span for node, _ in decisions]


def _slots(spot: SpotTree, street: int, player: int) -> tuple[Ints, Ints]:
    """Returns the board and the place of each column, by board and then by the hand's number."""
    seating = spot.seatings[street][player]
    boards, hands = np.nonzero(seating.places < seating.numbers.shape[1])
    return boards, seating.places[boards, hands]


def _plain_columns(game: HoldemSubgame, spot: SpotTree, street: int, player: int) -> Ints:
    """Returns the tree's column for each column of the plain layout."""
    held: Ints = np.flatnonzero(game.ranges.any(axis=0))
    # For each run-out: its cards, the board that stands for it, and its cards and hands there.
    run_outs = np.array([game.given_board])
    board = np.zeros(1, int)
    cards = np.arange(52)[None]
    hands = held[None]
    for deals in spot.streets[1 : street + 1]:
        deal_at = np.zeros((deals.parent.max() + 1, 52), int)
        deal_at[deals.parent, deals.card] = np.arange(len(deals.card))
        before, card = np.nonzero((run_outs[..., None] != np.arange(52)).all(axis=1))
        deal = deal_at[board[before], cards[before, card]]
        renaming = deals.renaming[deal, None]
        run_outs = np.column_stack([run_outs[before], card])
        board = deals.board[deal]
        cards = RENAMINGS[renaming, cards[before]]
        hands = hand_images()[renaming, hands[before]]
    seating = spot.seatings[street][player]
    is_held = seating.places[:, :NUM_HANDS] < seating.numbers.shape[1]
    numbers = is_held.cumsum(dtype=np.int32).reshape(is_held.shape) - 1
    columns = np.where(is_held, numbers, np.int32(is_held.sum()))
    return columns[board[:, None], hands][is_free(run_outs, held)]
