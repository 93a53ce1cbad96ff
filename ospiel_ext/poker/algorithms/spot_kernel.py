"""Full-width CFR on a hold'em spot, in the C kernel. `full_width.py` is its JAX reference."""

import functools
import sys
import warnings
from typing import Any

import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import rule_numbers, rules
from ospiel_ext.core import hardware, limits
from ospiel_ext.evaluation.exploitability import Score
from ospiel_ext.games.units import utility_range
from ospiel_ext.poker.compiled import compile_ranges
from ospiel_ext.poker.evaluation.kernel_scores import score_tables
from ospiel_ext.poker.games.capabilities import is_subgame
from ospiel_ext.poker.policies.subgame import SubgamePolicy
from ospiel_ext.poker.ranges import spot_tables, subgame
from ospiel_ext.poker.ranges.spot_tables import Conversion, MergedTable, as_probabilities
from ospiel_ext.poker.ranges.spot_tree import spot_tree
from ospiel_ext.poker.storage import merged_name, table_in
from ospiel_ext.ranges import kernel, tables
from ospiel_ext.ranges.tables import HandTables
from ospiel_ext.solving.algorithm import Algorithm
from ospiel_ext.storage import state_tables
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.tree import Floats

_MOST_FLOAT_BYTES = 1e9  # Larger tables are kept in 16 bits by default.
_LEAST_BYTES_AN_ENTRY = 6  # This leaves room for a policy beside 16-bit tables.
_STEPS_AT_ONCE = 10_000


class SpotState:
    """The tables, which each iteration changes in place.

    Attributes:
        iteration: the latest iteration that has begun to change the tables.
    """

    locks = None

    def __init__(self, tables: HandTables, iteration: int) -> None:
        self.tables = tables
        self.iteration = iteration


def full_width_on_spot(game: pyspiel.Game, config: Any) -> type[Algorithm[Any]] | None:
    """Returns the kernel's algorithm if it can run these options, and None if JAX must."""
    rule = rules.checked(config.make_rule(utility_range(game)))
    obstacles = {
        "a game that is not a hold'em spot": not is_subgame(game),
        "a GPU or TPU": hardware.current().tuned_for != "cpu",
        "a rule with methods of its own": not rule_numbers.has_plain_numbers(rule),
        "alternating=False": not config.alternating,
        "locks": config.locks is not None,
        "a warm_start": config.warm_start is not None,
        "engine=jax": config.engine == "jax",
    }
    found = [name for name, is_present in obstacles.items() if is_present]
    if not found and kernel.is_built():
        return SpotKernelCFR
    if config.engine == "kernel" or config.table_bits is not None:
        cause = f"does not take {found[0]}" if found else "was not built when you installed"
        raise errors.InvalidArgumentError(
            f"engine=kernel and table_bits need the C kernel, which {cause}. Leave them out."
        )
    if not found:
        warnings.warn(
            "This spot is solved in JAX, which is several times slower than the C kernel. The "
            "kernel was not built: install GCC or Clang, and then install ospiel-ext again.",
            stacklevel=2,
        )
    return None


