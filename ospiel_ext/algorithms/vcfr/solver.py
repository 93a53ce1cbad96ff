"""Solvers for games whose chance and rewards must be learned by playing: VCFR and PSRL-CFR."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import columns, full_width, iteration
from ospiel_ext.algorithms.cfr.estimators import FullWidth
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.shared_options import dtype_option, max_nodes_option
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.algorithms.vcfr import exploration, posterior
from ospiel_ext.algorithms.vcfr.exploration import Explorer, VCFRState
from ospiel_ext.algorithms.vcfr.shape import Shape, shape_of
from ospiel_ext.algorithms.vcfr.true_game import (
    CompiledEnvironment,
    UserEnvironment,
    compiled_environment,
)
from ospiel_ext.compiled import compile_game
from ospiel_ext.core import random
from ospiel_ext.core.options import Options, option, options, preset_option
from ospiel_ext.core.precision import mode_of
from ospiel_ext.evaluation.exploitability import nash_conv
from ospiel_ext.policies.tabular import TablePolicy
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive

_FICTITIOUS_PLAY = "fictitious_play"


def _rule_option(default: str) -> Any:
    names = (*full_width.RULES, _FICTITIOUS_PLAY)
    return option(default, "The update rule, with its defaults.", choices=names)


def _solve_iterations_option(default: int) -> Any:
    text = (
        "The policy returned is this many iterations of PDCFR+ on the posterior-mean game. With 0 "
        "it is the inner solver's average, as in the papers."
    )
    return option(default, text, low=0, high=10**9)


@options
class _LearnerConfig(Options):
    rule: str = _rule_option("cfr")
    solve_iterations: int = _solve_iterations_option(0)
    caution: float = option(
        0.5,
        "In that solve, each player counts an unseen ending this many half utility ranges worse "
        "than its mean, and a known one less so. 0 solves the mean game as it is.",
        low=0,
    )
    episode: Any = option(
        None,
        "From Python, a function of your own that plays the episodes: from a policy and a NumPy "
        "generator to the list of all actions and player 0's return.",
    )
    dtype: str = dtype_option()
    max_nodes: int = max_nodes_option()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.only_for("caution", self.solve_iterations > 0, "solve_iterations above 0")

    def make_explorer(self) -> Explorer:
        raise NotImplementedError

    def _inner_rule(self) -> Rule | None:
        # The learner's utilities are scaled to [-1, 1].
        return (
            None if self.rule == _FICTITIOUS_PLAY else full_width.RULES[self.rule]().make_rule(2.0)
        )


class _Learner(Solver):
    """Connects an explorer, which knows the tree's shape, to an environment that it cannot see."""

    @property
    def episodes(self) -> int:
        return 2 * self.iteration

    def average_policy(self) -> TablePolicy:
        known, count = self._run.state, self.config.solve_iterations
        state = known.tables
        if count:
            start = columns.initial(self._compiled, (), self.config.dtype)
            with mode_of(self.config.dtype):
                state = [
                    _solve(self._shape, known.belief, player, self.config.caution, start, count)[
                        player
                    ]
                    for player in (0, 1)
                ]
        return self._compiled.proportional_policy(columns.of(self._compiled, state)["average"])

    def current_policy(self) -> TablePolicy:
        listed = columns.of(self._compiled, self._run.state.tables)
        return self._compiled.proportional_policy(listed["strategy"])

    def nash_conv(self) -> float:
        return nash_conv(self.game, self.average_policy(), max_nodes=self.config.max_nodes)

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, VCFRState]:
        compiled = self._compiled = compile_game(game, self.config.max_nodes)
        if compiled.game.num_players() != 2 or compiled.game.utility_sum() is None:
            raise errors.UnsupportedGameError(
                f"{self.name} needs a two-player constant-sum game, and {game} is not one. If its "
                "chance and rewards are known, use a full-width solver such as pdcfr_plus."
            )
        explorer = self._explorer = self.config.make_explorer()
        with mode_of(self.config.dtype):
            shape, endings = shape_of(compiled)
            self._shape, self._environment = shape, compiled_environment(compiled, endings)
            self._user = self.config.episode and UserEnvironment(
                compiled, endings, self.config.episode
            )
            key = random.fold_in(random.key(self.seed), 2)
            curiosity = explorer.curiosity and explorer.curiosity.init(shape, key)
            state = columns.initial(compiled, explorer.extra_names, self.config.dtype)
            return compiled.game, VCFRState(jax.jit(posterior.prior)(shape), state, curiosity)

    def _iterate(self, state: VCFRState, done: int, count: int) -> tuple[VCFRState, int]:
        key, touched = random.key(self.seed), 0
        with mode_of(self.config.dtype):
            if self._user is None:
                state, nodes = _rounds(
                    self._explorer, self._shape, self._environment, state, key, done, count
                )
                return state, int(nodes)
            for before in range(done, done + count):
                state, strategies = _plan(self._explorer, self._shape, state, key, before)
                endings, rewards, nodes = self._user(
                    strategies, np.random.default_rng([self.seed, before])
                )
                state, touched = _observe(self._shape, state, endings, rewards), touched + nodes
        return state, touched

    def _encode(self, state: VCFRState) -> dict[str, np.ndarray]:
        return columns.encode(self._compiled, state.tables) | parameters.encode(
            self._portable(state)
        )

    def _decode(self, saved: Archive) -> VCFRState:
        new = self._run.state
        with mode_of(self.config.dtype):
            loaded = parameters.decode(saved, like=self._portable(new))
            belief = loaded["belief"]
            outcomes = new.belief.outcomes.at[self._shape.chance_indices].set(belief.outcomes)
        state = columns.decode(self._compiled, saved, like=new.tables)
        return VCFRState(belief._replace(outcomes=outcomes), state, loaded["curiosity"])

    def _portable(self, state: VCFRState) -> dict[str, Any]:
        """The belief in the tree's own order, and the curiosity's state."""
        outcomes = np.asarray(state.belief.outcomes)[np.asarray(self._shape.chance_indices)]
        return {"belief": state.belief._replace(outcomes=outcomes), "curiosity": state.curiosity}


