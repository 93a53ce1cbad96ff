"""Several devices, and several processes."""

import importlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from unittest import mock

import jax
import numpy as np
import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.cli import main
from ospiel_ext.cli.cluster import Cluster
from ospiel_ext.core import sharding
from tests import small_decks, toy_games

pytestmark = pytest.mark.slow

KUHN = pyspiel.load_game("kuhn_poker")
RESERVOIRS = toy_games.SMALL_DEEP_CFR | toy_games.RESERVOIRS
SHARDED = {  # options, iterations
    "rs_mccfr_plus": ({"batch_size": 100, "merge_traversals": False}, 30),
    "dncfr": ({"width": 16, "batch_size": 500, "network": "mlp", "optimizer": "adam"}, 10),
    "dncfr visited": (toy_games.SMALL_VISITED, 40),
    "deep_cfr": (RESERVOIRS, 25),
    "deep_cfr online": (toy_games.SMALL_ONLINE, 25),
    "nfsp": (toy_games.SMALL_NFSP, 300),
    "deep_mmd": (toy_games.SMALL_POLICY_GRADIENT, 500),
    "mccfr": ({"batch_size": 100, "sampling": "variance_reduced", "full_baselines": True}, 100),
}


ON_LOOPBACK = {"coordinator": "localhost:1", "num_processes": 1, "process_id": 0}


def start(*arguments, devices=1):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], env=environment, **pipes)


def solve(folder, *flags, devices=1):
    return start("-m", "ospiel_ext", "solve", f"--out={folder}", *flags, devices=devices)


def finished(process, status=0):
    try:
        printed, complaints = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == status, complaints
    return printed + complaints


def flags_of(name, options):
    return ["--game=kuhn_poker", f"--algorithm={name}", *(f"--{k}={v}" for k, v in options.items())]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def pair(folder, *flags):
    common = [f"--coordinator={free_address()}", "--num_processes=2"]
    return [solve(folder, *flags, *common, f"--process_id={i}") for i in (0, 1)]


def wait_for(condition, processes):
    deadline = time.monotonic() + 200
    while not condition():
        assert all(p.poll() is None for p in processes), [finished(p) for p in processes]
        assert time.monotonic() < deadline
        time.sleep(0.05)


def saved_iterations(folder):
    if not (folder / "checkpoint.npz").exists():
        return 0
    with np.load(folder / "checkpoint.npz") as arrays:
        return json.loads(arrays["header.json"])["iteration"]


RESUMING = """
import json, sys, jax, pyspiel, ospiel_ext
from ospiel_ext.core import limits
name, options, iterations, folder = map(json.loads, sys.argv[1:])
game = pyspiel.load_game("kuhn_poker")
first = ospiel_ext.make_solver(name, game, devices="cpu:5,1,6", **options)
first.run(iterations)
assert {d.id for x in jax.live_arrays() if x.size > 5000 for d in x.devices()} <= {5, 1, 6}
first.save(f"{folder}/3")
for count, devices in (3, "cpu:5,1,6"), (8, "cpu"):
    solver = ospiel_ext.load_solver(f"{folder}/3", devices=devices)
    solver.run(1)
    solver.save(f"{folder}/more")
    again = ospiel_ext.load_solver(f"{folder}/more", devices=devices)
    again.run(1), solver.run(1)
    assert again.exploitability() == solver.exploitability()
    assert again.hardware.describe() == f"{count} x cpu, tuned for cpu"
"""


@pytest.mark.learning
@pytest.mark.parametrize("name", SHARDED)
def test_three_devices_converge_like_one_and_resume_on_any_number(name, tmp_path, seed_shift):
    options, iterations = SHARDED[name]
    name = name.split()[0]
    arguments = map(json.dumps, (name, options | {"seed": seed_shift}, iterations, str(tmp_path)))
    finished(start("-c", RESUMING, *arguments, devices=8))
    shared, alone = (
        ospiel_ext.load_solver(tmp_path / "3"),
        ospiel_ext.make_solver(name, KUHN, **options),
    )
    alone.run(iterations)
    if "mccfr" in name:  # The same traversals, summed in another order.
        assert shared.touched_nodes == alone.touched_nodes
        assert shared.exploitability() == pytest.approx(alone.exploitability(), abs=1e-9)
    assert shared.touched_nodes == pytest.approx(alone.touched_nodes, rel=0.05)
    shared = ospiel_ext.load_solver(tmp_path / "more")
    shared.run(5)
    assert shared.exploitability() < min(max(2 * alone.exploitability(), 0.12), 0.2)


