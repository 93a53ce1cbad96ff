"""The samples of the network solvers' traversals, against the textbook recursion."""

import dataclasses
import functools
import os
import re

import jax
import numpy as np
import pyspiel
import pytest
from scipy import stats

from ospiel_ext.algorithms.cfr import sampling
from ospiel_ext.algorithms.deep_cfr import objectives
from ospiel_ext.algorithms.deep_cfr.collection import Collector, Traversals
from ospiel_ext.algorithms.deep_cfr.continuous import Advantages
from ospiel_ext.core import random
from ospiel_ext.core.sharding import SINGLE_DEVICE
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.networks import mixtures
from ospiel_ext.networks.model import NetworkConfig, make_model
from ospiel_ext.policies.network import NetworkPolicy, policy_of
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.trees.compiled import compile_game
from tests import toy_games

EXTERNAL = sampling.ExternalSampling()


class Setting:
    """Random networks in an environment."""

    def __init__(self, name, enumerated, own=EXTERNAL, rollouts=0, sized=False, count=4000, **env):
        self.game = game = pyspiel.load_game(name)
        self.compiled, self.count = compile_game(game) if enumerated else None, count
        self.env = make_environment(game, self.compiled, sized=sized, **env)
        config = NetworkConfig(width=8, head="softmax", sizes="advantages" if sized else None)
        self.model, rng = make_model(config, game, self.env), np.random.default_rng(0)
        self.params = jax.tree.map(
            lambda x: rng.normal(0, 0.25, x.shape).astype(np.float32), [self.model.shapes()] * 2
        )
        objective = objectives.Discrete()
        if sized:
            objective = Advantages(3, mixtures.num_advantages(10), 0.5)
        scheme = sampling.Sampling(own, num_rollouts=rollouts)
        self.collector = Collector(
            game, Traversals(self.env, self.model, objective, scheme, SINGLE_DEVICE, True, count)
        )

    def policy(self):
        if self.compiled is None:
            return NetworkPolicy(self.game, self.model.config, self.params)
        return policy_of(self.game, self.compiled, self.model, self.env, self.params)

    def samples_of(self, seed, player=0):
        snapshots = [self.collector.snapshot(own, p) for p, own in enumerate(self.params)]
        ((batch, _),) = self.collector.collect(snapshots, random.key(seed), player, 1)
        return [
            jax.tree.map(lambda x, k=kind: np.asarray(x)[k.valid], kind.items) for kind in batch
        ]

    def totals(self, seed, player=0):
        """[I, choices] each row's regrets for one traversal."""
        sample, _ = self.samples_of(seed, player)
        sums = np.zeros(self.env.tables[player].decisions.legal.shape)
        np.add.at(sums, sample.observation, sample.values)
        return sums * np.asarray(self.env.tables[player].decisions.legal) / self.count

    def exact(self, player=0):
        """[I, distinct actions]"""
        regrets = toy_games.counterfactual_regrets(self.game, self.policy(), player)
        keys, actions = self.compiled.information_states[player].keys, range(self.model.num_actions)
        return np.array([[regrets[key].get(a, 0) for a in actions] for key in keys])


def assert_mean(draw, expected):
    """Draws with new seeds until it has the power to see an error of a few per cent."""
    samples = [draw(seed) for seed in range(20)]
    while np.linalg.norm(error := stats.sem(samples)) > 0.05 * np.linalg.norm(expected):
        assert len(samples) < 150
        samples.append(draw(len(samples)))
    assert (abs(np.mean(samples, axis=0) - expected) <= 6 * error + 2e-5).all()


@pytest.mark.slow
@pytest.mark.optimized
def test_rollouts_keep_the_mean_and_lower_the_variance():
    variances = []
    for rollouts in (0, 3):
        setting = Setting("leduc_poker", True, rollouts=rollouts)
        assert_mean(setting.totals, setting.exact())
        sample, _ = setting.samples_of(0)
        first = [sample.values[sample.observation == row, 1:].var(axis=0).sum() for row in range(1)]
        variances.append(np.mean(first))
    assert variances[1] < 0.8 * variances[0]


