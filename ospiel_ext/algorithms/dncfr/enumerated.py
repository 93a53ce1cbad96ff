"""Double Neural CFR: robust-sampling MCCFR+ whose regret sums and average are networks.

From "Double Neural Counterfactual Regret Minimization" (Li, Hu, Ge, Jiang, Qi and Song). This form
is for a game whose histories are enumerated. Only the networks carry over between iterations.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import iteration, sampling
from ospiel_ext.algorithms.cfr.estimators import MonteCarlo, UtilityEstimate
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.cfr.solver import TabularSolver
from ospiel_ext.algorithms.dncfr.config import DNCFRConfig
from ospiel_ext.algorithms.dncfr.stores import (
    TableStore,
    first_fit_factor,
    network_store,
    playing_by,
)
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import all_devices, as_array, is_traced, jit, random, single, stored_as
from ospiel_ext.envs.information_table import InformationTable, recurrent_tables
from ospiel_ext.envs.tree_env import tree_environment
from ospiel_ext.options import Values
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.solving.algorithm import Counters, StagedAlgorithm, check_finite
from ospiel_ext.solving.factory import load_solver
from ospiel_ext.solving.solver import Solver, run_of
from ospiel_ext.storage import parameters, state_tables
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.tree import Floats
from ospiel_ext.trees.treeplex import Treeplex

_EXACT_WEIGHTS = 10_000  # After this many iterations, a formula gives the total of their weights.


@stored_as("regrets", "average")
class Sums(NamedTuple):
    """One thing for each of a player's two sums."""

    regrets: PyTree  # the paper's RegretSumNetwork
    average: PyTree  # its AvgStrategyNetwork


class DNCFRState(NamedTuple):
    """The state of a run."""

    sums: list[Sums]  # each player's networks, or tables where the options ask for those
    key: Array


