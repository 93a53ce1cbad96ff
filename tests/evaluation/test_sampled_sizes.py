"""The lower bound in flop hold'em with every size, against the exact figure on small decks."""

import types

import jax
import numpy as np
import pytest

import ospiel_ext
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.poker.evaluation import bounds, sampled_scores, sampled_sizes
from ospiel_ext.poker.evaluation.response_tree import Richness
from ospiel_ext.poker.evaluation.sampled_sizes import Plan
from ospiel_ext.poker.networks import towers
from ospiel_ext.poker.policies.towers import TowerPolicy
from ospiel_ext.policies import players
from ospiel_ext.ranges import plans
from tests.small_decks import load

GAME = "test_eight_cards(stack=10,abstraction=none,max_actions=3)"
ALL_FLOPS = 56
# These shares give every amount, at every pot of that game.
EVERY_SIZE = [" ".join(f"{i}/20" for i in range(1, 41))] * 3


def random_towers(game, **design):
    rng = np.random.default_rng(0)
    model = towers.Towers(towers.TowerConfig(width=8, **design), game.rules)
    params = jax.tree.map(lambda x: rng.normal(0, 0.25, x.shape).astype("f"), model.shapes(game))
    return TowerPolicy(game, model.config, params)


@pytest.fixture(scope="module")
def policy():
    return random_towers(load(GAME), num_components=5, fit_sizes=True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fitted", "menu", "random"])
def test_with_every_size_and_flop_and_nothing_drawn_it_is_exact(kind, policy, monkeypatch):
    game = load(GAME)
    if kind == "menu":
        policy = random_towers(load(GAME.replace("none", "large")))
    elif kind == "random":
        policy = players.RandomPlay(game)
    monkeypatch.setattr(sampled_sizes, "NUM_TRIALS", 2)
    # With one flop in each fold, choices before the flop rest on nearly all of them.
    monkeypatch.setattr("ospiel_ext.poker.evaluation.cross_fitting._FOLDS", ALL_FLOPS)
    plan = Plan(Richness(EVERY_SIZE, [9] * 3), ALL_FLOPS)
    found = sampled_sizes.lower_bound(game, policy, plan, 0)
    exact = ospiel_ext.exploitability(game, policy)
    assert found.mean == pytest.approx(exact, rel=0.02)
    assert found.stderr < 1e-4


@pytest.mark.slow
def test_drawn_sizes_are_scored_without_bias(policy, monkeypatch):
    """A responder who always calls wins the same whether the policy's sizes are drawn or listed."""
    game = load(GAME)

    def always_call(values, num_actions):
        strategy = np.zeros(values.shape, np.float32)
        forest = next(x for x in forests if np.array_equal(x[0], num_actions))
        strategy[..., forest[1], :] = 1
        return strategy

    forests = []
    list_rounds = sampled_sizes._rounds

    def noting_calls(game, root):
        rounds = list_rounds(game, root)
        for round_ in rounds:
            for player, nodes in enumerate(round_.forest.decisions):
                actions = [x.history[-1] for n in nodes for x in round_.forest.points[n].later]
                forests.insert(0, (round_.forest.num_actions(player), np.equal(actions, 1)))
        return rounds

    monkeypatch.setattr(sampled_sizes, "_rounds", noting_calls)
    monkeypatch.setattr(plans, "best_actions", always_call)
    monkeypatch.setattr(sampled_sizes, "NUM_TRIALS", 16)
    found = sampled_sizes.lower_bound(game, policy, Plan(Richness([], []), ALL_FLOPS), 0)
    listed = Plan(Richness([], [9] * 3), ALL_FLOPS)
    monkeypatch.setattr(sampled_sizes, "NUM_TRIALS", 2)
    exact = sampled_sizes.lower_bound(game, policy, listed, 0).mean
    played = ospiel_ext.match(game, "always_call", policy, 200_000)
    assert abs(exact - played.mean) < 4 * played.stderr
    assert abs(found.mean - exact) < 3 * found.stderr < 0.1


@pytest.mark.slow
def test_the_bound_is_below_the_exact_figure_and_near_it(policy, monkeypatch):
    game = load(GAME)
    monkeypatch.setattr(bounds, "_SECONDS_PER_GAME", 0)
    monkeypatch.setattr(sampled_sizes, "_RICHNESS", [(Richness(["1/2 1", "1"], []), 16)])
    found = ospiel_ext.exploitability_bound(game, policy)
    exact = ospiel_ext.exploitability(game, policy)
    assert found.is_lower_bound
    assert found.num_flops == sampled_sizes.NUM_TRIALS * ALL_FLOPS
    assert 0.8 * exact < found.mean < exact + 2 * found.stderr
    assert found.stderr > 0


def test_a_run_logs_bounds_within_a_tenth_of_its_time(monkeypatch):
    clock, spent = [0.0], []

    def lower_bound(game, policy, plan, seed):
        spent.append(12 if spent else 20)
        clock[0] += spent[-1]
        return Estimate(0.5, 0.1, (0.3, 0.7), 0, 2, True, 144)

    monkeypatch.setattr(sampled_scores, "time", types.SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(sampled_sizes, "lower_bound", lower_bound)
    monkeypatch.setattr(sampled_sizes, "nominal_seconds", lambda *_: 30.0)
    scores = sampled_scores.estimator_for(load("python_flop_nlhe"))
    while clock[0] < 1200:
        clock[0] += 2
        scores.after(2, min(clock[0] / 1200, 1), 1, lambda: "random")
    assert len(spent) >= 4
    assert sum(spent) <= clock[0] / 10


def test_best_actions_are_the_first_of_the_highest():
    rng = np.random.default_rng(0)
    num_actions = rng.integers(1, 5, 30)
    values = rng.integers(0, 3, (2, num_actions.sum(), 7)).astype(float)
    parts = np.split(values, num_actions.cumsum()[:-1], axis=1)
    expected = [np.eye(x.shape[1])[x.argmax(axis=1)].swapaxes(1, 2) for x in parts]
    np.testing.assert_array_equal(plans.best_actions(values, num_actions), np.hstack(expected))
