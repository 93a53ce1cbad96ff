"""What a run reports, and the ways of showing it."""

import contextlib
import dataclasses
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Protocol

from ospiel_ext.core import workers

_LINE_SECONDS = 1.0
_TASK_SECONDS = 5.0
_SILENCE_SECONDS = 10.0


@dataclasses.dataclass(frozen=True)
class Metrics:
    """The state of a run. Values are per game, in the game's unit of utility.

    Args:
        iteration: the iterations done.
        seconds: the time spent on them; not on set-up, compiling or evaluation.
        touched_nodes: the visits to histories.
        exploitability: of the average policy; None if it was not evaluated. For networks on the
            flop it is an estimate from a sample of flops.
        nash_conv: likewise.
        episodes: those played, by an algorithm that learns from episodes.
        loss: of the networks, in a game that is only sampled.
        exploitability_low: with an estimate, the lower end of its 95% interval.
        exploitability_high: the upper end.
        lower_bound: on exploitability, in flop hold'em with too many sizes for an estimate.
        lower_bound_stderr: its standard error.
    """

    iteration: int
    seconds: float
    touched_nodes: int
    exploitability: float | None = None
    nash_conv: float | None = None
    episodes: int | None = None
    loss: float | None = None
    exploitability_low: float | None = None
    exploitability_high: float | None = None
    lower_bound: float | None = None
    lower_bound_stderr: float | None = None

    @property
    def is_evaluation(self) -> bool:
        """Whether there is a score, or a loss in its place."""
        return (self.exploitability, self.loss) != (None, None)


class Listener(Protocol):
    """Is told of a run's progress after every chunk of iterations."""

    def __call__(self, metrics: Metrics, share_done: float | None, last: bool) -> None:
        """`share_done` is None when only a target bounds the run."""


def is_interactive() -> bool:
    """Returns whether a person is watching: in a terminal or a notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


class Bar:
    """A progress bar, which appears once a run has lasted half a second, or compiles."""

    def __init__(self, name: str, is_one_task: bool = False) -> None:
        self._is_one_task = is_one_task
        self._is_scored = False
        # In a notebook without widgets, tqdm warns and then falls back to text.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            from tqdm import auto as tqdm

        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
        self._bar = tqdm.tqdm(
            desc=name, total=1.0, bar_format=layout, delay=0.5, miniters=0, dynamic_ncols=True
        )
        self._score = self._status = ""

    def __call__(self, metrics: Metrics, share_done: float | None, last: bool) -> None:
        has_score = (metrics.exploitability, metrics.lower_bound) != (None, None)
        self._is_scored |= has_score
        if has_score or not self._is_scored:
            self._score = _score(metrics, digits=4) or self._score
        if share_done is None:
            self._bar.bar_format = "{desc} {elapsed}{postfix}"
        self._status = f"iteration {metrics.iteration:,}{self._score}"
        self._bar.set_postfix_str(self._status, refresh=False)
        self._bar.n = 1.0 if last else share_done or 0.0
        self._bar.update(0)

    def within(self, task: str, share_done: float | None) -> None:
        """Shows the progress of a long task. A task that will not report again is shown at once."""
        parts = filter(None, [self._status, _task(task, share_done, " ")])
        self._bar.set_postfix_str(", ".join(parts), refresh=False)
        if share_done is None:
            self._bar.delay = 0
            self._bar.refresh()
        elif self._is_one_task:
            self._bar.n = share_done
        self._bar.update(0)

    def close(self) -> None:
        self._bar.close()


class Lines:
    """Progress as plain lines for a log.

    It prints the first and last evaluations, every estimate, and otherwise one line a second.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._printed = -float("inf")
        self._heard = time.monotonic()
        self._told: set[str] = set()

    def __call__(self, metrics: Metrics, share_done: float | None, last: bool) -> None:
        evaluated = metrics.is_evaluation
        now = time.monotonic()
        is_due = now - self._printed >= (_LINE_SECONDS if evaluated else _SILENCE_SECONDS)
        if last or is_due or (metrics.exploitability_low, metrics.lower_bound) != (None, None):
            self._printed = now
            line = f"{self._name}: iteration {metrics.iteration}, {metrics.seconds:.2f} s"
            print(line + _score(metrics, digits=6), file=sys.stderr, flush=True)

    def within(self, task: str, share_done: float | None) -> None:
        """Logs a long task if nothing has been logged for a while.

        A task that will not report again is logged at once, and only once.
        """
        now = time.monotonic()
        is_due = now - max(self._printed, self._heard) >= _TASK_SECONDS
        if task not in self._told if share_done is None else is_due:
            self._heard = now
            self._told.add(task)
            print(f"{self._name}: {_task(task, share_done, ', ')}", file=sys.stderr, flush=True)

    def close(self) -> None:
        pass


@contextlib.contextmanager
def showing(name: str, is_one_task: bool = False) -> Iterator[Listener]:
    """A context with a bar or lines, which also show the progress of long tasks within it."""
    shown = Bar(name, is_one_task) if is_interactive() else Lines(name)
    try:
        with workers.reporting(shown.within):
            yield shown
    finally:
        shown.close()


def _task(name: str, share_done: float | None, separator: str) -> str:
    return name if share_done is None else f"{name}{separator}{share_done:.0%}"


def _score(metrics: Metrics, digits: int) -> str:
    if metrics.lower_bound is not None:
        bound = f"{metrics.lower_bound:.3g} ± {metrics.lower_bound_stderr:.2g}"
        return f", exploitability at least {bound}"
    if metrics.exploitability_low is not None:
        low = metrics.exploitability_low
        high = metrics.exploitability_high
        return f", exploitability {low:.3g} to {high:.3g}"
    if metrics.exploitability is not None:
        return f", exploitability {metrics.exploitability:.{digits}g}"
    return "" if metrics.loss is None else f", loss {metrics.loss:.{digits}g}"
