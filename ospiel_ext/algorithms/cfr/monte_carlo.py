"""Monte Carlo CFR in mini-batches: any rule on a sampled estimate of the regrets."""

import dataclasses
from typing import ClassVar

import numpy as np
import pyspiel

from ospiel_ext import errors, registry
from ospiel_ext.algorithms.cfr import estimators, merged, sampling, variance_reduced
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.cfr.sampling import Sampling
from ospiel_ext.algorithms.cfr.solver import TabularConfig, TabularSolver, rule_named
from ospiel_ext.algorithms.shared_options import (
    DEFAULT_K,
    batch_size_option,
    gamma_option,
    k_option,
    spread_option,
)
from ospiel_ext.core import sharding
from ospiel_ext.envs.tree_env import tree_environment
from ospiel_ext.options import option, options
from ospiel_ext.trees.compiled import CompiledGame

_DEFAULT_EXPLORATION = 0.6
_BY_AVERAGE_STRATEGY = sampling.AverageStrategySampling(0.05, 1000.0, 1e6)  # as Gibson et al. chose


def sampling_names() -> list[str]:
    """Returns the ways in which `mccfr` can sample, including those that users have registered."""
    of_one_line = ["outcome", "variance_reduced", "probing"]
    built_in = ["chance", "external", "robust", *of_one_line, "average_strategy"]
    return [*built_in, *registry.SAMPLERS.users_names()]


def _baseline_option(default: bool) -> bool:
    text = (
        "Count an action of the traverser's that was not drawn at its recent mean value, not at 0 "
        "as the papers do. The estimate stays unbiased, and is less noisy."
    )
    return option(default, text)


@options
class _SampledConfig(TabularConfig):
    synonyms: ClassVar[dict[str, str]] = {"num_traversals": "batch_size"}

    spread_iterations: int = spread_option(1)
    baseline: bool = _baseline_option(False)
    batch_size: int = batch_size_option(5000)
    exploration: float | None = option(
        None,
        "The share of uniform play in the traverser's choice, in outcome and on-policy sampling; "
        f"{_DEFAULT_EXPLORATION} by default. At 0 the estimate is biased where a probability is 0.",
        low=0,
        high=1,
    )
    merge_traversals: bool | None = option(
        None,
        "Handle all traversals that have the same history together, in one pass over the tree. It "
        "is the default where it is quicker, which needs a batch that is large for the tree.",
    )

    max_states: int = option(
        10_000_000,
        "The most rows in the table of a game with JAX rules that is not enumerated.",
        low=1,
        high=2**28,
    )

    def make_sampling(self) -> Sampling:
        raise NotImplementedError

    def for_visited_states(self, game: pyspiel.Game) -> tuple[Sampling, bool]:
        """Returns the schemes for a game that is not enumerated, and whether to keep baselines."""
        enumerated = "a game of up to max_nodes histories"
        for name in ("locks", "warm_start", "merge_traversals", "full_baselines"):
            if getattr(self, name, None):
                self.only_for(name, False, enumerated)
        kind = getattr(self, "sampling", None)
        if kind in ("probing", "average_strategy") or self.dtype != "float32":
            chosen = "dtype=float64" if self.dtype != "float32" else f"sampling={kind}"
            raise errors.GameTooLargeError(f"{chosen} needs {enumerated}. Leave it out for {game}.")
        if game.num_players() < 2:
            raise errors.GameTooLargeError(
                f"{game} has one player, and a player's average learns from another's traversals "
                "unless the game is enumerated. Raise max_nodes, or use ppo."
            )
        return self.make_sampling(), self.baseline or kind == "variance_reduced"

    def make_estimator(self, compiled: CompiledGame) -> estimators.Estimator:
        return self._monte_carlo(compiled, self.baseline)

    def _monte_carlo(self, compiled: CompiledGame, baseline: bool) -> estimators.MonteCarlo:
        schemes = self.make_sampling()
        self.only_for(
            "merge_traversals",
            merged.can_merge(schemes) or not self.merge_traversals,
            "a sampler that has the method probabilities",
        )
        is_merged = self.merge_traversals
        if is_merged is None:
            can_merge = merged.can_merge(schemes)
            is_merged = can_merge and merged.is_quicker(compiled.tree, schemes, self.batch_size)
        settings = schemes, self.batch_size, baseline, self.spread_iterations
        dtype = np.dtype(self.dtype)
        if is_merged:
            return estimators.MonteCarlo(merged.merged_traversals(compiled, dtype), *settings)
        env = tree_environment(compiled, dtype)
        return estimators.MonteCarlo(env, *settings, sharding.all_devices())

    def _outcome_sampling(self) -> Sampling:
        share = _DEFAULT_EXPLORATION if self.exploration is None else self.exploration
        return Sampling(sampling.OutcomeSampling(share))


