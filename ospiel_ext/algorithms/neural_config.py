"""The options that the solvers with networks and memories share."""

import dataclasses
from typing import Any, Self

from ospiel_ext.algorithms.shared_options import enumeration_option, native_option
from ospiel_ext.core import hardware, limits
from ospiel_ext.envs import encodings, footprint
from ospiel_ext.envs.environment import Environment
from ospiel_ext.envs.poker_env import PokerEnvironment
from ospiel_ext.options import Options, Values, option, options, share_option

BY_GAME = " The default depends on the game."


@options
class NeuralSolverConfig(Options):
    """An option that is None is chosen for the game; `solver.config` shows the choice."""

    network: str | Any | None = option(
        None,
        "The card-embedding backbone, which is the default in hold'em; an MLP; or the NFSP "
        "paper's, whose every other layer is half as wide. From Python, also your own Flax module.",
        choices=("cards", "mlp", "paper_mlp"),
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
    native: bool | None = native_option()

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("width", "num_layers", "leak"):
            named = isinstance(self.network, str | None)
            self.only_for(name, named, "one of the named networks")

    def widened(self, defaults: Values, batch: bool = False) -> Values:
        """Returns a CPU's defaults as the preset `accelerator` has them, if that is the preset.

        It widens the networks and, with `batch`, plays more episodes at once. A method calls this
        only if it then learns no worse at equal work, as `benchmarks/presets.py` measures.
        """
        if getattr(self, "preset", None) != "accelerator":
            return defaults
        factors = {"width": hardware.WIDTH_FACTOR}
        if batch:
            factors["batch_size"] = hardware.BATCH_FACTOR
        return defaults | {name: defaults[name] * factor for name, factor in factors.items()}

    def filled(self, env: Environment, **defaults: Any) -> Self:
        """Returns the options with these values in place of None."""
        is_poker = isinstance(env, PokerEnvironment)
        for name in ("hand_strength", "all_in_equity"):
            self.only_for(name, is_poker, "poker that is played natively")
        defaults["network"] = "cards" if env.card_groups else "mlp"
        if not isinstance(self.network, str | None):
            del defaults["width"], defaults["num_layers"]
        if not env.on_host:  # The host's defaults already follow from the game's size.
            for name, observations in [("memory_size", 1), ("replay_size", 2)]:
                if name in defaults:
                    defaults[name] = footprint.affordable_capacity(
                        env, defaults[name], observations
                    )
            if "batch_size" in defaults:
                defaults["batch_size"] = footprint.affordable_batch(env, defaults["batch_size"])
        missing = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        config = dataclasses.replace(self, **missing)
        if not config.environment_values().get("sized"):
            batches = vars(config).keys() & {"batch_size", "train_batch_size"}
            footprint.check_batches(
                env, **{name: getattr(config, name) for name in sorted(batches)}
            )
        return config

    def network_values(self) -> Values:
        """Returns the fields of a model's `NetworkConfig` that these options set."""
        names = ("network", "width", "num_layers", "leak", "encoding", "hand_strength")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def environment_values(self) -> Values:
        """Returns the arguments of `make_environment` that these options set."""
        return {n: getattr(self, n) for n in ("encoding", "hand_strength", "all_in_equity")}
