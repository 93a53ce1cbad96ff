"""Starts the tables from a policy, as if a run had found it.

A few iterations from nothing show how large each state's regrets are, and how fast the score falls.
The regrets are then shared out as the policy plays, and the run counts as having made the
iterations that such a score takes. Regret matching converges from any first regrets.

Larger regrets make smaller steps. A run's regrets grow as it goes on, so those of the probe are
scaled up to the head start. Otherwise the first steps would throw a good policy away.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.algorithms.cfr.board_tables import BoardTables
from ospiel_ext.algorithms.cfr.board_update import ChunkTables
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import jit, kernels, pick, sum_rows, take
from ospiel_ext.evaluation.range_scores import Member
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.form import on_device
from ospiel_ext.ranges.passes import PlayerRound, reach_of_ends
from ospiel_ext.ranges.rounds import Round
from ospiel_ext.trees.treeplex import Treeplex

PROBE_ITERATIONS = 20

_SLOPE = 1.5  # Exploitability is taken to fall as t to this power.
_FIRST_GROWTH = 200  # Regrets are taken to grow with the root of t from this iteration on.
_MOST_ITERATIONS = 100_000
_LEAST_TOTAL = 1e-30  # of a state's regrets, so that they still give its strategy


def iterations_worth(nash_conv: float, of_probe: float) -> int:
    """Returns the iterations after which a run from nothing has about this score."""
    ratio = max(of_probe, 0) / max(nash_conv, 1e-300)
    return int(np.clip(PROBE_ITERATIONS * ratio ** (1 / _SLOPE), 1, _MOST_ITERATIONS))


class Scales(NamedTuple):
    """How the sums of a run with a head start compare with those of a new one."""

    average: Numeric  # the weight of the policy in the average
    regrets: Numeric  # the factor on the probe's regrets


def scales_after(head_start: int, gamma: float, dtype: np.dtype) -> Scales:
    """Returns the scales of a run that counts as having made so many iterations."""
    growth = max(1, head_start / _FIRST_GROWTH) ** 0.5
    return Scales(dtype.type(max(1, head_start / (1 + gamma))), dtype.type(growth))


@jit
def playing(treeplex: Treeplex, probe: Tables, strategy: Array, scales: Scales) -> Tables:
    """Returns tables that play a [Q] strategy, and have it as their average."""
    blocks = treeplex.normalize(treeplex.split(strategy.astype(probe.average.dtype)))
    totals = [sum_rows(jax.nn.relu(block)) + _LEAST_TOTAL for block in probe.regrets]
    each = zip(blocks, totals, strict=True)
    regrets = tuple(scales.regrets * block * total for block, total in each)
    plan = treeplex.realization_plan(blocks, probe.average.dtype)
    return Tables(regrets, blocks, scales.average * plan, probe.extras)


class PlayingSweep(NamedTuple):
    """Implements `Sweep`: as `playing`, on every board."""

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
    def of_player(own: PlayerRound, reach: Array, weights: PyTree, old: ChunkTables) -> ChunkTables:
        strategy, regrets = own.strategy(tuple(x.astype(reach.dtype) for x in weights)), []
        for level, shares, sums in zip(own.levels, strategy, old["regrets"], strict=True):
            total = sum_rows([jnp.maximum(pick(sums, rows), 0) for rows in level.actions])
            regrets.append(growth * shares * take(total + _LEAST_TOTAL, level.decision))
        return dict.fromkeys(old, tuple(regrets)) | {"average": own.plan(reach, strategy)[1:]}

    def on_board(inputs: PyTree) -> list[ChunkTables]:
        return list(map(of_player, players, inputs[0].inherit(reach), *inputs[1:]))

    return kernels.map_batch(on_board, inputs)
