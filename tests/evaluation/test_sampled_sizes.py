"""The lower bound in flop hold'em with every size, against the exact figure on small decks."""

import csv
import types

import jax
import numpy as np
import pytest

import ospiel_ext
from ospiel_ext.cli import main
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.poker.evaluation import bounds, evaluator, sampled_scores, sampled_sizes
from ospiel_ext.poker.evaluation.response_tree import Richness, TreeSampler
from ospiel_ext.poker.evaluation.sampled_sizes import Plan
from ospiel_ext.poker.games import betting
from ospiel_ext.poker.networks import towers
from ospiel_ext.poker.policies.towers import TowerPolicy
from ospiel_ext.policies import players
from ospiel_ext.ranges import plans
from tests.small_decks import exact_values, load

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
    plan = Plan(Richness(EVERY_SIZE, [9] * 3), ALL_FLOPS)
    found = sampled_sizes.lower_bound(game, policy, plan, 0)
    exact = ospiel_ext.exploitability(game, policy)
    assert found.mean == pytest.approx(exact, rel=1e-4)
    assert found.stderr < 1e-4


def test_each_amount_of_the_policy_has_a_mean_weight_of_one():
    game = load("test_eight_cards(stack=12,abstraction=none,max_actions=2)")
    rng = np.random.default_rng(0)
    sampler = TreeSampler(game, players.RandomPlay(game), Richness([], [2]), rng)
    weights = np.zeros((400, 13))
    for row in weights:
        for branch in sampler.sample(responder=1).later:
            row[branch.history[-1]] += branch.weight
    assert (weights > 0).sum(axis=1).max() == 5  # a fold, a call, all-in, and two drawn amounts
    legal = game.rules.legal_actions(game.rules.start())
    errors = weights.std(axis=0)[legal] / len(weights) ** 0.5
    assert (abs(weights.mean(axis=0)[legal] - 1) <= 3.5 * errors).all()


@pytest.mark.slow
def test_a_response_is_scored_on_the_drawn_branches_alone(policy, monkeypatch):
    """The responder is made to call always, and its winnings are added up over every deal."""
    game = load(GAME)
    root = TreeSampler(game, policy, Richness([], []), np.random.default_rng(0)).sample(0)
    calls = {}
    for round_ in sampled_sizes._rounds(game, root):
        points = [round_.forest.points[node] for node in round_.forest.decisions[0]]
        is_call = [x.history[-1] == betting.CALL for point in points for x in point.later]
        calls[len(is_call)] = np.float32(is_call)[:, None]
    monkeypatch.setattr(
        plans, "best_actions", lambda values, _: np.ones(values.shape, "f") * calls[values.shape[1]]
    )
    value, play, _ = exact_values(game, policy)

    def winnings(point):
        if not point.later:
            return point.weight * value(point.history)
        if point.betting.player == 0:
            return winnings(next(x for x in point.later if x.history[-1] == betting.CALL))
        return sum(play(point.history, 1)[:, x.history[-1]] * winnings(x) for x in point.later)

    response = sampled_sizes._Response(game, policy, root, 0, np.arange(ALL_FLOPS))
    assert any(x.is_drawn for x in root.later[1].later)
    assert response.winnings() == pytest.approx(winnings(root).mean(), abs=1e-4)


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
    on_some_flops = sampled_sizes.lower_bound(game, policy, Plan(Richness(["1/2 1"], []), 32), 0)
    assert 0.6 * exact < on_some_flops.mean < exact + 2 * on_some_flops.stderr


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


@pytest.mark.slow
def test_a_run_with_every_size_logs_and_prints_a_bound(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(sampled_scores, "_SHARE", 1e9)
    monkeypatch.setattr(sampled_scores, "_LEAST_GROWTH", 1e9)
    monkeypatch.setattr(evaluator, "estimator_for", sampled_scores.SampledBounds)
    words = ["solve", f"--game={GAME}", "--algorithm=continuous_deep_cfr", "--ranges"]
    words += ["--width=8", "--train_steps=2", "--tree_width=4", "--iterations=2"]
    assert main.run([*words, f"--out={tmp_path}"]) == 0
    assert "A lower bound on exploitability" in capsys.readouterr().out
    with open(tmp_path / "metrics.csv") as file:
        *_, last = csv.DictReader(file)
    exact = ospiel_ext.exploitability(load(GAME), ospiel_ext.load_policy(tmp_path))
    assert "exploitability" not in last
    assert 0.7 * exact < float(last["lower_bound"]) < exact + 4 * float(last["lower_bound_stderr"])


@pytest.mark.parametrize(("stack", "expected"), [(2, False), (3, True), (500, True), (501, False)])
def test_it_needs_betting_on_the_flop_and_not_too_many_amounts(stack, expected):
    game = load(f"python_flop_nlhe(stack={stack})")
    assert sampled_sizes.applies(game, players.RandomPlay(game)) == expected
