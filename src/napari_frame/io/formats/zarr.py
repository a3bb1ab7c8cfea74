"""Zarr arrays, and OME-Zarr 0.4 and 0.5, through zarr."""

import math
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from napari_frame.errors import InputError
from napari_frame.hints import AnyArray
from napari_frame.io import invented
from napari_frame.io.chunks import CHUNK_SIDE_PIXELS, read_array, write_fill
from napari_frame.io.stored import StoredImage, check_series, is_ome, plain_axes, true_keys
from napari_frame.io.units import Scale
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill, shrinkage

#: The letter of an axis, by its name or else its type.
_LETTERS = {name: name.upper() for name in "xyztc"} | {"time": "T", "channel": "C", "band": "C"}
#: OME's type for each axis that is not spatial.
_AXIS_TYPES = {"T": "time", "C": "channel"}
#: The attributes whose content `StoredImage` holds.
_SHARED_ATTRIBUTES = {
    *("ome", "version", "multiscales", "omero", "_FillValue", "_ARRAY_DIMENSIONS"),
    *("history", "description", "nodata", invented.NAME),
}
#: The codecs that change no value.
_LOSSLESS_CODECS = {
    *("bytes", "transpose", "sharding_indexed", "shuffle", "crc32c", "crc32", "adler32"),
    *("blosc", "zstd", "gzip", "zlib", "lz4", "bz2", "lzma"),
}


def _images(node: Any) -> Iterator[Any]:
    """Yield the arrays and the multiscale groups in a tree, in the order of their names."""
    if isinstance(node, zarr.Array) or "multiscales" in _ome(node):
        yield node
        return
    names = sorted(node, key=lambda name: (not name.isdigit(), len(name), name))
    for name in names:
        yield from _images(node[name])


def _ome(node: Any) -> dict[str, Any]:
    """Return a node's OME metadata, which before version 0.5 were all of its attributes."""
    return dict(node.attrs.get("ome", node.attrs))


def _levels(node: Any) -> list[Any]:
    """Return the arrays of an image, largest first."""
    if isinstance(node, zarr.Array):
        return [node]
    paths = [
        [dataset["path"] for dataset in entry["datasets"]] for entry in _ome(node)["multiscales"]
    ]
    # Several pyramids may share one base image. A fill must reach the levels of all of them, or
    # they would still show the old pixels.
    level_paths = dict.fromkeys(
        path for entry in paths if entry[0] == paths[0][0] for path in entry
    )
    return sorted((node[path] for path in level_paths), key=lambda array: -array.size)


def _is_lossless(array: Any) -> bool:
    """Return whether all of an array's codecs are known to be lossless."""

    def names(codecs: Any) -> Iterator[str]:
        for codec in filter(None, codecs or ()):
            yield codec.get("name", codec.get("id", "")).removeprefix("numcodecs.")
            yield from names(codec.get("configuration", {}).get("codecs"))

    layout = array.metadata.to_dict()
    codecs = [*layout.get("codecs", ()), layout.get("compressor"), *(layout.get("filters") or ())]
    return set(names(codecs)) <= _LOSSLESS_CODECS


def _refuse_links(path: Path) -> None:
    """Refuse a store with a link to a folder or to a file outside the store.

    Other files would get into an output through such a link.
    """
    for folder, folders, files in os.walk(path):
        for link in filter(Path.is_symlink, (Path(folder, name) for name in folders + files)):
            if link.is_dir() or not link.resolve().is_relative_to(path.resolve()):
                raise InputError(
                    f"{link} is a link, and is not followed. Remove it, or if it belongs to the "
                    "image, copy the zarr with cp -rL."
                )


def read(path: Path, series: int) -> StoredImage:
    _refuse_links(path)
    images = list(_images(zarr.open(path, mode="r")))
    check_series(path, series, len(images))
    node = images[series]
    arrays, ome, attributes = _levels(node), _ome(node), dict(node.attrs)
    multiscale = ome.get("multiscales", [{}])[0]
    names = getattr(arrays[0].metadata, "dimension_names", None)
    axes = multiscale.get("axes", names or attributes.get("_ARRAY_DIMENSIONS", ()))
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
    # Before version 0.3, OME-Zarr always had the same five axes and did not list them.
    letters = "TCZYX" if multiscale and not axes else _letters_of(axes, arrays[0].ndim)
    transforms = [
        *multiscale.get("datasets", [{}])[0].get("coordinateTransformations", ()),
        *multiscale.get("coordinateTransformations", ()),
    ]
    factors = [transform["scale"] for transform in transforms if "scale" in transform]
    sizes = np.prod([np.ones(len(letters)), *factors], axis=0)
    scales = {
        a: Scale.of(size, axis.get("unit"))
        for a, axis, size in zip(letters, axes, sizes, strict=False)
    }
    channels = ome.get("omero", {}).get("channels", ())
    unshared = {
        "the translation": any(np.any(transform.get("translation")) for transform in transforms),
        "steps in an unknown unit": any(
            s != 1 and not scales.get(a) for a, s in zip(letters, sizes, strict=True)
        ),
        "the channels' colours and contrast": any(
            {"color", "window"} & set(channel) for channel in channels
        ),
        "the label images": isinstance(node, zarr.Group) and "labels" in node,
    } | {f"the attribute {key!r}": key not in _SHARED_ATTRIBUTES for key in ome | attributes}
    nodata = attributes.get("nodata", attributes.get("_FillValue"))
    return StoredImage(
        tuple(read_array(path, array, array.chunks) for array in arrays),
        letters,
        scales,
        tuple(channel.get("label", "") for channel in channels if "C" in letters),
        labels="image-label" in ome,
        nodata=nodata if isinstance(nodata, int | float) else None,
        description=str(attributes.get("description", "")),
        history=tuple(str(attributes.get("history", "")).splitlines()),
        unshared=true_keys(unshared),
        others=len(images) - 1,
        editable=all(map(_is_lossless, arrays)) and _has_one_base(ome),
        ome=bool(multiscale),
    )


