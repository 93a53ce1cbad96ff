"""VCFR and PSRL-CFR: they learn a game's chance and rewards by playing it, and solve that game.

VCFR is from "Combining Counterfactual Regret Minimization with Information Gain to Solve Extensive
Games with Imperfect Information" (Qiu, Wang, Ma, Wen and Zhang).
"""

import abc
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import columns, iteration
from ospiel_ext.algorithms.cfr.estimators import FullWidth
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.solver import rule_named
from ospiel_ext.algorithms.cfr.tables import TablesAlgorithm
from ospiel_ext.algorithms.vcfr import exploration, information_gain, posterior
from ospiel_ext.algorithms.vcfr.exploration import Explorer, VCFRState
from ospiel_ext.algorithms.vcfr.posterior import Belief
from ospiel_ext.algorithms.vcfr.shape import Shape, shape_of
from ospiel_ext.algorithms.vcfr.true_game import SimulatedGame, UsersGame, simulated_game
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import jit, kernels, random, to_python
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.compiled import impossible_outcomes


@functools.partial(jit, cpu_options=lambda *_: kernels.LOOPS | kernels.ONE_CORE)
def rounds(
    explorer: Explorer,
    shape: Shape,
    true_game: SimulatedGame,
    state: VCFRState,
    key: Array,
    done: int,
    count: int,
) -> tuple[VCFRState, Array]:
    """Algorithm 1: runs `count` rounds after the first `done`; returns the nodes touched too."""

    def one(before: Array, carry: tuple[VCFRState, Array]) -> tuple[VCFRState, Array]:
        state, strategies = plan(explorer, shape, carry[0], key, before)
        episode_key = random.fold_in(random.fold_in(key, 1), before)
        terminals, rewards, nodes = true_game(strategies, episode_key)
        return observe(shape, state, terminals, rewards), carry[1] + nodes

    return jax.lax.fori_loop(done, done + count, one, (state, jnp.zeros((), int)))


@jit
def plan(
    explorer: Explorer, shape: Shape, state: VCFRState, key: Array, done: Array
) -> tuple[VCFRState, list[Array]]:
    """Lines 2 to 20: updates the inner solver; returns each player's [2, Q] strategies to play."""
    state, behaviors = explorer(shape, state, done, random.fold_in(random.fold_in(key, 0), done))
    return state, [
        jnp.stack([treeplex.join(behavior[player]) for behavior in behaviors]).astype(float)
        for player, treeplex in enumerate(shape.treeplexes)
    ]


@jit
def observe(shape: Shape, state: VCFRState, terminals: Numeric, rewards: Numeric) -> VCFRState:
    """Lines 21 to 23: adds the episodes' outcomes to the posterior."""
    return state._replace(belief=posterior.observe(shape, state.belief, terminals, rewards))


@jit
def final_solve(
    shape: Shape, belief: Belief, player: int, caution: float, start: list[Tables], count: int
) -> list[Tables]:
    """Beyond the paper: solves the posterior-mean game afresh, cautiously for one player."""
    form = exploration.cautious_game(shape, belief, player, caution)
    rule = rule_named("pdcfr_plus", 2.0)
    key = random.key(0)  # Nothing is sampled.
    return iteration.iterate(form, FullWidth(0), rule, start, key, 0, count, alternating=True)[0]


