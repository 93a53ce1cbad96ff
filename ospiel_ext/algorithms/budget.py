"""When a run stops, and when it is evaluated."""

from typing import NamedTuple

from ospiel_ext.algorithms.progress import Metrics
from ospiel_ext.options import Options, option, options


@options
class Budget(Options):
    """A run stops at whichever of its limits comes first."""

    iterations: int | None = option(None, "Stop at this many iterations.", low=0, high=2**31 - 1)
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

    def next_evaluation(self, iteration: int) -> int:
        """Returns the first later iteration to evaluate; it never depends on the clock.

        The default gap is the largest of 1, 2, 5, 10, 20, ... that is at most a fifth of the run
        so far, which spreads the points evenly on a logarithmic axis.
        """
        decade = 10 ** (len(str(iteration // 5)) - 1)
        gap = self.eval_every or max(
            [m * decade for m in (1, 2, 5) if 5 * m * decade <= iteration], default=1
        )
        return (iteration // gap + 1) * gap


class Quota(NamedTuple):
    """A limit on one of a run's counters, from the run's very start."""

    counter: str  # of `Metrics`: seconds, episodes or touched_nodes
    limit: float

    def share(self, metrics: Metrics) -> float:
        """Returns how much of it is used."""
        return getattr(metrics, self.counter) / self.limit

    def safe_iterations(self, metrics: Metrics) -> int:
        """Returns half of the iterations that seem to be left, so that a run ends just past it."""
        share = self.share(metrics)
        return max(1, int(metrics.iteration * (1 / share - 1) / 2)) if share else 1
