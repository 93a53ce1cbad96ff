"""RLCCFR: finds out which combination suits a game, and solves it. The solver and its options."""

from typing import Any, ClassVar

import pyspiel

from ospiel_ext import errors
from ospiel_ext.algorithms.method import Method, MethodSolver
from ospiel_ext.algorithms.rlccfr import fixed
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.core.options import option, options, preset_option, share_option
from ospiel_ext.core.precision import single
from ospiel_ext.storage import archive
from ospiel_ext.storage.archive import Archive
from ospiel_ext.storage.run_folder import checkpoint_in

FACTORS = ("update", "sampling", "abstraction")


def _weight(term: str, factor: str, default: float) -> Any:
    text = f"The weight of {term} in the reward for the choice of {factor}."
    return option(default, text, low=0, high=1)


@options
class RLCCFRConfig(fixed.WorkshopConfig):
    """`update`, `sampling` and `abstraction` fix a choice; None leaves it to the selector."""

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "cpu": {},
        "paper": {  # The weights are those for Kuhn poker.
            "predictive": False,
            "reward": "paper",
            "alpha_sampling": 0.8,
            "alpha_abstraction": 0.9,
            "beta_update": 0.4,
            "beta_sampling": 0.6,
            "beta_abstraction": 0.5,
        },
    }

    preset: str = preset_option(presets)
    update: str | None = fixed.update_option(None)
    sampling: str | None = fixed.sampling_option(None)
    abstraction: str | None = fixed.abstraction_option(None)
    predictive: bool = option(True, "Add the two predictive rules to the paper's 16 updates.")
    selector: str = option(
        "dqn",
        "Three DQNs; the combination with the best reward as it now stands; or a random one.",
        choices=("dqn", "bandit", "random"),
    )
    warm_start: str | Any | None = option(
        None, "An rlccfr checkpoint or run folder, for any game, whose trained DQNs to start from."
    )
    reward: str = option(
        "forecast",
        "e and s compare forecasts and speeds on a log scale, or are the paper's raw numbers.",
        choices=("forecast", "paper"),
    )
    alpha_update: float = _weight("exploitability", "update", 1.0)
    alpha_sampling: float = _weight("exploitability", "sampling", 1.0)
    alpha_abstraction: float = _weight("exploitability", "abstraction", 1.0)
    beta_update: float = _weight("slowness", "update", 0.0)
    beta_sampling: float = _weight("slowness", "sampling", 0.0)
    beta_abstraction: float = _weight("slowness", "abstraction", 0.0)
    cost: str = option(
        "count",
        "Work is a count that stands for seconds, so that a seed repeats a run; or is timed.",
        choices=("count", "seconds"),
    )
    slice_seconds: float = option(0.25, "The work between two choices.", low=1e-6, high=3600)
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
        self.only_for("predictive", self.update is None, "update left to the selector")

    def weights(self) -> list[tuple[float, float]]:
        """Returns each factor's alpha and beta."""
        return [(getattr(self, f"alpha_{f}"), getattr(self, f"beta_{f}")) for f in FACTORS]


class RLCCFR(MethodSolver):
    """Finds out which update, sampling and abstraction suit the game, and solves it.

    An iteration is one choice and a slice of work on it. `average_policy()` is the best found.
    """

    name = "rlccfr"
    Config = RLCCFRConfig

    def choices(self) -> list[dict[str, Any]]:
        """Returns a row for each iteration: what was chosen, what came of it, and the rewards."""
        return self._method.choices(self._run.state)

    def _tables(self) -> dict[str, list[dict[str, Any]]]:
        return {"choices": self.choices()}

    def _summary(self) -> dict[str, str]:
        best = min(self.choices(), key=lambda row: row["exploitability"], default=None)
        return {"Best choice": " ".join(f"--{f}={best[f]}" for f in FACTORS)} if best else {}

    def _make_method(self, game: pyspiel.Game) -> Method:
        from ospiel_ext.algorithms.rlccfr.solver import RLCCFRMethod

        return RLCCFRMethod(game, self.config, self.seed)

    def _start_from(self, source: Any) -> None:
        if isinstance(source, Solver):
            header = {"algorithm": source.name, "options": vars(source.config)}
            return self._take_selector(Archive(header, source._encode(source._run.state)))
        with archive.reading(checkpoint_in(source), "checkpoint") as saved:
            return self._take_selector(saved)

    def _take_selector(self, saved: Archive) -> None:
        if (saved.header["algorithm"], saved.header["options"].get("selector")) != (
            self.name,
            "dqn",
        ):
            raise errors.InvalidArgumentError(
                "warm_start must be an rlccfr solver with selector=dqn, or its checkpoint."
            )
        with single():
            self._run = self._run._replace(state=self._method.taught(self._run.state, saved))
