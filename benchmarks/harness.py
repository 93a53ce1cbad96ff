"""Timing, tables and figures for the benchmarks."""

import copy
import ctypes
import functools
import hashlib
import json
import multiprocessing
import os
import pathlib
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import metadata
from typing import Any

import pyspiel
from absl import logging

import ospiel_ext
from ospiel_ext.games.forms import forms_of
from ospiel_ext.solving.solver import run_of

_ROOT = pathlib.Path(__file__).parents[1]
FIGURES = _ROOT / "docs" / "figures"
LIMIT_HOLDEM = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=4,blind=10 5,firstPlayer=2 1 1 1,"
    "numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,raiseSize=10 10 20 20,"
    "maxRaises=3 4 4 4)"
)
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
_AXES = {"exploitability": "exploitability", "nash_conv": "NashConv"}

# A title, the field on the x-axis, and each curve's points by label.
Panel = tuple[str, str, Mapping[str, Sequence[Any]]]

# From Linux's own record, since `getrusage` counts the parent's memory too.
_PEAK_MEMORY = """
import os
lines = open("/proc/self/status") if os.path.exists("/proc/self/status") else ["VmHWM: nan"]
print(*(line.split()[1] for line in lines if line.startswith("VmHWM")))
"""


def machine(num_cores: int | None = None) -> str:
    """Returns the hardware and the versions that a figure was measured with."""
    count = num_cores or cores()
    processor = platform.processor()
    cpuinfo = pathlib.Path("/proc/cpuinfo")
    if cpuinfo.exists():
        names = [line for line in cpuinfo.read_text().splitlines() if "model name" in line]
        processor = names[0].partition(":")[2].strip() if names else processor
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("open_spiel", "jax"))
    return f"{count} core{'s' * (count != 1)} of {processor}; {versions}"


def cores() -> int:
    """Returns how many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def seconds(work: Callable[[], object]) -> float:
    """Returns how long one call takes. The call must block on its result."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(runners: Mapping[str, Callable[[int], object]], rounds: int = 5) -> dict[str, float]:
    """Returns each runner's median seconds per unit, given functions that do n units.

    The runners take turns, so that a noisy machine slows them alike.
    """
    counts = {}
    for name, run in runners.items():
        run(1)
        counts[name] = 1
        while seconds(lambda: run(counts[name])) < 0.25:  # noqa: B023
            counts[name] *= 3
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(rounds):
        for name, run in runners.items():
            times[name].append(seconds(lambda: run(counts[name])) / counts[name])  # noqa: B023
    return {name: statistics.median(values) for name, values in times.items()}


def repeat(work: Callable[[], object]) -> Callable[[int], None]:
    """Returns a runner for `race` that calls `work` n times."""

    def run(count: int) -> None:
        for _ in range(count):
            work()

    return run


def c_library(source: str, *flags: str) -> ctypes.CDLL:
    """Compiles a C file of this folder for this machine, and loads it."""
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(__file__).with_name(source)
        compiled = f"{folder}/peer.o"
        flags = ("-O3", "-march=native", *flags, "-c", "-fPIC")
        # Linking with -ffast-math would change this whole process's arithmetic.
        subprocess.run(["cc", *flags, path, "-o", compiled], check=True)
        subprocess.run(["cc", "-shared", compiled, "-o", f"{folder}/peer.so"], check=True)
        return ctypes.CDLL(f"{folder}/peer.so")


def cold_process(program: str) -> tuple[float, float, str]:
    """Runs Python code in a new process. Returns its seconds, peak gigabytes and output."""
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", program + _PEAK_MEMORY], text=True)
    *output, kilobytes = printed.splitlines()
    return time.perf_counter() - start, float(kilobytes) * 1024 / 1e9, " ".join(output)


def table_bytes(entries: int) -> int:
    """Returns the least bytes that a DCFR iteration moves, for float32 tables of so many entries.

    A pass reads the opponent's regrets, and reads and writes the player's two tables.
    """
    return 5 * 4 * entries


