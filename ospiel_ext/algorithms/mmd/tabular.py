"""Magnetic mirror descent with exact action values.

From "A Unified Approach to Reinforcement Learning, Quantal Response Equilibria, and Two-Player
Zero-Sum Games" (Sokota et al.). The last iterate is the result, so in its `Tables` the average is
the strategy. The regrets are unused.
"""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import pyspiel
from jax import Array

from ospiel_ext.algorithms.cfr import columns
from ospiel_ext.algorithms.cfr.iteration import Tables, current_plans
from ospiel_ext.algorithms.cfr.solver import SequenceFormSolver
from ospiel_ext.algorithms.shared_options import alternating_option, dtype_option, max_nodes_option
from ospiel_ext.aliases import Numeric
from ospiel_ext.compiled import CompiledGame, compile_game
from ospiel_ext.core import jit, max_rows, record, static
from ospiel_ext.options import Options, Values, option, options, preset_option, share_option
from ospiel_ext.trees.payoffs import tile
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import sequence_indices

_MAGNET = "magnet"  # its logarithm, among a player's extras
_LEAST_LOGIT = -30.0  # An action that falls out of use can come back, and its states keep a reach.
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
    reaches: SequenceForm  # of the game that pays 1, whose values are the others' reach
    temperature: float
    step_size: float
    magnet_rate: float
    anneal: bool = static()
    alternating: bool = static()

    def action_values(self, state: list[Tables], player: int) -> tuple[Array, ...]:
        """Returns each action's expected return, given its information state; 0 if unreached."""
        treeplex, plans = self.form.treeplexes[player], current_plans(self.form, state)
        values, reach = (
            treeplex.expected_values(own.payoffs[player](plans), state[player].strategy)
            for own in (self.form, self.reaches)
        )
        return treeplex.split(values / jnp.where(reach > 0, reach, 1))

    def update(self, state: list[Tables], player: int, t: Array) -> Tables:
        """Returns a player's tables after iteration t."""
        own, treeplex = state[player], self.form.treeplexes[player]
        root, magnet = jnp.sqrt(t) if self.anneal else 1, own.extras[_MAGNET]
        sizes, legal = (
            (self.temperature / root, self.step_size / root),
            treeplex.split(treeplex.legal),
        )
        blocks = zip(
            own.strategy, treeplex.split(magnet), self.action_values(state, player), strict=True
        )
        logits = [mirror_step(jnp.log(policy), pull, q, *sizes) for policy, pull, q in blocks]
        strategy = treeplex.normalize(list(map(_weights, logits, legal)))
        flat = treeplex.join(strategy).astype(t.dtype)
        magnet += self.magnet_rate * (jnp.log(jnp.where(treeplex.legal, flat, 1)) - magnet)
        return Tables(own.regrets, strategy, flat, {_MAGNET: magnet})

    @jit
    def iterate(self, state: list[Tables], done: int, count: int) -> list[Tables]:
        """Runs `count` iterations after the first `done`."""

        def one(before: Array, old: list[Tables]) -> list[Tables]:
            new, t = list(old), (before + 1).astype(old[0].average.dtype)
            for player in range(len(old)):
                new[player] = self.update(new if self.alternating else old, player, t)
            return new

        return jax.lax.fori_loop(done, done + count, one, state)


class MMD(SequenceFormSolver[list[Tables]]):
    """Magnetic mirror descent on tables; the last iterate is the policy (Sokota et al.)."""

    name = "mmd"

    @options
    class Config(Options):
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
        dtype: str = dtype_option()
        max_nodes: int = max_nodes_option()

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, list[Tables]]:
        compiled = self._compiled = compile_game(game, self.config.max_nodes)
        unit = compiled.utility_range / _LEDUC_RANGE
        usual = {"temperature": unit, "step_size": 0.1 / unit}
        missing = {name: value for name, value in usual.items() if vars(self.config)[name] is None}
        config = self._config = dataclasses.replace(self.config, **missing)
        form, reaches = (
            own.astype(config.dtype) for own in (compiled.host_form, _paying_one(compiled))
        )
        names = "temperature", "step_size", "magnet_rate", "anneal", "alternating"
        self._descent = _Descent(form, reaches, **{name: getattr(config, name) for name in names})
        return compiled.game, columns.initial(compiled, (_MAGNET,), config.dtype)

    def _iterate(self, state: list[Tables], done: int, count: int) -> tuple[list[Tables], int]:
        touched = count * len(state) * self._compiled.num_nodes
        return self._descent.iterate(state, done, count), touched


def _weights(logits: Array, legal: Array) -> Array:
    logits = jnp.where(legal, logits, -jnp.inf)
    return legal * jnp.exp(jnp.maximum(logits - max_rows(logits), _LEAST_LOGIT))


def _paying_one(compiled: CompiledGame) -> SequenceForm:
    tree, treeplexes = compiled.tree, compiled.host_form.treeplexes
    each = enumerate(compiled.sequence_indices)
    last = [sequence_indices(indices, tree.sequences(player)[1]) for player, indices in each]
    sizes, reach = [own.legal.size for own in treeplexes], tree.chance_reach()
    return SequenceForm(treeplexes, tuple(tile(p, last, sizes, reach) for p in range(len(sizes))))
