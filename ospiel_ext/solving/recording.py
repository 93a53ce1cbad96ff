"""Keeps a run's folder up to date while it runs."""

import contextlib
import functools
import signal
import sys
import time
import warnings
from collections.abc import Callable

from ospiel_ext import errors
from ospiel_ext.core import sharding
from ospiel_ext.core.signals import HANG_UP, deferred_signals
from ospiel_ext.policies.files import save_policy
from ospiel_ext.solving import inputs, users_code
from ospiel_ext.solving.budget import Budget, Quota
from ospiel_ext.solving.checkpoints import describe
from ospiel_ext.solving.loop import drive
from ospiel_ext.solving.progress import Listener, Metrics
from ospiel_ext.solving.solver import Solver, run_of
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.run_folder import RunFolder

_METRICS_SECONDS = 1.0
_CHECKPOINT_SECONDS = 60.0


def write_config(folder: RunFolder, solver: Solver, files: Json, limits: Json) -> None:
    """Writes a run's configuration, with the record of its input files and with its limits."""
    run = run_of(solver)
    config = describe(run) | {"devices": run.hardware.describe(), "score_notes": run.score_notes()}
    if code := users_code.hashes(solver.name, vars(solver.config)):
        config[users_code.KEY] = code
    folder.write_config(config | {inputs.KEY: files} | limits)


class RunWriter:
    """A listener that writes the metrics, and the checkpoint and policy at intervals."""

    def __init__(self, folder: RunFolder, solver: Solver, checkpoint_seconds: float | None) -> None:
        self._folder = folder
        self._solver = solver
        self._has_fixed_interval = checkpoint_seconds is not None
        self._interval = _CHECKPOINT_SECONDS if checkpoint_seconds is None else checkpoint_seconds
        self._rows = folder.read_metrics(solver.iteration)
        self._saved = self._written = time.monotonic()

    def __call__(self, metrics: Metrics, share_done: float | None, last: bool) -> None:
        if metrics.is_evaluation:
            self._rows.append({k: v for k, v in vars(metrics).items() if v is not None})
        is_due = time.monotonic() - self._saved >= self._interval
        try:
            if not last and sharding.in_any_process(is_due):
                self.save()
            elif time.monotonic() - self._written >= _METRICS_SECONDS:
                self._written = time.monotonic()
                self._folder.write_metrics(self._rows)
        except errors.FileError as error:
            # Stopping the run would lose more work than retrying the write later.
            warnings.warn(f"{error} The run goes on, and will try again.", stacklevel=1)

    def save(self) -> None:
        """Writes every file that it can, and then raises the first failure.

        The metrics are written first, because a resumed run can drop rows past its checkpoint.
        """
        folder = self._folder
        solver = self._solver
        start = time.monotonic()
        failures = []
        tables = {"metrics": self._rows} | solver.algorithm.csv_tables(solver.state)
        writes: list[Callable[[], None]] = [
            functools.partial(folder.write_table, folder.path / f"{name}.csv", rows)
            for name, rows in tables.items()
        ]
        writes.append(lambda: solver.save(folder.checkpoint))
        if folder.writes:
            writes.append(lambda: save_policy(solver.average_policy(), folder.policy))
        for write in writes:
            try:
                write()
            except errors.FileError as error:
                failures.append(error)
        self._saved = self._written = time.monotonic()
        if not self._has_fixed_interval:
            self._interval = max(_CHECKPOINT_SECONDS, 10 * (self._saved - start))
        if failures:
            raise failures[0]


class _Signalled(Exception):
    """Ends the run between two chunks of iterations."""


def drive_and_save(
    solver: Solver,
    budget: Budget,
    writer: RunWriter | None,
    progress: bool,
    quota: Quota | None = None,
) -> int:
    """Runs a solver, and saves it however that ends. Returns the signal that stopped it, or 0."""
    with deferred_signals(signal.SIGINT, signal.SIGTERM, *HANG_UP) as signals:

        def stop_if_signalled(metrics: Metrics, share_done: float | None, last: bool) -> None:
            if number := int(sharding.all_reduce_max(signals[0] if signals else 0)[0]):
                signals[:] = [number]
            if number and not last:
                raise _Signalled

        listeners: list[Listener] = [writer] if writer else []
        try:
            with contextlib.suppress(_Signalled):
                drive(run_of(solver), budget, [*listeners, stop_if_signalled], progress, quota)
        except (errors.DivergedError, OSError):  # A closed terminal raises an OSError.
            if writer and run_of(solver).is_whole:
                with contextlib.suppress(errors.FileError):  # The first error is the one to report.
                    writer.save()
            raise
        if writer:
            writer.save()
    if signals and signals[0] in HANG_UP:  # The terminal is gone, so nothing more is printed.
        sys.exit(128 + signals[0])
    return signals[0] if signals else 0
