"""The options of RLCCFR, and of the solvers that run one of its combinations."""

import contextlib
from typing import Any, ClassVar, TypeVar

from ospiel_ext import errors, registry
from ospiel_ext.algorithms.rlccfr.menus import (
    ABSTRACTIONS,
    FACTORS,
    SAMPLINGS,
    UPDATES,
    Combination,
)
from ospiel_ext.algorithms.shared_options import TablesConfig, batch_size_option
from ospiel_ext.core import single
from ospiel_ext.options import Values, option, options, preset_option, share_option

_Default = TypeVar("_Default", str, None)


def update_option(default: _Default, choices: Any = UPDATES) -> _Default:
    """Declares the update rule, and whether its sums are in tables or networks."""
    return option(default, "The update rule; deep_ puts it in a network.", choices=choices)


def sampling_option(default: _Default, choices: Any = SAMPLINGS) -> _Default:
    """Declares the estimator."""
    return option(default, "How regrets are sampled; none is full width.", choices=choices)


def abstraction_option(default: _Default) -> _Default:
    """Declares the abstraction."""
    text = "Play against a best response (cfr_br), or by a regressor of the regrets (rcfr)."
    return option(default, text, choices=ABSTRACTIONS)


def _all_updates() -> list[str]:
    """Returns the paper's updates, and every other registered rule."""
    return list(dict.fromkeys([*UPDATES, *registry.RULES.names()]))


def _all_samplings() -> list[str]:
    """Returns the paper's samplings, and those that users have registered."""
    return [*SAMPLINGS, *registry.SAMPLERS.users_names()]


@options
class PartsConfig(TablesConfig):
    """The options of the parts that a combination is made of."""

    synonyms: ClassVar[dict[str, str]] = {"rule": "update", "num_traversals": "batch_size"}

    batch_size: int = batch_size_option(1000)
    width: int = option(64, "The units in each layer of a network.", low=1, high=4096)


@options
class CFRBRConfig(PartsConfig):
    """The options of `cfr_br`."""

    update: str = update_option("cfr", _all_updates)
    sampling: str = sampling_option("none", _all_samplings)

    def combination(self) -> Combination:
        """Returns the combination that the solver runs."""
        return Combination(self.update, self.sampling, "cfr_br")


@options
class RCFRConfig(CFRBRConfig):
    """The options of `rcfr`."""

    reads_tensors: ClassVar[bool] = True

    update: str = update_option("dcfr", _all_updates)

    def combination(self) -> Combination:
        return Combination(self.update, self.sampling, "rcfr")


@options
class ComposedConfig(CFRBRConfig):
    """The options of `composed_cfr`."""

    abstraction: str = abstraction_option("none")

    def combination(self) -> Combination:
        return Combination(self.update, self.sampling, self.abstraction)


def _weight(term: str, factor: str, default: float) -> float:
    text = f"The weight of {term} in the reward for the choice of {factor}."
    return option(default, text, low=0, high=1)


@options
class RLCCFRConfig(PartsConfig):
    """`update`, `sampling` and `abstraction` fix a choice; None leaves it to the selector."""

    presets: ClassVar[dict[str, Values]] = {
        "cpu": {},
        "paper": {  # The weights are those for Kuhn poker.
            "predictive": False,
            "carry_over": False,
            "reward": "paper",
            "slice_growth": 0.0,
            "alpha_sampling": 0.8,
            "alpha_abstraction": 0.9,
            "beta_update": 0.4,
            "beta_sampling": 0.6,
            "beta_abstraction": 0.5,
        },
    }

    preset: str = preset_option(presets)
    update: str | None = update_option(None)
    sampling: str | None = sampling_option(None)
    abstraction: str | None = abstraction_option(None)
    start: str | None = option(
        None,
        "The first slice's update. By default the selector chooses it.",
        choices=UPDATES,
    )
    shuffle: bool = option(
        False, "Put the menus in a random order. Their own begin with what is usually best."
    )
    carry_over: bool = option(
        True, "On a switch, a full-width rule goes on from another's average if that is far better."
    )
    predictive: bool = option(True, "Add the two predictive rules to the paper's 16 updates.")
    selector: str = option(
        "dqn",
        "Three DQNs; the combination with the best reward as it now stands; or a random one.",
        choices=("dqn", "bandit", "random"),
    )
    pretrained: bool | None = option(
        None,
        "Start from the DQNs that come trained with the package. It is the default unless the "
        "reward is changed, sampling or an abstraction is asked for, or there is a warm_start.",
    )
    keep_learning: bool = option(
        True, "Let the DQNs that come trained go on learning in the run. Others always do."
    )
    warm_start: str | Any | None = option(
        None, "An rlccfr checkpoint or run folder, for any game, whose trained DQNs to start from."
    )
    reward: str = option(
        "forecast",
        "e and s compare forecasts of exploitability and of time, or are the paper's raw numbers.",
        choices=("forecast", "paper"),
    )
    alpha_update: float = _weight("exploitability", "update", 1.0)
    alpha_sampling: float = _weight("exploitability", "sampling", 1.0)
    alpha_abstraction: float = _weight("exploitability", "abstraction", 1.0)
    beta_update: float = _weight("slowness", "update", 1.0)
    beta_sampling: float = _weight("slowness", "sampling", 1.0)
    beta_abstraction: float = _weight("slowness", "abstraction", 1.0)
    cost: str = option(
        "count",
        "Work is a count that stands for seconds, so that a seed repeats a run; or is timed.",
        choices=("count", "seconds"),
    )
    slice_seconds: float = option(0.25, "The most work between two choices.", low=1e-6, high=3600)
    slice_growth: float = share_option(
        0.25,
        "Up to slice_seconds, a slice is this share of the work so far. With 0 none is shorter.",
    )
    exploration: float = share_option(
        0.25,
        "The share of the work that tries other choices; with reward=paper, each DQN's epsilon.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for factor, weights in zip(FACTORS, self.weights(), strict=True):
            if not any(weights):
                raise errors.InvalidArgumentError(
                    f"alpha_{factor} and beta_{factor} are both 0, so every choice would get the "
                    "same reward. Make one of them positive."
                )
        self.only_for("warm_start", self.selector == "dqn", "selector=dqn")
        self.only_for("exploration", self.selector != "random", "selector=dqn or bandit")
        for name in ("predictive", "start"):
            self.only_for(name, self.update is None, "update left to the selector")
        if self.pretrained and not self._suits_the_training():
            raise errors.InvalidArgumentError(
                "pretrained=True needs selector=dqn, the default reward and its weights, no "
                "sampling or abstraction, and no warm_start. Leave those out, or pretrained."
            )

    def precision(self) -> contextlib.AbstractContextManager[None]:
        """The DQNs are in float32. Each combination sets its own precision."""
        return single()

    @property
    def is_pretrained(self) -> bool:
        """Whether the selector starts from the trained DQNs that come with the package."""
        return self.pretrained is not False and self._suits_the_training()

    def _suits_the_training(self) -> bool:
        is_exact = {self.sampling, self.abstraction} <= {None, "none"}
        is_usual = self.reward == "forecast" and set(self.weights()) in ({(1, 1)}, {(1, 0)})
        return self.selector == "dqn" and self.warm_start is None and is_exact and is_usual

    def weights(self) -> list[tuple[float, float]]:
        """Returns each factor's alpha and beta."""
        return [(getattr(self, f"alpha_{f}"), getattr(self, f"beta_{f}")) for f in FACTORS]
