"""The example binaries and playthroughs at the top of the repository."""

import pathlib
import re
import runpy
import subprocess
import sys

import pytest
from absl import app, flags
from open_spiel.python.algorithms import generate_playthrough

from ospiel_ext.poker.games import GAMES

ROOT = pathlib.Path(__file__).parents[1]
# Each binary's flags for a small run, and what it must print.
BINARIES = {
    "games/no_limit_leduc.py": ("--stack=3 --iterations=50", r"Exploitability: 0\.00"),
    "games/one_card_poker.py": ("--num_cards=3", r"Value for player 0: -0\.0555"),
    "games/royal_poker.py": ("--iterations=50", r"Exploitability: 0\.0"),
    "games/uncertain_leduc.py": ("--max_bid=2", r"where it was solved: 0\.000"),
    "games/preflop_nlhe.py": ("--stack=10 --iterations=50", r"\nA +0\.0 "),
    # In both of these hands, player 0's ace decides the showdown.
    "games/flop_nlhe.py": (
        "--num_hands=2",
        r"P0 Ad 8c..P1 8s 2h..board Ts 9c 7c..bets r4 r100 c.\nReturns: .100.0, -100.0",
    ),
    "games/flop_limit_holdem.py": (
        "--num_hands=2",
        r"P0 Ad 8c..P1 8s 2h..board Th 8d 7c..bets c r4 c/c c.\nReturns: .4.0, -4.0",
    ),
    "games/holdem_subgame.py": ("--iterations=500", r"Value for player 0: 25\.0"),
    "algorithms/cfr.py": ("--game=kuhn_poker --iterations=100", r"Iteration 100: .* 0\.00"),
    "algorithms/dncfr.py": (
        "--game=kuhn_poker --iterations=10 --print_freq=10 --width=16",
        r"Iteration 10: .* 0\.0",
    ),
    "algorithms/deep_cfr.py": ("--game=kuhn_poker --iterations=10", r"random play: 0\.[1-3]"),
    "algorithms/continuous_deep_cfr.py": ("--stack=2 --iterations=8", r"Exploitability: 0\.0"),
    "algorithms/nfsp.py": ("--game=kuhn_poker --episodes=50000", r"Average .* play: 0\.[1-3]"),
    "algorithms/fictitious_play.py": ("--game=kuhn_poker", r"xfp: exploitability 0\.0"),
    "algorithms/rlccfr.py": ("--game=kuhn_poker --seconds=1", r"Exploitability: .*(e-|0\n)"),
    "algorithms/vcfr.py": ("--max_bid=1 --iterations=2000", r"4,000 episodes: NashConv 0\.0"),
    "algorithms/model_free_cfr.py": (
        "--game=kuhn_poker --iterations=8",
        r"160,000 episodes: .* 0\.[01]",
    ),
    "algorithms/mmd.py": ("--game=kuhn_poker --iterations=300", r"Iteration 300: .* 0\.000"),
    "algorithms/policy_gradient.py": (
        "--game=kuhn_poker --iterations=40",
        r"random play: 0\.[1-3]",
    ),
    "algorithms/mccfr.py": ("--game=kuhn_poker --iterations=100", r"Iteration 100: .* 0\.0"),
}


def test_every_binary_is_tested():
    found = [*ROOT.glob("games/*.py"), *ROOT.glob("algorithms/*.py")]
    assert {path.relative_to(ROOT).as_posix() for path in found} == set(BINARIES)


@pytest.mark.slow
@pytest.mark.parametrize("binary", BINARIES)
def test_binary(binary, capsys, monkeypatch):
    """Runs it in this process, where its programs may be compiled already."""
    line, expected = BINARIES[binary]
    before = set(flags.FLAGS)
    monkeypatch.setattr(app, "run", lambda main: main(flags.FLAGS([binary, *line.split()])))
    try:
        runpy.run_path(str(ROOT / binary), run_name="__main__")
    finally:
        for name in set(flags.FLAGS) - before:
            delattr(flags.FLAGS, name)
    assert re.search(expected, capsys.readouterr().out)


def test_a_binary_runs_as_a_program():
    line, expected = BINARIES["games/flop_nlhe.py"]
    command = [sys.executable, ROOT / "games/flop_nlhe.py", line]
    assert re.search(expected, subprocess.check_output(command, text=True))


@pytest.mark.parametrize("game", GAMES, ids=lambda game: game.short_name)
def test_playthrough_is_unchanged(game):
    path = ROOT / "games" / "playthroughs" / f"{game.short_name}.txt"
    recorded = path.read_text(encoding="utf-8")
    name = recorded.splitlines()[0].removeprefix("game: ")
    actions = [int(action) for action in re.findall(r"^action: (\d+)$", recorded, re.MULTILINE)]
    assert generate_playthrough.playthrough(name, actions) == recorded
