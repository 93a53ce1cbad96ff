"""Monte Carlo CFR in mini-batches: any rule on a sampled estimate of the regrets."""

import dataclasses
from typing import Any

import numpy as np

from ospiel_ext import errors
from ospiel_ext.algorithms import estimators, full_width, sampling
from ospiel_ext.algorithms.rules import Rule
from ospiel_ext.algorithms.sampling import Sampling
from ospiel_ext.algorithms.tabular import TabularConfig, TabularSolver
from ospiel_ext.engine.compiled import CompiledGame
from ospiel_ext.engine.tree_simulator import sequence_simulator
from ospiel_ext.options import option, options

_DEFAULT_K = 3
_DEFAULT_EXPLORATION = 0.6


def batch_size_option(default: int) -> Any:
    """Declares the size of a mini-batch of traversals."""
    return option(default, "Traversals per player per iteration.", low=1, high=10_000_000)


def k_option(default: int | None) -> Any:
    """Declares the width of robust sampling."""
    text = f"Robust sampling follows this many of the traverser's actions; {_DEFAULT_K} by default."
    return option(default, text, low=1)


def _baseline_option(default: bool) -> Any:
    text = (
        "Count an action of the traverser's that was not drawn at its recent mean value, not at 0 "
        "as the papers do. The estimate stays unbiased, and is less noisy."
    )
    return option(default, text)


def _spread_option(default: int) -> Any:
    text = (
        "Spread the random numbers evenly over this many iterations in a row, so that their errors "
        "cancel in the sums. With 1, iterations are independent, as the convergence proofs assume."
    )
    return option(default, text, low=1, high=200)


@options
class _SampledConfig(TabularConfig):
    spread_iterations: int = _spread_option(1)
    baseline: bool = _baseline_option(False)
    batch_size: int = batch_size_option(5000)
    exploration: float | None = option(
        None,
        "The share of uniform play in the traverser's choice, in outcome and on-policy sampling; "
        f"{_DEFAULT_EXPLORATION} by default. At 0 the estimate is biased where a probability is 0.",
        low=0,
        high=1,
    )

    def make_sampling(self) -> Sampling:
        raise NotImplementedError

    def make_estimator(self, compiled: CompiledGame) -> estimators.Estimator:
        simulator = sequence_simulator(compiled, np.dtype(self.dtype))
        return estimators.Sampled(
            simulator, self.make_sampling(), self.batch_size, self.baseline, self.spread_iterations
        )

    def _outcome_sampling(self) -> Sampling:
        share = _DEFAULT_EXPLORATION if self.exploration is None else self.exploration
        return Sampling(sampling.OneOwnAction(share))


class MCCFR(TabularSolver):
    """Monte Carlo CFR with chance, outcome, external or robust sampling (Lanctot et al.)."""

    name = "mccfr"

    @options
    class Config(_SampledConfig):
        batch_size: int = batch_size_option(1000)
        sampling: str = option(
            "external",
            "What is sampled: chance alone; the other players too (external); some of the "
            "traverser's actions as well (robust); or a single line of play (outcome).",
            choices=("chance", "external", "robust", "outcome"),
        )
        k: int | None = k_option(None)
        rule: str = option(
            "cfr", "The update rule, with its defaults.", choices=tuple(full_width.RULES)
        )
        gamma: float | None = full_width.gamma_option(None)

        def __post_init__(self) -> None:
            super().__post_init__()
            self.only_for("k", self.sampling == "robust", "sampling=robust")
            self.only_for("exploration", self.sampling == "outcome", "sampling=outcome")
            draws_own = self.sampling in ("robust", "outcome")
            self.only_for("baseline", draws_own, "sampling=robust or outcome")

        def make_sampling(self) -> Sampling:
            return {
                "chance": Sampling(sampling.EveryOwnAction(), sampling.EveryOtherAction()),
                "external": Sampling(sampling.EveryOwnAction()),
                "robust": Sampling(sampling.UniformSubset(self.k or _DEFAULT_K)),
                "outcome": self._outcome_sampling(),
            }[self.sampling]

        def make_rule(self, utility_range: float) -> Rule:
            rule = full_width.RULES[self.rule]().make_rule(utility_range)
            return rule if self.gamma is None else dataclasses.replace(rule, gamma=self.gamma)


@options
class _RobustConfig(_SampledConfig):
    baseline: bool = _baseline_option(True)
    spread_iterations: int = _spread_option(50)
    k: int = k_option(_DEFAULT_K)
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
        return Sampling(sampling.UniformSubset(self.k))


class RSMCCFR(TabularSolver):
    """Robust-sampling MCCFR in mini-batches (Li et al.)."""

    name = "rs_mccfr"

    @options
    class Config(_RobustConfig):
        gamma: float = full_width.gamma_option(0.0)

        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma)


class RSMCCFRPlus(TabularSolver):
    """Robust-sampling MCCFR+: regrets are clipped at zero after each mini-batch (Li et al.).

    The paper's method is gamma=0, baseline=False and spread_iterations=1.
    """

    name = "rs_mccfr_plus"

    @options
    class Config(_RobustConfig):
        gamma: float = full_width.gamma_option(2.0)

        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma, plus=True)
