"""Carries `algorithms/cfr/warm_start.py` over to the tables on the boards."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.algorithms.cfr.warm_start import LEAST_TOTAL, Scales
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import kernels, pick, sum_rows, take
from ospiel_ext.poker.algorithms.board_tables import BoardTables
from ospiel_ext.poker.algorithms.board_update import ChunkTables
from ospiel_ext.poker.evaluation.range_scores import Member
from ospiel_ext.poker.ranges.chunks import Chunk
from ospiel_ext.poker.ranges.form import on_device
from ospiel_ext.poker.ranges.passes import PlayerRound, reach_of_ends
from ospiel_ext.poker.ranges.rounds import Round


class PlayingSweep(NamedTuple):
    """Implements `Sweep`: does what `warm_start.playing` does, on every board."""

    tables: BoardTables
    policy: Member
    scales: Scales

    @property
    def dtype(self) -> np.dtype:
        return self.tables.dtype

    def down(self, round_: Round, chunk: Chunk, reach: Numeric) -> Numeric:
        players = on_device(round_, chunk.device, self.dtype)
        return reach_of_ends(players, reach, chunk.arrays, self.policy.on_boards(round_, chunk))

    def up(self, round_: Round, chunk: Chunk, reach: Numeric, later: PyTree) -> PyTree:
        inputs = chunk.arrays, self.policy.on_boards(round_, chunk), self.tables.of(round_, chunk)
        players = on_device(round_, chunk.device, self.dtype)
        reach = reach * self.scales.average
        self.tables.chunks[chunk] = _playing(players, reach, self.scales.regrets, inputs)
        return np.zeros((len(chunk.rows), 1, chunk.shape.hands))


@kernels.kernel
def _playing(
    players: Sequence[PlayerRound], reach: Array, growth: Array, inputs: PyTree
) -> list[ChunkTables]:
    def of_player(
        player: PlayerRound, reach: Array, weights: PyTree, old: ChunkTables
    ) -> ChunkTables:
        strategy = player.strategy(tuple(x.astype(reach.dtype) for x in weights))
        regrets = []
        for level, shares, sums in zip(player.levels, strategy, old["regrets"], strict=True):
            total = sum_rows([jnp.maximum(pick(sums, rows), 0) for rows in level.actions])
            regrets.append(growth * shares * take(total + LEAST_TOTAL, level.decision))
        return dict.fromkeys(old, tuple(regrets)) | {"average": player.plan(reach, strategy)[1:]}

    def on_board(inputs: PyTree) -> list[ChunkTables]:
        return list(map(of_player, players, inputs[0].inherit(reach), *inputs[1:]))

    return kernels.map_batch(on_board, inputs)
