"""The solvers that keep regrets and averages in tables."""

import numpy as np
import pyspiel

from ospiel_ext.algorithms.cfr import columns, estimators, iteration
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.shared_options import alternating_option, dtype_option, max_nodes_option
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.compiled import CompiledGame, compile_game
from ospiel_ext.core import random
from ospiel_ext.core.options import Options, options
from ospiel_ext.core.precision import mode_of, x64
from ospiel_ext.evaluation.exploitability import nash_conv_of
from ospiel_ext.policies.tabular import TablePolicy
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.best_response import proportional_strategies
from ospiel_ext.trees.tree import Floats


@options
class TabularConfig(Options):
    """The options of every tabular solver, and the parts that they select."""

    alternating: bool = alternating_option()
    dtype: str = dtype_option()
    max_nodes: int = max_nodes_option()

    def make_rule(self, utility_range: float) -> Rule:
        """Returns how regrets accumulate."""
        raise NotImplementedError

    def make_estimator(self, compiled: CompiledGame) -> estimators.Estimator:
        """Returns where each iteration's regrets come from."""
        return estimators.FullWidth(compiled.num_nodes)


class SequenceFormSolver(Solver):
    """A solver whose state is each player's `Tables`, on a compiled game."""

    _compiled: CompiledGame

    def average_policy(self) -> TablePolicy:
        return self._compiled.proportional_policy(self._columns()["average"])

    def current_policy(self) -> TablePolicy:
        return self._compiled.proportional_policy(self._columns()["strategy"])

    def nash_conv(self) -> float:
        averages = [own.average for own in self._run.state]
        with x64():
            strategies = proportional_strategies(self._compiled.form, averages)
        return nash_conv_of(self._compiled, strategies)

    def _encode(self, state: list[Tables]) -> dict[str, np.ndarray]:
        return columns.encode(self._compiled, state)

    def _decode(self, saved: Archive) -> list[Tables]:
        return columns.decode(self._compiled, saved, like=self._run.state)

    def _columns(self) -> dict[str, list[Floats]]:
        return columns.of(self._compiled, self._run.state)


class TabularSolver(SequenceFormSolver):
    """CFR with the estimator and the rule that its configuration selects."""

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, list[Tables]]:
        compiled = self._compiled = compile_game(game, self.config.max_nodes)
        dtype = np.dtype(self.config.dtype)
        with mode_of(self.config.dtype):
            estimator = self.config.make_estimator(compiled)
        rule = self.config.make_rule(compiled.utility_range)
        self._parts = (compiled.form.astype(dtype), estimator, rule)
        return compiled.game, columns.initial(compiled, estimator.extra_names, dtype)

    def _iterate(self, state: list[Tables], done: int, count: int) -> tuple[list[Tables], int]:
        key, alternating = random.key(self.seed), self.config.alternating
        estimator = self._parts[1]
        with mode_of(self.config.dtype):
            result = iteration.iterate(
                *self._parts, state, key, done, count, alternating=alternating
            )
            state, touched = estimator.mesh.local(result)
        return state, iteration.touched_nodes(estimator, touched, count * len(state))


def sums_of(solver: TabularSolver, compiled: CompiledGame) -> tuple[list[Floats], list[Floats]]:
    """Returns each player's [Q] regret sums and average's sums, as `compiled` lays them out."""
    places, listed = (
        compiled.find_in(solver.game, solver._compiled.information_states),
        solver._columns(),
    )
    regrets, average = (
        compiled.to_sequences([own[found] for own, found in zip(listed[name], places, strict=True)])
        for name in ("regrets", "average")
    )
    return regrets, average
