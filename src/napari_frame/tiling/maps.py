"""Computing a map of an image tile by tile, in linear time and bounded memory."""

import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import DTypeLike

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import cropped
from napari_frame.arrays.occupancy import per_axis
from napari_frame.arrays.picture import Picture, is_lazy
from napari_frame.compute import cores, serial_blas
from napari_frame.hints import AnyArray, Array, Shape
from napari_frame.progress import SILENT, Progress

#: The side of a tile, by the number of dimensions.
_TILE_SIDE_PIXELS = {1: 2**16, 2: 512, 3: 64}
#: The width of the margin that is read around a tile, by the number of dimensions.
_MARGIN_PIXELS = {1: 128, 2: 48, 3: 12}


def map_tiles(
    picture: Picture,
    ndim: int,
    function: Callable[[Array, Progress], Array],
    dtype: DTypeLike,
    progress: Progress,
    scale: int = 1,
) -> AnyArray:
    """Return the map that `function` computes tile by tile. It is lazy if the image is.

    `function` takes (channels, *spatial) planes, and returns one value for each pixel. Missing
    pixels reach it as NaN. In one and two dimensions, the side of a tile is multiplied by `scale`.
    """
    import dask.array as da
    import dask.threaded

    axes, everything = len(picture.shape), boxes.whole(picture.shape)
    side = _TILE_SIDE_PIXELS[ndim] * (scale if ndim < 3 else 1)
    sides, margins = per_axis(side, 1, axes, ndim), per_axis(_MARGIN_PIXELS[ndim], 0, axes, ndim)
    chunks, lazy = da.core.normalize_chunks(sides, picture.shape), is_lazy(picture.planes)
    parts = dict((SILENT if lazy else progress).over(list(np.ndindex(*map(len, chunks)))))

    def on_tile(planes: Array, block_id: Shape) -> Array:
        box = boxes.overlap(boxes.tile(block_id[1:], sides), everything)
        window = boxes.overlap(boxes.grown(box, margins), everything)
        planes = cropped(planes, boxes.whole(boxes.extent(window)))
        with serial_blas():
            tile_map = function(planes.reshape(-1, *planes.shape[-ndim:]), parts[block_id[1:]])
        return tile_map.reshape(1, *planes.shape[1:])[:, *boxes.within(box, window)].astype(dtype)

    planes = picture.planes if lazy else da.from_array(picture.planes, -1, name=False)
    if picture.missing is not None:
        planes = da.where(picture.missing, np.nan, planes)
    # Without padding, dask would move the tiles' borders if the last tile is thinner than the
    # margin.
    padded_chunks = (
        (*lengths[:-1], lengths[-1] + margin)
        for lengths, margin in zip(chunks, margins, strict=True)
    )
    planes = da.pad(planes, [(0, margin) for margin in (0, *margins)]).rechunk((-1, *padded_chunks))
    options = {"chunks": (1, *chunks), "meta": np.empty((0,) * planes.ndim, dtype), "trim": False}
    mapped = planes.map_overlap(
        on_tile, (0, *margins), "none", name=f"map-{uuid.uuid4()}", **options
    )[0]
    if not lazy:
        with ThreadPoolExecutor(cores()) as pool:
            mapped = mapped.compute(scheduler=dask.threaded.get, pool=pool)
        progress.report("Done", 1.0)
    return mapped
