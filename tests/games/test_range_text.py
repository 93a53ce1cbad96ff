"""Ranges and bet sizes as people write them, against hands that are listed one by one."""

import itertools
from fractions import Fraction

import numpy as np
import pyspiel
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ospiel_ext
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.betting import ALL_IN
from ospiel_ext.poker.games.menus import read_menu
from ospiel_ext.poker.games.subgame import range_text
from ospiel_ext.poker.games.subgame.range_text import read_range

RANKS = "23456789TJQKA"
DECK = [rank + suit for rank in RANKS for suit in "cdhs"]
HANDS = [(DECK[high], DECK[low]) for low, high in starting_hands.hands()]


def name_of(high, low):
    return high[0] + low[0] + ("" if high[0] == low[0] else "s" if high[1] == low[1] else "o")


NAMES = [name_of(*hand) for hand in HANDS]


def weights(by_name):
    """Returns [1326] weights, given those of classes such as AKs or of hands such as AsKs."""
    return [
        by_name.get(high + low, by_name.get(low + high, by_name.get(name, 0)))
        for (high, low), name in zip(HANDS, NAMES, strict=True)
    ]


def ones(names):
    return dict.fromkeys(names.split(), 1)


MIXED = {"AA": 0.75, "QQ": 0.33}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("T9s+", ones("T9s JTs QJs KQs AKs")),
        ("QJ+", ones("QJs QJo KQs KQo AKs AKo")),
        ("T8s+", ones("T8s T9s")),
        ("QsQh+", ones("QsQh KsKh AsAh")),
        ("AhAs-QhQs", ones("QsQh KsKh AsAh")),
        ("AsJs+", ones("AsJs AsQs AsKs")),
        ("QQ - TT", ones("QQ JJ TT")),
        ("QQ\u2013TT, A\u2660K\u2665", ones("QQ JJ TT AsKh")),
        ("AA,[25.0]JJ,AQs-AJs[/25.0],KK", ones("AA KK") | {"JJ": 0.25, "AQs": 0.25, "AJs": 0.25}),
        ("[12,5]JJ[/12,5]", {"JJ": 0.125}),
        ("AA # the best\rKK\rQQ\r", ones("AA KK QQ")),
        ("AA:0,75;QQ:0,33", MIXED),
        ("AA:0,75, QQ:0,33", MIXED),
        ("AA:0,75\nQQ:0,33", MIXED),
        ("AA:0,75,KK:0,5", {"AA": 0.75, "KK": 0.5}),
        ("AA:12,5%", {"AA": 0.125}),
        ("AA 75%, QQ 0.33", MIXED),
        ("AA,0.75\nQQ,0.33", MIXED),
        ('"AA","0,75"\r\n"QQ","0,33"', MIXED),
        ("Hand;Weight\nAA;75\nQQ;33", MIXED),
        ("Weight,Hand\n0.75,AA\n0.33,QQ", MIXED),
        ('My range\n\nNote,Combo,Frequency\n"a, b",AA,"0,75"\n,,\n,QQ,0.33', MIXED),
        ("hand,weight\nAA,0,75\nQQ,0,33", MIXED),
        ("AA\t75\nKK\t100", {"AA": 0.75, "KK": 1}),
        ("AA,22", ones("AA 22")),
        ("AA,99,88", ones("AA 99 88")),
        ("AA:1,22", ones("AA 22")),
        ("AA:0.5,KK:0,22", {"AA": 0.5, "22": 1}),
        ("T9,98", ones("T9s T9o 98s 98o")),
        ("AA,KK,75", ones("AA KK 75s 75o")),
    ],
)
def test_each_ordinary_form_is_read_as_it_is_meant_and_survives_the_games_string(text, expected):
    found = read_range(text, "range")
    np.testing.assert_allclose(found.weights, weights(expected))
    np.testing.assert_array_equal(read_range(found.text, "range").weights, found.weights)
    assert not range_text.is_path(found.text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("AA,75", "AA:75%"),
        ("AA,75,KK,25", "a weight or more hands"),
        ("AA,75\nQQ,33", "a weight or more hands"),
        ("AA,75\nKK", "a weight or more hands"),
        ("AA:0,75", "can be 0.75"),
        ("TT+,AA:0,25", "can be 0.25"),
        ("AA,100\nKK,0.5", "whether they are percentages"),
        ("hand,weight\nAA,1\nKK,n/a", "the row 'KK,n/a'"),
        ("hand,note,weight\nAA,x,0,5", "do not match the titles"),
        ("hand,weight 1,weight 2\nAA,1,0.5", "several columns"),
        ("AA:50", "AA:50%"),
        ("[25]JJ", "does not close"),
        ("[25]JJ[/50]", "bad token"),
        ("[25]JJ:0.5[/25]", "second weight"),
        ("1 " * 1326, "range_order=pio"),
        ("1,0\n" * 1326, "two columns"),
    ],
    ids=lambda value: value[:20],
)
def test_what_can_be_read_in_two_ways_is_refused_with_a_remedy(text, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        read_range(text, "range")


ENTRIES = st.dictionaries(
    st.sampled_from(sorted(set(NAMES))), st.integers(1, 100), min_size=2, max_size=8
)
LAYOUTS = {
    "{name}:{share}": [",", ";", " ", ", ", "\n", "\r"],
    "{name}:{comma}": [";", " ", ", ", "\r\n"],
    "{name} : {percent} %": [",", "\n"],
    "[{percent}.0]{name}[/{percent}.0]": [","],
    "{name},{share}": ["\n"],
    "{name};{comma}": ["\r\n"],
    "{name}\t{percent}%  # a note": ["\n", "\r"],
}


@settings(max_examples=300)
@given(ENTRIES, st.sampled_from(sorted(LAYOUTS)), st.booleans(), st.data())
def test_a_range_reads_the_same_in_every_layout(entries, layout, is_lower, data):
    def entry(name, percent):
        share = f"{percent / 100:.2f}"
        return layout.format(name=name, percent=percent, share=share, comma=share.replace(".", ","))

    text = data.draw(st.sampled_from(LAYOUTS[layout])).join(
        itertools.starmap(entry, entries.items())
    )
    found = read_range(text.lower() if is_lower else text, "range").weights
    np.testing.assert_allclose(found, weights({name: x / 100 for name, x in entries.items()}))


@settings(max_examples=500)
@given(st.lists(st.sampled_from([*"AK975sho+-:.,; \n%01[]/", "AA", "75", "22"]), max_size=10))
def test_any_text_is_refused_or_reads_as_the_text_that_is_kept_of_it(pieces):
    try:
        found = read_range("".join(pieces), "range")
    except ospiel_ext.Error:
        return
    np.testing.assert_array_equal(read_range(found.text, "range").weights, found.weights)


@pytest.mark.parametrize("unit", ["22+,A2s+:0.5 ", "1", " ", "0,", "[", ":", "AA:0,75;", "A - "])
def test_a_file_of_the_largest_size_is_read_or_refused(unit):
    """A step that takes quadratic time would not end."""
    try:
        found = read_range(unit * (range_text.MAX_BYTES // len(unit)), "range")
    except ospiel_ext.Error as error:
        outcome = "refused" if str(error).startswith("range ") else None
    else:
        outcome = found.weights.sum()
    assert outcome == {"22+,A2s+:0.5 ": 78 + 24, " ": 0, "AA:0,75;": 4.5}.get(unit, "refused")


def value_of(parameters):
    game = ospiel_ext.load_game(f"python_holdem_subgame(board=2c2d3h4s6d,{parameters})")
    solver = ospiel_ext.make_solver("dcfr_plus", game)
    solver.run(300)
    return ospiel_ext.expected_returns(game, solver.average_policy())[0]


@pytest.mark.parametrize("separator", [" ", "\r\n"])
def test_piosolvers_weights_for_kings_and_queens_beat_eights(separator, tmp_path):
    holes = [(DECK[i], DECK[j]) for i in range(52) for j in range(i)]
    assert ["".join(hole) for hole in holes[:4]] == ["2d2c", "2h2c", "2h2d", "2s2c"]
    numbers = ["1,000" if name_of(*hole) in ("KK", "QQ") else "0" for hole in holes]
    (path := tmp_path / "range.txt").write_text(separator.join(numbers), newline="")
    spot = f"range0={path},range1=8c8d,abstraction=allin"
    assert value_of(f"{spot},range_order=pio") == pytest.approx(50, abs=0.01)
    with pytest.raises(ospiel_ext.Error, match="range_order=pio"):
        value_of(spot)


def test_decimal_commas_add_no_hands():
    game = ospiel_ext.load_game("python_holdem_subgame(range0=AA:0,75;QQ:0,33,range1=KK)")
    np.testing.assert_allclose(game.ranges[0], weights({"AA": 1, "QQ": 0.44}))
    assert ospiel_ext.load_game("python_holdem_subgame(range0=AA,[25.0]JJ[/25.0])").files == {}


@pytest.mark.parametrize(
    ("text", "shares"),
    [
        ("40%;80%", ["0.4", "0.8"]),
        ("33 %, 75 %, All-in", ["0.33", "0.75", ALL_IN]),
        ("0.5 1", ["0.5", "1"]),
        ("0.5,1,a", ["0.5", "1", ALL_IN]),
        ("0,5;1,5", ["0.5", "1.5"]),
        ("0,75", ["0.75"]),
        ("pot;250%;4000%", ["1", "2.5", "40"]),
    ],
)
def test_sizes_are_read_as_they_are_meant(text, shares):
    expected = tuple(map(Fraction, shares))
    assert read_menu(text, "game")[0] == expected
    for name in ("python_holdem_subgame", "python_flop_nlhe"):
        rules = pyspiel.load_game(str(pyspiel.load_game(name, {"abstraction": text}))).rules
        assert getattr(rules, "menus", [rules.pot_shares])[0] == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("40;80", "write 40%"),
        ("1,5", "one size or two"),
        ("33,75%", "one size or two"),
        ("2.5x", "multiple"),
        ("0%", "positive"),
    ],
)
@pytest.mark.parametrize("name", ["python_holdem_subgame", "python_preflop_nlhe"])
def test_an_unclear_size_is_refused(name, text, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.load_game(f"{name}(abstraction={text})")
