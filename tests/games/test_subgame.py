import itertools
import pickle

import numpy as np
import phevaluator
import pyspiel
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ospiel_ext
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.subgame import range_text
from tests import toy_games

DECK = [rank + suit for rank in "23456789TJQKA" for suit in "cdhs"]


def load(**parameters):
    return pyspiel.load_game("python_holdem_subgame", parameters)


def classes(text):
    hands = starting_hands.hands()[range_text.read_range(text, "range").weights > 0]
    return {
        starting_hands.class_name(number) for number in starting_hands.hand_classes(hands)
    }, len(hands)


@pytest.mark.parametrize(
    ("text", "names", "count"),
    [
        ("AA", "AA", 6),
        ("AK", "AKs AKo", 16),
        ("kas, QJo", "AKs QJo", 16),
        ("AsAh", "AA", 1),
        ("QQ+", "QQ KK AA", 18),
        ("AJs+", "AJs AQs AKs", 12),
        ("1010-88", "88 99 TT", 18),
        ("A9s-A7s", "A9s A8s A7s", 12),
        ("76o-98o", "98o 87o 76o", 36),
        ("KK+;AA:0 # no aces", "KK", 6),
    ],
)
def test_notation(text, names, count):
    assert classes(text) == (set(names.split()), count)


@pytest.mark.parametrize("token", ["AX", "AAs", "AsAs", "AKs-QTs", "AKs-AQo", "AA:2", "AA:", "A"])
def test_a_bad_range_names_its_token(token):
    with pytest.raises(ospiel_ext.Error, match=f"range1 has the bad token '{token}'"):
        load(range1=f"KK,{token},QQ")


@settings(max_examples=200)
@given(st.text("AKT92shod+-:.05, ", max_size=9))
def test_any_text_is_a_range_that_survives_the_games_string_or_is_refused(text):
    try:
        game = load(range0=text)
    except ospiel_ext.Error:
        return
    np.testing.assert_array_equal(pyspiel.load_game(str(game)).ranges, game.ranges)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"range0": ""}, "range0 is empty"),
        ({"range0": "Ts9s"}, "range0 is empty on the board"),
        ({"range0": "AsAh", "range1": "AsKs"}, "shares a card"),
        ({"board": "AsKs"}, "3 to 5 cards"),
        ({"board": "AsKsAs"}, "a card twice"),
        ({"board": "AsKs1x"}, "'1x'"),
        ({"abstraction": "1/allin"}, "2 menus for 1 streets"),
        ({"range1": "no/such.txt"}, "no such file"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        load(**parameters)


def test_our_loader_keeps_commas_and_what_looks_like_a_number():
    game = ospiel_ext.load_game("python_holdem_subgame(range0=JJ,QQ:0.5,range1=88+,pot=7)")
    np.testing.assert_array_equal(game.ranges, load(range0="JJ;QQ:.5", range1="88-AA").ranges)


def test_a_file_of_weights_has_universal_pokers_order_and_travels_with_a_policy(tmp_path):
    cards = [rank + suit for rank in "23456789TJQKA" for suit in "shdc"]
    weights = {("As", "Kh"): 0.5, ("Qd", "Qc"): 1}
    text = "\r\n".join(
        str(weights.get(pair, weights.get(pair[::-1], 0)))
        for pair in itertools.combinations(cards, 2)
    )
    (path := tmp_path / "a range.txt").write_text(text, "utf-16")
    game = load(range0=str(path), range1="KK", abstraction="allin", range_order="openspiel")
    np.testing.assert_array_equal(game.ranges, load(range0="AsKh:0.5,QdQc", range1="KK").ranges)
    ospiel_ext.save_policy(pyspiel.UniformPolicy(), tmp_path / "p", game=game)
    path.write_text("AA")
    for other in ospiel_ext.load_policy(tmp_path / "p").game, pickle.loads(pickle.dumps(game)):
        np.testing.assert_array_equal(other.ranges, game.ranges)
    with pytest.raises(ospiel_ext.Error, match="The file is for"):
        ospiel_ext.load_policy(tmp_path / "p", game=pyspiel.load_game(str(game)))
    path.write_text(text + " 1")
    with pytest.raises(ospiel_ext.Error, match="1,327 weights"):
        load(range0=str(path))


def test_deals_follow_the_product_of_the_weights_and_the_better_hand_wins():
    game, chances = load(range0="AA,AKs:0.25", range1="AK:0.5,9d9c", pot=7, abstraction="allin"), {}

    def deal(state, chance):
        for card, share in state.chance_outcomes() if state.is_chance_node() else ():
            deal(state.child(card), chance * share)
        if not state.is_chance_node():
            cards = state.history()
            numbers = starting_hands.hand_numbers(np.reshape(cards, (2, 2)))
            chances[tuple(cards)] = chance / game.ranges[[0, 1], numbers].prod()
            first, second = (
                phevaluator.evaluate_cards(*(DECK[c] for c in own), "Ts", "3h", "2h", "5c", "9s")
                for own in (cards[:2], cards[2:])
            )
            assert state.child(1).child(1).returns()[0] == 3.5 * np.sign(second - first)
            assert state.child(104).child(0).returns()[0] == 3.5

    deal(game.new_initial_state(), 1.0)
    assert len(chances) == 6 * 9 + 4 * 10
    assert np.ptp(list(chances.values())) < 1e-15


def test_each_street_has_its_menu():
    game = load(board="AsKd2c", range0="QsQh", range1="JsJh", pot=11, abstraction="0.5/allin/1;2")
    hands = [DECK.index(name) for name in ("Qs", "Qh", "Js", "Jh")]
    lines = [[], [1, 1, 1], [1, 1, 1, 1, 1, 2]]
    menus = [toy_games.after(game, *hands, *line).legal_actions() for line in lines]
    assert menus == [[1, 6 + 5], [1, 106], [1, 6 + 11, 6 + 22]]
