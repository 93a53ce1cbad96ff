"""Magnetic mirror descent with exact action values.

From "A Unified Approach to Reinforcement Learning, Quantal Response Equilibria, and Two-Player
Zero-Sum Games" (Sokota et al.). The last iterate is the result, so in its `Tables` the average is
the strategy. The regrets are unused.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import pyspiel
from jax import Array

from ospiel_ext.algorithms.cfr import columns
from ospiel_ext.algorithms.cfr.iteration import Tables, current_plans
from ospiel_ext.algorithms.cfr.tables import TablesAlgorithm, TablesState
from ospiel_ext.algorithms.shared_options import TablesConfig, alternating_option
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import jit, max_rows, record, static
from ospiel_ext.options import Values, option, options, preset_option, share_option
from ospiel_ext.solving.solver import Solver
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.payoffs import tile
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import sequence_indices

_MAGNET = "magnet"  # the key of the magnet's logarithm in a player's extras
# This floor lets an unused action come back, and keeps the reach of the states below it positive.
_LEAST_LOGIT = -30.0
_LEDUC_RANGE = 26


def mirror_step(
    log_policy: Array, log_magnet: Array, values: Array, temperature: Numeric, step_size: Numeric
) -> Array:
    """The paper's update: the logits of the next policy, which is drawn toward the magnet."""
    pull = temperature * step_size
    return (log_policy + pull * log_magnet + step_size * values) / (1 + pull)


@record
class _Descent:
    form: SequenceForm
    # The same game with every payoff 1. Its counterfactual values are the other players' reach.
    reaches: SequenceForm
    temperature: float
    step_size: float
    magnet_rate: float
    anneal: bool = static()
    alternating: bool = static()

    def action_values(self, state: list[Tables], player: int) -> tuple[Array, ...]:
        """Returns each action's expected return, given its information state; 0 if unreached."""
        treeplex = self.form.treeplexes[player]
        plans = current_plans(self.form, state)
        values, reach = (
            treeplex.expected_values(form.payoffs[player](plans), state[player].strategy)
            for form in (self.form, self.reaches)
        )
        return treeplex.split(values / jnp.where(reach > 0, reach, 1))

    def update(self, state: list[Tables], player: int, t: Array) -> Tables:
        """Returns a player's tables after iteration t."""
        tables = state[player]
        treeplex = self.form.treeplexes[player]
        magnet = tables.extras[_MAGNET]
        divisor = jnp.sqrt(t) if self.anneal else 1
        sizes = self.temperature / divisor, self.step_size / divisor
        blocks = zip(
            tables.strategy, treeplex.split(magnet), self.action_values(state, player), strict=True
        )
        logits = [mirror_step(jnp.log(policy), pull, q, *sizes) for policy, pull, q in blocks]
        strategy = treeplex.normalize(list(map(_weights, logits, treeplex.split(treeplex.legal))))
        flat = treeplex.join(strategy).astype(t.dtype)
        magnet += self.magnet_rate * (jnp.log(jnp.where(treeplex.legal, flat, 1)) - magnet)
        return Tables(tables.regrets, strategy, flat, {_MAGNET: magnet})

    @jit
    def iterate(self, state: list[Tables], done: int, count: int) -> list[Tables]:
        """Runs `count` iterations after the first `done`."""

        def one(before: Array, old: list[Tables]) -> list[Tables]:
            new = list(old)
            t = (before + 1).astype(old[0].average.dtype)
            for player in range(len(old)):
                new[player] = self.update(new if self.alternating else old, player, t)
            return new

        return jax.lax.fori_loop(done, done + count, one, state)


class MirrorDescent(TablesAlgorithm[TablesState]):
    """Magnetic mirror descent with exact action values."""

    is_deterministic = True

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        unit = self.compiled.utility_range / _LEDUC_RANGE
        self.config = config = config.with_defaults({"temperature": unit, "step_size": 0.1 / unit})
        self._descent = _Descent(
            form=self.compiled.host_form.astype(config.dtype),
            reaches=_paying_one(self.compiled).astype(config.dtype),
            temperature=config.temperature,
            step_size=config.step_size,
            magnet_rate=config.magnet_rate,
            anneal=config.anneal,
            alternating=config.alternating,
        )

    def init(self, key: Array) -> TablesState:
        return TablesState(columns.initial(self.compiled, (_MAGNET,), self.config.dtype), key)

    def advance(self, state: TablesState, done: Numeric, count: int) -> tuple[TablesState, int]:
        tables = self._descent.iterate(state.tables, done, count)
        return state._replace(tables=tables), count * len(tables) * self.compiled.num_nodes


class MMD(Solver):
    """Magnetic mirror descent on tables; the last iterate is the policy (Sokota et al.)."""

    name = "mmd"
    algorithm_class = MirrorDescent

    @options
    class Config(TablesConfig):
        presets: ClassVar[dict[str, Values]] = {
            "moving_magnet": {},
            "paper": {
                "temperature": 5.0,
                "step_size": 1.0,
                "magnet_rate": 0.0,
                "anneal": True,
                "alternating": False,
            },
        }

        preset: str = preset_option(presets)
        temperature: float | None = option(
            None,
            "The pull toward the magnet, in the game's unit. By default 1 in Leduc, and in "
            "proportion to the utility range elsewhere.",
            low=0,
        )
        step_size: float | None = option(
            None, "What action values are multiplied by. By default 0.1 over that default.", low=0
        )
        magnet_rate: float = share_option(
            0.05,
            "How far the magnet moves toward the policy in an iteration. At 0 it stays uniform.",
        )
        anneal: bool = option(False, "Divide the temperature and the step size by the root of t.")
        alternating: bool = alternating_option()


def _weights(logits: Array, legal: Array) -> Array:
    logits = jnp.where(legal, logits, -jnp.inf)
    return legal * jnp.exp(jnp.maximum(logits - max_rows(logits), _LEAST_LOGIT))


def _paying_one(compiled: CompiledGame) -> SequenceForm:
    tree = compiled.tree
    treeplexes = compiled.host_form.treeplexes
    each = enumerate(compiled.sequence_indices)
    last = [sequence_indices(indices, tree.sequences(player)[1]) for player, indices in each]
    sizes = [treeplex.legal.size for treeplex in treeplexes]
    reach = tree.chance_reach()
    return SequenceForm(treeplexes, tuple(tile(p, last, sizes, reach) for p in range(len(sizes))))
