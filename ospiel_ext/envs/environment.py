"""The view of a game for sampled work: batches of states, stepped by pure functions."""

import contextlib
from typing import ClassVar, Protocol

import jax
import numpy as np
from jax import Array

from ospiel_ext.aliases import PyTree
from ospiel_ext.core import random
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.information_table import InformationTable

# Pytrees of arrays whose first axis is the batch. Each environment has its own.
States = PyTree
Observation = PyTree  # what the current player knows, in few bytes
History = PyTree  # what all players know


class Environment(Protocol):
    """A game in which chance moves by itself, so that every state is a decision or a terminal.

    Actions are named by their *index*, from 0 to `num_actions`. Where networks play, an index means
    the same in every state, so that it can be an output.

    A key and a game's number fix its chance, whatever is played: its n-th chance event always gets
    the same random number. So the branches of a traversal, or a replay, see the same cards.
    """

    on_host: ClassVar[bool]  # whether states are stepped in Python, which is slow

    @property
    def card_groups(self) -> int:
        """How many groups of cards begin the inputs, as the card backbone reads them; or 0."""

    @property
    def num_actions(self) -> int:
        """A, the number of action indices."""

    @property
    def max_decisions(self) -> int:
        """A bound on the number of decisions in one game."""

    @property
    def tables(self) -> tuple[InformationTable, ...]:
        """Each player's information states, if they are enumerated: an observation is a row."""

    def reset(self, key: Array, games: Array) -> States:
        """Starts the games with these [B] int32 numbers."""

    def step(self, key: Array, states: States, action_indices: Array) -> States:
        """Makes [B] legal moves, under `reset`'s key. A negative index changes nothing."""

    def reseed(self, key: Array, states: States, games: Array, where: Array) -> States:
        """Gives the states that are marked the chance events of these [B] games, from now on."""

    def player(self, states: States) -> Array:
        """Returns [B] the current player; negative where the game is over."""

    def legal(self, states: States) -> Array:
        """Returns [B, A] which indices are legal; none where the game is over."""

    def returns(self, states: States) -> Array:
        """Returns [B, P] the returns where the game is over, and 0 elsewhere."""

    def depth(self, states: States) -> Array:
        """Returns [B] the length of each history, chance events included."""

    def observe(self, states: States) -> Observation:
        """Returns what the current player knows; anything valid where the game is over."""

    def decision(self, observation: Observation, player: int) -> Decision:
        """Returns the decisions at a player's observations."""

    def observe_history(self, states: States) -> History:
        """Returns what each of the players knows; anything valid where the game is over."""

    def history_inputs(self, history: History) -> Array:
        """Returns [B, P * F] the inputs of each player's information state, side by side."""

    def running(self, traverser: int | None = None) -> contextlib.AbstractContextManager[None]:
        """Returns the context in which a call that plays games starts and ends.

        Within it a state is stepped only once, unless the `traverser` moves there.
        """


def example_observation(env: Environment) -> Observation:
    """Returns the shapes of one observation."""
    key, games = random.key(0), np.zeros(1, np.int32)
    return jax.eval_shape(lambda env, games: env.observe(env.reset(key, games)), env, games)
