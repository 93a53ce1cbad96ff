"""Each player's sequences in phantom tic-tac-toe and dark hex, and the orders of their stones.

An information state is a player's own tries in order, each with whether it failed. Its *code* is a
1 followed by five bits for each try: four for the cell, and one that is set for a failure. A block
holds the states that have the same number of tries, in the order of their codes.

The payoffs treat all cells alike apart from the question of who has won. So they are written with
*labels* in place of cells: given a player's stones in order, label 0 is their first stone, label 1
their second, and so on, and the further labels are the other cells in ascending order.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ospiel_ext.jax_games.factored.sequences import FactoredGame, block_starts, dense_treeplex
from ospiel_ext.jax_games.rules.dark import DarkBoard, DarkGame
from ospiel_ext.trees.tree import Ints
from ospiel_ext.trees.treeplex import Treeplex

_BITS = 5  # of one try in a code


class _Level(NamedTuple):
    """A player's information states after some number of tries."""

    codes: Ints
    parents: Ints  # in Q
    stones: Ints  # the player's own, with a bit for each cell
    found: Ints  # the other player's stones, at which tries have failed


class StoneOrders(NamedTuple):
    """The orders in which one player may place their stones, in games that end in one way."""

    cells: Ints  # [orders, cells] the cell of each label, sorted
    num_stones: int
    others: Ints  # [arrangements, the other player's stones] labels for those, in order, sorted


class Ending(NamedTuple):
    """All ordinary games in which one player wins, with given numbers of stones on the board."""

    winner: int
    orders: tuple[StoneOrders, StoneOrders]
    # For each player, [games] the index of each game in their flattened [orders, arrangements].
    games: tuple[Ints, Ints]


