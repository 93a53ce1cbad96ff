"""RLCCFR's reward, and its terms e for exploitability and s for slowness."""

from collections.abc import Mapping, Sequence

import numpy as np

from ospiel_ext.algorithms.rlccfr.menus import Combination
from ospiel_ext.algorithms.rlccfr.trials import Curve, Trial, curves_of

Terms = dict[Combination, tuple[float, float]]  # each combination's e and s

# A forecast that is this many powers of ten behind the best has the largest error term, e = 1.
DECADES = 4
# Choices are compared after these multiples of the work that the run has done so far.
_HORIZONS = np.array([0.5, 2, 8])


def weighted_reward(e: float, s: float, alpha: float, beta: float) -> float:
    """The paper's R = 1 - (alpha e + beta s), for exploitability e and slowness s."""
    return 1 - (alpha * e + beta * s)


def raw_terms(trial: Trial) -> tuple[float, float]:
    """Returns the paper's (e, s): the exploitability, and the seconds for an iteration."""
    return trial.exploitability, trial.cost / trial.iterations


def forecast_terms(trials: Sequence[Trial]) -> Terms:
    """Returns the terms of the combinations that were tried, along their power laws."""
    curves = curves_of(trials)
    done = {combination: curve.cost for combination, curve in curves.items()}
    return terms_along(curves, done, sum(done.values()))


def terms_along(
    curves: Mapping[Combination, Curve], done: Mapping[Combination, float], work: float
) -> Terms:
    """Returns what it would be worth to give all further work to each combination.

    Both terms run from 0 for the best combination to 1. The term e is how far a combination's
    exploitability would be behind the best. The term s is how much longer the whole run would take
    to catch up with the best, and is 1 at ten times as long. Neither vanishes as the run converges.

    Args:
        curves: each combination's curve.
        done: the cost that each one has had.
        work: the cost of the whole run so far.
    """
    levels = np.array([curve.level_at(done[c] + _HORIZONS * work) for c, curve in curves.items()])
    best = levels.min(axis=0)
    needed = np.array([curve.seconds_to(best) - done[c] for c, curve in curves.items()])
    totals = work + np.maximum(needed, 0)
    behind = np.minimum((levels - best) / DECADES, 1).mean(axis=1)
    slowness = np.minimum(np.log10(totals / totals.min(axis=0)), 1).mean(axis=1)
    return dict(zip(curves, zip(behind.tolist(), slowness.tolist(), strict=True), strict=True))
