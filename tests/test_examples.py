"""The example binaries and playthroughs at the top of the repository, and the docs' snippets."""

import pathlib
import re
import subprocess
import sys

import numpy as np
import pytest
from open_spiel.python.algorithms import generate_playthrough

from ospiel_ext.games import GAMES

ROOT = pathlib.Path(__file__).parents[1]
# Each binary's flags for a small run, and what it must print.
BINARIES = {
    "games/no_limit_leduc.py": ("--stack=3 --iterations=50", r"Exploitability: 0\.00"),
    "games/one_card_poker.py": ("--num_cards=3", r"Value for player 0: -0\.0555"),
    "games/royal_poker.py": ("--iterations=5", r"Exploitability: \d"),
    "games/uncertain_leduc.py": ("--max_bid=2", r"where it was solved: 0\.000"),
    "games/preflop_nlhe.py": ("--stack=10 --iterations=50", r"\nA +0\.0 "),
    "games/flop_nlhe.py": ("--num_hands=2", r"Returns: \["),
    "algorithms/cfr.py": ("--game=kuhn_poker --iterations=100", r"Iteration 100: .* 0\.00"),
    "algorithms/dncfr.py": (
        "--game=kuhn_poker --iterations=20 --width=16",
        r"Iteration 20: .* 0\.0",
    ),
    "algorithms/deep_cfr.py": ("--game=kuhn_poker --iterations=10", r"random play: 0\.[1-3]"),
    "algorithms/continuous_deep_cfr.py": ("--stack=2 --iterations=20", r"Exploitability: 0\.0"),
    "algorithms/nfsp.py": ("--game=kuhn_poker --episodes=200000", r"Average .* play: 0\.[1-3]"),
    "algorithms/fictitious_play.py": ("--game=kuhn_poker", r"xfp: exploitability 0\.0"),
    "algorithms/rlccfr.py": ("--game=kuhn_poker --seconds=1", r"Exploitability: .*(e-|0\n)"),
    "algorithms/vcfr.py": ("--max_bid=1 --iterations=2000", r"4,000 episodes: NashConv 0\.0"),
    "algorithms/mccfr.py": ("--game=kuhn_poker --iterations=100", r"Iteration 100: .* 0\.0"),
}


def test_every_binary_is_tested():
    found = [*ROOT.glob("games/*.py"), *ROOT.glob("algorithms/*.py")]
    assert {path.relative_to(ROOT).as_posix() for path in found} == set(BINARIES)


@pytest.mark.parametrize("binary", BINARIES)
def test_binary(binary):
    flags, expected = BINARIES[binary]
    printed = subprocess.check_output([sys.executable, ROOT / binary, *flags.split()], text=True)
    assert re.search(expected, printed), printed


@pytest.mark.parametrize("game", GAMES, ids=lambda game: game.short_name)
def test_playthrough_is_unchanged(game):
    path = ROOT / "games" / "playthroughs" / f"{game.short_name}.txt"
    recorded = path.read_text(encoding="utf-8")
    name = recorded.splitlines()[0].removeprefix("game: ")
    actions = [int(action) for action in re.findall(r"^action: (\d+)$", recorded, re.MULTILINE)]
    assert generate_playthrough.playthrough(name, actions) == recorded


def test_the_readmes_python_runs(tmp_path):
    (program,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    ours, openspiels = map(float, printed.split())
    assert ours == pytest.approx(openspiels, abs=1e-9)


def test_the_examples_for_contributors_work():
    found = {}
    for program in re.findall(
        r"```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL
    ):
        exec(program, found)
    solver = found["PLCFRPlus"](found["HighCard"]())
    solver.run(300)
    assert solver.exploitability() < 1e-3
    weights = found["AllOrNothing"]()(
        np.array([0.25, 0.75]), np.ones((1, 2), "f"), np.ones((1, 2), bool)
    )
    assert weights.mean() == 1
