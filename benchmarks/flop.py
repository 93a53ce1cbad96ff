"""Exact solutions and scores on the flop. It needs a C compiler and 8 GB of memory.

python benchmarks/flop.py --parts=speed,solve,score,interval
"""

import csv
import functools
import json
import math
import statistics
import tempfile
import time
from concurrent import futures

import harness
import numpy as np
import pyspiel
from absl import app, flags
from harness import duration
from ranges_peer import PlainC

import ospiel_ext
from ospiel_ext.core import workers
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.ranges.engine import Query, root_of
from ospiel_ext.ranges.scoring import Responder
from ospiel_ext.ranges.tables import play_of

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_TRAINING = flags.DEFINE_float("training_seconds", 60, "For each Deep CFR policy that is scored.")
_LIMIT = "python_flop_limit_holdem"
_SMALL, _LARGE = (f"python_flop_nlhe(abstraction={name})" for name in ("small", "large"))
_MBB = 500  # in a chip
_COMMAND = """
import gc, os
os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
os.environ["XDG_CACHE_HOME"] = {cache!r}
from ospiel_ext.cli.main import run
gc.set_threshold(100_000)  # as in main
assert run({arguments!r}) == 0
"""


def _command(*arguments):
    """Runs `ospiel-ext` with nothing compiled; returns its seconds, peak gigabytes and output."""
    with tempfile.TemporaryDirectory() as cache:
        return harness.cold_process(_COMMAND.format(cache=cache, arguments=list(arguments)))


def _bandwidth():
    """The bytes a second that all cores read and write, scaling large arrays in place."""
    arrays = [np.ones(50_000_000, np.float32) for _ in range(workers.count())]
    with futures.ThreadPoolExecutor(len(arrays)) as pool:

        def scale():
            list(pool.map(lambda array: np.negative(array, out=array), arrays))

        return 2 * sum(a.nbytes for a in arrays) / min(harness.seconds(scale) for _ in range(10))


def _check_first_values(solver, peer):
    """Both programs start from uniform play, so their values of the flop's lines must agree."""
    form = solver.state.form
    tables = solver.state.tables
    responder = Responder(solver.state.engine, play_of(tables["regrets"]), root_of(tables))
    chunks = responder.root.children
    ours = sum(values for (values,) in responder.on_boards([Query(0, follows=True)], chunks))
    forest = form.rounds[0].forest
    turn_at = form.rounds[0].turn_at

    def uniform_reach(history):
        turns = (turn_at[history[:length]] for length in range(len(history)))
        return math.prod(1 / len(turn.actions) for turn in turns if turn.node.betting.player)

    reach = [uniform_reach(forest.points[node].history) for node in forest.deals]
    theirs = peer.sweep(0, np.outer(reach, np.ones(starting_hands.NUM_CLASSES)), 1)
    np.testing.assert_allclose(ours @ responder.hand_weights(0), theirs.sum(axis=1), 1e-3, 1e-7)


def speed():
    game = pyspiel.load_game(_LIMIT)
    solver = ospiel_ext.make_solver("dcfr", game)
    form = solver.state.form
    peer = PlainC(game, form)
    reach = np.ones((form.rounds[1].forest.num_lines, starting_hands.NUM_CLASSES))

    def theirs():
        for player in (0, 1):
            peer.sweep(player, reach, solver.iteration + 1)

    _check_first_values(solver, peer)
    runners = {"ours": solver.evaluate_and_update_policy, "theirs": theirs}
    times = harness.race({name: harness.repeat(run) for name, run in runners.items()}, rounds=9)
    moved = harness.table_bytes(form.num_entries()) / times["ours"]
    bandwidth = _bandwidth()
    row = [duration(times["ours"]), duration(times["theirs"])]
    row += [f"{times['theirs'] / times['ours']:.1f}x"]
    row += [f"{moved / 1e9:.1f} of {bandwidth / 1e9:.1f} GB/s ({moved / bandwidth:.0%})"]
    header = ["Ours, all cores", "Plain C, one core", "Ratio", "Memory bandwidth"]
    harness.print_table("A DCFR iteration of flop limit hold'em, in float32", header, [row])


