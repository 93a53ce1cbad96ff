import doctest
import inspect
import json
import pathlib
import re
import subprocess
import sys
from importlib import metadata

import jax
import pyspiel
import pytest

import ospiel_ext
from ospiel_ext import registry
from ospiel_ext.cli import main

SUBMODULES = ("algorithms", "plotting", "extending", "jax_games", "poker", "testing")


@pytest.mark.slow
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
    exported = [getattr(ospiel_ext, name) for name in ospiel_ext.__all__]
    assert all(callable(found) or inspect.ismodule(found) for found in exported)
    classes = [getattr(ospiel_ext.algorithms, name) for name in ospiel_ext.algorithms.__all__]
    assert {c.name for c in classes if "name" in vars(c)} - {"unregistered"} == set(
        ospiel_ext.algorithm_names()
    )


def test_the_released_interface_is_still_there():
    released = json.loads(pathlib.Path(__file__).with_name("released_interface.json").read_text())
    for module in (ospiel_ext, ospiel_ext.plotting):
        for name, parameters in released[module.__name__].items():
            found = list(inspect.signature(getattr(module, name)).parameters)
            assert found[: len(parameters)] == parameters, name
    for name, options in released["options"].items():
        assert set(options) <= {
            option.name for option in registry.SOLVERS[name].Config.declared()
        }, name


@pytest.mark.slow
def test_a_tabular_run_of_the_command_does_not_import_flax():
    program = """
import sys
from ospiel_ext.cli import main
assert main.run("solve --game=kuhn_poker --iterations=1".split()) == 0
assert "flax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_help_and_misspelt_names_do_not_import_jax():
    program = """
import sys
from ospiel_ext.cli import main
for line in ["--help", "list", "solve --algorithm=nfsp -h", *(f"{c} -h" for c in main.COMMANDS)]:
    assert main.run(line.split()) == 0, line
for flag in "gme=x game=kuhn algorithm=cfrr tuned_for=gup game=kuhn_poker(player=2)".split():
    assert main.run(["solve", f"--{flag}"]) == 1, flag
for line in ["slove", "solve --algorithm=mccfr --sampling=extrnal", "evaluate random --game=kuhn"]:
    assert main.run(line.split()) == 1, line
assert "jax" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("Did you mean")) == (0, 8), done.stderr


def test_the_version_is_the_installed_one(capsys):
    assert main.run(["--version"]) == 0
    assert capsys.readouterr().out.split() == ["ospiel-ext", ospiel_ext.__version__]
    assert ospiel_ext.__version__ == metadata.version("ospiel-ext")


def public_functions():
    """Every public function, and the constructor and public methods of every public class."""
    submodules = [getattr(ospiel_ext, name) for name in SUBMODULES]
    for module in (ospiel_ext, *submodules):
        for name in module.__all__:
            found = getattr(module, name)
            if inspect.ismodule(found):
                continue
            if not inspect.isclass(found):
                yield name, found
            elif module is ospiel_ext.algorithms:
                for label, method in inspect.getmembers(found, inspect.isfunction):
                    if label == "__init__" or not label.startswith("_"):
                        yield f"{name}.{label}", method
            elif module is ospiel_ext.extending:
                yield name, found


def test_every_public_name_documents_its_arguments_and_its_result():
    missing = []
    for name, function in public_functions():
        signature, text = inspect.signature(function), inspect.getdoc(function) or ""
        if inspect.isclass(function):
            text += (inspect.getdoc(function.__init__) or "") + "".join(
                f"\n    {option.name}: {option.help}"
                for option in getattr(function, "declared", list)()
            )
        elif name == "Metrics.__init__":
            text = inspect.getdoc(ospiel_ext.algorithms.Metrics)
        elif signature.return_annotation not in (None, signature.empty) and "Returns:" not in text:
            missing.append((name, "Returns"))
        for parameter in signature.parameters.keys() - {"self", "_class_name", "args", "kwargs"}:
            if not re.search(rf"^ +\**{parameter}: ", text, re.MULTILINE):
                missing.append((name, parameter))
    assert not missing


@pytest.mark.parametrize(
    "name",
    [
        "compare",
        "exploitability",
        "make_algorithm",
        "make_solver",
        "match",
        "policy_from_function",
        "register_rule",
    ],
)
def test_the_example_in_a_docstring(name):
    (example,) = doctest.DocTestFinder().find(getattr(ospiel_ext, name), globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0
