"""Threads for short jobs."""

import threading

import pytest
import scipy.linalg  # noqa: F401
import threadpoolctl

from ospiel_ext.core import workers


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setattr(workers, "count", lambda: 2)


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_results_are_in_order_even_when_jobs_have_jobs_of_their_own(count):
    def row(i):
        return workers.map_all(lambda j: i * j, range(3))

    assert workers.map_all(row, range(count)) == [[0, i, 2 * i] for i in range(count)]


@pytest.mark.parametrize("in_caller", [True, False])
def test_jobs_run_side_by_side_and_an_error_in_either_thread_is_raised(in_caller):
    both, caller = threading.Barrier(2, timeout=60), threading.current_thread()

    def job(_):
        both.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise IndexError("from the job")

    with pytest.raises(IndexError, match="from the job"):
        workers.map_all(job, range(2))


def test_blas_gets_its_threads_back_when_the_last_of_two_overlapping_contexts_ends():
    def threads():
        found = threadpoolctl.threadpool_info()
        return {own["num_threads"] for own in found if own["user_api"] == "blas"}

    if not threads():
        pytest.skip("This BLAS cannot be limited.")
    with threadpoolctl.threadpool_limits(2, "blas"):
        first, second = workers.one_blas_thread(), workers.one_blas_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == {2}
