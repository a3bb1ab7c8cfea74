"""TIFF, with OME-TIFF, ImageJ's hyperstacks, GeoTIFF and pyramids, through tifffile."""

import itertools
import logging
import re
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import tifffile
import zarr
from tifffile import DATATYPE, PHOTOMETRIC

from napari_frame.arrays.picture import is_lazy
from napari_frame.arrays.resample import resize
from napari_frame.errors import InputError, warn
from napari_frame.hints import AnyArray, Array
from napari_frame.io import chunks, previews
from napari_frame.io.formats import ome_xml
from napari_frame.io.stored import StoredImage, holds_labels, is_ome, one_of
from napari_frame.io.units import Scale
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill
from .tiff_editing import JPEG_CODECS, TiffEditor

#: The code of the tag ImageDescription.
_DESCRIPTION_TAG = 270
#: The code of the tag Orientation.
_ORIENTATION_TAG = 274
#: The code of the tag that holds the ICC profile.
_ICC_TAG = 34675
#: The code of the tag ImageHistory.
_HISTORY_TAG = 37395
#: The code of GDAL's tag for the value of missing pixels.
_NODATA_TAG = 42113
#: The tags that describe the array, or whose content `StoredImage` holds.
_SHARED_TAGS = {
    *range(254, 260),
    262,
    266,
    273,
    *range(277, 285),
    296,
    305,
    317,
    320,
    *range(322, 326),
    330,
    338,
    339,
    347,
    530,
    532,
    32997,
    32998,
    50838,
    50839,
}
_SHARED_TAGS |= {_DESCRIPTION_TAG, _ORIENTATION_TAG, _ICC_TAG, _HISTORY_TAG, _NODATA_TAG}
#: The entries of ImageJ's metadata that describe the array, or whose content `StoredImage` holds.
_SHARED_IMAGEJ_ENTRIES = {
    "ImageJ",
    "images",
    "channels",
    "slices",
    "frames",
    "hyperstack",
    "mode",
    "loop",
    "unit",
    "yunit",
    "zunit",
    "tunit",
    "spacing",
    "finterval",
    "Info",
}
#: The unit for each value of the tag ResolutionUnit.
_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
_COLOURS = {PHOTOMETRIC.RGB: "rgb", PHOTOMETRIC.SEPARATED: "cmyk"}
#: What each kind of colour is written as, and how many samples it has.
_PHOTOMETRICS = {
    "grey": ("minisblack", 1),
    "rgb": ("rgb", 3),
    "cmyk": ("separated", 4),
    "ycbcr": ("ycbcr", 3),
    "cielab": ("cielab", 3),
}
#: The private tag with the note of invented pixels.
_NOTE_TAG = 65_117
#: The tags that may hold a copy of the picture, each with the function that removes the copy. They
#: are XMP, Photoshop's resources, and Photoshop's layers.
_PREVIEWS: dict[int, Callable[[bytes], bytes]] = {
    700: previews.xmp_without_previews,
    34377: previews.photoshop_without_previews,
    37724: lambda _: b"",
}
#: The log messages of tifffile that mean damage. tifffile goes on after logging them, with fewer
#: pages or with zeros.
_DAMAGE_MESSAGES = re.compile(
    "corrupt|missing|offset|incorrect|failed to (read|reshape)|no pages|circular|incomplete"
)
#: The side of a written tile, in pixels.
_TILE_SIDE_PIXELS = 256


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    """Yield a file, and raise afterwards if tifffile has found it damaged.

    All threads share tifffile's logger, so only the records of this thread are taken.
    """
    log, logger = BufferingHandler(capacity=10**6), logging.getLogger("tifffile")
    log.setLevel(logging.WARNING)
    reading_thread = threading.get_ident()
    log.addFilter(lambda _: threading.get_ident() == reading_thread)
    logger.addHandler(log)
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    finally:
        logger.removeHandler(log)
    for message in dict.fromkeys(re.sub("^<.*?> ", "", entry.getMessage()) for entry in log.buffer):
        if _DAMAGE_MESSAGES.search(message):
            raise ValueError(message)
        warn(f"{path}: {message}")


