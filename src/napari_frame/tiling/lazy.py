"""Making and computing dask arrays with functions that are given each block's position."""

import sys
import uuid
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import dask.threaded
import numpy as np

from napari_frame.arrays.picture import is_lazy
from napari_frame.hints import AnyArray, Array, Box, Ints, Shape
from napari_frame.progress import Listener, Report

#: The target size of a block of the arrays that `from_boxes` returns.
_BLOCK_BYTES = 2**22


def map_boxes(array: AnyArray, change: Callable[[Array, Box], Array]) -> AnyArray:
    """Return a lazy array in which each block is passed through a function, with its box."""

    def on_block(block: Array, block_info: Any) -> Array:
        return change(block, tuple(slice(*ends) for ends in block_info[None]["array-location"]))

    # A name spares dask from hashing all the data that the function holds.
    name = f"map_boxes-{uuid.uuid4().hex}"
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.map_blocks(on_block, array, name=name, meta=meta)


def from_boxes(
    draw: Callable[[Box], Array], shape: Shape, dtype: Any, sliced: Shape = ()
) -> AnyArray:
    """Return a lazy array whose blocks are computed by calling `draw` with their boxes.

    Blocks are one pixel thick on the `sliced` axes.
    """
    sides = tuple(1 if axis in sliced else "auto" for axis in range(len(shape)))
    chunks = da.core.normalize_chunks(sides, shape, _BLOCK_BYTES, np.dtype(dtype))
    return map_boxes(da.zeros(shape, dtype=dtype, chunks=chunks), lambda _, box: draw(box))


def chunked(array: Array, chunks: Any) -> AnyArray:
    """Return an array that is in memory as a lazy one, without copying or hashing it."""
    return map_boxes(
        da.empty(array.shape, dtype=array.dtype, chunks=chunks), lambda _, box: array[box]
    )


def compute(lazy: Any, stage: str = "", listener: Listener | None = None) -> Any:
    """Return dask collections computed, with a report after each task.

    Tasks run on this machine's threads even if a cluster is open, since an open file may not be
    transferable to the cluster. Only collections that hold a cluster's futures are computed on that
    cluster, and without reports.
    """

    def report(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done = len(state["finished"])
        left = sum(len(state[group]) for group in ("ready", "waiting", "running"))
        if listener:
            listener(Report(stage, done / (done + left)))

    if "distributed" in sys.modules and (futures := sys.modules["distributed"].futures_of(lazy)):
        return dask.compute(lazy, scheduler=futures[0].client)[0]
    # A callback that is passed as an argument is not called for napari's own dask computations.
    callbacks = [(None, None, None, report, None)]
    return dask.compute(lazy, scheduler=dask.threaded.get, callbacks=callbacks)[0]


def values_at(
    array: AnyArray, points: Ints, stage: str = "", listener: Listener | None = None
) -> Array:
    """Return an array's values at (axes, count) points, computing only the chunks needed."""
    if not is_lazy(array):
        return array[tuple(points)]
    if not points.size:
        return np.empty((0, *array.shape[len(points) :]), array.dtype)
    return compute(array.vindex[tuple(points)], stage, listener)
