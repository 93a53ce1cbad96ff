"""Timing, tables and figures for the benchmarks."""

import os
import pathlib
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import metadata
from typing import Any

FIGURES = pathlib.Path(__file__).parents[1] / "docs" / "figures"

# From Linux's own record, since `getrusage` counts the parent's memory too.
_PEAK_MEMORY = """
import os
lines = open("/proc/self/status") if os.path.exists("/proc/self/status") else ["VmHWM: nan"]
print(*(line.split()[1] for line in lines if line.startswith("VmHWM")))
"""


def machine() -> str:
    """Returns the hardware and the versions that a figure was measured with."""
    processor, cpuinfo = platform.processor(), pathlib.Path("/proc/cpuinfo")
    if cpuinfo.exists():
        names = [line for line in cpuinfo.read_text().splitlines() if "model name" in line]
        processor = names[0].partition(":")[2].strip() if names else processor
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("open_spiel", "jax"))
    return f"{os.cpu_count()} cores of {processor}; {versions}"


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


def cold_process(program: str) -> tuple[float, float, str]:
    """Runs Python code in a new process. Returns its seconds, peak gigabytes and output."""
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", program + _PEAK_MEMORY], text=True)
    *output, kilobytes = printed.splitlines()
    return time.perf_counter() - start, float(kilobytes) * 1024 / 1e9, " ".join(output)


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


def curve(solver: Any, **budget: Any) -> list[Any]:
    """Runs a solver, and returns the metrics of its evaluations."""
    points: list[Any] = []
    solver.run(**budget, callback=points.append, progress=False)
    return points


def plot(name: str, panels: Sequence[tuple[str, str, Mapping[str, Sequence[Any]]]]) -> None:
    """Draws (title, x-axis field, {label: metrics}) panels into docs/figures/<name>.png."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.2 * len(panels), 3.6), layout="constrained")
    for axes, (title, x, curves) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        for label, points in curves.items():
            axes.loglog(
                [getattr(p, x) for p in points], [p.exploitability for p in points], label=label
            )
        axes.set(title=title, xlabel=x.replace("_", " "), ylabel="exploitability (chips per game)")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=80)
