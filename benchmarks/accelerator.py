"""Measures every method on the default device, with the CPU of the same machine beside it.

python benchmarks/accelerator.py --out=FOLDER [--parts=main_job,nfsp] [--tuned_for=gpu]

It needs only the dependencies: no network, and no installed copy of the package. It ends within
9 minutes. Each figure goes into FOLDER/results.jsonl as soon as it is known, and FOLDER/results.md
is the table of them. A later run in the same folder replaces the rows that it measures.

Each measurement is a new process with nothing compiled. The device's measurements follow each
other, and the CPU's run at the same time on two cores of their own, or on one if there are only
two or three. `accelerator_parts.py` says what each part measures.
"""

import json
import os
import pathlib
import subprocess
import sys
import tempfile
import threading
import time
from concurrent import futures
from typing import NamedTuple

_START = time.monotonic()
_ROOT = pathlib.Path(__file__).resolve().parents[1]
sys.path.insert(0, str(_ROOT))

import accelerator_parts  # noqa: E402
from absl import app, flags  # noqa: E402
from harness import duration  # noqa: E402

from ospiel_ext.storage.atomic import replacing  # noqa: E402

_OUT = flags.DEFINE_string("out", None, "The folder for the results.", required=True)
_PARTS = flags.DEFINE_list("parts", None, "Which parts to run, in this order; by default all.")
_TUNED_FOR = flags.DEFINE_enum(
    "tuned_for", None, ["gpu", "tpu"], "Force these settings on the default device."
)
_SECONDS = flags.DEFINE_float("seconds", 10, "How long each method learns.", lower_bound=0.01)
_MINUTES = flags.DEFINE_float("minutes", 9, "The time limit of the whole run.", lower_bound=0.1)
_CPU = flags.DEFINE_bool("cpu", True, "Measure the CPU beside the default device.")

_CLOSING_SECONDS = 5  # of the time limit, kept for starting Python and for the last table
_LEAST_SECONDS = 5  # No measurement is begun with less time left.
_MOST_SECONDS = 240  # for one measurement, so that one that hangs leaves time for others
_HEADER = ["Part", "Where", "Exploitability", "Work a second", "Start", "Compiling", "Peak memory"]


class Side(NamedTuple):
    """Where a series of measurements runs."""

    name: str
    cores: list[int]
    environment: dict[str, str]
    tuned_for: str | None = None


