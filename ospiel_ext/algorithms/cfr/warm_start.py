"""Starts the tables from a policy, as if a run had found it.

A few iterations from nothing show how large each state's regrets are, and how fast the score falls.
The regrets are then shared out as the policy plays, and the run counts as having made the
iterations that such a score takes. Regret matching converges from any first regrets.

Larger regrets make smaller steps. A run's regrets grow as it goes on, so those of the probe are
scaled up to the head start. Otherwise the first steps would throw a good policy away.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import jit, sum_rows
from ospiel_ext.trees.treeplex import Treeplex

PROBE_ITERATIONS = 20

_SLOPE = 1.5  # Exploitability is taken to fall as t to this power.
_FIRST_GROWTH = 200  # Regrets are taken to grow with the root of t from this iteration on.
_MOST_ITERATIONS = 100_000
# The least sum of a state's regrets, so that regret matching still gives the state's strategy.
LEAST_TOTAL = 1e-30


def iterations_worth(nash_conv: float, of_probe: float) -> int:
    """Returns the iterations after which a run from nothing has about this score."""
    ratio = max(of_probe, 0) / max(nash_conv, 1e-300)
    return int(np.clip(PROBE_ITERATIONS * ratio ** (1 / _SLOPE), 1, _MOST_ITERATIONS))


class Scales(NamedTuple):
    """The factors by which a warm-started run's sums exceed the sums of a new run."""

    average: Numeric  # the weight of the policy in the average
    regrets: Numeric  # the factor on the probe's regrets


def scales_after(head_start: int, gamma: float, dtype: np.dtype) -> Scales:
    """Returns the scales for a warm start that counts as this many iterations."""
    growth = max(1, head_start / _FIRST_GROWTH) ** 0.5
    return Scales(dtype.type(max(1, head_start / (1 + gamma))), dtype.type(growth))


@jit
def playing(treeplex: Treeplex, probe: Tables, strategy: Array, scales: Scales) -> Tables:
    """Returns tables whose current and average strategies both equal a [Q] strategy."""
    blocks = treeplex.normalize(treeplex.split(strategy.astype(probe.average.dtype)))
    totals = [sum_rows(jax.nn.relu(block)) + LEAST_TOTAL for block in probe.regrets]
    each = zip(blocks, totals, strict=True)
    regrets = tuple(scales.regrets * block * total for block, total in each)
    plan = treeplex.realization_plan(blocks, probe.average.dtype)
    return Tables(regrets, blocks, scales.average * plan, probe.extras)
