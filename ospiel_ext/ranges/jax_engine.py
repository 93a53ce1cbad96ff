"""The engine for any device. It maps the passes of `passes.py` over chunks of boards.

An accelerator works on all of a chunk's boards at once. The host waits for it once for each chunk
of the second round, to fetch the values that go back to the first round.
"""

import functools
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import kernels, workers, x64
from ospiel_ext.ranges import passes, terminals
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.engine import (
    Engine,
    Keeper,
    LockedPlay,
    Query,
    UpdateRule,
    root_of,
    turns,
    update_task,
)
from ospiel_ext.ranges.passes import PlayerRound
from ospiel_ext.ranges.tables import Block, HandTables, Play, Table, block_shape, played
from ospiel_ext.ranges.terminals import Matchup
from ospiel_ext.ranges.tree import SHOWDOWN, RangeTree
from ospiel_ext.trees.tree import Floats

_FLOAT64 = np.dtype(np.float64)


class ChunkHands(NamedTuple):
    """One player's hands on the boards of a chunk."""

    parents: Numeric  # [B] each board's earlier board, in the parent chunk
    earlier: Numeric  # [B, K] each hand's place there
    is_real: Numeric  # [B, K] False at the padding of hands
    copies: Numeric  # [B, K] as in `BoardHands`, and 0 on a board that is padding
    matchups: Matchup
    locks: Numeric | None  # [B, R, K]


class ChunkArrays(NamedTuple):
    """All that the programs need to know about a chunk. Each field has an item for each player."""

    players: Sequence[PlayerRound]
    hands: Sequence[ChunkHands]


class JaxEngine(Engine):
    """It compiles a few programs for each round, player and shape of chunk."""

    wants_tight_chunks = False

    def __init__(self, tree: RangeTree, locks: LockedPlay | None = None) -> None:
        super().__init__(tree, locks)
        self._players: dict[object, Sequence[PlayerRound]] = {}
        self._hands: weakref.WeakKeyDictionary[Chunk, Sequence[ChunkHands]] = (
            weakref.WeakKeyDictionary()
        )

    def zeros(self, chunk: Chunk, player: int, dtype: np.dtype) -> Block:
        with x64(dtype == _FLOAT64):
            return jnp.zeros(block_shape(self.tree, chunk, player), dtype, device=chunk.device)

    def stored(self, chunk: Chunk, player: int, numbers: Floats, dtype: np.dtype) -> Block:
        with x64(dtype == _FLOAT64):
            return jnp.array(numbers, dtype, device=chunk.device)

    def iterate(
        self, tables: HandTables, rule: UpdateRule, done: int, count: int, alternating: bool
    ) -> None:
        root = root_of(tables)
        dtype = tables["average"][0][root].dtype  # type: ignore[union-attr]
        for t in range(done + 1, done + max(count, 1) + 1):
            for player, opposing in turns(tables, alternating or not count):
                update = _Update(self, tables, player, opposing, rule, dtype.type(t), not count)
                update.run(root)

    def later_values(
        self, play: Play, queries: Sequence[Query], chunk: Chunk, keeper: Keeper | None
    ) -> list[Floats]:
        def visit(chunk: Chunk, before: Sequence[Numeric]) -> list[Array]:
            weights = play(chunk)
            arrays = self.arrays(chunk, _FLOAT64)
            later: Any = [None] * len(queries)
            if chunk.children:
                after = _reach_of_deals(arrays, before, weights)
                later = _summed([visit(child, after) for child in chunk.children])
            keeps = bool(keeper and keeper.wants(chunk))
            results = []
            for query, of_query in zip(queries, later, strict=True):
                inputs = arrays, before, weights, of_query, query.follows
                lifted, values = _respond(query.player, keeps, *inputs)
                results.append(lifted)
                if keeper and keeps:
                    keeper.take(chunk, query, np.asarray(values))
            return results

        root = chunk.parent
        assert root is not None
        with x64(), jax.default_device(chunk.device):
            arrays = self.arrays(root, _FLOAT64)
            after = _reach_of_deals(arrays, self.ranges(_FLOAT64), play(root))
            return [x[0] for x in jax.device_get(visit(chunk, jax.device_put(after, chunk.device)))]

    def first_values(self, play: Play, query: Query, root: Chunk, later: Floats) -> Floats:
        with x64():
            inputs = self.arrays(root, _FLOAT64), self.ranges(_FLOAT64), play(root)
            after_deals = later[None] if len(later) else None
            return np.asarray(
                _respond(query.player, True, *inputs, after_deals, query.follows)[1][0]
            )

    def ranges(self, dtype: np.dtype) -> list[Floats]:
        """Returns each player's [1, 1, K] reach before the first round."""
        return [weights.astype(dtype)[None, None] for weights in self.tree.ranges]

    def arrays(self, chunk: Chunk, dtype: np.dtype) -> ChunkArrays:
        """Returns a chunk's arrays, on its device."""
        key = chunk.depth, chunk.device, dtype
        round_ = self.tree.rounds[chunk.depth]
        if key not in self._players:
            players = [passes.player_round(round_, player, dtype) for player in (0, 1)]
            self._players[key] = jax.device_put(players, chunk.device)
        if chunk not in self._hands:
            with x64():  # Locks keep all their digits, for exact scores.
                hands = [self._chunk_hands(chunk, player) for player in (0, 1)]
                self._hands[chunk] = jax.device_put(hands, chunk.device)
        return ChunkArrays(self._players[key], self._hands[chunk])

    def _chunk_hands(self, chunk: Chunk, player: int) -> ChunkHands:
        round_ = self.tree.rounds[chunk.depth]
        side = round_.sides[player]
        width = chunk.widths[player]
        is_real_board = np.arange(len(chunk.boards))[:, None] < chunk.num_real
        has_showdowns = (round_.forest.nodes["kind"] == SHOWDOWN).any()
        return ChunkHands(
            parents=chunk.parent_places.astype(np.int32),
            earlier=side.earlier[chunk.boards, :width].astype(np.int32),
            is_real=np.arange(width) < side.counts[chunk.boards, None],
            copies=side.copies[chunk.boards, :width] * is_real_board,
            matchups=terminals.matchups(round_, chunk, player, has_showdowns),
            locks=self.locks(chunk, player),
        )


