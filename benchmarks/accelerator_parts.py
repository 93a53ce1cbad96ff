"""The measurements of `accelerator.py`, which runs each in a process of its own.

A measurement prints its figures as lines of JSON, each as soon as it is known.
"""

import contextlib
import csv
import functools
import gc
import json
import pathlib
import re
import signal
import statistics
import sys
import time
from typing import NamedTuple

from ospiel_ext.games.forms import forms_of
from ospiel_ext.solving.solver import run_of

_START = time.perf_counter()

import harness  # noqa: E402
import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402

import ospiel_ext  # noqa: E402
from ospiel_ext import errors  # noqa: E402
from ospiel_ext.cli import main as command  # noqa: E402
from ospiel_ext.core.hardware import Hardware  # noqa: E402

OUT_OF_TIME = signal.SIGALRM  # It ends the process, even if the one that started it is gone.
_NO_LIMIT_LEDUC = "python_no_limit_leduc(stack=5)"
_FLOP_SPOT = (
    "python_holdem_subgame(board=QsJh2h,pot=180,stack=910,abstraction=0.75,max_actions=3,"
    "range0=88+;A8s+;AJo+;K9s+;KQo;Q9s+;J9s+;98s;87s,"
    "range1=99-22;AJs-A2s;AQo-ATo;K9s+;KJo+;Q9s+;J9s+;98s;87s)"
)
_compile_seconds = []


class Job(NamedTuple):
    """What `accelerator.py` asks for."""

    part: str
    tuned_for: str | None
    seconds: float  # of learning
    limit: float  # on the seconds of the whole process
    scratch: str  # an empty folder

    def solver(self, algorithm, game, **options):
        game = ospiel_ext.load_game(game)
        return ospiel_ext.make_solver(algorithm, game, seed=1, tuned_for=self.tuned_for, **options)


def main_job(job):
    """The README's command, from a cold start."""
    flags = [f"--game={_NO_LIMIT_LEDUC}", "--algorithm=rs_mccfr_plus", "--iterations=1000"]
    flags += [f"--tuned_for={job.tuned_for}"] if job.tuned_for else []
    folder = pathlib.Path(job.scratch) / "run"
    with contextlib.redirect_stdout(sys.stderr):
        if status := command.run(["solve", *flags, f"--out={folder}"]):
            sys.exit(status)
    _report(command_seconds=time.perf_counter() - _START, **_costs())
    with open(folder / "metrics.csv") as file:
        *_, last = csv.DictReader(file)
    seconds = float(last["seconds"])
    _report(seconds=seconds, exploitability=float(last["exploitability"]))
    _report(nodes_per_second=int(last["touched_nodes"]) / seconds)


def learning(algorithm, game, job, longer=1, **options):
    """A method's work a second and its exact exploitability, after a fixed time of iterations.

    The run ends with the iteration that passes that time, and compiling is not part of it.
    """
    solver = _started(job.solver(algorithm, game, **options))
    seconds = longer * job.seconds
    while (left := seconds - run_of(solver).metrics(False).seconds) > 0:
        solver.run(seconds=left, progress=False)
    done = run_of(solver).metrics(False)
    _report(
        seconds=done.seconds,
        iterations=done.iteration,
        nodes_per_second=done.touched_nodes / done.seconds,
        episodes_per_second=done.episodes and done.episodes / done.seconds,
        **_costs(),
    )
    _report(**_score(solver))


def iteration(game, job):
    """The median time of a DCFR iteration in float32, and its share of the memory's bandwidth."""
    solver = _started(job.solver("dcfr", game, engine="jax"))  # Both sides run the same passes.
    times = []
    while not times or sum(times) < job.seconds / 2:
        times.append(harness.seconds(solver.evaluate_and_update_policy))
    seconds = statistics.median(times)
    entries = solver.state.form.num_entries()
    _report(iteration_seconds=seconds, entries=entries, **_costs())
    del solver
    bandwidth = _bandwidth()
    _report(bandwidth=bandwidth, bandwidth_share=harness.table_bytes(entries) / seconds / bandwidth)


