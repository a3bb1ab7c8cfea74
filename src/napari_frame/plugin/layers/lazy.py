"""Making and computing dask arrays block by block, each block knowing where it lies."""

import uuid
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np

from napari_frame.hints import AnyArray, Array, Box, Shape
from napari_frame.progress import Listener, Report

#: The size of the blocks of the arrays that are drawn here.
_BLOCK_BYTES = 2**22


def redrawn(array: AnyArray, change: Callable[[Array, Box], Array]) -> AnyArray:
    """A lazy array in which each block is passed through a function, with its box."""

    def on_block(block: Array, block_info: Any) -> Array:
        return change(block, tuple(slice(*ends) for ends in block_info[None]["array-location"]))

    # A name spares dask from hashing all the data that the function holds.
    name = f"redrawn-{uuid.uuid4().hex}"
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.map_blocks(on_block, array, name=name, meta=meta)


def drawn(draw: Callable[[Box], Array], shape: Shape, dtype: Any, sliced: Shape = ()) -> AnyArray:
    """A lazy array from a function that gives any box of it. Blocks are flat on `sliced` axes."""
    sides = tuple(1 if axis in sliced else "auto" for axis in range(len(shape)))
    chunks = da.core.normalize_chunks(sides, shape, _BLOCK_BYTES, np.dtype(dtype))
    return redrawn(da.zeros(shape, dtype=dtype, chunks=chunks), lambda _, box: draw(box))


def computed(lazy: Any, stage: str, listener: Listener) -> Any:
    """Compute dask collections on this machine's threads, with a report after each task."""

    def report(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done = len(state["finished"])
        left = sum(len(state[group]) for group in ("ready", "waiting", "running"))
        listener(Report(stage, done / (done + left)))

    # Given as an argument, the callback does not also hear napari's computations.
    callbacks = [(None, None, None, report, None)]
    return dask.compute(lazy, scheduler="threads", callbacks=callbacks)[0]
