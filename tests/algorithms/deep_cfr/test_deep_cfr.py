import pathlib

import flax.linen as nn
import jax
import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability as reference

import ospiel_ext
from ospiel_ext.algorithms import DeepCFR
from ospiel_ext.algorithms.deep_cfr import regressions
from ospiel_ext.algorithms.deep_cfr.collection import MaskedSamples
from ospiel_ext.algorithms.deep_cfr.objectives import Sample
from ospiel_ext.core import random
from ospiel_ext.core.records import fields_of
from ospiel_ext.poker.evaluation.local_best_response import local_best_response
from ospiel_ext.policies import players
from ospiel_ext.trees import treeplex
from tests import toy_games
from tests.toy_games import SMALL_DEEP_CFR, after

SAMPLES = pathlib.Path(__file__).parents[2] / "storage" / "samples"
KUHN = pyspiel.load_game("kuhn_poker")
PREFLOP = "python_preflop_nlhe(stack=10,abstraction={})"


class Tiny(nn.Module):
    @nn.compact
    def __call__(self, inputs):
        return nn.tanh(nn.Dense(24)(inputs))


def through_a_file(solver, path, **objects):
    solver.save(path)
    return ospiel_ext.load_solver(path, **objects)


@pytest.mark.slow
@pytest.mark.learning
def test_on_the_host_with_reservoirs_a_policy_network_and_ones_own_module(tmp_path):
    options = {"max_nodes": 1, "network": Tiny(), "memory_size": 3000, "learning_rate": 0.02}
    options |= {"num_traversals": 200, "train_steps": 60, "train_batch_size": 128}
    solver, seen = DeepCFR(KUHN, **options), []
    solver.run(25, callback=seen.append)
    assert all(m.exploitability is None and m.loss > 0 for m in seen)
    resumed = through_a_file(solver, tmp_path / "c", network=Tiny())
    solver.run(15)
    resumed.run(15)
    ospiel_ext.save_policy(resumed.average_policy(), tmp_path / "p")
    with pytest.raises(ospiel_ext.Error, match="network="):
        ospiel_ext.load_policy(tmp_path / "p")
    loaded = ospiel_ext.load_policy(tmp_path / "p", network=Tiny())
    assert ospiel_ext.exploitability(KUHN, loaded) == solver.exploitability() < 0.08
    assert reference.exploitability(KUHN, loaded) == pytest.approx(
        solver.exploitability(), abs=1e-6
    )
    with pytest.raises(ospiel_ext.Error, match="Give iterations or seconds"):
        solver.run(target_exploitability=0.1)


@pytest.fixture(scope="module")
def preflop():
    game = pyspiel.load_game(PREFLOP.format("large"))
    options = SMALL_DEEP_CFR | {"num_traversals": 2000, "learning_rate": 0.01}
    solver = DeepCFR(game, **options, max_networks=12)
    solver.run(20)
    return solver


@pytest.mark.slow
@pytest.mark.learning
def test_stored_networks_score_as_the_solver_says_and_resume(preflop, tmp_path):
    ospiel_ext.save_policy(preflop.average_policy(), tmp_path / "p")
    policy = ospiel_ext.load_policy(tmp_path / "p")
    assert len(policy.weights) == 12
    score = ospiel_ext.exploitability(preflop.game, policy)
    assert score == pytest.approx(preflop.exploitability(), abs=1e-5)
    assert score < 0.1 * ospiel_ext.exploitability(preflop.game, players.RandomPlay(preflop.game))
    first = through_a_file(preflop, tmp_path / "c")
    first.run(1)
    second = through_a_file(first, tmp_path / "d")
    first.run(1)
    second.run(1)
    assert first.nash_conv() == second.nash_conv() != preflop.nash_conv()


def test_the_mixture_weighs_each_network_by_its_own_reach(preflop):
    policy = preflop.average_policy()
    members, differences = [policy.restricted([i]) for i in range(len(policy.weights))], []
    for card in range(1, 52, 4):
        first, later = (after(preflop.game, 20, card, 2, 7, *line) for line in [(), (1, 10)])
        reach = policy.weights * [
            member.action_probabilities(first)[1] + 1e-9 for member in members
        ]
        rows = np.array([list(member.action_probabilities(later).values()) for member in members])
        found = list(policy.action_probabilities(later).values())
        np.testing.assert_allclose(found, reach @ rows / reach.sum(), atol=1e-6)
        differences.append(abs(found - policy.weights @ rows).max())
    assert max(differences) > 1e-3


