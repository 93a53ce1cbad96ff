"""A run never goes on, and is never ranked, after something that it depends on has changed."""

import json
import pathlib
import sys

import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.games import identity
from tests import toy_games

LOCKS = "player,state,action,probability\n1,0b,{0},1\n1,1b,{0},1\n1,2b,{0},1\n"
SPOT = "--game=python_holdem_subgame(range0=range.txt,range1=KK,abstraction=allin)"
NFG = 'NFG 1 R "" {{ "A" "B" }} {{ 2 2 }} {0} -{0} -1 1 -1 1 1 -1'
CASES = {  # the file, its text before and after, and the flags that name it
    "locks": ("L.csv", LOCKS.format(0), LOCKS.format(1), "--game=kuhn_poker --locks=L.csv"),
    "range0": ("range.txt", "AA,QQ", "AA", SPOT),
    "game": ("g.nfg", NFG.format(1), NFG.format(2), "--game=g.nfg"),
}


@pytest.mark.parametrize("name", CASES)
def test_resume_refuses_an_edited_file_and_names_it(name, command):
    file, before, after, flags = CASES[name]
    pathlib.Path(file).write_text(before)
    assert command(f"solve {flags} --iterations=2 --out=run")[0] == 0
    pathlib.Path(file).write_text(after)
    for again in ("", flags):
        status, printed = command(f"solve {again} --iterations=4 --out=run --resume")
        assert (status, f"{file}, has changed" in printed) == (1, True), printed
    pathlib.Path(file).write_text(before)
    assert command(f"solve {flags} --iterations=4 --out=run --resume")[0] == 0
    pathlib.Path(file).unlink()  # The run keeps what it read.
    assert command("solve --iterations=6 --out=run --resume")[0] == 0


def test_resume_refuses_another_warm_start(command):
    command("solve --game=kuhn_poker --iterations=5 --out=source")
    command("solve --game=kuhn_poker --iterations=2 --warm_start=source --out=run")
    command("solve --iterations=9 --out=source --resume")
    assert "warm_start" in command("solve --iterations=4 --out=run --resume")[1]


@pytest.mark.slow
def test_compare_refuses_edited_locks_and_ranks_only_like_with_like(command):
    line = "compare dcfr_plus(locks=L.csv) {} --game=kuhn_poker --nodes=9000 --seeds=1 --out=runs"
    pathlib.Path("L.csv").write_text(LOCKS.format(0))
    status, printed = command(line.format("dcfr_plus"))
    assert (status, "different locks" in printed) == (1, True)
    status, printed = command(line.format("cfr(locks=L.csv)"))
    assert (status, "with 3 locked states" in printed) == (0, True)
    pathlib.Path("L.csv").write_text(LOCKS.format(1))
    assert "L.csv, has changed" in command(line.format("cfr(locks=L.csv)"))[1]


def test_a_policy_for_an_edited_range_file_is_refused_by_the_files_name(tmp_path):
    (path := tmp_path / "range.txt").write_text("AA")
    name = f"python_holdem_subgame(range0={path},range1=KK,abstraction=allin)"
    policy = ospiel_ext.make_solver("cfr", ospiel_ext.load_game(name)).average_policy()
    path.write_text("QQ")
    with pytest.raises(ospiel_ext.Error, match=r"range\.txt has changed"):
        ospiel_ext.exploitability(ospiel_ext.load_game(name), policy)


LARGE_GAME = """
import pyspiel
from ospiel_ext.games.base import TERMINAL, Game

PRIZE = 0.0


class Digits(Game):
    '''Each player names a digit twice, and just one of the 10,000 endings has a prize.'''

    short_name, long_name, defaults = "test_digits", "Digits", {}

    def __init__(self, params=None):
        super().__init__({}, num_actions=10, num_outcomes=0, max_utility=1, max_length=4)

    def start(self):
        return ()

    def mover(self, position):
        return TERMINAL if len(position) == 4 else len(position) % 2

    def moves(self, position):
        return range(10)

    def advance(self, position, action):
        return (*position, action)

    def payoff(self, position):
        return PRIZE if position == (3, 1, 4, 1) else 0.0

    def describe(self, position, view):
        return str(position)

    def encode(self, position, view):
        return {}


pyspiel.register_game(Digits.game_type(), Digits)
"""


@pytest.mark.slow
def test_one_payoff_of_a_large_python_game_is_part_of_its_runs(command, monkeypatch):
    pathlib.Path("digits.py").write_text(LARGE_GAME)
    game = "--import_module=digits.py --game=test_digits"
    lines = [
        f"solve {game} --algorithm=cfr --iterations=2 --out=run",
        f"compare cfr {game} --nodes=10 --seeds=1 --out=runs",
    ]
    assert [command(line)[0] for line in lines] == [0, 0]
    before = identity.fingerprint(pyspiel.load_game("test_digits"))
    monkeypatch.setattr(sys.modules[type(pyspiel.load_game("test_digits")).__module__], "PRIZE", 1)
    monkeypatch.setattr("ospiel_ext.trees.compiled.CACHE._entries", {})  # as in a new process
    assert identity.fingerprint(pyspiel.load_game("test_digits")) == before  # It is a sample.
    for line in (f"{lines[0]} --resume", lines[1]):
        status, printed = command(line.replace("--import_module=digits.py", ""))
        assert (status, "The payoffs of test_digits() have changed" in printed) == (1, True), (
            printed
        )


@pytest.mark.slow
def test_solve_compare_and_the_folder_name_the_form_and_what_is_scored(command):
    small = toy_games.SMALL_DEEP_CFR | {"memory_size": 5000}
    flags = " ".join(f"--{name}={value}" for name, value in small.items())
    printed = command(
        f"solve --game=kuhn_poker --algorithm=deep_cfr {flags} --iterations=1 --out=a"
    )[1]
    assert "Algorithm:      deep_cfr, by traversals\n" in printed
    assert json.loads(pathlib.Path("a/config.json").read_text())["form"] == "by traversals"
    options = ",".join(f"{name}={value}" for name, value in toy_games.SMALL_DEEP_CFR.items())
    line = f"compare deep_cfr({options},merge=true) --game=kuhn_poker --nodes=1 --seeds=1 --out=b"
    assert "`, by traversals, with a regret table |" in command(line)[1]
    menu = "--game=python_holdem_subgame(range0=AA,range1=KK,abstraction=allin)"
    assert "keeps to that game's bet sizes" in command(f"solve {menu} --iterations=1 --out=c")[1]
    assert "bet sizes" in json.loads(pathlib.Path("c/config.json").read_text())["score_notes"][0]
    assert "keeps to that game's bet sizes" in command("evaluate c")[1]
