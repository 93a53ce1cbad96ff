"""Runs some jobs on the given cores, and prints a line of JSON with each one's evaluations."""

import json
import os
import pathlib
import re
import sys
import time
from collections.abc import Iterator

import pyspiel
from open_spiel.python.algorithms.expected_game_score import policy_value

import ospiel_ext
from claims.choosing import by_inner_iterations, inner_speed, to_the_goal
from claims.exploring import by_rounds
from claims.records import Job
from claims.thesis_runs import against_no_rollouts
from ospiel_ext.algorithms.dncfr.visited import VisitedState, num_parameters
from ospiel_ext.solving.solver import Solver, run_of

Evaluations = Iterator[dict[str, float]]


def by_iterations(job: Job) -> Evaluations:
    """Scores a run exactly after each number of iterations.

    The seconds include setting up and compiling, and leave out the scoring.
    """
    start = time.perf_counter()
    solver = _solver(job)
    spent = 0.0
    for mark in job.marks:
        solver.run(mark - solver.iteration)
        spent += time.perf_counter() - start
        counters = {"iteration": mark, "touched_nodes": solver.touched_nodes, "seconds": spent}
        yield counters | {"exploitability": solver.exploitability()}
        start = time.perf_counter()


def by_seconds(job: Job) -> Evaluations:
    """Scores a run exactly after each number of seconds, which are counted as above."""
    start = time.perf_counter()
    solver = _solver(job)
    spent = 0.0
    for mark in job.marks:
        while spent + time.perf_counter() - start < mark:
            solver.evaluate_and_update_policy()
        spent += time.perf_counter() - start
        counters = {"iteration": solver.iteration, "seconds": spent}
        yield counters | {"exploitability": solver.exploitability()}
        start = time.perf_counter()


def by_nodes_and_seconds(job: Job) -> Evaluations:
    """Scores one run twice: after a number of touched nodes, and after a number of seconds.

    These seconds are those of the iterations alone, without setting up, compiling or scoring.
    """
    run = run_of(_solver(job))
    limits = dict(zip(("touched_nodes", "seconds"), job.marks, strict=True))
    points: dict[str, dict[str, float]] = {}
    while len(points) < len(limits):
        run.advance(1)
        counters = run.counters._asdict()
        for name in limits.keys() - points.keys():
            if counters[name] >= limits[name]:
                points[name] = counters | {"exploitability": run.exploitability()}
    yield from (points[name] for name in limits)


def after_cloning(job: Job) -> Evaluations:
    """Scores a run with a warm start, and the table from which its networks were cloned."""
    name, iterations = job.options["warm_start"]
    source = _solver(job._replace(algorithm=name, options={}))
    source.run(iterations)
    for point in untimed(job._replace(options={"warm_start": source})):
        yield point | {"source": source.exploitability()}


def untimed(job: Job) -> Evaluations:
    """Scores a run exactly after each number of iterations, and keeps no time."""
    solver = _solver(job)
    for mark in job.marks:
        solver.run(mark - solver.iteration)
        counters = {"iteration": mark, "episodes": solver.episodes or 0}
        yield counters | {"exploitability": solver.exploitability()}


def nfsp_policies(job: Job) -> Evaluations:
    """Scores NFSP's three policies exactly, and finds what each wins against an equilibrium."""
    game = pyspiel.load_game(job.game)
    start = time.perf_counter()
    solver = _solver(job)
    spent = time.perf_counter() - start
    exact = ospiel_ext.make_solver("dcfr_plus", game)
    exact.run(5000)
    equilibrium = exact.average_policy()
    for mark in job.marks:
        start = time.perf_counter()
        solver.run(mark - solver.iteration)
        spent += time.perf_counter() - start
        point = {"episodes": solver.episodes, "seconds": spent}
        for prefix, policy in [
            ("", solver.average_policy()),
            ("greedy_", solver.greedy_average_policy()),
            ("response_", solver.best_response_policy()),
        ]:
            first = policy_value(game.new_initial_state(), [policy, equilibrium])[0]
            second = policy_value(game.new_initial_state(), [equilibrium, policy])[1]
            point[f"{prefix}exploitability"] = ospiel_ext.exploitability(game, policy)
            point[f"{prefix}winnings"] = float(first + second) / 2
        yield point


def memory(job: Job) -> Evaluations:
    """Finds the process's peak memory in training, and how many numbers hold the two sums."""
    solver = _solver(job)
    for mark in job.marks:
        solver.run(mark - solver.iteration)
        if isinstance(solver.state, VisitedState):
            numbers = num_parameters(solver.state)
        else:
            numbers = 2 * sum(len(x.actions) for x in solver.algorithm.compiled.information_states)
        status = pathlib.Path("/proc/self/status").read_text()
        kilobytes = int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
        yield {"iteration": mark, "numbers": numbers, "megabytes": kilobytes * 1024 / 1e6}


def _solver(job: Job) -> Solver:
    game = pyspiel.load_game(job.game)
    return ospiel_ext.make_solver(job.algorithm, game, seed=job.seed, **job.options)


_MEASURES = {
    measure.__name__: measure
    for measure in (
        after_cloning,
        against_no_rollouts,
        by_iterations,
        by_inner_iterations,
        by_nodes_and_seconds,
        by_rounds,
        by_seconds,
        inner_speed,
        memory,
        nfsp_policies,
        to_the_goal,
        untimed,
    )
}

if __name__ == "__main__":
    cores, *keys = sys.argv[1:]
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, json.loads(cores))
    for given in map(Job.from_key, keys):
        print(json.dumps(list(_MEASURES[given.measure](given))), flush=True)
