"""The solvers that keep regrets and averages in tables."""

import copy
import dataclasses
import functools
import itertools
from typing import Any, TypeVar, cast

import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import board_tables, columns, estimators, iteration, warm_start
from ospiel_ext.algorithms.cfr.board_tables import BoardTables
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.shared_options import alternating_option, max_nodes_option
from ospiel_ext.algorithms.solver import Solver, repeat_iteration
from ospiel_ext.compiled import CompiledGame, compile_game, compile_ranges
from ospiel_ext.core import exact, random
from ospiel_ext.core.hardware import Hardware
from ospiel_ext.core.precision import where_float64_works
from ospiel_ext.evaluation.exploitability import exact_members, score_of
from ospiel_ext.evaluation.locks import GivenLocks, Locks, overridden
from ospiel_ext.evaluation.range_scores import Member, Responder, Score, enumerated_member
from ospiel_ext.games.capabilities import has_range_form, is_subgame
from ospiel_ext.games.units import utility_range
from ospiel_ext.options import Options, option, options
from ospiel_ext.policies.ranges import RangePolicy
from ospiel_ext.policies.subgame import SubgamePolicy
from ospiel_ext.policies.tabular import contents, proportional_policy
from ospiel_ext.policies.universal import natively
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.storage.locked_states import (
    LOCKS,
    LockedStates,
    decode_locks,
    encode_locks,
    load_locks,
)
from ospiel_ext.storage.policy_file import load_policy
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
        locks: the states whose probabilities are given.
        warm_start: the policy to start from.
    """

    alternating: bool = alternating_option()
    dtype: str | None = option(
        None,
        "The precision of the tables: by default float64, and float32 on a TPU or in hold'em on "
        "a board. Exploitability is always in float64.",
        choices=("float64", "float32"),
    )
    max_nodes: int = max_nodes_option()
    locks: str | Any | None = option(
        None,
        "An edited export whose states keep their probabilities, while the rest is solved against "
        "them. From Python, also probabilities by action for each state.",
    )
    warm_start: str | Any | None = option(
        None, "A policy file, export or run folder to start from; from Python, also a policy."
    )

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
    _locks: Locks | None = None
    _head_start = 0  # the iterations that a warm start counts as

    @property
    def locks(self) -> LockedStates | None:
        """The locked probabilities, by (player, state). Scores are then of the locked game."""
        return copy.deepcopy(self._locks.given) if self._locks else None

    def _start(self) -> None:
        if (given := self.config.locks) is not None:
            self._lock(load_locks(given, game=self._game) if isinstance(given, str) else given)
            store = iteration.locking(self._parts[0], self._lock_tables())
            assert store is not None
            self._run = self._run._replace(
                state=list(itertools.starmap(store, enumerate(self._run.state)))
            )
        super()._start()

    def _start_from(self, source: Any) -> None:
        source = load_policy(source) if isinstance(source, str) else source
        policy = self._as_member(source.average_policy() if isinstance(source, Solver) else source)
        nash_conv, before = self._score_of(policy).nash_conv, self._run
        self._advance(warm_start.PROBE_ITERATIONS)
        self._head_start = warm_start.iterations_worth(nash_conv, self.nash_conv())
        (form, _, rule), dtype = self._parts, np.dtype(self.config.dtype)
        scales = warm_start.scales_after(self._head_start, rule.gamma, dtype)
        each = zip(form.treeplexes, self._run.state, policy.before_flop, strict=True)
        state = [warm_start.playing(*own, scales) for own in each]
        if (boards := self._boards) is not None:
            reach = boards.form.reach(iteration.current_plans(form, state))
            boards.form.sweep(warm_start.PlayingSweep(boards, policy, scales), reach, "starting")
            boards.iteration = 0
        self._run = before._replace(state=state)

    def _as_member(self, policy: Any) -> Member:
        compiled = self._compiled
        if compiled.later_rounds is None:
            policy = natively(self._game, policy)[1] if self._game is not self.game else policy
            members = [enumerated_member(compiled, policy)]
        else:
            members = exact_members(self._game, policy, self.config.max_nodes)[1]
        if len(members) > 1:
            raise errors.InvalidArgumentError(
                "On the flop a warm_start cannot be a mixture. Use a table, or one network."
            )
        return members[0].locked(self._locks) if self._locks else members[0]

    def _lock(self, given: GivenLocks) -> None:
        self._locks = Locks(self._compiled, given)
        if self._boards is not None:
            self._boards.locks = self._locks

    def _lock_tables(self) -> list[Floats] | None:
        return (
            [own.astype(self.config.dtype) for own in self._locks.tables] if self._locks else None
        )

    def _num_locks(self) -> int:
        return len(self._locks.given) if self._locks else 0

    def _begin(self, game: pyspiel.Game, config: Any, seed: int, hardware: Hardware) -> None:
        dtype = config.dtype or ("float32" if has_range_form(game) else "float64")
        super()._begin(game, dataclasses.replace(config, dtype=dtype), seed, hardware)

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, list[Tables]]:
        config, dtype = self.config, np.dtype(self.config.dtype)
        if has_range_form(game) and type(config).make_estimator is TabularConfig.make_estimator:
            rule = config.make_rule(utility_range(game))
            board_tables.check_memory(game, rule, dtype, config.max_nodes)
            compiled, later = compile_ranges(game, config.max_nodes)
            if later.boards:  # A river has none, and its whole loop is one program.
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
        done, locks = done + self._head_start, self._lock_tables()
        result = iteration.iterate(
            *self._parts, state, key, done, count, alternating=alternating, locks=locks
        )
        state, touched = estimator.mesh.local(result)
        return state, iteration.touched_nodes(estimator, touched, count * len(state))

    def _on_ranges(
        self, boards: BoardTables, state: list[Tables], t: int, warm_up: bool
    ) -> tuple[list[Tables], int]:
        (form, _, rule), alternating = self._parts, self.config.alternating
        boards.iteration, t = t - warm_up, t + self._head_start
        estimate = boards.estimator(form, t, alternating, warm_up)
        plans, time = iteration.current_plans(form, state), boards.dtype.type(t)
        store = iteration.locking(form, self._lock_tables())
        state, *_ = iteration.iteration(
            form, estimate, rule, state, plans, time, alternating=alternating, store=store
        )
        return state, len(state) * (self._compiled.num_nodes + boards.form.num_entries())

    def _is_whole(self) -> bool:
        return self._boards is None or self._boards.iteration == self.iteration

    def _board_tables(self) -> BoardTables | None:
        self._check_whole()
        return self._boards

    def _score(self) -> Score:
        boards = self._board_tables()
        if boards and self.hardware.for_float64() != self.hardware:
            return self._score_of(self._as_member(self.average_policy()))  # by way of the host
        on_boards = boards.weights("average") if boards else lambda *_: ()
        return self._score_of(Member(1.0, average_of(self._compiled, self._tables()), on_boards))

    def _score_of(self, policy: Member) -> Score:
        if self._boards is None:
            return score_of(self._compiled, policy.before_flop, self._locks)
        with where_float64_works():
            return Responder(self._compiled.form, self._boards.form, [policy], self._locks).score()

    def _policy(self, tables: list[Tables], column: str) -> Policy:
        weights = columns.of(self._compiled, tables)[column]
        locks = self._compiled.to_pairs(self._locks.tables) if self._locks else None
        table = proportional_policy(self._compiled, overridden(weights, locks))
        if self._compiled.later_rounds is None:
            return table
        boards, kind = (
            self._board_tables(),
            SubgamePolicy if is_subgame(self._game) else RangePolicy,
        )
        return kind(self._game, *contents(table), boards.probabilities(column) if boards else [])

    def _encode(self, state: list[Tables]) -> Contents:
        boards = self._board_tables()
        arrays = super()._encode(state) | (boards.encode() if boards else {})
        arrays |= {LOCKS: encode_locks(self._locks.given)} if self._locks else {}
        return arrays | ({"head_start": np.array([self._head_start])} if self._head_start else {})

    def _decode(self, saved: Archive) -> list[Tables]:
        if self.config.locks is not None:
            self._lock(decode_locks(saved))
        if self.config.warm_start is not None:
            self._head_start = int(saved.array("head_start", "i", (1,))[0])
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
    indices = compiled.find_in(solver._game, solver._compiled.information_states)
    sums = columns.of(solver._compiled, solver._tables())
    regrets, average = (
        compiled.to_sequences([own[found] for own, found in zip(sums[name], indices, strict=True)])
        for name in ("regrets", "average")
    )
    return regrets, average