class ExploringCFR(TablesAlgorithm[VCFRState]):
    """VCFR's loop.

    The explorer knows the shape of the tree, and learns the true game's chances and rewards only
    from episodes.
    """

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        # The user's episodes need not follow the game's own probabilities.
        with impossible_outcomes(config.episode is not None):
            super().__init__(game, config)
        if self.game.num_players() != 2 or self.game.utility_sum() is None:
            raise errors.UnsupportedGameError(
                f"vcfr and psrl_cfr need a two-player constant-sum game, and {game} is not one. If "
                "its chance and rewards are known, use a full-width solver such as pdcfr_plus."
            )
        self.shape, terminals = shape_of(self.compiled)
        self.explorer = self.make_explorer()
        self._simulated = simulated_game(self.compiled, terminals)
        self._users_game = config.episode and UsersGame(self.compiled, terminals, config.episode)
        self.is_traceable = config.episode is None

    @abc.abstractmethod
    def make_explorer(self) -> Explorer:
        """Returns the way to choose episodes."""

    def init(self, key: Array) -> VCFRState:
        explorer = self.explorer
        gain = explorer.gain and explorer.gain.init(self.shape, random.fold_in(key, 2))
        tables = columns.initial(self.compiled, explorer.extra_names, self.config.dtype)
        return VCFRState(jit(posterior.prior)(self.shape), tables, gain, key)

    def advance(self, state: VCFRState, done: Numeric, count: int) -> tuple[VCFRState, Numeric]:
        key = state.key
        state = state._replace(key=None)
        if self._users_game is None:
            true_game = self._simulated
            state, nodes = rounds(self.explorer, self.shape, true_game, state, key, done, count)
            return state._replace(key=key), to_python(nodes)
        touched = 0
        for before in range(done, done + count):
            state, strategies = plan(self.explorer, self.shape, state, key, before)
            rng = np.random.default_rng([random.seed_of(key), before])
            terminals, rewards, nodes = self._users_game(strategies, rng)
            state = observe(self.shape, state, terminals, rewards)
            touched += nodes
        return state._replace(key=key), touched

    def episodes(self, iteration: int) -> int:
        return 2 * iteration

    def average_tables(self, state: VCFRState) -> list[Tables]:
        config = self.config
        if not config.solve_iterations:
            return state.tables
        start = columns.initial(self.compiled, (), config.dtype)
        settings = config.caution, start, config.solve_iterations
        with config.precision():
            return [final_solve(self.shape, state.belief, p, *settings)[p] for p in (0, 1)]

    def encode(self, state: VCFRState) -> Contents:
        return super().encode(state) | parameters.encode(self._portable(state))

    def decode(self, saved: Archive, key: Array) -> VCFRState:
        like = self.init(key)
        loaded = parameters.decode(saved, like=self._portable(like))
        belief = loaded["belief"]
        outcomes = like.belief.outcomes.at[self.shape.chance_indices].set(belief.outcomes)
        tables = columns.decode(self.compiled, saved, like.tables)
        return VCFRState(belief._replace(outcomes=outcomes), tables, loaded["curiosity"], key)

    def _portable(self, state: VCFRState) -> dict[str, PyTree]:
        """Returns the belief, in the tree's own order, and the gain's state, by their file keys."""
        outcomes = state.belief.outcomes[self.shape.chance_indices]
        return {"belief": state.belief._replace(outcomes=outcomes), "curiosity": state.gain}


class InformationGainCFR(ExploringCFR):
    """VCFR, which explores where episodes are expected to teach the most."""

    def make_explorer(self) -> Explorer:
        self.config = config = self.config.for_terminals(len(self.shape.last_chance))
        rule = config.make_rule()
        gains: dict[str, information_gain.InformationGain] = {
            "closed_form": information_gain.ClosedFormGain(),
            "network": information_gain.NetworkGain(
                config.gain_threshold,
                config.width,
                config.train_batch_size,
                by_episodes=config.gain_median == "episodes",
                max_gain=config.max_gain,
                prior_std=config.prior_std,
                mean_input=config.mean_input,
                at_mean_weights=config.gain_weights == "mean",
                learning_rate=config.learning_rate,
            ),
        }
        if config.interaction == "challenge":
            gain = gains[config.information_gain]
            return exploration.BestResponder(rule, gain, config.eta, config.least_reach)
        return exploration.InformationSeeker(
            rule,
            gains.get(config.information_gain),
            config.eta,
            config.least_reach,
            config.zero_sum_bonus,
            config.square_root,
            config.posterior_sample,
            config.interaction == "random",
        )


class PosteriorSamplingCFR(ExploringCFR):
    """PSRL-CFR, which explores where two games that are drawn from the posterior disagree."""

    def make_explorer(self) -> Explorer:
        return exploration.PosteriorSampler(self.config.make_rule())
