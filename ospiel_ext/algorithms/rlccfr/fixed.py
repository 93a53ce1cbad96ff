"""One combination of an update, a sampling and an abstraction as a solver, such as CFR-BR."""

from typing import Any, ClassVar

import pyspiel
from jax import Array

from ospiel_ext.algorithms.cfr.tables import TablesAlgorithm
from ospiel_ext.algorithms.rlccfr.combinations import ComposedState, Factory
from ospiel_ext.algorithms.rlccfr.config import CFRBRConfig, ComposedConfig, RCFRConfig
from ospiel_ext.aliases import Numeric
from ospiel_ext.solving.solver import Solver
from ospiel_ext.storage.archive import Archive, Contents


class FixedCombination(TablesAlgorithm[ComposedState]):
    """Runs the one combination that the options name."""

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        self._combination = chosen = config.combination()
        config.only_for("batch_size", chosen.sampling != "none", "sampling")
        config.only_for("width", bool(chosen.networks), "a deep_ update, or rcfr")
        super().__init__(game, config)
        self._factory = Factory(self.compiled, config)
        self.is_deterministic = chosen.is_fused

    def init(self, key: Array) -> ComposedState:
        return self._factory.start(self._combination, key)

    def advance(
        self, state: ComposedState, done: Numeric, count: int
    ) -> tuple[ComposedState, Numeric]:
        return self._factory.iterate(self._combination, state, done, count)

    def encode(self, state: ComposedState) -> Contents:
        return self._factory.encode(state)

    def decode(self, saved: Archive, key: Array) -> ComposedState:
        return self._factory.decode(saved, self.init(key))


class ComposedCFR(Solver):
    """Any update, sampling and abstraction of the RLCCFR paper, together."""

    name = "composed_cfr"
    Config: ClassVar[Any] = ComposedConfig
    algorithm_class = FixedCombination


class CFRBR(ComposedCFR):
    """CFR-BR: each player learns against an exact best response (Johanson et al.)."""

    name = "cfr_br"
    Config = CFRBRConfig


class RCFR(ComposedCFR):
    """Regression CFR: play follows a regressor on features of state and action (Waugh et al.)."""

    name = "rcfr"
    Config = RCFRConfig
