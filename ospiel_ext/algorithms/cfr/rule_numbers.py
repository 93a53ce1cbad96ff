"""The package's update rules as the plain numbers that the range kernel takes."""

import numpy as np

from ospiel_ext.algorithms.cfr.rules import (
    AsymmetricRule,
    Discount,
    Exponential,
    Rule,
    ScheduledDiscount,
    ScheduledRule,
)
from ospiel_ext.ranges.structures import STEP
from ospiel_ext.trees.tree import Floats

_GOLDEN_RATIO = (1 + 5**0.5) / 2  # Its multiples spread most evenly over the range from 0 to 1.


def has_plain_numbers(rule: Rule) -> bool:
    """Returns False for a rule with methods of a user's, which only JAX can run."""
    return (
        type(rule) in (Rule, ScheduledRule, AsymmetricRule)
        and type(rule.discount) in (type(None), Discount, ScheduledDiscount)
        and type(rule.exponential) in (type(None), Exponential)
    )


def steps_of(rule: Rule, done: int, count: int) -> np.ndarray:
    """Returns a `STEP` record for each of `count` iterations after the first `done`."""
    t = np.arange(done + 1, done + count + 1, dtype=np.float64)
    steps = np.zeros(count, STEP)
    steps["keep_positive"], steps["keep_negative"] = _discounts(rule.discount, t - 1)
    steps["next_positive"], steps["next_negative"] = _discounts(rule.discount, t)
    steps["floor"] = 0 if rule.plus else -np.inf
    steps["prediction_weight"] = rule.prediction_weight if isinstance(rule, AsymmetricRule) else 1
    progress = np.minimum((t - 1) / rule.horizon, 1) if isinstance(rule, ScheduledRule) else 0
    steps["average_decay"] = ((t - 1) / t) ** (rule.gamma - 5 * progress)
    if (exponential := rule.exponential) is not None:
        stand_in = exponential.nonpositive_regret
        steps["exponent_scale"] = 1 / exponential.utility_range
        steps["stand_in"] = np.nan if stand_in is None else stand_in * exponential.utility_range
    steps["dither"] = np.floor(t * _GOLDEN_RATIO % 1 * 128) / 128 + 1 / 256
    return steps


def _discounts(discount: Discount | None, t: Floats) -> tuple[Floats, Floats]:
    """Returns the factors of positive regrets and of the others."""
    if discount is None:
        return np.ones_like(t), np.ones_like(t)
    progress = np.minimum(t / discount.horizon, 1) if isinstance(discount, ScheduledDiscount) else 0
    powers = discount.alpha + 3 * progress, discount.beta - 2 * progress
    positive, negative = (np.exp(-np.logaddexp(0, -a * np.log(np.maximum(t, 1)))) for a in powers)
    return positive, negative
