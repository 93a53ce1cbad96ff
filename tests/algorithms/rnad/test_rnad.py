"""R-NaD: its losses by hand, and its fixed point against tabular MMD's."""

import jax
import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies

import ospiel_ext
from ospiel_ext.algorithms.rnad import losses

# Rock, paper, scissors with uneven stakes, and returns from -1 to 1.
PAYOFFS = np.array([[0, -0.5, 1], [0.5, 0, -0.1], [-1, 0.1, 0]])
MATRIX = pyspiel.create_matrix_game(PAYOFFS.tolist(), (-PAYOFFS).tolist())


def table(policy):
    return policy.to_tabular().action_probability_array


def transformed_equilibrium(game, eta):
    """Iterates the softmax of exact action values, where both actions are always legal."""
    policy = policies.TabularPolicy(game)
    rows = policy.action_probability_array

    def value(state, reach):
        """Returns player 0's transformed value, and adds the mover's action values to the sums."""
        if state.is_terminal():
            return state.returns()[0]
        if state.is_chance_node():
            return sum(p * value(state.child(a), reach * p) for a, p in state.chance_outcomes())
        row = policy.state_index(state)
        sign = 1 - 2 * state.current_player()
        values = np.array([value(state.child(a), reach * p) for a, p in enumerate(rows[row])])
        sums[row] += reach * np.append(sign * values, 1)
        return rows[row] @ (values - sign * eta * np.log(2 * rows[row]))

    for _ in range(150):
        sums = np.zeros((len(rows), 3))
        value(game.new_initial_state(), 1)
        weights = rows**0.9 * np.exp(0.1 * sums[:, :2] / sums[:, 2:] / eta)
        rows[:] = weights / weights.sum(axis=1, keepdims=True)
    return rows


def test_the_transformed_game_keeps_its_sum():
    players = np.array([[0], [2], [1], [-1]])
    penalties = np.array([[1.0], [2.0], [4.0], [8.0]])
    rewards = [losses.transformed_rewards(players, penalties, p, 3)[:, 0] for p in range(3)]
    assert rewards[0].tolist() == [-1, 1, 2, 0]
    assert not sum(rewards).any()


@pytest.mark.parametrize(("decay", "expected"), [(1, [16, 14, 10]), (0, [102, 100, 10])])
def test_later_returns_are_the_sum_of_rewards_or_the_critics_next_value(decay, expected):
    is_own, rewards, values = np.array([[1, 0, 1], [1, 2, 4], [50, 70, 100]], np.float32)[..., None]
    later = losses.later_returns(is_own > 0, rewards, values, np.float32([10]), decay)
    assert later[:, 0].tolist() == expected


def test_neurd_pushes_no_logit_past_its_bound():
    legal = np.array([[True, True, True, False]])
    logits = np.float32([[3, 0, -3, 9]])

    def pushes(advantages):
        return -3 * jax.grad(lambda x: losses.neurd_loss(x, np.float32([advantages]), legal, 2)[0])(
            logits
        )

    np.testing.assert_allclose(pushes([1, 0, -1, 5]), 0)
    np.testing.assert_allclose(pushes([-1, 0, 1, 5]), [[-1, 0, 1, 0]], atol=1e-6)


@pytest.mark.slow
@pytest.mark.learning
def test_with_a_fixed_reference_it_ends_where_mmd_does():
    options = {"temperature": 0.3, "step_size": 0.3, "magnet_rate": 0.0}
    exact = ospiel_ext.make_solver("mmd", MATRIX, **options)
    exact.run(2000)
    expected = table(exact.current_policy())
    assert abs(expected - 1 / 3).max() > 0.1
    solver = ospiel_ext.make_solver("rnad", MATRIX, width=16, eta=0.3, reference_iterations=10**9)
    solver.run(300)
    np.testing.assert_allclose(table(solver.average_policy()), expected, atol=0.02)


@pytest.mark.slow
@pytest.mark.learning
def test_with_several_moves_it_ends_at_the_equilibrium_of_the_transformed_game():
    game = pyspiel.load_game("kuhn_poker")
    solver = ospiel_ext.make_solver("rnad", game, width=16, eta=0.3, reference_iterations=10**9)
    solver.run(600)
    expected = transformed_equilibrium(game, 0.3)
    np.testing.assert_allclose(table(solver.average_policy()), expected, atol=0.03)


@pytest.mark.slow
@pytest.mark.learning
def test_a_moving_reference_leads_to_the_nash_equilibrium():
    solver = ospiel_ext.make_solver("rnad", MATRIX, width=16, eta=0.1, reference_iterations=50)
    solver.run(600)
    np.testing.assert_allclose(
        table(solver.average_policy()), [[1 / 16, 10 / 16, 5 / 16]] * 2, atol=0.04
    )
