"""The view of a game for sampled work: batches of states, stepped by pure functions."""

from typing import Any, Protocol

import jax

# A pytree of arrays whose first axis is the batch. Each simulator has its own.
States = Any


class Simulator(Protocol):
    """A game in which chance moves by itself, so that every state is a decision or an end.

    Moves are numbered by *slot*, from 0 to `num_slots`; `actions` gives OpenSpiel's numbers.
    """

    @property
    def num_slots(self) -> int:
        """A, the width of the arrays over moves."""

    @property
    def max_decisions(self) -> int:
        """A bound on the number of decisions in one game."""

    def reset(self, key: jax.Array, count: int) -> States:
        """Starts `count` games."""

    def step(self, states: States, slots: jax.Array, key: jax.Array) -> States:
        """Makes [B] legal moves. A negative slot leaves its state as it is."""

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
