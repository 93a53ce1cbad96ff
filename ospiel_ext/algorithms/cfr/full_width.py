"""The CFR family. Each solver is one row: its name, its update rule, and that rule's options."""

from collections.abc import Callable
from typing import Any

from ospiel_ext.algorithms.cfr.rules import (
    AsymmetricRule,
    Discount,
    Exponential,
    Rule,
    ScheduledDiscount,
    ScheduledRule,
)
from ospiel_ext.algorithms.cfr.solver import TabularSolver, rule_solver
from ospiel_ext.algorithms.shared_options import gamma_option
from ospiel_ext.options import Values, option, preset_option, share_option


def _row(
    class_name: str, name: str, summary: str, make_rule: Callable[..., Rule], **declared: Any
) -> type[TabularSolver]:
    solver_class = rule_solver(class_name, make_rule, summary, **declared)
    solver_class.name = name
    return solver_class


def _alpha_option(default: float) -> float:
    text = "Positive regrets are multiplied by t**alpha / (t**alpha + 1) each iteration."
    return option(default, text, low=-100, high=100)


def _exponential_options() -> Values:
    nonpositive_regret = option(
        None,
        "As in ECFR's own paper, put this share of the utility range in place of each regret that "
        "is not positive. By default such regrets count as they are, which converges better.",
        low=-1,
        high=0,
    )
    return {"gamma": gamma_option(0.0), "nonpositive_regret": nonpositive_regret}


def _schedule_options() -> Values:
    horizon = option(
        1000,
        "The iterations that the schedule spans; after them it keeps its last values. In a new run "
        "of the command, --iterations if that is given.",
        low=1,
        high=2**31 - 1,
    )
    gamma = option(30.0, "The average's exponent at the start. It falls by 5.", low=5, high=100)
    return {"preset": preset_option({"paper": {}}), "horizon": horizon, "gamma": gamma}


CFR = _row(
    "CFR",
    "cfr",
    "Counterfactual regret minimisation (Zinkevich et al.).",
    lambda gamma: Rule(gamma),
    gamma=gamma_option(0.0),
)

CFRPlus = _row(
    "CFRPlus",
    "cfr_plus",
    "CFR+: regrets are clipped at zero, and the average is linear (Tammelin).",
    lambda gamma: Rule(gamma, plus=True),
    gamma=gamma_option(1.0),
)

LCFR = _row(
    "LCFR",
    "lcfr",
    "Linear CFR: iteration t has weight t (Brown and Sandholm).",
    lambda gamma: Rule(gamma, Discount(1.0, 1.0)),
    gamma=gamma_option(1.0),
)

LCFRPlus = _row(
    "LCFRPlus",
    "lcfr_plus",
    "Linear CFR with regrets clipped at zero.",
    lambda gamma: Rule(gamma, Discount(1.0, 1.0), plus=True),
    gamma=gamma_option(1.0),
)

DCFR = _row(
    "DCFR",
    "dcfr",
    "Discounted CFR (Brown and Sandholm).",
    lambda alpha, beta, gamma: Rule(gamma, Discount(alpha, beta)),
    alpha=_alpha_option(1.5),
    beta=option(0.0, "The same exponent for negative regrets.", low=-100, high=100),
    gamma=gamma_option(2.0),
)

DCFRPlus = _row(
    "DCFRPlus",
    "dcfr_plus",
    "Discounted CFR with regrets clipped at zero (Xu et al.).",
    lambda alpha, gamma: Rule(gamma, Discount(alpha, alpha), plus=True),
    alpha=_alpha_option(1.5),
    gamma=gamma_option(4.0),
)

ECFR = _row(
    "ECFR",
    "ecfr",
    "Exponential CFR: actions of high regret weigh more (Li et al.).",
    lambda gamma, nonpositive_regret, utility_range: Rule(
        gamma, exponential=Exponential(utility_range, nonpositive_regret)
    ),
    **_exponential_options(),
)

ECFRPlus = _row(
    "ECFRPlus",
    "ecfr_plus",
    "Exponential CFR with regrets clipped at zero.",
    lambda gamma, nonpositive_regret, utility_range: Rule(
        gamma, exponential=Exponential(utility_range, nonpositive_regret), plus=True
    ),
    **_exponential_options(),
)

PCFRPlus = _row(
    "PCFRPlus",
    "pcfr_plus",
    "Predictive CFR+: plays as if the last regrets came again (Farina et al.).",
    lambda gamma: Rule(gamma, plus=True, predictive=True),
    gamma=gamma_option(2.0),
)

PDCFRPlus = _row(
    "PDCFRPlus",
    "pdcfr_plus",
    "Predictive discounted CFR+ (Xu et al.).",
    lambda alpha, gamma: Rule(gamma, Discount(alpha, alpha), plus=True, predictive=True),
    alpha=_alpha_option(2.3),
    gamma=gamma_option(5.0),
)

HSDCFR = _row(
    "HSDCFR",
    "hs_dcfr",
    "Discounted CFR with hyperparameter schedules (Zhang et al.).",
    lambda gamma, horizon: ScheduledRule(
        gamma, ScheduledDiscount(1.0, -1.0, horizon), horizon=horizon
    ),
    **_schedule_options(),
)

HSPCFRPlus = _row(
    "HSPCFRPlus",
    "hs_pcfr_plus",
    "Predictive CFR+ with a schedule for the average's weights (Zhang et al.).",
    lambda gamma, horizon: ScheduledRule(gamma, plus=True, predictive=True, horizon=horizon),
    **_schedule_options(),
)

SAPCFRPlus = _row(
    "SAPCFRPlus",
    "sapcfr_plus",
    "Simple asymmetric predictive CFR+: trusts its prediction by a third (Meng et al.).",
    lambda gamma, prediction_weight: AsymmetricRule(
        gamma, plus=True, predictive=True, prediction_weight=prediction_weight
    ),
    preset=preset_option({"paper": {}}),
    gamma=gamma_option(2.0),
    prediction_weight=share_option(
        1 / 3, "The share of the last regret that is expected to come again."
    ),
)