def test_flops_are_shared_among_devices_with_the_same_result(tmp_path):
    flags = "--game=test_one_suit_limit --algorithm=dcfr --dtype=float64 --iterations=3"
    module = f"--import_module={small_decks.__file__}"
    printed = finished(solve(tmp_path, *flags.split(), module, devices=3))
    alone = small_decks.solved("test_one_suit_limit", 3)
    assert ospiel_ext.load_solver(tmp_path).nash_conv() == alone.nash_conv()
    value, _ = ospiel_ext.expected_returns(alone.game, alone.average_policy())
    assert f"Player 0 value: {value:.6g} chips" in printed


@pytest.fixture
def initialize(monkeypatch):
    """Stands in for joining a cluster, and undoes what keeps one on loopback."""
    private = importlib.import_module("jax._src.lib")._jax
    monkeypatch.setattr(private, "make_gloo_tcp_collectives", private.make_gloo_tcp_collectives)
    monkeypatch.setattr(jax.distributed, "initialize", mock.Mock(side_effect=ValueError("None.")))
    return jax.distributed.initialize


def test_only_the_distributed_flag_lets_jax_detect_a_cluster(initialize, monkeypatch):
    def join(**values):
        with pytest.raises(ospiel_ext.Error, match="its own --process_id"):
            Cluster(**values).joined().__enter__()

    join(distributed=True)  # There is none to detect.
    monkeypatch.setenv("JAX_COORDINATOR_ADDRESS", "127.0.0.3:1")
    join(distributed=True)
    join(**ON_LOOPBACK, local_device_ids="2,3")
    names = "cluster_detection_method", "local_device_ids"
    calls = [(*given, *map(named.get, names)) for given, named in initialize.call_args_list]
    assert calls == [("127.0.0.3:1", *[None] * 4), ("localhost:1", 1, 0, "deactivate", [2, 3])]


def test_every_listener_is_on_the_coordinators_interface(initialize, monkeypatch):
    private = importlib.import_module("jax._src.lib")._jax
    monkeypatch.setattr(private, "make_gloo_tcp_collectives", collectives := mock.Mock())
    with pytest.raises(ospiel_ext.Error):
        Cluster(**ON_LOOPBACK | {"coordinator": "127.0.0.2:1"}).joined().__enter__()
    assert initialize.call_args.kwargs["coordinator_bind_address"] == "127.0.0.2:1"
    private.make_gloo_tcp_collectives()
    assert collectives.call_args.kwargs["hostname"].startswith("127.")


def test_a_cluster_that_cannot_be_kept_on_loopback_is_not_started(initialize, monkeypatch):
    monkeypatch.delattr(importlib.import_module("jax._src.lib")._jax, "make_gloo_tcp_collectives")
    with (
        pytest.raises(ospiel_ext.Error, match="network interface"),
        Cluster(**ON_LOOPBACK).joined(),
    ):
        pass
    initialize.assert_not_called()


def test_a_lack_of_memory_is_not_called_a_lost_process(monkeypatch, capsys):
    monkeypatch.setattr(Cluster, "_connect", lambda self: None)
    monkeypatch.setattr(os, "_exit", sys.exit)
    with pytest.raises(SystemExit), Cluster(**ON_LOOPBACK).joined():
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
    assert re.fullmatch("Error: There is not enough memory.*networks.\n", capsys.readouterr().err)


def test_processes_agree_on_a_target_that_only_one_has_met(monkeypatch):
    solver = ospiel_ext.make_solver("cfr", KUHN)
    monkeypatch.setattr(sharding, "in_any_process", lambda own: own or solver.iteration == 4)
    solver.run(100, target_exploitability=1e-9, eval_every=2)
    assert solver.iteration == 4


