"""Tabular CFR, with any update rule and any estimator of the regrets."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.cfr import columns, estimators, iteration, rules, warm_start
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.tables import TablesAlgorithm, average_of
from ospiel_ext.algorithms.cfr.variance_reduced import VarianceReduced
from ospiel_ext.aliases import Numeric
from ospiel_ext.evaluation.exploitability import Score, score_of
from ospiel_ext.evaluation.locks import GivenLocks, Locks, overridden
from ospiel_ext.exports.locked_states import LOCKS, decode_locks, encode_locks, load_locks
from ospiel_ext.games.forms import forms_of
from ospiel_ext.games.units import utility_range
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.files import load_policy
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.solving.solver import Solver
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.tree import Floats, InformationStates


class TabularState(NamedTuple):
    """The state of a tabular CFR run."""

    tables: list[Tables]
    key: Array
    head_start: Numeric = 0  # the number of iterations that a warm start counts as
    locks: Locks | None = None


class TabularCFR(TablesAlgorithm[TabularState]):
    """CFR with the rule and the estimator that a `TabularConfig` selects."""

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        self.rule = rules.checked(config.make_rule(utility_range(game)))
        super().__init__(game, config)
        self.dtype = np.dtype(config.dtype)
        self.sequence_form = self.compiled.host_form.astype(self.dtype)
        self.estimator = config.make_estimator(self.compiled)
        self.is_deterministic = isinstance(self.estimator, estimators.FullWidth)
        self.is_sharded = not self.is_deterministic

    def init(self, key: Array) -> TabularState:
        state = self._cold_state(key, self._configured_locks)
        if state.locks is not None:
            store = iteration.locking(self.sequence_form, self._lock_tables(state))
            assert store is not None
            state = state._replace(tables=list(itertools.starmap(store, enumerate(state.tables))))
        policy = configured_warm_start(self.config)
        return state if policy is None else self._warm_started(state, policy)

    def advance(
        self, state: TabularState, done: Numeric, count: int
    ) -> tuple[TabularState, Numeric]:
        result = iteration.iterate(
            self.sequence_form,
            self.estimator,
            self.rule,
            state.tables,
            state.key,
            done + state.head_start,
            count,
            alternating=self.config.alternating,
            locks=self._lock_tables(state),
        )
        tables, counted = self.estimator.mesh.local(result)
        touched = iteration.touched_nodes(self.estimator, counted, count * len(tables))
        return state._replace(tables=tables), touched

    def policy(self, state: TabularState) -> Policy:
        return self._policy_by(state, "average")

    def current_policy(self, state: TabularState) -> Policy:
        return self._policy_by(state, "strategy")

    def _policy_by(self, state: TabularState, column: str) -> Any:
        """Returns the policy that is in proportion to the "average" or the "strategy"."""
        weights = columns.of(self.compiled, state.tables)[column]
        locks = self.compiled.to_pairs(state.locks.tables) if state.locks else None
        return proportional_policy(self.compiled, overridden(weights, locks))

    def score(self, state: TabularState) -> Score:
        return score_of(self.compiled, average_of(self.compiled, state.tables), state.locks)

    def num_locks(self, state: TabularState) -> int:
        return len(state.locks.given) if state.locks else 0

    def keyed_columns(
        self, state: TabularState
    ) -> tuple[tuple[InformationStates, ...], dict[str, list[Floats]]]:
        """Returns the information states, and each table as [S] numbers for each player."""
        return self.compiled.information_states, columns.of(self.compiled, state.tables)

    def encode(self, state: TabularState) -> Contents:
        arrays = super().encode(state)
        if state.locks:
            arrays[LOCKS] = encode_locks(state.locks.given)
        if state.head_start:
            arrays["head_start"] = np.array([state.head_start])
        return arrays

    def decode(self, saved: Archive, key: Array) -> TabularState:
        has_locks = self.config.locks is not None
        locks = Locks(self.compiled, decode_locks(saved)) if has_locks else None
        state = self._cold_state(key, locks)
        if self.config.warm_start is not None:
            state = state._replace(head_start=int(saved.array("head_start", "i", (1,))[0]))
        return state._replace(tables=columns.decode(self.compiled, saved, like=state.tables))

    def _cold_state(self, key: Array, locks: Locks | None) -> TabularState:
        """Returns the state with sums of 0 and the uniform strategy."""
        tables = columns.initial(self.compiled, self.estimator.extra_names, self.dtype)
        if isinstance(self.estimator, VarianceReduced):
            first_extras = self.estimator.first_extras
            tables = [x._replace(extras=first_extras(player)) for player, x in enumerate(tables)]
        return TabularState(tables, key, locks=locks)

    def _lock_tables(self, state: TabularState) -> list[Floats] | None:
        """Returns each player's [Q] locks in the tables' precision, if there are any."""
        return [table.astype(self.dtype) for table in state.locks.tables] if state.locks else None

    def _warm_started(self, state: TabularState, policy: PolicyLike) -> TabularState:
        """Makes the probe that `warm_start.py` describes, and then plays the policy."""
        _, policy = forms_of(self.game).resolve(policy, self.config.max_nodes)
        strategies = self.compiled.to_sequences(tabulate(self.compiled, policy))
        strategies = overridden(strategies, state.locks and state.locks.tables)
        nash_conv = score_of(self.compiled, strategies, state.locks).nash_conv
        probe, _ = self.advance(state, 0, warm_start.PROBE_ITERATIONS)
        head_start = warm_start.iterations_worth(nash_conv, self.score(probe).nash_conv)
        scales = warm_start.scales_after(head_start, self.rule.gamma, self.dtype)
        by_player = zip(self.sequence_form.treeplexes, probe.tables, strategies, strict=True)
        tables = [warm_start.playing(*of_player, scales) for of_player in by_player]
        return probe._replace(tables=tables, head_start=head_start)

    @functools.cached_property
    def _configured_locks(self) -> Locks | None:
        given = configured_locks(self.config, self.game)
        return None if given is None else Locks(self.compiled, given)


def configured_locks(config: Any, game: pyspiel.Game) -> GivenLocks | None:
    """Returns the option `locks`, read from its file if it names one."""
    return load_locks(config.locks, game=game) if isinstance(config.locks, str) else config.locks


def configured_warm_start(config: Any) -> PolicyLike | None:
    """Returns the option `warm_start` as a policy."""
    source = config.warm_start
    if isinstance(source, Solver):
        return source.average_policy()
    return load_policy(source) if isinstance(source, str) else source
