"""Tabular CFR, with any update rule and any estimator of the regrets."""

import functools
import itertools
from collections.abc import Sequence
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
from ospiel_ext.evaluation.locks import Locks, overridden
from ospiel_ext.exports.locked_states import LOCKS, decode_locks, encode_locks, load_locks
from ospiel_ext.games.forms import forms_of
from ospiel_ext.games.units import utility_range
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.files import load_policy
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.solving.solver import Solver
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.tree import Floats


class TabularState(NamedTuple):
    """The state of a tabular CFR run."""

    tables: list[Tables]
    key: Array
    head_start: Numeric = 0  # the number of iterations that a warm start counts as
    locks: Locks | None = None
    boards: Any = None  # on ranges, the tables of the rounds after the first


class TabularCFR(TablesAlgorithm[TabularState]):
    """CFR with the rule and the estimator that a `TabularConfig` selects."""

    locks_class: type[Locks] = Locks

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        self.rule = rules.checked(config.make_rule(utility_range(game)))
        super().__init__(game, config)
        self.dtype = np.dtype(config.dtype)
        self.sequence_form = self.compiled.host_form.astype(self.dtype)
        self.estimator = config.make_estimator(self.compiled)
        self.is_deterministic = isinstance(self.estimator, estimators.FullWidth)
        self.is_sharded = not self.is_deterministic

    def init(self, key: Array) -> TabularState:
        state = self.cold_state(key, self._configured_locks)
        if state.locks is not None:
            store = iteration.locking(self.sequence_form, self.lock_tables(state))
            assert store is not None
            state = state._replace(tables=list(itertools.starmap(store, enumerate(state.tables))))
        source = self.config.warm_start
        if source is None:
            return state
        if isinstance(source, Solver):
            source = source.average_policy()
        return self.warm_started(state, load_policy(source) if isinstance(source, str) else source)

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
            locks=self.lock_tables(state),
        )
        tables, counted = self.estimator.mesh.local(result)
        touched = iteration.touched_nodes(self.estimator, counted, count * len(tables))
        return state._replace(tables=tables), touched

    def policy(self, state: TabularState) -> Policy:
        return self.policy_by(state, "average")

    def current_policy(self, state: TabularState) -> Policy:
        return self.policy_by(state, "strategy")

    def policy_by(self, state: TabularState, column: str) -> Any:
        """Returns the policy that is in proportion to the "average" or the "strategy"."""
        weights = columns.of(self.compiled, state.tables)[column]
        locks = self.compiled.to_pairs(state.locks.tables) if state.locks else None
        return proportional_policy(self.compiled, overridden(weights, locks))

    def score(self, state: TabularState) -> Score:
        return score_of(self.compiled, average_of(self.compiled, state.tables), state.locks)

    def num_locks(self, state: TabularState) -> int:
        return len(state.locks.given) if state.locks else 0

    def encode(self, state: TabularState) -> Contents:
        arrays = super().encode(state)
        if state.locks:
            arrays[LOCKS] = encode_locks(state.locks.given)
        if state.head_start:
            arrays["head_start"] = np.array([state.head_start])
        return arrays

    def decode(self, saved: Archive, key: Array) -> TabularState:
        has_locks = self.config.locks is not None
        locks = self.locks_class(self.compiled, decode_locks(saved)) if has_locks else None
        state = self.cold_state(key, locks)
        if self.config.warm_start is not None:
            state = state._replace(head_start=int(saved.array("head_start", "i", (1,))[0]))
        return state._replace(tables=columns.decode(self.compiled, saved, like=state.tables))

    def cold_state(self, key: Array, locks: Locks | None) -> TabularState:
        """Returns the state with sums of 0 and the uniform strategy."""
        tables = columns.initial(self.compiled, self.estimator.extra_names, self.dtype)
        if isinstance(self.estimator, VarianceReduced):
            first_extras = self.estimator.first_extras
            tables = [x._replace(extras=first_extras(player)) for player, x in enumerate(tables)]
        return TabularState(tables, key, locks=locks)

    def lock_tables(self, state: TabularState) -> list[Floats] | None:
        """Returns each player's [Q] locks in the tables' precision, if there are any."""
        return [table.astype(self.dtype) for table in state.locks.tables] if state.locks else None

    def warm_started(self, state: TabularState, policy: PolicyLike) -> TabularState:
        """Returns a state that plays the policy, as if a run had found it."""
        _, policy = forms_of(self.game).resolve(policy, self.config.max_nodes)
        strategies = self.compiled.to_sequences(tabulate(self.compiled, policy))
        strategies = overridden(strategies, state.locks and state.locks.tables)
        nash_conv = score_of(self.compiled, strategies, state.locks).nash_conv
        return self.after_probe(state, strategies, nash_conv)[0]

    def after_probe(
        self, state: TabularState, strategies: Sequence[Numeric], nash_conv: float
    ) -> tuple[TabularState, warm_start.Scales]:
        """Makes the probe that `warm_start.py` describes, and then plays these [Q] strategies."""
        probe, _ = self.advance(state, 0, warm_start.PROBE_ITERATIONS)
        head_start = warm_start.iterations_worth(nash_conv, self.score(probe).nash_conv)
        scales = warm_start.scales_after(head_start, self.rule.gamma, self.dtype)
        by_player = zip(self.sequence_form.treeplexes, probe.tables, strategies, strict=True)
        tables = [warm_start.playing(*of_player, scales) for of_player in by_player]
        return probe._replace(tables=tables, head_start=head_start), scales

    @functools.cached_property
    def _configured_locks(self) -> Locks | None:
        given = self.config.locks
        if isinstance(given, str):
            given = load_locks(given, game=self.game)
        return None if given is None else self.locks_class(self.compiled, given)
