"""What the pictures share."""

from collections.abc import Sequence
from typing import Any, Protocol

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ospiel_ext import errors
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.storage.atomic import PathLike, as_path, replacing

FORMATS = ("png", "pdf", "svg")
# The arguments that put a legend to the right of its axes.
LEGEND_BESIDE: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (1, 1),
    "fontsize": "small",
    "frameon": False,
}


class HandPictures(Protocol):
    """Draws a policy by the hands that a player may hold. A game's forms may supply one."""

    def hand_grid(
        self, policy: PolicyLike, betting: str | Sequence[int], flop: str, ax: Axes | None
    ) -> Axes:
        """Implements `plot_hand_grid`."""

    def bet_sizes(
        self, policy: PolicyLike, betting: str | Sequence[int], flop: str, ax: Axes | None
    ) -> Axes:
        """Implements `plot_bet_sizes`."""

    def page(
        self, policy: PolicyLike, flops: Sequence[str] | None, betting: str, max_points: int
    ) -> dict[str, Any]:
        """Returns the data of the page that `save_page` writes."""

    def page_script(self) -> str:
        """Returns JavaScript that defines `showHands`, which draws that data."""


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Returns the given axes, or those of a new figure, which a notebook then shows."""
    if ax is not None:
        return ax
    # Importing pyplot takes a second and chooses a backend, so it waits until here.
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def plain(text: str) -> str:
    """Escapes text, so that Matplotlib reads it neither as mathematics nor as a hidden label."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def picture_format(path: PathLike) -> str:
    """Returns the format that a path's suffix names, or raises if it names none of ours."""
    if (suffix := as_path(path).suffix.lower().removeprefix(".")) not in FORMATS:
        raise errors.InvalidArgumentError(
            f"The name of a picture must end in .png, .svg or .pdf, not {str(path)!r}."
        )
    return suffix


def save_figure(figure: Figure, path: PathLike) -> None:
    """Writes a figure atomically, in the format that the path's suffix names."""
    kind = picture_format(path)
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=120)
