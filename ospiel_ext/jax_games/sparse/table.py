"""The sums of Monte Carlo CFR for the visited states, and their update by a batch of visits."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import add_at, stored_as, take
from ospiel_ext.core.regret_matching import regret_matching
from ospiel_ext.jax_games.sparse.index import KeyIndex

_CHUNK = 4096  # the visits in one step of a loop
_BASELINE_RATE = 0.5


@stored_as("regrets", "strategy", "average", "baselines", "num_updates", "last_averaged")
class SparseColumns(NamedTuple):
    """A row for each visited information state. Every number is 0 in a new row."""

    regrets: Array  # [rows, A]
    strategy: Array  # [rows, A] all 0 stands for the uniform strategy
    average: Array  # [rows, A]
    baselines: Array | None  # [rows, A] recent values of the actions
    num_updates: Array  # [rows] the iterations that have changed the regrets
    last_averaged: Array  # [rows] the latest iteration that has added to the average


class OwnVisits(NamedTuple):
    """[C, ...] the traverser's decisions."""

    legal: Numeric
    regrets: Array  # with their importance weights, as shares of the batch
    values: Numeric = None  # with baselines, the sampled value of each action that was followed
    is_followed: Numeric = None  # 1 at those actions


def zero_columns(num_rows: int, num_actions: int, has_baselines: bool) -> SparseColumns:
    """Returns rows for states that have not been visited."""
    regrets, strategy, average, baselines = (jnp.zeros((num_rows, num_actions)) for _ in range(4))
    counters = (jnp.zeros(num_rows, jnp.int32) for _ in range(2))
    return SparseColumns(
        regrets, strategy, average, baselines if has_baselines else None, *counters
    )


def padded_length(count: int) -> int:
    """Returns the length that arrays of this many visits must have for the functions here."""
    return -(-max(count, 1) // _CHUNK) * _CHUNK


def with_rows(index: KeyIndex, keys: Array, count: Array) -> tuple[KeyIndex, Array]:
    """Adds the first `count` of [C, K] keys, and returns [C] their rows, or -1 for none."""

    def add(carry: tuple[KeyIndex, Array], first: Array, chunk: Array) -> tuple[KeyIndex, Array]:
        index, rows = carry[0].add(chunk, first + jnp.arange(_CHUNK) < count)
        return index, jax.lax.dynamic_update_slice_in_dim(carry[1], rows, first, 0)

    return _by_chunks(add, (index, jnp.full(len(keys), -1, jnp.int32)), keys, count)


def with_regrets(
    columns: SparseColumns, rule: Rule, rows: Array, visits: OwnVisits, count: Array
) -> SparseColumns:
    """Applies the rule once at each visited row, to the sum of that row's sampled regrets.

    The rule's t is the number of the row's own updates, since its discounts are applied only then.
    """
    nowhere = len(columns.regrets)
    rows = jnp.where(rows < 0, nowhere, rows)
    numbers = jnp.arange(len(rows), dtype=jnp.int32)
    # The last visit to a row collects the sums of them all.
    last = jnp.zeros(nowhere + 1, jnp.int32).at[rows].max(numbers)
    collector = jnp.where(rows == nowhere, len(rows), take(last, rows))
    sums = jax.tree.map(
        lambda x: add_at(jnp.zeros_like(x), collector, x), visits._replace(legal=None)
    )

    def update(columns: SparseColumns, first: Array, chunk: PyTree) -> SparseColumns:
        rows, legal, sums = chunk
        old = jax.tree.map(lambda column: take(column, jnp.minimum(rows, nowhere - 1)), columns)
        t = old.num_updates + 1
        update = rule.update(
            old.regrets.T, (sums.regrets * legal).T, legal.T, t.astype(jnp.float32)
        )
        strategy = regret_matching(update.predicted, legal.T)
        new = old._replace(regrets=update.regrets.T, strategy=strategy.T, num_updates=t)
        if old.baselines is not None:
            means = sums.values / jnp.maximum(sums.is_followed, 1)
            change = _BASELINE_RATE * (sums.is_followed > 0) * (means - old.baselines)
            new = new._replace(baselines=old.baselines + change)
        return jax.tree.map(lambda column, x: column.at[rows].set(x, mode="drop"), columns, new)

    chunks = jnp.where(collector == numbers, rows, nowhere), visits.legal, sums
    return _by_chunks(update, columns, chunks, count)


def with_average(
    columns: SparseColumns, gamma: Numeric, rows: Array, shares: Array, count: Array, t: Array
) -> SparseColumns:
    """Adds [C, A] weighted strategies to the average, in which iteration t has weight t**gamma."""
    nowhere = len(columns.average)

    def add(columns: SparseColumns, first: Array, chunk: PyTree) -> SparseColumns:
        rows, shares = chunk
        places = jnp.where(rows < 0, nowhere, rows)
        known = jnp.maximum(rows, 0)
        decay = (jnp.maximum(take(columns.last_averaged, known), 1) / t) ** gamma
        decayed = take(columns.average, known) * decay[:, None]
        average = add_at(columns.average.at[places].set(decayed, mode="drop"), places, shares)
        last_averaged = columns.last_averaged.at[places].set(t, mode="drop")
        return columns._replace(average=average, last_averaged=last_averaged)

    return _by_chunks(add, columns, (rows, shares), count)


def _by_chunks(
    work: Callable[[PyTree, Array, PyTree], PyTree], carry: PyTree, visits: PyTree, count: Array
) -> PyTree:
    """Folds `work` over the chunks that hold the first `count` visits, so padding costs nothing."""

    def step(number: Array, carry: PyTree) -> PyTree:
        first = number * _CHUNK
        chunk = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, first, _CHUNK), visits)
        return work(carry, first, chunk)

    return jax.lax.fori_loop(0, -(-count // _CHUNK), step, carry)
