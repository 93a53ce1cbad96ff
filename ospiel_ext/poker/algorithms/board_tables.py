"""A full-width solver's tables from the flop on, which a sweep updates in place."""

import copy
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.algorithms.cfr.estimators import Extras, Profile, UtilityEstimate
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import jit, kernels
from ospiel_ext.evaluation.locks import overridden
from ospiel_ext.poker.algorithms.board_update import ChunkTables, matched, table_names, update_chunk
from ospiel_ext.poker.evaluation.board_locks import BoardLocks
from ospiel_ext.poker.games.capabilities import RangeGame
from ospiel_ext.poker.games.subgame.game import HoldemSubgame
from ospiel_ext.poker.ranges import sizes, subgame
from ospiel_ext.poker.ranges.chunks import Chunk
from ospiel_ext.poker.ranges.form import RangeForm, on_device
from ospiel_ext.poker.ranges.passes import Levels, PlayerRound, reach_of_ends
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.poker.storage import array_name, table_in
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Floats, Ints


def check_memory(game: RangeGame, rule: Rule, dtype: np.dtype, max_nodes: int) -> None:
    """Refuses a game whose tables would not fit, before anything is built."""
    hint = "dtype=float32 halves them. " if dtype == np.float64 else ""
    if rule.predictive:
        hint += "A rule that is not predictive needs a third less. "
    if isinstance(game, HoldemSubgame):
        subgame.check_size(game, max_nodes, len(table_names(rule)) * dtype.itemsize, hint)
    else:
        sizes.check_tables(game, len(table_names(rule)) * dtype.itemsize, hint)


