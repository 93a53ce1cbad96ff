import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import fictitious_play

import ospiel_ext
from tests import toy_games

KUHN = pyspiel.load_game("kuhn_poker")


# In these games no two actions tie, so rounding cannot change a best response.
@pytest.mark.parametrize(
    "name", ["skewed", "python_uncertain_leduc(max_bid=1,sampled_rewards=false)"]
)
def test_xfp_equals_openspiels(name):
    game = toy_games.load(name)
    ours, theirs = ospiel_ext.make_solver("xfp", game), fictitious_play.XFPSolver(game)
    for _ in range(12):
        ours.evaluate_and_update_policy()
        theirs.iteration()
    policy = ours.average_policy()
    for state in toy_games.all_states(game):
        if state.is_player_node():
            expected = theirs.average_policy_tables()[state.current_player()]
            assert policy.action_probabilities(state) == pytest.approx(
                expected[state.information_state_string()]
            )


def test_a_constant_step_is_an_exponential_average():
    # In the prisoner's dilemma the best response is always to defect.
    solver = ospiel_ext.make_solver("xfp", pyspiel.load_game("matrix_pd"), step_size=0.1)
    solver.run(7)
    cooperates = solver.average_policy().action_probabilities(solver.game.new_initial_state())[0]
    assert cooperates == pytest.approx(0.5 * 0.9**7)


@pytest.mark.learning
def test_noise_in_the_best_response_slows_xfp():
    solvers = [ospiel_ext.make_solver("xfp", KUHN, noise=noise) for noise in (0, 1)]
    for solver in solvers:
        solver.run(3000)
    assert solvers[1].exploitability() > 3 * solvers[0].exploitability()


@pytest.mark.slow
def test_fsp_finds_the_best_response_under_skewed_chance():
    game = toy_games.load("skewed")
    sampled, exact = (
        ospiel_ext.make_solver("fsp", game, batch_size=100_000),
        ospiel_ext.make_solver("xfp", game),
    )
    for solver in (sampled, exact):
        solver.run(1)
    ours, expected = (
        s.current_policy().to_tabular().action_probability_array for s in (sampled, exact)
    )
    np.testing.assert_array_equal(ours, expected)
    assert sampled.episodes == 200_000
