"""Double Neural CFR: MCCFR+ whose regret sums and average are networks (Li et al.)."""

from typing import Any

import pyspiel

from ospiel_ext.algorithms.dncfr.config import DNCFRConfig
from ospiel_ext.algorithms.method import Method, MethodSolver
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.compiled import compile_if_small
from ospiel_ext.core.precision import single


class DNCFR(MethodSolver):
    """Double Neural CFR: robust-sampling MCCFR+ with its sums in networks (Li et al.)."""

    name = "dncfr"
    _is_sharded = True
    Config = DNCFRConfig

    def _make_method(self, game: pyspiel.Game) -> Method:
        from ospiel_ext.algorithms.dncfr.sampled import UnlistedDNCFR
        from ospiel_ext.algorithms.dncfr.solver import ListedDNCFR

        compiled = compile_if_small(game, self.config.max_nodes)
        if compiled is None or compiled.enumerated_tree is None:
            return UnlistedDNCFR(game, self.config, self.seed)
        return ListedDNCFR(compiled, self.config, self.seed)

    def _start_from(self, source: Any) -> None:
        from ospiel_ext.algorithms.registry import load_solver

        if not isinstance(source, Solver):
            source = load_solver(source, game=self.game)
        with single():
            self._run = source._run._replace(state=self._method.cloned(self._run.state, source))
