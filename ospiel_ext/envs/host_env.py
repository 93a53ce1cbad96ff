"""The environment of any pyspiel game: states stay on the host, and `jit` holds their numbers."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array
from jax.experimental import io_callback

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import hardware, record, static, stored_as
from ospiel_ext.envs.decisions import Decision, check_sizes, plain_decision
from ospiel_ext.envs.encodings import Encoding, on_log_scale
from ospiel_ext.games.base import TERMINAL
from ospiel_ext.trees.loading import acting_player, chance_action

_MAX_STATES = 4_000_000  # alive in one call


class HostStates(NamedTuple):
    """A batch of states."""

    handle: Numeric  # [B] the state's number on the host; -1 where the game is over
    game: Numeric  # [B] the number given to `reset`
    player: Numeric  # [B]
    depth: Numeric  # [B]
    events: Numeric  # [B] how many of those were chance's
    returns: Numeric  # [B, P]


@stored_as("features", "legal")
class HostObservation(NamedTuple):
    """A batch of observations."""

    features: Numeric  # [B, F] float16
    legal: Numeric  # [B, A]


class Host:
    """Steps pyspiel states for `jit`. An error waits until the call is over, to stay itself."""

    def __init__(self, game: pyspiel.Game, encoding: Encoding, first_sized: int | None) -> None:
        self.game = game
        self.encoding = encoding
        self.first_sized = first_sized
        # A state is set to None after its only move has been made, to free its memory.
        self._states: list[pyspiel.State | None] = []
        self._traverser: int | None = None
        self._failure: BaseException | None = None
        self._lock = threading.Lock()  # Each device calls from a thread of its own.

    @contextlib.contextmanager
    def running(self, traverser: int | None) -> Iterator[None]:
        if not hardware.has_cpu():
            raise errors.UnsupportedGameError(
                f"{self.game} is stepped on the host, for which JAX needs its CPU device. Add cpu "
                "to JAX_PLATFORMS, as in JAX_PLATFORMS=cuda,cpu."
            )
        try:
            self._traverser = traverser
            yield
            if self._failure is not None:
                raise self._failure
        finally:
            self._states = []
            self._failure = None

    def call(self, work: Callable[..., PyTree], blank: PyTree, *arguments: PyTree) -> PyTree:
        """Inside `jit`, returns `work` of the arguments; after an error, `blank`."""

        def guarded(*arguments: PyTree) -> PyTree:
            with self._lock:
                try:
                    if self._failure is None:
                        return work(*jax.tree.map(np.array, arguments))
                except BaseException as error:
                    self._failure = error
                return blank

        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), blank)
        # The other callbacks create states on the host, so XLA must neither repeat nor merge them.
        callback = (
            jax.pure_callback if work in (self.observe, self.observe_history) else io_callback
        )
        return callback(guarded, shapes, *arguments)

    def ended(self, count: int) -> HostStates:
        """Returns a batch of games that are already over."""
        numbers = (np.full(count, value, np.int32) for value in (-1, 0, TERMINAL, 0, 0))
        return HostStates(*numbers, np.zeros((count, self.game.num_players()), np.float32))  # type: ignore[call-arg]

    def reset(self, key: np.ndarray, games: np.ndarray) -> HostStates:
        batch = self.ended(len(games))._replace(game=games)
        for lane in range(len(games)):
            self._settle(self.game.new_initial_state(), key, batch, lane)
        return batch

    def step(self, key: np.ndarray, batch: HostStates, action_indices: np.ndarray) -> HostStates:
        moving = np.flatnonzero((action_indices >= 0) & (batch.handle >= 0))
        batch.depth[moving] += 1
        if (batch.depth - batch.events).max() > self.game.max_game_length():
            raise errors.UnsupportedGameError(
                f"A game of {self.game} is longer than its max_game_length(); correct the game."
            )
        if len(self._states) > _MAX_STATES:
            raise errors.GameTooLargeError(
                f"One batch of traversals of {self.game} has over {_MAX_STATES:,} states. Follow "
                "fewer actions, with robust sampling and a smaller k."
            )
        parents = batch.handle[moving].tolist()
        actions = action_indices[moving].tolist()
        for lane, parent, action in zip(moving.tolist(), parents, actions, strict=True):
            state = self._states[parent]
            assert state is not None
            if batch.player[lane] == self._traverser:
                state = state.child(action)
            else:  # A copy is most of the cost of a game in Python.
                state.apply_action(action)
                self._states[parent] = None
            self._settle(state, key, batch, lane)
        return batch

    def observe(self, handles: np.ndarray) -> HostObservation:
        distinct, places = np.unique(handles, return_inverse=True)
        seen = self.tensors([self._states[h] if h >= 0 else None for h in distinct.tolist()])
        return HostObservation(seen.features[places], seen.legal[places])

    def tensors(self, states: Sequence[pyspiel.State | None]) -> HostObservation:
        """Returns the observations of decisions; zeros for None."""
        features = np.zeros((len(states), self.encoding.size), np.float32)
        legal = np.zeros((len(states), self.game.num_distinct_actions()), bool)
        for lane, state in enumerate(states):
            if state is not None:
                features[lane] = self.encoding.read(state, state.current_player())
                legal[lane, state.legal_actions()] = True
        check_sizes(self.game, legal, self.first_sized)
        return HostObservation(on_log_scale(features).astype(np.float16), legal)

    def observe_history(self, handles: np.ndarray) -> np.ndarray:
        """Returns [B, P * F] every player's features; zeros where the game is over."""
        features = np.zeros((len(handles), self.game.num_players(), self.encoding.size), np.float32)
        for lane in np.flatnonzero(handles >= 0).tolist():
            for player, row in enumerate(features[lane]):
                row[:] = self.encoding.read(self._states[handles[lane]], player)
        return on_log_scale(features).astype(np.float16).reshape(len(handles), -1)

    def _settle(self, state: pyspiel.State, key: np.ndarray, batch: HostStates, lane: int) -> None:
        """Plays any chance moves, and then stores the state in its lane."""
        while state.is_chance_node():
            point = _uniform(*key.tolist(), int(batch.game[lane]), int(batch.events[lane]))
            state.apply_action(chance_action(state, point))
            batch.events[lane] += 1
            batch.depth[lane] += 1
        if state.is_terminal():
            batch.handle[lane] = -1
            batch.player[lane] = TERMINAL
            batch.returns[lane] = state.returns()
        else:
            batch.handle[lane] = len(self._states)
            batch.player[lane] = acting_player(state)
            self._states.append(state)


