"""The loop that advances a run until its budget is spent, and reports on the way."""

import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Sequence

from ospiel_ext import errors
from ospiel_ext.core import sharding
from ospiel_ext.core.hardware import using
from ospiel_ext.solving import progress
from ospiel_ext.solving.budget import Budget, Pursuit, Quota
from ospiel_ext.solving.progress import Listener, Metrics
from ospiel_ext.solving.run import Run

# Control comes back to Python about this often, for progress, time limits and Ctrl-C.
_CHUNK_SECONDS = 0.25


def drive(
    run: Run,
    budget: Budget,
    listeners: Sequence[Listener],
    shows_progress: bool | None,
    quota: Quota | None = None,
) -> None:
    """Runs chunks of iterations until the budget or the quota is spent.

    Args:
        run: what to advance.
        budget: the limits, counted from now.
        listeners: each is called after every chunk.
        shows_progress: whether to show it. With None, only if a person is watching.
        quota: a further limit, counted from the start of the run.
    """
    start_time = time.monotonic()
    first = run.iteration
    end = math.inf if budget.iterations is None else first + budget.iterations
    seconds = math.inf if budget.seconds is None else budget.seconds
    target = budget.target_exploitability
    if target is not None and not run.is_scored:
        raise errors.GameTooLargeError(
            f"target_exploitability needs an enumerated game, and {run.game} has more than "
            f"max_nodes={run.algorithm.config.max_nodes:,} histories. Give iterations or seconds "
            "instead."
        )
    if first == end or seconds == 0:
        return
    if first and target and sharding.in_any_process(run.exploitability() <= target):
        return
    with contextlib.ExitStack() as stack:
        if shows_progress or (shows_progress is None and progress.is_interactive()):
            listeners = [*listeners, stack.enter_context(progress.showing(run.name))]
        evaluates = bool(listeners) or target is not None
        pursuit = Pursuit(target or 0) if budget.has_only_a_target and not quota else None
        is_last = False
        while not is_last:
            due = budget.next_evaluation(run.iteration, run.algorithm.least_evaluation_gap)
            next_evaluation = due if evaluates else math.inf
            count = _chunk_size(run, start_time + seconds - time.monotonic(), quota)
            before = time.monotonic()
            run.advance(int(min(count, min(next_evaluation, end) - run.iteration)))
            chunk_seconds = time.monotonic() - before

            (share_of_time,) = sharding.all_reduce_max((time.monotonic() - start_time) / seconds)
            share_of_quota = quota.share(run.metrics()) if quota else 0
            share = min(
                1, max((run.iteration - first) / (end - first), share_of_time, share_of_quota)
            )
            is_last = share == 1
            metrics = run.metrics(evaluates and (is_last or run.iteration == next_evaluation))
            if evaluates:
                metrics = _with_any_estimate(run, metrics, chunk_seconds, share)
            if target is not None and (value := metrics.exploitability) is not None:
                is_over = value <= target or (
                    pursuit is not None and pursuit.is_hopeless(run.iteration, value)
                )
                is_last |= sharding.in_any_process(is_over)  # Processes may round differently.
            for listener in listeners:
                listener(metrics, share or None, is_last)


def missed_target(run: Run, budget: Budget) -> str | None:
    """Says why a run that has ended is above its target, or returns None if it is not."""
    target = budget.target_exploitability
    if target is None or run.exploitability() <= target:
        return None
    missed = f"The target exploitability, {target:g}, was not reached"
    if not budget.has_only_a_target:
        return f"{missed} within the run's other limits."
    has_float32_tables = vars(run.algorithm.config).get("dtype") == "float32"
    return (
        f"{missed}. The run stopped at iteration {run.iteration:,}, since it had stalled or was "
        "far too slow. To go on regardless, also give iterations or seconds; or choose "
        f"{'dtype=float64 or ' if has_float32_tables else ''}another algorithm."
    )


def _chunk_size(run: Run, seconds_left: float, quota: Quota | None) -> int:
    """Returns how many iterations to run before control comes back."""
    affordable = min(_CHUNK_SECONDS, seconds_left) / run.iteration_seconds
    # Clocks differ between processes, and all of them must make the same calls.
    count = max(1, int(sharding.all_reduce_max(affordable)[0]))
    return min(count, quota.safe_iterations(run.metrics())) if quota else count


def _with_any_estimate(run: Run, metrics: Metrics, seconds: float, share_done: float) -> Metrics:
    """Adds an estimate of exploitability, unless estimates have taken their share of the time."""
    if run.estimator is None or not sharding.is_first_process():
        return metrics
    policy = functools.partial(run.snapshot, run.algorithm.policy)
    with using(run.hardware):
        estimate = run.estimator.after(seconds, share_done, run.iteration, policy)
    if estimate is None:
        return metrics
    metrics = dataclasses.replace(metrics, loss=run.algorithm.loss(run.state))
    if estimate.is_lower_bound:
        return dataclasses.replace(
            metrics, lower_bound=estimate.mean, lower_bound_stderr=estimate.stderr
        )
    return dataclasses.replace(
        metrics,
        exploitability=estimate.mean,
        nash_conv=2 * estimate.mean,
        exploitability_low=estimate.interval[0],
        exploitability_high=estimate.interval[1],
    )
