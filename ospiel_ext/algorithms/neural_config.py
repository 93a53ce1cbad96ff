"""The options that the solvers with networks and buffers share."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import optax
import pyspiel

from ospiel_ext import errors, registry
from ospiel_ext.algorithms.shared_options import enumeration_option, native_option
from ospiel_ext.core import all_devices, hardware, limits
from ospiel_ext.envs import encodings, footprint
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.games.forms import forms_of
from ospiel_ext.networks.training import Trainer
from ospiel_ext.options import Values, option, options, share_option, takes
from ospiel_ext.solving.algorithm import SolverConfig
from ospiel_ext.trees.compiled import CompiledGame

BY_GAME = " The default depends on the game."
_SHAPE_OPTIONS = ("width", "num_layers", "leak")


def loss_option() -> Any:
    """Declares a user's replacement for the squared error."""
    return option(
        None,
        "From Python, a function of predictions and targets that returns the loss of each element, "
        "such as optax.huber_loss. It replaces the squared error in fits of regrets and values.",
    )


def optimizer_option(default: Any, text: str, choices: Sequence[str] = ("adam", "sgd")) -> Any:
    """Declares the optimiser, given a sentence on the named ones."""
    users = " From Python, also an Optax optimiser, which brings its own learning rate."
    return option(default, text + users, choices=choices)


@options
class NetworksConfig(SolverConfig):
    """What is checked of every solver that trains networks, and that may play natively."""

    reads_tensors: ClassVar[bool] = True
    # The options that shape the steps of our own optimisers, and that a user's would ignore.
    step_options: ClassVar[tuple[str, ...]] = ("learning_rate",)

    network: str | Any | None = option(None, "")
    optimizer: str | Any | None = option(None, "")
    loss: Any = loss_option()
    native: bool | None = native_option()

    def __post_init__(self) -> None:
        super().__post_init__()
        has_named_optimizer = isinstance(self.optimizer, str | None)
        if not (has_named_optimizer or isinstance(self.optimizer, optax.GradientTransformation)):
            raise errors.InvalidArgumentError(
                "optimizer must be a name or an Optax optimiser, such as optax.adamw(1e-3), not "
                f"{self.optimizer!r}."
            )
        if not (self.loss is None or callable(self.loss)):
            raise errors.InvalidArgumentError(
                f"loss must be a function of predictions and targets, not {self.loss!r}."
            )
        for name in self.step_options:
            self.only_for(name, has_named_optimizer, "a named optimizer")

    def plays_natively(self) -> bool | None:
        """A user's module may rely on OpenSpiel's tensor, so it gets that unless `native=True`."""
        is_module = not isinstance(self.network, str | None)
        return False if self.native is None and is_module else self.native

    def network_takes(self, name: str) -> bool:
        """Returns whether an option of the network's shape has any effect on this network."""
        if isinstance(self.network, str):
            return takes(registry.NETWORKS[self.network], name)
        return self.network is None


@options
class NeuralSolverConfig(NetworksConfig):
    """The options of a solver with networks. Any that is None is chosen for the game."""

    network: str | Any | None = option(
        None,
        "The body of the networks. In hold'em the default is cards, an embedding of the cards. "
        "Elsewhere, and in online Deep CFR, it is mlp. From Python, also your own Flax module.",
        choices=registry.NETWORKS.names,
    )
    optimizer: str | Any | None = optimizer_option(
        None,
        "Adam or plain gradient descent. The default is Adam, or SOAP in Deep CFR with no buffer.",
    )
    width: int | None = option(None, "The units in each layer." + BY_GAME, low=1, high=4096)
    num_layers: int | None = option(None, "The depth of the network." + BY_GAME, low=1, high=32)
    leak: float = share_option(
        0.1, "The activation's slope below 0. At 0 units can die in a long run."
    )
    encoding: str = option(
        "game",
        "The inputs: the game's own tensor, or the NFSP paper's for Leduc and limit hold'em.",
        choices=encodings.NAMES,
    )
    hand_strength: bool = option(True, "In hold'em, add the hand's percentile to the inputs.")
    all_in_equity: bool = option(
        True, "In hold'em, train on the expectation of a showdown at which no board card was seen."
    )
    max_nodes: int = enumeration_option(limits.OPTIONAL_MAX_NODES)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in _SHAPE_OPTIONS:
            self.only_for(name, self.network_takes(name), "a named network that takes it")

    def widened(self, defaults: Values, batch: bool = False) -> Values:
        """Returns a CPU's defaults, enlarged if the preset is `accelerator`.

        That preset widens the networks and, with `batch`, plays more episodes at once. A method
        calls this only if it then learns no worse at equal work, as `benchmarks/presets.py` shows.
        """
        if vars(self).get("preset") != "accelerator":
            return defaults
        factors = {"width": hardware.WIDTH_FACTOR}
        if batch:
            factors["batch_size"] = hardware.BATCH_FACTOR
        return defaults | {name: defaults[name] * factor for name, factor in factors.items()}

    def filled(self, game: pyspiel.Game, env: JaxEnvironment, **defaults: Any) -> Self:
        """Returns the options with these defaults in place of None, reduced to fit in memory."""
        forms = forms_of(game)
        for name in ("hand_strength", "all_in_equity"):
            self.only_for(name, forms.runs_in_jit, "poker that is played natively")
        defaults.setdefault("network", forms.default_network(env))
        for name in _SHAPE_OPTIONS:
            if not self.network_takes(name):
                defaults.pop(name, None)
        if not env.on_host:  # The host's defaults already follow from the game's size.
            for name, observations_per_item in [("memory_size", 1), ("replay_size", 2)]:
                if name in defaults:
                    usual = defaults[name]
                    defaults[name] = footprint.affordable_capacity(
                        env, usual, observations_per_item
                    )
            if "batch_size" in defaults:
                defaults["batch_size"] = footprint.affordable_batch(env, defaults["batch_size"])
        config = self.with_defaults(defaults)
        if not config.environment_values().get("sized"):
            names = sorted(vars(config).keys() & {"batch_size", "train_batch_size"})
            footprint.check_batches(env, **{name: getattr(config, name) for name in names})
        return config

    def make_environment(self, game: pyspiel.Game, compiled: CompiledGame | None) -> JaxEnvironment:
        """Returns the environment that these options ask for, on the device."""
        return jax.device_put(make_environment(game, compiled, **self.environment_values()))

    def make_trainer(
        self, learning_rate: float, batch_size: int, annealed: bool = False
    ) -> Trainer:
        """Returns a trainer on all devices, with these options' optimiser and loss."""
        trainer = Trainer(learning_rate, batch_size, annealed=annealed, mesh=all_devices())
        return trainer.with_users_choice(self.optimizer, self.loss)

    def network_values(self) -> Values:
        """Returns the fields of a model's `NetworkConfig` that these options set."""
        names = ("network", *_SHAPE_OPTIONS, "encoding", "hand_strength")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def environment_values(self) -> Values:
        """Returns the fields of `EnvironmentOptions` that these options set."""
        names = ("encoding", "hand_strength", "all_in_equity")
        return {name: getattr(self, name) for name in names}
