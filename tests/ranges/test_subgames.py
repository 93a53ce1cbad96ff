"""A subgame's range form, against OpenSpiel's walks of the same game."""

import itertools
import pickle

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import exploitability as reference

import ospiel_ext
from ospiel_ext.policies.players import AlwaysCall
from tests import toy_games
from tests.small_subgames import FLOP, RIVER, TURN, load, solved

HOLES = (50, 47, 33, 32)  # those of FLOP


@pytest.mark.slow
def test_the_case_by_hand():
    game = ospiel_ext.load_game(
        "python_holdem_subgame(board=Ts3h2h5c9s,pot=100,stack=100,range0=AA,QQ,range1=KK,abstraction=allin;)"
    )
    solver = ospiel_ext.make_solver("dcfr_plus", game)
    solver.run(1000)
    assert ospiel_ext.expected_returns(game, solver.average_policy())[0] == pytest.approx(
        25, abs=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", [RIVER, TURN])
def test_iterations_and_scores_are_those_of_the_enumerated_game(name):
    solver, game = solved(name), load(name)
    peer = pyspiel.CFRPlusSolver(game)
    for _ in range(solver.iteration):
        peer.evaluate_and_update_policy()
    expected = pytest.approx(pyspiel.nash_conv(game, peer.average_policy()), rel=1e-7)
    assert solver.nash_conv() == expected
    assert reference.nash_conv(game, solver.average_policy()) == expected
    assert ospiel_ext.nash_conv(game, peer.average_policy()) == expected
    uniform = policies.UniformRandomPolicy(game)
    assert ospiel_ext.nash_conv(game, uniform) == pytest.approx(
        pyspiel.nash_conv(game, pyspiel.UniformRandomPolicy(game))
    )


@pytest.mark.slow
def test_a_flop_whose_boards_can_block_every_hand():
    game = load(FLOP)
    caller, deck = AlwaysCall(game), sorted(set(range(52)) - {*game.given_board, *HOLES})
    shown = [game.showdown((*HOLES, *cards)) for cards in itertools.combinations(deck, 2)]
    assert ospiel_ext.expected_returns(game, caller)[0] == pytest.approx(3 * np.mean(shown))


@pytest.mark.slow
@pytest.mark.parametrize("name", [RIVER, TURN])
def test_a_solver_and_its_policy_pass_through_files_and_pickles(name, tmp_path):
    solver = solved(name)
    solver.save(tmp_path / "c")
    ospiel_ext.save_policy(solver.average_policy(), tmp_path / "p")
    ospiel_ext.export_policy(solver.average_policy(), tmp_path / "p.csv")
    copies = [ospiel_ext.load_policy(tmp_path / own) for own in ("p", "p.csv")]
    for policy in [*copies, pickle.loads(pickle.dumps(copies[0]))]:
        assert ospiel_ext.nash_conv(solver.game, policy) == pytest.approx(solver.nash_conv())
    resumed, whole = (
        ospiel_ext.load_solver(tmp_path / "c"),
        ospiel_ext.make_solver("cfr_plus", solver.game, dtype="float64"),
    )
    resumed.run(2)
    whole.run(resumed.iteration)
    assert resumed.nash_conv() == whole.nash_conv()
    with pytest.raises(ospiel_ext.Error, match="The policy is for"):
        ospiel_ext.nash_conv(load(FLOP), copies[0])


@pytest.mark.slow
def test_samplers_and_matches_take_a_small_subgame():
    game, policy = load(RIVER), solved(RIVER).average_policy()
    sampler = ospiel_ext.make_solver("mccfr", game, batch_size=100)
    sampler.run(5)
    assert ospiel_ext.nash_conv(game, sampler.average_policy()) == pytest.approx(
        sampler.nash_conv()
    )
    caller = AlwaysCall(game)
    seats = [
        toy_games.expected_return(game, [policy, caller][::step], p)
        for p, step in enumerate((1, -1))
    ]
    result = ospiel_ext.match(game, policy, "always_call", 20_000)
    assert abs(result.mean - np.mean(seats)) < 4 * result.stderr


@pytest.mark.parametrize(
    ("parameters", "message"),
    [("abstraction=none", "fewer bet sizes"), ("board=AsKd2c,stack=9000,abstraction=0.5;1", "GB")],
)
def test_too_much_betting_is_refused_with_a_remedy(parameters, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.make_solver("dcfr", load(f"python_holdem_subgame({parameters})"))


@pytest.mark.optimized
def test_the_smallest_ranges_compile():
    game = load("python_holdem_subgame(board=Th3h2h5c,abstraction=allin,range0=AhKs,range1=JsJd)")
    policy = ospiel_ext.make_solver("cfr", game).average_policy()
    state = toy_games.after(game, 50, 47, 39, 37, 1, 1, 0)
    assert policy.action_probabilities(state) == {1: 0.5, 150: 0.5}
