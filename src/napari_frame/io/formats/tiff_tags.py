"""A TIFF's tags as the fields of a `StoredImage`, and those fields as tags."""

from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from napari_frame.io.formats import ome_xml
from napari_frame.io.stored import StoredImage, holds_labels, true_keys
from napari_frame.io.units import Scale
from .tiff_editing import JPEG_CODECS, TAGS

#: The private tag with the note of invented pixels.
NOTE_TAG = 65_117
#: The names of the tags that describe the array, or whose content `StoredImage` holds.
_SHARED_TAGS = {
    *("NewSubfileType", "SubfileType", "SubIFDs", "ImageWidth", "ImageLength", "ImageDepth"),
    *("BitsPerSample", "SampleFormat", "SamplesPerPixel", "ExtraSamples", "PlanarConfiguration"),
    *("MinSampleValue", "MaxSampleValue", "GDAL_NODATA", "FillOrder", "Compression", "Predictor"),
    *("JPEGTables", "YCbCrSubSampling", "ReferenceBlackWhite", "StripOffsets", "StripByteCounts"),
    *("RowsPerStrip", "TileOffsets", "TileByteCounts", "TileWidth", "TileLength", "TileDepth"),
    *("PhotometricInterpretation", "ColorMap", "InterColorProfile", "Orientation"),
    *("XResolution", "YResolution", "ResolutionUnit", "ImageDescription", "ImageHistory"),
    *("Software", "IJMetadata", "IJMetadataByteCounts", str(NOTE_TAG)),
}
#: The entries of ImageJ's metadata that describe the array, or whose content `StoredImage` holds.
_SHARED_IMAGEJ_ENTRIES = {
    *("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "mode", "loop"),
    *("unit", "yunit", "zunit", "tunit", "spacing", "finterval", "Info"),
}
#: The unit for each value of the tag ResolutionUnit.
_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
#: What each kind of colour is written as, and how many samples it has.
PHOTOMETRICS = {
    "grey": ("minisblack", 1),
    "rgb": ("rgb", 3),
    "cmyk": ("separated", 4),
    "ycbcr": ("ycbcr", 3),
    "cielab": ("cielab", 3),
}


def facts_of(tiff: tifffile.TiffFile, base: tifffile.TiffPageSeries, series: int) -> dict[str, Any]:
    """Return the fields of a `StoredImage` for image number `series`, whose level 0 is `base`."""
    facts = _page_facts(base.keyframe)
    facts["history"] = tuple(history_of(tiff).splitlines())
    if tiff.is_ome:
        ome = ome_xml.facts_of(str(tiff.ome_metadata), series)
        facts |= ome | {"unshared": facts["unshared"] + ome["unshared"], "ome": True}
    elif tiff.imagej_metadata:
        facts |= _imagej_facts(tiff.imagej_metadata, base, facts)
    elif tiff.shaped_metadata:  # This is the JSON that tifffile writes.
        entries = tiff.shaped_metadata[min(series, len(tiff.shaped_metadata) - 1)]
        other_entries = sorted(entries.keys() - {"shape", "axes", "description", "truncated"})
        facts["description"] = str(entries.get("description", "")) or facts["description"]
        facts["unshared"] += tuple(f"the entry {name!r}" for name in other_entries)
    facts["scales"] |= _microscope_scales(tiff)
    return facts


def history_of(tiff: tifffile.TiffFile) -> str:
    """Return the history of all of a file's images, which is on its first page."""
    return tiff.pages.first.tags.valueof(TAGS["ImageHistory"], "")


def _page_facts(page: tifffile.TiffPage) -> dict[str, Any]:
    """Return the fields of a `StoredImage` that any TIFF may have."""
    tags, palette = page.tags, None
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        # A palette should have 16 bits, but some programs write 8.
        colours = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
        palette = colours.T.astype(np.uint8)
    has_resolution = "XResolution" in tags and page.resolution != (1, 1)
    unit = _UNITS.get(page.resolutionunit) if has_resolution else None
    if page.description == page.shaped_description:  # Any plain text is in a second description.
        description = page.description1
    else:
        description = "" if page.is_ome or page.is_imagej or page.is_shaped else page.description
    orientation, nodata = tags.valueof("Orientation"), tags.valueof("GDAL_NODATA")
    other_tags = " ".join(tag.name for tag in tags if tag.name not in _SHARED_TAGS)
    return {
        "scales": {
            a: Scale.of_resolution(n, unit) for a, n in zip("XY", page.resolution, strict=True)
        },
        "palette": palette,
        "labels": palette is not None and holds_labels(palette),
        "colour": _colour(page),
        "alpha": any(page.extrasamples[-1:]),
        "premultiplied": page.extrasamples[-1:] == (tifffile.EXTRASAMPLE.ASSOCALPHA,),
        "min_is_white": page.photometric == PHOTOMETRIC.MINISWHITE and page.dtype != bool,
        "orientation": int(orientation) if orientation in range(2, 9) else 0,
        "icc_profile": tags.valueof("InterColorProfile", b""),
        "nodata": None if nodata is None else float(nodata.replace(",", ".")),
        "description": description,
        "unshared": true_keys(
            {
                "the GeoTIFF position on the map": page.is_geotiff,
                f"the tags {other_tags}": other_tags,
            }
        ),
    }


def _colour(page: tifffile.TiffPage) -> str:
    """Return what the decoded samples mean. Only the decoders of JPEG turn YCbCr into RGB."""
    photometric = PHOTOMETRIC(page.photometric)
    if photometric == PHOTOMETRIC.YCBCR and page.compression in JPEG_CODECS:
        return "rgb"
    if photometric in (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.PALETTE):
        return "grey"
    return "cmyk" if photometric == PHOTOMETRIC.SEPARATED else photometric.name.lower()


def _imagej_facts(
    entries: dict[str, Any], series: tifffile.TiffPageSeries, facts: dict[str, Any]
) -> dict[str, Any]:
    """Return the fields in which ImageJ's `entries` add to the `facts` of the first page."""
    unit, (x_resolution, y_resolution) = entries.get("unit"), series.keyframe.resolution
    scales = {
        "X": Scale.of_resolution(x_resolution, entries.get("xunit", unit)),
        "Y": Scale.of_resolution(y_resolution, entries.get("yunit", unit)),
        "Z": Scale.of(entries.get("spacing"), entries.get("zunit", unit)),
        "T": Scale.of(entries.get("finterval"), entries.get("tunit", "s")),
    }
    other_entries = set(entries) - _SHARED_IMAGEJ_ENTRIES
    if unit not in (None, "pixel", "") and not scales["X"]:
        other_entries.add(f"unit {unit!r}")
    # Each plane has a label. The labels name the channels if there are as many distinct ones.
    labels, channel_names = entries.get("Labels"), []
    if isinstance(labels, list) and 1 < entries.get("channels", 0) == len(set(labels)):
        channel_names = list(dict.fromkeys(labels))
        other_entries.remove("Labels")
    unshared = [f"ImageJ's {', '.join(sorted(other_entries))}"] if other_entries else []
    info = str(entries.get("Info", "")).splitlines()
    return {
        "scales": facts["scales"] | {a: s for a, s in scales.items() if s and a in series.axes},
        "channel_names": tuple(channel_names),
        "description": "\n".join(line for line in info if line not in facts["history"]),
        "unshared": (*facts["unshared"], *unshared),
    }


def _microscope_scales(tiff: tifffile.TiffFile) -> dict[str, Scale | None]:
    """Return the pixel size from an FEI or Zeiss SEM, whose TIFF resolution is a screen's."""
    scan = (tiff.fei_metadata or {}).get("Scan", {})
    scales = {
        "X": Scale.of(scan.get("PixelWidth"), "m"),
        "Y": Scale.of(scan.get("PixelHeight"), "m"),
    }
    zeiss = tiff.sem_metadata or {}
    entry = zeiss.get("ap_image_pixel_size", zeiss.get("ap_pixel_size", ()))
    if len(entry) == 3:  # It has a title, a size and a unit.
        scales = dict.fromkeys("XY", Scale.of(*entry[1:]))
    return {a: Scale(scale.to("nanometer"), "nanometer") for a, scale in scales.items() if scale}


def page_options(image: StoredImage) -> dict[str, Any]:
    """Return the arguments of `TiffWriter.write` that say what a page's samples mean."""
    photometric, colour_samples = PHOTOMETRICS[image.colour]
    tags: list[Any] = []
    if image.orientation:
        tags.append((TAGS["Orientation"], "H", 1, image.orientation, True))
    if image.nodata is not None:
        tags.append((TAGS["GDAL_NODATA"], "s", 0, f"{image.nodata:.17g}", True))
    options: dict[str, Any] = {
        "photometric": "miniswhite" if image.min_is_white else photometric,
        "subsampling": (1, 1) if image.colour == "ycbcr" else None,
        "extratags": tags,
        "iccprofile": image.icc_profile or None,
    }
    if image.palette is not None:  # Multiplying by 257 takes 8 bits to 16.
        colours = np.zeros((3, 256**image.data.dtype.itemsize), np.uint16)
        colours[:, : len(image.palette)] = image.palette[:, :3].T.astype(np.uint16) * 257
        options |= {"photometric": "palette", "colormap": colours}
    if "S" in image.axes:
        extras = ["unspecified"] * (image.data.shape[image.axes.index("S")] - colour_samples)
        if image.alpha:
            extras[-1:] = ["assocalpha" if image.premultiplied else "unassalpha"]
        options["planarconfig"] = "contig" if image.axes[-1] == "S" else "separate"
        options["extrasamples"] = extras or None
    if (x := image.scales.get("X")) and (y := image.scales.get("Y")):
        unit = "inch" if x.unit == "inch" else "centimeter"
        if not x.unit:
            options |= {"resolution": (1 / x.size, 1 / y.size), "resolutionunit": "none"}
        elif 1e-9 < x.to(unit) < 1e9 and 1e-9 < y.to(unit) < 1e9:  # It is a ratio of two uint32.
            options |= {"resolution": (1 / x.to(unit), 1 / y.to(unit)), "resolutionunit": unit}
    return options