class Results:
    """The figures of a folder, by part and side. Each change is written at once."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self._lock = threading.Lock()
        self.rows = {}
        self._log = folder / "results.jsonl"
        for line in self._log.read_text().splitlines() if self._log.exists() else []:
            self._merge(json.loads(line))

    def add(self, part, side, **figures):
        record = {"part": part, "side": side.name, **figures}
        with self._lock:
            self._merge(record)
            with self._log.open("a") as log:
                log.write(json.dumps(record) + "\n")
            with replacing(self.folder / "results.md") as file:
                file.write(self.table().encode())

    def table(self):
        order = list(accelerator_parts.PARTS)
        keys = [(part, side) for part in order for side in ("device", "cpu")]
        rows = [self.rows[key] for key in keys if key in self.rows]
        machines = dict.fromkeys(row["machine"] for row in rows if "machine" in row)
        lines = [[*_HEADER, "Notes"], ["---"] * (len(_HEADER) + 1), *map(_cells, rows)]
        return "\n".join([*machines, "", *(f"| {' | '.join(line)} |" for line in lines), ""])

    def _merge(self, record):
        key = record["part"], record["side"]
        earlier = {} if record.get("status") == "begun" else self.rows.get(key, {})
        self.rows[key] = earlier | record


def _cells(row):
    def shown(name, form):
        return [form(row[name])] if row.get(name) is not None else []

    score = shown("exploitability", "{:.3g}".format) + shown("mbb_per_game", "{:.1f} mbb/g".format)
    score += shown("seconds", lambda seconds: f"after {duration(seconds)}") if score else []
    work = shown("nodes_per_second", "{:.3g} nodes".format)
    work += shown("episodes_per_second", "{:.3g} episodes".format)
    work += shown("iteration_seconds", lambda seconds: f"an iteration in {duration(seconds)}")
    memory = shown("device_gigabytes", "{:.2f} GB on the device".format)
    memory += shown("host_gigabytes", "{:.2f} GB on the host".format)
    notes = shown("bandwidth_share", "{:.1%} of the bandwidth".format)
    notes += shown("bandwidth", lambda rate: f"which is {rate / 1e9:,.0f} GB/s")
    notes += shown("command_seconds", lambda seconds: f"the whole command in {duration(seconds)}")
    notes += shown("value", "player 0 wins {:.1f} mbb/g".format)
    notes += [] if row["status"] == "done" else [row["status"]]
    times = shown("start_seconds", duration), shown("compile_seconds", duration)
    where = row.get("where", row["side"])
    return [row["part"], where, *map(", ".join, (score, work, *times, memory, notes))]


def _sides():
    """Returns the default device, and the CPU if that is something else."""
    probe = [sys.executable, "-c", "import jax; print(jax.default_backend())"]
    platform = subprocess.check_output(probe, text=True, timeout=_MOST_SECONDS).split()[-1]
    cores = sorted(os.sched_getaffinity(0))
    if not _CPU.value or (platform == "cpu" and _TUNED_FOR.value is None):
        return [Side("device", cores, {}, _TUNED_FOR.value)]
    count = min(2, len(cores) // 2) or 1
    return [
        Side("device", cores[:-count] or cores, {}, _TUNED_FOR.value),
        Side("cpu", cores[-count:], {"JAX_PLATFORMS": "cpu"}),
    ]


def _measure(part, side, seconds_left, results):
    """Runs one part in a new process, records its figures, and returns how it ended."""
    limit = seconds_left if part == "large_table" else min(seconds_left, _MOST_SECONDS)
    job = {"part": part, "tuned_for": side.tuned_for, "seconds": _SECONDS.value, "limit": limit}
    log = results.folder / f"{part}.{side.name}.log"
    with tempfile.TemporaryDirectory() as scratch, log.open("w") as messages:
        environment = os.environ | side.environment | {"XDG_CACHE_HOME": scratch}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        paths = [str(_ROOT), *filter(None, [environment.get("PYTHONPATH")])]
        environment["PYTHONPATH"] = os.pathsep.join(paths)
        line = [sys.executable, accelerator_parts.__file__, json.dumps(job | {"scratch": scratch})]
        pipes = {"stdout": subprocess.PIPE, "stderr": messages, "text": True}
        with subprocess.Popen(line, env=environment, **pipes) as process:
            for printed in process.stdout:
                if printed.startswith("{"):
                    results.add(part, side, **json.loads(printed))
    if process.returncode == -accelerator_parts.OUT_OF_TIME:
        return "cut off"
    if process.returncode:
        *_, cause = ["no message", *log.read_text().strip().splitlines()]
        return f"FAILED with status {process.returncode}: {cause[:200]}"
    status = results.rows[part, side.name]["status"]
    return "done" if status == "begun" else status


def _run_side(side, parts, results):
    """Returns each part's status."""
    os.sched_setaffinity(0, side.cores)  # It binds this thread, and the processes that it starts.
    statuses = {}
    for part in parts:
        if part == "large_table" and side.name == "cpu":
            continue
        seconds_left = _START + 60 * _MINUTES.value - _CLOSING_SECONDS - time.monotonic()
        statuses[part] = "not reached"
        if seconds_left >= _LEAST_SECONDS:
            results.add(part, side, status="begun")
            statuses[part] = _measure(part, side, seconds_left, results)
            results.add(part, side, status=statuses[part])
            print(" | ".join(_cells(results.rows[part, side.name])), file=sys.stderr, flush=True)
    return statuses


def main(_):
    parts = _PARTS.value or list(accelerator_parts.PARTS)
    if unknown := [part for part in parts if part not in accelerator_parts.PARTS]:
        sys.exit(f"There is no part {unknown[0]}; they are {', '.join(accelerator_parts.PARTS)}.")
    results = Results(pathlib.Path(_OUT.value).resolve())
    sides = _sides()
    with futures.ThreadPoolExecutor(len(sides)) as pool:
        ended = list(pool.map(lambda side: _run_side(side, parts, results), sides))
    print(results.table())
    statuses = [item for side in ended for item in side.items()]
    late = dict.fromkeys(part for part, status in statuses if status in ("cut off", "not reached"))
    if late:
        print(f"The time ran out. Measure the rest with --parts={','.join(late)}.")
    return int(any(status.startswith("FAILED") for _, status in statuses))


if __name__ == "__main__":
    app.run(main)