def large_table(job):
    """DCFR on flop no-limit hold'em with three bet sizes, for as long as there is time."""
    try:
        solver = job.solver("dcfr", "python_flop_nlhe(abstraction=large)")
    except errors.GameTooLargeError as error:
        print(error, file=sys.stderr)
        return _report(status="its tables do not fit")
    _started(solver)
    is_last = False
    while not is_last:
        scoring = harness.seconds(solver.exploitability)
        done = run_of(solver).metrics(False)
        value = _in_mbb(solver.game, run_of(solver).score().expected_returns[0])
        _report(iteration_seconds=done.seconds / done.iteration, iterations=done.iteration)
        _report(seconds=done.seconds, value=value, **_score(solver), **_costs())
        # The run doubles between scores, and keeps the time for one more.
        left = job.limit - (time.perf_counter() - _START) - 1.5 * scoring - 10
        if not (is_last := left < done.seconds / done.iteration):
            solver.run(max(done.iteration, 15), seconds=left, progress=False)


PARTS = {
    "main_job": main_job,
    "flop_limit": functools.partial(iteration, "python_flop_limit_holdem"),
    "nfsp": functools.partial(learning, "nfsp", "leduc_poker"),
    "robust_sampling": functools.partial(learning, "rs_mccfr_plus", _NO_LIMIT_LEDUC),
    "dncfr": functools.partial(learning, "dncfr", _NO_LIMIT_LEDUC),
    "deep_cfr": functools.partial(
        learning,
        "deep_cfr",
        "python_preflop_nlhe(abstraction=small)",
        ranges=False,
        online=False,
        merge=False,
        num_rollouts=2,
    ),
    "continuous_deep_cfr": functools.partial(
        learning, "continuous_deep_cfr", _NO_LIMIT_LEDUC, merge=False
    ),
    "vcfr": functools.partial(learning, "vcfr", "python_uncertain_leduc"),
    "rlccfr": functools.partial(learning, "rlccfr", _NO_LIMIT_LEDUC),
    "flop_spot": functools.partial(iteration, _FLOP_SPOT),
    "deep_cfr_ranges": functools.partial(
        learning, "deep_cfr", "python_flop_nlhe(abstraction=small)", longer=3, ranges=True
    ),
    "large_table": large_table,
}


def _started(solver):
    """Makes the first iteration, and reports how long the process took to begin it."""
    solver.evaluate_and_update_policy()
    _report(
        start_seconds=time.perf_counter() - _START - run_of(solver).metrics(False).seconds,
        **_costs(),
    )
    return solver


def _score(solver):
    value = solver.exploitability()
    return {"exploitability": value, "mbb_per_game": _in_mbb(solver.game, value)}


def _in_mbb(game, chips):
    return forms_of(game).big_blind and 1000 * chips / forms_of(game).big_blind


def _costs():
    """Returns the seconds in XLA's compiler so far, and the peaks of memory."""
    status = pathlib.Path("/proc/self/status").read_text()
    peaks = [(device.memory_stats() or {}).get("peak_bytes_in_use") for device in jax.devices()]
    return {
        "compile_seconds": sum(_compile_seconds),
        "host_gigabytes": int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e9,
        "device_gigabytes": None if None in peaks else max(peaks) / 1e9,
    }


def _bandwidth():
    """Returns the bytes a second that the devices read and write, negating an array in place."""
    negate = jax.jit(jnp.negative, donate_argnums=0)
    arrays = [jnp.ones(100_000_000, jnp.float32, device=device) for device in jax.devices()]

    def five_passes():
        for _ in range(5):
            arrays[:] = map(negate, arrays)
        jax.block_until_ready(arrays)

    seconds = min(harness.seconds(five_passes) for _ in range(4))
    return 5 * 2 * sum(array.nbytes for array in arrays) / seconds


def _report(**figures):
    print(json.dumps(figures), flush=True)


def _note_compiling(event, seconds, **_):
    if event.endswith("backend_compile_duration"):
        _compile_seconds.append(seconds)


def main():
    job = Job(**json.loads(sys.argv[1]))
    signal.signal(OUT_OF_TIME, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, max(job.limit - (time.perf_counter() - _START), 0.001))
    gc.set_threshold(100_000)  # as in the command
    jax.monitoring.register_event_duration_secs_listener(_note_compiling)
    hardware = Hardware(tuned_for=job.tuned_for).filled()
    cores = harness.cores()
    _report(where=f"{hardware.describe()}, {cores} core{'s' * (cores != 1)}")
    _report(machine=harness.machine())
    PARTS[job.part](job)


if __name__ == "__main__":
    main()
