"""A run's folder: its configuration, metrics, policy and checkpoint."""

import contextlib
import csv
import io
import json
import pathlib
import shutil
import warnings
from typing import Any, Self

import filelock

from ospiel_ext import errors
from ospiel_ext.storage import archive, migrations
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import PARTIAL_SUFFIX, PathLike, as_path, replacing

CHECKPOINT_NAME = "checkpoint.npz"
POLICY_NAME = "policy.npz"
_LOCK_NAME = ".lock"

CsvRow = dict[str, Any]


def checkpoint_in(path: PathLike) -> pathlib.Path:
    """Returns a run folder's checkpoint, or the path itself if it is not a folder."""
    path = as_path(path)
    return path / CHECKPOINT_NAME if path.is_dir() else path


class RunFolder:
    """A folder that one process at a time may write, inside a `with` block."""

    def __init__(self, path: PathLike, writes: bool = True) -> None:
        """Without `writes` the folder is only read. Only a run's first process writes."""
        self.path = as_path(path)
        self.writes = writes
        self.config = self.path / "config.json"
        self.metrics = self.path / "metrics.csv"
        self.policy = self.path / POLICY_NAME
        self.checkpoint = self.path / CHECKPOINT_NAME
        self.score = self.path / "score.json"
        self._lock = contextlib.ExitStack()
        self._created = False

    def __enter__(self) -> Self:
        if not self.writes:
            return self
        self._created = not self.path.exists()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.enter_context(filelock.FileLock(self.path / _LOCK_NAME, timeout=0))
            for leftover in self.path.glob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink()
        except filelock.Timeout:
            raise errors.FileError(
                f"Another run is writing {self.path}. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            self._lock.close()
            raise errors.FileError(
                f"Cannot use the folder {self.path}: {error.strerror}. Choose another --out."
            ) from error
        return self

    def __exit__(self, *exception: object) -> None:
        self._lock.close()
        if self._created and {entry.name for entry in self.path.iterdir()} <= {_LOCK_NAME}:
            shutil.rmtree(self.path)

    def holds_run(self) -> bool:
        """Returns whether a new run would replace any file."""
        return any(p.exists() for p in (self.config, self.metrics, self.policy, self.checkpoint))

    def write_config(self, config: Json) -> None:
        self.write_json(self.config, config)

    def read_config(self) -> Json:
        return self.read_json(self.config)

    def write_json(self, path: pathlib.Path, values: Json) -> None:
        self._write(path, json.dumps({**archive.stamp("run"), **values}, indent=2) + "\n")

    def read_json(self, path: pathlib.Path) -> Json:
        with archive.reporting_damage(path, "run"):
            values = json.loads(path.read_bytes())
            archive.check_stamp(values, "run", path)
            values = migrations.upgraded(values, values["format_version"])
            return {name: values[name] for name in values.keys() - archive.stamp("run").keys()}

    def write_metrics(self, rows: list[CsvRow]) -> None:
        self.write_table(self.metrics, rows)

    def write_table(self, path: pathlib.Path, rows: list[CsvRow]) -> None:
        """Replaces a CSV file. A row's missing values are left blank.

        If that fails, as when a spreadsheet has it open, the rows go to a second file meanwhile.
        """
        columns = dict.fromkeys(name for row in rows for name in row) or {"iteration": None}
        text = io.StringIO()
        writer = csv.DictWriter(text, [*columns, "format_version"], lineterminator="\n")
        writer.writeheader()
        writer.writerows(row | {"format_version": archive.VERSIONS["run"]} for row in rows)
        try:
            self._write(path, text.getvalue())
        except errors.FileError as error:
            self._write(_spare(path), text.getvalue())
            warnings.warn(f"{error} Meanwhile its rows go to {_spare(path)}.", stacklevel=1)
        else:
            if self.writes:
                with contextlib.suppress(OSError):
                    _spare(path).unlink()

    def read_metrics(self, last_iteration: int) -> list[CsvRow]:
        """Returns the rows up to an iteration; later ones are past the checkpoint."""
        path = _spare(self.metrics) if _spare(self.metrics).exists() else self.metrics
        if not path.exists():
            return []
        with archive.reporting_damage(path, "metrics"):
            rows = list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))
            for row in rows:
                if None in row or None in row.values():
                    raise ValueError(f"a row does not fit the header: {row}")
                del row["format_version"]
            return [row for row in rows if int(row["iteration"]) <= last_iteration]

    def _write(self, path: pathlib.Path, text: str) -> None:
        if self.writes:
            with replacing(path) as file:
                file.write(text.encode())


def _spare(path: pathlib.Path) -> pathlib.Path:
    """Returns where a table's rows go while its own file cannot be replaced."""
    return path.with_suffix(".latest.csv")
