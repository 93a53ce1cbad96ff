"""Double Neural CFR: robust-sampling MCCFR+ whose regret sums and average are networks.

From "Double Neural Counterfactual Regret Minimization" (Li, Hu, Ge, Jiang, Qi and Song).
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import iteration, sampling
from ospiel_ext.algorithms.cfr.estimators import MonteCarlo, UtilityEstimate
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.cfr.solver import TabularSolver, sums_of
from ospiel_ext.algorithms.dncfr.config import DNCFRConfig
from ospiel_ext.algorithms.dncfr.ranges import RangeDNCFR
from ospiel_ext.algorithms.dncfr.sampled import SampledDNCFR
from ospiel_ext.algorithms.dncfr.stores import (
    FIRST_FIT_FACTOR,
    TableStore,
    network_store,
    playing_by,
)
from ospiel_ext.algorithms.registry import load_solver
from ospiel_ext.algorithms.solver import Solver, check_loss, repeat_iteration
from ospiel_ext.algorithms.variants import VariantSolver
from ospiel_ext.aliases import PyTree
from ospiel_ext.compiled import CompiledGame, compile_game, compile_if_small
from ospiel_ext.core import all_devices, jit, random, single
from ospiel_ext.envs.information_table import InformationTable, recurrent_tables
from ospiel_ext.envs.tree_env import tree_environment
from ospiel_ext.policies.tabular import TablePolicy, proportional_policy
from ospiel_ext.storage import parameters, state_tables
from ospiel_ext.storage.archive import Archive
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.trees.tree import Floats
from ospiel_ext.trees.treeplex import Treeplex


class Sums(NamedTuple):
    """Something for each of a player's two sums."""

    regrets: PyTree  # the paper's RegretSumNetwork
    average: PyTree  # its AvgStrategyNetwork


class EnumeratedDNCFR(Solver[list[Sums]]):
    """DNCFR on a game whose histories are enumerated. Only the networks carry over."""

    name = "dncfr"
    _is_sharded = True
    _compiled: CompiledGame

    @property
    def form(self) -> str | None:
        tables = "table" in (self.config.regret_store, self.config.average_store)
        return "on the enumerated tree" + (", with a table" if tables else "")

    def _iteration(self, state: list[Sums], t: int, warm_up: bool) -> tuple[list[Sums], int]:
        """Algorithm 1: reads the sums, adds one mini-batch, and fits the networks to the result."""
        config, state, players = self.config, list(state), range(len(state))
        factor = 0 if warm_up else FIRST_FIT_FACTOR if t == 1 and config.relative else 1
        epochs = Sums(factor * config.max_epochs, factor * config.average_max_epochs)

        def fit_networks(player: int, own: Tables, estimate: UtilityEstimate) -> Tables:
            table, treeplex = self._tables[player], self._form.treeplexes[player]
            targets = fit_targets(table, treeplex, own, estimate.reach, config.hold_unvisited)
            state[player] = self._fit(self._stores, state[player], targets, epochs, player, t)
            return playing_by(table, treeplex, own, self._read(state, player, "regrets"))

        tables = [self._read_tables(state, player, t) for player in players]
        block, batch = divmod(t - 1, config.spread_iterations)
        keys = [self._key(block + 1, player) for player in players]
        *_, touched = iteration.iteration(
            self._form,
            iteration.separate_estimates(self._estimator, self._form, keys, batch),
            Rule(config.gamma, plus=True),
            tables,
            iteration.current_plans(self._form, tables),
            np.float32(t),
            alternating=config.alternating,
            store=fit_networks,
        )
        return state, touched

    def clone(self, source: Solver) -> list[Sums]:
        """Equation 9: returns networks that are fitted to a tabular solver's sums."""
        if not isinstance(source, TabularSolver):
            raise errors.InvalidArgumentError(
                f"warm_start must be a tabular solver or its checkpoint, not {source.name}. To "
                "continue a run of dncfr, use load_solver or --resume."
            )
        regrets, average = sums_of(source, self._compiled)
        # The source may have weighted its iterations otherwise; give them the weight of ours.
        weight = _total_weight(source.iteration, self.config.gamma)
        # A clone is made once, from nothing, so it is fitted patiently and does not stop early.
        patient = {"stop_loss": 0, "plateau_epochs": 20}
        patient |= {f"average_{name}": value for name, value in patient.items()}
        stores, cloned = self._make_stores(dataclasses.replace(self.config, **patient)), []
        epochs = Sums(self.config.clone_epochs, self.config.clone_epochs)
        for player, (table, own) in enumerate(zip(self._tables, self._run.state, strict=True)):
            sums = [table.from_sequences(jnp.float32(x[player])) for x in (regrets, average)]
            total = sums[1].sum(axis=1).max(initial=1e-30)
            targets = Sums(jnp.maximum(sums[0], 0), sums[1] * (weight / total))
            everywhere = np.ones(table.size, bool)
            cloned.append(self._fit(stores, own, (targets, everywhere), epochs, player, 0))
        return cloned

    def average_policy(self) -> TablePolicy:
        return proportional_policy(self._compiled, self._sums("average"))

    def current_policy(self) -> TablePolicy:
        return proportional_policy(self._compiled, self._sums("regrets"))

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, list[Sums]]:
        config, mesh = self.config, all_devices()
        compiled = self._compiled = compile_game(game, config.max_nodes)
        self._form, self._tables = compiled.host_form.astype(np.float32), recurrent_tables(compiled)
        scheme = sampling.Sampling(sampling.RobustSampling(config.k))
        env = tree_environment(compiled, np.float32)
        self._estimator = MonteCarlo(env, scheme, config.batch_size, baseline=False, mesh=mesh)
        self._stores = self._make_stores(config)
        return compiled.game, [
            Sums(*(store.init(table, self._key(0, p, i)) for i, store in enumerate(self._stores)))
            for p, table in enumerate(self._tables)
        ]

    def _make_stores(self, config: DNCFRConfig) -> Sums:
        return Sums._make(
            TableStore()
            if which in self._table_names()
            else network_store(config, self._compiled, which == "average", self._estimator.mesh)
            for which in Sums._fields
        )

    def _iterate(self, state: list[Sums], done: int, count: int) -> tuple[list[Sums], int]:
        return repeat_iteration(self._iteration, state, done, count)

    def _read(self, state: list[Sums], player: int, which: str) -> Array:
        store, own = getattr(self._stores, which), getattr(state[player], which)
        return store.read(self._tables[player], own)

    def _read_tables(self, state: list[Sums], player: int, t: int) -> Tables:
        sums = Sums(*(self._read(state, player, which) for which in Sums._fields))
        weight = _total_weight(t - 1, self.config.gamma) if self.config.relative else None
        return _as_tables(self._tables[player], self._form.treeplexes[player], sums, weight)

    def _fit(
        self, stores: Sums, own: Sums, targets: PyTree, epochs: Sums, player: int, t: int
    ) -> Sums:
        """Fits a player's networks to `targets`: both sums, and [I] the states that count."""
        (sums, needed), fitted = targets, []
        for i, (name, store) in enumerate(stores._asdict().items()):
            key = self._key(t, player, 2 + i)
            result = store.write(self._tables[player], own[i], sums[i], needed, epochs[i], key)
            new, finite = self._estimator.mesh.local(result)
            check_loss(0.0 if finite else np.nan, f"player {player}'s {name} network", t)
            fitted.append(new)
        return Sums(*fitted)

    def _key(self, *numbers: int) -> Array:
        return random.host_key(self.seed, *numbers)  # type: ignore[return-value]

    def _sums(self, which: str) -> list[Floats]:
        """Each player's [S] sums."""
        with single():
            sums = [self._read(self._run.state, p, which) for p in range(len(self._tables))]
            sums = [table.to_sequences(x) for table, x in zip(self._tables, sums, strict=True)]
        return self._compiled.to_pairs(sums)

    def _encode(self, state: list[Sums]) -> dict[str, np.ndarray]:
        tables = {which: self._sums(which) for which in self._table_names()}
        arrays = state_tables.encode(self._compiled.information_states, tables) if tables else {}
        return arrays | parameters.encode({"networks": self._networks()})

    def _decode(self, saved: Archive) -> list[Sums]:
        compiled, state = self._compiled, parameters.decode_at(saved, "networks", self._networks())
        for which in self._table_names():
            column = state_tables.decode_columns(saved, compiled.information_states, [which])[which]
            for player, values in enumerate(compiled.to_sequences(column)):
                sums = self._tables[player].from_sequences(jnp.float32(values))
                state[player] = state[player]._replace(**{which: sums})
        return state

    def _table_names(self) -> list[str]:
        stores = Sums(self.config.regret_store, self.config.average_store)
        return [which for which, store in stores._asdict().items() if store == "table"]

    def _networks(self) -> list[Sums]:
        return [own._replace(**dict.fromkeys(self._table_names())) for own in self._run.state]


