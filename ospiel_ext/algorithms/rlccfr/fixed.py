"""One combination of an update, a sampling and an abstraction as a solver: CFR-BR, RCFR and all."""

from typing import Any, ClassVar

import numpy as np
import pyspiel

from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.solver import SequenceFormSolver
from ospiel_ext.algorithms.rlccfr.combinations import ComposedState, Factory
from ospiel_ext.algorithms.rlccfr.config import CFRBRConfig, ComposedConfig, RCFRConfig
from ospiel_ext.algorithms.rlccfr.menus import Combination
from ospiel_ext.compiled import compile_game
from ospiel_ext.core import random
from ospiel_ext.storage.archive import Archive


class ComposedCFR(SequenceFormSolver[ComposedState]):
    """Any update, sampling and abstraction of the RLCCFR paper, together."""

    name = "composed_cfr"
    Config: ClassVar[Any] = ComposedConfig
    _abstraction: ClassVar[str | None] = None

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, ComposedState]:
        config, abstraction = self.config, self._abstraction or self.config.abstraction
        chosen = Combination(config.update, config.sampling, abstraction)
        config.only_for("batch_size", chosen.sampling != "none", "sampling")
        config.only_for("width", bool(chosen.networks), "a deep_ update, or rcfr")
        self._compiled = compile_game(game, config.max_nodes)
        self._combination, self._factory = chosen, Factory(self._compiled, config)
        return self._compiled.game, self._factory.start(chosen, random.key(self.seed))

    def _iterate(self, state: ComposedState, done: int, count: int) -> tuple[ComposedState, int]:
        return self._factory.iterate(self._combination, state, random.key(self.seed), done, count)

    def _tables(self) -> list[Tables]:
        return self._run.state.tables

    def _encode(self, state: ComposedState) -> dict[str, np.ndarray]:
        return self._factory.encode(state)

    def _decode(self, saved: Archive) -> ComposedState:
        return self._factory.decode(saved, self._run.state)


class CFRBR(ComposedCFR):
    """CFR-BR: each player learns against an exact best response (Johanson et al.)."""

    name = "cfr_br"
    Config = CFRBRConfig
    _abstraction = "cfr_br"


class RCFR(ComposedCFR):
    """Regression CFR: play follows a regressor on features of state and action (Waugh et al.)."""

    name = "rcfr"
    Config = RCFRConfig
    _abstraction = "rcfr"
    _reads_tensors = True
