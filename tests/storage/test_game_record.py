import json
import pathlib
import shutil

import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.exports import layouts
from ospiel_ext.game_files.records import recorded_game
from ospiel_ext.games.identity import is_same_game
from ospiel_ext.trees.loading import turn_based
from tests import toy_games
from tests.game_files.test_acpc import KUHN
from tests.game_files.test_gambit import EFG, NFG

SAMPLES = pathlib.Path(__file__).parent / "samples" / "game_records_v1"
# The text of the file g, how the game is named, and a change that makes it another game.
CASES = {
    "nfg": (NFG, "g", ("3 -3", "4 -4")),
    "nfg_game": (NFG, "nfg_game(filename=g)", ("3 -3", "4 -4")),
    "efg": (EFG, "g", ("-2e0,2", "-3,3")),
    "efg_game": (toy_games.SKEWED_EFG, "efg_game(filename=g)", ("{ 20 0 }", "{ 21 0 }")),
    "acpc": (KUHN, "g", ("raiseSize = 1", "raiseSize = 2")),
    "within": (
        NFG,
        "repeated_game(stage_game=nfg_game(filename=g),num_repetitions=2,recall=2)",
        ("3 -3", "4 -4"),
    ),
}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("case", CASES)
def test_a_run_reopens_without_its_games_file_and_on_no_other_game(command, case, monkeypatch):
    monkeypatch.setattr(layouts, "_PIECE", 20)  # so that the record outlasts the rows
    (text, name, change), path = CASES[case], pathlib.Path("g")
    path.write_text(text, "utf-8")
    assert command(f"solve --game={name} --algorithm=cfr --iterations=3 --out=run")[0] == 0
    score = ospiel_ext.load_solver("run", game=ospiel_ext.load_game(name)).nash_conv()
    path.unlink()
    for suffix in ("csv", "json"):
        ospiel_ext.export_policy(ospiel_ext.load_policy("run"), f"out.{suffix}")
    path.write_text(text.replace(*change), "utf-8")
    for saved in ("run", "out.csv", "out.json"):
        policy = ospiel_ext.load_policy(saved)
        assert ospiel_ext.nash_conv(policy.game, policy) == pytest.approx(score)
        with pytest.raises(ospiel_ext.Error, match="The file is for"):
            ospiel_ext.load_policy(saved, game=ospiel_ext.load_game(name))
    for game in (f"--game={name}", ""):
        assert "g, has changed since" in command(f"solve {game} --out=run --resume")[1]
    path.unlink()
    assert command("solve --out=run --resume --iterations=4")[0] == 0
    for lost in ("policy.npz", "checkpoint.npz"):
        pathlib.Path("run", lost).unlink()
    assert command("solve --out=run --resume --iterations=3")[0] == 0
    assert ospiel_ext.load_solver("run").nash_conv() == pytest.approx(score)


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        ("kuhn_poker", "kuhn_poker(players=2)", True),
        ("kuhn_poker", "kuhn_poker(players=3)", False),
        ("leduc_poker", "leduc_poker(suit_isomorphism=true)", False),
        ("phantom_ttt", "phantom_ttt(obstype=reveal-nothing)", True),
        ("phantom_ttt", "phantom_ttt(obstype=reveal-numturns)", False),
        ("pig(winscore=100)", "pig(winscore=100,horizon=999)", False),
        ("goofspiel", "turn_based_simultaneous_game(game=goofspiel(players=2))", True),
        ("python_flop_nlhe", "python_flop_nlhe(stack=100)", True),
        ("python_flop_nlhe", "python_flop_nlhe(max_actions=5)", False),
    ],
)
def test_games_are_the_same_by_their_rules(one, other, is_same):
    assert is_same_game(*(turn_based(pyspiel.load_game(x)) for x in (one, other))) == is_same


def test_a_matrix_game_made_in_python_needs_no_name():
    game = pyspiel.create_matrix_game([[1, -0.1], [-1, 2]], [[-1, 0.1], [1, -2]])
    solver = ospiel_ext.make_solver("cfr", game)
    solver.run(3)
    solver.save("c")
    assert ospiel_ext.load_solver("c").nash_conv() == solver.nash_conv()


def test_a_released_file_opens_for_another_string_of_its_game():
    spelled = pyspiel.load_game("kuhn_poker(players=2)")
    assert recorded_game({"game": "kuhn_poker()"}, spelled) is spelled
    with pytest.raises(ospiel_ext.Error, match="The file is for"):
        recorded_game({"game": "kuhn_poker(players=3)"}, spelled)


@pytest.mark.parametrize("name", json.loads((SAMPLES / "nash_conv.json").read_text()))
def test_the_kept_records_still_give_their_games(name):
    policy = ospiel_ext.load_policy(shutil.copy(SAMPLES / name, name))
    expected = json.loads((SAMPLES / "nash_conv.json").read_text())[name]
    assert ospiel_ext.nash_conv(policy.game, policy) == pytest.approx(expected)