class EnumeratedDNCFR(StagedAlgorithm[DNCFRState]):
    """DNCFR on a game whose histories are enumerated."""

    is_sharded = True
    compiled: CompiledGame

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        self._sequence_form = self.compiled.host_form.astype(np.float32)
        self._tables = recurrent_tables(self.compiled)
        self._estimator = MonteCarlo(
            tree_environment(self.compiled, np.float32),
            sampling.Sampling(sampling.RobustSampling(config.k)),
            config.batch_size,
            baseline=False,
            mesh=all_devices(),
        )
        kinds = Sums(config.regret_store, config.average_store)._asdict()
        self._in_tables = [which for which, kind in kinds.items() if kind == "table"]
        self._stores = self._make_stores(config)
        self.form = "on the enumerated tree" + (", with a table" if self._in_tables else "")

    def init(self, key: Array) -> DNCFRState:
        state = self._untrained(key)
        return state if self.config.warm_start is None else self.cloned(state, self._source)

    def iteration(self, state: DNCFRState, t: Numeric, warm_up: bool) -> tuple[DNCFRState, Numeric]:
        """Algorithm 1: reads the sums, adds one mini-batch, and fits the networks to the result."""
        config = self.config
        form = self._sequence_form
        sums = list(state.sums)
        factor = 0 if warm_up else first_fit_factor(t) if config.relative else 1
        epochs = Sums(factor * config.max_epochs, factor * config.average_max_epochs)

        def fit_networks(player: int, tables: Tables, estimate: UtilityEstimate) -> Tables:
            layout = self._tables[player], form.treeplexes[player]
            targets = fit_targets(*layout, tables, estimate.reach, config.hold_unvisited)
            sums[player] = self._fit(self._stores, state, player, targets, epochs, t)
            return playing_by(*layout, tables, self._read(sums[player], player, "regrets"))

        players = range(len(sums))
        tables = [self._read_tables(sums[player], player, t) for player in players]
        block, batch = divmod(t - 1, config.spread_iterations)
        keys = [random.hashed(state.key, block + 1, player) for player in players]
        *_, touched = iteration.iteration(
            form,
            iteration.separate_estimates(self._estimator, form, keys, batch),
            Rule(config.gamma, plus=True),
            tables,
            iteration.current_plans(form, tables),
            as_array(t, np.float32),
            alternating=config.alternating,
            store=fit_networks,
        )
        return state._replace(sums=sums), touched

    def cloned(self, state: DNCFRState, source: Solver) -> DNCFRState:
        """Equation 9: returns the state with its networks fitted to a tabular solver's sums."""
        if not isinstance(source, TabularSolver):
            raise errors.InvalidArgumentError(
                f"warm_start must be a tabular solver or its checkpoint, not {source.name}. To "
                "continue a run of dncfr, use load_solver or --resume."
            )
        source_regrets, source_average = _sums_of(source, self.compiled)
        # The source may have weighted its iterations in another way, so its average is rescaled.
        weight = _total_weight(source.iteration, self.config.gamma)
        # A warm start fits untrained networks, and only once. So its fit is patient, and does not
        # stop early.
        patient: Values = {"stop_loss": 0, "plateau_epochs": 20}
        patient |= {f"average_{name}": value for name, value in patient.items()}
        if not isinstance(self.config.optimizer, str):
            del patient["plateau_epochs"], patient["average_plateau_epochs"]
        stores = self._make_stores(dataclasses.replace(self.config, **patient))
        epochs = Sums(self.config.clone_epochs, self.config.clone_epochs)
        sums = []
        for player, table in enumerate(self._tables):
            regrets = table.from_sequences(jnp.float32(source_regrets[player]))
            average = table.from_sequences(jnp.float32(source_average[player]))
            largest_total = average.sum(axis=1).max(initial=1e-30)
            targets = Sums(jnp.maximum(regrets, 0), average * (weight / largest_total))
            everywhere = np.ones(table.size, bool)
            sums.append(self._fit(stores, state, player, (targets, everywhere), epochs, 0))
        return state._replace(sums=sums)

    def counters_at_start(self) -> Counters:
        return Counters() if self.config.warm_start is None else run_of(self._source).counters

    def policy(self, state: DNCFRState) -> Policy:
        return proportional_policy(self.compiled, self._pairs(state, "average"))

    def current_policy(self, state: DNCFRState) -> Policy:
        return proportional_policy(self.compiled, self._pairs(state, "regrets"))

    def encode(self, state: DNCFRState) -> Contents:
        tables = {which: self._pairs(state, which) for which in self._in_tables}
        arrays = state_tables.encode(self.compiled.information_states, tables) if tables else {}
        return arrays | parameters.encode({"networks": self._without_tables(state)})

    def decode(self, saved: Archive, key: Array) -> DNCFRState:
        sums = parameters.decode_at(saved, "networks", self._without_tables(self._untrained(key)))
        everyone = self.compiled.information_states
        for which in self._in_tables:
            column = state_tables.decode_columns(saved, everyone, [which])[which]
            for player, values in enumerate(self.compiled.to_sequences(column)):
                table = self._tables[player].from_sequences(jnp.float32(values))
                sums[player] = sums[player]._replace(**{which: table})
        return DNCFRState(sums, key)

    @functools.cached_property
    def _source(self) -> Solver:
        """The solver that a warm start clones."""
        source = self.config.warm_start
        return source if isinstance(source, Solver) else load_solver(source, game=self.game)

    def _untrained(self, key: Array) -> DNCFRState:
        sums = [
            Sums._make(
                store.init(table, random.hashed(key, 0, player, number))
                for number, store in enumerate(self._stores)
            )
            for player, table in enumerate(self._tables)
        ]
        return DNCFRState(sums, key)

    def _make_stores(self, config: DNCFRConfig) -> Sums:
        return Sums._make(
            TableStore()
            if which in self._in_tables
            else network_store(config, self.compiled, which == "average", self._estimator.mesh)
            for which in Sums._fields
        )

    def _read(self, sums: Sums, player: int, which: str) -> Array:
        """Returns a player's [I, A] "regrets" or "average"."""
        return getattr(self._stores, which).read(self._tables[player], getattr(sums, which))

    def _read_tables(self, sums: Sums, player: int, t: Numeric) -> Tables:
        values = Sums._make(self._read(sums, player, which) for which in Sums._fields)
        weight = _total_weight(t - 1, self.config.gamma) if self.config.relative else None
        treeplex = self._sequence_form.treeplexes[player]
        return _as_tables(self._tables[player], treeplex, values, weight)

    def _fit(
        self,
        stores: Sums,
        state: DNCFRState,
        player: int,
        targets: tuple[Sums, Numeric],
        epochs: Sums,
        t: Numeric,
    ) -> Sums:
        """Fits a player's two networks to `targets`: both sums, and [I] the states that count."""
        wanted, counted = targets
        fitted = []
        for i, (which, store) in enumerate(stores._asdict().items()):
            key = random.hashed(state.key, t, player, 2 + i)
            before = state.sums[player][i]
            result = store.write(self._tables[player], before, wanted[i], counted, epochs[i], key)
            after, is_finite = self._estimator.mesh.local(result)
            check_finite(is_finite, f"player {player}'s {which} network", t)
            fitted.append(after)
        return Sums(*fitted)

    def _pairs(self, state: DNCFRState, which: str) -> list[Floats]:
        """Returns each player's [S] "regrets" or "average"."""
        with single():
            sequences = [
                table.to_sequences(self._read(state.sums[player], player, which))
                for player, table in enumerate(self._tables)
            ]
        return self.compiled.to_pairs(sequences)

    def _without_tables(self, state: DNCFRState) -> list[Sums]:
        return [sums._replace(**dict.fromkeys(self._in_tables)) for sums in state.sums]


