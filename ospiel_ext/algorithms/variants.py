"""An algorithm with several forms, one of which is chosen for the game."""

import abc

import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.aliases import PyTree
from ospiel_ext.evaluation.range_scores import Score
from ospiel_ext.storage.archive import Archive, Contents


class VariantSolver(Solver):
    """Keeps the run, and hands the work to a solver of the chosen form."""

    _is_sharded = _reads_tensors = True

    @property
    def form(self) -> str | None:
        return self._inner.form

    @abc.abstractmethod
    def _choose(self, game: pyspiel.Game) -> type[Solver]:
        """Returns the form that suits the game and the options."""

    def average_policy(self) -> Policy:
        return self._variant().average_policy()

    def current_policy(self) -> Policy:
        return self._variant().current_policy()

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, PyTree]:
        self._inner = self._choose(game)._begun(game, self.config, self.seed, self.hardware)
        self._compiled = self._inner._compiled
        self._changes_in_place = self._inner._changes_in_place
        return self._inner._game, self._inner._run.state

    def _variant(self) -> Solver:
        """Returns the chosen form, at this solver's state."""
        self._inner._run = self._run
        return self._inner

    def _iterate(self, state: PyTree, done: int, count: int) -> tuple[PyTree, int]:
        return self._variant()._iterate(state, done, count)

    def _score(self) -> Score:
        return self._variant()._score()

    def _loss(self) -> float | None:
        return self._variant()._loss()

    def _encode(self, state: PyTree) -> Contents:
        return self._variant()._encode(state)

    def _decode(self, saved: Archive) -> PyTree:
        return self._variant()._decode(saved)
