"""The padded, grouped layouts against plain dense arithmetic."""

import jax
import jax.extend.random
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ospiel_ext.core import random
from ospiel_ext.core.precision import x64
from ospiel_ext.trees.payoffs import tile
from ospiel_ext.trees.treeplex import lay_out

seeds = st.integers(0, 2**32 - 1)


@settings(max_examples=10)
@given(seeds, st.integers(1, 3), st.integers(0, 3000))
def test_tiles_equal_a_sum_over_terminals(seed, num_players, num_terminals):
    rng = np.random.default_rng(seed)
    # Most terminals fall in dense tiles of 8 sequences each; the last player strays at times.
    base = 8 * rng.integers(0, 40, num_terminals)
    sequences = [base + rng.integers(0, 8, num_terminals) for _ in range(num_players)]
    strays = (base > 200) & (rng.random(num_terminals) < 0.1)
    sequences[-1][strays] = rng.integers(200, 320, strays.sum())
    utilities = rng.integers(-2, 3, num_terminals).astype(float)
    plans = list(rng.random((num_players, 320)))
    weights = utilities * np.prod([p[s] for p, s in zip(plans, sequences, strict=True)][1:], axis=0)
    with x64():
        operator = tile(0, sequences, [320] * num_players, utilities)
        actual = jax.jit(lambda operator, plans: operator(plans))(operator, plans)
    np.testing.assert_allclose(actual, np.bincount(sequences[0], weights, 320), atol=1e-12)


@pytest.mark.parametrize(
    ("amounts", "dtype"), [([-3, 2, 50], np.int8), ([1, 2**0.5], float), ([1, 128], float)]
)
def test_many_payoffs_are_bytes_only_if_that_loses_nothing(amounts, dtype):
    rng = np.random.default_rng(0)
    first, row, column = np.indices((500, 5, 5)).reshape(3, -1)
    sequences, plan = [5 * first + row, 5 * first + column], rng.random(2500)
    utilities = rng.choice(amounts, len(row)) / 30
    with x64():
        operator = tile(0, sequences, [2500] * 2, utilities)
        actual = jax.jit(lambda operator, plans: operator(plans))(operator, [plan, plan])
    assert [tiles.entries.dtype for tiles in operator.groups] == [dtype]
    expected = np.bincount(sequences[0], utilities * plan[sequences[1]])
    np.testing.assert_allclose(actual, expected, atol=1e-14)


@pytest.mark.slow
@settings(max_examples=10)
@given(seeds, st.integers(1, 60))
def test_realization_plan_is_the_product_along_each_sequence(seed, num_states):
    rng = np.random.default_rng(seed)
    num_actions = rng.integers(1, 6, num_states)
    offsets = np.cumsum(num_actions) - num_actions
    parents = np.array([rng.integers(-1, offset) for offset in offsets])
    strategy = rng.random(num_actions.sum())
    expected = strategy.copy()
    for offset, count, parent in zip(offsets, num_actions, parents, strict=True):
        expected[offset : offset + count] *= expected[parent] if parent >= 0 else 1
    treeplex, places = lay_out(num_actions, parents)
    table = np.zeros(treeplex.legal.shape, np.float32)
    table[places] = strategy
    plan = jax.jit(lambda t, table: t.realization_plan(t.split(table), np.float32))(treeplex, table)
    np.testing.assert_allclose(plan[places], expected, rtol=1e-5)


def test_threefry_at_20_rounds_is_jaxs():
    key, counters = random.key(2**40 + 17), np.arange(8, dtype=np.uint32)
    ours = random.threefry(jax.numpy.asarray(key), counters[:4], counters[4:], rounds=20)
    np.testing.assert_array_equal(
        np.concatenate(ours), jax.extend.random.threefry_2x32(key, counters)
    )


def test_noise_is_uniform_and_streams_are_unrelated():
    key = jax.numpy.asarray(random.key(0))
    first, second = (random.uniform(random.fold_in(key, i), (100_000,)) for i in (0, 1))
    assert stats.kstest(first, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.015
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.015


@pytest.mark.slow
def test_one_games_draws_are_independent_and_a_batchs_are_even():
    def draws(seed, games, numbers):
        return random.quasi_uniform(random.fold_in(random.key(0), seed), games, numbers)

    # Draws 256 apart share a stride, so only their shifts keep them apart.
    numbers = np.array([0, 1, 2, 256])
    over_keys = jax.vmap(lambda seed: draws(seed, np.int32(77), numbers))(np.arange(20_000))
    cells, _ = np.histogramdd(np.asarray(over_keys), bins=4, range=[(0, 1)] * 4)
    assert stats.chisquare(cells.ravel()).pvalue > 1e-3
    counts, _ = np.histogram(draws(0, np.arange(6000), np.int32(0)), bins=6, range=(0, 1))
    assert abs(counts - 1000).max() <= 5


def test_normal_noise():
    for draw, tolerance in [(random.normal, 0.006), (random.nearly_normal, 0.015)]:
        samples = np.asarray(draw(random.fold_in(random.key(0), 1), (200_000,)))
        assert stats.kstest(samples, "norm").statistic < tolerance
        assert abs(samples.std() - 1) < 0.01
