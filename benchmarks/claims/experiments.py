"""What an experiment is, and the pieces from which its table and its figure are made."""

import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from claims.records import SEEDS, Job, Point

MBB_PER_CHIP = 500  # Our hold'em games have a big blind of two chips.

Runs = Sequence[Sequence[Point]]  # for each seed, the evaluations of its run
Results = Mapping[str, Runs]  # by the label of a setting


class Experiment(NamedTuple):
    """Some settings that are each run on several seeds, and how their results are shown."""

    name: str  # of its place in docs/results.md
    settings: Mapping[str, Sequence[Job]]  # by label
    table: Callable[[Results], str]
    draw: Callable[[Results], None] | None = None

    @property
    def jobs(self) -> list[Job]:
        return [job for jobs in self.settings.values() for job in jobs]


def on_seeds(
    measure: str, algorithm: str, game: str, marks: Sequence[float], **options: Any
) -> list[Job]:
    """Returns the jobs of one setting."""
    return [Job(measure, algorithm, game, seed, list(marks), options) for seed in SEEDS]


def values_at(runs: Runs, field: str, index: int = -1) -> list[float]:
    """Returns each seed's value of a field, at one of the evaluations."""
    return [getattr(points[index], field) for points in runs]


def median_at(runs: Runs, field: str, index: int = -1) -> float:
    """Returns the median over the seeds of `values_at`."""
    return statistics.median(values_at(runs, field, index))


def spread(values: Sequence[float], form: str = "#.2g") -> str:
    """Returns the median and the range, as in "0.012 (0.011 to 0.015)"."""
    middle, low, high = (format(f(values), form) for f in (statistics.median, min, max))
    return f"{middle} ({low} to {high})"


def median_curve(runs: Runs) -> list[Point]:
    """Returns the median of each field at each evaluation, with the range of exploitability."""
    curve = []
    for index, first in enumerate(runs[0]):
        medians = {field: median_at(runs, field, index) for field in vars(first)}
        scores = values_at(runs, "exploitability", index)
        curve.append(Point(**medians, band=(min(scores), max(scores))))
    return curve


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Returns a table."""
    first, *rest = ("| " + " | ".join(map(str, row)) + " |" for row in [header, *rows])
    return "\n".join([first, "|---" * len(header) + "|", *rest])
