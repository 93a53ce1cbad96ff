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
# The other defaults of a run that should give a first result soon.
_SHORT = {
    "anticipatory": 0.1,
    "anticipatory_steps": 0,
    "remember_scouting": False,
    "replay_share": 0.005,
    "gamma": 1.5,
    "policy_learning_rate": 0.01,
    "target_every": 30,
}
_LONG: Values = {name: 16 * value for name, value in _IN_STEPS.items()} | {
    "batch_size": 16 * _BATCH_SIZE,
    "anticipatory": 0.35,
    "anticipatory_steps": 12_000_000,
    "remember_scouting": True,
    "replay_share": 0.003,
    "replay_size": 2_000_000,
    "memory_size": 4_000_000,
    "gamma": 1.0,
    "rate_decay_steps": 9_000_000,
    "target_every": 3,
}
# Where a large batch outnumbers a player's information states, it costs little more than a small
# one, so the settings for a long run are the best from the first seconds. In the tiniest games a
# small batch already covers every state many times.
_MEDIUM_STATES = range(100, _LONG["train_batch_size"] + 1)
_MEDIUM_GAME = _LONG | {
    "replay_share": 0.025,
    "gamma": 0.5,
    "policy_learning_rate": 0.005,
    "target_every": 1,
}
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
        "accelerator": {},
        "short": {},
        "long": _LONG | {"network": "mlp"},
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
        None, "Episodes in an iteration, played side by side." + BY_GAME, low=1, high=10**6
    )
    anticipatory: float | None = option(
        None,
        "The chance of playing an episode by the best response; 1 is DQN." + BY_GAME,
        low=0,
        high=1,
    )
    anticipatory_steps: int | None = option(
        None,
        "anticipatory is divided by the root of 1 + steps / this. With 0 it stays as it is, "
        "which is the default if anticipatory is given.",
        low=0,
    )
    exploration: float = share_option(0.05, "The response's chance of a random action.")
    exploration_steps: int | None = option(
        None, "exploration is divided by the root of 1 + steps / this." + BY_GAME, low=1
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
    remember_scouting: bool | None = option(
        None,
        "Fit the average to scouting episodes too, up to a player's first move off the best."
        + BY_GAME,
    )
    replay_size: int | None = option(
        None, "The transitions in each circular memory." + BY_GAME, low=1, high=2**30 - 1
    )
    replay_share: float | None = option(
        None,
        "Replay the latest 10,000 transitions and this share of all so far." + BY_GAME,
        low=0,
        high=1,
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
    gamma: float | None = gamma_option(None, BY_GAME.strip())
    smoothing: float = share_option(
        0.05, "Return the average's mean parameters over this share of the run."
    )
    optimizer: str | Any = optimizer_option("adam", "Adam, or plain gradient descent.")
    learning_rate: float = option(0.005, "The rate of the action values.", low=0, high=1e30)
    policy_learning_rate: float | None = option(
        None, "The rate of the average." + BY_GAME, low=0, high=1e30
    )
    rate_decay_steps: int | None = option(
        None,
        "Both rates are divided by the root of 1 + steps / this; 0 for no decay." + BY_GAME,
        low=0,
    )
    train_batch_size: int | None = option(
        None, "Samples in a gradient step." + BY_GAME, low=1, high=10**6
    )
    steps_per_update: int | None = option(
        None,
        "A player updates each network once for this many of their steps." + BY_GAME,
        low=1,
        high=10**9,
    )
    target_every: int | None = option(
        None, "Updates between refits of the target." + BY_GAME, low=1, high=10**9
    )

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
        sizes |= _SHORT | _IN_STEPS
        if forms_of(game).has_many_deals(env):
            sizes |= _MANY_DEALS
        if self.preset == "accelerator":
            sizes |= {name: BATCH_FACTOR * value for name, value in _IN_STEPS.items()}
        sizes = self.widened(sizes, batch=not env.on_host)
        num_states = max((table.size for table in env.tables), default=0)
        if self.preset in ("cpu", "accelerator") and num_states in _MEDIUM_STATES:
            sizes |= _MEDIUM_GAME
        if self.anticipatory is not None:
            sizes["anticipatory_steps"] = 0
        if not isinstance(self.optimizer, str):  # A user's optimiser has its own rates.
            sizes = {name: value for name, value in sizes.items() if name not in self.step_options}
        return self.filled(game, env, **sizes, num_layers=2)
