"""The options that several families of algorithms have, so that each means one thing."""

from typing import TypeVar

from ospiel_ext.options import option, options
from ospiel_ext.solving.algorithm import SolverConfig

DEFAULT_K = 3  # as in the DNCFR paper

_Default = TypeVar("_Default")


def gamma_option(default: _Default, note: str = "") -> _Default:
    """Declares `gamma`, the weighting of the average.

    Args:
        default: the exponent of iteration t's weight, t**gamma.
        note: a further sentence for the option's description.

    Returns:
        The dataclass field.
    """
    text = f"Iteration t has weight t**gamma in the average. {note}"
    return option(default, text.strip(), low=0, high=100)


def batch_size_option(default: int) -> int:
    """Declares the size of a mini-batch of traversals."""
    return option(default, "Traversals per player per iteration.", low=1, high=10_000_000)


def k_option(default: _Default) -> _Default:
    """Declares the width of robust sampling."""
    text = f"Robust sampling follows this many of the traverser's actions; {DEFAULT_K} by default."
    return option(default, text, low=1)


def alternating_option() -> bool:
    """Declares the order of the players' updates."""
    return option(True, "Update the players in turn, not all at once.")


def dtype_option() -> str:
    """Declares the precision of the tables."""
    text = "The precision of the tables; on a TPU, float32 by default. Scores are always float64."
    return option("float64", text, choices=("float64", "float32"))


def enumeration_option(default: int) -> int:
    """Declares the size up to which a game is enumerated."""
    text = "Enumerate a game of up to this many histories. A larger one is only sampled."
    return option(default, text, low=1, high=2**31 - 1)


def max_networks_option() -> int:
    """Declares the size of an average that is a mixture of networks."""
    text = "The most sets of networks kept; past it, neighbours are merged at random."
    return option(500, text, low=1)


def native_option() -> bool | None:
    """Declares how a large game of `universal_poker` is played."""
    text = (
        "Play a large two-player universal_poker game inside jit, with this package's inputs for "
        "poker. It is the default unless the network is a module of your own."
    )
    return option(None, text)


def spread_option(default: int) -> int:
    """Declares how many iterations share one sequence of random numbers."""
    text = (
        "Spread the random numbers evenly over this many iterations in a row, so that their errors "
        "cancel in the sums. With 1, iterations are independent, as the convergence proofs assume."
    )
    return option(default, text, low=1, high=200)


@options
class TablesConfig(SolverConfig):
    """The options of every algorithm that keeps tables over an enumerated game."""

    dtype: str = dtype_option()

    def needs_float64(self) -> bool:
        return self.dtype == "float64"
