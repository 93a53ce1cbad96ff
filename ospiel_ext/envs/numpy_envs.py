"""Environments that are stepped in NumPy, so that any policy can play and nothing is compiled.

Their key is a `numpy.random.SeedSequence`. To save copying, `step` changes the states in place.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
import pyspiel

from ospiel_ext.envs.environment import Environment, Observation, States
from ospiel_ext.games.base import CHANCE, TERMINAL
from ospiel_ext.trees.loading import chance_action
from ospiel_ext.trees.tree import Floats, Ints, Tree, first_children


class Seat(Protocol):
    """One player's role in a batch of games."""

    def act(self, games: Ints, observation: Observation, /) -> Ints:
        """Returns [n] actions, given the player's observations in the games with these numbers."""


def play_out(
    env: Environment, key: np.random.SeedSequence, count: int, seats: Sequence[Seat]
) -> States:
    """Plays `count` games side by side, and returns their final states."""
    states = env.reset(key, np.arange(count))
    while (players := env.player(states)).max() >= 0:
        actions = np.full(count, -1, np.int32)
        for player, seat in enumerate(seats):
            if (games := np.flatnonzero(players == player)).size:
                actions[games] = seat.act(games, env.observe(rows_of(states, games)))
        states = env.step(key, states, actions)
    return states


def rows_of(arrays: Any, rows: Ints) -> Any:
    """Returns some rows of each array in a pytree."""
    return jax.tree.map(lambda array: array[rows], arrays)


class Positions(NamedTuple):
    """A batch of states, each with its own stream of random numbers for chance."""

    position: np.ndarray  # [B] pyspiel states, or nodes of a tree
    player: Ints  # [B]
    stream: np.ndarray  # [B] uint64, which `next_uniform` advances


class PyspielEnvironment:
    """Implements `Environment` for any game. An observation is a list of pyspiel states."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game

    def reset(self, key: np.random.SeedSequence, games: Ints) -> Positions:
        roots = np.fromiter((self._game.new_initial_state() for _ in games), object, len(games))
        states = Positions(roots, np.zeros(len(games), int), random_streams(key, games))
        return self._after_chance(states, np.arange(len(games)))

    def step(self, key: object, states: Positions, action_indices: Ints) -> Positions:
        moving = np.flatnonzero(action_indices >= 0)
        actions = action_indices[moving].tolist()
        for state, action in zip(states.position[moving], actions, strict=True):
            state.apply_action(action)
        return self._after_chance(states, moving)

    def player(self, states: Positions) -> Ints:
        return states.player

    def observe(self, states: Positions) -> list[pyspiel.State]:
        return states.position.tolist()

    def returns(self, states: Positions) -> Floats:
        return np.array([state.returns() for state in states.position])

    def _after_chance(self, states: Positions, rows: Ints) -> Positions:
        """Lets chance move in these rows until it is a player's turn, or the game is over."""
        while rows.size:
            states.player[rows] = [
                TERMINAL if state.is_terminal() else int(state.current_player())
                for state in states.position[rows]
            ]
            rows = rows[states.player[rows] == CHANCE]
            points = next_uniform(states.stream, rows).tolist()
            for state, point in zip(states.position[rows], points, strict=True):
                state.apply_action(chance_action(state, point))
        return states


class NumpyTreeEnvironment:
    """Implements `Environment` for an enumerated game.

    An observation is the index of an information state among its player's, and an action's index
    is its rank among the legal actions.
    """

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._first_child = first_children(tree.num_children)
        self._chance_totals = running_totals(tree.probability)

    def reset(self, key: np.random.SeedSequence, games: Ints) -> Positions:
        return self._after_chance(np.zeros(len(games), int), random_streams(key, games))

    def step(self, key: object, states: Positions, action_indices: Ints) -> Positions:
        children = self._first_child[states.position] + action_indices
        nodes = np.where(action_indices < 0, states.position, children)
        return self._after_chance(nodes, states.stream)

    def player(self, states: Positions) -> Ints:
        return states.player

    def observe(self, states: Positions) -> Ints:
        return self._tree.index[states.position]

    def returns(self, states: Positions) -> Floats:
        return self._tree.returns[self._tree.index[states.position]]

    def _after_chance(self, nodes: Ints, streams: np.ndarray) -> Positions:
        while (rows := np.flatnonzero(self._tree.player[nodes] == CHANCE)).size:
            first = self._first_child[nodes[rows]]
            counts = self._tree.num_children[nodes[rows]]
            points = next_uniform(streams, rows)
            nodes[rows] = first + draw_ranks(self._chance_totals, first, counts, points)
        return Positions(nodes, self._tree.player[nodes], streams)


def running_totals(probabilities: Floats) -> Floats:
    """Returns the sums of the first 0, 1, 2, ... probabilities."""
    return np.append(0, np.cumsum(probabilities))


def draw_ranks(totals: Floats, start: Ints, length: Ints, uniform: Floats) -> Ints:
    """Draws [n] ranks, each by the `length` probabilities from `start` in `running_totals`."""
    point = totals[start] + uniform * (totals[start + length] - totals[start])
    return np.minimum(totals.searchsorted(point, "right") - start, length) - 1


def random_streams(key: np.random.SeedSequence, games: Ints) -> np.ndarray:
    """Returns the start of each game's stream, which its number and the key determine."""
    return np.random.default_rng(key).integers(2**64, size=games.max() + 1, dtype=np.uint64)[games]


def next_uniform(streams: np.ndarray, rows: Ints) -> Floats:
    """Advances some of the streams by SplitMix64, and returns a number in [0, 1) from each."""
    streams[rows] = bits = streams[rows] + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> 27) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ bits >> 31) >> 11) * 2.0**-53
