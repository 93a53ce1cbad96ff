"""The view of a game for sampled work: batches of states, stepped by pure functions."""

from typing import Any, Protocol

import jax

# A pytree of arrays whose first axis is the batch. Each simulator has its own.
States = Any


class Simulator(Protocol):
    """A game in which chance moves by itself, so that every state is a decision or an end.

    Moves are numbered by *slot*, from 0 to `num_actions`; `actions` gives OpenSpiel's numbers.
    A key and a game's number fix its luck, whatever is played: its n-th chance event always gets
    the same random number. So the branches of a traversal, or a replay, see the same cards.
    """

    @property
    def num_actions(self) -> int:
        """A, the width of the arrays over moves."""

    @property
    def max_decisions(self) -> int:
        """A bound on the number of decisions in one game."""

    def reset(self, key: jax.Array, games: jax.Array) -> States:
        """Starts the games with these [B] int32 numbers."""

    def step(self, key: jax.Array, states: States, action_indices: jax.Array) -> States:
        """Makes [B] legal moves, under `reset`'s key. A negative slot leaves its state as it is."""

    def reseed(self, key: jax.Array, states: States, games: jax.Array, where: jax.Array) -> States:
        """Gives the states that are marked the luck of these [B] games, from now on."""

    def player(self, states: States) -> jax.Array:
        """Returns [B] who moves; negative where the game is over."""

    def legal(self, states: States) -> jax.Array:
        """Returns [B, A] which slots are legal; none where the game is over."""

    def actions(self, states: States) -> jax.Array:
        """Returns [B, A] the OpenSpiel action of each legal slot."""

    def returns(self, states: States) -> jax.Array:
        """Returns [B, P] the returns where the game is over, and 0 elsewhere."""

    def depth(self, states: States) -> jax.Array:
        """Returns [B] the length of each history, chance events included."""
