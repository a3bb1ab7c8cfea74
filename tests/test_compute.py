from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from napari_frame.compute import kernel, lean_kernel, serial_blas


def blas_threads():
    return {
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    }


def test_blas_is_serial_in_a_job_on_any_thread_and_restored_after_the_last():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as two:
        first, second = serial_blas(), serial_blas()
        one.submit(first.__enter__).result()
        assert one.submit(blas_threads).result() == {1}
        two.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert two.submit(blas_threads).result() == {1}
        two.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == {2}
        with threadpool_limits(1, "blas"):
            assert blas_threads() == {1}


def test_a_kernel_runs_where_no_cache_can_be_written():
    """numba has no folder for a function that has no file, as in a read-only container."""
    names = {}
    exec("def double(x):\n    return 2 * x", names)
    assert kernel(names["double"])(4) == 8


def allocating(length):
    return np.zeros(length).size


def summing(values):
    return values[0] + values[1]


def test_numba_still_turns_off_reference_counts_in_a_lean_kernel():
    """The option is private. While it works, a kernel has no runtime with which to allocate."""
    assert lean_kernel(summing)(np.array([2, 3])) == 5
    assert numba.njit(allocating)(3) == 3
    with pytest.raises(numba.TypingError, match="zeros"):
        lean_kernel(allocating)(3)