class SpotKernelCFR(Algorithm[SpotState]):
    """Nothing is compiled, so a new spot starts at once."""

    is_traceable = False
    least_evaluation_gap = 10
    is_deterministic = is_scored = reuses_memory = overwrites_policy = True

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        self.rule = config.make_rule(utility_range(game))
        self._names: tuple[str, ...] = ("regrets", "average")
        if self.rule.predictive:
            self._names += ("predicted",)
        self._dtype = self._table_dtype()
        bytes_an_entry = max(len(self._names) * self._dtype.itemsize, _LEAST_BYTES_AN_ENTRY)
        subgame.check_size(game, config.max_nodes, bytes_an_entry, is_merged=True)
        self._spot = spot_tree(game, merges=True)
        self._nodes_a_pass = sum(
            len(round_.forest.nodes) * int(side.counts.sum())
            for round_ in self._spot.tree.rounds
            for side in round_.sides
        )

    def compile(self, game: pyspiel.Game) -> None:
        return None

    def size_note(self) -> str:
        rounds = self._spot.tree.rounds
        decisions = [str(np.count_nonzero(x.forest.nodes["num_children"])) for x in rounds]
        entries = sum(
            len(side.counts) * round_.forest.num_rows(player) * side.width
            for round_ in rounds
            for player, side in enumerate(round_.sides)
        )
        megabytes = entries * len(self._names) * self._dtype.itemsize / 1e6
        hands = " and ".join(str(side.counts[0]) for side in rounds[0].sides)
        return (
            f"The spot has {hands} hands, {'/'.join(decisions)} decisions by street, and "
            f"{len(rounds[-1].sides[0].counts):,} distinct final boards. Its "
            f"{8 * self._dtype.itemsize}-bit tables take {megabytes:,.1f} MB."
        )

    def init(self, key: Array) -> SpotState:
        return SpotState(tables.zero_tables(self._spot.tree, self._names, self._dtype), 0)

    def step(self, state: SpotState, t: Any) -> tuple[SpotState, int]:
        copy = SpotState(tables.copied(self._spot.tree, state.tables), state.iteration)
        return self.advance(copy, int(t) - 1, 1)

    def advance(self, state: SpotState, done: int, count: int) -> tuple[SpotState, int]:
        state.iteration = done + count
        for first in range(done, done + count, _STEPS_AT_ONCE):
            steps = rule_numbers.steps_of(
                self.rule, first, min(_STEPS_AT_ONCE, done + count - first)
            )
            kernel.iterate(self._spot.tree, state.tables, steps)
        return state, count * self._nodes_a_pass

    def is_whole(self, state: SpotState, iteration: int) -> bool:
        return state.iteration == iteration

    def policy(self, state: SpotState) -> Policy:
        return self._policy_by(state, "average")

    def current_policy(self, state: SpotState) -> Policy:
        return self._policy_by(state, self._played_table)

    def score(self, state: SpotState) -> Score:
        return score_tables(self.game, self._spot.tree, {"average": state.tables["average"]})

    def encode(self, state: SpotState) -> Contents:
        first, later = compile_ranges(self.game, sys.maxsize)
        columns = {name: self._first_street(state, name, np.asarray) for name in self._names}
        columns["strategy"] = self._first_street(state, self._played_table, as_probabilities)
        arrays: dict[str, Any] = state_tables.encode(first.information_states, columns)
        for name in self._names:
            for round_ in later.rounds:
                for player, table in enumerate(state.tables[name][round_.number]):
                    arguments = self._spot, round_, player, table, np.asarray
                    read = functools.partial(spot_tables.read_later, *arguments)
                    arrays[merged_name(round_.number, player, name)] = read
        return arrays

    def decode(self, saved: Archive, key: Array) -> SpotState:
        first, later = compile_ranges(self.game, sys.maxsize)
        state = self.init(key)
        state.iteration = saved.header["iteration"]
        for name in self._names:
            # The JAX passes keep only the strategy that a prediction gives, which plays alike.
            stored = (
                name if f"player0/{name}" in saved.arrays or name != "predicted" else "strategy"
            )
            columns = state_tables.decode_columns(saved, first.information_states, [stored])
            for player, table in enumerate(state.tables[name][0]):
                spot_tables.write_first(self._spot, player, table, columns[stored][player])
            for round_ in later.rounds:
                for player, table in enumerate(state.tables[name][round_.number]):
                    source = table_in(saved, self.game, later, round_, player, name)
                    spot_tables.write_later(self.game, self._spot, round_, player, table, source)
        return state

    @property
    def _played_table(self) -> str:
        return "predicted" if self.rule.predictive else "regrets"

    def _table_dtype(self) -> np.dtype:
        config = self.config
        if config.dtype == "float64" or config.table_bits == 32:
            return np.dtype(config.dtype)
        float_bytes = 4 * len(self._names) * subgame.num_entries(self.game, is_merged=True)
        is_large = float_bytes > min(_MOST_FLOAT_BYTES, limits.table_memory(1))
        return np.dtype(np.int16 if config.table_bits == 16 or is_large else np.float32)

    def _first_street(self, state: SpotState, name: str, convert: Conversion) -> list[Floats]:
        return [
            spot_tables.read_first(self._spot, player, table, convert)
            for player, table in enumerate(state.tables[name][0])
        ]

    def _policy_by(self, state: SpotState, name: str) -> Policy:
        first, form = compile_ranges(self.game, sys.maxsize)

        def merged(round_: Any, player: int) -> Any:
            table = state.tables[name][round_.number][player]
            numbers = spot_tables.read_later(self._spot, round_, player, table, as_probabilities)
            return MergedTable(self.game, round_.number, player, numbers)

        later = [[merged(round_, player) for player in (0, 1)] for round_ in form.rounds]
        columns = self._first_street(state, name, lambda x: as_probabilities(x.astype(float)))
        return SubgamePolicy(self.game, first.information_states, columns, later)
