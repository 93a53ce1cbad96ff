"""Estimates of exploitability along a run on the flop, within a tenth of its time."""

import math
import time
from collections.abc import Callable

from open_spiel.python.policy import Policy

from ospiel_ext.core import limits, workers
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.poker.evaluation import flop_samples, sampled_sizes
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.policies.universal import natively
from ospiel_ext.poker.ranges import sizes
from ospiel_ext.policies import players

# The share of a run's time for estimates. It is under a tenth, since an estimate can overrun.
_SHARE = 0.09
_COMPILING_SECONDS = 9.0  # about what the first estimate takes besides its flops, at 2 GHz
_LEAST_SECONDS = 1.0
_BOUND_PLAN = sampled_sizes.Plan(sampled_sizes.MODERATE, 24)
# The run's length grows by at least this factor between estimates, so later ones can take more
# flops.
_LEAST_GROWTH = 1.2


class SampledScores:
    """Scores a run on samples of flops, taking no more than a fixed share of the run's time.

    A run that is known to last long enough borrows the time for compiling, and repays it by its
    end, so that its curve begins early.
    """

    def __init__(self, game: Holdem) -> None:
        self._game = game
        self._running = self._scoring = self._due = self._loan = 0.0
        self.latest: tuple[int, Estimate] | None = None  # with its iteration

    def after(
        self, seconds: float, share_done: float, iteration: int, policy: Callable[[], Policy]
    ) -> Estimate | None:
        """Counts more seconds of iterations, and returns an estimate if one is due.

        None is due while estimates have used up their share of the time.
        """
        self._running += seconds
        earned = _SHARE * (self._running + self._scoring)
        is_first = self.latest is None
        if is_first and earned > share_done * (_COMPILING_SECONDS + 2 * _LEAST_SECONDS) > 0:
            self._loan = _COMPILING_SECONDS
        if share_done == 1:
            self._loan = 0.0
        saved = earned - self._scoring + self._loan * (1 - share_done)
        least = _LEAST_SECONDS + _COMPILING_SECONDS * is_first
        if saved < least or (self._running < self._due and share_done < 1):
            return None
        start = time.monotonic()
        batched_policy = players.batched(*natively(self._game, policy())[::-1])
        cost = flop_samples.nominal_cost(self._game, batched_policy)
        flops = flop_samples.LEAST_FLOPS * cost.per_flop / workers.count()
        if saved < (needed := least + cost.before_flop + flops):
            self._due = self._running + (needed - saved) / _SHARE
            self._scoring += time.monotonic() - start
            return None
        # Every estimate takes the flops in one order, so the curve's shape has little noise.
        estimate = flop_samples.sample(
            self._game, batched_policy, 0, None, start + saved
        ).interval()
        self._scoring += time.monotonic() - start
        self._due = _LEAST_GROWTH * self._running
        self.latest = (iteration, estimate)
        return estimate


class SampledBounds:
    """Gives lower bounds along a run in the game with every size, within the same share of time.

    All of them use one plan and one seed, so they can be compared with each other.
    """

    def __init__(self, game: Holdem) -> None:
        self._game = game
        self._running = self._scoring = self._due = 0.0
        self._cost = _COMPILING_SECONDS  # what the next bound is expected to take
        self.latest: tuple[int, Estimate] | None = None  # with its iteration

    def after(
        self, seconds: float, share_done: float, iteration: int, policy: Callable[[], Policy]
    ) -> Estimate | None:
        """As in `SampledScores`."""
        self._running += seconds
        saved = _SHARE * (self._running + self._scoring) - self._scoring
        if saved < self._cost or (self._running < self._due and share_done < 1):
            return None
        start = time.monotonic()
        played = players.batched(*natively(self._game, policy())[::-1])
        estimate = None
        if not sampled_sizes.applies(self._game, played):
            self._cost = math.inf
        elif self._cost == _COMPILING_SECONDS:
            nominal = sampled_sizes.nominal_seconds(self._game, played, _BOUND_PLAN)
            self._cost += nominal / workers.count()
        if saved >= self._cost:
            estimate = sampled_sizes.lower_bound(self._game, played, _BOUND_PLAN, 0)
            self._cost = time.monotonic() - start
            self._due = _LEAST_GROWTH * self._running
            self.latest = (iteration, estimate)
        self._scoring += time.monotonic() - start
        return estimate


def estimator_for(game: Holdem) -> SampledScores | SampledBounds:
    """Returns intervals where the betting can be listed, and otherwise lower bounds."""
    can_be_listed = sizes.num_nodes(game) <= limits.DEFAULT_MAX_NODES
    return SampledScores(game) if can_be_listed else SampledBounds(game)
