"""Solvers, scores and files on `universal_poker`, through its native games."""

import copy
import csv
import pickle

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import expected_game_score

import ospiel_ext
from ospiel_ext.games.base import replay
from ospiel_ext.plotting import save_page
from ospiel_ext.poker.evaluation.local_best_response import local_best_response
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.subgame.range_text import read_range
from ospiel_ext.poker.games.universal.recognition import native_game
from ospiel_ext.poker.plotting.hand_grid import Viewer
from ospiel_ext.poker.policies.universal import UniversalPolicy
from ospiel_ext.policies import players
from tests.toy_games import LIMIT_HOLDEM, SMALL_NFSP
from tests.universal_games import FHP, subgame, universal

# Each can be enumerated, so a lower max_nodes has it solved natively and scored by its histories.
SEVEN_CARDS = {"numSuits": 1, "numRanks": 6, "numHoleCards": 2, "numBoardCards": "0 1"}
SMALL = {
    "limit": SEVEN_CARDS
    | {"betting": "limit", "blind": "2 1", "raiseSize": "1 3", "maxRaises": "1 1"},
    "fchpa": SEVEN_CARDS | {"blind": "1 1", "stack": "3 5", "bettingAbstraction": "fchpa"},
    "fullgame": SEVEN_CARDS
    | {
        "numSuits": 2,
        "numRanks": 3,
        "blind": "1 2",
        "stack": "4 4",
        "bettingAbstraction": "fullgame",
    },
}


def reaches(*ranges):
    """Returns `handReaches`, whose suits are in the reverse of our order."""
    order = starting_hands.hand_numbers(starting_hands.hands() ^ 3)
    return np.concatenate([read_range(text, "range").weights[order] for text in ranges])


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_a_solution_on_ranges_has_its_score_in_openspiel(name, tmp_path):
    game = universal(**SMALL[name])
    solver = ospiel_ext.make_solver("dcfr", game, max_nodes=9000, dtype="float64")
    solver.run(40, progress=False)
    policy = solver.average_policy()
    assert isinstance(policy, UniversalPolicy)
    assert solver.game is policy.game is game
    table = policies.python_policy_to_pyspiel_policy(policy.to_tabular())
    assert solver.nash_conv() == pytest.approx(pyspiel.nash_conv(game, table), abs=1e-6)
    assert solver.nash_conv() < 0.03
    ospiel_ext.save_policy(policy, tmp_path / "policy.npz")
    for other in (
        ospiel_ext.load_policy(tmp_path / "policy.npz"),
        pickle.loads(pickle.dumps(policy)),
    ):
        assert str(other.game) == str(game)
        assert ospiel_ext.nash_conv(game, other, max_nodes=9000) == pytest.approx(
            solver.nash_conv()
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("nfsp", SMALL_NFSP | {"batch_size": 64, "steps_per_update": 32}),
        ("continuous_deep_cfr", {"num_traversals": 50, "train_steps": 20, "width": 16}),
    ],
)
def test_a_network_plays_the_original_and_resumes(name, options, tmp_path):
    given = {"numRounds": 3, "numBoardCards": "1 0 1", "numSuits": 2, "numRanks": 2}
    game = universal(**given, blind="1 2", stack="4 5", bettingAbstraction="fullgame")
    solver = ospiel_ext.make_solver(name, game, max_nodes=1, **options)
    assert solver.algorithm.game is not solver.game
    solver.run(8, progress=False)
    solver.save(tmp_path / "checkpoint.npz")
    for own in (solver, resumed := ospiel_ext.load_solver(tmp_path / "checkpoint.npz")):
        own.run(2, progress=False)
    assert resumed.nash_conv() == solver.nash_conv()
    policy = copy.deepcopy(solver.average_policy())
    values = expected_game_score.policy_value(game.new_initial_state(), [policy] * 2)
    np.testing.assert_allclose(ospiel_ext.expected_returns(game, policy), values, atol=1e-5)
    assert abs(values[0] - ospiel_ext.expected_returns(game, pyspiel.UniformPolicy())[0]) > 1e-3


def test_native_can_be_turned_off_and_is_refused_elsewhere():
    game = pyspiel.load_game(LIMIT_HOLDEM)
    solver = ospiel_ext.make_solver("nfsp", game, native=False, **SMALL_NFSP)
    assert not isinstance(solver.average_policy(), UniversalPolicy)
    with pytest.raises(ospiel_ext.Error, match="has no native game"):
        ospiel_ext.make_solver("nfsp", pyspiel.load_game("kuhn_poker"), native=True)


