"""PSRO: exact responses against a linear program, and learned ones."""

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability
from scipy import optimize

import ospiel_ext
from ospiel_ext import errors
from ospiel_ext.algorithms.psro.meta_game import equilibrium

KUHN = pyspiel.load_game("kuhn_poker")
LEARNED = {
    "oracle": "ppo",
    "width": 16,
    "batch_size": 2048,
    "train_batch_size": 128,
    "learning_rate": 0.01,
}


@pytest.mark.parametrize("seed", range(3))
def test_it_ends_at_the_value_of_a_linear_program(seed):
    payoffs = np.random.default_rng(seed).uniform(1, 2, (12, 9))
    # With positive payoffs, the least total weight that earns 1 against every column is 1 / value.
    value = 1 / optimize.linprog(np.ones(12), A_ub=-payoffs.T, b_ub=-np.ones(9)).fun
    rows, columns = equilibrium(payoffs)
    assert (rows @ payoffs).min() == pytest.approx(value) == (payoffs @ columns).max()
    game = pyspiel.create_matrix_game(payoffs.tolist(), (3 - payoffs).tolist())
    solver = ospiel_ext.make_solver("psro", game)
    solver.run(12 + 9)
    assert solver.exploitability() < 1e-9
    assert ospiel_ext.expected_returns(game, solver.average_policy())[0] == pytest.approx(value)


def test_it_solves_kuhn_poker_exactly_and_then_stops_growing():
    solver = ospiel_ext.make_solver("psro", KUHN)
    solver.run(30)
    policy = solver.average_policy()
    assert exploitability.exploitability(KUHN, policy) < 1e-9
    assert ospiel_ext.expected_returns(KUHN, policy)[0] == pytest.approx(-1 / 18)
    assert max(solver.state.payoffs.shape) < 15


@pytest.mark.slow
@pytest.mark.learning
def test_learned_responses_approach_an_equilibrium_and_pass_the_conformance_check():
    ospiel_ext.testing.check_solver("psro", KUHN, iterations=12, goal=0.1, **LEARNED)


@pytest.mark.slow
def test_the_mixture_of_networks_earns_what_the_meta_game_says():
    game = pyspiel.load_game("liars_dice(dice_sides=3)")
    solver = ospiel_ext.make_solver("psro", game, max_nodes=1, payoff_batches=10, **LEARNED)
    solver.run(6)
    rows, columns = equilibrium(solver.state.payoffs)
    policy = solver.average_policy()
    assert len(policy.weights) > 1
    expected = rows @ solver.state.payoffs @ columns
    assert ospiel_ext.expected_returns(game, policy)[0] == pytest.approx(expected, abs=0.03)


def test_other_kinds_of_game_and_idle_options_are_refused():
    for name in ("kuhn_poker(players=3)", "matrix_pd"):
        with pytest.raises(errors.UnsupportedGameError, match="constant-sum game of two"):
            ospiel_ext.make_solver("psro", pyspiel.load_game(name))
    with pytest.raises(errors.InvalidArgumentError, match="only with oracle=ppo"):
        ospiel_ext.make_solver("psro", KUHN, width=16)
