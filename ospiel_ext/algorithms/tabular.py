"""The solver that keeps regrets and averages in tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pyspiel

from ospiel_ext.algorithms import estimators, tables
from ospiel_ext.algorithms.rules import Rule
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.algorithms.tables import Tables
from ospiel_ext.engine import limits, noise
from ospiel_ext.engine.compiled import CompiledGame, compile_game
from ospiel_ext.engine.policy import TablePolicy
from ospiel_ext.engine.precision import x64
from ospiel_ext.engine.tree import Floats
from ospiel_ext.evaluation.best_response import proportional_strategies
from ospiel_ext.evaluation.exploitability import nash_conv_of
from ospiel_ext.options import Options, option, options
from ospiel_ext.storage import state_tables
from ospiel_ext.storage.archive import Archive


def max_nodes_option() -> Any:
    """Declares the limit on the size of a compiled game."""
    return option(
        limits.DEFAULT_MAX_NODES, "Refuse a game of more histories.", low=1, high=2**31 - 1
    )


@options
class TabularConfig(Options):
    """The options of every tabular solver, and the parts that they select."""

    alternating: bool = option(True, "Update the players in turn, not all at once.")
    dtype: str = option(
        "float64",
        "The precision of the tables. Exploitability is always in float64.",
        choices=("float64", "float32"),
    )
    max_nodes: int = max_nodes_option()

    def make_rule(self, game: pyspiel.Game) -> Rule:
        """Returns how regrets accumulate."""
        raise NotImplementedError

    def make_estimator(self, compiled: CompiledGame) -> estimators.Estimator:
        """Returns where each iteration's regrets come from."""
        return estimators.FullWidth(compiled.num_nodes)


class TabularSolver(Solver):
    """Composes the estimator and the rule that its configuration selects."""

    def average_policy(self) -> TablePolicy:
        return self._policy(self._columns(self._run.state)["average"])

    def current_policy(self) -> TablePolicy:
        return self._policy(self._columns(self._run.state)["strategy"])

    def nash_conv(self) -> float:
        averages = [own.average for own in self._run.state]
        with x64():
            strategies = proportional_strategies(self._compiled.form, averages)
        return nash_conv_of(self._compiled, strategies)

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, list[Tables]]:
        compiled = self._compiled = compile_game(game, self.config.max_nodes)
        with x64():
            self._parts = (
                compiled.form.astype(np.dtype(self.config.dtype)),
                self.config.make_estimator(compiled),
                self.config.make_rule(compiled.game),
            )
        self._names = ("regrets", "strategy", "average", *self._parts[1].memory_names)
        zeros = [np.zeros(len(states.actions)) for states in compiled.information_states]
        uniform = [s.normalize(z) for s, z in zip(compiled.information_states, zeros, strict=True)]
        return compiled.game, self._tables(
            dict.fromkeys(self._names, zeros) | {"strategy": uniform}
        )

    def _iterate(self, state: list[Tables], done: int, count: int) -> tuple[list[Tables], int]:
        key, alternating = noise.key(self.seed), self.config.alternating
        with x64():
            state, touched = tables.iterate(
                *self._parts, state, key, done, count, alternating=alternating
            )
            return state, int(touched)

    def _encode(self, state: list[Tables]) -> dict[str, np.ndarray]:
        return state_tables.encode(self._compiled.information_states, self._columns(state))

    def _decode(self, saved: Archive) -> list[Tables]:
        ours = self._compiled.information_states
        return self._tables(state_tables.decode_columns(saved, ours, self._names))

    def _columns(self, state: list[Tables]) -> dict[str, list[Floats]]:
        """Each table as [S] for each player."""

        def flat(table: Any) -> Floats:
            if not isinstance(table, tuple):
                return np.asarray(table)
            return np.concatenate([np.zeros(1, self.config.dtype), *map(np.ravel, table)])

        host = [own._asdict() | own.memory for own in jax.device_get(state)]
        return {
            name: self._compiled.listed([flat(own[name]) for own in host]) for name in self._names
        }

    def _tables(self, columns: Mapping[str, Sequence[Floats]]) -> list[Tables]:
        """The inverse of `_columns`."""
        laid_out = {name: self._compiled.laid_out(column) for name, column in columns.items()}
        state = []
        for player, treeplex in enumerate(self._compiled.form.treeplexes):
            own: dict[str, Any] = {
                name: column[player].astype(self.config.dtype) for name, column in laid_out.items()
            }
            regrets, strategy = (treeplex.split(own.pop(name)) for name in ("regrets", "strategy"))
            state.append(Tables(regrets, strategy, own.pop("average"), memory=own))
        with x64():
            return jax.device_put(state)

    def _policy(self, weights: Sequence[Floats]) -> TablePolicy:
        states = self._compiled.information_states
        probabilities = [own.normalize(w) for own, w in zip(states, weights, strict=True)]
        return TablePolicy(self.game, states, probabilities)
