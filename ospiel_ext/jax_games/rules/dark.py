"""Phantom tic-tac-toe and dark hex: board games in which the other player's stones are hidden.

A player tries a cell. If it is empty, their stone goes there. If it is not, they learn that, and
then try again in the classical game, or lose their turn in the abrupt one.
"""

import abc
import dataclasses
import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.jax_games.protocol import JaxGame

_LINES = (0o007, 0o070, 0o700, 0o111, 0o222, 0o444, 0o421, 0o124)


class DarkBoard(NamedTuple):
    """A state."""

    stones: Any  # [2] each player's, with a bit for each cell
    tries: Any  # [2, cells] for each player, 1 at their first try, 2 at the second, ...; else 0
    player: Any
    first_wins: Any  # 1 if player 0 has won, -1 if player 1 has, and else 0


class DarkGame(JaxGame):
    """The rules that the two games share. An action is a cell."""

    abrupt: bool

    def __post_init__(self) -> None:
        self.max_length = 2 * self.num_actions - 1

    @abc.abstractmethod
    def has_won(self, stones: Any, player: Any) -> Any:
        """Returns whether these stones win for the player. It takes NumPy arrays too."""

    @abc.abstractmethod
    def board_tensor(self, marks: Array) -> Array:
        """Returns the tensor of a board, given [cells] 0 where nothing is seen, or 1 + a player."""

    def start(self) -> DarkBoard:
        tries = jnp.zeros((2, self.num_actions), jnp.int8)
        return DarkBoard(jnp.zeros(2, jnp.int32), tries, jnp.int32(0), jnp.int32(0))

    def player(self, state: DarkBoard) -> Array:
        return state.player

    def legal(self, state: DarkBoard) -> Array:
        return _of(state.tries, state.player) == 0

    def step(self, state: DarkBoard, action: Array) -> DarkBoard:
        is_mover = jnp.arange(2) == state.player
        taken = state.stones[0] | state.stones[1]
        is_free = (taken >> action) & 1 == 0
        stones = state.stones | ((is_mover & is_free) << action)
        number = 1 + functools.reduce(jnp.maximum, _of(state.tries, state.player))
        is_tried = is_mover[:, None] & (jnp.arange(self.num_actions) == action)
        has_won = self.has_won(_of(stones, state.player), state.player)
        is_over = has_won | (taken | 1 << action == 2**self.num_actions - 1)
        player = jnp.where(is_free | self.abrupt, 1 - state.player, state.player)
        return DarkBoard(
            stones=stones,
            tries=jnp.where(is_tried, number, state.tries),
            player=jnp.where(is_over, self.TERMINAL, player),
            first_wins=has_won * (1 - 2 * state.player),
        )

    def returns(self, state: DarkBoard) -> Array:
        return jnp.stack([state.first_wins, -state.first_wins])

    def key(self, state: DarkBoard, player: Array) -> Array:
        """Returns the number of the player's try at each cell, negated where the try failed."""
        tries = _of(state.tries, player)
        return jnp.where(self._cells(_of(state.stones, player)), tries, -tries)

    def tensor(self, state: DarkBoard, player: Array) -> Array:
        tries = _of(state.tries, player)
        marks = jnp.where(tries > 0, 1 + self._cells(state.stones[1]), 0)
        in_order = tries == 1 + jnp.arange(self.num_actions)[:, None]
        return jnp.concatenate([self.board_tensor(marks).ravel(), in_order.ravel()])

    def _cells(self, stones: Array) -> Array:
        return (stones >> jnp.arange(self.num_actions)) & 1


@dataclasses.dataclass
class PhantomTicTacToe(DarkGame):
    """OpenSpiel's `phantom_ttt`."""

    abrupt: bool = False
    num_actions = 9

    def has_won(self, stones: Any, player: Any) -> Any:
        return functools.reduce(operator.or_, (stones & line == line for line in _LINES))

    def board_tensor(self, marks: Array) -> Array:
        return marks == np.array([[0], [2], [1]])  # a plane each for empty cells, noughts, crosses


@dataclasses.dataclass
class DarkHex(DarkGame):
    """OpenSpiel's `dark_hex`. Player 0 joins the top to the bottom, and player 1 the two sides."""

    num_rows: int = 3
    num_cols: int = 3
    abrupt: bool = False

    def __post_init__(self) -> None:
        self.num_actions = self.num_rows * self.num_cols
        super().__post_init__()

    def has_won(self, stones: Any, player: Any) -> Any:
        width = self.num_cols
        top = 2**width - 1
        left = sum(1 << row * width for row in range(self.num_rows))
        right = left << width - 1
        bottom = top << self.num_actions - width
        reached = stones & (top + player * (left - top))
        for _ in range(self.num_actions - 1):
            leftward = (reached & ~left) >> 1
            rightward = (reached & ~right) << 1
            # A cell also touches the one above it to the right, and the one below it to the left.
            above = (reached | rightward) >> width
            below = ((reached | leftward) & ~bottom) << width
            reached = stones & (reached | leftward | rightward | above | below)
        return reached & (bottom + player * (right - bottom)) != 0

    def board_tensor(self, marks: Array) -> Array:
        # OpenSpiel has nine kinds of cell. During play a player sees only these three.
        return marks[:, None] == np.array([-1, -1, -1, 2, 0, 1, -1, -1, -1])


def _of(pair: Array, player: Array) -> Array:
    """Returns one player's part of an array. Under `vmap` this is quicker than indexing."""
    return jnp.where(player == 0, pair[0], pair[1])