class MCCFR(TabularSolver):
    """Monte Carlo CFR with any of seven ways to sample (Lanctot et al.)."""

    name = "mccfr"

    @options
    class Config(_SampledConfig):
        batch_size: int = batch_size_option(1000)
        sampling: str = option(
            "external",
            "What is sampled: chance alone; the other players too (external); some of the "
            "traverser's actions as well (robust); a single line of play (outcome), with a "
            "baseline (variance_reduced) or with probes of the other actions (probing); or each of "
            "the traverser's actions by its share of the average (average_strategy).",
            choices=sampling_names,
        )
        k: int | None = k_option(None)
        full_baselines: bool = option(
            False,
            "With variance_reduced, keep baselines at chance and at the other players' moves too, "
            "as VR-MCCFR does.",
        )
        rule: str = option(
            "cfr", "The update rule, with its defaults.", choices=registry.RULES.names
        )
        gamma: float | None = gamma_option(None)

        def __post_init__(self) -> None:
            super().__post_init__()
            self.only_for("k", sampling.takes_k(self.sampling), "sampling=robust")
            explores = self.sampling in ("outcome", "variance_reduced")
            self.only_for("exploration", explores, "sampling=outcome or variance_reduced")
            is_reduced = self.sampling == "variance_reduced"
            self.only_for("full_baselines", is_reduced, "sampling=variance_reduced")
            draws_actions = self.sampling in ("robust", "outcome", *registry.SAMPLERS.users_names())
            self.only_for("baseline", draws_actions, "sampling=robust or outcome")
            applies = self._can_merge() or not self.merge_traversals
            self.only_for("merge_traversals", applies, "no probing and no full_baselines")

        def make_estimator(self, compiled: CompiledGame) -> estimators.Estimator:
            if self._can_merge():
                has_baseline = self.baseline or self.sampling == "variance_reduced"
                return self._monte_carlo(compiled, has_baseline)
            env = tree_environment(compiled, np.dtype(self.dtype))
            batch = self.batch_size, self.spread_iterations, sharding.all_devices()
            if self.sampling == "probing":
                return estimators.Probing(env, *batch)
            return variance_reduced.make_estimator(compiled, env, self.make_sampling().own, *batch)

        def _can_merge(self) -> bool:
            """Probes and full baselines need the values along each traversal's own path."""
            return not (self.full_baselines or self.sampling == "probing")

        def make_sampling(self) -> Sampling:
            if self.sampling in registry.SAMPLERS.names():
                return Sampling(sampling.scheme_named(self.sampling, self.k or DEFAULT_K))
            if self.sampling == "chance":
                return Sampling(sampling.ExternalSampling(), sampling.EnumeratedOpponent())
            if self.sampling == "average_strategy":
                return Sampling(_BY_AVERAGE_STRATEGY)
            return self._outcome_sampling()

        def make_rule(self, utility_range: float) -> Rule:
            rule = rule_named(self.rule, utility_range)
            return rule if self.gamma is None else dataclasses.replace(rule, gamma=self.gamma)


@options
class _RobustConfig(_SampledConfig):
    baseline: bool = _baseline_option(True)
    spread_iterations: int = spread_option(50)
    k: int = k_option(DEFAULT_K)
    on_policy: bool = option(
        False, "With k=1, choose by the strategy, not uniformly. That is outcome sampling."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.only_for("exploration", self.on_policy, "on_policy=True")
        if self.on_policy and self.k != 1:
            raise errors.InvalidArgumentError(f"on_policy=True needs k=1, not k={self.k}.")

    def make_sampling(self) -> Sampling:
        if self.on_policy:
            return self._outcome_sampling()
        return Sampling(sampling.RobustSampling(self.k))


class RSMCCFR(TabularSolver):
    """Robust-sampling MCCFR in mini-batches (Li et al.)."""

    name = "rs_mccfr"

    @options
    class Config(_RobustConfig):
        gamma: float = gamma_option(0.0)

        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma)


class RSMCCFRPlus(TabularSolver):
    """Robust-sampling MCCFR+: regrets are clipped at zero after each mini-batch (Li et al.).

    The paper's method is gamma=0, baseline=False and spread_iterations=1.
    """

    name = "rs_mccfr_plus"

    @options
    class Config(_RobustConfig):
        gamma: float = gamma_option(2.0)

        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma, plus=True)
