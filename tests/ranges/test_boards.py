"""Boards up to suits, and what hands win on them, against all pairs of hands."""

import itertools

import jax
import numpy as np
import phevaluator
import pyspiel
import pytest

from ospiel_ext.core import x64
from ospiel_ext.poker.games import dealing, starting_hands
from ospiel_ext.poker.games.holdem import FULL_DECK
from ospiel_ext.poker.ranges import rounds, showdowns
from ospiel_ext.poker.ranges.boards import Boards, boards_by_round

(FLOPS,) = boards_by_round(FULL_DECK, (3,))[0]


def test_the_published_counts():
    assert (len(FLOPS), FLOPS.copies.sum(), FLOPS.num_classes.sum()) == (1755, 22_100, 1_286_792)
    (before, after), _ = rounds.count_actions(pyspiel.load_game("python_flop_limit_holdem").rules)
    assert 169 * before + FLOPS.num_classes.sum() * after == 234_199_693  # in the Deep CFR paper


def test_hands_share_a_class_just_when_a_renaming_of_suits_makes_them_equal():
    cards = dealing.deal(np.random.default_rng(0), 3000, 5, deck=12)  # Three ranks make repeats.

    def least_renaming(row):
        renamings = itertools.permutations(range(4))
        renamed = ([card - card % 4 + suits[card % 4] for card in row] for suits in renamings)
        return min((*sorted(own[:2]), *sorted(own[2:])) for own in renamed)

    found = FLOPS.find(cards[:, :2], cards[:, 2:])
    pairs = set(zip(found, map(least_renaming, cards.tolist()), strict=True))
    assert len(pairs) == len(set(found)) == len({hand for _, hand in pairs}) < 1000


def board_like(text):
    """The boards that have this one up to suits, and its index there."""
    cards = [4 * "23456789TJQKA".index(rank) + "cdhs".index(suit) for rank, suit in text.split()]
    boards = Boards(FULL_DECK, (len(cards),)) if len(cards) == 3 else Boards(tuple(range(28)), (5,))
    ranks, suits = np.divmod(boards.cards, 4)
    same = (ranks == np.sort(cards) // 4).all(axis=1)
    most = np.array([np.bincount(own).max() for own in suits[same]])
    return boards, np.flatnonzero(same)[most == np.bincount(np.mod(cards, 4)).max()][0]


@pytest.mark.parametrize(
    "text", ["2c 7d Kh", "3c 4c Ad", "9c 9d Th", "5c 5d 5h", "9s Ts Qs", "2c 2d 4c 5c 7c"]
)
def test_folds_and_showdowns_equal_sums_over_all_pairs_of_hands(text):
    boards, row = board_like(text)
    (shape,) = (own for own, rows in showdowns.board_shapes(boards).items() if row in rows)
    arrays = jax.tree.map(lambda x: x[0], showdowns.board_arrays(boards, np.array([row]), shape))
    reach = np.random.default_rng(0).random((shape.hands, 2)) * (arrays.sizes > 0)[:, None]

    free = boards.classes[row] >= 0
    classes, hands = boards.classes[row][free], starting_hands.hands()[free].tolist()
    board = boards.cards[row].tolist()
    strength = -np.array([phevaluator.evaluate_cards(*hand, *board) for hand in hands])
    possible = starting_hands.disjoint()[free][:, free]
    signs = np.sign(strength[:, None] - strength) * possible
    with x64():
        for values, matrix in [
            (showdowns.fold_values, possible),
            (showdowns.showdown_values, signs),
        ]:
            ours = np.asarray(jax.jit(values)(arrays, reach))
            np.testing.assert_allclose(ours[classes], matrix @ reach[classes], atol=1e-9)


@pytest.mark.parametrize(
    ("parameters", "count"),
    [("abstraction=small", 110), ("abstraction=large", 2640), ("stack=10", 784)],
)
def test_actions_on_the_flop_are_counted_without_listing_them(parameters, count):
    rules = pyspiel.load_game(f"python_flop_nlhe({parameters})").rules
    assert rounds.count_actions(rules)[0][1] == count


def test_wide_betting_is_counted_in_part_and_says_so(monkeypatch):
    rules = pyspiel.load_game("python_flop_nlhe(stack=20)").rules
    (_, exact), is_whole = rounds.count_actions(rules)
    monkeypatch.setattr(rounds, "_MOST_COUNTED", 2000)
    (_, least), is_also_whole = rounds.count_actions(rules)
    assert (is_whole, is_also_whole) == (True, False)
    assert exact / 10 < least < exact
