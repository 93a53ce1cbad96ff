import jax
import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability as reference
from scipy import stats

import ospiel_ext
from ospiel_ext.algorithms import ContinuousDeepCFR
from ospiel_ext.algorithms.deep_cfr import objectives
from ospiel_ext.algorithms.deep_cfr.continuous import Density, TriedSizes
from ospiel_ext.networks import mixtures
from tests.toy_games import SMALL_DEEP_CFR, Guess, after


def bump(amount, peak):
    return float(np.exp(-((np.log(amount / peak) / 0.3) ** 2)))


def solved(prize, iterations=60, learning_rate=0.01, **options):
    game = Guess(prize)
    solver = ContinuousDeepCFR(game, **SMALL_DEEP_CFR, learning_rate=learning_rate, **options)
    solver.run(iterations)
    played = solver.average_policy().action_probabilities(game.new_initial_state())
    return np.array([played[action] for action in range(61)])


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize(
    ("prize", "best"),
    [
        (lambda amount: bump(amount, 12), range(10, 15)),
        (lambda amount: 1 / amount, [1]),
        (lambda amount: 1.0 if amount == 60 else 0.5, [60]),
        (lambda amount: -0.1, [0]),
    ],
    ids=["inside", "least", "greatest", "pass"],
)
def test_it_finds_a_known_optimum(prize, best):
    assert solved(prize, 100)[list(best)].sum() > 0.8


@pytest.mark.slow
@pytest.mark.learning
def test_it_keeps_two_equal_modes():
    played = solved(lambda amount: float(3 <= amount <= 5 or 25 <= amount <= 45))
    assert played[3:6].sum() > 0.02 < played[25:46].sum()
    assert played[3:6].sum() + played[25:46].sum() > 0.93


@pytest.mark.slow
@pytest.mark.learning
def test_reservoirs_and_a_policy_network_find_it_too():
    options = {"merge": False, "average": "policy_network", "memory_size": 20_000}
    options["learning_rate"] = 0.003  # At a higher rate, the fit of a narrow density can jump away.
    assert solved(lambda amount: bump(amount, 12), **options)[8:18].sum() > 0.8


def test_the_thesiss_losses_are_its_formulas():
    mixture = mixtures.from_parameters(np.zeros((1, 30), np.float32))
    points, regrets = np.float32([[-0.3, 0.4, 0.7]]), np.float32([[2, -1, 0.5]])
    sample = objectives.Sample(None, None, TriedSizes(points, regrets, None))
    weights, *shape = (np.asarray(field[0]) for field in mixture)
    density = stats.norm.pdf(np.array([[0], [0.4], [0.7]]), *shape) @ weights
    written, described = (Density(3, x).size_losses(mixture, sample, 1.0) for x in (False, True))
    assert float(written[0]) == pytest.approx(-0.01 * density.mean(), rel=1e-4)
    assert float(described[0]) == pytest.approx(-(regrets * np.log(density)).mean(), rel=1e-3)


@pytest.mark.slow
@pytest.mark.learning
def test_equation_3_2_narrows_the_sizes_but_not_to_the_best_one():
    options = {"objective": "thesis", "memory_size": 20_000}
    played = solved(lambda amount: 0.5 + 0.5 * bump(amount, 12), **options)[1:]
    untrained = ContinuousDeepCFR(Guess(float), **SMALL_DEEP_CFR, **options).current_policy()
    first = list(untrained.action_probabilities(after(untrained.game)).values())[1:]
    assert stats.entropy(played) < stats.entropy(first) - 0.4
    assert played[9:14].sum() < 0.5 < played.sum()


@pytest.mark.parametrize(("low", "high"), [(4, 100), (2, 5), (7, 8), (9, 9)])
def test_each_amounts_probability_is_how_often_it_is_drawn(low, high):
    count, rng = 200_000, np.random.default_rng(0)
    one = mixtures.from_parameters(np.float32(rng.normal(size=(1, 30))))
    many = jax.tree.map(lambda x: np.repeat(x, count, axis=0), one)
    points = jax.jit(mixtures.Mixture.draw)(many, *rng.random((2, count), np.float32))
    drawn = np.bincount(mixtures.amounts(points, np.int32(low), np.int32(high)), minlength=101)
    (expected,) = mixtures.amount_probabilities(one, np.array([low]), np.array([high]), 101)
    np.testing.assert_allclose(drawn / count, expected, atol=0.004)
    assert np.flatnonzero(expected)[[0, -1]].tolist() == [low, high]


def test_the_likelihood_of_an_end_is_its_tail():
    mixture = mixtures.from_parameters(np.zeros((3, 30), np.float32))
    weights, *shape = (field[0] for field in mixture)
    each = [stats.norm.cdf(0, *shape), stats.norm.pdf(0.4, *shape), stats.norm.sf(1, *shape)]
    found = np.exp(mixture.log_likelihood(np.float32([-3, 0.4, 1.01])))
    np.testing.assert_allclose(found, np.array(each) @ weights, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.learning
def test_no_limit_leduc_converges_resumes_and_is_scored_like_any_policy(tmp_path):
    game = pyspiel.load_game("python_no_limit_leduc(stack=3)")
    solver = ContinuousDeepCFR(game, width=32, num_traversals=1000, train_steps=40)
    solver.run(25)
    solver.save(tmp_path / "c")
    resumed = ospiel_ext.load_solver(tmp_path / "c")
    solver.run(5)
    resumed.run(5)
    score = reference.exploitability(game, resumed.average_policy())
    assert score == pytest.approx(solver.exploitability(), abs=1e-9)
    assert score < 0.12


@pytest.mark.slow
@pytest.mark.learning
def test_holdem_gets_one_probability_for_each_amount(tmp_path):
    game = pyspiel.load_game("python_flop_nlhe(stack=20)")
    solver = ContinuousDeepCFR(
        game, **SMALL_DEEP_CFR, ranges=False, memory_size=50_000, learning_rate=0.01
    )
    solver.run(6)
    ospiel_ext.save_policy(solver.average_policy(), tmp_path / "p")
    policy, state = (
        ospiel_ext.load_policy(tmp_path / "p"),
        after(game, 0, 1, 50, 51, 5, 1, 8, 9, 30),
    )
    played = policy.action_probabilities(state)
    assert played == solver.average_policy().action_probabilities(state)
    assert list(played) == state.legal_actions()
    assert min(played.values()) > 0
    assert sum(played.values()) == pytest.approx(1)
    result = ospiel_ext.match(game, policy, "random", 20_000)
    assert result.mean > 4 * result.stderr


@pytest.mark.parametrize(
    ("game", "message"),
    [
        (lambda: pyspiel.load_game("leduc_poker"), "first_sized_action"),
        (lambda: pyspiel.load_game("python_flop_nlhe(abstraction=large)"), "abstraction=none"),
        (lambda: Guess(float, [1, 2, 5]), "one unbroken range"),
    ],
)
def test_other_games_are_refused(game, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        ContinuousDeepCFR(game())


def test_many_sizes_are_tried_only_where_no_player_bets_twice():
    def num_sizes(game, **options):
        return ContinuousDeepCFR(game, **options).config.num_sizes

    assert num_sizes(Guess(float)) == 16
    assert num_sizes(Guess(float), objective="thesis") == 3
    assert num_sizes(pyspiel.load_game("python_no_limit_leduc(stack=3)")) == 3