def duration(value: float) -> str:
    """Returns seconds in a readable unit."""
    scale, unit = (1, "s") if value >= 1 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{value * scale:.3g} {unit}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints a Markdown table, a row as soon as it is known."""
    print(f"\n{title} ({machine()})\n")
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def curve(algorithm: str, game: str, budget: Mapping[str, Any], **options: Any) -> list[Any]:
    """Returns the evaluations of a run, each with `wall`, its seconds since the solver was made.

    Finished runs are kept under runs/benchmarks, so a long benchmark can be done in parts. A run
    is used again only by the same code on the same kind of machine.
    """

    def run() -> list[dict[str, Any]]:
        start = time.perf_counter()
        points = []

        def note(metrics: Any) -> None:
            points.append(vars(metrics) | {"wall": time.perf_counter() - start})
            logging.debug("%s on %s: %s", algorithm, game, points[-1])

        loaded = pyspiel.load_game(game)
        if "warm_start" in options:  # Given as (algorithm, iterations).
            source = ospiel_ext.make_solver(options["warm_start"][0], loaded)
            source.run(options["warm_start"][1], progress=False, callback=note)
            options["warm_start"] = source
        solver = ospiel_ext.make_solver(algorithm, loaded, **options)
        if solver.iteration:
            note(run_of(solver).metrics(True))
        solver.run(**budget, callback=note, progress=False)
        return points

    return kept_points([algorithm, game, budget, options], run)


def kept_points(description: Any, run: Callable[[], list[dict[str, Any]]]) -> list[Any]:
    """Returns the points that a run gives, or that one of this description gave before."""
    job = json.dumps(description, sort_keys=True)
    path = _kept(job).with_suffix(".json")
    if not path.exists():
        points = run()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"job": job, "points": points}))
    return [types.SimpleNamespace(**point) for point in json.loads(path.read_text())["points"]]


def trained(algorithm: str, game: str, seconds: float, **options: Any) -> tuple[list[Any], Any]:
    """Returns a run's evaluations, as `curve` does, and its last average policy.

    The run is a new process, and its time is that of iterations, without compiling. It is kept.
    """
    job = json.dumps([algorithm, game, seconds, options], sort_keys=True)
    points = [types.SimpleNamespace(**point) for point in _in_new_process(_train, job)]
    return points, ospiel_ext.load_policy(_kept(job) / "policy.npz")


def policies_after(
    algorithm: str, game: str, seconds: Sequence[float], **options: Any
) -> list[Any]:
    """Returns the last iteration that ends by each of these times, and its average policy.

    The run is a new process, and its time includes setting up and compiling. It is kept.
    """
    job = json.dumps([algorithm, game, list(seconds), options], sort_keys=True)
    iterations = _in_new_process(_train_until, job)
    return [(i, ospiel_ext.load_policy(_kept(job) / f"{i}.npz")) for i in iterations]


def exact_mbb(
    algorithm: str, game: str, minutes: Sequence[float], **options: Any
) -> list[tuple[int, str]]:
    """Returns the iterations of `policies_after`, and their exact exploitability in mbb/g."""
    ends = policies_after(algorithm, game, [60 * mark for mark in minutes], **options)
    unit = forms_of(pyspiel.load_game(game)).big_blind / 1000
    return [(i, f"{ospiel_ext.exploitability(own.game, own) / unit:.1f}") for i, own in ends]


def _in_new_process(work: Callable[[str], None], job: str) -> Any:
    if not (_kept(job) / "run.json").exists():
        worker = multiprocessing.get_context("spawn").Process(target=work, args=(job,))
        worker.start()
        worker.join()
    return json.loads((_kept(job) / "run.json").read_text())


def _train_until(job: str) -> None:
    algorithm, game, seconds, options = json.loads(job)
    start = time.monotonic()
    iterations = []
    solver = ospiel_ext.make_solver(algorithm, pyspiel.load_game(game), **options)
    before = copy.copy(solver)
    for limit in seconds:
        while time.monotonic() - start < limit:
            before = copy.copy(solver)  # An iteration replaces a solver's state whole.
            solver.evaluate_and_update_policy()
        iterations.append(before.iteration)
        ospiel_ext.save_policy(before.average_policy(), _kept(job) / f"{before.iteration}.npz")
    (_kept(job) / "run.json").write_text(json.dumps(iterations))


def _train(job: str) -> None:
    algorithm, game, seconds, options = json.loads(job)
    start = time.perf_counter()
    points = []
    is_over = False
    solver = ospiel_ext.make_solver(algorithm, pyspiel.load_game(game), **options)
    while not is_over:
        solver.evaluate_and_update_policy()
        is_over = run_of(solver).metrics(False).seconds >= seconds
        if is_over or solver.iteration in (1, 2, 5, 10, 15, 20, 30, 50):
            points.append(
                vars(run_of(solver).metrics(True)) | {"wall": time.perf_counter() - start}
            )
    ospiel_ext.save_policy(solver.average_policy(), _kept(job) / "policy.npz")
    (_kept(job) / "run.json").write_text(json.dumps(points))


@functools.cache
def _fingerprint() -> bytes:
    """Tells apart everything besides the job that a run depends on."""
    package = pathlib.Path(ospiel_ext.__file__).parent
    sources = [pathlib.Path(__file__), *sorted(package.rglob("*.py")), *package.rglob("*.npz")]
    settings = [machine(), *map(metadata.version, ("flax", "optax")), os.getenv("XLA_FLAGS", "")]
    parts = [path.read_bytes() for path in sources] + [text.encode() for text in settings]
    return hashlib.sha256(b"\0".join(parts)).digest()


def _kept(job: str) -> pathlib.Path:
    digest = hashlib.sha256(_fingerprint() + job.encode()).hexdigest()
    return _ROOT / "runs" / "benchmarks" / digest[:16]


def run_parts(parts: Sequence[Callable[[], None]], names: Sequence[str] | None) -> None:
    """Runs the parts with these names, or all."""
    known = {part.__name__: part for part in parts}
    if unknown := set(names or ()) - known.keys():
        sys.exit(f"There is no part {min(unknown)}; the parts are {', '.join(known)}.")
    for name in names or known:
        known[name]()


def plot(name: str, panels: Sequence[Panel], y: str = "exploitability") -> None:
    """Draws the panels into docs/figures/<name>.png. Points may have a (low, high) `band`."""
    from matplotlib import ticker
    from matplotlib.figure import Figure

    figure = Figure(figsize=(max(11, 4.2 * len(panels)), 3.8), layout="constrained")
    all_axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, x, curves) in zip(all_axes, panels, strict=True):
        for label, points in curves.items():
            xs = [getattr(point, x) for point in points]
            ys = [getattr(point, y) for point in points]
            marker = "o" if len(xs) < 3 else None
            (line,) = axes.loglog(xs, ys, label=label, marker=marker)
            if hasattr(points[0], "band"):
                low, high = zip(*(point.band for point in points), strict=True)
                axes.fill_between(xs, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
        axes.set(title=title, xlabel=x.replace("_", " "), ylabel=f"{_AXES[y]} per game")
        axes.xaxis.set_minor_formatter(ticker.LogFormatter(minor_thresholds=(1.2, 0)))
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small", **(_BESIDE if len(curves) > 6 else {}))
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=80)
