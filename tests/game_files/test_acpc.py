import itertools
import re

import pyspiel
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ospiel_ext
from tests import toy_games

KUHN = """# Kuhn poker
GAMEDEF
limit
numPlayers = 2
NUMROUNDS 1
blind = 1  1
raiseSize = 1
maxRaises = 1  # One bet.
numSuits = 1
numRanks = 3
numHoleCards = 1
numBoardCards = 0
END GAMEDEF
"""
NO_LIMIT = KUHN.replace("limit", "nolimit\nstack = 5 5").replace("maxRaises", "# maxRaises")


def test_kuhn_poker_has_its_value_and_its_string_loads(tmp_path):
    (path := tmp_path / "kuhn.game").write_bytes(KUHN.replace("\n", "\r\n").encode("utf-16"))
    game = ospiel_ext.load_game(str(ospiel_ext.load_game(path)))
    solver = ospiel_ext.make_solver("pdcfr_plus", game)
    solver.run(300)
    assert ospiel_ext.expected_returns(game, solver.average_policy())[0] == pytest.approx(-1 / 18)


def test_no_limit_has_every_size_unless_an_abstraction_is_named():
    assert toy_games.after(ospiel_ext.load_game(NO_LIMIT), 0, 1).legal_actions() == [1, 2, 3, 4, 5]
    named = ospiel_ext.load_game(NO_LIMIT.replace("END", "bettingAbstraction = fc\nEND"))
    assert toy_games.after(named, 0, 1).legal_actions() == [1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("numRanks", "numRank", "line 10: .*Did you mean 'numRanks'"),
        ("numRanks = 3", "numRanks = 1", "line 10: 2 cards are dealt from a deck of 1"),
        ("numSuits = 1", "", "line 13: numSuits is missing"),
        ("blind = 1  1", "blind = 1", "line 6: blind needs 2 numbers"),
        ("blind = 1  1", "blind = 0.5 1", "line 6: blind takes up to ten whole numbers"),
        ("limit", "limit\nnolimit", "line 4: betting is on line 3 too"),
        ("limit", "stack = 1 1", "line 3: these stacks can run out"),
        ("limit", "nolimit\nstack = 1 1", "line 4: the blinds put every player all-in"),
        ("END GAMEDEF", "", "line 12: the file ends without"),
    ],
)
def test_a_faulty_definition_gets_its_line_and_cause(old, new, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.load_game(KUHN.replace(old, new))


@settings(max_examples=150)
@given(st.sampled_from([KUHN, NO_LIMIT]), st.data())
def test_changed_numbers_give_a_game_that_plays_or_a_line(text, data):
    parts = re.split(r"(\d+)", text)
    for _ in range(2):
        place = data.draw(st.sampled_from(range(1, len(parts), 2)))
        parts[place] = data.draw(st.sampled_from(["0", "1", "2", "3", "5", "300", "2 2", "", "-1"]))
    try:
        game = ospiel_ext.load_game("".join(parts))
    except ospiel_ext.Error as error:
        refusal = str(error)
        assert re.match(r"The game definition, line \d+: ", refusal)
    else:
        *_, end = itertools.islice(toy_games.random_states(game, 1), 10_000)
        assert end.is_terminal()
        assert sum(end.returns()) == pytest.approx(0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("universal_poker(betting=limit,numPlayers=6,blind=1 2 0 0 0 0)", "at most 4 players"),
        ("universal_poker(numRounds=3)", "numBoardCards needs 3"),
        ("turn_based_simultaneous_game(game=goofspeil())", "Did you mean 'goofspiel'"),
        ("repeated_game(stage_game=matrix_pd(x=1),num_repetitions=2)", "parameter of matrix_pd"),
        ("kuhn_poker(players=a)", "Cannot load"),
    ],
)
def test_a_bad_string_gets_a_short_error_with_its_cause(text, message):
    with pytest.raises(ospiel_ext.Error, match=message) as refusal:
        ospiel_ext.load_game(text)
    assert len(str(refusal.value)) < 500


def test_a_good_string_gives_openspiels_game():
    for text in ["kuhn_poker", toy_games.GOOFSPIEL, toy_games.LIMIT_HOLDEM, "python_flop_nlhe"]:
        assert str(ospiel_ext.load_game(text)) == str(pyspiel.load_game(text))


@pytest.mark.parametrize(
    "line",
    ["blind = 500 1,000", "blind = 1,000", "blind = 1 000", "blind = 1 1 1", "blind = 5 1,500"],
)
def test_a_mark_for_thousands_or_a_surplus_number_is_refused(line):
    with pytest.raises(ospiel_ext.Error, match=r"line 6: .*too many numbers"):
        ospiel_ext.load_game(KUHN.replace("blind = 1  1", line))


def test_commas_still_separate_numbers_in_a_file_and_are_refused_in_a_string():
    game = ospiel_ext.load_game(KUHN.replace("blind = 1  1", "blind = 50,100"))
    assert game.get_parameters()["blind"] == "50 100"
    for blinds, message in [("500 1,000", "has a comma"), ("500 1 000", "too many numbers")]:
        with pytest.raises(ospiel_ext.Error, match=message):
            ospiel_ext.load_game(f"universal_poker(blind={blinds},stack=5000 5000)")
