import csv
import json
import os
import pathlib
import re
import shutil
import signal
import subprocess
import sys
import time
from typing import Any
from unittest import mock

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability as reference

import ospiel_ext
from ospiel_ext import registry
from ospiel_ext.storage.run_folder import RunFolder

COMMAND = [sys.executable, "-m", "ospiel_ext"]
SAMPLE = pathlib.Path(__file__).parents[1] / "storage" / "samples" / "run_v1"
KUHN = "solve --game=kuhn_poker"


def metrics(folder):
    with open(pathlib.Path(folder) / "metrics.csv") as file:
        return [(int(r["iteration"]), r["exploitability"]) for r in csv.DictReader(file)]


def contents(folder):
    return {path.name: path.read_bytes() for path in pathlib.Path(folder).iterdir()}


def test_the_main_job_leaves_a_policy_that_openspiel_scores_the_same(tmp_path, users_compiler):
    flags = "--game=python_no_limit_leduc(stack=3) --algorithm=rs_mccfr_plus --iterations=20"
    script = pathlib.Path(sys.executable).with_name("ospiel-ext")
    done = subprocess.run(
        [script, "solve", *flags.split(), "--out=runs/demo"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    folder = tmp_path / "runs" / "demo"
    assert set(contents(folder)) - {".lock"} == {
        "config.json",
        "metrics.csv",
        "policy.npz",
        "checkpoint.npz",
    }
    policy = ospiel_ext.load_policy(folder / "policy.npz")
    expected = reference.exploitability(policy.game, policy)
    printed = re.search(r"Exploitability: (\S+) chips per game \(\S+ mbb/g\)", done.stdout)
    assert float(printed[1]) == pytest.approx(expected, rel=1e-5)
    assert float(metrics(folder)[-1][1]) == pytest.approx(expected, abs=1e-9)
    assert "iteration 20" in done.stderr


@pytest.mark.slow
def test_resume_equals_an_unbroken_run(command):
    start = f"{KUHN} --algorithm=mccfr --sampling=outcome --batch_size=8 --noalternating --seed=3"
    assert command(f"{start} --iterations=40 --out=whole")[0] == 0
    assert command(f"{start} --iterations=20 --out=pieces")[0] == 0
    assert command(f"{start} --iterations=30 --out=pieces --resume")[0] == 0
    assert command("solve --iterations=40 --out=pieces --resume")[0] == 0
    assert "already" in command("solve --out=pieces --resume")[1]
    assert metrics("pieces") == metrics("whole")
    assert contents("pieces")["policy.npz"] == contents("whole")["policy.npz"]
    options = json.loads(contents("whole")["config.json"])["options"]
    assert (options["batch_size"], options["alternating"]) == (8, False)


def test_the_released_run_folder_still_resumes(command):
    shutil.copytree(SAMPLE, "old")
    assert command("solve --out=old --resume --iterations=12")[0] == 0
    assert metrics("old")[:-1] == metrics(SAMPLE)
    assert metrics("old")[-1][0] == 12


def test_a_run_is_never_overwritten_or_changed_by_accident(command):
    command(f"{KUHN} --algorithm=dcfr --iterations=5 --out=run")
    before = contents("run")
    for line, message in [
        (f"{KUHN} --out=run", "--resume"),
        ("solve --out=run --resume --alpha=2", "alpha=1.5, not 2"),
        ("solve --out=run --resume --seed=1", "seed=0, not 1"),
        ("solve --out=run --resume --algorithm=cfr", "algorithm=dcfr"),
        ("solve --out=run --resume --game=leduc_poker", "game=kuhn_poker"),
    ]:
        status, printed = command(line)
        assert (status, message in printed) == (1, True), printed
    with RunFolder("run"):
        assert "Another run" in command("solve --out=run --resume")[1]
    assert contents("run") == before


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_stopped_run_resumes_to_the_same_result(command, stop):
    start = f"{KUHN} --algorithm=cfr --checkpoint_seconds=0"
    line = [*COMMAND, *start.split(), "--seconds=100", "--out=stopped"]
    with subprocess.Popen(line, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        while not pathlib.Path("stopped/policy.npz").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(stop)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == (-stop if stop == signal.SIGKILL else 128 + stop)
    total = 2 * ospiel_ext.load_solver("stopped").iteration + 10
    assert command(f"solve --out=stopped --resume --iterations={total}")[0] == 0
    command(f"{start} --out=whole --iterations={total}")
    # This process may hold a score's program that was compiled with other settings.
    stopped, whole = (np.array(metrics(name), float) for name in ("stopped", "whole"))
    np.testing.assert_allclose(stopped, whole, rtol=0, atol=1e-14)


@pytest.mark.parametrize("name", ["metrics.csv", "checkpoint.npz"])
def test_a_file_that_another_program_has_open_loses_nothing(command, name):
    refusals = iter(range(100 if name == "metrics.csv" else 2))

    def replace(source, target, replace=os.replace):
        if target.name == name and next(refusals, None) is not None:
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    start = f"{KUHN} --algorithm=cfr --checkpoint_seconds=0 --eval_every=1"
    with mock.patch("os.replace", replace), pytest.warns(UserWarning, match="has it open"):
        assert command(f"{start} --iterations=5 --out=run")[0] == 0
    assert ospiel_ext.load_solver("run").iteration == 5
    command("solve --resume --iterations=7 --out=run")
    command(f"{start} --iterations=7 --out=whole")
    assert metrics("run") == metrics("whole")
    assert contents("run").keys() == contents("whole").keys()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("slove", "Did you mean 'solve'"),
        ("solve", "--game"),
        ("solve kuhn_poker", "--name=value"),
        ("solve --game=kuhn_pokr", "Did you mean 'kuhn_poker'"),
        ("solve --game=python_no_limit_leduc(stak=5)", "Did you mean 'stack'"),
        ("solve --game=python_no_limit_leduc(stack=1)", "from 2 to"),
        ("solve --game=python_no_limit_leduc(stack=a)", "Cannot load"),
        ("solve --game=python_no_limit_leduc(stack=5", "parentheses"),
        ("solve --game=chess --algorithm=cfr", "max_nodes"),
        (f"{KUHN} --distributed --local_device_ids=a", "as in 0,1"),
        (f"{KUHN} --algorithm=dcfr_plsu", "Did you mean 'dcfr_plus'"),
        (f"{KUHN} --iteration=5", "Did you mean '--iterations'"),
        (f"{KUHN} --iterations=many", "iterations"),
        (f"{KUHN} --iterations=-1", "from 0 to"),
        (f"{KUHN} --algorithm=cfr --batch_size=5", "option of cfr"),
        (f"{KUHN} --algorithm=rs_mccfr --k=0", "at least 1"),
        (f"{KUHN} --resume", "no run to resume"),
        (f"{KUHN} --import_module=absent", "Cannot import"),
    ],
)
def test_bad_input_is_explained_and_leaves_no_folder(command, line, message):
    status, printed = command(line + " --out=run")
    assert (status, message in printed) == (1, True), printed
    assert not pathlib.Path("run").exists()


def test_a_folder_that_cannot_be_made_is_reported_before_training(command):
    pathlib.Path("file").touch()
    status, printed = command(f"{KUHN} --out=file/run")
    assert (status, printed.startswith("Error: Cannot use the folder")) == (1, True)


def test_target_and_default_algorithm(command):
    status, printed = command("solve --game=matrix_mp --target_exploitability=1e-6 --noprogress")
    assert status == 0
    assert float(re.search(r"Exploitability: (\S+) utility", printed)[1]) <= 1e-6
    assert "not reached" in command(f"{KUHN} --target_exploitability=0 --iterations=2")[1]


@pytest.mark.slow
@pytest.mark.parametrize("module", ["mine", "mine.py"])
def test_a_users_own_game(tmp_path, module):
    shutil.copy(pathlib.Path(__file__).parents[1] / "toy_games.py", tmp_path / "mine.py")
    with open(tmp_path / "mine.py", "a") as file:
        file.write("pyspiel.register_game(Tolls().get_type(), Tolls)\n")
    line = [*COMMAND, "solve", "--game=tolls", f"--import_module={module}"]
    printed = subprocess.check_output(line, cwd=tmp_path, text=True)
    assert float(re.search(r"Exploitability: (\S+)", printed)[1]) < 1e-6


def test_list_and_help_show_everything(command):
    listed, general = command("list")[1], command("solve --help")[1]
    assert all(name in listed for name in pyspiel.registered_names())
    for name in ospiel_ext.algorithm_names():
        assert f"  {name} " in listed
        own = command(f"solve --algorithm={name} --help")[1]
        for option in registry.SOLVERS[name].Config.declared():
            if option.kind is Any:
                continue
            assert all(re.search(rf"--(\[no\])?{option.name}\n", text) for text in (own, general))


@pytest.mark.parametrize(
    ("game", "name"),
    [
        ("python_flop_nlhe", "continuous_deep_cfr"),
        ("python_preflop_nlhe", "continuous_deep_cfr"),
        ("python_flop_limit_holdem --max_nodes=1000", "deep_cfr"),
        ("dark_hex(gameversion=adh)", "deep_mmd"),
        ("chess --accept=observations", "nfsp"),
        ("liars_dice --max_nodes=1000", "pdcfr_plus"),
        ("kuhn_poker", "pdcfr_plus"),
        ("leduc_poker --iterations=1000", "dcfr_plus"),
    ],
)
def test_with_no_algorithm_named_one_that_can_run_is_chosen_and_explained(command, game, name):
    with mock.patch("ospiel_ext.cli.commands.solve._solve", return_value=0) as solve:
        status, printed = command(f"solve --game={game}")
    assert (status, solve.call_args.args[0].name) == (0, name)
    assert re.search(f"with {name}, .* table: it ", printed)
