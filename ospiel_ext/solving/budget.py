"""When a run stops, and when it is evaluated."""

import math
from typing import NamedTuple

from ospiel_ext.options import Options, option, options
from ospiel_ext.solving.progress import Metrics

MOST_ITERATIONS = 2**31 - 1

# A run has stalled if the last three quarters of it lowered its best score by less than a tenth.
_STALL_SPAN = 4
_STALL_GAIN = 0.9
_FIRST_STALL = 400
_FIRST_FORECAST = 10_000  # Before this iteration, a run often still speeds up.
_OPTIMISM = 1.5  # A forecast takes the score to fall with this many times its latest exponent.


@options
class Budget(Options):
    """A run stops at whichever of its limits comes first."""

    iterations: int | None = option(
        None, "Stop at this many iterations.", low=0, high=MOST_ITERATIONS
    )
    seconds: float | None = option(None, "Stop after this much wall-clock time.", low=0)
    target_exploitability: float | None = option(
        None, "Stop at the first evaluation that is at most this.", low=0
    )
    eval_every: int | None = option(
        None, "Iterations between evaluations. By default the gap grows with the run.", low=1
    )

    @property
    def is_bounded(self) -> bool:
        return (self.iterations, self.seconds, self.target_exploitability) != (None, None, None)

    @property
    def has_only_a_target(self) -> bool:
        """Whether nothing but the target would end the run."""
        return self.is_bounded and (self.iterations, self.seconds) == (None, None)

    def next_evaluation(self, iteration: int, least_gap: int = 1) -> int:
        """Returns the first later iteration to evaluate; it never depends on the clock.

        The default gap is the largest of 1, 2, 5, 10, 20, ... that is at most a fifth of the run
        so far, which spreads the points evenly on a logarithmic axis. It is at least `least_gap`.
        """
        decade = 10 ** (len(str(iteration // 5)) - 1)
        gap = self.eval_every or max(
            [least_gap, *(m * decade for m in (1, 2, 5) if 5 * m * decade <= iteration)]
        )
        return (iteration // gap + 1) * gap


class Pursuit:
    """Detects that a run will not reach its target.

    It counts iterations and never reads the clock, so a seed stops at the same point on any
    machine.
    """

    def __init__(self, target: float) -> None:
        self._target = target
        self._best: list[tuple[int, float]] = []  # at each evaluation, the best score so far

    def is_hopeless(self, iteration: int, exploitability: float) -> bool:
        """Notes an evaluation above the target, and returns whether the run should stop."""
        best = min([exploitability, *(score for _, score in self._best[-1:])])
        self._best.append((iteration, best))
        earlier = [point for point in self._best if point[0] * _STALL_SPAN <= iteration]
        if iteration < _FIRST_STALL or not earlier:
            return False
        then, before = earlier[-1]
        if best > _STALL_GAIN * before:
            return True
        exponent = _OPTIMISM * math.log(before / best) / math.log(iteration / then)
        at_the_most = best * (iteration / MOST_ITERATIONS) ** exponent
        return iteration >= _FIRST_FORECAST and at_the_most > self._target


class Quota(NamedTuple):
    """A limit on one of a run's counters, from the run's very start."""

    counter: str  # a field of `Metrics`: iteration, seconds, episodes or touched_nodes
    limit: float

    def share(self, metrics: Metrics) -> float:
        """Returns the share of the quota that has been used."""
        return getattr(metrics, self.counter) / self.limit

    def safe_iterations(self, metrics: Metrics) -> int:
        """Returns half of the iterations that the budget seems to allow.

        Taking that many at a time makes a run end just past its limit.
        """
        share = self.share(metrics)
        return max(1, int(metrics.iteration * (1 / share - 1) / 2)) if share else 1
