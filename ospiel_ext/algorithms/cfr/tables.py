"""What the algorithms share whose policies are in each player's `Tables`, on an enumerated game."""

from typing import Any, NamedTuple, TypeVar

import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.cfr import columns
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.core import exact
from ospiel_ext.evaluation.exploitability import Score, score_of
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.solving.algorithm import FusedAlgorithm
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.best_response import proportional_strategies
from ospiel_ext.trees.compiled import CompiledGame, compile_game

State = TypeVar("State")


class TablesState(NamedTuple):
    """The state of an algorithm that keeps nothing but tables."""

    tables: list[Tables]
    key: Array


class TablesAlgorithm(FusedAlgorithm[State]):
    """An algorithm whose state is a named tuple with the fields of `TablesState`, or more."""

    compiled: CompiledGame

    def compile(self, game: pyspiel.Game) -> CompiledGame:
        return compile_game(game, self.config.max_nodes)

    def policy(self, state: Any) -> Policy:
        return self._proportional_to(self.average_tables(state), "average")

    def current_policy(self, state: Any) -> Policy:
        return self._proportional_to(state.tables, "strategy")

    def score(self, state: Any) -> Score:
        return average_score(self.compiled, self.average_tables(state))

    def average_tables(self, state: Any) -> list[Tables]:
        """Returns the tables whose average is the result."""
        return state.tables

    def encode(self, state: Any) -> Contents:
        return columns.encode(self.compiled, state.tables)

    def decode(self, saved: Archive, key: Array) -> State:
        first: Any = self.init(key)
        return first._replace(tables=columns.decode(self.compiled, saved, like=first.tables))

    def _proportional_to(self, tables: list[Tables], column: str) -> Policy:
        return proportional_policy(self.compiled, columns.of(self.compiled, tables)[column])


def average_score(compiled: CompiledGame, tables: list[Tables]) -> Score:
    """Returns the exact score of the tables' average."""
    return score_of(compiled, average_of(compiled, tables))


def average_of(compiled: CompiledGame, tables: list[Tables]) -> list[Array]:
    """Returns each player's [Q] average strategy, in float64."""
    with exact():
        return proportional_strategies(compiled.form, [of_player.average for of_player in tables])
