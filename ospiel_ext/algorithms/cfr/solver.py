"""The solvers that keep regrets and averages in tables."""

from typing import TypeVar, cast

import numpy as np
import pyspiel

from ospiel_ext.algorithms.cfr import columns, estimators, iteration
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.shared_options import alternating_option, dtype_option, max_nodes_option
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.compiled import CompiledGame, compile_game
from ospiel_ext.core import random, x64
from ospiel_ext.evaluation.exploitability import nash_conv_of
from ospiel_ext.options import Options, options
from ospiel_ext.policies.tabular import TablePolicy, proportional_policy
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.best_response import proportional_strategies
from ospiel_ext.trees.tree import Floats

_State = TypeVar("_State")


@options
class TabularConfig(Options):
    """The options of every tabular solver, and the parts that they select.

    Args:
        alternating: whether the players are updated in turn.
        dtype: the precision of the tables.
        max_nodes: the most histories to accept.
    """

    alternating: bool = alternating_option()
    dtype: str = dtype_option()
    max_nodes: int = max_nodes_option()

    def make_rule(self, utility_range: float) -> Rule:
        """Says how regrets accumulate.

        Args:
            utility_range: the game's largest return less its least.

        Returns:
            The rule.
        """
        raise NotImplementedError

    def make_estimator(self, compiled: CompiledGame) -> estimators.Estimator:
        """Says where each iteration's regrets come from.

        Args:
            compiled: the game as arrays.

        Returns:
            The estimator; by default the exact one.
        """
        return estimators.FullWidth(compiled.num_nodes)


class SequenceFormSolver(Solver[_State]):
    """A solver whose policies are in each player's `Tables`, on an enumerated game."""

    _compiled: CompiledGame

    def average_policy(self) -> TablePolicy:
        return self._policy(self._average_tables(), "average")

    def current_policy(self) -> TablePolicy:
        return self._policy(self._tables(), "strategy")

    def nash_conv(self) -> float:
        return average_nash_conv(self._compiled, self._average_tables())

    def _tables(self) -> list[Tables]:
        """Returns each player's tables. By default they are the whole state."""
        return cast(list[Tables], self._run.state)

    def _average_tables(self) -> list[Tables]:
        return self._tables()

    def _encode(self, state: _State) -> dict[str, np.ndarray]:
        return columns.encode(self._compiled, self._tables())

    def _decode(self, saved: Archive) -> _State:
        return cast(_State, columns.decode(self._compiled, saved, like=self._tables()))

    def _policy(self, tables: list[Tables], column: str) -> TablePolicy:
        return proportional_policy(self._compiled, columns.of(self._compiled, tables)[column])


class TabularSolver(SequenceFormSolver[list[Tables]]):
    """CFR with the estimator and the rule that its `Config`, a `TabularConfig`, selects."""

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, list[Tables]]:
        compiled = self._compiled = compile_game(game, self.config.max_nodes)
        dtype, estimator = np.dtype(self.config.dtype), self.config.make_estimator(compiled)
        rule = self.config.make_rule(compiled.utility_range)
        self._parts = (compiled.form.astype(dtype), estimator, rule)
        return compiled.game, columns.initial(compiled, estimator.extra_names, dtype)

    def _iterate(self, state: list[Tables], done: int, count: int) -> tuple[list[Tables], int]:
        key, alternating, estimator = random.key(self.seed), self.config.alternating, self._parts[1]
        result = iteration.iterate(*self._parts, state, key, done, count, alternating=alternating)
        state, touched = estimator.mesh.local(result)
        return state, iteration.touched_nodes(estimator, touched, count * len(state))


def average_nash_conv(compiled: CompiledGame, tables: list[Tables]) -> float:
    """Returns the exact NashConv of the tables' average."""
    with x64():
        strategies = proportional_strategies(compiled.form, [own.average for own in tables])
    return nash_conv_of(compiled, strategies)


def sums_of(solver: TabularSolver, compiled: CompiledGame) -> tuple[list[Floats], list[Floats]]:
    """Returns each player's [Q] regret sums and average's sums, as `compiled` lays them out."""
    indices = compiled.find_in(solver.game, solver._compiled.information_states)
    sums = columns.of(solver._compiled, solver._tables())
    regrets, average = (
        compiled.to_sequences([own[found] for own, found in zip(sums[name], indices, strict=True)])
        for name in ("regrets", "average")
    )
    return regrets, average
