"""Runs any update, sampling and abstraction of the RLCCFR paper, from the same parts.

A combination that is full-width and has no network is one compiled loop, by default in float64.
Any other calls a compiled program for each part, in float32, so that combinations share them.
"""

import dataclasses
import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import columns, iteration, rules
from ospiel_ext.algorithms.cfr.estimators import Estimator, FullWidth, UtilityEstimate
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.monte_carlo import MCCFR
from ospiel_ext.algorithms.cfr.solver import rule_named
from ospiel_ext.algorithms.dncfr.config import DNCFRConfig
from ospiel_ext.algorithms.dncfr.stores import (
    NetworkStore,
    first_fit_factor,
    network_store,
    playing_by,
)
from ospiel_ext.algorithms.rlccfr.config import PartsConfig
from ospiel_ext.algorithms.rlccfr.menus import Combination
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import as_array, jit, random, sum_rows
from ospiel_ext.core.precision import mode_of, single
from ospiel_ext.envs.information_table import InformationTable, recurrent_tables
from ospiel_ext.networks import modules
from ospiel_ext.networks.training import TrainState
from ospiel_ext.options import Values
from ospiel_ext.solving.algorithm import check_finite, repeat_iteration
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.treeplex import Blocks, Treeplex

EPOCHS = 10  # The epochs of each fit, as for DNCFR's regret network.
_LEAST_TOTAL = 1e-12  # This floor lets a state without positive regret keep its strategy too.


class ComposedState(NamedTuple):
    """The state of one combination."""

    tables: list[Tables]
    networks: dict[str, list[TrainState]]  # each player's, by kind
    key: Numeric