@pytest.mark.slow
def test_the_flop_string_is_our_flop_game():
    theirs, ours = universal(**FHP), pyspiel.load_game("python_flop_limit_holdem")
    one, other = (ospiel_ext.match(own, "random", "always_call", 4000) for own in (theirs, ours))
    assert one.mbb_per_game == pytest.approx(other.mbb_per_game)
    one, other = (
        ospiel_ext.exploitability_interval(own, pyspiel.UniformPolicy(), num_flops=24)
        for own in (theirs, ours)
    )
    assert one.mbb_per_game == pytest.approx(other.mbb_per_game)


@pytest.mark.slow
def test_a_local_best_response_wins_what_it_should_in_four_rounds():
    """Always-call is beaten by betting just the hands that are ahead, as on the river here."""
    game = native_game(pyspiel.load_game(LIMIT_HOLDEM.replace("3 4 4 4", "0 0 0 1")))
    bound = local_best_response(game, players.AlwaysCall(game), 5000, seed=0)
    # With percentiles about uniform, a bet of 20 wins 20 * (2u - 1) where that is above 0: 5.
    # Folding the worst hands in the small blind would gain nothing.
    assert bound.mean == pytest.approx(5, abs=0.9)


BY_HAND = {"board": "Ts3h2h5c9s", "pot": 100, "reaches": reaches("AA,QQ", "KK"), "stack": "150 150"}


@pytest.mark.slow
def test_a_subgame_has_its_value_by_hand(tmp_path):
    game = subgame(**BY_HAND, blind="50 50")
    solver = ospiel_ext.make_solver("dcfr_plus", game)
    solver.run(2000, progress=False)
    assert ospiel_ext.expected_returns(game, solver.average_policy())[0] == pytest.approx(
        25, abs=0.01
    )
    ospiel_ext.export_policy(solver.average_policy(), tmp_path / "policy.csv")
    policy = ospiel_ext.load_policy(tmp_path / "policy.csv")
    assert ospiel_ext.exploitability(game, policy) == pytest.approx(
        solver.exploitability(), abs=1e-3
    )


@pytest.mark.slow
def test_a_subgame_is_dealt_and_played_as_openspiel_has_it():
    weights = reaches("AsAh,AdKd:0.25,QsQc:0.5", "KsKd,AhQc:0.75,Ts9d")
    game = subgame("Ts3h2h5c", 600, weights, stack="900 900")
    solver = ospiel_ext.make_solver("dcfr", game, dtype="float64", accept="pot_size")
    solver.run(5, progress=False)
    policy = pickle.loads(pickle.dumps(solver.average_policy()))
    value = sum(
        chance * expected_game_score.policy_value(replay(game, [deal]), [policy] * 2)[0]
        for deal, chance in game.new_initial_state().chance_outcomes()
        if chance
    )
    assert ospiel_ext.expected_returns(game, policy)[0] == pytest.approx(value, abs=1e-6)
    calling = ospiel_ext.expected_returns(game, policies.FirstActionPolicy(game))
    assert calling[0] == pytest.approx(-300)  # The first player folds to no bet.


@pytest.mark.slow
def test_the_page_and_an_export_show_another_decks_boards(tmp_path):
    given = {"betting": "limit", "blind": "1 2", "raiseSize": "2 2 4", "maxRaises": "1 1 1"}
    given |= {"numRounds": 3, "numBoardCards": "0 2 1", "firstPlayer": "1 1 1"}
    game = universal(**given, numSuits=2, numRanks=6, numHoleCards=2)
    solver = ospiel_ext.make_solver("dcfr", game)
    solver.run(5, progress=False)
    policy, native = solver.average_policy(), native_game(game)
    names = [native.deck[card] for card in (11, 8, 0, 1, 9, 4, 6)]
    history = [11, 8, 0, 1, 1, 1, 9, 4, 1, 1, 6]
    expected, board = policy.action_probabilities(replay(game, history)), " ".join(names[4:])
    assert abs(expected[1] - 0.5) > 0.01

    ospiel_ext.export_policy(policy, tmp_path / "policy.csv", boards=[board])
    key = replay(native, history).information_state_string()
    with open(tmp_path / "policy.csv", encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if key in row["state"]]
    found = {int(row["action"]): float(row["probability"]) for row in rows}
    assert found == pytest.approx(expected, abs=1e-5)

    hand = starting_hands.hand_numbers(np.array(native.cards)[[[11, 8]]])[0]
    for with_values in (False, True):
        viewer = Viewer(policy, game, [board], with_values)
        picture = viewer.picture(
            viewer.follow("c c c c", viewer.cards(board))[-1], viewer.cards(board)
        )
        assert {a: own[hand] for a, own in picture.table.items()} == pytest.approx(
            expected, abs=1e-5
        )
    save_page(policy, tmp_path / "page.html")
    assert '"1,1,1,1"' in (tmp_path / "page.html").read_text()
