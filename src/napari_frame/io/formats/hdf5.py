"""HDF5 and NeXus, through h5py. An image is a dataset of numbers with two axes or more."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import h5py
import numpy as np

from napari_frame.errors import InputError
from napari_frame.hints import Shape
from napari_frame.io import invented
from napari_frame.io.chunks import CHUNK_SIDE_PIXELS, read_array, write_fill
from napari_frame.io.stored import StoredImage, check_series, plain_axes
from napari_frame.io.units import Scale
from napari_frame.tiling.fills import Fill

#: The filters that change no value: deflate, shuffle, Fletcher's checksum, szip and LZF.
_LOSSLESS_FILTERS = {1, 2, 3, 4, 32000}
#: Fiji's and ilastik's attribute for the steps along z, y and x, or along the last two.
_STEPS_ATTRIBUTE = "element_size_um"
#: The attribute with the letters of `StoredImage.axes`.
_AXES_ATTRIBUTE = "axes_letters"


@dataclass(frozen=True)
class _Dataset:
    """A dataset whose file is open only while it is read."""

    path: Path
    name: str
    shape: Shape
    dtype: np.dtype[Any]

    def __getitem__(self, box: Any) -> Any:
        with h5py.File(self.path) as file:
            return file[self.name][box]


def _images(file: h5py.File) -> list[str]:
    """Return the images' names, with the one that NeXus marks as the signal first."""
    names: list[str] = []

    def add(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.ndim > 1 and node.dtype.kind in "biufc":
            names.append(name)

    file.visititems(add)
    signal = _signal(file)
    return sorted(names, key=lambda name: file[name] != signal)


def _signal(file: h5py.File) -> Any:
    """Return the dataset that the attributes `default` and `signal` lead to, or None."""
    node = file
    for key in ("default", "default", "signal"):
        name = _text(node.attrs.get(key, ""))
        link = node.get(name, getlink=True) if name and isinstance(node, h5py.Group) else None
        if isinstance(link, h5py.HardLink | h5py.SoftLink):  # Other files are not opened.
            node = node.get(name, node)
    return node if isinstance(node, h5py.Dataset) else None


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def number_of(path: Path, name: str) -> int:
    with h5py.File(path) as file:
        names, wanted = _images(file), file.get(name)
        for number, candidate in enumerate(names):
            if file[candidate] == wanted:
                return number
    raise InputError(f"{path} holds no image {name!r}. It has: {', '.join(names[:8])}.")


def read(path: Path, series: int) -> StoredImage:
    with h5py.File(path) as file:
        names = _images(file)
        check_series(path, series, len(names))
        name = names[series]
        node, layout = file[name], file[name].id.get_create_plist()
        if node.is_virtual or node.external:
            raise InputError(f"{path}[{name}] has its pixels in other files. Give one of those.")
        filters = {layout.get_filter(number)[0] for number in range(layout.get_nfilters())}
        axes = _text(node.attrs.get(_AXES_ATTRIBUTE, ""))
        sizes = np.ravel(node.attrs.get(_STEPS_ATTRIBUTE, ()))[::-1]
        if len(axes) != node.ndim or not set("YX") <= set(axes) <= set("XYZTCSQ"):
            axes = "ZYX" if len(sizes) == node.ndim == 3 else plain_axes(node.ndim)
        other_attributes = set(node.attrs) - {_STEPS_ATTRIBUTE, _AXES_ATTRIBUTE, "history"}
        dataset = _Dataset(path, name, node.shape, node.dtype)
        return StoredImage(
            (read_array(path, dataset, node.chunks or (1,) * node.ndim),),
            axes,
            {a: Scale.of(size, "um") for a, size in zip("XYZ", sizes, strict=False) if a in axes},
            history=tuple(_text(node.attrs.get("history", "")).splitlines()),
            unshared=(
                "the HDF5 file's other groups",
                *(f"the attribute {key!r}" for key in sorted(other_attributes)),
            ),
            others=len(names) - 1,
            editable=filters <= _LOSSLESS_FILTERS,
            choices=tuple(names) if len(names) > 1 and _signal(file) is None else (),
        )


def check(path: Path, image: StoredImage) -> None:
    if image.data.ndim < 2:
        raise InputError("An image in HDF5 has two axes or more. Write a .tif or a .zarr.")


def write(path: Path, image: StoredImage) -> set[str]:
    data, kept = image.data, {"history"}
    chunks = tuple(
        min(n, CHUNK_SIDE_PIXELS) if a in "YXS" else 1
        for a, n in zip(image.axes, data.shape, strict=True)
    )
    with h5py.File(path, "w") as file:
        node = file.create_dataset("image", data.shape, data.dtype, chunks=chunks)
        da.store(da.asarray(data, name=False), node, scheduler="synchronous")
        node.attrs[_AXES_ATTRIBUTE], node.attrs["history"] = image.axes, _storable(image.history)
        axes = [axis for axis in "ZYX" if axis in image.axes]
        sizes = [s.to("micrometer") if (s := image.scales.get(axis)) else np.nan for axis in axes]
        if np.isfinite(sizes).all():
            node.attrs[_STEPS_ATTRIBUTE], kept = sizes, kept | set(axes)
    return kept


def edit(source: Path, path: Path, series: int, fills: Sequence[Fill], record: str) -> None:
    shutil.copyfile(source, path)
    with h5py.File(path, "r+") as file:
        node = file[_images(file)[series]]
        sides = node.chunks or (1,) * (node.ndim - 2) + (CHUNK_SIDE_PIXELS, CHUNK_SIDE_PIXELS)
        write_fill(node, fills[0], sides)
        history = _text(node.attrs.get("history", "")).splitlines()
        node.attrs["history"] = _storable([*history, record])


def _storable(lines: Sequence[str]) -> str:
    """Return lines as one text that HDF5 can store: valid UTF-8 without null characters."""
    return "\n".join(lines).replace("\0", "").encode(errors="backslashreplace").decode()


def note(path: Path) -> bytes:
    with h5py.File(path) as file:
        return _text(file.attrs.get(invented.NAME, "")).encode()


def set_note(path: Path, content: bytes) -> None:
    with h5py.File(path, "r+") as file:
        file.attrs[invented.NAME] = content.decode()
