"""What the command and the solvers do when they are left to choose, and what they then refuse."""

import re

import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.algorithms import ContinuousDeepCFR
from ospiel_ext.core import limits
from ospiel_ext.games.forms import forms_of
from ospiel_ext.poker.ranges import sizes
from ospiel_ext.solving.budget import Budget, Pursuit
from tests import toy_games
from tests.universal_games import subgame

KUHN, LEDUC = map(pyspiel.load_game, ["kuhn_poker", "leduc_poker"])
FLOP = "python_flop_nlhe(abstraction=small)"
FOUR_STREETS = (
    "universal_poker(betting=nolimit,bettingAbstraction=fullgame,numPlayers=2,numRounds=4,"
    "blind=100 50,firstPlayer=2 1 1 1,numSuits=4,numRanks=13,numHoleCards=2,"
    "numBoardCards=0 3 1 1,stack=20000 20000)"
)


@pytest.mark.parametrize(
    ("budget", "expected"),
    [
        ({"iterations": 1000}, "dcfr_plus"),
        ({"target_exploitability": 1e-4}, "dcfr_plus"),
        ({"target_exploitability": 1e-9, "iterations": 1000}, "dcfr_plus"),
        ({"seconds": 0.01}, "dcfr_plus"),
        ({"target_exploitability": 1e-9}, "pdcfr_plus"),
        ({"iterations": 50_000}, "pdcfr_plus"),
        ({"seconds": 60}, "pdcfr_plus"),
    ],
)
def test_the_rule_for_poker_follows_the_budget(budget, expected):
    assert forms_of(LEDUC).best_exact_method(Budget(**budget), None)[0] == expected


@pytest.mark.slow
@pytest.mark.optimized
def test_leduc_is_solved_to_a_billionth_and_the_command_says_that_it_keeps_nothing(command):
    status, printed = command("solve --game=leduc_poker --target_exploitability=1e-9")
    assert (status, "Nothing will be saved" in printed) == (0, True)
    assert float(re.search(r"Exploitability: (\S+)", printed)[1]) <= 1e-9


def test_a_missed_target_is_no_success(command):
    line = "solve --game=kuhn_poker --algorithm=cfr --target_exploitability=1e-12"
    status, printed = command(f"{line} --iterations=10")
    assert (status, "was not reached within" in printed) == (3, True)
    status, printed = command(line)
    assert (status, "stalled or was far too slow" in printed) == (3, True)
    with pytest.warns(UserWarning, match="was not reached"):
        ospiel_ext.make_solver("cfr", KUHN).run(target_exploitability=0)


@pytest.mark.parametrize(
    ("curve", "target", "stop"),
    [
        (lambda t: max(1 / t, 0.01), 1e-3, 400),  # It has a floor.
        (lambda t: t**-0.5, 1e-9, 10_000),  # It would need 1e18 iterations.
        (lambda t: t**-0.5, 1e-4, None),
        (lambda t: 1 / t, 1e-9, None),
    ],
)
def test_a_run_is_given_up_only_if_it_cannot_reach_its_target(curve, target, stop):
    pursuit, iteration = Pursuit(target), 1
    while curve(iteration) > target and not pursuit.is_hopeless(iteration, curve(iteration)):
        iteration = Budget().next_evaluation(iteration)
    assert iteration == stop if stop else curve(iteration) <= target


def test_a_spot_that_is_too_large_is_refused_with_a_tree_that_fits(command, monkeypatch):
    monkeypatch.setattr(limits, "device_memory", lambda: 4e9)
    spot = "python_holdem_subgame(board=QsJh2h,pot=180,stack=910{})"
    status, printed = command(f"solve --game={spot.format('')}")
    assert (status, "nfsp" in printed, " GB" in printed) == (1, False, True)
    remedy = re.search(r"It would fit with (\S+)\. ", printed)[1]
    smaller = ospiel_ext.load_game(spot.format(f",{remedy}"))
    assert sizes.num_entries(smaller) < 0.5 * sizes.num_entries(
        ospiel_ext.load_game(spot.format(""))
    )
    printed = command("solve --game=python_holdem_subgame(abstraction=none)")[1]
    assert ("would fit with" in printed, "9,223,372" in printed) == (True, False)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("deep_cfr", {"num_rollouts": 2}),
        ("deep_cfr", {"train_batch_size": 256}),
        ("dncfr", {"k": 3}),
        ("dncfr", {"batch_size": 100}),
    ],
)
def test_an_option_of_traversals_does_not_change_the_method_on_the_flop(name, options):
    with pytest.raises(ospiel_ext.Error, match="only with ranges=False"):
        ospiel_ext.make_solver(name, pyspiel.load_game(FLOP), **options)


