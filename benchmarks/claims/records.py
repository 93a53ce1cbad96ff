"""The data file: one line for each finished run, with its commit, machine and seed."""

import json
import pathlib
import types
from collections.abc import Sequence
from typing import Any, NamedTuple

import filelock

from ospiel_ext.storage.atomic import replacing

SEEDS = (21, 22, 23)  # No default was tuned on these.
_DIGITS = 4

Point = types.SimpleNamespace  # one evaluation of a run


class Job(NamedTuple):
    """One run. `measure` names a function of `measures.py`, which gets the other fields."""

    measure: str
    algorithm: str
    game: str
    seed: int
    marks: Sequence[float]  # the iterations at which the run is evaluated, or its budget
    options: dict[str, Any]

    @property
    def key(self) -> str:
        """The text that identifies the job, from which `from_key` makes it again."""
        return json.dumps(self._asdict(), sort_keys=True)

    @classmethod
    def from_key(cls, key: str) -> "Job":
        return cls(**json.loads(key))


class Records:
    """The runs in a data file."""

    def __init__(self, path: pathlib.Path) -> None:
        self._path = path
        lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
        self._by_key = {Job(**record["job"]).key: record for record in map(json.loads, lines)}

    def __contains__(self, job: Job) -> bool:
        return job.key in self._by_key

    def points(self, job: Job) -> list[Point]:
        """Returns a run's evaluations."""
        columns = self._by_key[job.key]["points"]
        rows = zip(*columns.values(), strict=True)
        return [Point(**dict(zip(columns, row, strict=True))) for row in rows]

    def origin(self, job: Job) -> tuple[str, str]:
        """Returns the commit and the machine that made a run."""
        record = self._by_key[job.key]
        return record["commit"], record["machine"]

    def add(self, job: Job, points: list[dict[str, float]], commit: str, machine: str) -> None:
        """Adds a run, or replaces the earlier run of its job, and writes the file at once."""
        columns = {name: [_rounded(point[name]) for point in points] for name in points[0]}
        record = {"job": job._asdict(), "commit": commit, "machine": machine, "points": columns}
        # Another command may be adding runs to the same file.
        with filelock.FileLock(self._path.with_suffix(".lock")):
            self._by_key = Records(self._path)._by_key | {job.key: record}
            self._write()

    def keep_only(self, jobs: Sequence[Job]) -> None:
        """Drops the runs of all other jobs."""
        self._by_key = {job.key: self._by_key[job.key] for job in jobs if job in self}
        self._write()

    def _write(self) -> None:
        with replacing(self._path) as file:
            for key in sorted(self._by_key):
                file.write(json.dumps(self._by_key[key], separators=(",", ":")).encode() + b"\n")


def _rounded(value: float) -> float:
    return value if isinstance(value, int) else float(f"{value:.{_DIGITS}g}")
