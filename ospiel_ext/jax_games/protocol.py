"""The protocol of a game whose rules are pure JAX functions of one state."""

from __future__ import annotations

import abc
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ospiel_ext.games import base

if TYPE_CHECKING:
    from jax import Array
    from jax.typing import ArrayLike


class JaxGame(abc.ABC):
    """A turn-based game as pure functions of one state. Pass a subclass to `register_game`.

    A state is any pytree of arrays whose shapes never change, such as a named tuple. The functions
    are traced by `jit` and `vmap` with 32-bit types, so they must use `jnp.where` in place of `if`.
    Each may also be called at a state where it does not apply, and its result is then ignored. The
    arguments of the constructor are the game's parameters, and each needs a default.

    Attributes:
        num_players: P, the number of players.
        num_actions: A, one more than the largest action.
        max_length: the most decisions in one game. Chance events do not count.
        min_return: the least that a player can get.
        max_return: the most that a player can get.
        return_sum: the sum of the players' returns, or None if it varies.
        CHANCE: what `player` returns where chance moves.
        TERMINAL: what `player` returns where the game is over.
    """

    CHANCE: ClassVar[int] = base.CHANCE
    TERMINAL: ClassVar[int] = base.TERMINAL

    num_players: int = 2
    num_actions: int
    max_length: int
    min_return: float = -1.0
    max_return: float = 1.0
    return_sum: float | None = 0.0

    @abc.abstractmethod
    def start(self) -> Any:
        """Returns the first state."""

    @abc.abstractmethod
    def player(self, state: Any) -> ArrayLike:
        """Returns the player to move, or `CHANCE`, or `TERMINAL`."""

    @abc.abstractmethod
    def legal(self, state: Any) -> ArrayLike:
        """Returns [A] booleans that mark the legal actions of the player to move."""

    def chances(self, state: Any) -> ArrayLike:
        """Returns the probability of each outcome where chance moves. By default it never does."""
        return np.zeros(0, np.float32)

    @abc.abstractmethod
    def step(self, state: Any, action: Array) -> Any:
        """Returns the state after a legal action, or after an outcome of chance."""

    @abc.abstractmethod
    def returns(self, state: Any) -> ArrayLike:
        """Returns [P] what each player gets, where the game is over."""

    @abc.abstractmethod
    def key(self, state: Any, player: Array) -> ArrayLike:
        """Returns an integer, or an array of integers, that identifies an information state.

        It must hold all that the player has seen and done, and nothing that is hidden from them.
        """

    def tensor(self, state: Any, player: Array) -> ArrayLike:
        """Returns a network's inputs: the same knowledge as in `key`, usually as zeros and ones.

        A game without this function can be solved only by the tabular methods.
        """
        return np.zeros(0, np.float32)

    def key_name(self, key: list[int], player: int) -> str:
        """Returns the information-state string for a flattened key. It is ordinary Python."""
        return f"{player}: {' '.join(map(str, key))}"

    def action_name(self, action: int, player: int) -> str:
        """Returns an action in words; `player` may be `CHANCE`. It is ordinary Python."""
        return f"{'outcome' if player == self.CHANCE else 'action'} {action}"
