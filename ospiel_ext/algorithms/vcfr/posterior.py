"""Conjugate beliefs about a game: a Dirichlet at each chance event, a Beta at each terminal.

Rewards are player 0's, scaled to [0, 1]. A reward r counts as r of a win and 1 - r of a loss.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy import special

from ospiel_ext.algorithms.vcfr.shape import Shape
from ospiel_ext.core import add_at, materialize, random, sum_rows, take

_FIRST_VISIT_NATS = math.log(2) - 0.5  # what the first reward at a terminal is expected to teach


class Belief(NamedTuple):
    """The parameters of the posterior. The prior has 1 for each."""

    outcomes: Array  # [Q of chance] 0 at padding
    results: Array  # [2, E] wins and losses
    result_gains: Array  # [E] `expected_gain` of `results`, kept because few change in a round


class PossibleGame(NamedTuple):
    """One possible game."""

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
    return _possible_game(shape, belief.outcomes, belief.results)


def sample(shape: Shape, belief: Belief, key: Array) -> PossibleGame:
    """Returns a game drawn from the posterior."""
    outcomes = _gamma(random.fold_in(key, 0), jnp.maximum(belief.outcomes, 1)) * shape.chance.legal
    return _possible_game(shape, outcomes, _gamma(random.fold_in(key, 1), belief.results))


def sample_rewards(results: Array, key: Array) -> Array:
    """Returns [n] mean rewards drawn from the posteriors with these [2, n] parameters."""
    wins, losses = _gamma(key, results)
    return wins / (wins + losses)


def information_gain(shape: Shape, belief: Belief) -> Array:
    """Equation 9: [E] what an episode to each terminal should teach, in first visits."""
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


def _possible_game(shape: Shape, outcomes: Array, results: Array) -> PossibleGame:
    chance = shape.chance.normalize(shape.chance.split(outcomes))
    reach = shape.chance.realization_plan(chance, outcomes.dtype)
    return PossibleGame(take(reach, shape.last_chance), results[0] / sum_rows(results))


def _gamma(key: Array, shapes: Array) -> Array:
    """Gamma variates of shape >= 1, by Wilson and Hilferty's cube of a normal.

    The distribution function is off by about 0.01 at shape 1, and by less above. JAX's sampler
    is exact, and takes 70 times as long on a CPU.
    """
    normal = random.normal(key, shapes.shape)
    variance = 1 / (9 * shapes)
    return materialize(shapes * jnp.maximum(1 - variance + normal * jnp.sqrt(variance), 1e-3) ** 3)
