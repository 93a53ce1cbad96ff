"""Programs that are kept between runs."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pyspiel
import pytest

import ospiel_ext
from ospiel_ext import extending
from ospiel_ext.algorithms.cfr import iteration
from ospiel_ext.core import programs, traces, workers
from ospiel_ext.storage.cache import Cache
from tests import small_decks, toy_games

KUHN = pyspiel.load_game("kuhn_poker")
RUNS = [
    ("dcfr", {}),
    ("dncfr", {"network": "mlp", "width": 8, "batch_size": 100}),
    ("deep_cfr", toy_games.SMALL_DEEP_CFR),
    ("nfsp", toy_games.SMALL_NFSP),
    ("rs_mccfr_plus", {}),
    ("xfp", {}),
    ("mmd", {}),
    ("vcfr", {}),
    ("rlccfr", {"slice_seconds": 0.001, "sampling": "none", "abstraction": "none"}),
    ("dream", toy_games.SMALL_MODEL_FREE),
    ("ppo", toy_games.SMALL_POLICY_GRADIENT),
]
PROGRAM = """
import json, sys, jax, pyspiel, ospiel_ext
from ospiel_ext.core import workers
ospiel_ext.enable_cache(sys.argv[1])
events, scores = [], []
jax.monitoring.register_event_listener(lambda name, **_: events.append(name.split("/")[-1]))
for name, options in json.loads(sys.argv[2]):
    solver = ospiel_ext.make_solver(name, pyspiel.load_game("kuhn_poker"), **options)
    with workers.reporting(lambda task, share: events.append(task)):
        solver.run(2)
        scores.append(solver.nash_conv())
