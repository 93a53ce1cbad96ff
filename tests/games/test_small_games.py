"""One-Card Poker, Royal poker and uncertain-reward Leduc."""

import hashlib

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import expected_game_score
from scipy import stats

import ospiel_ext
from ospiel_ext.trees.compiled import compile_game
from tests import toy_games


def play(name, actions):
    state = pyspiel.load_game(name).new_initial_state()
    for action in actions:
        state.apply_action(action)
    return state


def num_states(compiled):
    return [len(own.keys) for own in compiled.information_states]


def test_one_card_poker_with_three_cards_is_kuhn_poker():
    game = pyspiel.load_game("python_one_card_poker(num_cards=3)")
    walks = toy_games.all_states(game), toy_games.all_states(pyspiel.load_game("kuhn_poker"))
    for ours, kuhn in zip(*walks, strict=True):
        assert (ours.history(), ours.current_player()) == (kuhn.history(), kuhn.current_player())
        assert ours.returns() == kuhn.returns()
    solver = ospiel_ext.make_solver("pdcfr_plus", game)
    solver.run(1000)
    values = expected_game_score.policy_value(
        game.new_initial_state(), [solver.average_policy()] * 2
    )
    assert values[0] == pytest.approx(-1 / 18, abs=1e-9)


def test_one_card_poker_has_20_information_states():
    assert sum(num_states(compile_game(pyspiel.load_game("python_one_card_poker")))) == 20


def test_royal_poker_sizes():
    compiled = compile_game(pyspiel.load_game("python_royal_poker"))
    assert (compiled.num_nodes, sum(num_states(compiled))) == (656_049, 52_128)
    assert abs(compiled.tree.returns).max() == compiled.game.max_utility() == 21


@pytest.mark.parametrize(
    ("first", "second", "board", "winner"),
    [
        ("Jh", "As", "Qh Kh", 1),  # a flush beats the best straight
        ("Ah", "Js", "Qh Ks", 1),  # Q K A beats J Q K
        ("Jh", "Kh", "Qh Ks", 1),  # a straight beats a pair
        ("Jh", "Kh", "Js As", 1),  # a pair beats a higher card
        ("Qh", "Ah", "Js Jh", -1),  # a pair on the board is nobody's
        ("Jh", "Ah", "Js As", -1),  # the higher pair
        ("Qh", "Qs", "Jh As", 0),
    ],
)
def test_royal_poker_showdowns(first, second, board, winner):
    deck = ["Jh", "Js", "Qh", "Qs", "Kh", "Ks", "Ah", "As"]
    a, b, c, d = (deck.index(card) for card in (first, second, *board.split()))
    # Bet and call, check and check, then bet, raise and call.
    state = play("python_royal_poker", [a, b, 2, 1, c, 1, 1, d, 2, 2, 1])
    assert state.returns()[0] == winner * (1 + 2 + 4 + 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("max_bid", "nodes", "terminals", "states"),
    [(4, 9_652, 5_643, [789, 426]), (5, 34_438, 20_223, [2_733, 1_641])],
)
def test_uncertain_leduc_sizes(max_bid, nodes, terminals, states):
    game = pyspiel.load_game(
        "python_uncertain_leduc", {"max_bid": max_bid, "sampled_rewards": False}
    )
    compiled = compile_game(game)
    assert (compiled.num_nodes, len(compiled.tree.returns)) == (nodes, terminals)
    assert num_states(compiled) == states


def test_uncertain_leduc_draws_its_environment_from_the_stated_distributions():
    game = pyspiel.load_game("python_uncertain_leduc(sampled_rewards=false)")
    states = list(toy_games.all_states(game))
    means = [state.returns()[0] for state in states if state.is_terminal()]
    chances = np.array([state.chance_outcomes() for state in states if state.is_chance_node()])
    assert len(set(means)) == len(means)
    assert stats.kstest(means, stats.uniform(-1, 2).cdf).pvalue > 1e-3
    for outcome in range(3):
        assert stats.kstest(chances[:, outcome, 1], stats.beta(1, 2).cdf).pvalue > 1e-3


def test_a_seed_names_one_environment_for_good():
    word = int(hashlib.sha256(b"7:0,2,0").hexdigest()[:12], 16)
    state = play("python_uncertain_leduc(seed=7,sampled_rewards=false)", [0, 2, 0])
    assert state.returns()[0] == 2 * (word + 0.5) / 2**48 - 1


@pytest.mark.slow
def test_sampled_rewards_leave_exploitability_as_it_is():
    games = [
        pyspiel.load_game("python_uncertain_leduc", {"max_bid": 3, "sampled_rewards": sampled})
        for sampled in (True, False)
    ]
    solver = ospiel_ext.make_solver("cfr", games[0])
    solver.run(5)
    scores = [ospiel_ext.exploitability(game, solver.average_policy()) for game in games]
    assert scores[0] == pytest.approx(scores[1], abs=1e-12)
    assert scores[0] > 0.01


def test_uncertain_leduc_resamples_from_the_posterior():
    name, rest = "python_uncertain_leduc", [1, 1, 1, 2]  # a round of bids, then the board
    joint = []
    for card in range(3):
        second = dict(play(name, [0]).chance_outcomes())[card]
        joint.append(second * dict(play(name, [0, card, *rest[:-1]]).chance_outcomes())[rest[-1]])
    state, points = play(name, [0, 1, *rest]), iter((np.arange(500) + 0.5) / 500)
    cards = [
        state.resample_from_infostate(0, lambda: next(points)).history()[1] for _ in range(500)
    ]
    np.testing.assert_allclose(
        np.bincount(cards, minlength=3) / 500, joint / np.sum(joint), atol=0.003
    )


@pytest.mark.parametrize(
    "name",
    [
        "python_one_card_poker(num_cards=1)",
        "python_uncertain_leduc(max_bid=0)",
        "python_uncertain_leduc(seed=-1)",
    ],
)
def test_impossible_parameters(name):
    with pytest.raises(ospiel_ext.Error, match="must be from"):
        pyspiel.load_game(name)
