"""Full-width extensive-form fictitious play.

From "Fictitious Self-Play in Extensive-Form Games" (Heinrich, Lanctot and Silver). In its `Tables`
the strategy is the latest best response, and the regrets are unused.
"""

from typing import Any

import jax
import jax.numpy as jnp
import pyspiel
from jax import Array

from ospiel_ext.algorithms.cfr import columns
from ospiel_ext.algorithms.cfr.iteration import Tables, average_strategies
from ospiel_ext.algorithms.cfr.tables import TablesAlgorithm, TablesState
from ospiel_ext.algorithms.shared_options import TablesConfig
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import draw_one, jit, max_rows, random, sum_rows
from ospiel_ext.options import options, share_option
from ospiel_ext.solving.solver import Solver
from ospiel_ext.trees.best_response import best_strategy, best_values
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.treeplex import Treeplex


class FullWidthFictitiousPlay(TablesAlgorithm[TablesState]):
    """In each iteration, every player mixes an exact best response into their average."""

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        self._sequence_form = self.compiled.host_form.astype(config.dtype)
        self.is_deterministic = not config.noise

    def init(self, key: Array) -> TablesState:
        return TablesState(columns.initial(self.compiled, (), self.config.dtype), key)

    def advance(self, state: TablesState, done: Numeric, count: int) -> tuple[TablesState, int]:
        settings = self.config.step_size, self.config.noise or None
        tables = _xfp(self._sequence_form, state.tables, settings, state.key, done, count)
        return state._replace(tables=tables), count * len(tables) * self.compiled.num_nodes


class XFP(Solver):
    """Full-width extensive-form fictitious play (Heinrich et al.)."""

    name = "xfp"
    algorithm_class = FullWidthFictitiousPlay

    @options
    class Config(TablesConfig):
        step_size: float | None = share_option(
            None, "Each best response's share of the average; by default 1 / (t + 1)."
        )
        noise: float = share_option(
            0.0, "The chance that a state passes back a random action's value in the best response."
        )


@jit
def _xfp(
    form: SequenceForm, state: list[Tables], settings: PyTree, key: Array, done: int, count: int
) -> list[Tables]:
    step_size, chance = settings

    def iteration(before: Array, state: list[Tables]) -> list[Tables]:
        plans = form.plans(average_strategies(form.treeplexes, state), state[0].average.dtype)
        step = 1 / (before + 2) if step_size is None else step_size
        updated = []
        for player, (treeplex, plan) in enumerate(zip(form.treeplexes, plans, strict=True)):
            utilities = form.payoffs[player](plans)
            if chance is None:
                values = best_values(treeplex, utilities)
            else:
                noise_key = random.fold_in(random.fold_in(key, player), before)
                values = _noisy_values(treeplex, utilities, chance, noise_key)
            response = best_strategy(treeplex, values)
            average = mixed_plan(plan, treeplex.realization_plan(response, plan.dtype), step)
            updated.append(state[player]._replace(strategy=response, average=average))
        return updated

    return jax.lax.fori_loop(done, done + count, iteration, state)


def mixed_plan(average: Array, response: Array, step: Numeric) -> Array:
    """NFSP's equation 1: a mixture of two strategies has the same mixture of their [Q] plans."""
    return (1 - step) * average + step * response


def _noisy_values(treeplex: Treeplex, utilities: Array, chance: float, key: Array) -> Array:
    """Like `best_values`, but with the noise of section 4.1 of the NFSP paper."""
    legal = treeplex.split(treeplex.legal)

    def state_values(i: int, block: Array) -> Array:
        slips, draw = random.uniform(random.fold_in(key, i), (2, block.shape[1]))
        any_value = sum_rows(draw_one(draw, legal[i].astype(jnp.float32)) * block)
        return jnp.where(slips < chance, any_value, max_rows(jnp.where(legal[i], block, -jnp.inf)))

    return treeplex.back_up(utilities, state_values)
