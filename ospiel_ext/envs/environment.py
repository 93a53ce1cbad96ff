"""A game as a batch of states that functions step, for all sampled work.

`Environment` is the small protocol that both matches and solvers step. A match steps it in NumPy,
so that it compiles nothing. A solver steps a `JaxEnvironment` inside `jit`.
"""

import contextlib
from typing import Any, ClassVar, Protocol

import jax
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import random
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.information_table import InformationTable

# These are pytrees of arrays whose first axis is the batch. Each environment has its own kind.
States = PyTree
Observation = PyTree  # what the current player knows, in few bytes
History = PyTree  # what all players know


class Environment(Protocol):
    """A game in which chance moves by itself, so that every state is a decision or a terminal.

    A key and a game's number fix that game's chance events, whatever is played: its n-th chance
    event always gets the same random number. So the branches of a traversal, and the two halves of
    a duplicate match, see the same cards.
    """

    def reset(self, key: Any, games: Numeric) -> States:
        """Starts the games that have these [B] int32 numbers."""

    def step(self, key: Any, states: States, action_indices: Numeric) -> States:
        """Makes [B] legal moves, under the key of `reset`. A negative index changes nothing."""

    def player(self, states: States) -> Numeric:
        """Returns [B] the current player, which is negative where the game is over."""

    def observe(self, states: States) -> Observation:
        """Returns what the current player knows. Where the game is over, any valid value."""

    def returns(self, states: States) -> Numeric:
        """Returns [B, P] the returns of the games that are over."""


class JaxEnvironment(Environment, Protocol):
    """An environment that is stepped inside `jit`, with what traversals and networks need besides.

    Actions are named by their *index*, from 0 to `num_actions`. Where networks play, an index means
    the same in every state, so that it can be one of a network's outputs.
    """

    on_host: ClassVar[bool]  # whether each step calls back to pyspiel states, which is slow

    @property
    def num_actions(self) -> int:
        """A, the number of action indices."""

    @property
    def max_decisions(self) -> int:
        """A bound on the number of decisions in one game."""

    @property
    def tables(self) -> tuple[InformationTable, ...]:
        """Each player's information states, if they are enumerated. An observation is a row."""

    def legal(self, states: States) -> Array:
        """Returns [B, A] which indices are legal. None is legal where the game is over."""

    def depth(self, states: States) -> Array:
        """Returns [B] the length of each history, chance events included."""

    def reseed(self, key: Array, states: States, games: Array, where: Array) -> States:
        """From now on, gives the states that `where` marks the chance events of these [B] games."""

    def decision(self, observation: Observation, player: int) -> Decision:
        """Returns the network's inputs and legal choices at a player's observations."""

    def observe_history(self, states: States) -> History:
        """Returns what each of the players knows. Where the game is over, any valid value."""

    def history_inputs(self, history: History) -> Array:
        """Returns [B, P * F] the inputs of each player's information state, side by side."""

    def running(self, traverser: int | None = None) -> contextlib.AbstractContextManager[None]:
        """Returns the context within which a compiled call that plays games must start and end.

        Within it each state is stepped only once, unless the `traverser` moves there.
        """


def example_observation(env: JaxEnvironment) -> Observation:
    """Returns the shapes of one observation."""
    key = random.key(0)
    games = np.zeros(1, np.int32)
    return jax.eval_shape(lambda env, games: env.observe(env.reset(key, games)), env, games)


def history_size(env: JaxEnvironment) -> int:
    """Returns the length of a row of `history_inputs`."""

    def inputs(env: JaxEnvironment, games: Array) -> Array:
        return env.history_inputs(env.observe_history(env.reset(random.key(0), games)))

    return jax.eval_shape(inputs, env, np.zeros(1, np.int32)).shape[1]
