"""Scores from samples of flops, on the full deck."""

import functools
import types

import numpy as np
import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.core import limits
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.poker.evaluation import bounds, flop_samples, sampled_scores
from ospiel_ext.poker.evaluation.local_best_response import local_best_response
from ospiel_ext.poker.games import hand_ranking, starting_hands
from ospiel_ext.poker.games.holdem import FULL_DECK
from ospiel_ext.poker.ranges import sizes
from ospiel_ext.poker.ranges.cards import flops_of
from ospiel_ext.policies import players
from tests import small_decks

# The only raise is all-in, which adds one chip to the two at stake.
GAME = pyspiel.load_game("python_flop_nlhe(stack=3)")


@functools.cache
def against_always_call():
    """The best response's value, from each hand's edge on each flop against all other hands."""
    flops = flops_of(FULL_DECK).streets[1]
    hands = starting_hands.hands()
    edge, shove = np.zeros((2, 169))
    for flop, copies in zip(flops.cards, flops.copies, strict=True):
        own = hands[~np.isin(hands, flop).any(axis=1)]
        strength = hand_ranking.strength(np.hstack([own, np.tile(flop, (len(own), 1))]))
        # In each group: all hands, and those with each card.
        group = np.vstack([np.zeros(len(own), int), 1 + own.T]) << 32
        keys = np.sort((group + strength).ravel())
        below = keys.searchsorted(group + strength) - keys.searchsorted(group)
        above = keys.searchsorted(group + 2**32) - keys.searchsorted(group + strength, "right")
        margin = copies * ([1, -1, -1] @ (below - above)) / (1326 * 1225 * 17_296)
        edge += np.bincount(starting_hands.hand_classes(own), margin, 169)
        shove += np.bincount(starting_hands.hand_classes(own), np.maximum(margin, 0), 169)
    chances = np.bincount(starting_hands.hand_classes(hands)) / 1326
    waiting = 2 * edge + shove  # It is never worse than all-in before the flop.
    return (np.maximum(waiting, -chances).sum() + waiting.sum()) / 2


@pytest.mark.slow
@pytest.mark.optimized
def test_all_flops_give_the_exact_score_and_fewer_an_interval_around_it():
    exact = against_always_call()
    whole = ospiel_ext.exploitability_bound(GAME, "always_call")
    assert (whole.mean, whole.stderr, whole.num_flops) == (pytest.approx(exact, abs=1e-9), 0, 1755)
    found = [
        ospiel_ext.exploitability_interval(GAME, "always_call", num_flops=24, seed=s)
        for s in range(12)
    ]
    assert sum(low < exact < high for low, high in (own.interval for own in found)) >= 10
    assert all(0 < np.ptp(own.interval) < exact / 2 for own in found)
    local = local_best_response(GAME, players.AlwaysCall(GAME), 10_000, 0)
    assert exact / 2 < local.mean < exact + 4 * local.stderr


@pytest.mark.slow
@pytest.mark.optimized
def test_the_time_limits_the_sample():
    hurried = ospiel_ext.exploitability_interval(GAME, "always_call", 0, seed=3)
    assert hurried == ospiel_ext.exploitability_interval(GAME, "always_call", num_flops=16, seed=3)


@pytest.mark.slow
def test_without_time_to_sample_sizes_the_bound_is_the_better_of_two(monkeypatch):
    monkeypatch.setattr(bounds, "_SECONDS_WITH_ANY_SIZE", 0)
    policy = small_decks.solved("test_one_suit", 20).average_policy()
    full, richer = (small_decks.load(f"test_one_suit(abstraction={a})") for a in ("none", "large"))
    monkeypatch.setattr(limits, "DEFAULT_MAX_NODES", int(sizes.num_nodes(richer)))
    exact = ospiel_ext.exploitability(richer, policy)
    for won in (exact - 0.01, exact + 0.01):
        local = Estimate(won, 0.0, (won, won), 10, 2)
        monkeypatch.setattr(bounds, "local_best_response", lambda *_, local=local: local)
        assert ospiel_ext.exploitability_bound(full, policy).mean == pytest.approx(max(won, exact))


@pytest.mark.parametrize(
    ("length", "is_known", "least"), [(60, True, 0), (200, True, 4), (3600, False, 10)]
)
def test_a_run_spends_at_most_a_tenth_of_its_time_on_estimates(
    length, is_known, least, monkeypatch
):
    clock, spent = [0.0], []

    def sample(game, policy, seed, num_flops, deadline):
        spent.append(max(deadline - clock[0], 1 if spent else 10))
        clock[0] += spent[-1]
        return flop_samples.FlopSample(1.0, 2.0, 0.1, 16, 2)

    monkeypatch.setattr(sampled_scores, "time", types.SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(flop_samples, "sample", sample)
    scores = sampled_scores.SampledScores(GAME)
    while clock[0] < length:
        clock[0] += 2
        scores.after(2, min(clock[0] / length, 1) * is_known, 1, lambda: "random")
    assert least <= len(spent) <= 40
    assert sum(spent) <= clock[0] / 10


@pytest.mark.slow
def test_in_limit_holdem_a_local_best_response_comes_near_the_best_one():
    game = pyspiel.load_game("python_flop_limit_holdem(preflop_raises=2,flop_raises=2)")
    low, high = ospiel_ext.exploitability_interval(game, "always_call", 0).interval
    local = local_best_response(game, players.AlwaysCall(game), 4000, 0)
    assert 0.8 * low - 4 * local.stderr < local.mean < high + 4 * local.stderr
