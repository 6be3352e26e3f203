from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from jaxnn._support.threads import one_blas_thread


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if "scipy" in pool["prefix"]}


def on_a_brief_thread(function, *arguments):
    """threadpoolctl obeys one living thread at a time."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.mark.parametrize("leaving", [(0, 1), (1, 0)])
def test_overlapping_calls_on_two_threads_restore_the_limit(leaving):
    with one_blas_thread():  # loads the libraries
        pass
    limit = on_a_brief_thread(threadpool_limits, 2, "blas")
    try:
        before, calls = counts(), [one_blas_thread(), one_blas_thread()]
        with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
            first.submit(calls[0].__enter__).result()
            second.submit(calls[1].__enter__).result()
            assert first.submit(counts).result() <= {1}
            for index in leaving:
                (first, second)[index].submit(calls[index].__exit__, None, None, None).result()
            assert first.submit(counts).result() == counts() == before <= {2}
    finally:
        on_a_brief_thread(limit.restore_original_limits)
