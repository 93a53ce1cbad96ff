"""`policy_from_function`, against OpenSpiel's own scores."""

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import exploitability

import ospiel_ext
from ospiel_ext.trees.loading import turn_based

KUHN = pyspiel.load_game("kuhn_poker")


def uneven(tensors, legal):
    weights = legal * (
        2 + np.sin(tensors @ np.arange(tensors.shape[1])[:, None] + np.arange(legal.shape[1]))
    )
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    "name",
    ["kuhn_poker(players=3)", "liars_dice(dice_sides=3)", "goofspiel(num_cards=3,imp_info=True)"],
)
def test_it_is_scored_and_saved_as_the_table_of_its_answers(name, tmp_path):
    game = turn_based(pyspiel.load_game(name))
    table = policies.TabularPolicy(game)
    tensors = np.array([state.information_state_tensor() for state in table.states])
    table.action_probability_array = uneven(tensors, table.legal_actions_mask)
    expected = exploitability.nash_conv(game, table)
    policy = ospiel_ext.policy_from_function(pyspiel.load_game(name), uneven)
    ospiel_ext.save_policy(policy, tmp_path / "policy")
    assert exploitability.nash_conv(game, policy) == pytest.approx(expected)
    for ours in (policy, ospiel_ext.load_policy(tmp_path / "policy")):
        assert ospiel_ext.nash_conv(game, ours) == pytest.approx(expected)


def test_each_player_can_have_a_function():
    always = [lambda _, legal, a=action: legal * (np.arange(2) == a) for action in (1, 0)]
    assert ospiel_ext.expected_returns(KUHN, ospiel_ext.policy_from_function(KUHN, always))[
        0
    ] == pytest.approx(1)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ([uneven], "a list of 2"),
        ("uniform", "Expected a function"),
        (lambda tensors, legal: legal[0], "of the shape"),
        (lambda tensors, legal: legal, "sum to 1"),
        (lambda tensors, legal: legal * np.nan, "sum to 1"),
        (lambda tensors, legal: legal * [2, -1, 0], "sum to 1"),
        (lambda tensors, legal: np.full(legal.shape, 1 / 3), "mask the logits"),
        (lambda tensors, legal: {"policy": legal}, "NumPy can read"),
    ],
)
def test_a_bad_function_is_refused(function, message):
    game = pyspiel.load_game("leduc_poker")
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.nash_conv(game, ospiel_ext.policy_from_function(game, function))


def test_in_holdem_a_function_that_tells_suits_apart_is_not_scored_as_if_it_did_not():
    game = pyspiel.load_game("python_preflop_nlhe(stack=3)")
    with pytest.raises(ospiel_ext.Error, match="treats equivalent suits alike"):
        ospiel_ext.nash_conv(game, ospiel_ext.policy_from_function(game, uneven))