@record
class HostEnvironment:
    """Implements `JaxEnvironment`. An action is an action."""

    host: Host = static()
    on_host: ClassVar[bool] = True
    tables = ()

    @property
    def num_actions(self) -> int:
        return self.host.game.num_distinct_actions()

    @property
    def max_decisions(self) -> int:
        return self.host.game.max_game_length()

    def reset(self, key: Array, games: Array) -> HostStates:
        return self.host.call(self.host.reset, self.host.ended(len(games)), key, games)

    def step(self, key: Array, states: HostStates, action_indices: Array) -> HostStates:
        return self.host.call(
            self.host.step, self.host.ended(len(action_indices)), key, states, action_indices
        )

    def reseed(self, key: Array, states: HostStates, games: Array, where: Array) -> HostStates:
        return states._replace(game=jnp.where(where, games, states.game))

    def player(self, states: HostStates) -> Array:
        return states.player

    def legal(self, states: HostStates) -> Array:
        return self.observe(states).legal

    def returns(self, states: HostStates) -> Array:
        return states.returns

    def depth(self, states: HostStates) -> Array:
        return states.depth

    def observe(self, states: HostStates) -> HostObservation:
        blank = self.host.tensors([None] * len(states.handle))
        return self.host.call(self.host.observe, blank, states.handle)

    def decision(self, observation: HostObservation, player: int) -> Decision:
        inputs = observation.features.astype(jnp.float32)
        return plain_decision(self.host.game, inputs, observation.legal, self.host.first_sized)

    def observe_history(self, states: HostStates) -> Array:
        blank = self.host.observe_history(np.full(len(states.handle), -1))
        return self.host.call(self.host.observe_history, blank, states.handle)

    def history_inputs(self, history: Array) -> Array:
        return history.astype(jnp.float32)

    def running(self, traverser: int | None = None) -> contextlib.AbstractContextManager[None]:
        return self.host.running(traverser)


def _uniform(*numbers: int) -> float:
    """A number in [0, 1) that is uniform and independent for each list: SplitMix64's mixing."""
    bits = 0
    mask = 2**64 - 1
    for number in numbers:
        bits = (bits + number + 0x9E3779B97F4A7C15) & mask
        bits = ((bits ^ bits >> 30) * 0xBF58476D1CE4E5B9) & mask
        bits = ((bits ^ bits >> 27) * 0x94D049BB133111EB) & mask
        bits ^= bits >> 31
    return math.ldexp(bits >> 12, -52)