class _Update(NamedTuple):
    """One player's half of an iteration.

    A warm-up only compiles. It visits one chunk of each shape, and throws the results away.
    """

    engine: JaxEngine
    tables: HandTables
    player: int
    opposing: Table
    rule: UpdateRule
    t: np.floating
    is_warm_up: bool

    def run(self, root: Chunk) -> None:
        dtype = self.t.dtype
        before = self.engine.ranges(dtype)
        later = None
        with x64(dtype == _FLOAT64):
            if root.children:
                later = self._on_all_devices(root, jax.device_get(self._after(root, before)))
            before[self.player] = np.ones_like(before[self.player])
            self._finish(root, before, later)

    def _on_all_devices(self, root: Chunk, after: Sequence[Floats]) -> Floats:
        def job(chunk: Chunk) -> Floats:
            with x64(self.t.dtype == _FLOAT64), jax.default_device(chunk.device):
                return jax.device_get(self._visit(chunk, after))

        chunks = self._children(root)
        total: Any = 0
        for done, values in enumerate(workers.in_parallel(job, chunks), start=1):
            total = total + values
            task = "compiling" if self.is_warm_up else update_task(self.player)
            workers.report(task, done / len(chunks))
        return total

    def _visit(self, chunk: Chunk, before: Sequence[Numeric]) -> Array:
        later = None
        if chunk.children:
            after = self._after(chunk, before)
            later = _summed([self._visit(child, after) for child in self._children(chunk)])
        return self._finish(chunk, before, later)

    def _children(self, chunk: Chunk) -> list[Chunk]:
        if not self.is_warm_up:
            return chunk.children
        return list({(x.widths, len(x.boards), x.device): x for x in chunk.children}.values())

    def _after(self, chunk: Chunk, before: Sequence[Numeric]) -> list[Array]:
        weights = [self.opposing[chunk]] * 2
        weights[self.player] = played(self.tables)[self.player][chunk]
        return _reach_of_deals(self.engine.arrays(chunk, self.t.dtype), before, weights)

    def _finish(self, chunk: Chunk, before: Sequence[Numeric], later: Numeric | None) -> Array:
        player = self.player
        dtype = self.t.dtype
        own = {name: of_players[player][chunk] for name, of_players in self.tables.items()}
        if self.is_warm_up:
            own = {name: self.engine.zeros(chunk, player, dtype) for name in own}
        scales = None if chunk.depth else self.engine.tree.regret_scales[player].astype(dtype)
        inputs = self.engine.arrays(chunk, dtype), before, self.opposing[chunk], later, scales
        own, lifted = _update(player, own, *inputs, self.rule, self.t)
        for name, block in {} if self.is_warm_up else own.items():
            self.tables[name][player][chunk] = block
        return lifted


def _summed(parts: Sequence[PyTree]) -> PyTree:
    return functools.reduce(functools.partial(jax.tree.map, jnp.add), parts)


