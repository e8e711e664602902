import itertools
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bmapq.jobs import run_jobs, worker_count
from bmapq.model import InputError, NoAnswerError, UnstableError

PLACES = {
    "here": {"jobs": 1},
    "threads": {"jobs": 2, "threads": True},
    "processes": {"jobs": 2},
}


@pytest.mark.parametrize("place", PLACES)
def test_results_keep_the_order_of_the_items(place):
    def slow_first(n):
        time.sleep(0.05 * (n == 0))
        return n * n

    assert list(run_jobs(slow_first, range(8), **PLACES[place])) == [n * n for n in range(8)]
    assert list(run_jobs(slow_first, [], **PLACES[place])) == []


@pytest.mark.parametrize("place", PLACES)
def test_a_refusal_comes_in_its_turn_and_keeps_its_type(place):
    def refuse_from_two(n):
        time.sleep(0.05 * (n < 3))
        if n >= 2:
            raise UnstableError(n)
        return n

    results = run_jobs(refuse_from_two, range(6), **PLACES[place])
    assert [next(results), next(results)] == [0, 1]
    with pytest.raises(UnstableError) as refusal:
        next(results)
    assert refusal.value.load == 2


def test_unordered_results_do_not_wait_for_a_slow_job():
    released = threading.Event()
    results = run_jobs(
        lambda n: n or released.wait(30), range(3), jobs=2, threads=True, ordered=False
    )
    assert [next(results), next(results)] == [1, 2]
    released.set()
    assert list(results) == [True]


@pytest.mark.filterwarnings("error")
def test_endless_items_can_be_stopped():
    with closing(run_jobs(abs, itertools.count(), jobs=2, threads=True)) as results:
        assert list(itertools.islice(results, 5)) == [0, 1, 2, 3, 4]


def test_a_job_does_not_take_every_core_again():
    assert list(run_jobs(worker_count, [None, None, 3], jobs=2, threads=True)) == [1, 1, 3]


def test_a_dead_process_is_a_refusal():
    with pytest.raises(NoAnswerError, match="worker process died"):
        list(run_jobs(os._exit, [1, 1], jobs=2))


@pytest.mark.parametrize("jobs", [0, -1, 1.5, True, "2", 10**6])
def test_a_bad_number_of_jobs_is_refused(jobs):
    with pytest.raises(InputError, match="jobs: must be a whole number"):
        run_jobs(abs, [1], jobs=jobs)


def test_jobs_in_two_threads_leave_the_blas_limit_as_they_found_it():
    def blas_threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        list(run_jobs(lambda _: (first_in.set(), second_in.wait(30)), [0], jobs=1))
        first_out.set()

    def second(_):
        second_in.set()
        first_out.wait(30)
        return blas_threads()

    def allow(threads):
        with ThreadPoolExecutor(1) as passing:  # a thread that lives on would keep control of it
            passing.submit(threadpool_limits, threads, "blas").result()

    list(run_jobs(abs, [0], jobs=1))
    usual = max(blas_threads())
    allow(2)
    try:
        before = blas_threads()
        threading.Thread(target=first).start()
        first_in.wait(30)
        assert list(run_jobs(second, [0], jobs=1)) == [{1}]
        assert blas_threads() == before
    finally:
        allow(usual)
