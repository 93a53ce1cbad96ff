"""Fictitious self-play with tables, from sampled episodes alone.

From "Fictitious Self-Play in Extensive-Form Games" (Heinrich, Lanctot and Silver). In its `Tables`
the strategy is the latest best response, and the regrets are unused.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext.algorithms.cfr import columns
from ospiel_ext.algorithms.cfr.iteration import Tables, average_strategies
from ospiel_ext.algorithms.cfr.tables import TablesAlgorithm, TablesState
from ospiel_ext.algorithms.shared_options import TablesConfig, batch_size_option
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import add_at, jit, max_rows, random, record, static, sum_rows, take, to_python
from ospiel_ext.envs import episodes
from ospiel_ext.envs.tree_env import TreeEnvironment, tree_environment
from ospiel_ext.options import option, options, share_option
from ospiel_ext.solving.solver import Solver
from ospiel_ext.trees.tree import sequence_indices
from ospiel_ext.trees.treeplex import Blocks, Treeplex

Carry = tuple[list[Tables], Array]


class SampledFictitiousPlay(TablesAlgorithm[TablesState]):
    """Fictitious self-play, as `FSP` describes it."""

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        compiled = self.compiled
        last_sequences = [
            jax.device_put(sequence_indices(indices, compiled.tree.sequences(player)[1]))
            for player, indices in enumerate(compiled.sequence_indices)
        ]
        self._self_play = _SelfPlay(
            jax.device_put(compiled.host_form.treeplexes),
            tree_environment(compiled, config.dtype),
            last_sequences,
            decay=float(np.exp(-config.batch_size / config.memory_size)),
            exploration=config.exploration,
            batch_size=config.batch_size,
        )

    def init(self, key: Array) -> TablesState:
        tables = columns.initial(self.compiled, ("endings", "returns"), self.config.dtype)
        return TablesState(tables, key)

    def advance(self, state: TablesState, done: Numeric, count: int) -> tuple[TablesState, Numeric]:
        tables, touched = self._self_play.iterate(state.tables, state.key, done, count)
        return state._replace(tables=tables), to_python(touched)

    def episodes(self, iteration: int) -> int:
        return iteration * self.game.num_players() * self.config.batch_size


class FSP(Solver):
    """Fictitious self-play: fitted Q iteration and a counted average (Heinrich et al.).

    Each player plays `batch_size` episodes an iteration with their nearly greedy response, against
    the others' averages. Their moves are counted for the average, and their returns kept for Q.
    """

    name = "fsp"
    algorithm_class = SampledFictitiousPlay

    @options
    class Config(TablesConfig):
        batch_size: int = batch_size_option(1000)
        memory_size: int = option(
            4000, "A player's experience fades by 1 / e over this many of their episodes.", low=1
        )
        exploration: float = share_option(
            0.3, "The share of uniform play in a response. It is not counted in the average."
        )


@record
class _SelfPlay:
    treeplexes: tuple[Treeplex, ...]
    env: TreeEnvironment
    last_sequences: list[Array]  # for each player, [Z]
    decay: float  # of experience, in an iteration
    exploration: float
    batch_size: int = static()

    @jit
    def iterate(self, state: list[Tables], key: Array, done: int, count: int) -> Carry:
        iteration = functools.partial(self._iteration, key)
        return jax.lax.fori_loop(done, done + count, iteration, (state, jnp.zeros((), int)))

    def _iteration(self, key: Array, before: Array, carry: Carry) -> Carry:
        old_state, touched = carry
        state = list(old_state)
        env = self.env
        treeplexes = self.treeplexes
        averages = list(map(Treeplex.join, treeplexes, average_strategies(treeplexes, state)))
        for player, (treeplex, tables) in enumerate(zip(treeplexes, old_state, strict=True)):
            response = treeplex.join(tables.strategy)
            zeros = jnp.zeros_like(tables.average)
            uniform = treeplex.join(treeplex.normalize(treeplex.split(zeros)))
            behavior = (1 - self.exploration) * response + self.exploration * uniform
            table = jnp.concatenate([*averages[:player], behavior, *averages[player + 1 :]])
            episode_key = random.fold_in(random.fold_in(key, player), before)
            ends = episodes.play_strategies(env, table[None], episode_key, self.batch_size)
            # With perfect recall a player's last sequence names every transition of their episode.
            last = take(self.last_sequences[player], take(env.index, ends.node))
            new = add_at(zeros, last, jnp.ones(self.batch_size))
            counts = self.decay * tables.extras["endings"] + new
            returns = add_at(zeros, last, env.returns(ends)[:, player])
            returns = self.decay * tables.extras["returns"] + returns
            on_policy = treeplex.realization_plan(tables.strategy, zeros.dtype) > 0
            average = tables.average + treeplex.totals(new) * on_policy
            greedy = _fitted_q_response(treeplex, counts, returns)
            extras = {"endings": counts, "returns": returns}  # under their keys in a checkpoint
            state[player] = Tables(tables.regrets, greedy, average, extras)
            touched += (env.depth(ends) + 1).sum()
        return state, touched


def _fitted_q_response(treeplex: Treeplex, counts: Array, returns: Array) -> Blocks:
    """Returns the greedy strategy at the fixed point of fitted Q iteration, in one sweep.

    `counts` and `returns` are [Q] sums over the episodes in which each sequence was the last.
    """
    visits = treeplex.totals(counts)
    tried = treeplex.split(visits)

    def q_values(sums: Array, tries: Array) -> Array:
        return jnp.where(tries > 0, sums / tries, -jnp.inf)

    def weighted_value(i: int, sums: Array) -> Array:
        arrivals = sum_rows(tried[i])
        return jnp.where(arrivals > 0, arrivals * max_rows(q_values(sums, tried[i])), 0)

    values = treeplex.split(q_values(treeplex.back_up(returns, weighted_value), visits))
    # Equal values share the choice, so a state that was never visited is played uniformly.
    best = [
        legal & (q == max_rows(q))
        for legal, q in zip(treeplex.split(treeplex.legal), values, strict=True)
    ]
    return treeplex.normalize([marks.astype(returns.dtype) for marks in best])
