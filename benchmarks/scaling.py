"""Two processes against one, and time and memory at ten times the size. It needs Linux.

python benchmarks/scaling.py --parts=processes,sizes,long_run,memories
"""

import csv
import os
import pathlib
import socket
import subprocess
import sys
import tempfile

import harness
import numpy as np
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.networks import buffers

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_JOBS = {
    "`mccfr`, Leduc, batch 100,000": (
        100_000,
        "--game=leduc_poker --algorithm=mccfr --batch_size=100000 --nomerge_traversals",
        15,
    ),
    "`deep_cfr` by traversals, flop `large`": (
        10_000,
        "--game=python_flop_nlhe(abstraction=large) --algorithm=deep_cfr --noranges "
        "--memory_size=500000",
        3,
    ),
}


def _traversals_a_second(count, traversals, job, iterations):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        cluster = [f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", f"--num_processes={count}"]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ospiel_ext", "solve", *job.split(), f"--out={folder}"]
        command += [f"--iterations={2 * iterations}", f"--eval_every={iterations}", "--noprogress"]
        processes = [
            subprocess.Popen(
                [
                    "taskset",
                    "-c",
                    str(core),
                    *command,
                    *[*cluster, f"--process_id={i}"] * (count > 1),
                ],
                stdout=subprocess.DEVNULL,
            )
            for i, core in enumerate(sorted(os.sched_getaffinity(0))[:count])
        ]
        if any([process.wait() for process in processes]):  # noqa: C419  (waits for all)
            raise RuntimeError(f"{command} failed")
        first, second = csv.DictReader(pathlib.Path(folder, "metrics.csv").read_text().splitlines())
    return 2 * traversals * iterations / (float(second["seconds"]) - float(first["seconds"]))


def processes():
    def rows():
        for label, job in _JOBS.items():
            one, two = (_traversals_a_second(count, *job) for count in (1, 2))
            yield [label, f"{one:,.0f}", f"{two:,.0f}", f"{two / one:.2f}x"]

    header = ["Job", "One process", "Two", "Ratio"]
    harness.print_table("Traversals a second, with a core for each process", header, rows())


def sizes():
    def measured(game, name, options, iterations):
        _, gigabytes, printed = harness.cold_process(
            f"import pyspiel, ospiel_ext as o; game = pyspiel.load_game({game!r}); "
            f"s = o.make_solver({name!r}, game, **{options}); "
            f"s.run(2); seen = []; s.run({iterations}, eval_every=10**9, callback=seen.append); "
            "print(seen[-1].seconds, seen[-1].touched_nodes)"
        )
        seconds, nodes = map(float, printed.split())
        return nodes, seconds, gigabytes

    rows = []
    leduc = "python_no_limit_leduc(stack={})"
    for label, usual, tenfold in [
        ("Tree", (leduc.format(7), "dcfr_plus", {}, 500), (leduc.format(11), "dcfr_plus", {}, 500)),
        (
            "Batch",
            ("leduc_poker", "mccfr", {"batch_size": 5000, "merge_traversals": False}, 100),
            ("leduc_poker", "mccfr", {"batch_size": 50_000, "merge_traversals": False}, 100),
        ),
        ("Run", ("leduc_poker", "mccfr", {}, 500), ("leduc_poker", "mccfr", {}, 5000)),
    ]:
        pairs = zip(measured(*usual), measured(*tenfold), strict=True)
        rows.append([label, *(f"{large / small:.1f}x" for small, large in pairs)])
    harness.print_table(
        "At about ten times the size", ["Larger", "Work", "Time", "Peak memory"], rows
    )


def long_run():
    _, _, printed = harness.cold_process(
        """
import pyspiel, ospiel_ext
game = pyspiel.load_game("python_flop_nlhe(abstraction=large)")
small = dict(num_traversals=500, train_steps=5, memory_size=50_000, max_networks=20)
solver = ospiel_ext.make_solver("deep_cfr", game, ranges=False, average="networks", **small)
for total in (30, 100, 300):
    solver.run(total - solver.iteration)
    print(*(line.split()[1] for line in open("/proc/self/status") if "VmRSS" in line))
"""
    )
    row = [f"{float(kilobytes) * 1024 / 1e9:.2f} GB" for kilobytes in printed.split()]
    harness.print_table("Deep CFR's memory", ["30 iterations", "100", "300"], [row])


def memories():
    """Filling the large memory would take long, so for the second row it is only marked as full."""
    game = pyspiel.load_game("leduc_poker")
    sizes = (2_000_000, 30_000_000)
    solvers = [
        ospiel_ext.make_solver("nfsp", game, preset="short", memory_size=size) for size in sizes
    ]

    def row(label):
        runners = {size: solver.run for size, solver in zip(sizes, solvers, strict=True)}
        small, large = harness.race(runners, rounds=9).values()
        return [label, harness.duration(small), harness.duration(large), f"{large / small:.2f}x"]

    rows = [row("Filling")]
    for size, solver in zip(sizes, solvers, strict=True):
        kept = solver.state.buffers
        count = np.int32([divmod(size, buffers._BASE)])
        kept[:] = [x._replace(reservoir=x.reservoir._replace(num_seen=count)) for x in kept]
    header = ["The reservoir", "Of 2 million", "Of 30 million", "Ratio"]
    harness.print_table("An NFSP iteration on Leduc", header, [*rows, row("Full")])


def main(_):
    harness.run_parts([processes, sizes, long_run, memories], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
