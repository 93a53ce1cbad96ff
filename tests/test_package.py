import inspect
import json
import pathlib
import subprocess
import sys

import jax
import pyspiel

import ospiel_ext
from ospiel_ext.algorithms.registry import solver_class


def test_import_registers_games_and_changes_nothing_else():
    program = """
import logging, random, sys
import numpy as np
from absl import flags
before = (random.getstate(), np.random.get_state()[1].tolist(), list(logging.root.handlers),
          set(flags.FLAGS))
import ospiel_ext, pyspiel
pyspiel.load_game("python_no_limit_leduc").new_initial_state()
assert "jax" not in sys.modules
assert before == (random.getstate(), np.random.get_state()[1].tolist(), logging.root.handlers,
                  set(flags.FLAGS))
import jax
config = dict(jax.config.values)
ospiel_ext.algorithm_names()
assert config == jax.config.values
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_solving_leaves_jax_in_32_bits():
    solver = ospiel_ext.make_solver("cfr", pyspiel.load_game("kuhn_poker"))
    solver.run(1)
    solver.exploitability()
    assert jax.numpy.ones(1).dtype == "float32"


def test_every_exported_name_exists():
    assert all(callable(getattr(ospiel_ext, name)) for name in ospiel_ext.__all__)
    classes = [getattr(ospiel_ext.algorithms, name) for name in ospiel_ext.algorithms.__all__]
    assert {c.name for c in classes if hasattr(c, "name")} == set(ospiel_ext.algorithm_names())


def test_the_released_interface_is_still_there():
    released = json.loads(pathlib.Path(__file__).with_name("released_interface.json").read_text())
    for module in (ospiel_ext, ospiel_ext.plotting):
        for name, parameters in released[module.__name__].items():
            found = list(inspect.signature(getattr(module, name)).parameters)
            assert found[: len(parameters)] == parameters, name
    for name, options in released["options"].items():
        assert set(options) <= {option.name for option in solver_class(name).Config.declared()}, (
            name
        )
