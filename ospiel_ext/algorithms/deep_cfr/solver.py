"""Deep CFR, with a menu of actions or with any size of bet, on ranges or by traversals."""

from typing import Any, ClassVar

import pyspiel

from ospiel_ext.algorithms.deep_cfr.algorithm import TraversalDeepCFR
from ospiel_ext.algorithms.deep_cfr.config import DeepCFRConfig, form_on_ranges
from ospiel_ext.algorithms.deep_cfr.continuous_config import ContinuousConfig
from ospiel_ext.algorithms.deep_cfr.online import OnlineDeepCFR
from ospiel_ext.envs.factory import first_sized_action
from ospiel_ext.solving.algorithm import Algorithm
from ospiel_ext.solving.solver import Solver
from ospiel_ext.trees.loading import turn_based


class DeepCFR(Solver):
    """Deep CFR, with optional Monte Carlo roll-outs, on games of any size (Brown et al.)."""

    name = "deep_cfr"
    Config: ClassVar[Any] = DeepCFRConfig

    @classmethod
    def make_algorithm(cls, game: pyspiel.Game, config: Any) -> Algorithm[Any]:
        if on_ranges := form_on_ranges(game, "deep_cfr", config.ranges):
            return on_ranges(game, config)
        return (OnlineDeepCFR if config.is_online(game) else TraversalDeepCFR)(game, config)


class ContinuousDeepCFR(DeepCFR):
    """Deep CFR that draws the size of a bet from a mixture density, with no abstraction."""

    name = "continuous_deep_cfr"
    Config = ContinuousConfig

    @classmethod
    def make_algorithm(cls, game: pyspiel.Game, config: Any) -> Algorithm[Any]:
        first_sized_action(turn_based(game))  # It refuses a game before the game is enumerated.
        return super().make_algorithm(game, config)
