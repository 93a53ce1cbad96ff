"""A run's folder: its configuration, metrics, policy and checkpoint."""

import csv
import io
import json
import os
import pathlib
import sys
from typing import Any, Self

from ospiel_ext import errors
from ospiel_ext.storage import archive, policy_file
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import PARTIAL_SUFFIX, PathLike, as_path, replacing

CHECKPOINT_NAME = "checkpoint.npz"

CsvRow = dict[str, Any]


def checkpoint_in(path: PathLike) -> pathlib.Path:
    """Returns a run folder's checkpoint, or the path itself if it is not a folder."""
    path = as_path(path)
    return path / CHECKPOINT_NAME if path.is_dir() else path


class RunFolder:
    """A folder that one process at a time may write, inside a `with` block."""

    def __init__(self, path: PathLike, writes: bool = True) -> None:
        """Without `writes`, as in all processes of a run but the first, it is left alone."""
        self.path, self.writes = as_path(path), writes
        self.config = self.path / "config.json"
        self.metrics = self.path / "metrics.csv"
        self.policy = self.path / policy_file.FILE_NAME
        self.checkpoint = self.path / CHECKPOINT_NAME
        self._lock: int | None = None
        self._created = False

    def __enter__(self) -> Self:
        if not self.writes:
            return self
        self._created = not self.path.exists()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._acquire()
            for leftover in self.path.glob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink()
        except BlockingIOError:
            self._created = False
            self.__exit__()
            raise errors.FileError(
                f"Another run is writing {self.path}. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            raise errors.FileError(
                f"Cannot use the folder {self.path}: {error.strerror}. Choose another --out."
            ) from error
        return self

    def __exit__(self, *exception: object) -> None:
        if self._created and not any(self.path.iterdir()):
            self.path.rmdir()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def holds_run(self) -> bool:
        """Returns whether a new run would replace any file."""
        return any(p.exists() for p in (self.config, self.metrics, self.policy, self.checkpoint))

    def write_config(self, config: Json) -> None:
        self._write(self.config, json.dumps({**archive.stamp("run"), **config}, indent=2) + "\n")

    def read_config(self) -> Json:
        with archive.reporting_damage(self.config, "run"):
            config = json.loads(self.config.read_bytes())
            archive.check_stamp(config, "run", self.config)
            return {name: config[name] for name in config.keys() - archive.stamp("run").keys()}

    def write_metrics(self, rows: list[CsvRow]) -> None:
        self.write_table(self.metrics, rows)

    def write_table(self, path: pathlib.Path, rows: list[CsvRow]) -> None:
        """Replaces a CSV file. A row's missing values are left blank."""
        columns = dict.fromkeys(name for row in rows for name in row) or {"iteration": None}
        text = io.StringIO()
        writer = csv.DictWriter(text, [*columns, "format_version"], lineterminator="\n")
        writer.writeheader()
        writer.writerows(row | {"format_version": archive.VERSIONS["run"]} for row in rows)
        self._write(path, text.getvalue())

    def read_metrics(self, last_iteration: int) -> list[CsvRow]:
        """Returns the rows up to an iteration; later ones are past the checkpoint."""
        if not self.metrics.exists():
            return []
        with archive.reporting_damage(self.metrics, "metrics"):
            rows = list(csv.DictReader(io.StringIO(self.metrics.read_text("utf-8-sig"))))
            for row in rows:
                if None in row or None in row.values():
                    raise ValueError(f"a row does not fit the header: {row}")
                del row["format_version"]
            return [row for row in rows if int(row["iteration"]) <= last_iteration]

    def _write(self, path: pathlib.Path, text: str) -> None:
        if self.writes:
            with replacing(path) as file:
                file.write(text.encode())

    def _acquire(self) -> None:
        # The system drops the lock however the process ends, so it is never stale.
        if sys.platform != "win32":
            import fcntl

            self._lock = os.open(self.path, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
