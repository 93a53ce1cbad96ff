"""Boards and hands up to suits, and counts of the betting."""

import itertools

import numpy as np
import pyspiel
import pytest

from ospiel_ext.poker.games import dealing
from ospiel_ext.poker.games.holdem import FULL_DECK
from ospiel_ext.poker.ranges import cards, counting

BOARDS = cards.flops_of(FULL_DECK)


def test_the_published_counts():
    flops = BOARDS.streets[1]
    assert (len(flops), flops.copies.sum(), flops.num_columns(0)) == (1755, 22_100, 1_286_792)
    (before, after), _ = counting.count_actions(pyspiel.load_game("python_flop_limit_holdem").rules)
    assert 169 * before + flops.num_columns(0) * after == 234_199_693  # in the Deep CFR paper


def test_hands_share_a_class_just_when_a_renaming_of_suits_makes_them_equal():
    dealt = dealing.deal(np.random.default_rng(0), 3000, 5, deck=12)  # Three ranks make repeats.

    def least_renaming(row):
        renamings = itertools.permutations(range(4))
        renamed = ([card - card % 4 + suits[card % 4] for card in row] for suits in renamings)
        return min((*sorted(own[:2]), *sorted(own[2:])) for own in renamed)

    found = BOARDS.columns(0, dealt[:, None, :2], dealt[:, 2:])[:, 0]
    pairs = set(zip(found, map(least_renaming, dealt.tolist()), strict=True))
    assert len(pairs) == len(set(found)) == len({hand for _, hand in pairs}) < 1000


@pytest.mark.parametrize(
    ("parameters", "count"),
    [("abstraction=small", 110), ("abstraction=large", 2640), ("stack=10", 784)],
)
def test_actions_on_the_flop_are_counted_without_listing_them(parameters, count):
    rules = pyspiel.load_game(f"python_flop_nlhe({parameters})").rules
    assert counting.count_actions(rules)[0][1] == count


def test_wide_betting_is_counted_in_part_and_says_so(monkeypatch):
    rules = pyspiel.load_game("python_flop_nlhe(stack=20)").rules
    (_, exact), is_whole = counting.count_actions(rules)
    monkeypatch.setattr(counting, "_MOST_COUNTED", 2000)
    (_, least), is_also_whole = counting.count_actions.__wrapped__(rules)
    assert (is_whole, is_also_whole) == (True, False)
    assert exact / 10 < least < exact