class BoardTables:
    """Both players' tables on every board. A chunk's are zeros until it is first swept."""

    def __init__(
        self, form: RangeForm, rule: Rule, dtype: np.dtype, locks: BoardLocks | None = None
    ) -> None:
        self.form = form
        self.rule = rule
        self.dtype = dtype
        self.locks = locks
        self.chunks: dict[Chunk, list[ChunkTables]] = {}
        self.iteration = 0  # the latest iteration that has begun to change the tables

    def copied(self) -> "BoardTables":
        """Returns tables with the same contents, and memory of their own."""
        other = copy.copy(self)
        other.chunks = {chunk: jax.tree.map(jnp.copy, x) for chunk, x in self.chunks.items()}
        return other

    def of(self, round_: Round, chunk: Chunk) -> list[ChunkTables]:
        """Returns each player's tables on a chunk."""
        if chunk in self.chunks:
            return self.chunks[chunk]

        def zeros(rows: Ints) -> Array:
            shape = len(chunk.rows), len(rows), chunk.shape.hands
            return jnp.zeros(shape, self.dtype, device=chunk.device)

        names = table_names(self.rule)
        tables = [{name: tuple(map(zeros, own)) for name in names} for own in round_.rows]
        return self.locked(round_, chunk, tables)

    def locked(self, round_: Round, chunk: Chunk, tables: list[ChunkTables]) -> list[ChunkTables]:
        """Returns the tables with any locked probabilities as their sums, which then play them."""
        if not (locks := self.locks and self.locks.on_boards(round_, chunk)):
            return tables
        return _overridden(
            [dict.fromkeys(x, own) for own, x in zip(locks, tables, strict=True)], tables
        )

    def estimator(
        self, first: SequenceForm, t: int, alternating: bool, warm_up: bool
    ) -> Callable[[int, Profile, Extras], UtilityEstimate]:
        """Returns iteration t's `estimate` before the flop, which also updates these tables.

        A warm-up only compiles: it sweeps one chunk of each shape, on tables that are thrown away.
        """
        form = self.form
        values = {}
        tables = BoardTables(form, self.rule, self.dtype) if warm_up else self

        def estimate(player: int, profile: Profile, extras: Extras) -> UtilityEstimate:
            utilities = _payoffs(first.payoffs[player], profile.plans)
            if form.rounds and player not in values:
                work = UpdateSweep(tables, (player,) if alternating else (0, 1), t, not warm_up)
                task = f"updating player {player}" if alternating else "updating"
                reach = form.reach(profile.plans)
                values.update(form.sweep(work, reach, "compiling" if warm_up else task, warm_up))
            if form.rounds:
                utilities += form.utilities(player, values[player], utilities)
            return UtilityEstimate(utilities, 0, extras)

        return estimate

    def weights(self, name: str) -> Callable[[Round, Chunk], list[Levels]]:
        """Returns what each player's "average" or "strategy" is in proportion to, by chunk."""
        return lambda round_, chunk: [
            matched(own) if name == "strategy" else own[name] for own in self.of(round_, chunk)
        ]

    def probabilities(self, name: str) -> list[list[Floats]]:
        """Returns the "average" or the "strategy" as the tables of a `RangePolicy`."""
        weights = self.weights(name)

        def table(round_: Round, player: int) -> Floats:
            def levels(chunk: Chunk) -> Levels:
                own = on_device(round_, chunk.device, self.dtype)[player]
                return _strategy(own, weights(round_, chunk)[player])

            return self.form.table(round_, player, levels, self.dtype)

        return [[table(round_, player) for player in (0, 1)] for round_ in self.form.rounds]

    def encode(self) -> Contents:
        """Returns a checkpoint's arrays, each to be made when it is written."""

        def column(round_: Round, player: int, name: str) -> Floats:
            def levels(chunk: Chunk) -> Levels:
                return self.of(round_, chunk)[player][name]

            return self.form.table(round_, player, levels, self.dtype)

        return {
            array_name(r.number, player, name): functools.partial(column, r, player, name)
            for r, player, name in self._columns()
        }

    def decode(self, saved: Archive, game: RangeGame) -> None:
        """Takes the tables out of a checkpoint, so that they are never all held twice."""
        self.iteration = saved.header["iteration"]
        for round_, player, name in self._columns():
            column = table_in(saved, game, self.form, round_, player, name)
            for chunk in self.form.chunks(round_):
                parts = (chunk.read(column, rows) for rows in round_.rows[player])
                levels = tuple(jnp.array(own, self.dtype, device=chunk.device) for own in parts)
                self.chunks.setdefault(chunk, [{}, {}])[player][name] = levels

    def _columns(self) -> Iterator[tuple[Round, int, str]]:
        return itertools.product(self.form.rounds, (0, 1), table_names(self.rule))


class UpdateSweep(NamedTuple):
    """Implements `Sweep`: iteration t for some of the players."""

    tables: BoardTables
    players: tuple[int, ...]
    t: int
    keeps: bool = True  # whether it stores the new tables

    @property
    def dtype(self) -> np.dtype:
        return self.tables.dtype

    def down(self, round_: Round, chunk: Chunk, reach: Numeric) -> Numeric:
        weights = list(map(matched, self.tables.of(round_, chunk)))
        players = on_device(round_, chunk.device, self.dtype)
        return reach_of_ends(players, reach, chunk.arrays, weights)

    def up(self, round_: Round, chunk: Chunk, reach: Numeric, later: PyTree) -> PyTree:
        every = self.tables.of(round_, chunk)
        own = {player: every[player] for player in self.players}
        others = {p: matched(every[p]) for p in (0, 1) if p not in own}
        inputs = chunk.arrays, others, later
        players = on_device(round_, chunk.device, self.dtype)
        t = self.dtype.type(self.t)
        own, values = update_chunk(own, inputs, reach, players, self.tables.rule, t)
        if self.keeps:
            every = [own.get(player, every[player]) for player in (0, 1)]
            self.tables.chunks[chunk] = self.tables.locked(round_, chunk, every)
        return values


@kernels.kernel
def _strategy(player: PlayerRound, weights: Levels) -> Levels:
    return kernels.map_batch(player.strategy, weights) if weights else ()


_overridden = jit(lambda locks, tables: overridden(tables, locks))
_payoffs = jit(lambda payoffs, plans: payoffs(plans))
