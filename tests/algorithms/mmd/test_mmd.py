"""Magnetic mirror descent against its fixed point, and the policy gradient's parts."""

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import expected_game_score
from scipy import optimize, special

import ospiel_ext
from ospiel_ext.networks import policy_gradient
from tests import toy_games

KUHN = pyspiel.load_game("kuhn_poker")


def action_values(game, table):
    """Returns [states, actions] each action's expected return given its information state."""
    sums = np.zeros(table.action_probability_array.shape)
    reaches = np.zeros((len(sums), 1))

    def walk(state, reach):
        if state.is_terminal():
            return np.array(state.returns())
        chance = state.is_chance_node()
        moves = dict(state.chance_outcomes()) if chance else table.action_probabilities(state)
        values = {a: walk(state.child(a), reach * p) for a, p in moves.items()}
        if not chance:
            row = table.state_index(state)
            reaches[row] += reach
            sums[row, list(moves)] += [reach * v[state.current_player()] for v in values.values()]
        return sum(moves[a] * values[a] for a in moves)

    walk(game.new_initial_state(), 1.0)
    return sums / reaches


def regularized_equilibrium(game, temperature):
    """Solves log policy = q / temperature + constant by a root finder: the agent logit QRE."""
    table = policies.TabularPolicy(game)
    legal = table.legal_actions_mask > 0

    def residual(logits):
        logits = logits.reshape(legal.shape)
        table.action_probability_array = special.softmax(np.where(legal, logits, -np.inf), axis=1)
        return (logits - action_values(game, table) / temperature).ravel()

    found = optimize.root(residual, np.zeros(legal.size), tol=1e-12)
    assert abs(residual(found.x)).max() < 1e-9
    return table


@pytest.mark.parametrize(("name", "alternating"), [("kuhn_poker", False), ("skewed", True)])
def test_with_a_fixed_magnet_it_ends_at_the_regularized_equilibrium(name, alternating):
    game = toy_games.load(name)
    options = {"temperature": 0.5, "step_size": 0.1, "magnet_rate": 0, "alternating": alternating}
    solver = ospiel_ext.make_solver("mmd", game, **options)
    solver.run(2000)
    expected = regularized_equilibrium(game, 0.5)
    assert ospiel_ext.exploitability(game, expected) > 0.01
    for policy in solver.average_policy(), solver.current_policy():
        found = policy.to_tabular().action_probability_array
        np.testing.assert_allclose(found, expected.action_probability_array, atol=1e-8)


def test_the_papers_schedule_follows_its_equation():
    solver, table = (
        ospiel_ext.make_solver("mmd", KUHN, preset="paper"),
        policies.TabularPolicy(KUHN),
    )
    solver.run(5)
    for t in range(1, 6):
        alpha, eta, old = 5 / t**0.5, 1 / t**0.5, table.action_probability_array
        new = (old * np.exp(eta * action_values(KUHN, table))) ** (1 / (1 + alpha * eta))
        table.action_probability_array = new / new.sum(axis=1, keepdims=True)
    found = solver.average_policy().to_tabular().action_probability_array
    np.testing.assert_allclose(found, table.action_probability_array, atol=1e-12)


def test_a_moving_magnet_reaches_the_games_value():
    solver = ospiel_ext.make_solver("mmd", KUHN)
    solver.run(1000)
    values = expected_game_score.policy_value(
        KUHN.new_initial_state(), [solver.average_policy()] * 2
    )
    assert values[0] == pytest.approx(-1 / 18, abs=1e-9)


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize("name", ["deep_mmd", "ppo"])
def test_the_papers_settings_learn_at_a_small_size(name):
    small = toy_games.SMALL_POLICY_GRADIENT | {"num_layers": 2, "learning_rate": 0.0005}
    solver = ospiel_ext.make_solver(name, KUHN, preset="paper", **small)
    solver.run(1000)
    assert solver.exploitability() < 0.6 * 11 / 24  # The fraction is uniform play's.
    last = solver.current_policy().to_tabular().action_probability_array
    np.testing.assert_allclose(
        solver.average_policy().to_tabular().action_probability_array, last, atol=1e-5
    )


@pytest.mark.slow
def test_generalized_advantages_are_the_discounted_sum_of_a_players_own_errors():
    rng = np.random.default_rng(0)
    own, values, returns = rng.random((7, 20)) < 0.5, rng.normal(size=(7, 20)), rng.normal(size=20)
    found = policy_gradient.generalized_advantages(own, jnp.array(values), jnp.array(returns), 0.8)
    for game, steps in enumerate(own.T):
        errors = np.diff([*values[steps, game], returns[game]])
        expected = [errors[i:] @ 0.8 ** np.arange(len(errors) - i) for i in range(len(errors))]
        np.testing.assert_allclose(found[steps, game], expected, atol=1e-5)


def test_exact_action_values_leave_no_noise_of_later_choices_in_an_advantage():
    # Two decisions in a row, and a return that is the sum of the two actions, each 0 or 1.
    first, second = np.float32([[0, 0, 1, 1], [0, 1, 0, 1]])
    values = np.stack([np.ones(4, np.float32), first + 0.5])
    taken = np.stack([first + 0.5, first + second])
    found = policy_gradient.generalized_advantages(taken >= 0, values, first + second, 0.9, taken)
    np.testing.assert_allclose(found, [first - 0.5, second - 0.5])


@pytest.mark.slow
@pytest.mark.learning
def test_a_critic_of_action_values_learns():
    small = toy_games.SMALL_POLICY_GRADIENT
    ospiel_ext.testing.check_solver("deep_mmd", KUHN, goal=0.15, critic="q", **small)


def test_the_clipped_loss_has_no_gradient_once_a_ratio_has_moved_far_enough():
    slope = jax.vmap(jax.grad(lambda r, a: policy_gradient.clipped_loss(r, a, 0.1)))
    ratios, advantages = jnp.array([1.05, 1.2, 0.8, 1.2, 0.8]), jnp.array([2.0, 2, 2, -2, -2])
    np.testing.assert_array_equal(slope(ratios, advantages), [-2, 0, -2, 2, 0])


def test_the_regularizers_ignore_illegal_actions():
    legal = np.array([[True, False, True]])
    logs = policy_gradient.log_policy(jnp.log(jnp.array([[1.0, 5, 3]])), legal)
    uniform, played = policy_gradient.log_policy(jnp.zeros((1, 3)), legal), np.array([0.25, 0.75])
    found = [policy_gradient.divergence(logs, x) for x in (0.0, uniform)]
    expected = [-special.entr(played).sum(), special.rel_entr(played, 0.5).sum()]
    np.testing.assert_allclose(np.ravel(found), expected, atol=1e-6)
    assert policy_gradient.log_barrier(logs, legal)[0] == pytest.approx(-np.log(played).mean())


def test_the_default_step_converges_where_most_returns_are_extreme():
    solver = ospiel_ext.make_solver("mmd", pyspiel.load_game(toy_games.GOOFSPIEL))
    solver.run(1000)
    assert solver.exploitability() < 1e-6
