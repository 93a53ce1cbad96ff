"""Threads that keep every local core or device busy, and tell whoever waits how far they are."""

import collections
import contextlib
import contextvars
import functools
import importlib
import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from typing import Any, TypeVar

import threadpoolctl

from ospiel_ext.core import control_groups, hardware

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

# It is given a task's name, and the share that is done if that is known.
Reporter = Callable[[str, float | None], None]

_reporter: contextvars.ContextVar[Reporter | None] = contextvars.ContextVar(
    "reporter", default=None
)
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def count() -> int:
    """Returns the number of threads: one for each core, or two for each accelerator."""
    if hardware.current().tuned_for != "cpu":
        return hardware.JOBS_PER_ACCELERATOR * len(hardware.current().local_devices())
    has_affinity = hasattr(os, "sched_getaffinity")
    return min(len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1, _quota())


@functools.cache
def _quota() -> int:
    """Returns the container's CPU quota, which can be far below the number of visible cores."""
    return math.ceil(min(control_groups.cpu_quotas(), default=sys.maxsize))


def in_parallel(work: Callable[[_Job], _Result], jobs: Iterable[_Job]) -> Iterator[_Result]:
    """Yields the jobs' results in order. A job is taken only shortly before a thread is free.

    JAX's precision is set for each thread, so `work` must choose its own.
    """
    pending: collections.deque[futures.Future[_Result]] = collections.deque()
    pool = futures.ThreadPoolExecutor(count())
    work = _on_same_hardware(work)
    try:
        for job in jobs:
            pending.append(pool.submit(work, job))
            if len(pending) >= 2 * count():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def map_all(work: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> list[_Result]:
    """As `in_parallel`, for jobs of milliseconds: no thread is started, and the caller works too.

    It does what no other thread takes up, so it is safe inside a job and after a fork.
    """
    waiting = collections.deque(enumerate(jobs))
    results = {}

    def drain() -> None:
        try:
            while True:
                try:
                    number, job = waiting.popleft()
                except IndexError:
                    return
                results[number] = work(job)
        finally:
            waiting.clear()

    pool = _kept_threads(count())
    helper = _on_same_hardware(drain)
    others = [pool.submit(helper) for _ in range(min(count(), len(jobs)) - 1)]
    try:
        drain()
    finally:
        started = futures.wait([job for job in others if not job.cancel()]).done
    for future in started:
        future.result()
    return [results[number] for number in range(len(jobs))]


def _on_same_hardware(work: Callable[..., _Result]) -> Callable[..., _Result]:
    return hardware.using(hardware.current())(work)


_kept_threads = functools.cache(futures.ThreadPoolExecutor)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context in which the process's BLAS starts no threads, which would spin and displace ours.

    JAX's matrix decompositions call SciPy's. Contexts in several threads may end in any order.
    """
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


@functools.cache
def _blas() -> threadpoolctl.ThreadpoolController:
    importlib.import_module("scipy.linalg")  # Only a library that is loaded can be limited.
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def reporting(reporter: Reporter) -> Iterator[None]:
    """A context in which the progress of long tasks goes to `reporter`."""
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)


def report(task: str, share_done: float | None) -> None:
    """Tells any reporter of a task's progress."""
    if (reporter := _reporter.get()) is not None:
        reporter(task, share_done)
