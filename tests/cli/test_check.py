"""`ospiel-ext check`."""

import os
import time

import pytest

import ospiel_ext
from ospiel_ext import registry
from ospiel_ext.cli import checkups, installation, main
from ospiel_ext.cli.checkups import CHECKUPS, Outcome
from ospiel_ext.cli.isolation import CallFailedError, IsolatedProcess
from ospiel_ext.core import hardware
from ospiel_ext.poker.envs.poker_env import PokerEnvironment
from ospiel_ext.solving.solver import Solver

# The other rows repeat long runs that the tests of their algorithms make. `ospiel-ext check` runs
# them all.
SHORT_ROWS = ["cfr", "resume", "river_spot", "mccfr", "mmd", "fictitious_play", "deep_cfr"]


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.optimized
@pytest.mark.parametrize("name", SHORT_ROWS)
def test_a_row_passes(name):
    (outcome,) = checkups.run(CHECKUPS[name], hardware.current(), compares=False)
    assert outcome.exploitability < CHECKUPS[name].goal
    assert checkups.fault_in(CHECKUPS[name], [outcome]) is None


def test_every_row_has_options_that_its_algorithm_takes():
    for checkup in CHECKUPS.values():
        config = registry.SOLVERS[checkup.algorithm].Config
        assert config.from_values(config.under_own_names(checkup.options), checkup.algorithm)


@pytest.mark.slow
def test_the_rows_take_the_paths_that_they_are_named_for():
    def solver(name):
        checkup = CHECKUPS[name]
        game = ospiel_ext.load_game(checkup.game)
        return ospiel_ext.make_solver(checkup.algorithm, game, **checkup.options)

    assert solver("host").algorithm._agent.env.on_host
    assert isinstance(solver("universal_poker").algorithm._agent.env, PokerEnvironment)
    assert solver("flop_ranges").algorithm._holdings is not None
    assert solver("flop_spot").game.rules.num_rounds == 3


class Crashing:
    """It ends the process that it is sent to, as a fault in a compiler or a driver does."""

    def __reduce__(self):
        return os._exit, (70,)


@pytest.mark.slow
def test_a_failing_row_prints_its_cause_and_the_others_go_on(capsys, monkeypatch):
    sound = CHECKUPS["cfr"]._replace(game="kuhn_poker")
    rows = {
        "crashes": sound._replace(options={"dtype": Crashing()}),
        "raises": sound._replace(game="absent"),
        "stalls": sound._replace(iterations=1),
        "passes": sound,
    }
    monkeypatch.setattr("ospiel_ext.cli.commands.check.CHECKUPS", rows)
    assert main.run(["check", "--tuned_for=tpu"]) == 1
    printed = capsys.readouterr().out
    lines = {line.split()[0]: line for line in printed.splitlines() if line}
    assert "exit status 70" in lines["crashes"]
    assert "SpielError" in lines["raises"]
    assert "should reach" in lines["stalls"]
    assert lines["passes"].endswith("ok")
    assert lines["Failed:"] == "Failed: crashes, raises, stalls."
    assert ("jaxlib" in lines["Versions:"], "On the CPU" in lines["Family"]) == (True, True)


@pytest.mark.slow
def test_one_row_on_a_cpu_and_devices_that_are_absent(command):
    status, printed = command("check --only=cfr")
    assert (status, "no other device" in printed, "All is well" in printed) == (0, True, True)
    status, printed = command("check --devices=abacus")
    assert (status, "no abacus devices" in printed) == (1, True)


def test_a_call_that_hangs_is_ended_and_the_next_one_works():
    with IsolatedProcess() as worker:
        with pytest.raises(CallFailedError, match="did not finish"):
            worker.call(time.sleep, 1000, seconds=0.1)
        assert worker.call(os.getpid, seconds=100) != os.getpid()


def test_a_device_that_does_worse_than_the_cpu_or_scores_wrongly_fails(monkeypatch):
    checkup = CHECKUPS["cfr"]
    assert checkups.fault_in(checkup, [Outcome(0.003, 1), Outcome(0.002, 1)]) is None
    assert "CPU does better" in checkups.fault_in(checkup, [Outcome(0.006, 1), Outcome(0.002, 1)])
    monkeypatch.setattr(Solver, "exploitability", lambda solver: 0.5)
    outcomes = checkups.run(checkup, hardware.current(), compares=True)
    assert "scores the same policy at 0.5" in checkups.fault_in(checkup, outcomes)


@pytest.mark.parametrize(
    ("installed", "platform", "message"),
    [
        ({"jaxlib": "0.11.0"}, "gpu", "slower"),
        ({"jaxlib": "0.9.0", "jax-cuda12-plugin": "0.8.2"}, "gpu", "same release"),
        ({"jaxlib": "0.11.0"}, "cpu", "uses no GPU"),
        ({"jaxlib": "0.9.0"}, "METAL", "float64"),
        ({"jaxlib": "0.11.0"}, "tpu", "cuda,cpu"),
    ],
)
def test_known_problems_are_named(installed, platform, message, monkeypatch):
    monkeypatch.setattr(installation.shutil, "which", lambda name: name)
    monkeypatch.setattr(hardware, "has_cpu", lambda: platform != "tpu")
    (problem,) = installation.problems(installed, platform)
    assert message in problem
