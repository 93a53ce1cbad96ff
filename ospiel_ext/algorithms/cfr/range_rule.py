"""An update rule as the engines on ranges take it: plain numbers for the kernel, or JAX."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.algorithms.cfr.rules import (
    AsymmetricRule,
    Discount,
    Exponential,
    Rule,
    ScheduledDiscount,
    ScheduledRule,
    Update,
)
from ospiel_ext.core import record, take
from ospiel_ext.ranges.sequences import Sequences
from ospiel_ext.ranges.structures import STEP
from ospiel_ext.trees.tree import Floats

# The fractional parts of the golden ratio's multiples are spread evenly from 0 to 1.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@record
class RangeRule:
    """Implements `UpdateRule`."""

    rule: Rule

    @property
    def has_plain_numbers(self) -> bool:
        """False for a rule with methods of a user's, which only JAX can run."""
        rule = self.rule
        return (
            type(rule) in (Rule, ScheduledRule, AsymmetricRule)
            and type(rule.discount) in (type(None), Discount, ScheduledDiscount)
            and type(rule.exponential) in (type(None), Exponential)
        )

    @property
    def table_names(self) -> tuple[str, ...]:
        """The tables that the rule needs."""
        if self.rule.predictive or self._is_custom:
            return "regrets", "average", "predicted"
        return "regrets", "average"

    def numbers(self, done: int, count: int) -> np.ndarray:
        return _steps_of(self.rule, done, count)

    def accumulate(
        self, sequences: Sequences, tables: dict[str, Array], regrets: Array, plan: Array, t: Array
    ) -> dict[str, Array]:
        update = self._update(sequences, tables["regrets"], regrets, t)
        weighted = plan if update.weights is None else plan * update.weights
        average = self.rule.add_to_average(tables["average"], weighted, t)
        new = {"regrets": update.regrets, "average": average, "predicted": update.predicted}
        return {name: new[name] for name in tables}

    @property
    def _is_custom(self) -> bool:
        """Whether a user's method may compare a state's actions, or change what is played."""
        kind = type(self.rule)
        if kind.__module__ == Rule.__module__:
            return False
        methods = ("update", "accumulate", "predict")
        return any(getattr(kind, name) is not getattr(Rule, name) for name in methods)

    def _update(self, sequences: Sequences, sums: Array, regrets: Array, t: Array) -> Update:
        """Updates [R, K] sums. A rule that compares actions is given them as an [A, n] block."""
        rule = self.rule
        if rule.exponential is None and not self._is_custom:
            sums = rule.accumulate(sums, regrets, t)
            return Update(sums, rule.predict(sums, regrets, t), None)
        most_actions, num_decisions = sequences.actions.shape
        num_hands = sums.shape[1]
        legal = (sequences.actions >= 0).repeat(num_hands, axis=1)
        old, new = (
            take(table, jnp.maximum(sequences.actions, 0)).reshape(most_actions, -1) * legal
            for table in (sums, regrets)
        )
        ranks = jnp.arange(len(sums)) - take(sequences.actions[0], sequences.decision)
        rows = ranks * num_decisions + sequences.decision
        update = rule.update(old, new, legal, t)
        return jax.tree.map(lambda block: take(block.reshape(-1, num_hands), rows), update)


def _steps_of(rule: Rule, done: int, count: int) -> np.ndarray:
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
