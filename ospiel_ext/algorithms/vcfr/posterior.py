"""Conjugate beliefs about a game: a Dirichlet at each chance event, a Beta at each terminal.

Rewards are player 0's, scaled to [0, 1]. A reward r counts as r of a win and 1 - r of a loss.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy import special

from ospiel_ext.algorithms.vcfr.shape import Shape
from ospiel_ext.core import add_at, fill_where, materialize, random, stored_as, sum_rows, take

CHUNK = 512  # terminals that are worked on at a time, where most are left out
_FIRST_VISIT_NATS = math.log(2) - 0.5  # what the first reward at a terminal is expected to teach


@stored_as("outcomes", "results", "result_gains")
class Belief(NamedTuple):
    """The parameters of the posterior. The prior has 1 for each."""

    outcomes: Array  # [Q of chance] 0 at padding
    results: Array  # [2, E] wins and losses
    result_gains: Array  # [E] `expected_gain` of `results`, kept because few change in a round


class PossibleGame(NamedTuple):
    """One set of chance probabilities and rewards that the true game might have."""

    chance_reach: Array  # [E]
    rewards: Array  # [E] means


def prior(shape: Shape) -> Belief:
    """Returns the uniform belief."""
    results = jnp.ones((2, len(shape.last_chance)))
    return Belief(shape.chance.legal.astype(float), results, expected_gain(results))


def observe(shape: Shape, belief: Belief, terminals: Array, rewards: Array) -> Belief:
    """Returns the posterior after episodes with these [B] terminals and rewards."""
    ones = jnp.ones_like(rewards)
    last = add_at(jnp.zeros_like(belief.outcomes), shape.last_chance[terminals], ones)
    outcomes = belief.outcomes + shape.chance.totals(last).at[0].set(0)
    results = belief.results.at[:, terminals].add(jnp.stack([rewards, 1 - rewards]))
    gains = belief.result_gains.at[terminals].set(expected_gain(results[:, terminals]))
    return Belief(outcomes, results, gains)


def mean(shape: Shape, belief: Belief) -> PossibleGame:
    """Returns the posterior-mean game, in which every policy has its expected utility."""
    rewards = belief.results[0] / sum_rows(belief.results)
    return PossibleGame(_chance_reach(shape, belief.outcomes), rewards)


def sample(shape: Shape, belief: Belief, key: Array) -> PossibleGame:
    """Line 2 of Algorithm 1: returns a game drawn from the posterior."""
    outcomes = random.gamma(random.fold_in(key, 0), jnp.maximum(belief.outcomes, 1))
    reach = _chance_reach(shape, outcomes.astype(belief.outcomes.dtype) * shape.chance.legal)
    return PossibleGame(reach, sample_rewards(belief.results, random.fold_in(key, 1)))


def sample_rewards(results: Array, key: Array) -> Array:
    """Returns [n] mean rewards drawn from the posteriors with these [2, n] parameters."""

    def beta(terminals: Array, number: Array) -> Array:
        shapes = materialize(results[:, terminals])
        wins, losses = random.gamma(random.fold_in(key, 1 + number), shapes)
        return wins / (wins + losses)

    unseen = random.uniform(random.fold_in(key, 0), results.shape[1:])  # The prior is uniform.
    return fill_where(sum_rows(results) > 2.5, beta, unseen, CHUNK).astype(results.dtype)


def information_gain(shape: Shape, belief: Belief) -> Array:
    """Equation 9: returns [E] the expected information gain at each terminal.

    The unit is the gain of a first visit.
    """
    blocks = shape.chance.split(belief.outcomes)
    gains = [materialize(jnp.exp(expected_gain(block))) for block in blocks]
    factors = tuple(map(jnp.broadcast_to, gains, shape.chance.shapes))
    on_the_way = jnp.log(shape.chance.realization_plan(factors, belief.outcomes.dtype))
    nats = belief.result_gains + take(materialize(on_the_way), shape.last_chance)
    return jnp.maximum(nats, 0) / _FIRST_VISIT_NATS


def expected_gain(counts: Array) -> Array:
    """Returns [n] the mean KL divergence by which one draw moves each of [A, n] Dirichlets."""
    total = sum_rows(counts)
    shares = counts / total
    entropy = -sum_rows(special.xlogy(shares, shares))
    return entropy + sum_rows(shares * _digamma(counts + 1)) - _digamma(total + 1)


def _digamma(x: Array) -> Array:
    """For x >= 1, to 1e-9: four steps of the recurrence, then the series.

    On a CPU it is twice as fast as JAX's.
    """
    y = 1 / (x + 4)
    series = y / 2 + y**2 * (1 / 12 - y**2 * (1 / 120 - y**2 * (1 / 252 - y**2 / 240)))
    return -jnp.log(y) - series - (2 * x + 3) * (1 / (x * (x + 3)) + 1 / ((x + 1) * (x + 2)))


def _chance_reach(shape: Shape, outcomes: Array) -> Array:
    chance = shape.chance.normalize(shape.chance.split(outcomes))
    reach = shape.chance.realization_plan(chance, outcomes.dtype)
    return take(reach, shape.last_chance)
