"""The solver `rnad`, and its options."""

from typing import Any, ClassVar

from ospiel_ext.algorithms.mmd.config import SelfPlayConfig
from ospiel_ext.algorithms.rnad.algorithm import RegularizedNashDynamics
from ospiel_ext.options import Values, option, options, preset_option, share_option
from ospiel_ext.solving.solver import Solver


@options
class RNaDConfig(SelfPlayConfig):
    """The options of `rnad`. Any that is None is chosen for the game."""

    presets: ClassVar[dict[str, Values]] = {"cpu": {}, "accelerator": {}}

    preset: str = preset_option(presets)
    eta: float | None = option(
        None,
        "The pull toward the reference policy, in the game's unit. By default it is a fifth of the "
        "root mean square of the returns in random play.",
        low=0,
    )
    reference_iterations: int = option(
        100, "The iterations between two moves of the reference policy.", low=1, high=2**31 - 1
    )
    target_rate: float = share_option(
        0.05, "How far the target network moves toward the actor in an iteration."
    )
    logit_bound: float = option(
        4.0, "How far NeuRD lets a logit move from the mean of the legal ones.", low=0
    )
    trace_decay: float = share_option(1.0, "V-trace's lambda.")


class RNaD(Solver):
    """Regularised Nash dynamics, the learning method of DeepNash (Perolat et al.).

    `average_policy()` is the target network, and `current_policy()` is the actor that plays.
    """

    name = "rnad"
    Config: ClassVar[Any] = RNaDConfig
    algorithm_class = RegularizedNashDynamics
