"""Most benchmarks are too long to run here, so this checks their imports, cache and one part."""

import ast
import importlib
import itertools
import json
import pathlib
import pkgutil
import runpy
import subprocess
import sys
from concurrent import futures

import pyspiel
import pytest

import ospiel_ext

pytestmark = pytest.mark.slow

FOLDER = pathlib.Path(__file__).parents[1] / "benchmarks"


def test_everything_that_they_import_from_the_package_exists():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in FOLDER.rglob("*.py")]
    for node in itertools.chain.from_iterable(map(ast.walk, trees)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("ospiel_ext"):
            for alias in node.names:
                assert pkgutil.resolve_name(f"{node.module}.{alias.name}")


def test_a_kept_run_is_not_used_after_the_code_has_changed(tmp_path, monkeypatch):
    source = tmp_path / "__init__.py"
    monkeypatch.setattr(ospiel_ext, "__file__", str(source))
    folders = []
    for text in ("before", "before", "after"):
        source.write_text(text)
        folders.append(runpy.run_path(str(FOLDER / "harness.py"))["_kept"]("a job"))
    assert folders[0] == folders[1] != folders[2]


def test_the_accelerators_benchmark_adds_its_figures_to_those_in_the_folder(tmp_path):
    earlier = {"part": "nfsp", "side": "device", "status": "cut off", "episodes_per_second": 7}
    (tmp_path / "results.jsonl").write_text(json.dumps(earlier) + "\n")
    flags = [f"--out={tmp_path}", "--parts=vcfr", "--seconds=0.1", "--nocpu"]
    subprocess.run([sys.executable, FOLDER / "accelerator.py", *flags], check=True)
    figures = {}
    for line in (tmp_path / "results.jsonl").read_text().splitlines()[1:]:
        figures |= json.loads(line)
    assert (figures["part"], figures["status"]) == ("vcfr", "done")
    assert figures["seconds"] >= 0.1
    assert min(figures[name] for name in ("exploitability", "compile_seconds")) > 0
    assert "| 7 episodes |" in (tmp_path / "results.md").read_text()


@pytest.fixture
def reproduce(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module("reproduce")


def test_the_page_of_results_agrees_with_the_data_file(reproduce):
    records = reproduce.Records(reproduce.DATA)
    page = reproduce.PAGE.read_text(encoding="utf-8")
    assert reproduce.written_up(page, records) == page, "Run benchmarks/reproduce.py."
    for name, experiment in reproduce.EXPERIMENTS.items():
        assert f"<!-- results: {name} -->" in page
        assert all(job in records for job in experiment.jobs), name


def test_commands_that_add_runs_at_the_same_time_lose_none(reproduce, tmp_path):
    path = tmp_path / "results.jsonl"
    jobs = [reproduce.Job("untimed", "cfr", "kuhn_poker", seed, [1], {}) for seed in range(40)]
    with futures.ThreadPoolExecutor(4) as pool:
        list(
            pool.map(lambda job: reproduce.Records(path).add(job, [{"iteration": 1}], "", ""), jobs)
        )
    assert all(job in reproduce.Records(path) for job in jobs)


def test_a_run_is_recorded_with_its_origin_beside_those_of_another_command(reproduce, tmp_path):
    path = tmp_path / "results.jsonl"
    records = reproduce.Records(path)
    job = reproduce.Job("by_iterations", "cfr", "kuhn_poker", 0, [1, 10], {})
    other = job._replace(seed=1)
    reproduce.Records(path).add(other, [{"iteration": 1}], "earlier", "another machine")
    reproduce.run_all([job], records, "later", cores_each=1)

    found = reproduce.Records(path)
    assert (found.origin(job)[0], found.origin(other)[0]) == ("later", "earlier")
    game = pyspiel.load_game("kuhn_poker")
    openspiel = pyspiel.CFRSolver(game)
    for _ in range(10):
        openspiel.evaluate_and_update_policy()
    expected = pyspiel.exploitability(game, openspiel.average_policy())
    assert found.points(job)[-1].exploitability == pytest.approx(expected, rel=1e-3)
