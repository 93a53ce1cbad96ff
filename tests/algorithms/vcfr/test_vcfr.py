import json
import pathlib

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest
from scipy import special, stats

import ospiel_ext
from ospiel_ext.algorithms.vcfr import exploration, information_gain, posterior
from ospiel_ext.algorithms.vcfr.shape import shape_of
from ospiel_ext.core import random
from ospiel_ext.core.precision import x64
from ospiel_ext.networks import bayesian
from ospiel_ext.trees.compiled import compile_game

SAMPLES = pathlib.Path(__file__).parents[2] / "storage" / "samples" / "vcfr_v1"
KEY = jnp.asarray(random.key(0))


def uncertain(seed=0, **parameters):
    return pyspiel.load_game("python_uncertain_leduc", {"max_bid": 1, "seed": seed, **parameters})


def table(solver):
    return solver.average_policy().to_tabular().action_probability_array


def player_of(game):
    """An episode function, as a user would write it."""

    def episode(policy, rng):
        state = game.new_initial_state()
        while not state.is_terminal():
            chance = state.is_chance_node()
            moves = dict(state.chance_outcomes()) if chance else policy.action_probabilities(state)
            state.apply_action(rng.choice(list(moves), p=list(moves.values())))
        return state.history(), state.returns()[0]

    return episode


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vcfr", "psrl_cfr"])
def test_the_learner_knows_nothing_but_the_shape_and_its_episodes(name):
    # Told of two different games, but playing the same third one, it must do just the same.
    episode = player_of(uncertain(9))
    solvers = [ospiel_ext.make_solver(name, uncertain(seed), episode=episode) for seed in (1, 2)]
    for solver in solvers:
        solver.run(50)
    np.testing.assert_array_equal(*map(table, solvers))
    assert solvers[0].nash_conv() != solvers[1].nash_conv()
    assert solvers[0].episodes == 100


@pytest.mark.slow
@pytest.mark.learning
def test_a_users_episodes_teach_their_game_and_resume_exactly(tmp_path):
    true = uncertain(9)
    for seed in range(3):  # About one run in eight keeps a wrong belief for thousands of rounds.
        solver = ospiel_ext.make_solver("vcfr", uncertain(1), seed=seed, episode=player_of(true))
        solver.run(3000)
        if (score := ospiel_ext.nash_conv(true, solver.average_policy())) < 0.02:
            break
    assert score < 0.02
    solver.save(tmp_path / "c")
    resumed = ospiel_ext.load_solver(tmp_path / "c", episode=player_of(true))
    for each in (solver, resumed):
        each.run(5)
    np.testing.assert_array_equal(table(solver), table(resumed))


@pytest.mark.slow
@pytest.mark.learning
def test_the_posterior_mean_approaches_the_true_chance_and_rewards():
    solver = ospiel_ext.make_solver("vcfr", uncertain(3), preset="random")
    solver.run(50_000)
    # Without sampled rewards the terminals are the learner's own, and pay the means.
    tree = compile_game(uncertain(3, sampled_rewards=False)).tree
    order = tree.index[tree.player == pyspiel.PlayerId.TERMINAL]
    with x64():
        belief = solver.state.belief
        reach, rewards = map(np.asarray, posterior.mean(solver.algorithm.shape, belief))
        visits = np.asarray(belief.results.sum(axis=0))
    assert visits.sum() == 2 * len(visits) + solver.episodes
    assert (abs(2 * rewards - 1 - tree.returns[order, 0]) < 4.5 / np.sqrt(visits)).all()
    np.testing.assert_allclose(reach, tree.chance_reach()[order], atol=0.02)


@pytest.mark.parametrize("counts", [(1, 1), (1, 1, 1), (3.5, 1.25), (400, 2, 70)])
def test_the_closed_form_is_the_expected_kl_divergence(counts):
    def divergence(a, b):
        log_norms = [special.gammaln(x.sum()) - special.gammaln(x).sum() for x in (a, b)]
        return (
            log_norms[0] - log_norms[1] + (a - b) @ (special.digamma(a) - special.digamma(a.sum()))
        )

    prior = np.array(counts, float)
    expected = prior / prior.sum() @ [divergence(prior + one, prior) for one in np.eye(len(prior))]
    with x64():
        assert float(posterior.expected_gain(jnp.asarray(prior)[:, None])[0]) == pytest.approx(
            expected, rel=1e-6
        )


