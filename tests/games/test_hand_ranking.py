import collections
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from phevaluator import evaluate_cards

from ospiel_ext.poker.games import hand_ranking, starting_hands


@pytest.mark.slow
def test_all_five_card_hands():
    hands = np.fromiter(itertools.combinations(range(52), 5), np.dtype((np.int8, 5)))
    values = hand_ranking.strength(hands)
    counts = [1_302_540, 1_098_240, 123_552, 54_912, 10_200, 5_108, 3_744, 624, 40]
    assert np.bincount(values >> 26).tolist() == counts
    _, first = np.unique(values, return_index=True)
    # phevaluator numbers the 7,462 strengths from the best down.
    assert [evaluate_cards(*hand) for hand in hands[first].tolist()] == list(range(7462, 0, -1))


@pytest.mark.parametrize(
    "deck",
    [range(52), range(32, 52), [c for c in range(52) if c % 4 < 2], [*range(20), 48, 49, 50, 51]],
    ids=["full", "few ranks", "two suits", "wheels"],
)
def test_seven_cards_inside_jit_are_ordered_as_by_phevaluator(deck):
    hands = np.random.default_rng(0).permuted(np.tile(deck, (20_000, 1)), axis=1)[:, :7]
    ours = jax.jit(lambda cards: hand_ranking.strength(cards, jnp))(hands)
    theirs = [-evaluate_cards(*hand) for hand in hands.tolist()]
    np.testing.assert_array_equal(*(np.unique(v, return_inverse=True)[1] for v in (ours, theirs)))
    np.testing.assert_array_equal(ours, hand_ranking.strength(hands))


def test_the_classes_and_their_card_removal():
    names = [starting_hands.class_name(number) for number in range(169)]
    matchups = starting_hands.matchups()

    def ways(a, b):
        return matchups[names.index(a), names.index(b)]

    assert (len(set(names)), matchups.sum()) == (169, 1326 * 1225)
    assert (ways("AA", "AA"), ways("AA", "KK"), ways("AA", "AKs"), ways("AKo", "72o")) == (
        6,
        36,
        12,
        144,
    )
    assert names[starting_hands.hand_class([47, 51])] == "AKs"


@pytest.fixture(scope="module")
def every_board():
    return np.fromiter(itertools.combinations(range(48), 5), np.dtype((np.int8, 5)))


@pytest.mark.slow
@pytest.mark.parametrize(("row", "column"), [("AA", "KK"), ("76s", "AKs"), ("T2o", "TT")])
def test_the_shipped_table_equals_a_count_over_every_board(row, column, every_board):
    def members(name):
        hands = starting_hands.hands().tolist()
        return [h for h in hands if starting_hands.class_name(starting_hands.hand_class(h)) == name]

    first, total = members(row)[0], 0  # Every hand of a class fares the same against a class.
    suits, alike = {card % 4 for card in first}, collections.defaultdict(list)
    for second in members(column):  # Suits that the first hand lacks are interchangeable.
        if not set(first) & set(second):
            alike[tuple(card % 4 if card % 4 in suits else None for card in second)].append(second)
    for second, *others in alike.values():
        boards = np.setdiff1d(np.arange(52), first + second).astype(np.int8)[every_board]
        a, b = (
            hand_ranking.strength(np.hstack([boards, np.tile(np.int8(hole), (len(boards), 1))]))
            for hole in (first, second)
        )
        total += len(members(row)) * (1 + len(others)) * int(np.sign(a - b).sum())
    index = tuple(starting_hands.hand_class(members(name)[0]) for name in (row, column))
    assert starting_hands.margins()[index] == total


def test_the_generator_counts_wins_as_phevaluator_does():
    rng = np.random.default_rng(0)
    boards = rng.permuted(np.tile(np.arange(52), (20, 1)), axis=1)[:, :5]
    wins, hands = starting_hands.count_wins(boards), starting_hands.hands().tolist()
    for i, j in rng.integers(0, 1326, (300, 2)):
        open_boards = [b for b in boards.tolist() if not set(b) & {*hands[i], *hands[j]}]
        expected = sum(
            evaluate_cards(*hands[i], *b) < evaluate_cards(*hands[j], *b) for b in open_boards
        )
        assert wins[i, j] == expected
