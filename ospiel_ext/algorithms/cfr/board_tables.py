"""A full-width solver's tables from the flop on, which a sweep updates in place."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.algorithms.cfr.estimators import Extras, Profile, UtilityEstimate
from ospiel_ext.algorithms.cfr.rules import Rule, Update
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import kernels, take
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.ranges import sizes
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.form import RangeForm, on_device
from ospiel_ext.ranges.passes import Level, Levels, PlayerRound, reach_of_ends
from ospiel_ext.ranges.rounds import Round
from ospiel_ext.storage import range_file
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Floats, Ints

# One player's tables on a chunk, each [B, S, K] for each level: "regrets", "average" and, where
# the next strategy matches something other than the regrets, "predicted".
ChunkTables = dict[str, Levels]


def table_names(rule: Rule) -> tuple[str, ...]:
    """Returns the tables that a rule needs."""
    return ("regrets", "average", *["predicted"] * (rule.predictive or _is_custom(rule)))


def check_memory(game: Holdem, rule: Rule, dtype: np.dtype) -> None:
    """Refuses a game whose tables would not fit, before anything is built."""
    hint = "dtype=float32 halves them. " * (dtype == np.float64)
    hint += "A rule that is not predictive needs a third less. " * rule.predictive
    sizes.check_tables(game, len(table_names(rule)) * dtype.itemsize, hint)


class BoardTables:
    """Both players' tables on every board. A chunk's are zeros until it is first swept."""

    def __init__(self, form: RangeForm, rule: Rule, dtype: np.dtype) -> None:
        self.form, self.rule, self.dtype = form, rule, dtype
        self.chunks: dict[Chunk, list[ChunkTables]] = {}
        self.iteration = 0  # the latest that has begun to change them

    def of(self, round_: Round, chunk: Chunk) -> list[ChunkTables]:
        """Returns each player's tables on a chunk."""
        if chunk in self.chunks:
            return self.chunks[chunk]

        def zeros(rows: Ints) -> Array:
            shape = len(chunk.rows), len(rows), chunk.shape.hands
            return jnp.zeros(shape, self.dtype, device=chunk.device)

        names = table_names(self.rule)
        return [{name: tuple(map(zeros, own)) for name in names} for own in round_.rows]

    def estimator(
        self, first: SequenceForm, t: int, alternating: bool, warm_up: bool
    ) -> Callable[[int, Profile, Extras], UtilityEstimate]:
        """Returns iteration t's `estimate` before the flop, which also updates these tables.

        A warm-up only compiles: it sweeps one chunk of each shape, on tables that are thrown away.
        """
        form, values = self.form, {}
        tables = BoardTables(form, self.rule, self.dtype) if warm_up else self

        def estimate(player: int, profile: Profile, extras: Extras) -> UtilityEstimate:
            utilities = _payoffs(first.payoffs[player], profile.plans)
            if not form.rounds:
                return UtilityEstimate(utilities, 0, extras)
            if player not in values:
                work = _Update(tables, (player,) if alternating else (0, 1), t)
                task = (
                    "compiling"
                    if warm_up
                    else f"updating player {player}"
                    if alternating
                    else "updating"
                )
                values.update(form.sweep(work, form.reach(profile.plans), task, warm_up))
            return UtilityEstimate(
                utilities + form.utilities(player, values[player], utilities), 0, extras
            )

        return estimate

    def weights(self, name: str) -> Callable[[Round, Chunk], list[Levels]]:
        """Returns what each player's "average" or "strategy" is in proportion to, by chunk."""
        return lambda round_, chunk: [
            _matched(own) if name == "strategy" else own[name] for own in self.of(round_, chunk)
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

    def encode(self) -> dict[str, Callable[[], Floats]]:
        """Returns a checkpoint's arrays, each to be made when it is written."""

        def column(round_: Round, player: int, name: str) -> Floats:
            return self.form.table(
                round_, player, lambda c: self.of(round_, c)[player][name], self.dtype
            )

        return {
            range_file.array_name(round_.number, player, name): functools.partial(
                column, round_, player, name
            )
            for round_ in self.form.rounds
            for player in (0, 1)
            for name in table_names(self.rule)
        }

    def decode(self, saved: Archive) -> None:
        """Takes the tables out of a checkpoint, so that they are never all held twice."""
        self.iteration = saved.header["iteration"]
        for round_ in self.form.rounds:
            for player, rows in enumerate(round_.rows):
                for name in table_names(self.rule):
                    column = range_file.table_in(saved, self.form, round_, player, name)
                    column = column.astype(self.dtype, copy=False)
                    for chunk in self.form.chunks(round_):
                        levels = (
                            jnp.array(chunk.read(column, own), device=chunk.device) for own in rows
                        )
                        self.chunks.setdefault(chunk, [{}, {}])[player][name] = tuple(levels)


class _Update(NamedTuple):
    """Implements `Sweep`: iteration t for some of the players."""

    tables: BoardTables
    players: tuple[int, ...]
    t: int

    @property
    def dtype(self) -> np.dtype:
        return self.tables.dtype

    def down(self, round_: Round, chunk: Chunk, reach: Floats) -> Numeric:
        weights = list(map(_matched, self.tables.of(round_, chunk)))
        return reach_of_ends(
            on_device(round_, chunk.device, self.dtype), reach, chunk.arrays, weights
        )

    def up(self, round_: Round, chunk: Chunk, reach: Floats, later: PyTree) -> PyTree:
        every = self.tables.of(round_, chunk)
        own = {player: every[player] for player in self.players}
        others = {p: _matched(every[p]) for p in (0, 1) if p not in own}
        inputs = chunk.arrays, others, later
        players, t = on_device(round_, chunk.device, self.dtype), self.dtype.type(self.t)
        own, values = _update(own, inputs, reach, players, self.tables.rule, t)
        self.tables.chunks[chunk] = [own.get(player, every[player]) for player in (0, 1)]
        return values


@functools.partial(kernels.kernel, donate_argnums=0)
def _update(
    tables: dict[int, ChunkTables],
    inputs: PyTree,
    before: Array,
    players: Sequence[PlayerRound],
    rule: Rule,
    t: Array,
) -> PyTree:
    """Returns the tables that are given after iteration t, and those players' values."""

    def on_board(tables: dict[int, ChunkTables], inputs: PyTree) -> PyTree:
        board, weights, later = inputs
        reach = board.inherit(before)
        weights |= {player: _matched(own) for player, own in tables.items()}
        strategies = [own.strategy(weights[p]) for p, own in enumerate(players)]
        strategies = [
            tuple(map(kernels.barrier, own)) if p in tables else own
            for p, own in enumerate(strategies)
        ]
        plans = [own.plan(reach[p], strategies[p]) for p, own in enumerate(players)]
        updated, values = {}, {}
        for p, own in tables.items():
            faced = players[1 - p].terminal_values(board, plans[1 - p], later and later[p])
            values[p], instant = players[p].regrets(players[p].utilities(faced), strategies[p])
            updated[p] = _accumulated(players[p], rule, own, instant, plans[p][1:], t)
        return updated, values

    return kernels.map_in_place(on_board, tables, inputs)


@kernels.kernel
def _strategy(player: PlayerRound, weights: Levels) -> Levels:
    return kernels.map_batch(player.strategy, weights) if weights else ()


def _accumulated(
    player: PlayerRound, rule: Rule, tables: ChunkTables, instant: Levels, plan: Levels, t: Array
) -> ChunkTables:
    new: dict[str, list[Array]] = {"regrets": [], "average": [], "predicted": []}
    for i, level in enumerate(player.levels):
        update = _apply(rule, level, tables["regrets"][i], instant[i], t)
        weighted = plan[i] if update.weights is None else plan[i] * update.weights
        new["regrets"].append(update.regrets)
        new["predicted"].append(update.predicted)
        new["average"].append(rule.add_to_average(tables["average"][i], weighted, t))
    return {name: tuple(new[name]) for name in tables}


def _apply(rule: Rule, level: Level, regrets: Array, instant: Array, t: Array) -> Update:
    """The rule's update of a level. One that compares actions is given an [A, n] block."""
    if rule.exponential is None and not _is_custom(rule):
        sums = rule.accumulate(regrets, instant, t)
        return Update(sums, rule.predict(sums, instant, t), None)
    (width, count), hands = level.actions.shape, regrets.shape[1]
    legal = (level.actions >= 0).repeat(hands, axis=1)
    old, new = (
        take(x, jnp.maximum(level.actions, 0)).reshape(width, -1) * legal
        for x in (regrets, instant)
    )
    update = rule.update(old, new, legal, t)
    index = jnp.arange(len(regrets)) - take(level.actions[0], level.decision)
    rows = index * count + level.decision
    return jax.tree.map(lambda block: take(block.reshape(-1, hands), rows), update)


def _is_custom(rule: Rule) -> bool:
    return type(rule).update is not Rule.update


def _matched(tables: ChunkTables) -> Levels:
    return tables.get("predicted", tables["regrets"])


_payoffs = jax.jit(lambda payoffs, plans: payoffs(plans))
