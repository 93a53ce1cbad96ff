"""Full-width CFR in a factored game, with any rule."""

from typing import Any

import jax
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import estimators, iteration, rules
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.tables import TablesState
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import limits
from ospiel_ext.evaluation.exploitability import Score
from ospiel_ext.games.units import utility_range
from ospiel_ext.jax_games.factored.abrupt import AbruptDark
from ospiel_ext.jax_games.factored.choice import factored_game
from ospiel_ext.jax_games.factored.scoring import FactoredEvaluator
from ospiel_ext.solving.algorithm import FusedAlgorithm
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.tree import Floats
from ospiel_ext.trees.treeplex import Blocks, Treeplex

_NUMBERS_PER_SEQUENCE = 12  # in the tables, their next values, and an iteration's own arrays


class FactoredCFR(FusedAlgorithm[TablesState]):
    """CFR's usual iteration on factored payoffs. A pass counts as touching each sequence."""

    is_deterministic = is_scored = True
    least_evaluation_gap = 10
    form = "with factored payoffs"

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        factored = factored_game(self.game)
        if isinstance(factored, AbruptDark):
            raise errors.GameTooLargeError(
                f"{game} is scored exactly, but one pass over it takes too long for a full-width "
                "solver. Use mccfr, or a method with networks such as ppo."
            )
        for name in ("locks", "warm_start"):
            config.only_for(name, False, "a game of up to max_nodes histories")
        self._dtype = np.dtype(config.dtype)
        size = sum(treeplex.legal.size for treeplex in factored.treeplexes)
        needed = _NUMBERS_PER_SEQUENCE * self._dtype.itemsize * size
        limits.check_memory(needed, f"The tables of {game}", "Use a method with networks.")
        self._rule = rules.checked(config.make_rule(utility_range(game)))
        self._estimator = estimators.FullWidth(size)
        self._treeplexes = factored.treeplexes
        self._form = factored.form.astype(self._dtype)
        self._evaluator = FactoredEvaluator(self.game)

    def compile(self, game: pyspiel.Game) -> None:
        return None

    def init(self, key: Array) -> TablesState:
        return TablesState(jax.device_put(list(map(self._first_tables, self._treeplexes))), key)

    def advance(self, state: TablesState, done: Numeric, count: int) -> tuple[TablesState, Numeric]:
        tables, counted = iteration.iterate(
            self._form,
            self._estimator,
            self._rule,
            state.tables,
            state.key,
            done,
            count,
            alternating=self.config.alternating,
        )
        touched = iteration.touched_nodes(self._estimator, counted, count * len(tables))
        return state._replace(tables=tables), touched

    def policy(self, state: TablesState) -> Policy:
        return self._evaluator.proportional_policy(_averages(state))

    def current_policy(self, state: TablesState) -> Policy:
        return self._evaluator.proportional_policy([_joined(x.strategy) for x in state.tables])

    def score(self, state: TablesState) -> Score:
        return self._evaluator.score_of(_averages(state))

    def size_note(self, state: TablesState) -> str:
        first, second = (sum(n for _, n in treeplex.shapes) for treeplex in self._treeplexes)
        return f"The players have {first:,} and {second:,} information states."

    def encode(self, state: TablesState) -> Contents:
        return parameters.encode({"players": list(map(_columns, state.tables))})

    def decode(self, saved: Archive, key: Array) -> TablesState:
        like = [_columns(self._first_tables(treeplex)) for treeplex in self._treeplexes]
        by_player = parameters.decode_at(saved, "players", like, on_device=False)
        tables = [
            Tables(treeplex.split(x["regrets"]), treeplex.split(x["strategy"]), x["average"], {})
            for treeplex, x in zip(self._treeplexes, by_player, strict=True)
        ]
        return TablesState(jax.device_put(tables), key)

    def _first_tables(self, treeplex: Treeplex) -> Tables:
        zeros: Any = np.zeros(treeplex.legal.size, self._dtype)
        uniform: Any = tuple(np.full(x, 1 / x[0], self._dtype) for x in treeplex.shapes)
        return Tables(treeplex.split(zeros), uniform, zeros, {})


def _averages(state: TablesState) -> list[Floats]:
    return [np.asarray(tables.average) for tables in state.tables]


def _columns(tables: Tables) -> dict[str, Numeric]:
    """Returns a player's tables as the [Q] arrays of a checkpoint."""
    regrets, strategy = map(_joined, (tables.regrets, tables.strategy))
    return {"regrets": regrets, "strategy": strategy, "average": tables.average}


def _joined(blocks: Blocks) -> Floats:
    return np.concatenate([np.ones(1, blocks[0].dtype), *map(np.ravel, blocks)])
