"""The options of the regret methods that learn from episodes alone."""

from typing import Any, ClassVar, Self

import pyspiel

from ospiel_ext import errors
from ospiel_ext.algorithms.neural_config import BY_GAME, NeuralSolverConfig
from ospiel_ext.algorithms.shared_options import gamma_option, max_networks_option
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.envs.host_cost import (
    ITERATION_SECONDS,
    affordable_episodes,
    affordable_samples,
    affordable_trajectories,
)
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import Values, option, options, preset_option
from ospiel_ext.trees.compiled import CompiledGame

_OURS: dict[str, Values] = {
    "cpu": {},
    "accelerator": {},
}
_PAPER = {
    "width": 64,
    "num_layers": 3,
    "leak": 0.0,
    "learning_rate": 1e-3,
    "anneal": False,
    "train_batch_size": 2048,
    "value_train_steps": 1000,
}
_DREAM = _PAPER | {
    "batch_size": 900,
    "train_steps": 3000,
    "value_batch_size": 512,
    "replay_size": 200_000,
    "reinitialize": True,
    "bootstrap": False,
    "gamma": 1.0,
}
_DISCOUNTED = _PAPER | {
    "batch_size": 10_000,
    "train_steps": 750,
    "policy_train_steps": 500,
    "value_batch_size": 2048,
    "replay_size": 1_000_000,
    "memory_size": 1_000_000,
}


def _exploration_option(default: float) -> float:
    text = "The share of uniform play in the updating player's choice."
    return option(default, text, low=0.01, high=1)


def _steps_option(whose: str) -> int | None:
    return option(None, f"Gradient steps for {whose} per iteration." + BY_GAME, low=1, high=10**8)


def _alpha_option(default: float) -> float:
    text = "Regrets are multiplied by t**alpha / (t**alpha + discount_offset) each iteration."
    return option(default, text, low=0, high=100)


def _offset_option(default: float) -> float:
    return option(default, "See alpha.", low=0, high=1e6)


@options
class ModelFreeConfig(NeuralSolverConfig):
    """The options of methods that use episodes. Any that is None is chosen for the game."""

    presets: ClassVar[dict[str, Values]] = _OURS | {"paper": _DREAM}
    synonyms: ClassVar[dict[str, str]] = {"num_traversals": "batch_size"}
    step_options: ClassVar[tuple[str, ...]] = ("learning_rate", "anneal")
    usual: ClassVar[Values] = {
        "width": 64,
        "num_layers": 2,
        "batch_size": 10_000,
        "train_steps": 200,
        "value_train_steps": 50,
        "policy_train_steps": 100,
        "memory_size": 2_000_000,
        "replay_size": 200_000,
    }
    with_jax_rules: ClassVar[Values] = {}  # what differs in such a game, if it is not enumerated
    mixes: ClassVar[bool] = False  # whether an enumerated game's average is a mixture by default

    preset: str = preset_option(presets)
    batch_size: int | None = option(
        None, "Episodes per player per iteration." + BY_GAME, low=1, high=10_000_000
    )
    exploration: float = _exploration_option(0.5)
    memory_size: int | None = option(
        None, "The samples in each reservoir, on all devices." + BY_GAME, low=1, high=2**30 - 1
    )
    replay_size: int | None = option(
        None,
        "The latest moves that the history value learns from." + BY_GAME,
        low=1,
        high=2**30 - 1,
    )
    average: str | None = option(
        None,
        "The mixture of every iteration's networks, or one network that is fitted to their play. "
        "The first is the default of dream where the game is enumerated, and with one player.",
        choices=("networks", "policy_network"),
    )
    max_networks: int = max_networks_option()
    gamma: float = gamma_option(2.0)
    train_steps: int | None = _steps_option("each regret network")
    value_train_steps: int | None = _steps_option(
        "the history value, after each player's episodes,"
    )
    policy_train_steps: int | None = _steps_option("each policy network")
    train_batch_size: int = option(512, "Samples in a gradient step.", low=1, high=10**6)
    value_batch_size: int = option(512, "The same for the history value.", low=1, high=10**6)
    learning_rate: float = option(0.003, "Adam's rate at the start of a fit.", low=0, high=1e30)
    anneal: bool = option(True, "Lower the rate along a cosine in each fit.")
    reinitialize: bool = option(False, "Fit each regret network from nothing, not from the last.")

    def environment_values(self) -> Values:
        return super().environment_values() | {"standardize": False, "histories": True}

    def for_game(
        self, game: pyspiel.Game, compiled: CompiledGame | None, env: JaxEnvironment
    ) -> Self:
        """Returns the options with every default filled in."""
        values: dict[str, Any] = dict(self.usual)
        if compiled is None and forms_of(game).has_jax_rules:
            values |= self.with_jax_rules
        # Each move reads every player's tensor, and every player has their own episodes.
        if env.on_host:
            count = game.num_players()
            seconds = ITERATION_SECONDS / count**2
            quick = affordable_episodes(game, values["batch_size"], seconds)
            values["batch_size"] = affordable_trajectories(game, quick, tensors=1 + count)
            memory = affordable_samples(game, 300_000, action_bytes=6)
            values |= {"width": 128, "memory_size": memory, "replay_size": memory // (2 * count)}
            values |= {name: min(values[name], 50) for name in values if name.endswith("_steps")}
        is_alone = game.num_players() < 2
        mixes = is_alone or (self.mixes and compiled is not None)
        values["average"] = "networks" if mixes else "policy_network"
        by_network = (self.average or values["average"]) == "policy_network"
        if by_network and is_alone:
            raise errors.InvalidArgumentError(
                "A policy network learns from the other players' episodes, and this game has one "
                "player. Use average=networks."
            )
        self.only_for("policy_train_steps", by_network, "average=policy_network")
        self.only_for("max_networks", not by_network, "average=networks")
        if not by_network:
            del values["policy_train_steps"]
        return self.filled(game, env, **values)


@options
class _ReservoirConfig(ModelFreeConfig):
    usual: ClassVar[Values] = ModelFreeConfig.usual | {"batch_size": 20_000, "train_steps": 250}

    bootstrap: bool = option(
        True,
        "Read a reservoir's earlier regrets from the previous network, which has far less noise "
        "than the samples, and clip them at 0 as CFR+ does. Otherwise iteration t has weight t.",
    )


@options
class DREAMConfig(_ReservoirConfig):
    """The options of `dream`. Any that is None is chosen for the game."""

    presets: ClassVar[dict[str, Values]] = _OURS | {"paper": _DREAM | {"average": "networks"}}
    mixes: ClassVar[bool] = True


@options
class ESCHERConfig(_ReservoirConfig):
    """The options of `escher`. Any that is None is chosen for the game."""

    # The history value alone gives the regrets, and a large game has far more histories to learn.
    with_jax_rules: ClassVar[Values] = {"batch_size": 10_000, "value_train_steps": 600}

    exploration: float = _exploration_option(1.0)


@options
class DiscountedConfig(ModelFreeConfig):
    """The options of `vr_deep_dcfr_plus`. Any that is None is chosen for the game."""

    presets: ClassVar[dict[str, Values]] = _OURS | {"paper": _DISCOUNTED}

    exploration: float = _exploration_option(0.6)
    alpha: float = _alpha_option(2.0)
    discount_offset: float = _offset_option(1.5)


@options
class PredictiveConfig(DiscountedConfig):
    """The options of `vr_deep_pdcfr_plus`. Any that is None is chosen for the game."""

    alpha: float = _alpha_option(2.3)
    discount_offset: float = _offset_option(1.0)
