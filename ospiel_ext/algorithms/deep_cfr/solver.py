"""Deep CFR, with a menu of actions or with any size of bet, on ranges or by traversals."""

from typing import Any, ClassVar

import pyspiel

from ospiel_ext.algorithms.deep_cfr.config import ContinuousConfig, DeepCFRConfig
from ospiel_ext.algorithms.deep_cfr.traversal_solver import TraversalDeepCFR
from ospiel_ext.algorithms.deep_cfr_ranges.solver import RangeDeepCFR
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.algorithms.variants import VariantSolver
from ospiel_ext.aliases import PyTree
from ospiel_ext.games.capabilities import first_sized_action
from ospiel_ext.trees.loading import turn_based


class DeepCFR(VariantSolver):
    """Deep CFR, with optional Monte Carlo roll-outs, on games of any size (Brown et al.)."""

    name = "deep_cfr"
    Config: ClassVar[Any] = DeepCFRConfig

    def _choose(self, game: pyspiel.Game) -> type[Solver]:
        return RangeDeepCFR if self.config.uses_ranges(game) else TraversalDeepCFR

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, PyTree]:
        begun = super()._set_up(game)
        self._config = self._inner.config  # with the defaults filled in
        return begun


class ContinuousDeepCFR(DeepCFR):
    """Deep CFR that draws the size of a bet from a mixture density, with no abstraction."""

    name = "continuous_deep_cfr"
    Config = ContinuousConfig

    def _choose(self, game: pyspiel.Game) -> type[Solver]:
        first_sized_action(turn_based(game))  # It refuses a game before it is enumerated.
        return super()._choose(game)
