"""What the pictures share."""

from matplotlib.axes import Axes


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Returns the given axes, or those of a new figure, which a notebook then shows."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # It takes a second, and chooses a backend.

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def plain(text: str) -> str:
    """Returns text that Matplotlib shows as it is: not as mathematics, nor as a hidden label."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")
