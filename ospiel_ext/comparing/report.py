"""The result of a comparison, as a table and as a picture."""

import math
import statistics
from collections.abc import Mapping

import pyspiel
from matplotlib.figure import Figure

from ospiel_ext.comparing.runs import COUNTERS
from ospiel_ext.plotting import canvas
from ospiel_ext.plotting.curves import plot_runs, plot_spread
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.storage.run_folder import CsvRow

_HEADINGS = ["Algorithm", "Median", "Least", "Most", "Iterations", "Seconds", "Episodes", "Nodes"]


class Comparison:
    """What `compare` found. Printing it gives a table.

    Attributes:
        rows: a dictionary for each algorithm, from the best to the worst. It has the `algorithm`'s
            label, the number of `seeds`, the `median`, `least` and `most` final score, whether that
            is `exact`, and the medians of the counters.
        scores: by label, each seed's final score.
        curves: by label, each seed's rows of metrics, as `plotting.plot_runs` takes them.
        notes: sentences that say what the scores are of, unless that is the whole game.
    """

    def __init__(
        self, game: pyspiel.Game, counter: str, results: Mapping[str, list[Json]], notes: list[str]
    ) -> None:
        self._game = game
        self._x_axis = "iterations" if counter == "iteration" else counter
        self.notes = notes
        self.scores = {label: [run["score"] for run in runs] for label, runs in results.items()}
        self.curves = {label: [run["rows"] for run in runs] for label, runs in results.items()}
        summaries = (_summary(label, runs) for label, runs in results.items())
        self.rows = sorted(summaries, key=lambda row: row["median"])

    def __str__(self) -> str:
        lines = [f"{self._kind_of_score().capitalize()} in {self._game}:", *self.notes, ""]
        lines += ["| " + " | ".join(_HEADINGS) + " |", "|---" * len(_HEADINGS) + "|"]
        for row in self.rows:
            scores = [f"{row[name]:.3g}" for name in ("median", "least", "most")]
            if not row["exact"]:
                scores[0] += f" ± {row['stderr']:.2g}"
            counts = ["" if row[name] is None else f"{row[name]:,}" for name in COUNTERS]
            label = ", ".join(filter(None, [f"`{row['algorithm']}`", row["form"]]))
            lines.append("| " + " | ".join([label, *scores, *counts]) + " |")
        return "\n".join(lines)

    def figure(self) -> Figure:
        """Draws the final scores, beside the curves if every run has one.

        Returns:
            A Matplotlib figure.
        """
        runs = [rows for seeds in self.curves.values() for rows in seeds]
        has_curves = all(any(row.get("exploitability") for row in rows) for rows in runs)
        num_panels = 2 if has_curves else 1
        figure = Figure(figsize=(6 * num_panels, 4.5), layout="constrained")
        panels = figure.subplots(1, num_panels, squeeze=False)[0]
        if has_curves:
            plot_runs(self.curves, self._x_axis, ax=panels[0])
        plot_spread(self.scores, self._kind_of_score(), panels[-1])
        figure.suptitle(canvas.plain(str(self._game)[:120]))
        return figure

    def save_figure(self, path: PathLike) -> None:
        """Writes the picture, atomically.

        Args:
            path: the file to write. It must end in .png, .pdf or .svg.
        """
        canvas.save_figure(self.figure(), path)

    def _kind_of_score(self) -> str:
        is_exact = all(row["exact"] for row in self.rows)
        return "exploitability" if is_exact else "a lower bound on exploitability"


def _summary(label: str, runs: list[Json]) -> CsvRow:
    scores = [run["score"] for run in runs]
    row = {
        "algorithm": label,
        "seeds": len(runs),
        "median": statistics.median(scores),
        "least": min(scores),
        "most": max(scores),
        "exact": all(run["exact"] for run in runs),
        "stderr": max(run["stderr"] for run in runs),
    }
    for name in COUNTERS:
        median = None if runs[0][name] is None else statistics.median(run[name] for run in runs)
        row[name] = median and (round(median, 3) if name == "seconds" else math.floor(median))
    return row | {"form": runs[0]["form"]}
