"""Chooses the form of Double Neural CFR: on the tree, by traversals, on ranges, or on visits."""

from typing import Any

import pyspiel

from ospiel_ext.algorithms.deep_cfr.config import form_on_ranges
from ospiel_ext.algorithms.dncfr.config import DNCFRConfig
from ospiel_ext.algorithms.dncfr.enumerated import EnumeratedDNCFR
from ospiel_ext.algorithms.dncfr.sampled import SampledDNCFR
from ospiel_ext.algorithms.dncfr.visited import VisitedDNCFR
from ospiel_ext.solving.algorithm import Algorithm
from ospiel_ext.solving.solver import Solver
from ospiel_ext.trees.compiled import compile_if_small


class DNCFR(Solver):
    """Double Neural CFR: robust-sampling MCCFR+ with its sums in networks (Li et al.)."""

    name = "dncfr"
    Config = DNCFRConfig

    @classmethod
    def make_algorithm(cls, game: pyspiel.Game, config: Any) -> Algorithm[Any]:
        if config.preset == "visited":
            return VisitedDNCFR(game, config)
        compiled = compile_if_small(game, config.max_nodes)
        is_enumerated = compiled is not None and compiled.enumerated_tree is not None
        on_ranges = form_on_ranges(game, "dncfr", config.ranges)
        config = config.for_game(game, is_enumerated, on_ranges is not None)
        return (on_ranges or (EnumeratedDNCFR if is_enumerated else SampledDNCFR))(game, config)
