"""VCFR and PSRL-CFR: they learn a game's chance and rewards by playing it, and solve that game.

VCFR is from "Combining Counterfactual Regret Minimization with Information Gain to Solve Extensive
Games with Imperfect Information" (Qiu, Wang, Ma, Wen and Zhang).
"""

import abc
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import columns, full_width, iteration
from ospiel_ext.algorithms.cfr.estimators import FullWidth
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.solver import SequenceFormSolver
from ospiel_ext.algorithms.vcfr import exploration, information_gain, posterior
from ospiel_ext.algorithms.vcfr.config import PSRLConfig, VCFRConfig
from ospiel_ext.algorithms.vcfr.exploration import Explorer, VCFRState
from ospiel_ext.algorithms.vcfr.posterior import Belief
from ospiel_ext.algorithms.vcfr.shape import Shape, shape_of
from ospiel_ext.algorithms.vcfr.true_game import SimulatedGame, UsersGame, simulated_game
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.compiled import compile_game, impossible_outcomes
from ospiel_ext.core import jit, kernels, random
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive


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
    rule, key = full_width.PDCFRPlus.Config().make_rule(2.0), random.key(0)
    return iteration.iterate(form, FullWidth(0), rule, start, key, 0, count, alternating=True)[0]


class _ExploringSolver(SequenceFormSolver[VCFRState]):
    """Connects an explorer, which knows the tree's shape, to a true game that it cannot see."""

    @property
    def episodes(self) -> int:
        return 2 * self.iteration

    @abc.abstractmethod
    def _make_explorer(self) -> Explorer:
        """Returns the way to choose episodes."""

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, VCFRState]:
        # The user's episodes need not follow the game's own probabilities.
        with impossible_outcomes(self.config.episode is not None):
            compiled = self._compiled = compile_game(game, self.config.max_nodes)
        if compiled.game.num_players() != 2 or compiled.game.utility_sum() is None:
            raise errors.UnsupportedGameError(
                f"{self.name} needs a two-player constant-sum game, and {game} is not one. If its "
                "chance and rewards are known, use a full-width solver such as pdcfr_plus."
            )
        shape, terminals = shape_of(compiled)
        self._shape = shape
        explorer = self._explorer = self._make_explorer()
        self._simulated = simulated_game(compiled, terminals)
        self._users = self.config.episode and UsersGame(compiled, terminals, self.config.episode)
        key = random.fold_in(random.key(self.seed), 2)
        gain = explorer.gain and explorer.gain.init(shape, key)
        tables = columns.initial(compiled, explorer.extra_names, self.config.dtype)
        return compiled.game, VCFRState(jit(posterior.prior)(shape), tables, gain)

    def _iterate(self, state: VCFRState, done: int, count: int) -> tuple[VCFRState, int]:
        explorer, shape, key, touched = self._explorer, self._shape, random.key(self.seed), 0
        if self._users is None:
            state, nodes = rounds(explorer, shape, self._simulated, state, key, done, count)
            return state, int(nodes)
        for before in range(done, done + count):
            state, strategies = plan(explorer, shape, state, key, before)
            *outcomes, nodes = self._users(strategies, np.random.default_rng([self.seed, before]))
            state, touched = observe(shape, state, *outcomes), touched + nodes
        return state, touched

    def _tables(self) -> list[Tables]:
        return self._run.state.tables

    def _average_tables(self) -> list[Tables]:
        config, belief = self.config, self._run.state.belief
        if not config.solve_iterations:
            return self._tables()
        settings = config.caution, columns.initial(self._compiled, (), config.dtype)
        with self._precision():
            return [
                final_solve(self._shape, belief, player, *settings, config.solve_iterations)[player]
                for player in (0, 1)
            ]

    def _encode(self, state: VCFRState) -> dict[str, np.ndarray]:
        return super()._encode(state) | parameters.encode(self._portable(state))

    def _decode(self, saved: Archive) -> VCFRState:
        like = self._run.state
        loaded = parameters.decode(saved, like=self._portable(like))
        belief = loaded["belief"]
        outcomes = like.belief.outcomes.at[self._shape.chance_indices].set(belief.outcomes)
        tables = columns.decode(self._compiled, saved, like.tables)
        return VCFRState(belief._replace(outcomes=outcomes), tables, loaded["curiosity"])

    def _portable(self, state: VCFRState) -> dict[str, PyTree]:
        """Under their keys in a file: the belief in the tree's own order, and the gain's state."""
        outcomes = state.belief.outcomes[self._shape.chance_indices]
        return {"belief": state.belief._replace(outcomes=outcomes), "curiosity": state.gain}


class VCFR(_ExploringSolver):
    """CFR with information gain, which learns chance and rewards by playing (Qiu et al.)."""

    name = "vcfr"
    Config = VCFRConfig

    def _make_explorer(self) -> Explorer:
        config = self._config = self.config.for_terminals(len(self._shape.last_chance))
        rule, sizes = config.make_rule(), (config.width, config.train_batch_size)
        scaling = config.gain_median == "episodes", config.max_gain
        gains: dict[str, information_gain.InformationGain] = {
            "closed_form": information_gain.ClosedFormGain(),
            "network": information_gain.NetworkGain(config.gain_threshold, *sizes, *scaling),
        }
        if config.interaction == "challenge":
            gain = gains[config.information_gain]
            return exploration.BestResponder(rule, gain, config.eta, config.least_reach)
        return exploration.InformationSeeker(
            rule,
            gains.get(config.information_gain),
            config.eta,
            config.least_reach,
            config.square_root,
            config.posterior_sample,
            config.interaction == "random",
        )


class PSRLCFR(_ExploringSolver):
    """CFR on posterior samples, which learns chance and rewards by playing (Zhou et al.)."""

    name = "psrl_cfr"
    Config = PSRLConfig

    def _make_explorer(self) -> Explorer:
        return exploration.PosteriorSampler(self.config.make_rule())