def _letters_of(axes: Sequence[dict[str, Any]], ndim: int) -> str:
    """Return the letters of some axes. Unless Y and X are both named, only a C is believed."""
    letters = "".join(
        _LETTERS.get(str(axis["name"]).lower()) or _LETTERS.get(axis.get("type", ""), "Q")
        for axis in axes
    )
    if {"Y", "X"} <= set(letters):
        return letters
    spatial = iter(plain_axes(ndim - letters.count("C")))
    return "".join(a if a == "C" else next(spatial) for a in letters.ljust(ndim))


def _has_one_base(ome: dict[str, Any]) -> bool:
    """Return whether all pyramids start from one array. A second base might keep old pixels."""
    return len({entry["datasets"][0]["path"] for entry in ome.get("multiscales", ())}) <= 1


def check(path: Path, image: StoredImage) -> None:
    """Zarr holds any array."""


def write(path: Path, image: StoredImage) -> set[str]:
    """Write one array, or OME-Zarr 0.5 if the name or the image's metadata call for it."""
    texts = {"history": "\n".join(image.history), "description": image.description}
    attributes: dict[str, Any] = {key: text for key, text in texts.items() if text}
    if image.nodata is not None and np.isfinite(image.nodata):
        attributes["nodata"] = image.nodata
    if not (is_ome(path) or image.calibrated or len(image.levels) > 1):
        axes = image.axes if "C" in image.axes else image.axes.replace("S", "C")
        _store(path, image.data, axes, attributes)
        return {"history", "description", "nodata"}
    image = image.in_order("TCZYX")
    zarr.create_group(path, attributes={"ome": _ome_metadata(image), **attributes})
    for number, level in enumerate(image.levels):
        _store(path / str(number), level, image.axes, {})
    return {"history", "description", "nodata", "levels", "channel_names", *"TZYX"}


def _store(path: Path, data: AnyArray, axes: str, attributes: dict[str, Any]) -> None:
    chunks = tuple(
        min(n, CHUNK_SIDE_PIXELS) if a in "YX" else 1 for a, n in zip(axes, data.shape, strict=True)
    )
    names = [None if letter == "Q" else letter.lower() for letter in axes]
    target = zarr.create_array(
        path,
        shape=data.shape,
        chunks=chunks,
        dtype=data.dtype,
        dimension_names=names,
        attributes=attributes,
    )
    data = da.asarray(data, name=False)
    # Each task writes whole chunks of the file, so that no lock is needed.
    aligned_chunks = (
        math.ceil(n / chunk) * chunk for n, chunk in zip(data.chunksize, chunks, strict=True)
    )
    da.store(data.rechunk(tuple(aligned_chunks)), target, lock=False, scheduler="threads")


def _ome_metadata(image: StoredImage) -> dict[str, Any]:
    """Return the OME metadata of an image whose axes are in OME's order."""
    scales = [image.scales.get(letter) for letter in image.axes]
    axes = [{"name": a.lower(), "type": _AXIS_TYPES.get(a, "space")} for a in image.axes]
    for axis, scale in zip(axes, scales, strict=True):
        if scale and scale.unit:
            axis["unit"] = scale.unit
    datasets = []
    for number, level in enumerate(image.levels):
        factors = map(shrinkage, image.data.shape, level.shape)
        sizes = [(s.size if s else 1.0) * f for s, f in zip(scales, factors, strict=True)]
        datasets.append(
            {"path": str(number), "coordinateTransformations": [{"type": "scale", "scale": sizes}]}
        )
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}
    if image.channel_names:
        coarsest = image.levels[-1]
        low, high = map(float, lazy.compute([np.nanmin(coarsest), np.nanmax(coarsest)]))
        display = {
            "color": "FFFFFF",
            "window": {"min": low, "max": high, "start": low, "end": high},
        }
        ome["omero"] = {"channels": [{"label": name, **display} for name in image.channel_names]}
    return ome


def edit(source: Path, path: Path, series: int, fills: Sequence[Fill], record: str) -> None:
    for folder, _, names in os.walk(source):  # Permissions are not copied.
        (copy := path / Path(folder).relative_to(source)).mkdir()
        for name in names:
            shutil.copyfile(Path(folder, name), copy / name)
    root = zarr.open(path, mode="r+")
    consolidated = isinstance(root, zarr.Group) and root.metadata.consolidated_metadata
    root = zarr.open_group(path, mode="r+", use_consolidated=False) if consolidated else root
    node = list(_images(root))[series]
    for array, fill in zip(_levels(node), fills, strict=True):
        write_fill(array, fill, array.chunks)
    history = node.attrs.get("history")
    if isinstance(history, list):
        node.attrs["history"] = [*history, record]
    else:
        node.attrs["history"] = f"{history}\n{record}" if history else record
    if consolidated:
        zarr.consolidate_metadata(path)


def note(path: Path) -> bytes:
    return str(zarr.open(path, mode="r").attrs.get(invented.NAME, "")).encode()


def set_note(path: Path, content: bytes) -> None:
    zarr.open(path, mode="r+").attrs[invented.NAME] = content.decode()
    if (path / ".zmetadata").exists():  # Version 2 keeps a copy of the root's attributes there.
        zarr.consolidate_metadata(path)