def test_networks_treat_suits_alike_and_read_real_bets(preflop):
    policy, full = preflop.current_policy(), pyspiel.load_game(PREFLOP.format("none"))
    hearts, spades = (after(full, 0, 1, 48 + suit, 20 + suit, 5) for suit in (2, 3))
    assert policy.action_probabilities(hearts) == policy.action_probabilities(spades)
    played = policy.action_probabilities(hearts)
    assert list(played) == hearts.legal_actions()
    assert played[8] == played[9] == 0  # Half the pot is all-in already.
    assert sum(played.values()) == pytest.approx(1)
    with pytest.raises(ospiel_ext.Error, match="same game and more bet sizes"):
        ospiel_ext.exploitability(pyspiel.load_game(PREFLOP.format("small")), policy)


@pytest.mark.slow
def test_a_match_and_the_bound_agree_with_the_exact_score_of_a_mixture(preflop):
    policy, game = preflop.average_policy(), preflop.game
    bound = local_best_response(game, policy, 20_000, 0)
    assert bound.mean < preflop.exploitability() + 4 * bound.stderr
    table = ospiel_ext.make_solver("dcfr_plus", game)
    table.run(300)
    result = ospiel_ext.match(game, policy, table.average_policy(), 100_000)
    assert -preflop.exploitability() - 4 * result.stderr < result.mean < 4 * result.stderr


def fitted_regrets(kind, exponent, means, noise):
    """[iterations, 2] a network's regrets at one state, as it is fitted to samples of each mean."""
    options = SMALL_DEEP_CFR | {"merge": False, "memory_size": 50_000, "train_batch_size": 64}
    solver, count, rng, found = DeepCFR(KUHN, **options), 2000, np.random.default_rng(0), []
    regression = kind(**fields_of(solver.algorithm.parts.regrets) | {"exponent": exponent})
    decision = regression.env.decision(np.zeros(1, np.int32), 0)
    train_state, buffer = solver.state.regrets[0]
    outputs = jax.jit(regression.model.outputs)
    for t, mean in enumerate(means, start=1):
        values = rng.normal(mean, noise, (count, 2)).astype(np.float32)
        sample = Sample(np.zeros(count, np.int32), values, None, np.full(count, t, np.int32))
        samples, key = MaskedSamples(sample, np.ones(count, bool)), random.key(t)
        read = buffer = regressions.add(regression, buffer, samples, key, 0)
        if kind is not regressions.Reservoir:
            latest = regressions.add(regression, solver.algorithm.latest_buffer(), samples, key, 0)
            read = regressions.Sources(buffer, latest, train_state.params)
        train_state, _ = regressions.fit(regression, train_state, read, key, t, 125, 0)
        found.append(outputs(train_state.params, decision.inputs)[0] * decision.regret_scale[0])
    return np.array(found)


@pytest.mark.slow
def test_a_bootstrapped_fit_keeps_the_weighted_mean_of_all_samples_with_less_noise():
    t = np.arange(1, 141)
    means = np.stack([2 - t % 2, -np.ones(len(t))], axis=1)
    expected = (t * means[:, 0]).cumsum() / t.cumsum()
    plain = fitted_regrets(regressions.Reservoir, 1.0, means, 5)
    found = fitted_regrets(regressions.Bootstrapped, 1.0, means, 5)
    found /= np.sqrt(np.maximum(t / 100, 1))[:, None]
    errors = [np.sqrt(np.mean(np.square(own[:, 0] - expected)[20:])) for own in (found, plain)]
    assert errors[0] < min(0.05, errors[1] / 2)
    assert -0.6 < found[-1, 1] < -0.2  # It has faded, to about 2 / (2 + 3) of -1.


