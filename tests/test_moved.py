"""The module paths that the first release's docs named."""

import functools
import importlib
import json
import pathlib
import subprocess
import sys

import pytest

import ospiel_ext
from ospiel_ext import _moved

RELEASED = json.loads(pathlib.Path(__file__).with_name("released_modules.json").read_text())


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_path_still_has_its_names(path):
    module = importlib.import_module(path)
    assert functools.reduce(getattr, path.split(".")[1:], ospiel_ext) is module
    assert [name for name in RELEASED[path].split() if not hasattr(module, name)] == []
    assert not hasattr(module, "never_there")


def test_every_forwarded_path_is_a_released_one():
    assert {f"ospiel_ext.{path}" for path in _moved.MOVED} <= RELEASED.keys()


def test_a_program_written_against_the_old_paths_runs_in_a_new_process():
    program = """
import pyspiel
from ospiel_ext.algorithms.rules import Discount, Rule
from ospiel_ext.algorithms.shared_options import gamma_option
from ospiel_ext.algorithms.tabular import TabularConfig, TabularSolver
from ospiel_ext.engine.records import record
from ospiel_ext.games.betting import Limit
from ospiel_ext.games.poker import PokerGame, card_names
from ospiel_ext.options import options

class Mine(TabularSolver):
    name = "mine"

    @options
    class Config(TabularConfig):
        gamma: float = gamma_option(2.0)

        def make_rule(self, utility_range):
            return Rule(self.gamma, Discount(1.0, 1.0), plus=True, predictive=True)

solver = Mine(pyspiel.load_game("kuhn_poker"))
solver.run(300)
print(solver.exploitability())
"""
    assert float(subprocess.check_output([sys.executable, "-c", program])) < 1e-3
