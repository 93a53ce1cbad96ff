"""The options of Double Neural CFR."""

import dataclasses
from typing import Any, ClassVar, Self

import pyspiel

from ospiel_ext import errors, registry
from ospiel_ext.algorithms import shared_options
from ospiel_ext.algorithms.deep_cfr.config import RANGES_HELP
from ospiel_ext.algorithms.neural_config import NetworksConfig, optimizer_option
from ospiel_ext.core import limits
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.envs.host_cost import affordable_decisions, widest_traversal
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import Values, option, options, preset_option
from ospiel_ext.trees.loading import turn_based

_BATCH_SIZE = 5000  # This and k are the paper's.
_K = 3
_STORES = ("network", "table")
# The options that apply where the histories are not enumerated: on ranges, and by traversals.
OF_RANGES = {"preset", "ranges", "gamma", "width", "learning_rate", "max_nodes", "native", "loss"}
_OF_TRAVERSALS = {"batch_size", "k", "network", "train_batch_size", "max_epochs"}
_OF_TRAVERSALS |= {"average_max_epochs"}
_OF_VISITED = OF_RANGES | _OF_TRAVERSALS | {"spread_iterations", "alternating", "optimizer"}
_OF_VISITED |= {"baseline"}


@options
class DNCFRConfig(NetworksConfig):
    """The options of `dncfr`.

    An option that begins with `average_` is for the average network, and None there means the
    regret network's value.
    """

    presets: ClassVar[dict[str, Values]] = {
        "cpu": {},
        "accelerator": {},
        "visited": {
            "ranges": False,
            "gamma": 2.0,
            "width": 64,
            "learning_rate": 0.02,
            "train_batch_size": 768,
            "max_epochs": 1,
            "average_max_epochs": 1,
            "max_nodes": limits.OPTIONAL_MAX_NODES,
        },
        "paper": {
            "ranges": False,
            "batch_size": _BATCH_SIZE,
            "k": _K,
            "gamma": 0.0,
            "spread_iterations": 1,
            "network": "paper_lstm",
            "width": 128,
            "average_width": 256,
            "relative": False,
            "hold_unvisited": False,
            "optimizer": "adam",
            "learning_rate": 1e-3,
            "train_batch_size": 256,
            "max_epochs": 2000,
            "average_max_epochs": 2000,
            "stop_loss": 1e-4,
            "average_stop_loss": 1e-5,
            "plateau_factor": 0.5,
            "average_plateau_factor": 0.7,
            "plateau_epochs": 10,
            "average_plateau_epochs": 15,
        },
    }

    step_options: ClassVar[tuple[str, ...]] = (
        *("learning_rate", "gradient_clip", "reset_epochs", "plateau_factor", "plateau_epochs"),
        *("average_plateau_factor", "average_plateau_epochs"),
    )
    synonyms: ClassVar[dict[str, str]] = {"num_traversals": "batch_size"}

    preset: str = preset_option(presets)
    ranges: bool | None = option(
        None,
        RANGES_HELP,
    )
    batch_size: int | None = option(
        None,
        "Traversals per player per iteration. By default 20,000, or the paper's 5,000 with "
        "preset=visited or where the histories are not enumerated; on the host, what the "
        "game's cost allows.",
        low=1,
        high=10_000_000,
    )
    k: int | None = option(
        None, "The actions that the traverser follows. By default 3; on the host, up to 3.", low=1
    )
    baseline: bool | None = option(
        None,
        "With preset=visited, count an action that was not followed at the value that the regret "
        "network predicts, not at 0. It is the default in a game with more than 2k actions.",
    )
    spread_iterations: int = shared_options.spread_option(50)
    gamma: float | None = shared_options.gamma_option(
        None, "By default 8, or 2 where the histories are not enumerated."
    )
    alternating: bool = shared_options.alternating_option()
    regret_store: str = option("network", "Where the regret sums are kept.", choices=_STORES)
    average_store: str = option("network", "Where the average's sums are kept.", choices=_STORES)
    warm_start: str | Any | None = option(
        None, "A tabular checkpoint or run folder to clone first; from Python, also a solver."
    )
    clone_epochs: int = option(1000, "The most epochs of that cloning.", low=1, high=10**9)
    network: str | Any = option(
        "lstm",
        "An LSTM with attention between dense layers, the paper's bare one, or an MLP. From "
        "Python, also a Flax module or recurrent cell of your own.",
        choices=registry.NETWORKS.names,
    )
    width: int = option(96, "The units in each layer.", low=1, high=4096)
    average_width: int | None = option(None, "The average network's width.", low=1, high=4096)
    relative: bool = option(
        True,
        "Fit each state's shares, with steps and stop_loss in proportion to the change to be made. "
        "Otherwise fit the sums themselves, as the paper does.",
    )
    hold_unvisited: bool = option(
        True, "Fit every state, so that those that a mini-batch missed do not drift."
    )
    optimizer: str | Any = optimizer_option(
        "soap", "Adam in the gradients' eigenbasis (SOAP), or plain Adam.", ("soap", "adam")
    )
    learning_rate: float = option(0.002, "The rate at the start of each fit.", low=0, high=1e30)
    train_batch_size: int | None = option(None, "States in a gradient step; by default all.", low=1)
    max_epochs: int = option(10, "The most epochs of one fit.", low=1, high=10**8)
    average_max_epochs: int = option(24, "The average network's max_epochs.", low=1, high=10**8)
    stop_loss: float = option(0.01, "A fit stops early below this loss.", low=0)
    average_stop_loss: float | None = option(None, "The average network's stop_loss.", low=0)
    plateau_factor: float = option(0.5, "Multiplies the rate on a plateau.", low=0.01, high=0.99)
    average_plateau_factor: float | None = option(
        None, "The average network's plateau_factor.", low=0.01, high=0.99
    )
    plateau_epochs: int = option(2, "Epochs without a better loss that make a plateau.", low=1)
    average_plateau_epochs: int | None = option(
        None, "The average network's plateau_epochs.", low=1
    )
    reset_epochs: int = option(
        100, "The rate is reset after this many such epochs.", low=1, high=10**9
    )
    gradient_clip: float = option(1.0, "The bound on each element of a gradient.", low=1e-9)
    max_nodes: int = shared_options.enumeration_option(limits.DEFAULT_MAX_NODES)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.only_for("baseline", self.preset == "visited", "preset=visited")
        self.only_for("clone_epochs", self.warm_start is not None, "a warm_start")
        for name in ("width", "average_width"):
            self.only_for(name, self.network_takes("width"), "a named network that takes it")

    def for_game(self, game: pyspiel.Game, is_enumerated: bool, ranges: bool) -> Self:
        """Returns the options with the game's defaults filled in.

        It raises if a given option cannot apply to this game.
        """
        others = [name for name in vars(self) if name not in OF_RANGES and self.is_changed(name)]
        if not isinstance(self.optimizer, str):  # Every form takes a user's optimiser.
            others.remove("optimizer")
        if self.spread_iterations == 1:  # Runs in games that are not enumerated record this value.
            others = [name for name in others if name != "spread_iterations"]
        if ranges and self.preset == "paper":
            raise errors.InvalidArgumentError(
                "preset=paper makes traversals. Leave out the preset, or ranges."
            )
        is_sampled = ranges or not is_enumerated
        for name in others:
            self.only_for(name, not ranges, "ranges=False")
            applies = name in _OF_TRAVERSALS or not is_sampled
            self.only_for(name, applies, "a game whose histories can be enumerated")
        values: Values = {"gamma": 8.0, "batch_size": 4 * _BATCH_SIZE}
        if is_sampled:
            values = {"gamma": 2.0} | ({} if ranges else {"batch_size": _BATCH_SIZE})
        if not ranges:
            values["k"] = _K
        if is_sampled and not forms_of(game).runs_in_jit:
            values |= self._on_the_host(turn_based(game))
        spread = 1 if is_sampled else self.spread_iterations
        config = dataclasses.replace(self, ranges=ranges, spread_iterations=spread)
        return config.with_defaults(values)

    def for_visited(self, game: pyspiel.Game, env: JaxEnvironment) -> Self:
        """As `for_game`, for `preset="visited"`."""
        for name in vars(self):
            self.only_for(name, name in _OF_VISITED - {"ranges"}, "a preset other than visited")
        if game.num_players() < 2:
            raise errors.InvalidArgumentError(
                "With preset=visited, a player's average learns from the other players' "
                "traversals, and this game has one player. Leave out the preset."
            )
        if self.train_batch_size is None:
            raise errors.InvalidArgumentError(
                "preset=visited fits in mini-batches. Give a train_batch_size, or leave it out."
            )
        values: Values = {"batch_size": _BATCH_SIZE, "k": _K}
        if env.on_host or (forms_of(game).has_jax_rules and not env.tables):
            values = self._on_the_host(game)
        values["baseline"] = env.num_actions > 2 * (self.k or values["k"])
        return self.with_defaults(values)

    def users_optimizer(self) -> Any:
        """Returns the Optax optimiser that the user gave, or None."""
        return None if isinstance(self.optimizer, str) else self.optimizer

    def _on_the_host(self, game: pyspiel.Game) -> Values:
        k, size = widest_traversal(game, [self.k] if self.k else range(_K, 0, -1))
        # Each unit of the batch size costs two traversals and one episode.
        count = affordable_decisions(game) / (2 * size + widest_traversal(game, [1])[1])
        return {"k": k, "batch_size": max(1, min(_BATCH_SIZE, round(count)))}
