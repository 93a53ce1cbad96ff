"""The options of Neural Fictitious Self-Play."""

from typing import Any, ClassVar, Self

import pyspiel

from ospiel_ext.algorithms.neural_config import BY_GAME, NeuralSolverConfig, optimizer_option
from ospiel_ext.algorithms.shared_options import gamma_option
from ospiel_ext.core.hardware import BATCH_FACTOR
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.envs.host_cost import affordable_episodes, affordable_samples
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import Values, option, options, preset_option, share_option

_BATCH_SIZE = 512
# The defaults that count steps. Scaled with the batch, they give the same updates with less noise.
_IN_STEPS = {
    "train_batch_size": 256,
    "steps_per_update": 192,
    "rate_decay_steps": 300_000,
    "exploration_steps": 1_000_000,
}
# A game with many deals has too many hands for any to be worth replaying, and cheap episodes. Its
# best responses are noisy, so the average is taken over more of them.
_MANY_DEALS = {"batch_size": 4096, "steps_per_update": 1024, "gamma": 0.5}
_PAPER = {
    "encoding": "paper",
    "leak": 0.0,
    "optimizer": "sgd",
    "learning_rate": 0.1,
    "rate_decay_steps": 0,
    "gamma": 0.0,
    "scouting": 0.0,
    "smoothing": 0.0,
    "replay_share": 1.0,
    "remember_exploration": True,
    "anticipatory": 0.1,
}


@options
class NFSPConfig(NeuralSolverConfig):
    """The options of `nfsp`.

    A step is one decision of one player. An option that is None is chosen for the game.
    """

    presets: ClassVar[dict[str, Values]] = {
        "cpu": {},
        "accelerator": {name: BATCH_FACTOR * value for name, value in _IN_STEPS.items()},
        "long": {name: 16 * value for name, value in _IN_STEPS.items()}
        | {
            "batch_size": 16 * _BATCH_SIZE,
            "network": "mlp",
            "anticipatory": 0.35,
            "anticipatory_steps": 12_000_000,
            "remember_scouting": True,
            "replay_share": 0.003,
            "replay_size": 2_000_000,
            "memory_size": 4_000_000,
            "gamma": 1.0,
            "rate_decay_steps": 9_000_000,
            "target_every": 3,
        },
        "paper_leduc": _PAPER
        | {
            "width": 64,
            "num_layers": 1,
            "replay_size": 200_000,
            "memory_size": 2_000_000,
            "policy_learning_rate": 0.005,
            "train_batch_size": 128,
            "steps_per_update": 64,
            "target_every": 300,
            "exploration": 0.06,
            "exploration_steps": 128_000,
        },
        "paper_holdem": _PAPER
        | {
            "network": "paper_mlp",
            "width": 1024,
            "num_layers": 4,
            "replay_size": 600_000,
            "memory_size": 30_000_000,
            "memory": "exponential",
            "policy_learning_rate": 0.01,
            "train_batch_size": 256,
            "steps_per_update": 128,
            "target_every": 1000,
            "exploration": 0.08,
            "exploration_steps": 2_560_000,
        },
    }

    step_options: ClassVar[tuple[str, ...]] = (
        "learning_rate",
        "policy_learning_rate",
        "rate_decay_steps",
    )

    preset: str = preset_option(presets)
    batch_size: int | None = option(
        None,
        "Episodes in an iteration, played side by side. By default 512, or 4,096 in native poker "
        "with several deals to the board; on the host, what the game's cost allows, up to 512.",
        low=1,
        high=10**6,
    )
    anticipatory: float = share_option(
        0.1, "The chance of playing an episode by the best response; 1 is DQN."
    )
    anticipatory_steps: int = option(
        0, "anticipatory is divided by the root of 1 + steps / this; 0 for no decay.", low=0
    )
    exploration: float = share_option(0.05, "The response's chance of a random action.")
    exploration_steps: int = option(
        _IN_STEPS["exploration_steps"],
        "exploration is divided by the root of 1 + steps / this.",
        low=1,
    )
    scouting: float = option(
        0.5,
        "The share of episodes in which one player moves at random half of the time, and alone "
        "learns action values from it.",
        low=0,
        high=0.99,
    )
    remember_exploration: bool = option(
        False, "Fit the average to the random actions too, rather than to the best ones alone."
    )
    remember_scouting: bool = option(
        False, "Fit the average to scouting episodes too, up to a player's first move off the best."
    )
    replay_size: int | None = option(
        None, "The transitions in each circular memory." + BY_GAME, low=1, high=2**30 - 1
    )
    replay_share: float = share_option(
        0.005, "Replay the latest 10,000 transitions and this share of all so far."
    )
    memory_size: int | None = option(
        None, "The moves in each memory of best responses." + BY_GAME, low=1, high=2**30 - 1
    )
    memory: str = option(
        "reservoir",
        "What the memory of best responses keeps: a uniform sample, a sample in which old moves "
        "fade, or the latest moves.",
        choices=("reservoir", "exponential", "window"),
    )
    least_chance: float = share_option(
        0.25, "The least chance that a move enters an exponential memory."
    )
    gamma: float | None = gamma_option(
        None, "By default 1.5, or 0.5 in native poker with several deals to the board."
    )
    smoothing: float = share_option(
        0.05, "Return the average's mean parameters over this share of the run."
    )
    optimizer: str | Any = optimizer_option("adam", "Adam, or plain gradient descent.")
    learning_rate: float = option(0.005, "The rate of the action values.", low=0, high=1e30)
    policy_learning_rate: float = option(0.01, "The rate of the average.", low=0, high=1e30)
    rate_decay_steps: int = option(
        _IN_STEPS["rate_decay_steps"],
        "Both rates are divided by the root of 1 + steps / this; 0 for no decay.",
        low=0,
    )
    train_batch_size: int = option(
        _IN_STEPS["train_batch_size"], "Samples in a gradient step.", low=1, high=10**6
    )
    steps_per_update: int | None = option(
        None,
        "A player updates each network once for this many of their steps. By default 192, or 1,024 "
        "in native poker with several deals to the board.",
        low=1,
        high=10**9,
    )
    target_every: int = option(30, "Updates between refits of the target.", low=1, high=10**9)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.only_for("least_chance", self.memory == "exponential", "memory=exponential")

    def for_game(self, game: pyspiel.Game, env: JaxEnvironment) -> Self:
        """Returns the options with every default filled in."""
        sizes: Values = {"replay_size": 500_000, "memory_size": 2_000_000, "width": 64}
        sizes["batch_size"] = _BATCH_SIZE
        if env.on_host:
            memory = affordable_samples(game, 300_000, action_bytes=1)
            sizes = {"replay_size": memory // 3, "memory_size": memory, "width": 128}
            sizes["batch_size"] = affordable_episodes(game, _BATCH_SIZE)
        sizes |= {"steps_per_update": _IN_STEPS["steps_per_update"], "gamma": 1.5}
        if forms_of(game).has_many_deals(env):
            sizes |= _MANY_DEALS
        return self.filled(game, env, **self.widened(sizes, batch=not env.on_host), num_layers=2)
