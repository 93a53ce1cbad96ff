"""A policy for a menu of bets in the same game with more sizes, and the chips that people see."""

import io

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability as reference

import ospiel_ext
from ospiel_ext.poker.policies.richer import RicherGamePolicy
from tests import toy_games

SPOT = (
    "python_holdem_subgame(board=Th3h2h5c9s,pot=4,stack=8,max_actions=3,range0=AhKh;7s6s,"
    "range1=AcKc,abstraction={})"
)
UNIVERSAL = (
    "universal_poker(betting=nolimit,numRounds=2,blind=1 1,stack=7 {},numSuits=1,numRanks=3,"
    "numHoleCards=1,numBoardCards=0 1,bettingAbstraction={})"
)
PAIRS = [
    (SPOT.format("0.5;allin"), SPOT.format("none")),
    (SPOT.format("1"), SPOT.format("large")),
    (UNIVERSAL.format(7, "fcpa"), UNIVERSAL.format(7, "fullgame")),
    (UNIVERSAL.format(9, "fcpa"), UNIVERSAL.format(9, "fchpa")),
    (UNIVERSAL.format(7, "fc"), UNIVERSAL.format(7, "fcpa")),
]


def solved(name):
    solver = ospiel_ext.make_solver("dcfr_plus", ospiel_ext.load_game(name))
    solver.run(50)
    return solver.average_policy()


@pytest.mark.slow
@pytest.mark.parametrize(("menu", "richer"), PAIRS)
def test_it_plays_as_before_against_itself_and_is_scored_as_openspiel_scores_it(menu, richer):
    policy, game = solved(menu), ospiel_ext.load_game(richer)
    value = ospiel_ext.expected_returns(policy.game, policy)[0]
    assert toy_games.expected_return(game, [policy, policy], 0) == pytest.approx(value, abs=1e-6)
    score = ospiel_ext.nash_conv(game, policy)
    assert score == pytest.approx(reference.nash_conv(game, policy), abs=1e-6)
    assert score >= ospiel_ext.nash_conv(policy.game, policy) - 1e-6
    assert ospiel_ext.match(game, policy, "random", 200).num_games == 200
    with pytest.raises(ospiel_ext.Error):
        ospiel_ext.nash_conv(policy.game, solved(richer))


def test_a_bet_between_two_sizes_is_answered_by_the_pseudo_harmonic_mixture():
    policy, game = solved(SPOT.format("0.5;1")), ospiel_ext.load_game(SPOT.format("none"))
    cards = [50, 46, 48, 44]

    def folds(game, bet):
        return policy.action_probabilities(toy_games.after(game, *cards, 2 + bet))[0]

    a, x, b = 0.5, 0.75, 1
    share = (b - x) * (1 + a) / ((b - a) * (1 + x))
    expected = share * folds(policy.game, 2) + (1 - share) * folds(policy.game, 4)
    assert folds(game, 3) == pytest.approx(expected)


@pytest.mark.slow
def test_a_network_for_pot_bets_plays_the_full_game_of_four_streets(command, tmp_path):
    name = (
        "universal_poker(betting=nolimit,numRounds=4,blind=2 1,firstPlayer=2 1 1 1,numSuits=4,"
        "numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,stack=20 20,bettingAbstraction={})"
    )
    solver = ospiel_ext.make_solver(
        "nfsp", ospiel_ext.load_game(name.format("fcpa")), **toy_games.SMALL_NFSP
    )
    ospiel_ext.save_policy(solver.average_policy(), tmp_path / "p")
    line = ["match", "p", "random", f"--game={name.format('fullgame')}", "--num_games=20"]
    assert ospiel_ext.cli.main.run(line) == 0


@pytest.mark.slow
def test_preflop_tables_play_a_richer_menu():
    name = "python_preflop_nlhe(stack=8,max_actions=2,abstraction={})"
    policy, game = solved(name.format("small")), pyspiel.load_game(name.format("large"))
    values = [ospiel_ext.expected_returns(own, policy) for own in (policy.game, game)]
    np.testing.assert_allclose(*values, atol=1e-9)
    assert isinstance(ospiel_ext.poker.policies.richer.for_game(policy, game), RicherGamePolicy)


def test_bets_are_named_by_the_chips_of_their_street():
    game = ospiel_ext.load_game("python_holdem_subgame(board=Th3h2h5c,pot=80,abstraction=none)")
    state = toy_games.after(game, 50, 46, 48, 44)
    assert [state.action_to_string(action) for action in (60, 140)] == ["Bet 20", "All-in 100"]
    assert state.child(60).action_to_string(100) == "Raise to 60"
    assert state.child(60).child(1).child(0).action_to_string(90) == "Bet 30"
    flop = toy_games.after(pyspiel.load_game("python_flop_nlhe"), 0, 1, 2, 3, 6, 1, 9, 14, 19)
    assert flop.action_to_string(10) == "Bet 4"


@pytest.mark.parametrize(
    "game",
    [
        "python_flop_nlhe(stack=1000,small_blind=50,big_blind=100,abstraction=small)",
        "python_flop_nlhe(stack=1000,small_blind=50,big_blind=100)",
        *(
            "universal_poker(betting=nolimit,numRounds=2,blind=50 100,firstPlayer=1 2,numSuits=4,"
            "numRanks=13,numHoleCards=2,numBoardCards=0 3,stack=1000 1000,"
            f"bettingAbstraction={kind})"
            for kind in ("fcpa", "fullgame")
        ),
    ],
)
def test_play_takes_the_same_keys_and_shows_the_same_chips_in_every_holdem(
    game, monkeypatch, capsys
):
    monkeypatch.setattr("sys.stdin", io.StringIO("raise to 300\nr 600\nc\nf\n"))
    line = ["play", "always_call", f"--game={game}", "--seat=0", "--num_games=3", "--seed=1"]
    assert ospiel_ext.cli.main.run(line) == 0
    printed = capsys.readouterr().out
    assert "Pot: 150   Your stack: 950   Theirs: 900   To call: 50" in printed
    assert "Pot: 600   Your stack: 700   Theirs: 700" in printed
    assert "Showdown. Board: " in printed
    assert (" 900. Score" in printed or "a tie" in printed, "[" in printed) == (True, False)
    assert printed.count("not a legal move") == 1  # There is no bet to fold to.
