"""The solvers that keep regrets and averages in tables."""

import dataclasses
import functools
from typing import Any, TypeVar, cast

import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.cfr import board_tables, columns, estimators, iteration
from ospiel_ext.algorithms.cfr.board_tables import BoardTables
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.shared_options import alternating_option, max_nodes_option
from ospiel_ext.algorithms.solver import Solver, repeat_iteration
from ospiel_ext.compiled import CompiledGame, compile_game, compile_ranges
from ospiel_ext.core import exact, random
from ospiel_ext.core.hardware import Hardware
from ospiel_ext.evaluation.exploitability import score_of
from ospiel_ext.evaluation.range_scores import Member, Responder, Score
from ospiel_ext.games.capabilities import plays_on_boards
from ospiel_ext.games.units import utility_range
from ospiel_ext.options import Options, option, options
from ospiel_ext.policies.ranges import RangePolicy
from ospiel_ext.policies.tabular import contents, proportional_policy
from ospiel_ext.storage.archive import Archive, Contents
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
    dtype: str | None = option(
        None,
        "The precision of the tables: by default float64, and float32 on a TPU or in hold'em on "
        "the flop. Exploitability is always in float64.",
        choices=("float64", "float32"),
    )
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

    def average_policy(self) -> Policy:
        return self._policy(self._average_tables(), "average")

    def current_policy(self) -> Policy:
        return self._policy(self._tables(), "strategy")

    def _score(self) -> Score:
        return average_score(self._compiled, self._average_tables())

    def _tables(self) -> list[Tables]:
        """Returns each player's tables. By default they are the whole state."""
        return cast(list[Tables], self._run.state)

    def _average_tables(self) -> list[Tables]:
        return self._tables()

    def _encode(self, state: _State) -> Contents:
        return columns.encode(self._compiled, self._tables())

    def _decode(self, saved: Archive) -> _State:
        return cast(_State, columns.decode(self._compiled, saved, like=self._tables()))

    def _policy(self, tables: list[Tables], column: str) -> Policy:
        return proportional_policy(self._compiled, columns.of(self._compiled, tables)[column])


class TabularSolver(SequenceFormSolver[list[Tables]]):
    """CFR with the estimator and the rule that its `Config`, a `TabularConfig`, selects.

    In hold'em on the flop the state is the first round's tables. Those of the later rounds are too
    large to copy, so they are kept apart and change in place.
    """

    _boards: BoardTables | None = None

    def _begin(self, game: pyspiel.Game, config: Any, seed: int, hardware: Hardware) -> None:
        dtype = config.dtype or ("float32" if plays_on_boards(game) else "float64")
        super()._begin(game, dataclasses.replace(config, dtype=dtype), seed, hardware)

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, list[Tables]]:
        config, dtype = self.config, np.dtype(self.config.dtype)
        if plays_on_boards(game) and type(config).make_estimator is TabularConfig.make_estimator:
            rule = config.make_rule(utility_range(game))
            board_tables.check_memory(game, rule, dtype)
            compiled, later = compile_ranges(game, config.max_nodes)
            self._boards, self._changes_in_place = BoardTables(later, rule, dtype), True
        else:
            compiled = compile_game(game, config.max_nodes)
            rule = config.make_rule(compiled.utility_range)
        self._compiled, estimator = compiled, config.make_estimator(compiled)
        self._parts = (compiled.host_form.astype(dtype), estimator, rule)
        return compiled.game, columns.initial(compiled, estimator.extra_names, dtype)

    def _iterate(self, state: list[Tables], done: int, count: int) -> tuple[list[Tables], int]:
        if (boards := self._board_tables()) is not None:
            return repeat_iteration(functools.partial(self._on_ranges, boards), state, done, count)
        key, alternating, estimator = random.key(self.seed), self.config.alternating, self._parts[1]
        result = iteration.iterate(*self._parts, state, key, done, count, alternating=alternating)
        state, touched = estimator.mesh.local(result)
        return state, iteration.touched_nodes(estimator, touched, count * len(state))

    def _on_ranges(
        self, boards: BoardTables, state: list[Tables], t: int, warm_up: bool
    ) -> tuple[list[Tables], int]:
        (form, _, rule), alternating = self._parts, self.config.alternating
        estimate = boards.estimator(form, t, alternating, warm_up)
        plans, time = iteration.current_plans(form, state), boards.dtype.type(t)
        boards.iteration = t - 1 if warm_up else t
        state, *_ = iteration.iteration(
            form, estimate, rule, state, plans, time, alternating=alternating
        )
        return state, len(state) * (self._compiled.num_nodes + boards.form.num_entries())

    def _is_whole(self) -> bool:
        return self._boards is None or self._boards.iteration == self.iteration

    def _board_tables(self) -> BoardTables | None:
        self._check_whole()
        return self._boards

    def _score(self) -> Score:
        if (boards := self._board_tables()) is None:
            return super()._score()
        if self.hardware.for_float64() != self.hardware:  # The tables must first come to the host.
            return Solver._score(self)
        member = Member(1.0, average_of(self._compiled, self._tables()), boards.weights("average"))
        return Responder(self._compiled.form, boards.form, [member]).score()

    def _policy(self, tables: list[Tables], column: str) -> Policy:
        table = super()._policy(tables, column)
        if (boards := self._board_tables()) is None:
            return table
        return RangePolicy(self.game, *contents(table), boards.probabilities(column))

    def _encode(self, state: list[Tables]) -> Contents:
        boards = self._board_tables()
        return super()._encode(state) | (boards.encode() if boards else {})

    def _decode(self, saved: Archive) -> list[Tables]:
        if self._boards is not None:
            self._boards.decode(saved)
        return super()._decode(saved)


def average_score(compiled: CompiledGame, tables: list[Tables]) -> Score:
    """Returns the exact score of the tables' average."""
    return score_of(compiled, average_of(compiled, tables))


def average_of(compiled: CompiledGame, tables: list[Tables]) -> list[Array]:
    """Returns each player's [Q] average strategy, in float64."""
    with exact():
        return proportional_strategies(compiled.form, [own.average for own in tables])


def sums_of(solver: TabularSolver, compiled: CompiledGame) -> tuple[list[Floats], list[Floats]]:
    """Returns each player's [Q] regret sums and average's sums, as `compiled` lays them out."""
    indices = compiled.find_in(solver.game, solver._compiled.information_states)
    sums = columns.of(solver._compiled, solver._tables())
    regrets, average = (
        compiled.to_sequences([own[found] for own, found in zip(sums[name], indices, strict=True)])
        for name in ("regrets", "average")
    )
    return regrets, average
