"""Keeps a run's folder up to date while it runs."""

import time

from ospiel_ext.algorithms.progress import Metrics
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.core import sharding
from ospiel_ext.storage.policy_file import save_policy
from ospiel_ext.storage.run_folder import RunFolder

_METRICS_SECONDS = 1.0
_CHECKPOINT_SECONDS = 60.0


class RunWriter:
    """A listener that writes the metrics, and the checkpoint and policy at intervals."""

    def __init__(self, folder: RunFolder, solver: Solver, checkpoint_seconds: float | None) -> None:
        self._folder, self._solver, self._is_fixed = folder, solver, checkpoint_seconds is not None
        self._interval = _CHECKPOINT_SECONDS if checkpoint_seconds is None else checkpoint_seconds
        self._rows = folder.read_metrics(solver.iteration)
        self._saved = self._written = time.monotonic()

    def __call__(self, metrics: Metrics, share_done: float | None, last: bool) -> None:
        if metrics.is_evaluation:
            self._rows.append({k: v for k, v in vars(metrics).items() if v is not None})
        if (
            not last
            and sharding.all_reduce_max(time.monotonic() - self._saved >= self._interval)[0]
        ):
            self.save()
        elif time.monotonic() - self._written >= _METRICS_SECONDS:
            self._folder.write_metrics(self._rows)
            self._written = time.monotonic()

    def save(self) -> None:
        """Writes everything. Metrics go first: a resumed run drops rows past its checkpoint."""
        start = time.monotonic()
        self._folder.write_metrics(self._rows)
        for name, rows in self._solver._csv_tables().items():
            self._folder.write_table(self._folder.path / f"{name}.csv", rows)
        self._solver.save(self._folder.checkpoint)
        if self._folder.writes:
            save_policy(self._solver.average_policy(), self._folder.policy)
        self._saved = self._written = time.monotonic()
        if not self._is_fixed:
            self._interval = max(_CHECKPOINT_SECONDS, 10 * (self._saved - start))