@jit
def fit_targets(
    table: InformationTable, treeplex: Treeplex, tables: Tables, reach: Array, hold: bool
) -> tuple[Sums, Array]:
    """Returns the [I, A] targets of equations 6 and 7, and [I] the states to fit them at.

    A target is a network's old output plus the iteration's increment, as the rule has added them.
    The states are those that were visited or, with `hold`, all.
    """
    regrets = table.from_sequences(treeplex.join(tables.regrets))
    was_visited = (table.from_sequences(reach) > 0).any(axis=1)
    return Sums(regrets, table.from_sequences(tables.average)), was_visited | hold


@jit
def _as_tables(
    table: InformationTable, treeplex: Treeplex, sums: Sums, past_weight: float | None
) -> Tables:
    average = table.to_sequences(sums.average)
    if past_weight is not None:
        # The network stores only the average strategy. The sums follow from its realisation plan
        # and the total weight so far.
        shares = treeplex.normalize(treeplex.split(average))
        average = past_weight * treeplex.realization_plan(shares, average.dtype)
    return playing_by(table, treeplex, Tables((), (), average, {}), sums.regrets)


def _sums_of(solver: Solver, compiled: CompiledGame) -> tuple[list[Floats], list[Floats]]:
    """Returns a tabular solver's [Q] sums of regrets and of the average, laid out as ours are."""
    theirs: Any = solver.algorithm
    states, by_name = theirs.keyed_columns(solver.state)
    indices = compiled.find_in(theirs.game, states)

    def reordered(name: str) -> list[Floats]:
        by_player = zip(by_name[name], indices, strict=True)
        return compiled.to_sequences([column[found] for column, found in by_player])

    return reordered("regrets"), reordered("average")


def _total_weight(t: Numeric, gamma: float) -> Numeric:
    """Returns the sum of (s / t)**gamma over the iterations s up to t."""
    by_formula = t / (gamma + 1) + 0.5
    if is_traced(t):
        shares = jnp.arange(1, _EXACT_WEIGHTS + 1) / jnp.maximum(t, 1)
        total = jnp.where(jnp.arange(_EXACT_WEIGHTS) < t, shares**gamma, 0).sum()
        return jnp.where(t > _EXACT_WEIGHTS, by_formula, total)
    if t > _EXACT_WEIGHTS:
        return by_formula
    return float(((np.arange(1, t + 1) / max(t, 1)) ** gamma).sum())
