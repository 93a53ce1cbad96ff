"""What a run reports, and the ways of showing it."""

import dataclasses
import sys
import time
import warnings
from typing import Protocol

_LINE_SECONDS = 1.0
_SILENCE_SECONDS = 10.0


@dataclasses.dataclass(frozen=True)
class Metrics:
    """The state of a run. Values are per game, in the game's unit of utility.

    Args:
        iteration: the iterations done.
        seconds: the time spent on them; not on set-up, compiling or evaluation.
        touched_nodes: the visits to histories.
        exploitability: of the average policy; None if it was not evaluated.
        nash_conv: likewise.
        episodes: those played, by an algorithm that learns from episodes.
        loss: of the networks; in place of a score, in a game that is only sampled.
    """

    iteration: int
    seconds: float
    touched_nodes: int
    exploitability: float | None = None
    nash_conv: float | None = None
    episodes: int | None = None
    loss: float | None = None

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
    """A progress bar, which appears once a run has lasted half a second."""

    def __init__(self, name: str) -> None:
        with warnings.catch_warnings():  # In a notebook without widgets it warns, and uses text.
            warnings.simplefilter("ignore")
            from tqdm import auto as tqdm

        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
        self._bar = tqdm.tqdm(
            desc=name, total=1.0, bar_format=layout, delay=0.5, miniters=0, dynamic_ncols=True
        )
        self._score = ""

    def __call__(self, metrics: Metrics, share_done: float | None, last: bool) -> None:
        self._score = _score(metrics, digits=4) or self._score
        if share_done is None:
            self._bar.bar_format = "{desc} {elapsed}{postfix}"
        self._bar.set_postfix_str(f"iteration {metrics.iteration:,}{self._score}", refresh=False)
        self._bar.n = 1.0 if last else share_done or 0.0
        self._bar.update(0)

    def close(self) -> None:
        self._bar.close()


class Lines:
    """Plain lines for a log: the first and last evaluation, and at most one a second between."""

    def __init__(self, name: str) -> None:
        self._name, self._printed = name, -float("inf")

    def __call__(self, metrics: Metrics, share_done: float | None, last: bool) -> None:
        evaluated, now = metrics.is_evaluation, time.monotonic()
        if last or now - self._printed >= (_LINE_SECONDS if evaluated else _SILENCE_SECONDS):
            self._printed = now
            line = f"{self._name}: iteration {metrics.iteration}, {metrics.seconds:.2f} s"
            print(line + _score(metrics, digits=6), file=sys.stderr, flush=True)

    def close(self) -> None:
        pass


def _score(metrics: Metrics, digits: int) -> str:
    if metrics.exploitability is not None:
        return f", exploitability {metrics.exploitability:.{digits}g}"
    return "" if metrics.loss is None else f", loss {metrics.loss:.{digits}g}"
