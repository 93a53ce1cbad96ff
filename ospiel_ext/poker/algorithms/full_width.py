"""Full-width CFR in hold'em that has betting on a board.

The tables are too large to copy, so each iteration changes them in place.
"""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.cfr import range_tables, rules, warm_start
from ospiel_ext.algorithms.cfr.algorithm import configured_locks, configured_warm_start
from ospiel_ext.algorithms.cfr.range_rule import RangeRule
from ospiel_ext.core import hardware, workers
from ospiel_ext.evaluation.exploitability import Score
from ospiel_ext.evaluation.locks import GivenLocks
from ospiel_ext.exports.locked_states import LOCKS, decode_locks, encode_locks
from ospiel_ext.games.forms import forms_of
from ospiel_ext.games.units import utility_range
from ospiel_ext.poker import storage
from ospiel_ext.poker.algorithms import engine_choice
from ospiel_ext.poker.evaluation.evaluator import HoldemEvaluator
from ospiel_ext.poker.evaluation.range_locks import RangeLocks
from ospiel_ext.poker.policies.on_ranges import as_policy, on_ranges
from ospiel_ext.poker.ranges import cards
from ospiel_ext.poker.ranges.form import RangeForm, range_form
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.poker.ranges.suits import Symmetries
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.engine import Engine, root_of
from ospiel_ext.ranges.tables import HandTables, Table, copied, played
from ospiel_ext.solving.algorithm import Algorithm
from ospiel_ext.storage import state_tables
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.tree import Floats, InformationStates

_HEAD_START = "head_start"  # arrays of a checkpoint
_IS_PACKED = "has_16_bits"


@dataclasses.dataclass(eq=False)
class FullWidthState:
    """The tables of a run, and the form and engine that they are laid out for."""

    form: RangeForm
    engine: Engine
    tables: HandTables
    dtype: np.dtype  # of the tables; it may be int16
    locks: RangeLocks | None
    head_start: int = 0  # the number of iterations that a warm start counts as
    iteration: int = 0  # the latest iteration that has begun to change the tables


class FullWidthOnRanges(Algorithm[FullWidthState]):
    """CFR with any rule, in the C kernel or in JAX."""

    is_traceable = False
    is_deterministic = is_scored = reuses_memory = overwrites_policy = True
    least_evaluation_gap = 10

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        self.rule = RangeRule(rules.checked(config.make_rule(utility_range(game))))
        self.engine_class = engine_choice.engine_for(config, self.rule)

    def compile(self, game: pyspiel.Game) -> None:
        return None

    def init(self, key: Array) -> FullWidthState:
        symmetries = cards.symmetries_of(self.game)
        self._table_dtype(symmetries)  # This refuses a game that is too large, before any work.
        locks = self._checked(self._given_locks)
        allowed = locks.allowed if locks else None
        if (policy := configured_warm_start(self.config)) is None:
            symmetries = allowed(symmetries) if allowed else symmetries
            return self._cold_state(symmetries, self._table_dtype(symmetries), locks)
        return self._warm_state(policy, locks)

    def step(self, state: FullWidthState, t: Any) -> tuple[FullWidthState, int]:
        tables = {name: list(map(copied, of_players)) for name, of_players in state.tables.items()}
        return self.advance(dataclasses.replace(state, tables=tables), int(t) - 1, 1)

    def advance(self, state: FullWidthState, done: int, count: int) -> tuple[FullWidthState, int]:
        state.iteration = done + count
        alternating = self.config.alternating
        state.engine.iterate(state.tables, self.rule, done + state.head_start, count, alternating)
        return state, 2 * count * state.form.num_entries()

    def is_whole(self, state: FullWidthState, iteration: int) -> bool:
        return state.iteration == iteration

    def policy(self, state: FullWidthState) -> Policy:
        return _policy_by(state, state.tables["average"])

    def current_policy(self, state: FullWidthState) -> Policy:
        return _policy_by(state, played(state.tables))

    def score(self, state: FullWidthState) -> Score:
        if hardware.current().for_float64() == hardware.current():
            return range_tables.score_of_average(state.engine, state.tables)
        # These devices have no float64, so the tables go to the host as a policy.
        locks = state.locks.given if state.locks else None
        return HoldemEvaluator(self.game).score(self.policy(state), self.config.max_nodes, locks)

    def num_locks(self, state: FullWidthState) -> int:
        return len(state.locks.given) if state.locks else 0

    def size_note(self, state: FullWidthState) -> str:
        form = state.form
        decisions = "/".join(str(sum(map(len, x.forest.decisions))) for x in form.rounds)
        hands = " and ".join(map(str, np.count_nonzero(cards.ranges_of(form.game), axis=1)))
        tables = (table.values() for tables in state.tables.values() for table in tables)
        size = sum(array.nbytes for array in jax.tree.leaves(list(map(list, tables))))
        return (
            f"The game has {hands} hands, {decisions} decisions by street, and "
            f"{len(form.boards.streets[len(form.rounds) - 1]):,} distinct final boards. Its "
            f"{8 * state.dtype.itemsize}-bit tables take {size / 1e6:,.1f} MB."
        )

    def keyed_columns(
        self, state: FullWidthState
    ) -> tuple[tuple[InformationStates, ...], dict[str, list[Floats]]]:
        """Returns the first round's information states, and each table as [S] numbers by player."""
        root = root_of(state.tables)
        columns = {
            name: [state.form.first_numbers(p, np.asarray(x[root])) for p, x in enumerate(tables)]
            for name, tables in state.tables.items()
        }
        columns["strategy"] = _first_strategy(state, played(state.tables))
        return state.form.first.information_states, columns

    def encode(self, state: FullWidthState) -> Contents:
        arrays: dict[str, Any] = state_tables.encode(*self.keyed_columns(state))
        for name, tables in state.tables.items():
            for round_ in state.form.later_rounds:
                for player, table in enumerate(tables):
                    make = functools.partial(_later_table, state, table, round_, player, False)
                    arrays[storage.array_name(round_.number, player, name)] = make
        if state.locks:
            arrays[LOCKS] = encode_locks(state.locks.given)
        if state.head_start:
            arrays[_HEAD_START] = np.array([state.head_start])
        if state.dtype == np.int16:
            arrays[_IS_PACKED] = np.ones(1, int)
        return arrays | storage.symmetry_arrays(state.form)

    def decode(self, saved: Archive, key: Array) -> FullWidthState:
        symmetries = storage.symmetries_in(saved, self.game)
        dtype = self._table_dtype(symmetries, was_packed=_IS_PACKED in saved.arrays)
        locks = None if self.config.locks is None else self._checked(decode_locks(saved))
        state = self._cold_state(symmetries, dtype, locks)
        state.iteration = saved.header["iteration"]
        if self.config.warm_start is not None:
            state.head_start = int(saved.array(_HEAD_START, "i", (1,))[0])
        for name in state.tables:
            _load_tables(state, saved, name)
        return state

    @functools.cached_property
    def _given_locks(self) -> GivenLocks | None:
        return configured_locks(self.config, self.game)

    def _checked(self, given: GivenLocks | None) -> RangeLocks | None:
        return None if given is None else RangeLocks(range_form(self.game), given)

    def _table_dtype(self, symmetries: Symmetries, was_packed: bool | None = None) -> np.dtype:
        arguments = self.game, symmetries, self.config, self.rule, self.engine_class
        return engine_choice.table_dtype(*arguments, was_packed)

    def _cold_state(
        self, symmetries: Symmetries, dtype: np.dtype, locks: RangeLocks | None
    ) -> FullWidthState:
        form = range_form(self.game, symmetries)
        engine = self.engine_class(form.tree, locks.on(form) if locks else None)
        tables = range_tables.zero_tables(engine, self.rule.table_names, dtype)
        return FullWidthState(form, engine, tables, dtype, locks)

    def _warm_state(self, policy: PolicyLike, locks: RangeLocks | None) -> FullWidthState:
        """Makes the probe that `warm_start.py` describes, and then plays the policy."""
        max_nodes = self.config.max_nodes
        game, policy = forms_of(self.game).resolve(policy, max_nodes)
        form, play = on_ranges(game, policy, max_nodes, locks.allowed if locks else None)
        symmetries = form.boards.symmetries
        given = locks.given if locks else None
        nash_conv = HoldemEvaluator(game).score(policy, max_nodes, given).nash_conv
        state = self._cold_state(symmetries, self._table_dtype(symmetries), locks)
        self.advance(state, 0, warm_start.PROBE_ITERATIONS)
        state.head_start = warm_start.iterations_worth(nash_conv, self.score(state).nash_conv)
        scales = warm_start.scales_after(state.head_start, self.rule.rule.gamma, np.dtype(float))
        range_tables.start_playing(state.engine, state.tables, play, scales, state.dtype)
        state.iteration = 0
        return state


