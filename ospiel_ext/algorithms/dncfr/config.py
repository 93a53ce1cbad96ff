"""The options of Double Neural CFR."""

from typing import Any, ClassVar

from ospiel_ext.algorithms import shared_options
from ospiel_ext.core import hardware, limits
from ospiel_ext.options import Options, Values, option, options, preset_option

_BATCH_SIZE = 5000
_STORES = ("network", "table")


@options
class DNCFRConfig(Options):
    """An option that begins with `average_` is the average network's; None means the same."""

    presets: ClassVar[dict[str, Values]] = {
        "cpu": {},
        "accelerator": {"batch_size": hardware.BATCH_FACTOR * _BATCH_SIZE},
        "paper": {
            "gamma": 0.0,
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

    synonyms: ClassVar[dict[str, str]] = {"num_traversals": "batch_size"}

    preset: str = preset_option(presets)
    batch_size: int = shared_options.batch_size_option(_BATCH_SIZE)
    k: int = shared_options.k_option(3)
    gamma: float = shared_options.gamma_option(8.0)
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
        choices=("lstm", "paper_lstm", "mlp"),
    )
    width: int = option(96, "The units in each layer.", low=1, high=4096)
    average_width: int | None = option(None, "As width.", low=1, high=4096)
    relative: bool = option(
        True,
        "Fit each state's shares, with steps and stop_loss in proportion to the change to be made. "
        "Otherwise fit the sums themselves, as the paper does.",
    )
    hold_unvisited: bool = option(
        True, "Fit every state, so that those that a mini-batch missed do not drift."
    )
    optimizer: str = option(
        "soap", "Adam in the gradients' eigenbasis, or plain.", choices=("soap", "adam")
    )
    learning_rate: float = option(0.002, "The rate at the start of each fit.", low=0, high=1e30)
    train_batch_size: int | None = option(None, "States in a gradient step; by default all.", low=1)
    max_epochs: int = option(10, "The most epochs of one fit.", low=1, high=10**8)
    average_max_epochs: int = option(24, "As max_epochs.", low=1, high=10**8)
    stop_loss: float = option(0.01, "A fit stops early below this loss.", low=0)
    average_stop_loss: float | None = option(None, "As stop_loss.", low=0)
    plateau_factor: float = option(0.5, "Multiplies the rate on a plateau.", low=0.01, high=0.99)
    average_plateau_factor: float | None = option(None, "As plateau_factor.", low=0.01, high=0.99)
    plateau_epochs: int = option(2, "Epochs without a better loss that make a plateau.", low=1)
    average_plateau_epochs: int | None = option(None, "As plateau_epochs.", low=1)
    reset_epochs: int = option(
        100, "The rate is reset after this many such epochs.", low=1, high=10**9
    )
    gradient_clip: float = option(1.0, "The bound on each element of a gradient.", low=1e-9)
    max_nodes: int = shared_options.enumeration_option(limits.DEFAULT_MAX_NODES)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.only_for("clone_epochs", self.warm_start is not None, "a warm_start")
        for name in ("width", "average_width"):
            self.only_for(name, isinstance(self.network, str), "one of the named networks")
