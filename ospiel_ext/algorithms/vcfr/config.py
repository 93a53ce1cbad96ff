"""The options of VCFR and PSRL-CFR."""

import dataclasses
from typing import Any, ClassVar, Self

from ospiel_ext import errors, registry
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.cfr.solver import rule_named
from ospiel_ext.algorithms.shared_options import TablesConfig
from ospiel_ext.options import Values, option, options, preset_option

_FICTITIOUS_PLAY = "fictitious_play"
# A game with more terminals than this counts as large. The paper's two games have 5,643 and 20,223.
_LARGER_GAME = 10_000

_OF_THE_NETWORK = (
    "gain_threshold",
    "gain_median",
    "max_gain",
    "width",
    "train_batch_size",
    "prior_std",
    "mean_input",
    "gain_weights",
    "learning_rate",
)

_BONUS = {
    "interaction": "average",
    "rule": "pdcfr_plus",
    "eta": 0.4,
    "information_gain": "closed_form",
}
_NAIVE = {
    "interaction": "average",
    "rule": "cfr",
    "solve_iterations": 0,
    "posterior_sample": True,
    "information_gain": "none",
}
_THEN_SOLVE = {"solve_iterations": 500, "caution": 0.0, "posterior_sample": False}
_PAPER = _NAIVE | {
    "information_gain": "network",
    "eta": 0.01,
    "square_root": False,
    "gain_median": "episodes",
    "max_gain": 6.0,
    "width": None,
    "train_batch_size": None,
}


def _rule_option(default: str) -> str:
    text = "The update rule, with its defaults."
    return option(default, text, choices=lambda: [*registry.RULES.names(), _FICTITIOUS_PLAY])


def _solve_iterations_option(default: int) -> int:
    text = (
        "The policy returned is this many iterations of PDCFR+ on the posterior-mean game. With 0 "
        "it is the inner solver's average, as in the papers."
    )
    return option(default, text, low=0, high=10**9)


@options
class PSRLConfig(TablesConfig):
    """The options of `psrl_cfr`, which `vcfr` has too."""

    rule: str = _rule_option("cfr")
    solve_iterations: int = _solve_iterations_option(0)
    caution: float = option(
        0.5,
        "In the final solve, each player counts an unseen terminal this many half utility ranges "
        "worse than its mean, and a known one less so. 0 solves the mean game as it is.",
        low=0,
    )
    episode: Any = option(
        None,
        "From Python, a function of your own that plays the episodes: from a policy and a NumPy "
        "generator to the list of all actions and player 0's return.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.only_for("caution", self.solve_iterations > 0, "solve_iterations above 0")

    def make_rule(self) -> Rule | None:
        """Returns the inner solver's rule, for utilities in [-1, 1]; None for fictitious play."""
        return None if self.rule == _FICTITIOUS_PLAY else rule_named(self.rule, 2.0)


@options
class VCFRConfig(PSRLConfig):
    """The options of `vcfr`. Its presets are the paper's method and its baselines."""

    presets: ClassVar[dict[str, Values]] = {
        "default": {},
        "bonus": _BONUS,
        "network": _BONUS | {"information_gain": "network", "rule": "dcfr"},
        "paper": _PAPER,
        "discounted": _PAPER | {"rule": "dcfr", "eta": 0.03},
        "naive": _NAIVE,
        "naive_dcfr": _NAIVE | {"rule": "dcfr"},
        "random": _NAIVE | {"interaction": "random"},
        "random_then_solve": _NAIVE | _THEN_SOLVE | {"interaction": "random"},
    }

    preset: str = preset_option(presets)
    rule: str = _rule_option("lcfr")
    solve_iterations: int = _solve_iterations_option(500)
    information_gain: str = option(
        "network",
        "From the paper's Bayesian network, exactly from the conjugate beliefs, or not at all.",
        choices=("network", "closed_form", "none"),
    )
    eta: float = option(
        0.65, "An unseen terminal's perturbation or bonus, in half utility ranges.", low=0
    )
    square_root: bool = option(
        True, "Take the root of the gain, so that the bonus shrinks as a standard error does."
    )
    zero_sum_bonus: bool = option(
        False, "Let player 1 pay the bonus that player 0 gets. Otherwise both players get it."
    )
    interaction: str = option(
        "challenge",
        "Who plays the episodes: each player against a best response in a perturbed game; the "
        "average strategies of the game with a bonus, as in the paper; or random players.",
        choices=("challenge", "average", "random"),
    )
    posterior_sample: bool = option(
        False,
        "Plan on a game drawn from the posterior, as in the paper, not on its mean.",
    )
    least_reach: float = option(1e-5, "Terminals reached less often are pruned.", low=0, high=1)
    gain_threshold: float = option(
        1.0, "The network's lambda: lower gains are computed only every tenth round.", low=0
    )
    gain_median: str = option(
        "terminals",
        "The network's gains are divided by their median over all terminals; or, as in VIME, over "
        "the episodes so far.",
        choices=("terminals", "episodes"),
    )
    max_gain: float = option(
        100.0, "The most that a gain counts, once it is divided by the median.", low=0
    )
    width: int | None = option(
        32,
        f"The network's hidden units. With None, as in the paper: 32, or 64 past {_LARGER_GAME:,} "
        "terminals.",
        low=1,
        high=4096,
    )
    train_batch_size: int | None = option(
        500,
        "Examples in a gradient step. With None, as in the paper: 500, or 1,000 in a larger game.",
        low=1,
        high=10**7,
    )
    gain_weights: str = option(
        "drawn",
        "The network's gains are computed at drawn weights, as in VIME, or at their mean.",
        choices=("drawn", "mean"),
    )
    learning_rate: float = option(0.01, "The rate of the network's Adam.", low=0, high=1)
    prior_std: float = option(
        0.5, "The prior's standard deviation, for each weight of the network.", low=1e-3, high=1e3
    )
    mean_input: bool = option(
        True,
        "Make a terminal's posterior mean one of the network's six inputs. The rest are a code.",
    )

    def for_terminals(self, count: int) -> Self:
        """Returns the options with the paper's sizes of the network in place of None."""
        if self.information_gain != "network":
            return self
        factor = 1 + (count > _LARGER_GAME)
        width = self.width or 32 * factor
        size = self.train_batch_size or 500 * factor
        return dataclasses.replace(self, width=width, train_batch_size=size)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in _OF_THE_NETWORK:
            self.only_for(name, self.information_gain == "network", "information_gain=network")
        applies = self.interaction != "challenge" or not self.posterior_sample
        self.only_for("posterior_sample", applies, "interaction=average or random")
        for name in ("eta", "square_root", "zero_sum_bonus"):
            explores = self.information_gain != "none" and self.interaction != "random"
            self.only_for(name, explores, "an information_gain and an interaction that uses it")
        for name in ("square_root", "zero_sum_bonus"):
            self.only_for(name, self.interaction == "average", "interaction=average")
        if self.interaction == "challenge" and (
            self.information_gain == "none" or self.rule == _FICTITIOUS_PLAY
        ):
            raise errors.InvalidArgumentError(
                "interaction=challenge needs an information_gain and a rule of the CFR family. "
                "Set preset=bonus to do without either."
            )
