"""How the package uses the processor: compiled kernels, and threads."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numba
from threadpoolctl import OpenBLASController, ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])

#: Reordering sums lets loops use vector instructions. Infinities keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk if that can be written.

    Kernels are serial and release the GIL. With ``parallel=True``, numba's default threading
    layer aborts the process when napari runs a parallel kernel of its own at the same time.
    """
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """Compile a kernel that allocates no arrays, without counting references to arrays.

    numba otherwise makes an atomic count each time that an inner loop passes an array on. The
    option that turns this off is private, so `tests/test_compute.py` checks that it still works.
    """
    return _compiled(function, _nrt=False)


def _compiled(function: Function, **options: bool) -> Function:
    try:
        return numba.njit(**_OPTIONS, **options, cache=True)(function)
    except RuntimeError:  # numba has found no folder for its cache.
        return numba.njit(**_OPTIONS, **options)(function)


def inlined(function: Function) -> Function:
    """Compile a function into each kernel that calls it, so that the call costs nothing."""
    return numba.njit(inline="always")(function)


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _SerialBlas:
    """Holds BLAS to one thread while any job runs, on whichever threads jobs start and end.

    How BLAS splits a product changes its rounding, and one seed must give one result.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0
        self._limit: Any = None

    @contextmanager
    def hold(self) -> Iterator[None]:
        shared, per_thread = _blas_libraries()
        with self._lock:
            if self._jobs == 0:
                with _controlling_openblas():
                    self._limit = shared.limit(limits=1)
            self._jobs += 1
        try:
            with per_thread.limit(limits=1):
                yield
        finally:
            with self._lock:
                self._jobs -= 1
                if self._jobs == 0:
                    with _controlling_openblas():
                        self._limit.restore_original_limits()


@cache
def _blas_libraries() -> tuple[ThreadpoolController, ThreadpoolController]:
    """Return the BLAS libraries with a limit for the process, and those with one per thread."""
    libraries = ThreadpoolController().select(user_api="blas")
    per_thread = libraries.select(internal_api="mkl", threading_layer="openmp")
    shared = [
        library.filepath
        for library in libraries.lib_controllers
        if library not in per_thread.lib_controllers
    ]
    return libraries.select(filepath=shared), per_thread


@contextmanager
def _controlling_openblas() -> Iterator[None]:
    """Let this thread set OpenBLAS's limit. threadpoolctl otherwise obeys only the first thread."""
    OpenBLASController.clear_controlling_thread(force=True)
    yield
    OpenBLASController.clear_controlling_thread()


#: Within ``with serial_blas():``, BLAS runs on one thread.
serial_blas = _SerialBlas().hold
