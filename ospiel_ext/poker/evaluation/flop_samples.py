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
from ospiel_ext.poker.compiled import compile_ranges
from ospiel_ext.poker.evaluation import cross_fitting
from ospiel_ext.poker.evaluation.cross_fitting import FlopSums
from ospiel_ext.poker.evaluation.range_scores import Responder, members_of
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.policies.on_boards import board_play
from ospiel_ext.poker.ranges import sizes
from ospiel_ext.poker.ranges.chunks import Chunk, sample_chunks
from ospiel_ext.policies.base import JointPolicy

_CHUNK_SIZE = 2
_FINISHING_SECONDS = 0.5
# Seconds on one core of 2 GHz: to respond at a node with a hand, and to ask for a row preflop.
_NODE_SECONDS = 2e-8
_PREFLOP_SECONDS = 3e-6
_NODES_A_DECISION = 2.5
_CLASSES_A_HAND = 1_286_792 / 1176  # on all flops, for each hand on one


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
        # It is the margin of 99%, so that the interval holds in 95% though errors are not normal.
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
    first, later = compile_ranges(game, max_nodes)
    responder = Responder(first.form, later, members_of(first, policy))
    flops = later.flops
    if not later.rounds:
        value = responder.score().nash_conv / 2
        return FlopSample(value, value, 0.0, len(flops), forms_of(game).big_blind)
    cross_fitting.warm_up(responder)
    order = np.random.default_rng(seed).permutation(len(flops))[:num_flops]
    chunk_size = min(_CHUNK_SIZE, later.layout(later.rounds[0]).most_boards)
    chunks = sample_chunks(flops, order, chunk_size)
    sums: list[FlopSums] = []
    times = [time.monotonic()]

    def score(chunks: Iterable[Chunk]) -> None:
        for chunk, values, _ in later.stream(responder, responder.reach, chunks):
            sums.extend(cross_fitting.flop_sums(chunk, np.stack(values.best, axis=1)))
            times.append(time.monotonic())
            by_clock = (times[-1] - times[0]) / max(deadline - times[0], 1e-9)
            workers.report("sampling", min(max(len(sums) / len(order), by_clock), 1))

    def in_time() -> Iterator[Chunk]:
        for begun, chunk in enumerate(chunks, start=1):
            pace = (times[-1] - times[1]) / max(len(times) - 2, 1)
            ending = time.monotonic() + (begun + 2 - len(times)) * pace + _FINISHING_SECONDS
            if begun * len(chunk.rows) >= LEAST_FLOPS and ending > deadline:
                return
            yield chunk

    score([next(chunks)])  # It compiles the programs, which other threads would do again.
    score(in_time())
    return FlopSample(
        *cross_fitting.cross_fitted(responder, sums), len(sums), forms_of(game).big_blind
    )
