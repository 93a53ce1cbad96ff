"""What RLCCFR has tried, what it cost, and the e and s of its rewards."""

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ospiel_ext.algorithms.rlccfr.combinations import EPOCHS
from ospiel_ext.algorithms.rlccfr.menus import FACTORS, Combination
from ospiel_ext.trees.compiled import CompiledGame

# A forecast that is this many powers of ten behind the best has the largest error term, e = 1.
DECADES = 4
STEEPEST = -3.0  # the best slope of log exploitability on log cost that a forecast believes
FLOOR = 1e-16


class Trial(NamedTuple):
    """One slice of work on one combination. Costs are in seconds, measured or nominal."""

    combination: Combination
    explored: bool  # rather than chosen as the best
    iterations: int  # of this combination, so far
    cost: float  # likewise, without compiling
    spent: float  # on this slice, with compiling
    midway_cost: float
    midway_exploitability: float
    exploitability: float
    rewards: tuple[float, ...] = ()  # for the update, the sampling and the abstraction


def weighted_reward(e: float, s: float, alpha: float, beta: float) -> float:
    """The paper's R = 1 - (alpha e + beta s), for exploitability e and slowness s."""
    return 1 - (alpha * e + beta * s)


def nominal_cost(
    compiled: CompiledGame, combination: Combination, iterations: int, touched_nodes: int
) -> float:
    """Returns an estimate of the seconds that some work takes.

    The estimate is a fixed formula, fitted to one CPU core, so it is the same on every machine.
    """
    rows = sum(len(states.keys) for states in compiled.information_states)
    passes = (combination.sampling == "none") + 2 * (combination.abstraction == "cfr_br")
    each = 2e-6 + 4e-9 * passes * compiled.num_nodes
    if not combination.is_fused:
        each += 5e-4 + 5e-8 * rows
    for kind in combination.networks:
        outputs = 1 if kind == "deep" else 1 + compiled.game.num_distinct_actions()
        each += EPOCHS * (8e-4 + 1.5e-6 * rows * outputs)
    return iterations * each + 7e-8 * touched_nodes * (combination.sampling != "none")


def nominal_compiling(combination: Combination, trials: Sequence[Trial]) -> float:
    """Returns the nominal cost of the programs that no earlier trial has needed."""
    have = {program for trial in trials for program in _programs(trial.combination)}
    return sum(cost for program, cost in _programs(combination).items() if program not in have)


def log_terms(trials: Sequence[Trial]) -> dict[Combination, tuple[float, float]]:
    """Returns each combination's exploitability term and speed term.

    Both run from 0 for the best combination to 1 for the worst.

    e compares forecasts of the exploitability after as much more work as the whole run has had. It
    neither vanishes as the run converges, nor favours a combination for the work that it has had.
    """
    histories: dict[Combination, list[Trial]] = {}
    for trial in trials:
        history = histories.setdefault(trial.combination, [])
        if history and trial.iterations <= history[-1].iterations:  # It was started again.
            history.clear()
        history.append(trial)
    horizon = sum(trial.spent for trial in trials)
    scores = [(_forecast(h, horizon), math.log10(_speed(h[-1]))) for h in histories.values()]
    terms = np.minimum((scores - np.min(scores, axis=0)) / DECADES, 1)
    return dict(zip(histories, map(tuple, terms.tolist()), strict=True))


def raw_terms(trial: Trial) -> tuple[float, float]:
    """Returns the paper's (e, s): the exploitability, and the seconds for an iteration."""
    return trial.exploitability, _speed(trial)


def _speed(trial: Trial) -> float:
    return max(trial.cost / trial.iterations, 1e-12)


def trend(history: Sequence[Trial]) -> tuple[float, float]:
    """Returns a combination's latest log10 exploitability, and its slope against log10 cost.

    The slope is that of the last three quarters of the cost.
    """
    costs = np.log10([c for trial in history for c in (trial.midway_cost, trial.cost)])
    seen = [e for trial in history for e in (trial.midway_exploitability, trial.exploitability)]
    scores = np.log10(np.maximum(np.minimum.accumulate(seen), FLOOR))
    start = max(costs[0], costs[-1] - math.log10(4))
    slope = (scores[-1] - np.interp(start, costs, scores)) / max(costs[-1] - start, 1e-9)
    return float(scores[-1]), max(float(slope), STEEPEST)


def _forecast(history: Sequence[Trial], horizon: float) -> float:
    """log10 of the exploitability, along the power law."""
    level, slope = trend(history)
    return max(level + slope * math.log10(1 + horizon / history[-1].cost), math.log10(FLOOR))


def _programs(combination: Combination) -> dict[object, float]:
    exponential = "ecfr" in combination.update
    responds = combination.abstraction == "cfr_br"
    if combination.is_fused:
        return {("fused", exponential, responds): 1.5}
    return {
        ("update", exponential): 0.7,
        ("profile", responds): 0.5,
        combination.sampling: 3.0,
        **dict.fromkeys(combination.networks, 8.0),
    }


def cheapest_change(
    best: Combination, menus: Sequence[Sequence[str]], trials: Sequence[Trial]
) -> Combination:
    """Returns a cheap and little-tried combination that differs from the best in one choice."""
    counts = collections.Counter(trial.combination for trial in trials)
    distinct = list({trial.combination: trial for trial in trials}.values())
    near = [best._replace(**{f: n}) for f, menu in zip(FACTORS, menus, strict=True) for n in menu]
    return min(
        (other for other in near if other != best),
        key=lambda other: counts[other] ** 2 + nominal_compiling(other, distinct),
        default=best,
    )
