"""The CFR family: each solver is a rule on one exact pass over the sequence form."""

from typing import ClassVar

from ospiel_ext.algorithms.cfr import rules
from ospiel_ext.algorithms.cfr.rules import Discount, Exponential, Rule
from ospiel_ext.algorithms.cfr.solver import TabularConfig, TabularSolver
from ospiel_ext.algorithms.shared_options import gamma_option
from ospiel_ext.options import Values, option, options, preset_option, share_option


def _alpha_option(default: float) -> float:
    text = "Positive regrets are multiplied by t**alpha / (t**alpha + 1) each iteration."
    return option(default, text, low=-100, high=100)


class CFR(TabularSolver):
    """Counterfactual regret minimisation (Zinkevich et al.)."""

    name = "cfr"

    @options
    class Config(TabularConfig):
        gamma: float = gamma_option(0.0)

        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma)


class CFRPlus(TabularSolver):
    """CFR+: regrets are clipped at zero, and the average is linear (Tammelin)."""

    name = "cfr_plus"

    @options
    class Config(TabularConfig):
        gamma: float = gamma_option(1.0)

        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma, plus=True)


class LCFR(TabularSolver):
    """Linear CFR: iteration t has weight t (Brown and Sandholm)."""

    name = "lcfr"

    @options
    class Config(TabularConfig):
        gamma: float = gamma_option(1.0)

        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma, Discount(1.0, 1.0))


class LCFRPlus(TabularSolver):
    """Linear CFR with regrets clipped at zero."""

    name = "lcfr_plus"

    @options
    class Config(TabularConfig):
        gamma: float = gamma_option(1.0)

        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma, Discount(1.0, 1.0), plus=True)


class DCFR(TabularSolver):
    """Discounted CFR (Brown and Sandholm)."""

    name = "dcfr"

    @options
    class Config(TabularConfig):
        alpha: float = _alpha_option(1.5)
        beta: float = option(0.0, "As alpha, for negative regrets.", low=-100, high=100)
        gamma: float = gamma_option(2.0)

        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma, Discount(self.alpha, self.beta))


class DCFRPlus(TabularSolver):
    """Discounted CFR with regrets clipped at zero (Xu et al.)."""

    name = "dcfr_plus"

    @options
    class Config(TabularConfig):
        alpha: float = _alpha_option(1.5)
        gamma: float = gamma_option(4.0)

        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma, Discount(self.alpha, self.alpha), plus=True)


@options
class _ExponentialConfig(TabularConfig):
    gamma: float = gamma_option(0.0)
    nonpositive_regret: float | None = option(
        None,
        "As in ECFR's own paper, put this share of the utility range in place of each regret that "
        "is not positive. By default such regrets count as they are, which converges better.",
        low=-1,
        high=0,
    )

    def _weights(self, utility_range: float) -> Exponential:
        return Exponential(utility_range, self.nonpositive_regret)


class ECFR(TabularSolver):
    """Exponential CFR: actions of high regret weigh more (Li et al.)."""

    name = "ecfr"

    @options
    class Config(_ExponentialConfig):
        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma, exponential=self._weights(utility_range))


class ECFRPlus(TabularSolver):
    """Exponential CFR with regrets clipped at zero."""

    name = "ecfr_plus"

    @options
    class Config(_ExponentialConfig):
        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma, exponential=self._weights(utility_range), plus=True)


class PCFRPlus(TabularSolver):
    """Predictive CFR+: plays as if the last regrets came again (Farina et al.)."""

    name = "pcfr_plus"

    @options
    class Config(TabularConfig):
        gamma: float = gamma_option(2.0)

        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma, plus=True, predictive=True)


class PDCFRPlus(TabularSolver):
    """Predictive discounted CFR+ (Xu et al.)."""

    name = "pdcfr_plus"

    @options
    class Config(TabularConfig):
        alpha: float = _alpha_option(2.3)
        gamma: float = gamma_option(5.0)

        def make_rule(self, utility_range: float) -> Rule:
            return Rule(self.gamma, Discount(self.alpha, self.alpha), plus=True, predictive=True)


@options
class _PaperConfig(TabularConfig):
    presets: ClassVar[dict[str, Values]] = {"paper": {}}

    preset: str = preset_option(presets)


@options
class _ScheduledConfig(_PaperConfig):
    horizon: int = option(
        1000,
        "The iterations that the schedule spans; after them it keeps its last values. In a new run "
        "of the command, --iterations if that is given.",
        low=1,
        high=2**31 - 1,
    )
    gamma: float = option(
        30.0, "The average's exponent at the start. It falls by 5.", low=5, high=100
    )


class HSDCFR(TabularSolver):
    """Discounted CFR with hyperparameter schedules (Zhang et al.)."""

    name = "hs_dcfr"

    @options
    class Config(_ScheduledConfig):
        def make_rule(self, utility_range: float) -> Rule:
            discount = rules.ScheduledDiscount(1.0, -1.0, self.horizon)
            return rules.ScheduledRule(self.gamma, discount, horizon=self.horizon)


class HSPCFRPlus(TabularSolver):
    """Predictive CFR+ with a schedule for the average's weights (Zhang et al.)."""

    name = "hs_pcfr_plus"

    @options
    class Config(_ScheduledConfig):
        def make_rule(self, utility_range: float) -> Rule:
            return rules.ScheduledRule(self.gamma, plus=True, predictive=True, horizon=self.horizon)


class SAPCFRPlus(TabularSolver):
    """Simple asymmetric predictive CFR+: trusts its prediction by a third (Meng et al.)."""

    name = "sapcfr_plus"

    @options
    class Config(_PaperConfig):
        gamma: float = gamma_option(2.0)
        prediction_weight: float = share_option(
            1 / 3, "The share of the last regret that is expected to come again."
        )

        def make_rule(self, utility_range: float) -> Rule:
            return rules.AsymmetricRule(
                self.gamma, plus=True, predictive=True, prediction_weight=self.prediction_weight
            )


_COMPOSABLE = (CFR, CFRPlus, LCFR, LCFRPlus, DCFR, DCFRPlus, ECFR, ECFRPlus, PCFRPlus, PDCFRPlus)
SOLVERS = (*_COMPOSABLE, HSDCFR, HSPCFRPlus, SAPCFRPlus)
RULES = {solver.name: solver.Config for solver in _COMPOSABLE}  # which other solvers take by name
