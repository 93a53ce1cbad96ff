"""`ospiel-ext check`."""

import pytest

from ospiel_ext.cli import installation, main
from ospiel_ext.cli.commands import check
from ospiel_ext.core import hardware


@pytest.mark.optimized
@pytest.mark.parametrize("family", check.CHECKUPS)
def test_every_family_passes(family, capsys):
    assert main.run(["check", f"--only={family}"]) == 0
    printed = capsys.readouterr().out
    assert "no other device" in printed
    assert "jaxlib" in printed


def test_a_device_that_does_worse_than_the_cpu_fails(capsys, monkeypatch):
    line = ["check", "--only=cfr", "--tuned_for=tpu"]
    assert main.run(line) == 0
    assert "On the CPU" in capsys.readouterr().out

    def slowed(solver, iterations, plain=check._result):
        return plain(solver, iterations // (1 + (solver.hardware.tuned_for == "tpu")))

    monkeypatch.setattr(check, "_result", slowed)
    assert main.run(line) == 1
    assert "the CPU does better" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "message"), [({"iterations": 1}, "should reach"), ({"game": "absent"}, "SpielError")]
)
def test_a_solver_that_fails_is_reported(change, message, capsys, monkeypatch):
    monkeypatch.setitem(check.CHECKUPS, "cfr", check.CHECKUPS["cfr"]._replace(**change))
    assert main.run(["check", "--only=cfr"]) == 1
    assert message in capsys.readouterr().out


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
