"""Computing a map of an image tile by tile, in time that follows the area and in bounded memory."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.picture import Picture, is_lazy
from napari_frame.arrays.survey import per_axis
from napari_frame.compute import serial_blas
from napari_frame.hints import AnyArray, Array, Box
from napari_frame.jobs.graphs import Graph
from napari_frame.progress import SILENT, Progress

#: By the number of dimensions: the side of a tile, and of the margin that is read around it.
_SIDE = {1: 2**16, 2: 512, 3: 64}
_MARGIN = {1: 128, 2: 48, 3: 12}


def map_tiles(
    picture: Picture,
    ndim: int,
    function: Callable[[Array, Progress], Array],
    dtype: type[np.generic],
    progress: Progress,
) -> AnyArray:
    """Apply a function from (channels, *spatial) planes to a spatial map. Lazy if the image is."""
    axes, everything = len(picture.shape), boxes.whole(picture.shape)
    sides, margins = per_axis(_SIDE[ndim], 1, axes, ndim), per_axis(_MARGIN[ndim], 0, axes, ndim)
    chunks = tuple(
        tuple(np.diff([*range(0, n, side), n]).tolist())
        for n, side in zip(picture.shape, sides, strict=True)
    )
    indices = list(itertools.product(*(range(len(axis)) for axis in chunks)))
    lazy = is_lazy(picture.planes)
    graph, keys = Graph("map"), {}
    for index, part in zip(
        indices, (SILENT if lazy else progress).split(*[1] * len(indices)), strict=True
    ):
        box = boxes.overlap(boxes.tile(index, sides), everything)
        window = boxes.overlap(boxes.grown(box, margins), everything)
        planes = graph.read(picture.planes, (slice(0, picture.channels), *window))
        keys[index] = graph.add(
            partial(_apply, function, ndim, boxes.within(box, window), dtype, part), planes
        )
    if lazy:
        return graph.array(keys, chunks, dtype)
    result = np.empty(picture.shape, dtype)
    for index, block in zip(keys, graph.compute(list(keys.values())), strict=True):
        result[boxes.tile(index, sides)] = block
    progress.report("Done", 1.0)
    return result


def _apply(
    function: Callable[[Array, Progress], Array],
    ndim: int,
    own: Box,
    dtype: type[np.generic],
    progress: Progress,
    planes: Array,
) -> Array:
    with serial_blas():
        found = function(planes.reshape(len(planes), *planes.shape[-ndim:]), progress)
    return found.reshape(planes.shape[1:])[own].astype(dtype)
