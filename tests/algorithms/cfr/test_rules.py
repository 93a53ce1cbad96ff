import math

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import cfr, discounted_cfr, expected_game_score

import ospiel_ext
from ospiel_ext.core import workers
from tests import toy_games


def d(t, a):
    return t**a / (t**a + 1)


def positive(x):
    return np.maximum(x, 0)


def exponential(r, scale):
    return np.exp((r - r.mean()) / scale)


# name: (gamma, the new regrets from (old, instant, t), what is played from (new, instant, t))
RULES = {
    "cfr": (0, lambda R, r, t: R + r, None),
    "cfr_plus": (1, lambda R, r, t: positive(R + r), None),
    "lcfr": (1, lambda R, r, t: R * d(t - 1, 1) + r, None),
    "lcfr_plus": (1, lambda R, r, t: positive(R * d(t - 1, 1) + r), None),
    "dcfr": (2, lambda R, r, t: R * np.where(R > 0, d(t - 1, 1.5), 0.5) + r, None),
    "dcfr_plus": (4, lambda R, r, t: positive(R * d(t - 1, 1.5) + r), None),
    "ecfr": (0, lambda R, r, t: R + r, None),
    "ecfr_plus": (0, lambda R, r, t: positive(R + r), None),
    "pcfr_plus": (2, lambda R, r, t: positive(R + r), lambda R, r, t: R + r),
    "pdcfr_plus": (
        5,
        lambda R, r, t: positive(R * d(t - 1, 2.3) + r),
        lambda R, r, t: R * d(t, 2.3) + r,
    ),
    "hs_dcfr": (None, lambda R, r, t: R * scheduled_discount(R, t - 1) + r, None),
    "hs_pcfr_plus": (None, lambda R, r, t: positive(R + r), lambda R, r, t: R + r),
    "sapcfr_plus": (2, lambda R, r, t: positive(R + r), lambda R, r, t: R + r / 3),
}
HORIZON = 5  # The runs go past it.


def scheduled_discount(R, t):
    done = min(t / HORIZON, 1)
    return np.where(R > 0, d(max(t, 1), 1 + 3 * done), d(max(t, 1), -1 - 2 * done))


def scheduled_weight(t):
    """The average is multiplied by (s / (s + 1))**gamma after iteration s."""
    return np.prod([((s + 1) / s) ** (30 - 5 * min(s / HORIZON, 1)) for s in range(1, t)])


def by_the_book(game, name, iterations, alternating, stand_in=None):
    """The rule on dictionaries and a recursive walk. Returns the current and average policies."""
    gamma, accumulate, play = RULES[name]
    current, average = policies.TabularPolicy(game), policies.TabularPolicy(game)
    sums, regrets = np.zeros_like(current.action_probability_array), {}
    scale = game.max_utility() - game.min_utility()
    for t in range(1, iterations + 1):
        before = current.__copy__()
        for player in range(game.num_players()):
            seen = current.__copy__() if alternating else before
            for key, row in toy_games.counterfactual_regrets(game, seen, player).items():
                i, actions, r = current.state_lookup[key], list(row), np.array(list(row.values()))
                replay, reach = game.new_initial_state(), 1.0
                for action in current.states[i].history():
                    if replay.current_player() == player:
                        reach *= seen.action_probabilities(replay)[action]
                    replay.apply_action(action)
                w = exponential(r, scale) if name.startswith("ecfr") else 1
                if stand_in is not None:
                    r = np.where(r > 0, r, stand_in * scale)
                weight = scheduled_weight(t) if gamma is None else t**gamma
                sums[i, actions] += weight * reach * w * seen.action_probability_array[i, actions]
                regrets[key] = accumulate(regrets.get(key, 0 * r), w * r, t)
                weights = positive(play(regrets[key], r, t) if play else regrets[key])
                weights = weights if weights.sum() > 0 else np.ones(len(r))
                current.action_probability_array[i, actions] = weights / weights.sum()
    average.action_probability_array = sums / sums.sum(axis=1, keepdims=True)
    return current, average


def assert_same(ours, table, tolerance=1e-9):
    for state in table.states:
        expected = table.action_probabilities(state)
        assert ours.action_probabilities(state) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("alternating", [True, False])
@pytest.mark.parametrize("name", RULES)
def test_each_rule_follows_its_equation(name, alternating):
    game = toy_games.load("skewed")
    more = {"horizon": HORIZON} if name.startswith("hs_") else {}
    solver = ospiel_ext.make_solver(name, game, alternating=alternating, **more)
    solver.run(8)
    current, average = by_the_book(game, name, 8, alternating)
    assert_same(solver.current_policy(), current)
    assert_same(solver.average_policy(), average)


def test_ecfr_as_in_its_own_paper():
    game = toy_games.load("skewed")
    solver = ospiel_ext.make_solver("ecfr", game, nonpositive_regret=-1e-4)
    solver.run(3)
    assert_same(solver.average_policy(), by_the_book(game, "ecfr", 3, True, -1e-4)[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("cfr", cfr.CFRSolver),
        ("cfr_plus", cfr.CFRPlusSolver),
        ("lcfr", discounted_cfr.LCFRSolver),
        ("dcfr", discounted_cfr.DCFRSolver),
    ],
)
def test_equals_openspiels_solver_with_three_players(name, theirs):
    game = pyspiel.load_game("kuhn_poker(players=3)")
    solvers = ospiel_ext.make_solver(name, game), theirs(game)
    for solver in solvers * 6:
        solver.evaluate_and_update_policy()
    assert_same(solvers[0].average_policy(), solvers[1].average_policy())


@pytest.mark.parametrize(("name", "expected"), [("cfr", 0.095716), ("cfr_plus", 0.013416)])
def test_openspiels_figures_for_100_leduc_iterations(name, expected):
    solver = ospiel_ext.make_solver(name, pyspiel.load_game("leduc_poker"))
    solver.run(100)
    assert solver.exploitability() == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_reaches_the_value_of_kuhn_poker(dtype):
    game = pyspiel.load_game("kuhn_poker")
    solver = ospiel_ext.make_solver("pdcfr_plus", game, dtype=dtype)
    solver.run(1000)
    bound = 1e-10 if dtype == "float64" else 1e-5
    values = expected_game_score.policy_value(
        game.new_initial_state(), [solver.average_policy()] * 2
    )
    assert solver.exploitability() < bound
    assert math.isclose(values[0], -1 / 18, abs_tol=2 * bound)


def test_a_new_hyperparameter_compiles_nothing():
    game = pyspiel.load_game("kuhn_poker")
    ospiel_ext.make_solver("dcfr", game).run(3)
    tasks = []
    with workers.reporting(lambda task, share: tasks.append(task)):
        ospiel_ext.make_solver("dcfr", game, seed=5, alpha=3, beta=0.5, gamma=1).run(7)
        assert not tasks
        ospiel_ext.make_solver("dcfr", game, lanes=99).run(1)
        assert "compiling" in tasks