def _strategy_and_plan(
    player: PlayerRound, hands: ChunkHands, before: Array, weights: Array
) -> tuple[Array, Array]:
    """Returns a player's play on one board, given the [earlier boards, L, K] reach before it."""
    reach = kernels.barrier(before[hands.parents][:, hands.earlier] * hands.is_real)
    locks = None if hands.locks is None else hands.locks.astype(reach.dtype)
    strategy = passes.strategy(player.sequences, weights.astype(reach.dtype), locks)
    return strategy, passes.realization_plan(player.sequences, reach, strategy)


def _lifted(hands: ChunkHands, values: Array, like: Array) -> Array:
    """Sums [B, L, K] values into the [earlier boards, L, K] hands that they were dealt to."""
    weighted = kernels.barrier((values * hands.copies[:, None].astype(values.dtype)).swapaxes(1, 2))
    num_boards, num_lines, width = like.shape
    # Padding is sent past the end, because on a GPU additions at one index take turns.
    places = jnp.where(hands.copies > 0, hands.earlier, width)
    sums = jnp.zeros((num_boards, width, num_lines), values.dtype)
    return sums.at[hands.parents[:, None], places].add(weighted, mode="drop").swapaxes(1, 2)


@kernels.kernel
def _reach_of_deals(
    arrays: ChunkArrays, before: Sequence[Array], weights: Sequence[Array]
) -> list[Array]:
    """Returns each player's [B, deals, K] reach of the next round's lines."""

    def of_player(player: PlayerRound, hands: ChunkHands, before: Array, weights: Array) -> Array:
        def on_board(inputs: PyTree) -> Array:
            return _strategy_and_plan(player, inputs[0], before, inputs[1])[1][player.deals]

        return kernels.map_batch(on_board, (hands, weights))

    return list(map(of_player, *arrays, before, weights))


def _values(
    player: int,
    players: Sequence[PlayerRound],
    before: Sequence[Array],
    board: tuple[Sequence[ChunkHands], Sequence[Array], Array | None],
    follows: Callable[[Array], Numeric],
) -> tuple[Array, Array, Array]:
    """Returns a player's strategy, realisation plan and the values of sequences, on one board."""
    hands, weights, later = board
    plays = list(map(_strategy_and_plan, players, hands, before, weights))
    strategy, plan = plays[player]
    _, other_plan = plays[1 - player]
    num_lines = before[player].shape[1]
    own = players[player]
    utilities = passes.utilities(own, hands[player].matchups, other_plan, num_lines, later)
    return strategy, plan, passes.back_up(own.sequences, utilities, strategy, follows(strategy))


@functools.partial(kernels.kernel, static_argnums=(0, 1))
def _respond(
    player: int,
    keeps: bool,
    arrays: ChunkArrays,
    before: Sequence[Array],
    weights: Sequence[Array],
    later: Array | None,
    follows: Array,
) -> tuple[Array, Array | None]:
    """Returns the lines' lifted values and, if `keeps`, the [B, L + R, K] values of sequences."""
    num_lines = before[player].shape[1]

    def on_board(board: PyTree) -> Array:
        locks = board[0][player].locks

        def must_follow(strategy: Array) -> Array:
            return jnp.broadcast_to(follows | (locks is not None and locks >= 0), strategy.shape)

        values = _values(player, arrays.players, before, board, must_follow)[2]
        return values if keeps else values[:num_lines]

    values = kernels.map_batch(on_board, (arrays.hands, weights, later))
    lifted = _lifted(arrays.hands[player], values[:, :num_lines], before[player])
    return lifted, values if keeps else None


@functools.partial(kernels.kernel, static_argnums=0, donate_argnums=1)
def _update(
    player: int,
    tables: dict[str, Array],
    arrays: ChunkArrays,
    before: Sequence[Array],
    opposing: Array,
    later: Array | None,
    regret_scales: Array | None,
    rule: UpdateRule,
    t: Array,
) -> tuple[dict[str, Array], Array]:
    """Returns a player's tables on a chunk after iteration t, and the lines' lifted values."""
    num_lines = before[player].shape[1]
    sequences = arrays.players[player].sequences

    def on_board(tables: dict[str, Array], inputs: PyTree) -> PyTree:
        hands, other_weights, later = inputs
        weights = [other_weights] * 2
        weights[player] = tables.get("predicted", tables["regrets"])
        board = hands, weights, later
        strategy, plan, values = _values(player, arrays.players, before, board, lambda _: True)
        if len(strategy):
            regrets = passes.regrets(sequences, values[num_lines:], strategy)
            regrets *= hands[player].is_real if regret_scales is None else regret_scales
            tables = rule.accumulate(sequences, tables, regrets, plan[num_lines:], t)
        return tables, values[:num_lines]

    tables, values = kernels.map_in_place(on_board, tables, (arrays.hands, opposing, later))
    return tables, _lifted(arrays.hands[player], values, before[player])