print(json.dumps([scores, events.count("compiling"), events.count("cache_misses")]))
"""


def in_new_process(folder, runs):
    """Returns the scores, and how many programs were traced, and compiled."""
    command = [sys.executable, "-W", "error::UserWarning", "-c", PROGRAM, folder, json.dumps(runs)]
    environment = {name: value for name, value in os.environ.items() if "_CACHE_" not in name}
    return json.loads(subprocess.check_output(command, env=environment))


def score(name, options):
    solver = ospiel_ext.make_solver(name, KUHN, **options)
    solver.run(2)
    return solver.nash_conv()


@pytest.fixture
def cache(tmp_path):
    programs.store = Cache(tmp_path, tmp_path, 2**30)  # Another fixture puts the old one back.
    return programs.store


@pytest.mark.slow
def test_each_family_runs_with_the_users_compiler_and_a_second_run_compiles_nothing(
    tmp_path, request
):
    expected = [score(*run) for run in RUNS[:2]]
    request.getfixturevalue("users_compiler")
    scores, traced, compiled = in_new_process(tmp_path, RUNS)
    assert min(traced, compiled) > 10
    assert in_new_process(tmp_path, RUNS) == [scores, 0, 0]
    assert scores[:2] == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "game", "options"),
    [
        ("dcfr", "test_one_suit_limit", {}),
        ("deep_cfr", "python_preflop_nlhe(abstraction=small)", {"ranges": True, "train_steps": 1}),
    ],
)
def test_the_programs_of_holdem_are_kept(name, game, options, cache, monkeypatch):
    game = small_decks.load(game) if game.startswith("test") else pyspiel.load_game(game)
    ospiel_ext.make_solver(name, game, **options).run(1)
    programs.store, tasks = Cache(cache.traces, cache.traces, 10**9), []
    monkeypatch.setattr(workers, "report", lambda *task: tasks.append(task))
    ospiel_ext.make_solver(name, game, **options).run(1)
    assert ("compiling", None) not in tasks


@pytest.mark.slow
def test_damaged_files_are_replaced(tmp_path):
    first = in_new_process(tmp_path, RUNS[:1])
    for path in tmp_path.glob("*/*[-.]*"):
        path.write_bytes(path.read_bytes()[:-9])
    assert in_new_process(tmp_path, RUNS[:1]) == first
    assert in_new_process(tmp_path, RUNS[:1]) == [first[0], 0, 0]


def test_the_oldest_files_make_room_and_others_are_left_alone(tmp_path):
    for age, name in enumerate(["b-cache", "c.trace", "d-cache", "notes.txt"]):
        (tmp_path / name).write_bytes(bytes(1000))
        os.utime(tmp_path / name, (100 - age, 100 - age))
    Cache(tmp_path, tmp_path, 2500).put("a", bytes(1000))
    assert sorted(os.listdir(tmp_path)) == ["a.trace", "b-cache", "notes.txt"]


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ospiel_ext.Error, match="Choose a folder"):
        ospiel_ext.enable_cache(tmp_path / "file")


@pytest.mark.parametrize("change", ["code", "setting", "hardware", "static", "shape"])
def test_whatever_tracing_reads_is_in_the_key(change, cache, monkeypatch):
    def kept(game=KUHN, **options):
        programs.store = Cache(cache.traces, cache.traces, programs.store.max_bytes + 1)
        ospiel_ext.make_solver("cfr", game, **options).run(1)  # A new store shares no program.
        return len(os.listdir(cache.traces))

    before, arguments = kept(), {}
    assert kept() == before
    if change == "code":
        monkeypatch.setattr(traces, "_code_digest", lambda: "other")
    arguments = {
        "hardware": {"cpu_fusion": False},
        "static": {"alternating": False},
        "shape": {"game": pyspiel.load_game("kuhn_poker(players=3)")},
    }
    with jax.debug_key_reuse(change == "setting"):
        assert kept(**arguments.get(change, {})) > before


def test_a_program_with_a_users_code_is_not_kept(cache):
    @extending.record
    class Mine(extending.Rule):
        pass

    solver = ospiel_ext.make_solver("cfr", KUHN)
    form, estimator = solver.algorithm.sequence_form, solver.algorithm.estimator
    with solver._run.context():
        arguments = solver.state.tables, np.uint32([0, 0]), 0, 5
        tables, _ = iteration.iterate(form, estimator, Mine(0.0), *arguments, alternating=True)
    assert not os.listdir(cache.traces)
    solver.run(5)
    np.testing.assert_allclose(tables[0].average, solver.state.tables[0].average)


@pytest.mark.parametrize("is_after_the_first_trace", [False, True])
def test_nothing_is_kept_once_the_source_has_been_edited_since_the_import(
    is_after_the_first_trace, cache, monkeypatch, tmp_path_factory
):
    (source := tmp_path_factory.mktemp("source") / "module.py").write_text("before")
    monkeypatch.setattr(traces, "_source", lambda: ("a digest", [source]))
    monkeypatch.setattr(traces, "IMPORT_TIME", source.stat().st_ctime)
    if is_after_the_first_trace:
        assert traces._code_digest() == "a digest"
    while source.stat().st_ctime <= traces.IMPORT_TIME:
        source.write_text("after")
        os.utime(source, (0, 0))  # as when it is copied with its date
    assert score(*RUNS[0]) < 1
    assert not os.listdir(cache.traces)


def test_the_time_of_the_import_is_taken_before_jax_is_loaded():
    program = "import sys, ospiel_ext; assert 'ospiel_ext.clock' in sys.modules"
    subprocess.run(
        [sys.executable, "-c", f"{program}; assert 'jax' not in sys.modules"], check=True
    )


@pytest.mark.parametrize("writable", ["cache", "cache/jax", "."])
def test_a_folder_that_others_can_write_is_not_used(writable, tmp_path):
    (tmp_path / "cache" / "jax").mkdir(parents=True)
    (tmp_path / writable).chmod(0o777)
    with pytest.raises(ospiel_ext.Error, match="another user can change"):
        ospiel_ext.enable_cache(tmp_path / "cache")
    assert programs.store is None


def test_a_trace_beside_an_accelerator_also_runs_on_the_cpu(cache, monkeypatch):
    monkeypatch.setattr(jax.export, "default_export_platform", lambda: "cuda")
    found, programs.store = score(*RUNS[0]), None
    assert found == pytest.approx(score(*RUNS[0]))
    kept = (cache.get(path.stem).partition(b"\n")[2] for path in cache.traces.iterdir())
    assert ("cpu", "cuda") in {jax.export.deserialize(bytearray(x)).platforms for x in kept}


@pytest.mark.slow
def test_a_kept_program_still_updates_memories_in_place(cache):
    solver = ospiel_ext.make_solver("nfsp", KUHN, **toy_games.SMALL_NFSP)
    solver.run(1)
    largest = max(jax.tree.leaves(solver.state), key=np.size).size
    before = [x for x in jax.tree.leaves(solver.state) if x.size == largest]
    solver.run(1)
    assert all(x.is_deleted() for x in before)