@pytest.mark.parametrize("shape", [1, 1.5, 7, 100_000])
def test_gamma_variates_are_exact(shape):
    # The cube of a normal, without rejection, is off by 0.01 at shape 1.
    samples = jax.jit(random.gamma)(KEY, jnp.full(400_000, shape, jnp.float32))
    assert stats.kstest(np.float64(samples), stats.gamma(shape).cdf).statistic < 0.003


def test_posterior_samples_are_beta_whether_or_not_a_terminal_was_seen():
    kinds = np.float32([(1, 1), (1, 2), (1.25, 1.75), (30, 12)])
    samples = jax.jit(posterior.sample_rewards)(jnp.tile(kinds.T, 100_000), KEY)
    for counts, own in zip(kinds, np.float64(samples).reshape(-1, 4).T, strict=True):
        assert stats.kstest(own, stats.beta(*counts).cdf).statistic < 0.006


@pytest.mark.slow
def test_the_networks_gain_is_the_second_order_formula_by_autodiff():
    layers = bayesian.init(KEY, 6, 5)
    draws, inputs = bayesian.draw(layers, KEY), random.normal(KEY, (4, 6))
    targets = jnp.array([1.0, -1, 0.3, 0])

    def by_autodiff(x, y):
        gradients = jax.grad(
            lambda p: ((bayesian.predict(p, draws, x[None])[0] - y) ** 2) / (2 * 0.5**2)
        )(layers)
        # The divergence's second derivatives are 1 / std**2 and 2 * sigmoid(rho)**2 / std**2.
        return sum(
            (g.mean**2 * p.std**2 + g.rho**2 * p.std**2 / (2 * jax.nn.sigmoid(p.rho) ** 2)).sum()
            / 2
            for g, p in zip(gradients, layers, strict=True)
        )

    expected = jax.vmap(by_autodiff)(inputs, targets)
    np.testing.assert_allclose(
        bayesian.information_gain(layers, draws, inputs, targets), expected, rtol=1e-3
    )


@pytest.mark.slow
def test_the_network_loses_interest_in_known_terminals_and_skips_low_gains():
    with x64():
        shape, _ = shape_of(compile_game(uncertain()))
        belief, network = posterior.prior(shape), information_gain.NetworkGain(1.0, 32, 500)
        known = np.arange(belief.results.shape[1]) % 4 == 0
        wins = np.random.default_rng(0).integers(1, 500, len(known))
        belief = belief._replace(results=jnp.where(known, jnp.stack([wins, 500 - wins]), 1.0))

        def update(state, done):
            rewards = posterior.sample_rewards(belief.results, random.derive(KEY, done, 1))
            return network.update(shape, state, belief, rewards, done, random.fold_in(KEY, done))

        gains = np.asarray(jax.lax.scan(update, network.init(shape, KEY), jnp.arange(300))[1])
    assert gains[200:, known].mean() < gains[200:, ~known].mean() / 4
    np.testing.assert_array_equal(gains[291] != gains[290], gains[290] > 1)


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.optimized
def test_the_mean_networks_gain_falls_with_the_visits_as_the_exact_gain_does():
    options = {"gain_weights": "mean", "learning_rate": 0.002, "gain_threshold": 100}
    solver = ospiel_ext.make_solver("vcfr", uncertain(max_bid=3), **options)
    solver.run(5000)
    with x64():
        exact = np.asarray(posterior.information_gain(solver.algorithm.shape, solver.state.belief))
    visits = np.asarray(solver.state.belief.results).sum(axis=0) - 2
    gains = np.asarray(solver.state.gain.gains)
    for least, most in [(0, 4), (4, 50), (50, np.inf)]:
        among = (least <= visits) & (visits < most)
        assert 1 / 5 < gains[among].mean() / exact[among].mean() < 5


