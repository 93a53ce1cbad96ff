import itertools

import numpy as np
import phevaluator
import pytest

from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.holdem import FULL_DECK
from ospiel_ext.poker.networks import tower_inputs
from ospiel_ext.poker.ranges.holdings import flop_holdings

HANDS = starting_hands.hands()


def on_flop(flop):
    """The possible hands, their holdings counted from the flop's first, and those holdings."""
    holdings, holes = flop_holdings(FULL_DECK), HANDS[~np.isin(HANDS, flop).any(axis=1)]
    numbers = holdings.find(holes, np.tile(flop, (len(holes), 1)))
    return holes, numbers - numbers.min(), holdings.at(np.unique(numbers))


def test_the_flops_are_the_sets_of_ranks_and_those_of_one_suit():
    holdings = flop_holdings(FULL_DECK)
    assert np.bincount(holdings.one_suit).tolist() == [455, 286]
    assert set(holdings.counts[holdings.one_suit]) == {23 * 24 // 2 - 10}
    assert holdings.chances[holdings.one_suit].sum() == pytest.approx(4 * 286 / 22_100)


@pytest.mark.parametrize("flop", [(0, 21, 46), (48, 7, 3), (12, 13, 40), (20, 22, 23), (51, 3, 7)])
def test_holdings_face_and_beat_each_other_as_their_hands_do(flop):
    holes, rows, own = on_flop(flop)
    members = np.eye(len(own.share))[rows]
    apart = (holes[:, None, :, None] != holes[None, :, None, :]).all(axis=(2, 3))
    np.testing.assert_array_equal(apart @ members, own.deals()[rows])
    np.testing.assert_allclose(members.mean(axis=0), own.share, rtol=1e-6)
    strength = np.array([-phevaluator.evaluate_cards(*flop, *hole) for hole in holes.tolist()])
    np.testing.assert_array_equal(np.sign(strength[:, None] - strength), own.signs()[rows][:, rows])


def test_a_holding_inherits_the_mean_of_its_hands_on_all_flops_of_its_ranks():
    table, sums = np.random.default_rng(0).random((169, 1)), 0
    for suits in itertools.product(range(4), repeat=3):
        if len(set(suits)) > 1:
            holes, rows, own = on_flop(np.array([4, 24, 44]) + suits)
            values = table[starting_hands.hand_classes(holes), 0]
            sums += np.stack([np.bincount(rows, values), np.bincount(rows)])
    np.testing.assert_allclose(sums[0] / sums[1], own.inherit(table)[:, 0], rtol=1e-5)


def test_the_first_inputs_give_a_hands_equity_against_a_random_one():
    flop, hole = (0, 21, 46), (44, 9)
    others = HANDS[~np.isin(HANDS, flop + hole).any(axis=1)].tolist()
    ours = phevaluator.evaluate_cards(*flop, *hole)
    equity = (
        0.5 + np.mean([np.sign(phevaluator.evaluate_cards(*flop, *x) - ours) for x in others]) / 2
    )
    (number,) = flop_holdings(FULL_DECK).find(np.array([hole]), np.array([flop]))
    inputs, widths = tower_inputs.holding_inputs(FULL_DECK), np.diff(tower_inputs._EQUITY_KNOTS)
    assert np.isfinite(inputs).all()
    assert (inputs[number, : len(widths)] + 1.0) / 2 @ widths == pytest.approx(equity, abs=1e-3)
