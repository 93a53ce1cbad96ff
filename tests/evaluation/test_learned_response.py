"""The bound from a trained response, against exact exploitability."""

import json

import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability as reference

import ospiel_ext
from tests import toy_games

KUHN = pyspiel.load_game("kuhn_poker")


def assert_near_and_below(bound, exact, share=0.85):
    assert bound.is_lower_bound
    assert share * exact - 3 * bound.stderr < bound.mean < exact + 3.5 * bound.stderr
    assert 0 < bound.stderr < 0.1 * exact


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize(("max_nodes", "episodes"), [(1000, 100_000), (1, 10_000)])
def test_it_finds_what_a_best_response_wins_on_the_tree_and_on_states(max_nodes, episodes):
    policy = toy_games.random_policy(KUHN, seed=3)
    options = {"num_games": 6000, "episodes": episodes, "max_nodes": max_nodes}
    bound = ospiel_ext.exploitability_bound(KUHN, policy, **options)
    assert_near_and_below(bound, reference.exploitability(KUHN, policy))
    assert (bound.episodes, bound.num_games) == (episodes, 6000)
    assert ospiel_ext.exploitability_bound(KUHN, policy, **options) == bound


def test_it_claims_nothing_against_an_equilibrium():
    solver = ospiel_ext.make_solver("cfr_plus", KUHN)
    solver.run(1000)
    bound = ospiel_ext.exploitability_bound(KUHN, solver.average_policy(), episodes=50_000)
    assert abs(bound.mean) < 3.5 * bound.stderr < 0.02


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize("name", ["tiny_hanabi", "catch(rows=3,columns=3)"])
def test_without_a_constant_sum_it_counts_only_the_gain_over_the_policy(name):
    game = pyspiel.load_game(name)
    bound = ospiel_ext.exploitability_bound(game, "random", episodes=100_000)
    assert_near_and_below(bound, ospiel_ext.exploitability(game, pyspiel.UniformPolicy()))


@pytest.mark.slow
@pytest.mark.learning
def test_it_plays_holdem_with_a_menu_of_bets():
    game = pyspiel.load_game("python_preflop_nlhe(stack=10,abstraction=large)")
    bound = ospiel_ext.exploitability_bound(game, "always_call", episodes=200_000)
    assert_near_and_below(bound, ospiel_ext.exploitability_bound(game, "always_call").mean, 0.7)


def test_a_time_limit_ends_the_training():
    bound = ospiel_ext.exploitability_bound(KUHN, "random", seconds=0.5, episodes=10**12)
    assert bound.episodes < 10**9
    assert ospiel_ext.exploitability_bound(KUHN, "random", seconds=0).episodes == 0


@pytest.mark.slow
@pytest.mark.learning
def test_the_command_scores_a_game_that_is_too_large(command):
    line = "evaluate random --game=phantom_ttt --max_nodes=1000 --num_games=400 --episodes=2000"
    status, printed = command(line)
    assert (status, "in 400 fresh games, after it had learned from 2,000" in printed) == (0, True)
    found = json.loads(command(f"{line} --json")[1].splitlines()[0])
    assert found["lower_bound"] > 3 * found["stderr"] > 0
    assert (found["exact"], found["episodes"]) == (False, 2000)


@pytest.mark.parametrize("budget", [{"seconds": -1}, {"episodes": 0}, {"episodes": 2.5}])
def test_a_bad_budget_is_refused(budget):
    with pytest.raises(ospiel_ext.Error, match="must be"):
        ospiel_ext.exploitability_bound(KUHN, "random", **budget)