def solve():
    def row(game, mbb):
        with tempfile.TemporaryDirectory() as folder:
            target = f"--target_exploitability={mbb / _MBB}"
            seconds, memory, output = _command("solve", f"--game={game}", target, f"--out={folder}")
            with open(f"{folder}/metrics.csv") as file:
                *_, last = csv.DictReader(file)
        value = output.partition("Player 0 value:")[2].partition("(")[2].partition(")")[0]
        result = f"{_MBB * float(last['exploitability']):.2f} mbb/g"
        times = duration(seconds), duration(float(last["seconds"]))
        return [f"`{game}`", last["iteration"], result, value, *times, f"{memory:.1f} GB"]

    header = ["Game", "Iterations", "Exploitability", "Player 0's value", "Time", "Iterating"]
    rows = (row(*job) for job in [(_LIMIT, 1), (_SMALL, 5)])
    title = "`ospiel-ext solve` with its default, DCFR+, and `--out`, from a cold start"
    harness.print_table(title, [*header, "Peak memory"], rows)


@functools.cache
def _policy(game):
    """The file of a policy of Deep CFR by traversals. Its training does not change the cost."""
    folder = tempfile.TemporaryDirectory()
    solver = ospiel_ext.make_solver(
        "deep_cfr", pyspiel.load_game(game), seed=1, ranges=False, online=False
    )
    solver.run(seconds=_TRAINING.value, progress=False)
    ospiel_ext.save_policy(solver.average_policy(), f"{folder.name}/policy.npz")
    return folder


@functools.cache
def _evaluated(game, *more):
    seconds, memory, output = _command("evaluate", _policy(game).name, "--json", *more)
    return json.loads(output), duration(seconds), f"{memory:.1f} GB"


def score():
    def row(game, *more):
        result, *cost = _evaluated(game, *more)
        ends = result.get("interval", [result["exploitability"]])
        found = " to ".join(f"{_MBB * end:.0f}" for end in ends)
        return [f"`{game}`", result.get("num_flops", 1755), f"{found} mbb/g", *cost]

    jobs = [(_SMALL,), (_LARGE,), (_LARGE, "--seconds=45")]
    title = f"`ospiel-ext evaluate` after {_TRAINING.value:g} s of Deep CFR, from a cold start"
    header = ["Game", "Flops", "Exploitability", "Time", "Peak memory"]
    harness.print_table(title, header, (row(*job) for job in jobs))


def interval():
    policy = ospiel_ext.load_policy(_policy(_SMALL).name)
    exact = _evaluated(_SMALL)[0]
    exact = exact["exploitability"]

    def row(label, seeds, **budget):
        start = time.perf_counter()
        found = [
            ospiel_ext.exploitability_interval(policy.game, policy, seed=seed, **budget)
            for seed in range(100, 100 + seeds)
        ]
        seconds = (time.perf_counter() - start) / seeds
        # With all flops the interval is a point, equal to the exact figure up to rounding.
        held = sum(own.interval[0] - 1e-6 <= exact <= own.interval[1] + 1e-6 for own in found)
        flops = statistics.median_low(own.num_flops for own in found)
        widest = max(np.ptp(own.interval) for own in found) / exact
        return [label, flops, duration(seconds), f"{held} of {seeds}", f"{widest:.0%}"]

    ospiel_ext.exploitability_interval(policy.game, policy, 0)
    jobs = [("`num_flops=16`", 40, {"num_flops": 16}), ("`num_flops=150`", 20, {"num_flops": 150})]
    jobs += [("The default, 45 s", 10, {})]
    title = f"Intervals for Deep CFR on `small`, where the exact score is {_MBB * exact:.0f} mbb/g"
    header = ["Budget", "Flops", "Time", "Seeds that hold it", "Widest, as a share of it"]
    harness.print_table(title, header, (row(a, b, **c) for a, b, c in jobs))


if __name__ == "__main__":
    app.run(lambda _: harness.run_parts([speed, solve, score, interval], _PARTS.value))
