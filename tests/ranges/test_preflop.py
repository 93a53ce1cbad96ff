"""The class form of preflop hold'em, against arithmetic that shares none of its layout."""

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies
from scipy import optimize

import ospiel_ext
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.registry import RULES

CHANCES = starting_hands.matchups() / starting_hands.matchups().sum()
MARGINS = starting_hands.margins() / (starting_hands.matchups().sum() * starting_hands.NUM_BOARDS)
SMALL = "python_preflop_nlhe(abstraction=small,stack=10)"


def dealt(game, player):
    """One state for each class of the player's hand."""
    examples = {starting_hands.hand_class(h): h for h in starting_hands.hands().tolist()}
    for hand in (examples[number] for number in range(169)):
        other = [card for card in range(4) if card not in hand][:2]
        state = game.new_initial_state()
        for card in other + hand if player else hand + other:
            state.apply_action(card)
        yield state


def best_response_value(game, policy, player):
    """A recursion over the betting, carrying the opponent's reach for each class."""

    def values(states, reach):
        state = states[0]
        if state.is_terminal():
            return state.returns()[player] * CHANCES @ reach
        if state.is_chance_node():
            return state.position.betting.spent0 * MARGINS @ reach
        children = {a: [s.child(a) for s in states] for a in state.legal_actions()}
        if state.current_player() == player:
            return np.max([values(child, reach) for child in children.values()], axis=0)
        rows = [policy.action_probabilities(s) for s in states]
        return sum(values(c, reach * [row[a] for row in rows]) for a, c in children.items())

    return values(list(dealt(game, 1 - player)), np.ones(169)).sum()


@pytest.mark.slow
@pytest.mark.parametrize("name", RULES.names())
def test_every_full_width_solver_improves_and_is_scored_exactly(name):
    game = pyspiel.load_game(SMALL)
    solver = ospiel_ext.make_solver(name, game)
    uniform = solver.nash_conv()
    solver.run(50)
    policy = solver.average_policy()
    expected = sum(best_response_value(game, policy, player) for player in (0, 1))
    assert ospiel_ext.nash_conv(game, policy) == pytest.approx(expected, abs=1e-9)
    assert expected < uniform / 10


@pytest.mark.slow
def test_the_value_of_all_in_or_fold_equals_a_linear_programs():
    # With equal blinds and a stack of one more, the betting is Kuhn's: player 0 checks or bets,
    # and so on. The program is over x = (bet, check then call) for each class of player 0.
    game = pyspiel.load_game("python_preflop_nlhe(small_blind=2,big_blind=2,stack=3)")
    zero, eye = np.zeros((169, 169)), np.eye(169)
    weights, margins, reach = CHANCES.T, MARGINS.T, CHANCES.sum(axis=0)
    # Player 1 holds each of their two decisions' values to the least of their replies.
    replies = [
        (np.hstack([2 * weights, zero]), np.zeros(169), 0),  # folds to a bet
        (np.hstack([3 * margins, zero]), np.zeros(169), 0),  # calls it
        (np.hstack([-2 * margins, zero]), 2 * margins.sum(axis=1), 1),  # checks back
        (np.hstack([2 * weights, 2 * weights + 3 * margins]), -2 * reach, 1),  # bets
    ]
    rows = [
        np.hstack([-m, zero if which else eye, eye if which else zero]) for m, _, which in replies
    ]
    result = optimize.linprog(
        np.repeat([0, 0, -1, -1], 169),
        A_ub=np.vstack([1e4 * np.vstack(rows), np.hstack([eye, eye, zero, zero])]),
        b_ub=np.concatenate([*(1e4 * constant for _, constant, _ in replies), np.ones(169)]),
        bounds=[(0, 1)] * 338 + [(None, None)] * 338,
    )
    solver = ospiel_ext.make_solver("dcfr", game)
    solver.run(target_exploitability=1e-7, iterations=20_000)
    value = best_response_value(game, solver.average_policy(), 0)
    assert value == pytest.approx(-result.fun, abs=1e-6)


@pytest.mark.slow
def test_other_policies_are_scored_if_they_treat_suits_alike():
    game = pyspiel.load_game(SMALL)
    uniform = policies.UniformRandomPolicy(game)
    expected = sum(best_response_value(game, uniform, player) for player in (0, 1))
    assert ospiel_ext.nash_conv(game, uniform) == pytest.approx(expected, abs=1e-9)

    class LovesSpades(policies.Policy):
        def action_probabilities(self, state, player_id=None):
            return {state.legal_actions()[-1 if "As" in state.information_state_string() else 0]: 1}

    with pytest.raises(ospiel_ext.Error, match="equivalent suits"):
        ospiel_ext.nash_conv(game, LovesSpades(game, [0, 1]))


def test_a_saved_solution_plays_every_suit_of_a_class_alike(tmp_path):
    game = pyspiel.load_game(SMALL)
    solver = ospiel_ext.make_solver("dcfr", game)
    solver.run(50)
    ospiel_ext.save_policy(solver.average_policy(), tmp_path / "p")
    policy = ospiel_ext.load_policy(tmp_path / "p")

    def folds(*cards):
        state = game.new_initial_state()
        for card in (*cards, 30, 31):
            state.apply_action(card)
        return policy.action_probabilities(state)[0]

    assert folds(48, 49) == folds(51, 50) < 0.01
    assert folds(0, 5) == folds(7, 2) > 0.9


def test_samplers_name_the_solvers_that_can():
    with pytest.raises(ospiel_ext.Error, match="full-width solver such as dcfr"):
        ospiel_ext.make_solver("mccfr", pyspiel.load_game(SMALL))
