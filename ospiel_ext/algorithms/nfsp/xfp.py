"""Full-width extensive-form fictitious play.

From "Fictitious Self-Play in Extensive-Form Games" (Heinrich, Lanctot and Silver). In its `Tables`
the strategy is the latest best response, and the regrets are unused.
"""

import jax
import jax.numpy as jnp
import pyspiel
from jax import Array

from ospiel_ext.algorithms.cfr import columns
from ospiel_ext.algorithms.cfr.iteration import Tables, average_strategies
from ospiel_ext.algorithms.cfr.solver import SequenceFormSolver
from ospiel_ext.algorithms.shared_options import dtype_option, max_nodes_option
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.compiled import compile_game
from ospiel_ext.core import draw_one, jit, max_rows, random, sum_rows
from ospiel_ext.options import Options, options, share_option
from ospiel_ext.trees.best_response import best_strategy, best_values
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.treeplex import Treeplex


class XFP(SequenceFormSolver[list[Tables]]):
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
        self._form = compiled.host_form.astype(self.config.dtype)
        return compiled.game, columns.initial(compiled, (), self.config.dtype)

    def _iterate(self, state: list[Tables], done: int, count: int) -> tuple[list[Tables], int]:
        settings = self.config.step_size, self.config.noise or None
        state = _xfp(self._form, state, settings, random.key(self.seed), done, count)
        return state, count * len(state) * self._compiled.num_nodes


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
                own_key = random.fold_in(random.fold_in(key, player), before)
                values = _noisy_values(treeplex, utilities, chance, own_key)
            response = best_strategy(treeplex, values)
            average = mixed_plan(plan, treeplex.realization_plan(response, plan.dtype), step)
            updated.append(state[player]._replace(strategy=response, average=average))
        return updated

    return jax.lax.fori_loop(done, done + count, iteration, state)


def mixed_plan(average: Array, response: Array, step: Numeric) -> Array:
    """NFSP's equation 1: a mixture of two strategies has the same mixture of their [Q] plans."""
    return (1 - step) * average + step * response


def _noisy_values(treeplex: Treeplex, utilities: Array, chance: float, key: Array) -> Array:
    """As `best_values`, with the noise of section 4.1 of the NFSP paper."""
    legal = treeplex.split(treeplex.legal)

    def state_values(i: int, block: Array) -> Array:
        slips, draw = random.uniform(random.fold_in(key, i), (2, block.shape[1]))
        any_value = sum_rows(draw_one(draw, legal[i].astype(jnp.float32)) * block)
        return jnp.where(slips < chance, any_value, max_rows(jnp.where(legal[i], block, -jnp.inf)))

    return treeplex.back_up(utilities, state_values)
