"""The options of self-play with policy gradients."""

from typing import ClassVar, Self

import pyspiel

from ospiel_ext.algorithms.neural_config import BY_GAME, NeuralSolverConfig
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.envs.host_cost import affordable_episodes, affordable_trajectories
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import Values, option, options, preset_option, share_option

_BATCH_SIZE = 4096
_HOST_BATCH_SIZE = 512
_PAPER = {
    "width": 512,
    "num_layers": 3,
    "leak": 0.0,
    "batch_size": 256,
    "train_batch_size": 128,
    "epochs": 4,
    "clip": 0.1,
    "gae_lambda": 0.95,
    "learning_rate": 2.5e-4,
    "entropy_weight": 0.05,
    "entropy_decay_iterations": 0,
    "barrier_weight": 0.0,
    "magnet_weight": 0.0,
    "rate_decay_iterations": 1000,
    "smoothing": 0.0,
}


def _entropy_option(default: float) -> float:
    text = "The weight of the entropy at the start, beside advantages whose spread is 1."
    return option(default, text, low=0)


def _barrier_option(default: float) -> float:
    text = (
        "The weight of the legal actions' mean log probability, which keeps each of them in play."
    )
    return option(default, text, low=0)


def _decay_option(default: int) -> int:
    text = (
        "entropy_weight and barrier_weight are divided by the root of 1 + t / this, up to 2; 0 for "
        "no decay."
    )
    return option(default, text, low=0)


def _magnet_option(default: float) -> float:
    text = "The weight of the KL divergence from a moving magnet, which is the smoothed actor."
    return option(default, text, low=0)


def _kl_option(default: float) -> float:
    text = "The weight of the KL divergence from the policy that played the episodes."
    return option(default, text, low=0)


@options
class EpisodesConfig(NeuralSolverConfig):
    """The options of a method whose actors and critics learn from each batch of episodes."""

    batch_size: int | None = option(
        None, "The episodes in a batch, played side by side." + BY_GAME, low=1, high=10**6
    )
    train_batch_size: int = option(512, "Samples in a gradient step.", low=1, high=10**6)
    learning_rate: float = option(0.003, "Adam's rate at the start.", low=0, high=1e30)

    def environment_values(self) -> Values:
        return super().environment_values() | {"standardize": False}

    def for_game(self, game: pyspiel.Game, env: JaxEnvironment) -> Self:
        """Returns the options with every default filled in."""
        sizes = {"batch_size": _BATCH_SIZE, "width": 64}
        if env.on_host:
            quick = affordable_episodes(game, _HOST_BATCH_SIZE)
            sizes = {"batch_size": affordable_trajectories(game, quick, tensors=1), "width": 128}
        elif forms_of(game).has_jax_rules and not env.tables:
            sizes["batch_size"] = affordable_trajectories(game, _BATCH_SIZE, tensors=1)
        return self.filled(game, env, **sizes, num_layers=2)


@options
class SelfPlayConfig(EpisodesConfig):
    """The options of such a method that plays against itself, with one batch in an iteration."""

    step_options: ClassVar[tuple[str, ...]] = ("learning_rate", "rate_decay_iterations")

    rate_decay_iterations: int = option(
        100, "The rate is divided by the root of 1 + t / this; 0 for no decay.", low=0
    )


@options
class PPOConfig(SelfPlayConfig):
    """The options of `ppo`. Any that is None is chosen for the game."""

    presets: ClassVar[dict[str, Values]] = {
        "cpu": {},
        "accelerator": {},
        "paper": _PAPER,
    }

    preset: str = preset_option(presets)
    epochs: int = option(1, "The passes over an iteration's moves.", low=1, high=1000)
    entropy_weight: float = _entropy_option(0.2)
    barrier_weight: float = _barrier_option(0.0)
    entropy_decay_iterations: int = _decay_option(300)
    kl_weight: float = _kl_option(0.0)
    magnet_weight: float = _magnet_option(0.0)
    clip: float = share_option(0.1, "How far a probability's ratio may move and still gain.")
    gae_lambda: float = share_option(0.7, "Generalised advantage estimation's lambda.")
    smoothing: float = share_option(
        0.4, "Return the actor's mean parameters over this share of the run."
    )
    critic: str = option(
        "value",
        "What the critic learns: the value of the player's information state, or that of each "
        "action given every player's information state (q).",
        choices=("value", "q"),
    )

    def environment_values(self) -> Values:
        return super().environment_values() | {"histories": self.critic == "q"}


@options
class DeepMMDConfig(PPOConfig):
    """The options of `deep_mmd`. Any that is None is chosen for the game."""

    entropy_weight: float = _entropy_option(0.0)
    barrier_weight: float = _barrier_option(0.035)
    entropy_decay_iterations: int = _decay_option(2000)
    kl_weight: float = _kl_option(0.05)
    magnet_weight: float = _magnet_option(0.1)
