"""Measures RLCCFR and the fixed combinations by their work, which leaves out compiling."""

import functools
import math
import time
from collections.abc import Iterator, Sequence

import jax
import numpy as np
import pyspiel

import ospiel_ext
from claims.records import SEEDS, Job
from ospiel_ext.algorithms.cfr.tables import average_score
from ospiel_ext.algorithms.rlccfr import costs as nominal
from ospiel_ext.algorithms.rlccfr.combinations import Factory
from ospiel_ext.algorithms.rlccfr.config import RLCCFRConfig
from ospiel_ext.algorithms.rlccfr.costs import Costs
from ospiel_ext.algorithms.rlccfr.menus import UPDATES, Combination
from ospiel_ext.algorithms.rlccfr.trials import Curve, Trial
from ospiel_ext.core import random, single
from ospiel_ext.solving.solver import Solver, run_of
from ospiel_ext.trees.compiled import CompiledGame, compile_game

RIVALS = [
    *(Combination(name, "none", "none") for name in UPDATES if "deep" not in name),
    Combination("dcfr", "external", "none"),
    Combination("dcfr_plus", "external", "none"),
    Combination("dcfr", "variance_reduced", "none"),
]
LIMIT = 5  # A run that has not reached the goal after this many budgets is stopped.
_SOLVED = 1e-9


def to_the_goal(job: Job) -> Iterator[dict[str, float]]:
    """Finds the work and the seconds that it takes to reach a game's goal, up to the limit.

    The job's one mark is a budget of work. The goal is the least exploitability that any of the
    rivals reaches with that budget. A rival is charged for one scoring, and RLCCFR for all of its
    scoring, choosing and learning.
    """
    (budget,) = job.marks
    goal = _goal(job.game, budget)
    if job.algorithm == "rlccfr":
        _compile_for(job._replace(seed=SEEDS[0]).key, goal)
        yield {"goal": goal} | _select(job, goal, LIMIT * budget)
        return
    rival = Combination(**job.options)
    points = recorded_curve(*_parts(job.game), rival, job.seed, LIMIT * budget, goal)
    curve = _curve(points)
    work = min(float(curve.seconds_to(np.log10(goal))), LIMIT * budget)
    seconds = np.interp(work, *([point[name] for point in points] for name in ("work", "seconds")))
    scoring = np.median([point["scoring_seconds"] for point in points])
    yield {
        "goal": goal,
        "work": work + Costs(_parts(job.game)[0]).scoring,
        "seconds": float(seconds + scoring),
        "reached": int(work < LIMIT * budget),
    }


def by_inner_iterations(job: Job) -> Iterator[dict[str, float]]:
    """Scores a run after each number of CFR iterations.

    RLCCFR's iterations are those of all its combinations, and it is scored at the end of a slice.
    """
    for solver, done, _ in _stages(job):
        yield {"iteration": done, "exploitability": solver.exploitability()}


def inner_speed(job: Job) -> Iterator[dict[str, float]]:
    """Times each number of CFR iterations, after an earlier run has compiled the programs."""
    list(_stages(job if job.algorithm == "rlccfr" else job._replace(marks=[2])))
    for _, done, seconds in _stages(job):
        yield {"iteration": done, "seconds": seconds}


def recorded_curve(
    compiled: CompiledGame,
    factory: Factory,
    chosen: Combination,
    seed: int,
    most_work: float,
    goal: float,
) -> list[dict[str, float]]:
    """Runs one combination until a goal or a limit, and scores it after each quarter more work."""
    costs = Costs(compiled)
    done = 0
    work = seconds = 0.0
    points: list[dict[str, float]] = []
    with single():
        state = factory.start(chosen, random.key(seed))
        factory.iterate(chosen, state, 0, 0)  # This compiles.
        while work < most_work and not (points and points[-1]["exploitability"] <= goal):
            count = max(1, done // 4)
            start = time.perf_counter()
            state, nodes = jax.block_until_ready(factory.iterate(chosen, state, done, count))
            iterated = time.perf_counter()
            score = average_score(compiled, state.tables).nash_conv / len(state.tables)
            done += count
            work += costs.of_iterations(chosen, count, nodes)
            seconds += iterated - start
            times = {"seconds": seconds, "scoring_seconds": time.perf_counter() - iterated}
            points.append({"iteration": done, "work": work, "exploitability": score} | times)
    return points


def _stages(job: Job) -> Iterator[tuple[Solver, int, float]]:
    """Yields the solver at each mark, with its CFR iterations and their seconds."""
    solver = ospiel_ext.make_solver(job.algorithm, _game(job.game), seed=job.seed, **job.options)
    done = 0
    seconds = 0.0
    for mark in job.marks:
        start = time.perf_counter()
        while done < mark:
            if job.algorithm == "rlccfr":
                solver.evaluate_and_update_policy()
                done = _inner_iterations(solver.state.trials)
            else:
                run_of(solver).advance(mark - done)
                done = solver.iteration
        seconds += time.perf_counter() - start
        yield solver, done, seconds


def _select(job: Job, goal: float, limit: float) -> dict[str, float]:
    solver = ospiel_ext.make_solver("rlccfr", _game(job.game), seed=job.seed, **job.options)
    work = 0.0
    score = math.inf
    start = time.perf_counter()
    while score > goal and work < limit:
        solver.evaluate_and_update_policy()
        *earlier, trial = solver.state.trials
        work += trial.spent - nominal.compiling(trial.combination, earlier)
        score = trial.exploitability
    seconds = time.perf_counter() - start
    return {"work": min(work, limit), "seconds": seconds, "reached": int(work < limit)}


@functools.cache
def _compile_for(key: str, goal: float) -> None:
    """Makes a run once, so that the runs that are timed have nothing to compile."""
    job = Job.from_key(key)
    _select(job, goal, LIMIT * job.marks[0])


def _inner_iterations(trials: Sequence[Trial]) -> int:
    total = 0
    latest: dict[Combination, int] = {}
    for trial in trials:
        before = latest.get(trial.combination, 0)
        total += trial.iterations - (before if before < trial.iterations else 0)
        latest[trial.combination] = trial.iterations
    return total


def _curve(points: list[dict[str, float]]) -> Curve:
    return Curve.through(
        *([point[name] for point in points] for name in ("work", "exploitability"))
    )


_game = functools.cache(pyspiel.load_game)


@functools.cache
def _parts(game: str) -> tuple[CompiledGame, Factory]:
    compiled = compile_game(_game(game))
    return compiled, Factory(compiled, RLCCFRConfig())


@functools.cache
def _goal(game: str, budget: float) -> float:
    runs = (recorded_curve(*_parts(game), rival, SEEDS[0], budget, _SOLVED) for rival in RIVALS)
    return max(_SOLVED, min(10 ** float(_curve(points).level_at(budget)) for points in runs))
