"""Reading and writing a file's pixels a chunk at a time. A failure to read names the file."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from napari_frame.arrays import boxes
from napari_frame.errors import Cancelled, InputError
from napari_frame.hints import AnyArray, Array, Box, Shape
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill

#: An array of at most this many bytes is read at once.
EAGER_BYTES = 2**26
#: A larger array is read in chunks of about this many bytes.
_CHUNK_BYTES = 2**22
#: An array of more bytes than this is refused, because dask would have too many chunks to plan.
_MAX_ARRAY_BYTES = 2**40
#: The side of a written chunk along the rows and the columns, in pixels.
CHUNK_SIDE_PIXELS = 1024


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong into an `InputError` that names the file."""
    try:
        yield
    except (InputError, Cancelled):
        raise
    except Exception as error:  # Each decoder has errors of its own.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path} cannot be read ({cause}). Check that it is whole.") from error


def read_array(path: Path, source: Any, chunks: Shape) -> AnyArray:
    """Return a sliceable `source` as a numpy array if it is small, else as a dask array.

    The dask array's chunks are multiples of `chunks`, which are those of the file.
    """
    dtype = np.dtype(source.dtype).newbyteorder("=")

    def read(box: Box) -> Array:
        with reading(path):
            return np.array(source[box], dtype)

    nbytes = math.prod(source.shape) * dtype.itemsize
    if nbytes <= EAGER_BYTES:
        return read(boxes.whole(source.shape))
    if nbytes > _MAX_ARRAY_BYTES:
        raise InputError(
            f"{path} has the shape {source.shape}, which is over {_MAX_ARRAY_BYTES // 2**40} TiB. "
            "Cut out the part that is to be filled."
        )
    chunks = da.core.normalize_chunks("auto", source.shape, _CHUNK_BYTES, dtype, chunks)
    return lazy.map_boxes(
        da.empty(source.shape, dtype=dtype, chunks=chunks), lambda _, box: read(box)
    )


def read_raw_array(path: Path, dtype: np.dtype[Any], offset: int, shape: Shape) -> AnyArray:
    """Return the raw array that starts at an offset in a file, as `read_array` does."""
    return read_array(path, _Raw(path, dtype, offset, shape), (1,) * len(shape))


def write_fill(array: Any, fill: Fill, chunks: Shape) -> None:
    """Write a fill into a file's sliceable array. Chunks that it does not touch are not read."""
    for index, points, values in fill.by_block(chunks):
        box = boxes.tile(index, chunks)
        block = array[box]
        block[points] = values
        array[box] = block


@dataclass(frozen=True)
class _Raw:
    """A raw array in a file, mapped anew for each read so that its pages do not stay in memory."""

    path: Path
    dtype: np.dtype[Any]
    offset: int
    shape: Shape

    def __getitem__(self, box: Any) -> Any:
        return np.memmap(self.path, self.dtype, "r", self.offset, self.shape)[box]
