"""Exploitability along runs."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ospiel_ext import errors
from ospiel_ext.plotting.canvas import axes_or_new, plain
from ospiel_ext.storage import sheets
from ospiel_ext.storage.archive import reporting_damage
from ospiel_ext.storage.run_folder import RunFolder

X_AXES = ("iterations", "seconds", "touched_nodes", "episodes")

_FLOOR = 1e-16  # where a log axis shows an exploitability of 0
_WIDEST = 10  # An interval that reaches 0 is drawn down to the estimate divided by this.


def plot_runs(runs: Any, x: str = "iterations", *, ax: Axes | None = None) -> Axes:
    """Draws exploitability on log axes: the median over seeds, in a band from least to most.

    Where scores are estimates, the band takes in their intervals.

    Args:
        runs: run folders, of which those that differ by seed alone make one curve. Or a mapping
            from labels to the `Metrics` that a run's callback got, or to a list of such lists.
        x: iterations, seconds, touched_nodes or episodes.
        ax: the axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if x not in X_AXES:
        raise errors.unknown_name("x-axis", x, X_AXES)
    title = ""
    groups = {}
    if isinstance(runs, Mapping):
        for label, of_label in runs.items():
            seeds = of_label if of_label and isinstance(of_label[0], Sequence) else [of_label]
            groups[str(label)] = [[getattr(x, "__dict__", x) for x in seed] for seed in seeds]
    else:
        title, groups = _read([runs] if isinstance(runs, str | os.PathLike) else runs)
    if not groups:
        raise errors.InvalidArgumentError("There are no runs to plot; name at least one.")
    curves = {label: [_curve(label, rows, x) for rows in seeds] for label, seeds in groups.items()}
    ax = axes_or_new(ax, (7, 4.5))
    for label, seeds in curves.items():
        # Each point is made of the seeds that got that far.
        grid = np.unique(np.concatenate([xs for xs, *_ in seeds]))
        each = [[np.interp(grid, xs, ys, np.nan, np.nan) for ys in curves] for xs, *curves in seeds]
        values, lows, highs = 10 ** np.swapaxes(each, 0, 1)
        name = plain(label) + (f" ({len(seeds)} seeds)" if len(seeds) > 1 else "")
        marker = "o" if len(grid) < 3 else None
        (line,) = ax.loglog(10**grid, np.nanmedian(values, axis=0), label=name, marker=marker)
        low = np.nanmin(lows, axis=0)
        high = np.nanmax(highs, axis=0)
        ax.fill_between(10**grid, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(
        title=plain(title), xlabel=x.replace("_", " "), ylabel="exploitability (utility per game)"
    )
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def plot_spread(scores: Mapping[str, Sequence[float]], name: str, ax: Axes) -> None:
    """Draws each label's scores as dots, with a line from the least to the most and the median."""
    for row, of_label in enumerate(scores.values()):
        ax.plot(of_label, [row] * len(of_label), ".-", color=f"C{row}")
        ax.plot(np.median(of_label), row, "|", color=f"C{row}", markersize=14)
    ax.set_yticks(range(len(scores)), list(map(plain, scores)))
    is_positive = min(map(min, scores.values())) > 0
    ax.set(xlabel=f"{name} at the end", xscale="log" if is_positive else "linear")
    ax.set_ylim(len(scores) - 0.5, -0.5)
    ax.grid(alpha=0.3, axis="x", which="both")


def _curve(label: str, rows: Sequence[Mapping[str, Any]], x: str) -> np.ndarray:
    """[4, n] the logarithms of the points: x, the score, and the ends of any interval."""
    column = "iteration" if x == "iterations" else x
    names = column, "exploitability", "exploitability_low", "exploitability_high"
    points = [[sheets.number(row.get(name)) for name in names] for row in rows]
    if all(math.isnan(score) for _, score, *_ in points):
        raise errors.InvalidArgumentError(
            f"{label} has no exploitability to plot: it has not been evaluated yet, which on the "
            "flop takes a minute or two, or its game is too large to score. Judge it with "
            "`evaluate` or `match`."
        )
    points = [
        [at, *(max(score if math.isnan(y) else y, score / _WIDEST, _FLOOR) for y in (score, *ends))]
        for at, score, *ends in points
        if at > 0 and score == score
    ]
    if not points:
        raise errors.InvalidArgumentError(f"{label} does not count {x}. Choose another x-axis.")
    return np.log10(sorted(points)).T


def _read(paths: Sequence[Any]) -> tuple[str, dict[str, list[Any]]]:
    """A title, and the rows of each seed under a label that tells the settings apart."""
    seeds: dict[str, list[Any]] = {}
    for folder in map(RunFolder, paths):
        config = folder.read_config()
        with reporting_damage(folder.config, "run"):
            settings = {name: config[name] for name in ("algorithm", "game")} | config["options"]
        seeds.setdefault(json.dumps(settings), []).append(folder.read_metrics(2**63))
    everyone = [json.loads(text) for text in seeds]
    games = {settings["game"] for settings in everyone}
    groups = {}
    for settings, rows in zip(everyone, seeds.values(), strict=True):
        alike = [other for other in everyone if other["algorithm"] == settings["algorithm"]]
        words = [settings["algorithm"], *[settings["game"]] * (len(games) > 1)]
        for name, value in list(settings.items())[2:]:
            if any(other.get(name) != value for other in alike):
                words.append(f"{name}={value}")
        groups[", ".join(words)] = rows
    return games.pop() if len(games) == 1 else "", groups