class Factory:
    """Runs combinations on one game. Each part is built on first use, and shared from then on."""

    def __init__(self, compiled: CompiledGame, config: PartsConfig) -> None:
        self._compiled = compiled
        self._config = config
        self._form = functools.cache(compiled.host_form.astype)
        self._estimator = functools.cache(self._make_estimator)
        self._store = functools.cache(self._make_store)
        self._rule = functools.cache(self._make_rule)

    def start(self, chosen: Combination, key: Numeric) -> ComposedState:
        """Returns the state before the first iteration."""
        if chosen.abstraction == "cfr_br" and self._compiled.game.num_players() != 2:
            raise errors.UnsupportedGameError(
                f"CFR-BR needs two players, and {self._compiled.game} has another number. Use CFR."
            )
        dtype = self._config.dtype if chosen.is_fused else "float32"
        with single():
            names = self._estimator(chosen.sampling).extra_names
            networks = {
                kind: [
                    self._store(kind).init(x, random.derive(key, p))
                    for p, x in enumerate(self._tables)
                ]
                for kind in chosen.networks
            }
        return ComposedState(columns.initial(self._compiled, names, dtype), networks, key)

    def carried_over(self, state: ComposedState, source: ComposedState) -> ComposedState:
        """Returns a full-width rule's state, moved to play the average of another's.

        Each information state keeps its own total of positive regret, which sets the length of the
        rule's steps. Regret matching's bound holds from any first regrets, plus their size, so this
        is sound. The average begins anew, or its errors would fade at the pace of the whole run.
        """
        with mode_of(self._config.dtype):
            treeplexes = self._form(self._config.dtype).treeplexes
            return state._replace(
                tables=_playing_the_average(treeplexes, state.tables, source.tables)
            )

    def iterate(
        self, chosen: Combination, state: ComposedState, done: Numeric, count: int
    ) -> tuple[ComposedState, Numeric]:
        """Returns the state `count` iterations later, and the nodes touched. 0 only compiles."""
        if not chosen.is_fused:
            with single():
                one = functools.partial(self._iteration, chosen)
                return repeat_iteration(one, state, done, count)
        estimator = self._estimator("none")
        responds = chosen.abstraction == "cfr_br"
        parts = self._form(self._config.dtype), estimator, self._rule(chosen.update)
        with mode_of(self._config.dtype):
            tables, counted = iteration.iterate(
                *parts, state.tables, state.key, done, count, alternating=True, responds=responds
            )
        touched = iteration.touched_nodes(estimator, counted, count * len(tables))
        return state._replace(tables=tables), touched

    def encode(self, state: ComposedState) -> dict[str, np.ndarray]:
        """Returns a checkpoint's arrays."""
        networks = parameters.encode({"networks": state.networks})
        return columns.encode(self._compiled, state.tables) | networks

    def decode(self, saved: Archive, like: ComposedState) -> ComposedState:
        """Returns the state in a checkpoint, given the combination's first state."""
        networks = parameters.decode_at(saved, "networks", like.networks)
        return ComposedState(columns.decode(self._compiled, saved, like.tables), networks, like.key)

    def _iteration(
        self, chosen: Combination, state: ComposedState, t: Numeric, warm_up: bool
    ) -> tuple[ComposedState, Numeric]:
        key = state.key
        form = self._form("float32")
        estimator = self._estimator(chosen.sampling)
        epochs = 0 if warm_up else EPOCHS * first_fit_factor(t)
        networks = {kind: list(states) for kind, states in state.networks.items()}

        def through_networks(player: int, updated: Tables, _: UtilityEstimate) -> Tables:
            table = self._tables[player]
            treeplex = form.treeplexes[player]
            for kind in chosen.networks:
                states = networks[kind]
                store = self._store(kind)
                sums = _scaled_strategy(table, treeplex, updated)
                states[player], finite = store.write(table, states[player], sums, True, epochs, key)
                check_finite(finite, f"player {player}'s {kind} network", t)
                fitted = playing_by(table, treeplex, updated, store.read(table, states[player]))
                # With a rule that clips its regrets, the network's fit replaces the table of
                # regrets.
                holds = kind == "deep" and chosen.update.endswith("_plus")
                updated = fitted if holds else fitted._replace(regrets=updated.regrets)
            return updated

        keys = [random.derive(key, player, t) for player in range(len(state.tables))]
        tables, _, touched = iteration.iteration(
            form,
            iteration.separate_estimates(estimator, form, keys),
            self._rule(chosen.update),
            state.tables,
            iteration.current_plans(form, state.tables),
            as_array(t, np.float32),
            responds=chosen.abstraction == "cfr_br",
            store=through_networks,
        )
        return ComposedState(tables, networks, key), touched

    @functools.cached_property
    def _tables(self) -> tuple[InformationTable, ...]:
        return recurrent_tables(self._compiled)

    def _make_rule(self, update: str) -> rules.Rule:
        rule = rule_named(update.removeprefix("deep_"), self._compiled.utility_range)
        return rules.switchable(rule)

    def _make_estimator(self, sampling: str) -> Estimator:
        if sampling == "none":
            return FullWidth(self._compiled.num_nodes)
        # The selector counts a sampler's cost by its touched nodes, which merging would not match.
        options: Values = {"batch_size": self._config.batch_size, "merge_traversals": False}
        config = MCCFR.Config(sampling=sampling, dtype="float32", **options)
        return config.make_estimator(self._compiled)

    def _make_store(self, kind: str) -> NetworkStore:
        store = network_store(DNCFRConfig(network="mlp"), self._compiled, average=False)
        headed = modules.Headed if kind == "deep" else modules.PairRegressor
        network = headed(modules.MLP(self._config.width, leak=0.1), store.network.num_outputs)
        return dataclasses.replace(store, network=network)


@jit
def _playing_the_average(
    treeplexes: Sequence[Treeplex], tables: list[Tables], source: list[Tables]
) -> list[Tables]:
    def moved(treeplex: Treeplex, updated: Tables, average: Blocks) -> Tables:
        totals = [sum_rows(jax.nn.relu(block)) + _LEAST_TOTAL for block in updated.regrets]
        plan = treeplex.realization_plan(average, updated.average.dtype)
        return Tables(tuple(map(operator.mul, average, totals)), average, plan, updated.extras)

    return list(map(moved, treeplexes, tables, iteration.average_strategies(treeplexes, source)))


@jit
def _scaled_strategy(table: InformationTable, treeplex: Treeplex, updated: Tables) -> Array:
    """[I, A] the strategy, at the scale of the positive regrets."""
    regrets = jax.nn.relu(table.from_sequences(treeplex.join(updated.regrets)))
    return table.from_sequences(treeplex.join(updated.strategy)) * regrets.sum(
        axis=1, keepdims=True
    )