@pytest.mark.slow
def test_robust_sampling_has_the_exact_mean_at_the_first_decisions():
    setting = Setting("python_no_limit_leduc(stack=4)", True, own=sampling.RobustSampling(2))
    first = [key.endswith("[bets ]") for key in setting.compiled.information_states[0].keys]
    assert_mean(lambda seed: setting.totals(seed)[first], setting.exact()[first])


@pytest.mark.slow
def test_a_sized_action_has_the_exact_regret_of_its_mixture():
    setting = Setting("python_no_limit_leduc(stack=5)", True, sized=True)
    exact, states = setting.exact(1), setting.compiled.information_states[1]
    table = np.zeros_like(exact)
    rows = np.arange(len(states.keys)).repeat(states.num_actions)
    table[rows, states.actions] = tabulate(setting.compiled, setting.policy())[1]
    raising = (table * exact)[:, 2:].sum(axis=1) / np.maximum(table[:, 2:].sum(axis=1), 1e-30)
    # Below a raise of one's own, a state is visited as often as that size is tried.
    first = [re.search(r"\[bets (c|r\d)\]", key) is not None for key in states.keys]
    assert_mean(
        lambda seed: setting.totals(seed, 1)[first], np.column_stack([exact[:, :2], raising])[first]
    )


@pytest.mark.slow
def test_too_little_room_changes_no_sample():
    setting = Setting("leduc_poker", True)
    roomy = setting.samples_of(0)
    collector = setting.collector
    collector.traversals = dataclasses.replace(collector.traversals, capacity=100)
    tolerance = 1e-5 if os.environ["XLA_FLAGS"] else 0  # The quick compiler rounds by shape.
    is_same = functools.partial(np.testing.assert_allclose, rtol=0, atol=tolerance)
    jax.tree.map(is_same, setting.samples_of(0), roomy)
    assert collector.traversals.capacity > 100


@pytest.mark.slow
def test_the_host_draws_uneven_chance_by_its_probabilities():
    setting = Setting("python_uncertain_leduc(max_bid=1,seed=7)", False, count=300)
    regrets = toy_games.counterfactual_regrets(setting.game, setting.policy(), 0)
    expected = [sum(row.get(a, 0) for row in regrets.values()) for a in range(2)]
    samples = []
    for seed in range(20):
        sample, _ = setting.samples_of(seed)
        samples.append((sample.values * sample.observation.legal).sum(axis=0) / setting.count)
    error = np.std(samples, axis=0) / np.sqrt(len(samples))
    assert (abs(np.mean(samples, axis=0) - expected) < 5 * error).all()
    deals = [setting.samples_of(seed)[1].observation.features for seed in range(3)]
    first = toy_games.after(setting.game)
    chances = np.zeros(3)
    for card, chance in first.chance_outcomes():
        chances += chance * np.array([p for _, p in first.child(card).chance_outcomes()])
    held = np.concatenate(deals)
    held = held[held[:, 5:8].sum(axis=1) == 0][:, 2:5].astype(float)
    assert abs(chances - 1 / 3).max() > 0.1
    np.testing.assert_allclose(held.mean(axis=0), chances, atol=0.06)


@pytest.mark.slow
@pytest.mark.optimized
def test_holdem_has_the_same_mean_with_rollouts_and_with_expected_showdowns():
    name, means, errors = "python_flop_nlhe(stack=6,abstraction=small)", [], []
    for rollouts, equity in [(0, False), (2, True)]:
        setting = Setting(name, False, rollouts=rollouts, all_in_equity=equity)
        totals = []
        for seed in range(15):
            sample, _ = setting.samples_of(seed)
            first = (sample.observation.bets < 0).all(axis=1)
            strength = sample.observation.strength[first].astype(float) - 0.5
            totals.append(strength @ sample.values[first] / setting.count)
        means.append(np.mean(totals, axis=0))
        errors.append(np.std(totals, axis=0) / np.sqrt(len(totals)))
    assert (abs(means[0] - means[1]) < 5 * np.hypot(*errors)).all()
    assert np.linalg.norm(errors[1]) < np.linalg.norm(errors[0]) < 0.05 * np.linalg.norm(means[0])


@pytest.mark.slow
def test_an_error_in_a_game_on_the_host_reaches_the_caller(monkeypatch):
    setting = Setting("kuhn_poker", False, count=8)
    monkeypatch.setattr(type(setting.env.host), "_settle", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        setting.samples_of(0)