@pytest.mark.slow
def test_the_bootstrap_of_cfr_plus_follows_the_clipped_sums():
    """The first action is bad for ten iterations, which must leave no debt."""
    means, sums = np.array([[-1, 0.5]] * 10 + [[0.5, -0.2]] * 10), [np.zeros(2)]
    for mean in means:
        sums.append(np.maximum(sums[-1], 0) + mean)
    found = fitted_regrets(regressions.BootstrappedPlus, 0.0, means, 0.5)
    t = np.arange(1, 21)[:, None]
    np.testing.assert_allclose((found * np.sqrt(t) / 2)[5:], sums[6:], atol=0.4)


@pytest.mark.slow
def test_a_checkpoint_from_before_the_rule_goes_on_as_its_release_did():
    solver = ospiel_ext.load_solver(SAMPLES / "bootstrap_v1" / "checkpoint.npz")
    solver.run(3)
    assert solver.config.rule == "lcfr"
    assert solver.exploitability() == pytest.approx(0.25298, abs=1e-3)


def test_a_checkpoint_from_before_bootstrapping_goes_on_without_it():
    config = ospiel_ext.load_solver(SAMPLES / "checkpoints_v1" / "deep_cfr.npz").config
    assert (config.merge, config.reinitialize, config.bootstrap) == (False, False, False)


@pytest.mark.slow
def test_a_checkpoint_holds_the_average_alike_however_the_game_is_laid_out(tmp_path, monkeypatch):
    solver = DeepCFR(KUHN, **SMALL_DEEP_CFR)
    solver.run(3)
    solver.save(tmp_path / "levels")
    monkeypatch.setattr(treeplex, "_MOST_LEVELS", 1)
    deep = ospiel_ext.load_solver(tmp_path / "levels", game=pyspiel.load_game("kuhn_poker"))
    assert isinstance(deep.algorithm.compiled.form.treeplexes[0], treeplex.DeepTreeplex)
    assert deep.nash_conv() == pytest.approx(solver.nash_conv(), abs=1e-12)
    deep.save(tmp_path / "deep")
    first, second = (np.load(tmp_path / name)["plans/0"] for name in ("levels", "deep"))
    np.testing.assert_array_equal(first, second)


@pytest.mark.slow
@pytest.mark.learning
def test_the_thesis_preset_runs_at_a_small_size():
    small = {"memory_size": 5000, "width": 16, "learning_rate": 0.02, "train_steps": 100}
    solver = DeepCFR(KUHN, preset="thesis", num_traversals=300, train_batch_size=128, **small)
    solver.run(30)
    assert solver.exploitability() < 0.08


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("deep_cfr", {"network": "cards"}, "Use mlp"),
        ("deep_cfr", {"hand_strength": False}, "played natively"),
        ("deep_cfr", {"merge": True, "max_nodes": 1}, "Raise max_nodes"),
        ("deep_cfr", {"merge": True, "memory_size": 10}, "merge=False"),
        ("deep_cfr", {"merge": True, "bootstrap": True}, "merge=False"),
        ("deep_cfr", {"bootstrap": False, "rule": "lcfr"}, "bootstrap=True"),
        ("deep_cfr", {"sampling": "external", "k": 2}, "sampling=robust"),
        ("deep_cfr", {"max_nodes": 1, "memory_size": 2**30 - 1}, r"would take about .* GB"),
        ("dncfr", {"max_nodes": 1, "regret_store": "table"}, "can be enumerated"),
        ("nfsp", {"least_chance": 0.5}, "memory=exponential"),
        ("nfsp", {"encoding": "paper"}, "encoding=game"),
    ],
)
def test_what_cannot_work_is_refused(name, options, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.make_solver(name, KUHN, **options)


def test_divergence_is_an_error_that_leaves_the_solver_whole(tmp_path):
    solver = DeepCFR(KUHN, **SMALL_DEEP_CFR, learning_rate=1e30)
    with pytest.raises(ospiel_ext.Error, match="not finite"):
        solver.run(5)
    solver.save(tmp_path / "a")
    assert ospiel_ext.load_solver(tmp_path / "a").exploitability() == solver.exploitability() < 1


def test_a_game_without_tensors_is_refused():
    with pytest.raises(ospiel_ext.Error, match="tensors"):
        DeepCFR(toy_games.load("tolls"))
