"""Exploitability by line of betting."""

import json

import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability

import ospiel_ext
from ospiel_ext.policies.players import AlwaysCall
from tests import small_subgames, toy_games
from tests.small_decks import load


@pytest.mark.parametrize(
    "name", ["kuhn_poker(players=3)", "leduc_poker", "python_no_limit_leduc(stack=3)"]
)
def test_the_amounts_add_up_to_openspiels_score(name):
    game = pyspiel.load_game(name)
    policy = toy_games.random_policy(game)
    leaks = ospiel_ext.exploitability_by_line(game, policy)
    expected = exploitability.nash_conv(game, policy) / game.num_players()
    assert sum(leak.amount for leak in leaks) == pytest.approx(expected)


@pytest.mark.parametrize("name", [small_subgames.FLOP, "python_preflop_nlhe(abstraction=small)"])
def test_on_ranges_the_amounts_add_up_to_the_score(name):
    game = load(name)
    solver = ospiel_ext.make_solver("cfr", game)
    solver.run(3)
    policy = solver.average_policy()
    leaks = ospiel_ext.exploitability_by_line(game, policy)
    total = sum(leak.amount for leak in leaks)
    assert total == pytest.approx(ospiel_ext.exploitability(game, policy), rel=1e-5)
    assert [leak.reach for leak in leaks if not leak.line] == pytest.approx([1])


def test_a_spot_leaks_where_it_does_by_hand():
    game = load(
        "python_holdem_subgame(board=Ts3h2h5c9s,pot=100,stack=100,range0=AA;QQ,range1=KK,"
        "abstraction=allin)"
    )
    leaks = ospiel_ext.exploitability_by_line(game, AlwaysCall(game))
    found = {(x.responder, x.line): x[2:] for x in leaks}
    # Aces are half of the hands, and win 100 more by a bet. The responders' gains are averaged.
    assert found[0, ""] == pytest.approx((25, 1, 1))
    # Kings would lose as much by a bet as they would win, and player 0 never bets into them.
    assert found[1, "c"] == pytest.approx((0, 1, 1))
    assert found[1, "r150"] == pytest.approx((0, 0, 0))


def test_the_command_prints_the_largest_leaks(command):
    status, printed = command("evaluate random --game=kuhn_poker --by_line")
    assert (status, "0.458333" in printed, len(printed.splitlines())) == (0, True, 4 + 12)
    lines = json.loads(command("evaluate random --game=kuhn_poker --by_line --json")[1])["lines"]
    assert sum(line["amount"] for line in lines) == pytest.approx(11 / 24)