_BONUS = {"interaction": "average", "rule": "pdcfr_plus", "eta": 0.4}
_NAIVE = {
    "information_gain": "none",
    "interaction": "average",
    "rule": "cfr",
    "solve_iterations": 0,
}


class VCFR(_Learner):
    """CFR with information gain, which learns chance and rewards by playing (Qiu et al.)."""

    name = "vcfr"

    @options
    class Config(_LearnerConfig):
        presets: ClassVar[dict[str, dict[str, Any]]] = {
            "default": {},
            "bonus": _BONUS,
            "network": _BONUS | {"information_gain": "network", "rule": "dcfr"},
            "paper": _NAIVE | {"information_gain": "network", "eta": 0.01, "square_root": False},
            "naive": _NAIVE,
            "naive_dcfr": _NAIVE | {"rule": "dcfr"},
            "random": _NAIVE | {"interaction": "random"},
            "random_then_solve": _NAIVE
            | {"interaction": "random", "solve_iterations": 500, "caution": 0.0},
        }

        preset: str = preset_option(presets)
        rule: str = _rule_option("lcfr")
        solve_iterations: int = _solve_iterations_option(500)
        information_gain: str = option(
            "closed_form",
            "Exactly from the conjugate beliefs, from the paper's Bayesian network, or not at all.",
            choices=("closed_form", "network", "none"),
        )
        eta: float = option(
            0.65, "An unseen ending's perturbation or bonus, in half utility ranges.", low=0
        )
        square_root: bool = option(
            True, "Take the root of the gain, so that the bonus shrinks as a standard error does."
        )
        interaction: str = option(
            "challenge",
            "Who plays the episodes: each player against a best response in a perturbed game; the "
            "average strategies of the game with a bonus, as in the paper; or random players.",
            choices=("challenge", "average", "random"),
        )
        least_reach: float = option(1e-5, "Endings reached less often are pruned.", low=0, high=1)
        gain_threshold: float = option(
            1.0, "The network's lambda: lower gains are computed only every tenth round.", low=0
        )
        width: int = option(32, "The units in each layer.", low=1, high=4096)
        train_batch_size: int = option(500, "Examples in a gradient step.", low=1, high=10**7)

        def __post_init__(self) -> None:
            super().__post_init__()
            for name in ("gain_threshold", "width", "train_batch_size"):
                self.only_for(name, self.information_gain == "network", "information_gain=network")
            for name in ("eta", "square_root"):
                explores = self.information_gain != "none" and self.interaction != "random"
                self.only_for(name, explores, "an information_gain and an interaction that uses it")
            self.only_for("square_root", self.interaction == "average", "interaction=average")
            if self.interaction == "challenge" and (
                self.information_gain == "none" or self.rule == _FICTITIOUS_PLAY
            ):
                raise errors.InvalidArgumentError(
                    "interaction=challenge needs an information_gain and a rule of the CFR family. "
                    "Set preset=bonus to do without either."
                )

        def make_explorer(self) -> Explorer:
            from ospiel_ext.algorithms.vcfr import information_gain as curiosity

            kinds: dict[str, curiosity.InformationGain] = {
                "closed_form": curiosity.ClosedForm(),
                "network": curiosity.Network(
                    self.gain_threshold, self.width, self.train_batch_size
                ),
            }
            rule = self._inner_rule()
            if self.interaction == "challenge" and rule is not None:
                return exploration.BestResponder(
                    rule, kinds[self.information_gain], self.eta, self.least_reach
                )
            return exploration.InformationSeeker(
                rule,
                kinds.get(self.information_gain),
                self.eta,
                self.least_reach,
                self.square_root,
                self.interaction == "random",
            )