def test_the_bonus_is_for_both_players_unless_it_is_zero_sum():
    utility, bonus = np.array([1.0, -0.5]), np.array([0.25, 0.0])
    np.testing.assert_array_equal(sum(exploration.with_bonus(utility, bonus)), 2 * bonus)
    first, second = exploration.with_bonus(utility, bonus, zero_sum=True)
    np.testing.assert_array_equal([first, -second], [utility + bonus] * 2)


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"information_gain": "closed_form"},
        {"preset": "bonus"},
        {"preset": "bonus", "rule": "fictitious_play"},
        {"preset": "random_then_solve"},
    ],
    ids=str,
)
def test_variants_learn_and_resume_exactly(options, tmp_path):
    solver = ospiel_ext.make_solver("vcfr", uncertain(), **options)
    before = solver.nash_conv()
    solver.run(3000)
    assert solver.nash_conv() < before / 4
    solver.save(tmp_path / "c")
    resumed = ospiel_ext.load_solver(tmp_path / "c")
    for each in (solver, resumed):
        each.run(15)
    np.testing.assert_array_equal(table(solver), table(resumed))


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "must return"),
        (([0, 1], 1), "not a whole game"),
        (([0, 1, 7, 0], 1), "not a whole game"),
        (([0, 1, 0, 1], 5), "from -1.0 to 1.0"),
    ],
)
def test_a_bad_episode_is_explained(result, message):
    solver = ospiel_ext.make_solver("vcfr", uncertain(1), episode=lambda policy, rng: result)
    with pytest.raises(ospiel_ext.Error, match=message):
        solver.run(1)


def test_refusals():
    for name in ("kuhn_poker(players=3)", "matrix_pd"):
        with pytest.raises(ospiel_ext.Error, match="two-player constant-sum"):
            ospiel_ext.make_solver("vcfr", pyspiel.load_game(name))
    with pytest.raises(ospiel_ext.Error, match="information_gain=network"):
        ospiel_ext.make_solver("vcfr", uncertain(), information_gain="closed_form", width=64)
    with pytest.raises(ospiel_ext.Error, match="preset=bonus"):
        ospiel_ext.make_solver("vcfr", uncertain(), rule="fictitious_play")


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.optimized
def test_the_papers_preset_keeps_improving_and_its_gains_stay_with_unknown_terminals():
    solver = ospiel_ext.make_solver("vcfr", uncertain(max_bid=2), preset="paper")
    scores = []
    for rounds in (200, 1800, 18_000):
        solver.run(rounds)
        scores.append(solver.nash_conv())
    assert max(scores[1:]) < 0.8 * scores[0]
    assert scores[2] < 0.25  # It starts at 0.69.
    state = jax.device_get(solver.state)
    visits, gains = state.belief.results.sum(axis=0) - 2, state.gain.gains
    assert gains.max() <= solver.config.max_gain
    assert gains[visits > 300].mean() < gains[visits < 3].mean() / 4


@pytest.mark.slow
def test_the_papers_preset_has_its_sizes_and_each_of_its_parts_steers_it():
    config = ospiel_ext.algorithms.VCFR.Config(preset="paper")
    sizes = [config.for_terminals(count) for count in (5643, 20_223)]
    assert [(own.width, own.train_batch_size) for own in sizes] == [(32, 500), (64, 1000)]
    paper, *others = (
        ospiel_ext.make_solver("vcfr", uncertain(), preset="paper", **options)
        for options in (
            {},
            {"eta": 0.0},
            {"gain_median": "terminals"},
            {"posterior_sample": False},
            {"zero_sum_bonus": True},
            {"prior_std": 0.1},
            {"gain_weights": "mean"},
        )
    )
    for solver in (paper, *others):
        solver.run(400)
    gaps = [abs(table(paper) - table(other)).max() for other in others]
    assert min(gaps[:3]) > 0.01
    assert min(gaps[3:]) > 1e-6  # These only change a small bonus. The same run would give 0.


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "paper_closed_form"])
def test_a_checkpoint_of_the_first_paper_preset_opens_with_its_own_settings(name):
    solver = ospiel_ext.load_solver(SAMPLES / f"{name}.npz")
    recorded = json.loads((SAMPLES / "nash_conv.json").read_text())[name]
    assert solver.nash_conv() == pytest.approx(recorded, abs=1e-9)
    config = solver.config
    assert not config.posterior_sample
    if config.information_gain == "network":
        assert (config.gain_median, config.gain_weights) == ("terminals", "drawn")
    solver.run(2000)
    assert solver.nash_conv() < recorded / 2