class FactoredDark(FactoredGame):
    """The part of `FactoredGame` that the classical and the abrupt games share."""

    def __init__(self, game: DarkGame) -> None:
        self._game = game
        self._cells = np.arange(game.num_actions, dtype=np.int16)
        # For each player, whether each set of stones wins.
        self._wins = [game.has_won(np.arange(2**game.num_actions), player) for player in (0, 1)]

    @functools.cached_property
    def treeplexes(self) -> tuple[Treeplex, ...]:
        return tuple(
            dense_treeplex(
                [level.parents for level in levels],
                [len(self._cells) - depth for depth in range(len(levels))],
            )
            for levels in self._levels
        )

    def states_at(self, player: int, block: int, columns: Ints) -> DarkBoard:
        level = self._levels[player][block]
        codes = level.codes[columns]
        stones = np.zeros((len(columns), 2), np.int32)
        stones[:, player] = level.stones[columns]
        stones[:, 1 - player] = level.found[columns]
        tries = np.zeros((len(columns), 2, len(self._cells)), np.int8)
        for number in range(1, block + 1):
            tries[
                np.arange(len(columns)), player, _last_cell(codes >> _BITS * (block - number))
            ] = number
        zeros = np.zeros(len(columns), np.int32)
        return DarkBoard(stones, tries, zeros + player, zeros)

    def locate(self, player: int, states: DarkBoard) -> tuple[Ints, Ints]:
        tries = states.tries[:, player].astype(np.int64)
        depths = tries.max(axis=1, initial=0)
        failed = (states.stones[:, 1 - player, None] >> self._cells) & 1
        digits = (tries > 0) * (2 * self._cells + failed) << _BITS * (depths[:, None] - tries)
        codes = (1 << _BITS * depths) + digits.sum(axis=1)
        columns = np.zeros(len(codes), int)
        for depth in np.unique(depths):
            level = self._levels[player][depth]
            columns[depths == depth] = level.codes.searchsorted(codes[depths == depth])
        return depths, columns

    def ending(self, winner: int, num_stones: Sequence[int]) -> Ending | None:
        """Returns the games that the winner wins with each player's number of stones, if any."""
        first, second = (
            self._orders(player, num_stones[player], num_stones[1 - player], player == winner)
            for player in (0, 1)
        )
        if not (len(first.cells) and len(second.cells)):
            return None
        seconds_stones = first.cells[:, first.others].reshape(
            len(first.cells) * len(first.others), -1
        )
        orders, is_found = _find(second.cells[:, : second.num_stones], seconds_stones)
        games = np.flatnonzero(is_found)
        orders = orders[games]
        firsts_stones = first.cells[games // len(first.others), : first.num_stones]
        labels = np.take_along_axis(second.cells.argsort(axis=1)[orders], firsts_stones, axis=1)
        in_second = orders * len(second.others) + _find(second.others, labels)[0]
        return Ending(winner, (first, second), (games, in_second)) if len(games) else None

    def sequences(self, player: int, orders: StoneOrders, tries: Ints) -> Ints:
        """Returns [orders, m] the indices in Q of [m, length] labelled sequences of tries.

        The index is 0 where no game reaches the sequence.
        """
        count, length = tries.shape
        levels = self._levels[player]
        if length > len(levels):
            return np.zeros((len(orders.cells), count), np.int32)
        # A code is linear in the cells. It has under 53 bits, so float64 holds it exactly.
        scales = 2.0 ** (_BITS * np.arange(length)[::-1])
        weights = np.zeros((count, len(self._cells)))
        np.put_along_axis(weights, tries, 2 * scales, axis=1)
        constants = 2.0 ** (_BITS * length) + (tries >= orders.num_stones) @ scales
        codes = (weights @ orders.cells.T + constants[:, None]).astype(np.int64)
        level = levels[length - 1]
        columns = np.minimum(level.codes.searchsorted(codes >> _BITS), len(level.codes) - 1)
        untried = ~(level.stones[columns] | level.found[columns])
        rows = np.bitwise_count(untried & ((1 << _last_cell(codes)) - 1)).astype(np.int32)
        first = block_starts(self.treeplexes[player].shapes)[length - 1]
        indices = (first + rows * len(level.codes) + columns).astype(np.int32)
        return np.ascontiguousarray((indices * (level.codes[columns] == codes >> _BITS)).T)

    @functools.cached_property
    def _levels(self) -> list[list[_Level]]:
        return [list(self._reachable_levels(player)) for player in (0, 1)]

    def _reachable_levels(self, player: int) -> Iterator[_Level]:
        is_reachable = self._reachable(player)
        no_cells = np.zeros(1, np.int16)
        level = _Level(np.ones(1, np.int64), np.zeros(1, np.int32), no_cells, no_cells)
        first = 1
        while count := len(level.codes):
            yield level
            is_untried = ((level.stones | level.found)[:, None] >> self._cells) & 1 == 0
            cells = np.broadcast_to(self._cells, is_untried.shape)[is_untried].reshape(count, -1)
            # The axes are the state, the action, and whether the try fails.
            placed = (1 << cells)[:, :, None] * np.array([1, 0], np.int16)
            stones = level.stones[:, None, None] | placed
            found = level.found[:, None, None] | placed[:, :, ::-1]
            kept = column, row, failed = np.nonzero(is_reachable[stones, found])
            codes = level.codes[column] << _BITS | 2 * cells[column, row] + failed
            parents = (first + row * count + column).astype(np.int32)
            level = _Level(codes, parents, stones[kept], found[kept])
            first += cells.size

    def _reachable(self, player: int) -> np.ndarray:
        """Returns whether a player can be to move, by their stones and those they have found.

        They can if the other player may have as many stones as their turns need, without a win.
        """
        sets = np.arange(2 ** len(self._cells))
        sizes = np.bitwise_count(sets).astype(int)
        is_apart = sets[:, None] & sets == 0
        includes = (sets[:, None] & sets == sets).astype(np.float32)
        # In the abrupt game the other player may have failed at each of this player's stones.
        num_hidden = player + np.broadcast_to(
            sizes if self._game.abrupt else sizes[:, None], is_apart.shape
        )
        is_reachable = np.zeros_like(is_apart)
        for count in range(len(self._cells)):
            may_hold = is_apart & (sizes == count) & ~self._wins[1 - player]
            has_room = sizes[:, None] + count < len(self._cells)
            is_reachable |= (num_hidden == count) & has_room & (may_hold @ includes > 0)
        if self._game.abrupt and player == 0:  # The first try of the game cannot fail.
            is_reachable[0, 1:] = False
        return is_reachable & ~self._wins[player][:, None]

    def _orders(self, player: int, count: int, others_count: int, wins: bool) -> StoneOrders:
        num_cells = len(self._cells)
        stones = arrangements(range(num_cells), count)
        bits = 1 << stones
        has_won = self._wins[player][bits.sum(axis=1)]
        had_won = self._wins[player][bits[:, :-1].sum(axis=1)]
        stones = stones[(has_won == wins) & ~had_won]
        is_other = (stones[:, :, None] != self._cells).all(axis=1)
        rest = np.nonzero(is_other)[1].reshape(len(stones), num_cells - count)
        others = arrangements(range(count, num_cells), others_count)
        return StoneOrders(np.hstack([stones, rest]), count, others)


def arrangements(items: range, count: int) -> Ints:
    """Returns [n, count] every ordered choice of so many items, in lexicographic order."""
    choices = list(itertools.permutations(items, count))
    return np.array(choices, int).reshape(len(choices), count)


def index_among(choices: Ints, wanted: Ints) -> Ints:
    """Returns the index of each [..., count] row of `wanted` among sorted [n, count] choices."""
    return _find(choices, wanted)[0]


def _find(choices: Ints, wanted: Ints) -> tuple[Ints, np.ndarray]:
    """Like `index_among`, and also says which rows are among the choices at all."""
    scales = 16 ** np.arange(choices.shape[1])[::-1]
    numbers = choices @ scales
    indices = np.minimum(numbers.searchsorted(wanted @ scales), len(numbers) - 1)
    return indices, numbers[indices] == wanted @ scales


def _last_cell(codes: Ints) -> Ints:
    return (codes >> 1) & 15
