"""How the package uses the processor: compiled kernels, and threads."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])

#: Reordering sums lets loops use vector instructions. Infinities keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "cache": True, "fastmath": _FAST_MATH, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk.

    Kernels are serial and release the GIL. With ``parallel=True``, numba's default threading
    layer aborts the process when napari runs a parallel kernel of its own at the same time.
    """
    return numba.njit(**_OPTIONS)(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no arrays, and so can skip counting references to those it passes on."""
    return numba.njit(**_OPTIONS, _nrt=False)(function)


def inlined(function: Function) -> Function:
    """A part of a kernel, written apart for the reader but compiled into it."""
    return numba.njit(inline="always")(function)


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _SerialBlas:
    """Holds BLAS to one thread while any job runs, in whichever order the jobs end.

    How BLAS splits a product changes its rounding, and one seed must give one result.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0
        self._limit: Any = None

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            if self._jobs == 0:
                self._limit = _thread_pools().limit(limits=1, user_api="blas")
            self._jobs += 1
        try:
            yield
        finally:
            with self._lock:
                self._jobs -= 1
                if self._jobs == 0:
                    self._limit.restore_original_limits()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


serial_blas = _SerialBlas().hold