@pytest.mark.learning
def test_two_processes_converge_and_end_when_one_dies_and_the_run_goes_on_in_one(
    tmp_path, seed_shift
):
    flags = flags_of("deep_cfr", RESERVOIRS | {"seed": seed_shift})
    flags += ["--checkpoint_seconds=0", "--eval_every=25"]
    first, second = pair(tmp_path, *flags, "--iterations=1000000")
    try:
        wait_for(lambda: saved_iterations(tmp_path) >= 25, [first, second])
    finally:
        second.kill()
        complaint = finished(first, status=1)
    assert "--resume" in complaint
    assert "Traceback" not in complaint
    solver = ospiel_ext.load_solver(tmp_path)
    assert solver.exploitability() < 0.08
    solver.run(10)
    assert solver.exploitability() < 0.08


EXCHANGES = """
import sys, jax, numpy as np
from ospiel_ext.cli.cluster import Cluster
from ospiel_ext.core import sharding
with Cluster(coordinator=sys.argv[1], num_processes=2, process_id=int(sys.argv[2])).joined():
    mesh, own = sharding.all_devices(), jax.process_index()
    found = mesh.local([np.full(3, own + 0.1, np.float32), np.array(own == 0)])
    assert [x.tolist() for x in found] == [[np.float32(0.1)] * 3, True], found
    sharding._EXCHANGE_BYTES, gather, sizes = 100, sharding.multihost_utils.process_allgather, []
    sharding.multihost_utils.process_allgather = lambda x: sizes.append(x.nbytes) or gather(x)
    whole = np.arange(120, dtype=np.int32).reshape(40, 3)
    assert (mesh.gather(mesh.scatter(whole)) == whole).all() and max(sizes) <= 50, sizes
"""


def test_processes_take_the_first_ones_results_and_gather_in_pieces():
    address = free_address()
    for process in [start("-c", EXCHANGES, address, str(i), devices=2) for i in (0, 1)]:
        finished(process)


@pytest.mark.learning
def test_a_run_of_nfsp_resumes_in_two_processes(tmp_path, seed_shift):
    options, iterations = SHARDED["nfsp"]
    options = options | {"seed": seed_shift}
    first = ["solve", f"--out={tmp_path}", "--iterations=100"]
    assert main.run([*first, *flags_of("nfsp", options)]) == 0
    for process in pair(tmp_path, "--resume", "--iterations=300"):
        finished(process)
    solver = ospiel_ext.load_solver(tmp_path)
    assert solver.iteration == iterations
    assert solver.exploitability() < 0.15


def test_two_processes_give_one_result_and_it_is_that_of_one(tmp_path):
    options, iterations = SHARDED["rs_mccfr_plus"]
    processes = pair(tmp_path, *flags_of("rs_mccfr_plus", options), f"--iterations={iterations}")
    assert ["Exploitability:" in finished(process) for process in processes] == [True, False]
    alone = ospiel_ext.make_solver("rs_mccfr_plus", KUHN, **options)
    alone.run(iterations)
    assert ospiel_ext.load_solver(tmp_path).nash_conv() == pytest.approx(
        alone.nash_conv(), abs=1e-9
    )


def test_a_neural_run_that_is_killed_at_any_moment_resumes_to_the_same_end(tmp_path):
    flags = [*flags_of("deep_cfr", RESERVOIRS), "--checkpoint_seconds=0", "--eval_every=1"]
    process = solve(tmp_path, *flags, "--iterations=30")
    wait_for((tmp_path / "checkpoint.npz").exists, [process])
    while not any(tmp_path.glob(".checkpoint*")) and process.poll() is None:  # In mid-write.
        pass
    process.kill()
    finished(process, status=-signal.SIGKILL)
    finished(solve(tmp_path, "--resume"))
    whole, seen = ospiel_ext.make_solver("deep_cfr", KUHN, **RESERVOIRS), []
    whole.run(30, eval_every=1, callback=seen.append)
    rows = np.genfromtxt(tmp_path / "metrics.csv", delimiter=",", names=True)
    assert rows["exploitability"].tolist() == [metrics.exploitability for metrics in seen]
