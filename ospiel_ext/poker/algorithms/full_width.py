"""Full-width CFR in hold'em that has betting on a board.

The first round's tables are those of any tabular solver. The tables of the later rounds are too
large to copy, so each iteration changes them in place.
"""

from typing import Any

import numpy as np
import pyspiel
from jax import Array

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import iteration
from ospiel_ext.algorithms.cfr.algorithm import TabularCFR, TabularState
from ospiel_ext.algorithms.cfr.tables import average_of
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import hardware
from ospiel_ext.core.precision import where_float64_works
from ospiel_ext.evaluation.exploitability import Score, score_of
from ospiel_ext.games.forms import forms_of
from ospiel_ext.poker.algorithms import board_tables
from ospiel_ext.poker.algorithms.board_tables import BoardTables
from ospiel_ext.poker.algorithms.spot_kernel import full_width_on_spot
from ospiel_ext.poker.algorithms.warm_start import PlayingSweep
from ospiel_ext.poker.compiled import CompiledHoldem, compile_ranges
from ospiel_ext.poker.evaluation.board_locks import BoardLocks
from ospiel_ext.poker.evaluation.evaluator import HoldemEvaluator
from ospiel_ext.poker.evaluation.range_scores import Member, Responder
from ospiel_ext.poker.games.capabilities import is_subgame
from ospiel_ext.poker.policies.ranges import RangePolicy
from ospiel_ext.poker.policies.subgame import SubgamePolicy
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.solving.algorithm import Algorithm, repeat_iteration
from ospiel_ext.storage.archive import Archive, Contents


def on_ranges(game: pyspiel.Game, config: Any) -> Algorithm[Any]:
    """Returns the algorithm in the C kernel where that can run it, and otherwise in JAX."""
    return (full_width_on_spot(game, config) or FullWidthOnRanges)(game, config)


class FullWidthOnRanges(TabularCFR):
    """The state's `boards` are `BoardTables`, or None on a river, which has only one round."""

    compiled: CompiledHoldem
    locks_class = BoardLocks

    def compile(self, game: pyspiel.Game) -> CompiledHoldem:
        config = self.config
        board_tables.check_memory(game, self.rule, np.dtype(config.dtype), config.max_nodes)
        first, self.later = compile_ranges(game, config.max_nodes)
        self.reuses_memory = self.overwrites_policy = bool(self.later.boards)
        self.is_traceable = not self.later.boards  # Threads share the boards among the cores.
        return first

    def cold_state(self, key: Array, locks: Any) -> TabularState:
        boards = (
            BoardTables(self.later, self.rule, self.dtype, locks) if self.later.boards else None
        )
        return super().cold_state(key, locks)._replace(boards=boards)

    def step(self, state: TabularState, t: Numeric) -> tuple[TabularState, Numeric]:
        return super().step(state._replace(boards=state.boards and state.boards.copied()), t)

    def advance(
        self, state: TabularState, done: Numeric, count: int
    ) -> tuple[TabularState, Numeric]:
        if state.boards is None:
            return super().advance(state, done, count)
        return repeat_iteration(self._iteration, state, done, count)

    def is_whole(self, state: TabularState, iteration: int) -> bool:
        return state.boards is None or state.boards.iteration == iteration

    def policy_by(self, state: TabularState, column: str) -> JointPolicy:
        first_round = super().policy_by(state, column)
        later = state.boards.probabilities(column) if state.boards else []
        kind = SubgamePolicy if is_subgame(self.game) else RangePolicy
        return kind(self.game, first_round.states, first_round.tables, later)

    def score(self, state: TabularState) -> Score:
        if state.boards is None:
            return super().score(state)
        if hardware.current().for_float64() != hardware.current():
            # These devices have no float64, so the tables go to the host as a policy.
            return self._score_of(state, self._member(state, self.policy(state)))
        first_round = average_of(self.compiled, state.tables)
        return self._score_of(state, Member(1.0, first_round, state.boards.weights("average")))

    def encode(self, state: TabularState) -> Contents:
        return super().encode(state) | (state.boards.encode() if state.boards else {})

    def decode(self, saved: Archive, key: Array) -> TabularState:
        state = super().decode(saved, key)
        if state.boards is not None:
            state.boards.decode(saved, self.game)
        return state

    def warm_started(self, state: TabularState, policy: PolicyLike) -> TabularState:
        member = self._member(state, policy)
        nash_conv = self._score_of(state, member).nash_conv
        state, scales = self.after_probe(state, member.before_flop, nash_conv)
        if (boards := state.boards) is not None:
            reach = self.later.reach(iteration.current_plans(self.sequence_form, state.tables))
            self.later.sweep(PlayingSweep(boards, member, scales), reach, "starting")
            boards.iteration = 0
        return state

    def _iteration(self, state: TabularState, t: int, warm_up: bool) -> tuple[TabularState, int]:
        form = self.sequence_form
        alternating = self.config.alternating
        if not warm_up:
            state.boards.iteration = t
        t += state.head_start
        tables, *_ = iteration.iteration(
            form,
            state.boards.estimator(form, t, alternating, warm_up),
            self.rule,
            state.tables,
            iteration.current_plans(form, state.tables),
            self.dtype.type(t),
            alternating=alternating,
            store=iteration.locking(form, self.lock_tables(state)),
        )
        touched = len(tables) * (self.compiled.num_nodes + self.later.num_entries())
        return state._replace(tables=tables), touched

    def _member(self, state: Any, policy: PolicyLike) -> Member:
        """Returns a policy on the range form, with the state's locks put in."""
        game, policy = forms_of(self.game).resolve(policy, self.config.max_nodes)
        _, members = HoldemEvaluator(game).members(policy, self.config.max_nodes)
        if len(members) > 1:
            raise errors.InvalidArgumentError(
                "On the flop a warm_start cannot be a mixture. Use a table, or one network."
            )
        return members[0].locked(state.locks) if state.locks else members[0]

    def _score_of(self, state: Any, member: Member) -> Score:
        if state.boards is None:
            return score_of(self.compiled, member.before_flop, state.locks)
        with where_float64_works():
            return Responder(self.compiled.form, self.later, [member], state.locks).score()