def test_deep_cfr_keeps_no_table_unless_it_is_asked_to():
    solver = ospiel_ext.make_solver("deep_cfr", KUHN, **toy_games.SMALL_DEEP_CFR)
    assert (solver.config.merge, solver.form) == (False, "by traversals")


def test_the_thesiss_preset_has_the_objective_that_its_text_describes():
    assert ContinuousDeepCFR.Config(preset="thesis").objective == "thesis_text"


def test_a_pot_that_is_not_the_amount_to_call_is_refused_with_the_spot_that_was_meant():
    reaches = [0] * 2652
    reaches[1325] = reaches[1326 + 1001] = 1
    game = subgame("2c2d3h4s6d", 3750, reaches)
    with pytest.raises(ospiel_ext.Error, match="accept=pot_size") as refusal:
        ospiel_ext.make_solver("cfr", game)
    spot = ospiel_ext.load_game(re.search(r"python_holdem_subgame\(.*\)", str(refusal.value))[0])
    assert (spot.get_parameters()["pot"], spot.get_parameters()["stack"]) == (3750, 18_125)
    accepted = ospiel_ext.make_solver("cfr", game, accept="pot_size")
    assert (spot.ranges == accepted.algorithm.game.ranges).all()
    with pytest.raises(ospiel_ext.Error, match="cannot share equally"):
        ospiel_ext.make_solver("cfr", subgame("2c2d3h4s6d", 3751), accept="pot_size")


@pytest.mark.parametrize("name", ["nfsp", "deep_cfr", "dncfr", "dream", "ppo"])
def test_a_network_does_not_read_mere_observations_unless_it_is_asked_to(name):
    with pytest.raises(ospiel_ext.Error, match="accept=observations"):
        ospiel_ext.make_solver(name, pyspiel.load_game("latent_ttt"))


def test_accepted_observations_are_read(command):
    line = "solve --game=latent_ttt --accept=observations --algorithm=nfsp --iterations=0 --width=4"
    assert command(line)[0] == 0


def test_four_streets_get_a_method_for_sizes_and_buffers_of_a_modest_size():
    game = ospiel_ext.load_game(FOUR_STREETS)
    assert forms_of(game).best_sampling_method()[0] == "continuous_deep_cfr"
    solver = ospiel_ext.make_solver("nfsp", game)
    assert limits.size_of(solver.state.buffers) < 1.2e9
    assert solver.config.batch_size * game.num_distinct_actions() < 1e7
    with pytest.raises(ospiel_ext.Error, match=r"GB.*Lower batch_size"):
        ospiel_ext.make_solver("nfsp", game, batch_size=10**6)


def test_a_wide_game_is_refused_after_a_few_states():
    def leduc_with(stack):
        parameters = {"bettingAbstraction": "fullgame", "stack": f"{stack} {stack}", "blind": "1 1"}
        return pyspiel.load_game("universal_poker", parameters | {"numSuits": 2, "numRanks": 3})

    with pytest.raises(ospiel_ext.Error, match="more than max_nodes"):
        ospiel_ext.make_solver("cfr", leduc_with(200_000))
    with pytest.raises(ospiel_ext.Error, match="2,000,000,001 distinct actions"):
        ospiel_ext.make_solver("cfr", leduc_with(2 * 10**9))


def test_a_game_without_a_decision_has_its_value(command, tmp_path):
    lines = ['EFG 2 R "" { "A" "B" }', '""', 'c "" 1 "" { "h" 1/4 "t" 3/4 } 0']
    lines += ['t "" 1 "" { 4, -4 }', 't "" 2 "" { 0, 0 }']
    (tmp_path / "chance.efg").write_text("\n".join(lines))
    status, printed = command("solve --game=chance.efg --iterations=2 --out=run")
    assert (status, "Player 0 value: 1 " in printed) == (0, True), printed
    assert "Player 0 value: 1 " in command("evaluate run")[1]


def test_the_refusal_of_imperfect_recall_has_its_cause():
    with pytest.raises(ospiel_ext.Error, match="Here that is dark_hex") as refusal:
        ospiel_ext.make_solver("cfr", pyspiel.load_game("dark_hex_ir(board_size=2)"))
    assert "_ir" not in str(refusal.value)
