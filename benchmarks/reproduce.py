"""Runs the experiments on the papers' claims, and writes their tables and figures.

python benchmarks/reproduce.py                      makes the runs that the data file lacks
python benchmarks/reproduce.py --rerun              and those that an earlier commit made
python benchmarks/reproduce.py --only=dncfr_visited keeps to some experiments

Each finished run is added to the data file at once, so the command can be stopped and given again.
The tables in docs/results.md, and their figures, are then made from that file alone.
"""

import json
import os
import pathlib
import queue
import re
import subprocess
import sys
from collections.abc import Sequence
from concurrent import futures

import harness
from absl import app, flags
from claims import dncfr, dncfr_figures, large_games, nfsp, rlccfr, robust_sampling, thesis, vcfr
from claims.experiments import Experiment, Results
from claims.records import Job, Records

from ospiel_ext.storage.atomic import replacing

FOLDER = pathlib.Path(__file__).parent
PAGE = FOLDER.parent / "docs" / "results.md"
DATA = FOLDER / "results.jsonl"
EXPERIMENTS = {
    experiment.name: experiment
    for paper in (robust_sampling, dncfr, dncfr_figures, large_games, nfsp, thesis, vcfr, rlccfr)
    for experiment in paper.EXPERIMENTS
}
# These measures time no compiling, so their runs can share a process and its programs. The runs
# of one process agree in the fields that are given here.
_SHARING_A_PROCESS = {
    "after_cloning": (),
    "against_no_rollouts": (),
    "by_nodes_and_seconds": ("algorithm", "options"),
    "by_rounds": ("algorithm", "options"),
    "by_inner_iterations": ("game",),
    "inner_speed": ("game",),
    "to_the_goal": ("game",),
    "untimed": ("algorithm", "game"),
}
_PLACE = re.compile(r"(<!-- results: (\w+) -->\n).*?(<!-- end of results -->)", re.DOTALL)

_ONLY = flags.DEFINE_list("only", None, "Which experiments to run; by default all.")
_RERUN = flags.DEFINE_bool("rerun", False, "Repeat the runs that another commit made.")
_DATA = flags.DEFINE_string("data", str(DATA), "The data file.")
_CORES = flags.DEFINE_integer("cores", 1, "The cores of each run. Runs fill the machine.", 1)


def results_of(experiment: Experiment, records: Records) -> Results:
    """Returns the evaluations of an experiment's runs."""
    return {label: list(map(records.points, jobs)) for label, jobs in experiment.settings.items()}


def written_up(page: str, records: Records) -> str:
    """Returns the page's text with the table of every finished experiment written afresh."""

    def write(place: re.Match[str]) -> str:
        experiment = EXPERIMENTS[place[2]]
        if not all(job in records for job in experiment.jobs):
            return place[0]
        table = experiment.table(results_of(experiment, records))
        return f"{place[1]}\n{table}\n\n{_origin(experiment, records)}\n\n{place[3]}"

    return _PLACE.sub(write, page)


def run_all(jobs: Sequence[Job], records: Records, commit: str, cores_each: int) -> None:
    """Runs the jobs side by side, in new processes that each have cores of their own."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = sorted(os.sched_getaffinity(0)) if has_affinity else list(range(harness.cores()))
    free: queue.Queue[list[int]] = queue.Queue()
    for first in range(0, max(1, len(cores) - cores_each + 1), cores_each):
        free.put(cores[first : first + cores_each])
    machine = harness.machine(min(cores_each, len(cores)))

    def run(batch: list[Job]) -> None:
        own = free.get()
        command = [sys.executable, "-m", "claims.measures", json.dumps(own)]
        command += [job.key for job in batch]
        try:
            with subprocess.Popen(command, cwd=FOLDER, stdout=subprocess.PIPE) as process:
                for job, line in zip(batch, process.stdout, strict=False):
                    records.add(job, json.loads(line), commit, machine)
                    print(f"Finished {job.key}", flush=True)
            if process.returncode:
                raise subprocess.CalledProcessError(process.returncode, command)
        finally:
            free.put(own)

    print(f"There are {len(jobs)} runs to make.", flush=True)
    pool = futures.ThreadPoolExecutor(free.qsize())
    try:
        list(pool.map(run, _batches(jobs)))
    finally:
        pool.shutdown(cancel_futures=True)


def _batches(jobs: Sequence[Job]) -> list[list[Job]]:
    """Returns the jobs of each process."""
    batches: dict[str, list[Job]] = {}
    for job in jobs:
        fields = _SHARING_A_PROCESS.get(job.measure, Job._fields)
        shared = json.dumps([job.measure, *(getattr(job, field) for field in fields)])
        batches.setdefault(shared, []).append(job)
    return list(batches.values())


def _origin(experiment: Experiment, records: Records) -> str:
    commits, machines = map(set, zip(*map(records.origin, experiment.jobs), strict=True))
    seeds = sorted({job.seed for job in experiment.jobs})
    listed = f"{seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else str(seeds[0])
    return (
        f"`--only={experiment.name}`, seeds {listed}, at {' and '.join(sorted(commits))}, "
        f"on {' and on '.join(sorted(machines))}."
    )


def _commit() -> str:
    """Returns the commit's short name, with a plus if the package differs from that commit."""

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments], cwd=FOLDER.parent, text=True).strip()

    name = git("rev-parse", "--short", "HEAD")
    return f"{name}+" if git("status", "--porcelain", "ospiel_ext") else name


def main(_: list[str]) -> None:
    if unknown := set(_ONLY.value or ()) - EXPERIMENTS.keys():
        sys.exit(f"There is no experiment {min(unknown)}; they are {', '.join(EXPERIMENTS)}.")
    chosen = [EXPERIMENTS[name] for name in _ONLY.value or EXPERIMENTS]
    records = Records(pathlib.Path(_DATA.value))
    commit = _commit()
    wanted = {job.key: job for experiment in chosen for job in experiment.jobs}
    due = [
        job
        for job in wanted.values()
        if job not in records or (_RERUN.value and records.origin(job)[0] != commit)
    ]
    run_all(due, records, commit, _CORES.value)
    if _ONLY.value is None:
        records.keep_only(list(wanted.values()))
    text = written_up(PAGE.read_text(encoding="utf-8"), records)
    with replacing(PAGE) as file:
        file.write(text.encode())
    for experiment in chosen:
        if experiment.draw:
            experiment.draw(results_of(experiment, records))


if __name__ == "__main__":
    app.run(main)
