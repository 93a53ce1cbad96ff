"""Solvers that choose, once they know the game, the object that does their work."""

import abc
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.core.precision import single
from ospiel_ext.evaluation.exploitability import nash_conv
from ospiel_ext.storage.archive import Archive


class Method(abc.ABC):
    """An algorithm on one game, as functions of its state. They are called in JAX's 32-bit mode."""

    game: pyspiel.Game  # turn-based
    config: Any  # with every default that depends on the game filled in
    is_listed: bool  # whether exact exploitability is at hand

    @abc.abstractmethod
    def first_state(self) -> Any:
        """Returns the state before the first iteration."""

    @abc.abstractmethod
    def iterate(self, state: Any, done: int, count: int) -> tuple[Any, int]:
        """As `Solver._iterate`."""

    @abc.abstractmethod
    def average_policy(self, state: Any) -> Policy:
        """As `Solver.average_policy`."""

    @abc.abstractmethod
    def current_policy(self, state: Any) -> Policy:
        """As `Solver.current_policy`."""

    @abc.abstractmethod
    def encode(self, state: Any) -> dict[str, np.ndarray]:
        """Returns a checkpoint's arrays."""

    @abc.abstractmethod
    def decode(self, saved: Archive, like: Any) -> Any:
        """Returns the state in a checkpoint, given the first state."""

    def nash_conv(self, state: Any) -> float:
        """Returns the average policy's exact NashConv."""
        return nash_conv(self.game, self.average_policy(state))

    def loss(self, state: Any) -> float | None:
        """Returns the latest training loss, if there is one."""
        return None


class MethodSolver(Solver):
    """A solver whose work a `Method` does. Flax and Optax are imported only to make that."""

    _method: Any

    def average_policy(self) -> Policy:
        with single():
            return self._method.average_policy(self._run.state)

    def current_policy(self) -> Policy:
        with single():
            return self._method.current_policy(self._run.state)

    def nash_conv(self) -> float:
        with single():
            return self._method.nash_conv(self._run.state)

    @abc.abstractmethod
    def _make_method(self, game: pyspiel.Game) -> Method:
        """Returns the method for a game that may be simultaneous."""

    def _is_exact(self) -> bool:
        return self._method.is_listed

    def _loss(self) -> float | None:
        return self._method.loss(self._run.state)

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, Any]:
        with single():
            self._method = self._make_method(game)
            self._config = self._method.config
            return self._method.game, self._method.first_state()

    def _iterate(self, state: Any, done: int, count: int) -> tuple[Any, int]:
        with single():
            return self._method.iterate(state, done, count)

    def _encode(self, state: Any) -> dict[str, np.ndarray]:
        with single():
            return self._method.encode(state)

    def _decode(self, saved: Archive) -> Any:
        with single():
            return self._method.decode(saved, self._run.state)


def check_loss(loss: float, whose: str, t: int) -> float:
    """Returns a loss, unless it is not finite."""
    if not np.isfinite(loss):
        raise errors.DivergedError(
            f"The loss of {whose} is not finite in iteration {t}. The solver stays at an earlier "
            "iteration; start again with a lower learning_rate, or check your own network."
        )
    return loss
