"""Exploitability from a sample of flops, in a set time.

The interval runs from `cross_fitted`'s low estimate to its high one, each widened by its sampling
error. It closes as the sample grows to all flops.
"""

import math
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ospiel_ext.core import workers
from ospiel_ext.core.precision import where_float64_works
from ospiel_ext.evaluation.bounds import LEAST_FLOPS
from ospiel_ext.evaluation.estimates import Estimate, student_quantile
from ospiel_ext.games.forms import forms_of
from ospiel_ext.poker.evaluation.cross_fitting import FlopSums
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.policies.on_boards import board_play
from ospiel_ext.poker.policies.on_ranges import on_ranges
from ospiel_ext.poker.ranges import sizes
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.ranges import chunks
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.scoring import BEST_RESPONSES, Responder, fastest_engine

_CHUNK_SIZE = 2
_FINISHING_SECONDS = 0.5
# Seconds on one core of 2 GHz: to respond at a node with a hand, and to ask for a row preflop.
_NODE_SECONDS = 2e-8
_PREFLOP_SECONDS = 3e-6
_NODES_A_DECISION = 2.5
# The classes of a hand and a flop up to suits, divided by the hands on one flop.
_CLASSES_A_HAND = 1_286_792 / 1176


class FlopSample(NamedTuple):
    """The estimate of exploitability from a sample of flops."""

    low: float  # an unbiased estimate of what some response wins
    high: float  # on average at least the exploitability
    stderr: float  # of either
    num_flops: int
    big_blind: float | None

    def interval(self) -> Estimate:
        """Returns the estimate of exploitability."""
        low, high = sorted((self.low, self.high))
        mean = (low + high) / 2
        ends = (max(low - self._margin(), 0.0), high + self._margin())
        return Estimate(max(mean, 0.0), self.stderr, ends, 0, self.big_blind, False, self.num_flops)

    def lower_bound(self) -> Estimate:
        """Returns the estimate of a lower bound."""
        ends = self.low - self._margin(), self.low + self._margin()
        return Estimate(self.low, self.stderr, ends, 0, self.big_blind, True, self.num_flops)

    def _margin(self) -> float:
        # A 99% quantile is used, so that the interval covers 95% even though the errors are not
        # normal.
        return self.stderr * student_quantile(self.num_flops, 0.995)


class Cost(NamedTuple):
    """About how long scoring takes on one core of 2 GHz, without compiling."""

    before_flop: float
    per_flop: float

    def of_all_flops(self) -> float:
        """Returns the time of an exact score, for which equivalent suits count once."""
        return self.before_flop + _CLASSES_A_HAND * self.per_flop


def nominal_cost(game: Holdem, policy: JointPolicy) -> Cost:
    """Returns the cost of scoring a policy. It does not depend on the machine."""
    before, after = sizes.node_counts(game)
    members = len(policy.weights)
    asking = (
        members
        * (board_play(policy.restricted([0])).decision_seconds + _NODE_SECONDS)
        / _NODES_A_DECISION
    )
    return Cost(members * before * _PREFLOP_SECONDS, after * (_NODE_SECONDS + asking))


@where_float64_works()
def sample(
    game: Holdem,
    policy: JointPolicy,
    seed: int,
    num_flops: int | None,
    deadline: float = math.inf,
    max_nodes: int | None = None,
) -> FlopSample:
    """Scores flops in a random order, until there are enough or `time.monotonic` is too late."""
    form, play = on_ranges(game, policy, max_nodes)
    engine = fastest_engine(form.tree)
    flops = form.boards.streets[1]
    if not form.later_rounds:
        best, _ = Responder(engine, play, chunks.cut(form.tree)).score()
        return FlopSample(sum(best) / 2, sum(best) / 2, 0.0, len(flops), forms_of(game).big_blind)
    order = np.random.default_rng(seed).permutation(len(flops))[:num_flops]
    root = chunks.cut_in_order(form.tree, order, _CHUNK_SIZE)
    responder = Responder(engine, play, root)
    sums = FlopSums(form, responder)
    waiting = iter(root.children)
    times = [time.monotonic()]

    def score(some: Iterable[Chunk]) -> None:
        for _ in responder.on_boards(BEST_RESPONSES, some, sums.keeper()):
            times.append(time.monotonic())
            by_clock = (times[-1] - times[0]) / max(deadline - times[0], 1e-9)
            workers.report("sampling", min(max((len(times) - 1) / len(root.children), by_clock), 1))

    def in_time() -> Iterator[Chunk]:
        for begun, chunk in enumerate(waiting, start=1):
            pace = (times[-1] - times[1]) / max(len(times) - 2, 1)
            ending = time.monotonic() + (begun + 2 - len(times)) * pace + _FINISHING_SECONDS
            if begun * len(chunk.boards) >= LEAST_FLOPS and ending > deadline:
                return
            yield chunk

    # One job runs alone first, so that the threads do not each compile the same programs.
    score([next(waiting)])
    score(in_time())
    scored = order[: sum(chunk.num_real for chunk in root.children[: len(times) - 1])]
    return FlopSample(*sums.cross_fitted(scored), len(scored), forms_of(game).big_blind)