def _policy_by(state: FullWidthState, tables: list[Table]) -> Policy:
    later = [
        [_later_table(state, table, round_, player, True) for player, table in enumerate(tables)]
        for round_ in state.form.later_rounds
    ]
    return as_policy(state.form, _first_strategy(state, tables), later)


def _first_strategy(state: FullWidthState, tables: list[Table]) -> list[Floats]:
    """Returns each player's [S] probabilities in the first round, in float64."""
    root = root_of(state.tables)
    strategies = (
        range_tables.strategy_of(state.engine, np.asarray(table[root], float), root, player)
        for player, table in enumerate(tables)
    )
    return [state.form.first_numbers(player, x) for player, x in enumerate(strategies)]


def _later_table(
    state: FullWidthState, table: Table, round_: Round, player: int, as_strategy: bool
) -> Floats:
    """Returns one round of a table in the layout of files: its sums, or the strategy from them."""
    dtype = np.promote_types(state.dtype, np.float32)
    whole = np.empty(state.form.table_shape(round_, player), dtype)

    def fill(chunk: Chunk) -> None:
        block = range_tables.numbers_on(state.engine, table, chunk, player)
        if as_strategy:
            block = range_tables.strategy_of(state.engine, block, chunk, player)
        state.form.write(chunk, player, block, whole)

    workers.map_all(fill, [chunk for chunk in table if chunk.depth == round_.number])
    return whole


def _load_tables(state: FullWidthState, saved: Archive, name: str) -> None:
    """Takes both players' tables out of a checkpoint, so that they are never all held twice."""
    form = state.form
    root = root_of(state.tables)
    # Version 1 keeps only the strategy that a prediction gives, which plays alike.
    stored = "strategy" if name == "predicted" and f"player0/{name}" not in saved.arrays else name
    columns = state_tables.decode_columns(saved, form.first.information_states, [stored])[stored]
    for player, table in enumerate(state.tables[name]):
        block = form.first_block(player, columns[player])
        table[root] = state.engine.stored(root, player, block, state.dtype)
        for round_ in form.later_rounds:
            whole = storage.table_in(saved, form, round_, player, name)
            counts = form.tree.rounds[round_.number].sides[player].counts
            for chunk in (chunk for chunk in root.subtree() if chunk.depth == round_.number):
                block = form.read(form.view(chunk), player, whole)
                block *= np.arange(block.shape[2]) < counts[chunk.boards, None, None]
                table[chunk] = state.engine.stored(chunk, player, block, state.dtype)
