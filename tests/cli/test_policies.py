"""The commands that use a trained policy."""

import io
import json
import re

import pyspiel
import pytest
from matplotlib import image
from open_spiel.python.algorithms import exploitability as reference

import ospiel_ext
from ospiel_ext.cli import main
from ospiel_ext.cli.tabletop import table_for
from tests import small_decks, toy_games


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name, flags in {
        "a": "--game=kuhn_poker --algorithm=mccfr --seed=1",
        "b": "--game=kuhn_poker --algorithm=mccfr --seed=2",
        "large": "--game=python_preflop_nlhe(stack=10,abstraction=large)",
        "small": "--game=python_preflop_nlhe(stack=10,abstraction=small)",
    }.items():
        assert main.run(["solve", *flags.split(), "--iterations=30", f"--out={folder / name}"]) == 0
    return folder


@pytest.fixture
def command(runs, capsys, monkeypatch):
    monkeypatch.chdir(runs)

    def run(line, typed="", status=0):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        assert main.run(line.split() if isinstance(line, str) else line) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


@pytest.mark.slow
def test_evaluate_is_exact_where_it_can_be_also_after_an_export(command, runs):
    policy = ospiel_ext.load_policy(runs / "a")
    expected = reference.exploitability(policy.game, policy)
    command("export a --out=a.csv")
    assert "--overwrite" in command("export a --out=a.csv", status=1)
    for name in ("a", "a.csv"):
        result = json.loads(command(f"evaluate {name} --json"))
        assert (result["exact"], result["exploitability"]) == (True, pytest.approx(expected))
    assert result["expected_returns"] == pytest.approx(
        ospiel_ext.expected_returns(policy.game, policy)
    )
    assert "Player 1 value: " in command("evaluate large --game=python_preflop_nlhe(stack=10)")


@pytest.mark.slow
def test_evaluate_says_which_game_the_best_response_plays_on_the_flop(command, tmp_path):
    solver, path = small_decks.solved("test_one_suit", 20), tmp_path / "p"
    ospiel_ext.save_policy(solver.average_policy(), path)
    own = command(f"evaluate {path}")
    assert f"Exploitability: {solver.exploitability():.6g} chips" in own
    assert "keeps to that game's bet sizes" in own
    line = f"evaluate {path} --game=test_one_suit(abstraction=large)"
    assert f"The policy is for {solver.game}" in command(line)
    exact, sampled = (json.loads(command(f"{line} --json {more}")) for more in ("", "--seconds=0"))
    assert (exact["exact"], sampled["exact"], sampled["num_flops"]) == (True, False, 16)
    assert sampled["interval"][0] < exact["exploitability"] < sampled["interval"][1]


@pytest.mark.slow
def test_evaluate_labels_a_bound(command):
    line = "evaluate always_call --game=python_flop_nlhe --num_games=200"
    assert "lower bound" in command(line)
    result = json.loads(command(line + " --json"))
    assert not result["exact"]
    assert "exploitability" not in result
    assert result["lower_bound"] > 3 * result["stderr"]


def test_match_meets_in_the_full_game(command):
    result = json.loads(command("match large small --json --num_games=2000"))
    assert "abstraction=none" in result["game"]
    assert result["mbb_per_game"] == pytest.approx(500 * result["mean"])
    assert json.loads(command("match a random --json"))["interval"][0] > 0


def test_plot_writes_a_picture(command, runs):
    command("plot a b --x=touched_nodes --out=curves.png")
    assert image.imread(runs / "curves.png").std() > 0.05


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate", "An argument is missing"),
        ("evaluate a b", "Unexpected argument 'b'"),
        ("evaluate nowhere", "No such file"),
        ("evaluate random", "--game"),
        ("evaluate random --game=dark_hex --episodes=0", "at least 1"),
        ("match a large", "own game"),
        ("plot a --x=episodes", "does not count episodes"),
        ("plot a --out=a.txt", ".png"),
        ("export a --out=a.xlsx", ".csv or .json"),
        ("show a --flops=AsKd2c", "for hold'em"),
        ("show large --betting=r5", "not legal"),
        ("play a --seat=2", "from 0 to 1"),
    ],
)
def test_mistakes_name_their_remedy(command, line, message):
    assert message in command(line, status=1)


@pytest.mark.parametrize("name", main.COMMANDS)
def test_help(command, name):
    assert f"ospiel-ext {name}" in command(f"{name} --help")


def test_play_takes_amounts_forgives_typos_and_keeps_the_score(command):
    typed = "rase 6\n3\n²\nraise to 6\nc\nf\nall in\n"
    shown = command("play always_call --game=python_flop_nlhe --seat=0 --seed=1", typed)
    assert shown.count("is not a legal move") == 3
    assert "Pot: 12   Your stack: 94   Theirs: 94" in shown
    results = [
        int(n) * (1 if word == "win" else -1)
        for word, n in re.findall(r"You (win|lose) (\d+)", shown)
    ]
    assert list(map(abs, results)) == [6, 1, 100]
    assert f"Final score: {sum(results):+} after 3 finished games" in shown


def test_play_shows_the_hidden_cards_at_the_showdown_and_not_before(command):
    shown = command("play always_call --game=python_flop_nlhe --num_games=30 --seed=0", "c\n" * 60)
    for game in shown.split("--- Game")[1:]:
        before, showdown = game.split("Showdown")
        hidden = re.search(r"opponent has (\S+) (\S+)\.", showdown).groups()
        assert not set(hidden) & set(before.split())
        assert "Board" not in before.splitlines()[1]


@pytest.mark.parametrize(
    ("game", "typed"),
    [
        ("kuhn_poker", "c\n"),
        ("leduc_poker", "c\n"),
        ("python_royal_poker", "c\n"),
        ("python_one_card_poker", "c\n"),
        (toy_games.LIMIT_HOLDEM, "call\n"),
        (toy_games.GOOFSPIEL, "0\n1\n2\n3\n"),
    ],
    ids=lambda value: value[:12],
)
def test_play_finishes_other_games(command, game, typed):
    shown = command(["play", "random", f"--game={game}", "--num_games=4", "--seed=0"], typed * 40)
    assert "after 4 finished games" in shown
    assert pyspiel.load_game(game).get_type().short_name in shown


def test_r_is_the_raise_when_there_is_only_one():
    game = pyspiel.load_game("python_preflop_nlhe(abstraction=small)")
    state = toy_games.after(game, 0, 1, 2, 3)
    assert table_for(game, 0).understand(state, "r") == state.legal_actions()[-1] == 6
    wider = pyspiel.load_game("python_preflop_nlhe(abstraction=large)")
    assert table_for(wider, 0).understand(toy_games.after(wider, 0, 1, 2, 3), "r") == -1