class PSRLCFR(_Learner):
    """CFR on posterior samples, which learns chance and rewards by playing (Zhou et al.)."""

    name = "psrl_cfr"

    @options
    class Config(_LearnerConfig):
        def make_explorer(self) -> Explorer:
            return exploration.PosteriorSampler(self._inner_rule())


@jax.jit
def _solve(
    shape: Shape,
    belief: posterior.Belief,
    player: int,
    caution: float,
    start: list[Tables],
    count: int,
) -> list[Tables]:
    form = exploration.cautious_game(shape, belief, player, caution)
    rule = full_width.PDCFRPlus.Config().make_rule(2.0)
    return iteration.iterate(
        form, FullWidth(0), rule, start, random.key(0), 0, count, alternating=True
    )[0]


@jax.jit
def _plan(
    explorer: Explorer, shape: Shape, known: VCFRState, key: jax.Array, done: jax.Array
) -> tuple[VCFRState, list[jax.Array]]:
    """Returns each player's [2, Q] strategies for the round's episodes."""
    known, behaviors = explorer(shape, known, done, random.fold_in(random.fold_in(key, 0), done))
    return known, [
        jnp.stack([treeplex.join(behavior[player]) for behavior in behaviors]).astype(float)
        for player, treeplex in enumerate(shape.treeplexes)
    ]


@jax.jit
def _observe(shape: Shape, known: VCFRState, endings: Any, rewards: Any) -> VCFRState:
    return known._replace(belief=posterior.observe(shape, known.belief, endings, rewards))


@jax.jit
def _rounds(
    explorer: Explorer,
    shape: Shape,
    environment: CompiledEnvironment,
    known: VCFRState,
    key: jax.Array,
    done: int,
    count: int,
) -> tuple[VCFRState, jax.Array]:
    def one(before: jax.Array, carry: tuple[VCFRState, jax.Array]) -> tuple[VCFRState, jax.Array]:
        known, strategies = _plan(explorer, shape, carry[0], key, before)
        endings, rewards, nodes = environment(
            strategies, random.fold_in(random.fold_in(key, 1), before)
        )
        return _observe(shape, known, endings, rewards), carry[1] + nodes

    return jax.lax.fori_loop(done, done + count, one, (known, jnp.zeros((), int)))
