"""MRC, through mrcfile."""

import gzip
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.array as da
import mrcfile
import numpy as np

from napari_frame.errors import InputError, warn
from napari_frame.hints import Array
from napari_frame.io.chunks import read_array, read_raw_array
from napari_frame.io.libraries import library_warnings
from napari_frame.io.stored import StoredImage, check_series, true_keys
from napari_frame.io.units import Scale
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill

#: The size of the main header, which the extended header and then the pixels follow.
_HEADER_BYTES = 1024
#: The number of text labels that the header has room for.
_MAX_LABELS = 10
#: The length of one label.
_LABEL_CHARACTERS = 80
#: The number with which IMOD stamps a header.
_IMOD_STAMP = 1146047817
#: The index of the stamp among the header's 32-bit words. The lowest bit of the next word says
#: whether bytes are signed.
_IMOD_STAMP_WORD = 38
#: The dtype in which each dtype that the format lacks is written. No value changes.
_WIDER_DTYPES = {"bool": "int8", "uint8": "uint16"}
#: The dtypes that MRC holds.
_DTYPES = ("int8", "int16", "uint16", "float16", "float32", "complex64")
#: IMOD and RELION give these extensions to stacks of pictures, whatever their headers say.
_STACK_SUFFIXES = (".mrcs", ".st", ".ali", ".preali")


def read(path: Path, series: int) -> StoredImage:
    check_series(path, series)
    opener = mrcfile.open if _is_gzipped(path) else mrcfile.mmap
    # mrcfile warns of each fault in a header. A serious fault also leaves `file.data` as None.
    with library_warnings("ignore"), opener(path, permissive=True) as file:
        if file.data is None:
            raise ValueError("its header does not match its data")
        header, shape, dtype = file.header.copy(), file.data.shape, file.data.dtype
        is_volume = not file.is_image_stack() and path.suffix.lower() not in _STACK_SUFFIXES
        sizes, labels, data = file.voxel_size.item(), file.get_labels(), file.data
    stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype)[_IMOD_STAMP_WORD:][:2]
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)
    if _is_gzipped(path):
        data = read_array(path, data.view(dtype), (1,) * len(shape))
    else:
        data = read_raw_array(path, dtype, _HEADER_BYTES + int(header.nsymbt), shape)
    axes = ("QZYX" if is_volume else "QQYX")[-len(shape) :]
    # The header says which axis of the unit cell, from 1, the columns, rows and sections follow.
    cell_axes = {"X": header.mapc, "Y": header.mapr, "Z": header.maps}
    # As text, a float32 of 1.35 stays 1.35, and does not become 1.35000002.
    steps = {a: str(np.float32(sizes[(n - 1) % 3])) for a, n in cell_axes.items() if a in axes}
    unshared = {"the origin": any(header.origin.item()), "the extended header": header.nsymbt}
    return StoredImage(
        (data,),
        axes,
        {axis: Scale.of(step, "angstrom") for axis, step in steps.items()},
        history=tuple(labels),
        separate=not is_volume,
        unshared=true_keys(unshared),
    )


def check(path: Path, image: StoredImage) -> None:
    data, name = image.data, image.data.dtype.name
    if not 2 <= data.ndim <= 4 or not image.axes.endswith("YX"):
        raise InputError(f"MRC cannot hold the axes {image.axes}. Write a .tif or a .zarr.")
    if _WIDER_DTYPES.get(name, name) not in _DTYPES:
        raise InputError(
            f"MRC cannot hold {name} values without rounding. Write a .tif or a .fits."
        )


def write(path: Path, image: StoredImage) -> set[str]:
    dtype = np.dtype(_WIDER_DTYPES.get(image.data.dtype.name, image.data.dtype.name))
    if dtype != image.data.dtype:
        warn(f"{path.name} holds the same values as {dtype}.")
    mode = mrcfile.utils.mode_from_dtype(dtype)
    with _unpacked(path) as plain, mrcfile.new_mmap(plain, image.data.shape, mode) as file:
        da.store(da.asarray(image.data, name=False), file.data, lock=False, scheduler="threads")
        if image.data.ndim == 3 and image.axes[0] != "Z":
            file.set_image_stack()
        file.voxel_size = tuple(
            s.to("angstrom") if (s := image.scales.get(a)) else 0 for a in "XYZ"
        )
        _update_header(file, file.data, [*reversed(image.history), image.description])
    return {*"XYZ", "history", "description"}


def edit(source: Path, path: Path, series: int, fills: Sequence[Fill], record: str) -> None:
    with _unpacked(path, source) as plain, mrcfile.mmap(plain, "r+", permissive=True) as file:
        values = fills[0].values
        # mrcfile takes IMOD's unsigned bytes for signed ones.
        data = file.data.view(values.dtype) if values.itemsize == 1 else file.data
        data[tuple(fills[0].points)] = values
        _update_header(file, data, [record])


def _is_gzipped(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


@contextmanager
def _unpacked(path: Path, source: Path | None = None) -> Iterator[Path]:
    """Yield an uncompressed file to write, which starts as a copy of `source` if that is given.

    Afterwards the file is at `path`, compressed if `path` ends in ``.gz``.
    """
    plain = path.with_suffix("") if _is_gzipped(path) else path
    if source and _is_gzipped(source):
        with gzip.open(source) as packed, plain.open("wb") as file:
            shutil.copyfileobj(packed, file)
    elif source:
        shutil.copyfile(source, plain)
    yield plain
    if _is_gzipped(path):
        with plain.open("rb") as unpacked, gzip.open(path, "wb") as target:
            shutil.copyfileobj(unpacked, target)


def _update_header(file: Any, data: Array, texts: Sequence[str]) -> None:
    """Bring the header's statistics up to date, and add texts to its labels while there is room."""
    values = da.from_array(data, name=False)
    values = (abs(values) if values.dtype.kind == "c" else values).astype(np.float32)
    statistics = lazy.compute([values.min(), values.max(), values.mean(), values.std()])
    header = file.header
    header.dmin, header.dmax, header.dmean, header.rms = statistics
    plain = (text.encode("ascii", "backslashreplace").decode() for text in texts)
    lines = [line for text in plain for line in textwrap.wrap(text, _LABEL_CHARACTERS)]
    room = _MAX_LABELS - int(np.clip(header.nlabl, 0, _MAX_LABELS))
    for line in lines[:room]:
        file.add_label("".join(filter(str.isprintable, line)))
    if lines[room:]:
        warn(f"MRC's ten labels leave no room for: {' '.join(lines[room:])}")