def _pyramids(tiff: tifffile.TiffFile) -> list[list[tifffile.TiffPageSeries]]:
    """Return the levels of each image in a file.

    A reduced series or a thumbnail counts as a level of the image before it, if its shape fits. In
    a plain TIFF, tifffile takes any page of half the size for a level. Here such a page must also
    be marked as reduced, be a SubIFD, or show the same picture.
    """
    pyramids: list[list[tifffile.TiffPageSeries]] = []
    for series in tiff.series:
        guessed = series.kind in ("generic", "shaped", "uniform")
        unmarked = [
            level
            for level in series.levels[1:]
            if guessed
            and not (
                level.keyframe.is_reduced
                or level.keyframe.is_subifd
                or _shows_same_picture(level, series)
            )
        ]
        levels = [level for level in series.levels if not any(level is u for u in unmarked)]
        reduced = series.keyframe.is_reduced or series.name == "Thumbnail"
        if reduced and pyramids and _is_level(series, pyramids[-1][0]):
            pyramids[-1] = sorted([*pyramids[-1], *levels], key=lambda level: -level.size)
        else:
            pyramids.append(levels)
        pyramids += [[level] for level in unmarked]
    return pyramids


def _shows_same_picture(level: tifffile.TiffPageSeries, base: tifffile.TiffPageSeries) -> bool:
    """Return whether `level` shows the same picture as `base` at a smaller size.

    A large image is not read. The answer is then whether both series are tiled.
    """
    if base.nbytes > 4 * chunks.EAGER_BYTES + 2**20:
        return level.keyframe.is_tiled and base.keyframe.is_tiled
    grid = tuple(
        max(n // 4, 1) if a in "YX" else n for a, n in zip(level.axes, level.shape, strict=True)
    )
    small, large = (resize(np.nan_to_num(series.asarray()), grid) for series in (level, base))
    return bool(np.std(small - large) + abs(np.mean(small - large)) < np.std(large) / 2)


def _is_preview(series: tifffile.TiffPageSeries, base: tifffile.TiffPageSeries) -> bool:
    """Return whether a series is marked as reduced and has the aspect ratio of `base`.

    Such a preview need not be a level of the pyramid: it may have 8 bits, for example.
    """
    small, large = series.keyframe, base.keyframe
    height = large.imagelength * small.imagewidth / large.imagewidth
    return small.is_reduced and small is not large and abs(height - small.imagelength) <= 2


def _is_level(series: tifffile.TiffPageSeries, base: tifffile.TiffPageSeries) -> bool:
    if (series.axes, series.dtype) != (base.axes, base.dtype) or series.size >= base.size:
        return False
    factor = series.keyframe.imagewidth / base.keyframe.imagewidth
    lengths = zip(base.axes, base.shape, series.shape, strict=True)
    return all(
        abs(n * factor - reduced) <= 2 if a in "YX" else n == reduced for a, n, reduced in lengths
    )


def read(path: Path, series: int) -> StoredImage:
    with _opened(path) as tiff:
        if re.search(r"<(\w+:)?BinaryOnly\b", tiff.ome_metadata or ""):
            raise InputError(
                f"{path} has its metadata in a companion file, which is not read. Convert the two "
                "into one OME-TIFF, as bfconvert does."
            )
        pages = [page for group in tiff.series for level in group.levels for page in level.pages]
        for page in pages:
            if (
                page is None
                or max(np.add(page.dataoffsets, page.databytecounts)) > page.parent.filehandle.size
            ):
                raise ValueError("some of its pages are missing or cut off")
        pyramids = _pyramids(tiff)
        levels = one_of(pyramids, series, path)
        first, keyframe = levels[0], levels[0].keyframe
        facts = _page_facts(keyframe, tiff.pages.first)
        if tiff.is_ome:
            ome = ome_xml.facts_of(str(tiff.ome_metadata), series)
            facts |= ome | {"unshared": facts["unshared"] + ome["unshared"], "ome": True}
        elif tiff.imagej_metadata:
            facts |= _imagej_facts(tiff.imagej_metadata, first, facts)
        elif tiff.shaped_metadata:
            shaped = tiff.shaped_metadata[min(series, len(tiff.shaped_metadata) - 1)]
            entries = sorted(shaped.keys() - {"shape", "axes", "description", "truncated"})
            facts["description"] = str(shaped.get("description", "")) or facts["description"]
            facts["unshared"] += tuple(f"the entry {name!r}" for name in entries)
        facts["scales"] = facts["scales"] | _microscope_scales(tiff)
        unsafe = (
            any(page and page.parent is not tiff for page in pages)
            or any(_is_preview(other[0], first) for other in pyramids)
            or (facts["colour"] == "ycbcr" and keyframe.is_subsampled)
            or first.transform
            or tiff.is_ndpi
            or tiff.is_lsm
        )
        return StoredImage(
            tuple(_pixels(path, level) for level in levels),
            re.sub("[^XYZTCS]", "Q", first.axes),
            others=len(pyramids) - 1,
            editable=not unsafe and isinstance(keyframe.bitspersample, int),
            **facts,
        )


def _microscope_scales(tiff: tifffile.TiffFile) -> dict[str, Scale | None]:
    """Return the pixel size from an FEI or Zeiss SEM, whose TIFF resolution is a screen's."""
    scan = (tiff.fei_metadata or {}).get("Scan", {})
    scales = {
        "X": Scale.of(scan.get("PixelWidth"), "m"),
        "Y": Scale.of(scan.get("PixelHeight"), "m"),
    }
    zeiss = tiff.sem_metadata or {}
    if len(entry := zeiss.get("ap_image_pixel_size", zeiss.get("ap_pixel_size", ()))) == 3:
        scales = dict.fromkeys("XY", Scale.of(*entry[1:]))
    return {a: Scale(scale.to("nanometer"), "nanometer") for a, scale in scales.items() if scale}


def _pixels(path: Path, level: tifffile.TiffPageSeries) -> AnyArray:
    pages: list[Any] = list(level.pages)
    if (files := [Path(page.parent.filehandle.path) for page in pages]) != [path.resolve()] * len(
        pages
    ):
        # The pages lie in several files, and `level.asarray` would read only the opened file.
        reads = (
            dask.delayed(tifffile.imread)(f, key=p.index) for f, p in zip(files, pages, strict=True)
        )
        planes = [da.from_delayed(plane, level.keyframe.shape, level.dtype) for plane in reads]
        data = da.stack(planes).reshape(level.shape)
        return lazy.computed(data) if level.nbytes <= chunks.EAGER_BYTES else data
    if level.nbytes <= chunks.EAGER_BYTES:
        # tifffile would read several pages on other threads, whose messages `_opened` ignores.
        return level.asarray(maxworkers=1 if len(pages) > 1 else None)
    if level.dataoffset is not None and not level.transform:
        dtype = level.dtype.newbyteorder(level.keyframe.parent.byteorder)
        return chunks.mapped(path, dtype, level.dataoffset, level.shape)
    array = zarr.open_array(level.aszarr(level=0, multiscales=False), mode="r")
    return chunks.opened(path, array, array.chunks)


def _page_facts(page: tifffile.TiffPage, first: tifffile.TiffPage) -> dict[str, Any]:
    """Return the fields of a `StoredImage` that any TIFF may have. History is on the first page."""
    tags, palette = page.tags, None
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        palette = (page.colormap.T >> 8 * (page.colormap.max() > 255)).astype(np.uint8)
    unit = (
        _UNITS.get(page.resolutionunit)
        if "XResolution" in tags and page.resolution != (1, 1)
        else None
    )
    names = [tag.name for tag in tags if tag.code not in {*_SHARED_TAGS, _NOTE_TAG}]
    has_structured_description = page.is_ome or page.is_imagej or page.is_shaped
    return {
        "scales": {
            a: Scale.of(n and 1 / n, unit) for a, n in zip("XY", page.resolution, strict=True)
        },
        "palette": palette,
        "labels": palette is not None and holds_labels(palette),
        "colour": _colour(page),
        "alpha": any(page.extrasamples[-1:]),
        "premultiplied": page.extrasamples[-1:] == (tifffile.EXTRASAMPLE.ASSOCALPHA,),
        "min_is_white": page.photometric == PHOTOMETRIC.MINISWHITE and page.dtype != bool,
        "orientation": int(code) if (code := tags.valueof(_ORIENTATION_TAG)) in range(2, 9) else 0,
        "icc_profile": tags.valueof(_ICC_TAG, b""),
        "nodata": float(tags.valueof(_NODATA_TAG).replace(",", "."))
        if _NODATA_TAG in tags
        else None,
        "description": page.description1
        if page.description == page.shaped_description
        else ""
        if has_structured_description
        else page.description,
        "history": tuple(first.tags.valueof(_HISTORY_TAG, "").splitlines()),
        "unshared": (
            *["the GeoTIFF position on the map"] * page.is_geotiff,
            *[f"the tags {' '.join(names)}"] * bool(names),
        ),
    }


def _colour(page: tifffile.TiffPage) -> str:
    """Return what the decoded samples mean. Only the decoders of JPEG turn YCbCr into RGB."""
    photometric = PHOTOMETRIC(page.photometric)
    if photometric == PHOTOMETRIC.YCBCR and page.compression in JPEG_CODECS:
        return "rgb"
    return (
        "grey" if photometric in (0, 1, 3) else _COLOURS.get(photometric, photometric.name.lower())
    )


def _imagej_facts(
    entries: dict[str, Any], series: tifffile.TiffPageSeries, facts: dict[str, Any]
) -> dict[str, Any]:
    unit, sizes = entries.get("unit"), dict(zip("XY", series.keyframe.resolution, strict=True))
    scales = {
        a: Scale.of(n and 1 / n, entries.get(f"{a.lower()}unit", unit)) for a, n in sizes.items()
    }
    scales |= {
        "Z": Scale.of(entries.get("spacing"), entries.get("zunit", unit)),
        "T": Scale.of(entries.get("finterval"), entries.get("tunit", "s")),
    }
    labels, other_entries = entries.get("Labels", ()), set(entries) - _SHARED_IMAGEJ_ENTRIES
    named = isinstance(labels, list) and 1 < entries.get("channels", 0) == len(set(labels))
    other_entries -= {"Labels"} if named else set()
    other_entries |= (
        {f"unit {unit!r}"} if unit not in (None, "pixel", "") and not scales["X"] else set()
    )
    return {
        "scales": facts["scales"]
        | {a: scale for a, scale in scales.items() if scale and a in series.axes},
        "channel_names": tuple(dict.fromkeys(labels)) if named else (),
        "description": "\n".join(
            line
            for line in str(entries.get("Info", "")).splitlines()
            if line not in facts["history"]
        ),
        "unshared": facts["unshared"]
        + (f"ImageJ's {', '.join(sorted(other_entries))}",) * bool(other_entries),
    }


def check(image: StoredImage) -> None:
    if image.colour not in _PHOTOMETRICS:
        raise InputError(f"{image.colour.upper()} colours cannot be written anew. Write a .zarr.")


def write(path: Path, image: StoredImage) -> set[str]:
    """Write a plain TIFF, or OME-TIFF if the name or the image's metadata call for it."""
    ome = is_ome(path) or image.calibrated
    if "Y" not in image.axes:  # A signal is an image of one row.
        place = image.axes.index("X")
        row = np.expand_dims(image.data, place)
        image = replace(image, levels=(row,), axes=image.axes.replace("X", "YX"))
    if image.axes.endswith("YXC") and not ome:
        is_rgb = image.data.shape[-1] == 3 + image.alpha
        image = replace(image, axes=image.axes[:-1] + "S", colour="rgb" if is_rgb else image.colour)
    if ome:
        leading = "".join(a for a in image.axes if a in "TZC")
        image = image.in_order("".join(a for a in "TZC" if a not in leading) + leading + "YXS")
    options, metadata = _page_options(image), {"axes": image.axes}
    for axis, (name, _) in ome_xml.STEPS.items() if ome else ():
        if (scale := image.scales.get(axis)) and (scale.unit or axis != "T"):
            metadata |= {name: repr(scale.size), f"{name}Unit": scale.symbol}
    # The description goes into the JSON, where no reader mistakes it for OME or ImageJ metadata.
    if image.description and not ome:
        metadata["description"] = image.description
    with tifffile.TiffWriter(path, bigtiff=image.data.nbytes > 2**31, ome=ome) as tiff:
        for number, level in enumerate(image.levels):
            level_options: dict[str, Any] = (
                {"subfiletype": 1, "metadata": None}
                if number
                else {"subifds": len(image.levels) - 1, "metadata": metadata}
            )
            tiled = is_lazy(level) and image.axes.endswith(("YX", "YXS")) and level.dtype != bool
            level_options |= (
                {
                    "shape": level.shape,
                    "dtype": level.dtype,
                    "tile": (_TILE_SIDE_PIXELS, _TILE_SIDE_PIXELS),
                }
                if tiled
                else {}
            )
            tiff.write(
                _tiles(level, image.axes.index("Y")) if tiled else np.asarray(level),
                **options,
                **level_options,
            )
            options.pop("resolution", None)
    with tifffile.TiffFile(path) as written, path.open("r+b") as file:
        tags = {_HISTORY_TAG: _text("\n".join(image.history).encode())} if image.history else {}
        if ome:
            texts = image.history, image.channel_names, image.description
            tags[_DESCRIPTION_TAG] = _text(
                ome_xml.annotated(str(written.ome_metadata), 0, path.name, *texts)
            )
        TiffEditor(file, written.tiff).set_tags(written.pages.first.offset, tags)
    return {
        *"XYZT",
        "levels",
        "channel_names",
        "palette",
        "alpha",
        "premultiplied",
        "min_is_white",
        "orientation",
        "icc_profile",
        "nodata",
        "description",
        "history",
        "colour",
    }


def _page_options(image: StoredImage) -> dict[str, Any]:
    """Return the arguments of `TiffWriter.write` that say what a page's samples mean."""
    photometric, samples = _PHOTOMETRICS[image.colour]
    tags: list[Any] = [(_ORIENTATION_TAG, "H", 1, image.orientation, True)] * bool(
        image.orientation
    )
    tags += (
        [(_NODATA_TAG, "s", 0, f"{image.nodata:.17g}", True)] if image.nodata is not None else []
    )
    options: dict[str, Any] = {
        "photometric": "miniswhite" if image.min_is_white else photometric,
        "subsampling": (1, 1) if image.colour == "ycbcr" else None,
        "extratags": tags,
        "iccprofile": image.icc_profile or None,
    }
    if image.palette is not None:
        colours = np.zeros((3, 256**image.data.dtype.itemsize), np.uint16)
        colours[:, : len(image.palette)] = image.palette[:, :3].T.astype(np.uint16) * 257
        options |= {"photometric": "palette", "colormap": colours}
    if "S" in image.axes:
        extra = image.data.shape[image.axes.index("S")] - samples
        kinds = ["unspecified"] * (extra - image.alpha) + [
            "assocalpha" if image.premultiplied else "unassalpha"
        ] * image.alpha
        options |= {
            "planarconfig": "contig" if image.axes[-1] == "S" else "separate",
            "extrasamples": kinds or None,
        }
    if (x := image.scales.get("X")) and (y := image.scales.get("Y")):
        unit = "inch" if x.unit == "inch" else "centimeter"
        if not x.unit:
            options |= {"resolution": (1 / x.size, 1 / y.size), "resolutionunit": "none"}
        elif 1e-9 < x.to(unit) < 1e9 and 1e-9 < y.to(unit) < 1e9:
            options |= {"resolution": (1 / x.to(unit), 1 / y.to(unit)), "resolutionunit": unit}
    return options


def _tiles(level: AnyArray, row_axis: int) -> Iterator[Array]:
    """Yield the tiles of each plane in turn, computing one band of rows at a time."""
    height = -(-level.chunksize[row_axis] // _TILE_SIDE_PIXELS) * _TILE_SIDE_PIXELS
    for index, start in itertools.product(
        np.ndindex(level.shape[:row_axis]), range(0, level.shape[row_axis], height)
    ):
        band = lazy.computed(level[*index, start : start + height])
        for row, column in itertools.product(
            *(range(0, n, _TILE_SIDE_PIXELS) for n in band.shape[:2])
        ):
            yield band[row : row + _TILE_SIDE_PIXELS, column : column + _TILE_SIDE_PIXELS]


def edit(source: Path, path: Path, series: int, fills: Sequence[Fill], record: str) -> None:
    shutil.copyfile(source, path)
    with _opened(source) as tiff, path.open("r+b") as file:
        editor, first = TiffEditor(file, tiff.tiff), tiff.pages.first
        for level, fill in zip(_pyramids(tiff)[series], fills, strict=True):
            editor.fill(level, fill)
        _remove_previews(editor, _pyramids(tiff)[series][0].keyframe)
        tags = {
            _HISTORY_TAG: _text(
                f"{first.tags.valueof(_HISTORY_TAG, '')}\n{record}".lstrip().encode()
            )
        }
        if tiff.is_ome:
            tags[_DESCRIPTION_TAG] = _text(
                ome_xml.annotated(str(tiff.ome_metadata), series, path.name, [record])
            )
        elif tiff.is_imagej:  # ImageJ shows its Info, and keeps that when it saves.
            entries = dict(first.tags.valueof("IJMetadata", {}))
            entries["Info"] = f"{entries.get('Info', '')}\n{record}".lstrip()
            for code, kind, _, values, _ in tifffile.imagej_metadata_tag(entries, tiff.byteorder):
                tags[code] = kind, values
        editor.set_tags(first.offset, tags)


def _remove_previews(editor: TiffEditor, page: tifffile.TiffPage) -> None:
    for tag in page.tags:
        if tag.code in _PREVIEWS:
            page.parent.filehandle.seek(tag.valueoffset)
            old = page.parent.filehandle.read(tag.valuebytecount)
            if (new := _PREVIEWS[tag.code](old)) != old:
                editor.erase(tag.valueoffset, len(old))
                editor.set_tags(page.offset, {tag.code: (DATATYPE.BYTE, new) if new else None})
            if tag.code == 37724:
                warn("Photoshop's layers hold the old pixels, and are removed.")


def note(path: Path) -> bytes:
    with tifffile.TiffFile(path) as tiff:
        return str(tiff.pages.first.tags.valueof(_NOTE_TAG, "")).encode()


def set_note(path: Path, content: bytes) -> None:
    with tifffile.TiffFile(path) as tiff, path.open("r+b") as file:
        TiffEditor(file, tiff.tiff).set_tags(tiff.pages.first.offset, {_NOTE_TAG: _text(content)})


def _text(text: bytes) -> tuple[int, Any]:
    return DATATYPE.ASCII, text + b"\0"
