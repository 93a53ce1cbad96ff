"""A batch of traversals that play by the table's strategies, and what they have visited."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.cfr.sampling import Sampling
from ospiel_ext.algorithms.cfr.traversal import Branches
from ospiel_ext.algorithms.cfr.visits import log_traversals
from ospiel_ext.core import jit, pick, record, static
from ospiel_ext.core.arrays import normalize
from ospiel_ext.jax_games.environment import RulesEnvironment, RunningGames
from ospiel_ext.jax_games.sparse.index import KeyIndex
from ospiel_ext.jax_games.sparse.table import OwnVisits, SparseColumns


class SparseBatch(NamedTuple):
    """The traverser's decisions, and those of the next player. There is room for C of each."""

    own_keys: Array  # [C, 1 + K] the player, and their key
    own_count: Array
    own: OwnVisits
    next_keys: Array
    next_count: Array
    shares: Array  # [C, A] the next player's strategy, times the visit's importance weight
    num_unknown: Array  # the visits to states that have no row
    is_finite: Array  # false if a game has broken a limit of length, or its returns are not numbers
    touched_nodes: Array


class _Seen(NamedTuple):
    """What is noted at a batch of decisions."""

    keys: Array
    legal: Array
    strategy: Array
    is_unknown: Array


@record
class SparseTraversals:
    """The settings of a batch."""

    env: RulesEnvironment
    sampling: Sampling
    count: int = static()
    capacity: int = static()  # C; the caller must check that neither count of the batch is past it

    @jit
    def run(
        self, index: KeyIndex, columns: SparseColumns, key: Array, first_game: Array, player: Array
    ) -> SparseBatch:
        """Runs one player's traversals, and leaves the table as it is."""

        def choose(states: RunningGames, acting: Array, *_: object) -> Branches:
            keys = self.env.keys(states)
            keys = jnp.hstack([acting[:, None].astype(keys.dtype), keys])
            rows = index.find(keys, acting >= 0)
            legal = self.env.legal(states)
            strategy = normalize(pick(columns.strategy, rows).T, legal.T)
            baselines = None if columns.baselines is None else pick(columns.baselines, rows).T
            notes = _Seen(keys, legal, strategy.T, rows < 0)
            return Branches(strategy, legal.T, notes=notes, baselines=baselines)

        log: Any = log_traversals(
            self.env,
            self.sampling,
            choose,
            self.capacity,
            watched=(player + 1) % self.env.rules.game.num_players,
            weighs_watched=True,
            key=key,
            first_game=first_game,
            traverser=player,
            num_traversals=self.count,
        )
        log = jax.tree.map(lambda x: x[: self.capacity] if x.ndim else x, log)
        own = log.own.notes
        others, weights = log.others.notes
        visits = OwnVisits(own.legal, log.regrets * log.importance[:, None] / self.count)
        if log.followed_values is not None:
            values, is_followed = log.followed_values
            visits = visits._replace(values=values * is_followed, is_followed=1.0 * is_followed)
        return SparseBatch(
            own_keys=own.keys,
            own_count=log.own.size,
            own=visits,
            next_keys=others.keys,
            next_count=log.others.size,
            shares=others.strategy * weights[:, None] / self.count,
            num_unknown=_num_unknown(own, log.own.size) + _num_unknown(others, log.others.size),
            is_finite=jnp.isfinite(visits.regrets).all(),
            touched_nodes=log.touched_nodes,
        )


def _num_unknown(seen: _Seen, count: Array) -> Array:
    return (seen.is_unknown & (jnp.arange(len(seen.keys)) < count)).sum()
