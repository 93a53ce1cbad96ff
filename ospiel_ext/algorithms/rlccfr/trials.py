"""What RLCCFR has tried, and the learning curves that follow from it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ospiel_ext.algorithms.rlccfr.menus import Combination
from ospiel_ext.trees.tree import Floats

STEEPEST = -3.0  # the best slope of log exploitability on log cost that a forecast believes
FLOOR = 1e-16  # Any lower exploitability is rounding error.
_FARTHEST = 6  # A level that a curve never reaches counts as this many powers of ten away in cost.


class Trial(NamedTuple):
    """One slice of work on one combination. Costs are in seconds, measured or nominal."""

    combination: Combination
    explored: bool  # rather than chosen as the best
    iterations: int  # of this combination, so far
    cost: float  # of those iterations, without compiling
    spent: float  # on this slice, with scoring, choosing and compiling
    midway_cost: float
    midway_exploitability: float
    exploitability: float
    rewards: tuple[float, ...] = ()  # for the update, the sampling and the abstraction


class Curve(NamedTuple):
    """A combination's least exploitability so far, by its cost. Both are base-10 logarithms.

    A logarithm of exploitability is called a *level*. Past its last point the curve is a power law.
    """

    costs: Floats
    levels: Floats
    slope: float  # of the power law

    @classmethod
    def through(cls, costs: ArrayLike, exploitabilities: ArrayLike) -> "Curve":
        """Returns the curve whose slope is that of the last three quarters of the cost."""
        logs = np.log10(costs)
        levels = np.log10(np.maximum(np.minimum.accumulate(exploitabilities), FLOOR))
        start = max(logs[0], logs[-1] - math.log10(4))
        slope = (levels[-1] - np.interp(start, logs, levels)) / max(logs[-1] - start, 1e-9)
        return cls(logs, levels, max(float(slope), STEEPEST))

    @property
    def cost(self) -> float:
        """The seconds at the last point."""
        return float(10 ** self.costs[-1])

    def level_at(self, seconds: ArrayLike) -> Floats:
        """Returns the level after these costs."""
        logs = np.log10(seconds)
        beyond = self.slope * np.maximum(logs - self.costs[-1], 0)
        return np.maximum(np.interp(logs, self.costs, self.levels) + beyond, math.log10(FLOOR))

    def seconds_to(self, levels: Floats) -> Floats:
        """Returns the least cost at which the curve reaches each of these levels."""
        within = np.interp(1e-9 + levels, self.levels[::-1], self.costs[::-1])
        beyond = np.maximum(self.levels[-1] - levels, 0) / max(-self.slope, 1e-9)
        return 10 ** (within + np.minimum(beyond, _FARTHEST))


def curves_of(trials: Sequence[Trial]) -> dict[Combination, Curve]:
    """Returns the curve of each combination that was tried, since it last started afresh."""
    histories: dict[Combination, list[Trial]] = {}
    for trial in trials:
        history = histories.setdefault(trial.combination, [])
        if history and trial.iterations <= history[-1].iterations:
            history.clear()
        history.append(trial)
    return {
        combination: Curve.through(
            [cost for trial in history for cost in (trial.midway_cost, trial.cost)],
            [e for trial in history for e in (trial.midway_exploitability, trial.exploitability)],
        )
        for combination, history in histories.items()
    }


def slice_costs(trials: Sequence[Trial]) -> list[float]:
    """Returns the cost of each trial's own iterations."""
    latest: dict[Combination, Trial] = {}
    costs = []
    for trial in trials:
        before = latest.get(trial.combination)
        goes_on = before is not None and before.iterations < trial.iterations
        costs.append(trial.cost - (before.cost if before and goes_on else 0))
        latest[trial.combination] = trial
    return costs
