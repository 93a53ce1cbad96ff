"""Fictitious play with tables: full-width (XFP), and from sampled episodes alone (FSP).

Both are from "Fictitious Self-Play in Extensive-Form Games" (Heinrich, Lanctot and Silver). In
their `Tables` the strategy is the latest best response, and the regrets are unused.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel

from ospiel_ext.algorithms.cfr import columns
from ospiel_ext.algorithms.cfr.iteration import Tables, average_strategies
from ospiel_ext.algorithms.cfr.solver import SequenceFormSolver
from ospiel_ext.algorithms.shared_options import batch_size_option, dtype_option, max_nodes_option
from ospiel_ext.compiled import compile_game
from ospiel_ext.core import random
from ospiel_ext.core.arrays import add_at, sum_rows, draw_one, max_rows, take
from ospiel_ext.core.options import Options, option, options, share_option
from ospiel_ext.core.precision import mode_of
from ospiel_ext.envs import episodes as sampler
from ospiel_ext.envs.tree_env import SequenceSimulator, sequence_simulator
from ospiel_ext.trees.best_response import best_strategy, best_values
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import sequence_indices
from ospiel_ext.trees.treeplex import Blocks, Treeplex

Carry = tuple[list[Tables], jax.Array]


class XFP(SequenceFormSolver):
    """Full-width extensive-form fictitious play (Heinrich et al.)."""

    name = "xfp"

    @options
    class Config(Options):
        step_size: float | None = share_option(
            None, "Each best response's share of the average; by default 1 / (t + 1)."
        )
        noise: float = share_option(
            0.0, "The chance that a state passes back a random action's value in the best response."
        )
        dtype: str = dtype_option()
        max_nodes: int = max_nodes_option()

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, list[Tables]]:
        compiled = self._compiled = compile_game(game, self.config.max_nodes)
        self._form = compiled.form.astype(self.config.dtype)
        return compiled.game, columns.initial(compiled, (), self.config.dtype)

    def _iterate(self, state: list[Tables], done: int, count: int) -> tuple[list[Tables], int]:
        settings = self.config.step_size, self.config.noise or None
        with mode_of(self.config.dtype):
            state = _xfp(self._form, state, *settings, random.key(self.seed), done, count)
        return state, count * len(state) * self._compiled.num_nodes


@jax.jit
def _xfp(
    form: SequenceForm,
    state: list[Tables],
    step_size: float | None,
    chance: float | None,
    key: jax.Array,
    done: int,
    count: int,
) -> list[Tables]:
    def iteration(before: jax.Array, state: list[Tables]) -> list[Tables]:
        plans = form.plans(average_strategies(form.treeplexes, state), state[0].average.dtype)
        step = 1 / (before + 2) if step_size is None else step_size
        updated = []
        for player, (treeplex, plan) in enumerate(zip(form.treeplexes, plans, strict=True)):
            utilities = form.payoffs[player](plans)
            if chance is None:
                values = best_values(treeplex, utilities)
            else:
                own_key = random.fold_in(random.fold_in(key, player), before)
                values = _noisy_values(treeplex, utilities, chance, own_key)
            response = best_strategy(treeplex, values)
            average = (1 - step) * plan + step * treeplex.realization_plan(response, plan.dtype)
            updated.append(state[player]._replace(strategy=response, average=average))
        return updated

    return jax.lax.fori_loop(done, done + count, iteration, state)


def _noisy_values(
    treeplex: Treeplex, utilities: jax.Array, chance: float, key: jax.Array
) -> jax.Array:
    """As `best_values`, with the noise of section 4.1 of the NFSP paper."""
    legal = treeplex.split(treeplex.legal)

    def state_values(i: int, block: jax.Array) -> jax.Array:
        slips, draw = random.uniform(random.fold_in(key, i), (2, block.shape[1]))
        any_value = sum_rows(draw_one(draw, legal[i].astype(jnp.float32)) * block)
        return jnp.where(slips < chance, any_value, max_rows(jnp.where(legal[i], block, -jnp.inf)))

    return treeplex.back_up(utilities, state_values)


class FSP(SequenceFormSolver):
    """Fictitious self-play: fitted Q iteration and a counted average (Heinrich et al.).

    Each player plays `batch_size` episodes an iteration with their nearly greedy response, against
    the others' averages. Their moves are counted for the average, and their returns kept for Q.
    """

    name = "fsp"

    @options
    class Config(Options):
        batch_size: int = batch_size_option(1000)
        memory_size: int = option(
            4000, "A player's experience fades by 1 / e over this many of their episodes.", low=1
        )
        exploration: float = share_option(
            0.3, "The share of uniform play in a response. It is not counted in the average."
        )
        dtype: str = dtype_option()
        max_nodes: int = max_nodes_option()

    @property
    def episodes(self) -> int:
        return self.iteration * self.game.num_players() * self.config.batch_size

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, list[Tables]]:
        compiled = self._compiled = compile_game(game, self.config.max_nodes)
        with mode_of(self.config.dtype):
            self._simulator = sequence_simulator(compiled, np.dtype(self.config.dtype))
            pairs = (
                compiled.tree.sequences(player)[1]
                for player in range(len(compiled.sequence_indices))
            )
            self._last = [
                jax.device_put(sequence_indices(places, last))
                for places, last in zip(compiled.sequence_indices, pairs, strict=True)
            ]
        return compiled.game, columns.initial(compiled, ("endings", "returns"), self.config.dtype)

    def _iterate(self, state: list[Tables], done: int, count: int) -> tuple[list[Tables], int]:
        config, treeplexes = self.config, self._compiled.form.treeplexes
        decay = float(np.exp(-config.batch_size / config.memory_size))
        with mode_of(self.config.dtype):
            state, touched = _fsp(
                (treeplexes, self._simulator, self._last),
                state,
                (decay, config.exploration),
                random.key(self.seed),
                done,
                count,
                config.batch_size,
            )
            return state, int(touched)


@functools.partial(jax.jit, static_argnames="batch_size")
def _fsp(
    game: tuple[tuple[Treeplex, ...], SequenceSimulator, list[jax.Array]],
    state: list[Tables],
    settings: tuple[float, float],
    key: jax.Array,
    done: int,
    count: int,
    batch_size: int,
) -> Carry:
    (treeplexes, simulator, last_sequences), (decay, exploration) = game, settings

    def iteration(before: jax.Array, carry: Carry) -> Carry:
        state, touched = list(carry[0]), carry[1]
        averages = list(map(Treeplex.join, treeplexes, average_strategies(treeplexes, state)))
        for player, treeplex in enumerate(treeplexes):
            own = state[player]
            response = treeplex.join(own.strategy)
            uniform = treeplex.join(treeplex.normalize(treeplex.split(jnp.zeros_like(own.average))))
            behavior = (1 - exploration) * response + exploration * uniform
            table = jnp.concatenate([*averages[:player], behavior, *averages[player + 1 :]])
            own_key = random.fold_in(random.fold_in(key, player), before)
            ends = sampler.play(simulator, table[None], own_key, batch_size)
            # With perfect recall a player's last sequence names every transition of their episode.
            last = take(last_sequences[player], take(simulator.tree.index, ends.node))
            zeros = jnp.zeros_like(own.average)
            endings = add_at(zeros, last, jnp.ones(batch_size))
            returns = add_at(zeros, last, simulator.tree.returns(ends)[:, player])
            extras = {
                "endings": decay * own.extras["endings"] + endings,
                "returns": decay * own.extras["returns"] + returns,
            }
            on_policy = treeplex.realization_plan(own.strategy, zeros.dtype) > 0
            average = own.average + treeplex.totals(endings) * on_policy
            state[player] = Tables(
                own.regrets, _fitted_q_response(treeplex, **extras), average, extras
            )
            touched += (simulator.tree.depth(ends) + 1).sum()
        return state, touched

    return jax.lax.fori_loop(done, done + count, iteration, (state, jnp.zeros((), int)))


def _fitted_q_response(treeplex: Treeplex, endings: jax.Array, returns: jax.Array) -> Blocks:
    """The greedy strategy at fitted Q iteration's fixed point, which one backward sweep reaches.

    `endings` and `returns` are [Q] sums over the episodes in which each sequence was the last.
    """
    visits = treeplex.totals(endings)
    tried = treeplex.split(visits)

    def q_values(sums: jax.Array, counts: jax.Array) -> jax.Array:
        return jnp.where(counts > 0, sums / counts, -jnp.inf)

    def weighted_value(i: int, sums: jax.Array) -> jax.Array:
        arrivals = sum_rows(tried[i])
        return jnp.where(arrivals > 0, arrivals * max_rows(q_values(sums, tried[i])), 0)

    values = treeplex.split(q_values(treeplex.back_up(returns, weighted_value), visits))
    # Equal values share the choice, so a state that was never visited is played uniformly.
    best: list[Any] = [
        legal & (q == max_rows(q))
        for legal, q in zip(treeplex.split(treeplex.legal), values, strict=True)
    ]
    return treeplex.normalize([marks.astype(returns.dtype) for marks in best])
