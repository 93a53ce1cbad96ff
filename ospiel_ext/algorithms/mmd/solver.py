"""The solvers that learn by policy gradients in self-play."""

from typing import Any, ClassVar

from ospiel_ext.algorithms.mmd.algorithm import PolicyGradient
from ospiel_ext.algorithms.mmd.config import DeepMMDConfig, PPOConfig
from ospiel_ext.solving.solver import Solver


class DeepMMD(Solver):
    """Magnetic mirror descent with networks, in self-play (Sokota et al.).

    `current_policy()` is the last iterate, and `average_policy()` is the same network with its
    parameters smoothed over the run.
    """

    name = "deep_mmd"
    Config: ClassVar[Any] = DeepMMDConfig
    algorithm_class = PolicyGradient


class PPO(DeepMMD):
    """Proximal policy optimisation in self-play, with a high entropy bonus (Schulman et al.)."""

    name = "ppo"
    Config: ClassVar[Any] = PPOConfig