@jit
def fit_targets(
    table: InformationTable, treeplex: Treeplex, own: Tables, reach: Array, hold: bool
) -> tuple[Sums, Array]:
    """The [I, A] targets of equations 6 and 7, and [I] the states to fit: visited, or held.

    Each is a network's old output plus the iteration's increment, as the rule has added them up.
    """
    sums = Sums(table.from_sequences(treeplex.join(own.regrets)), table.from_sequences(own.average))
    return sums, (table.from_sequences(reach) > 0).any(axis=1) | hold


class DNCFR(VariantSolver):
    """Double Neural CFR: robust-sampling MCCFR+ with its sums in networks (Li et al.)."""

    name = "dncfr"
    Config = DNCFRConfig

    def _choose(self, game: pyspiel.Game) -> type[Solver]:
        compiled = compile_if_small(game, self.config.max_nodes)
        is_enumerated = compiled is not None and compiled.enumerated_tree is not None
        self._config = self.config.for_game(game, is_enumerated)
        if self.config.ranges:
            return RangeDNCFR
        return EnumeratedDNCFR if is_enumerated else SampledDNCFR

    def _start_from(self, source: Solver | PathLike) -> None:
        solver = source if isinstance(source, Solver) else load_solver(source, game=self._game)
        assert isinstance(self._inner, EnumeratedDNCFR)  # The other form refuses the option.
        self._run = solver._run._replace(state=self._inner.clone(solver), score=None)


@jit
def _as_tables(
    table: InformationTable, treeplex: Treeplex, sums: Sums, past_weight: float | None
) -> Tables:
    average = table.to_sequences(sums.average)
    if past_weight is not None:
        # A state's total is the weight so far times the average's own reach, so shares suffice.
        shares = treeplex.normalize(treeplex.split(average))
        average = past_weight * treeplex.realization_plan(shares, average.dtype)
    return playing_by(table, treeplex, Tables((), (), average, {}), sums.regrets)


def _total_weight(t: int, gamma: float) -> float:
    """The sum of (s / t)**gamma over the iterations s up to t."""
    if t > 10_000:
        return t / (gamma + 1) + 0.5
    return float(((np.arange(1, t + 1) / max(t, 1)) ** gamma).sum())
