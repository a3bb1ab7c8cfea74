"""What the plugin's layers record in their metadata: how they were made, and what is invented."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from napari.layers import Layer

from napari_frame import __version__
from napari_frame.errors import InputError
from napari_frame.hints import Shape
from napari_frame.io import history
from napari_frame.io.images import noted_in
from napari_frame.io.paths import suffix_of
from napari_frame.plugin.layers import pixels
from .geometry import Attributes, shape_of
from .pixels import Pixels

#: How a layer was made: the ``"job"``, and its facts. The manual lists the keys.
Record: TypeAlias = dict[str, Any]

#: The key of the record in a layer's metadata.
KEY = "napari_frame"


def metadata_for(job: str, **facts: Any) -> Attributes:
    """Return the `metadata` attribute that gives a new layer its record of a job."""
    return {"metadata": {KEY: {"job": job, **facts, "version": __version__}}}


def record_of(layer: Layer) -> Record:
    """Return the record of how a layer was made. It is empty if the plugin did not make it."""
    return record_in({"metadata": layer.metadata})


def record_in(attributes: Mapping[str, Any]) -> Record:
    """Return the record in a layer's attributes, as readers and writers see them."""
    record = attributes.get("metadata", {}).get(KEY)
    return record if isinstance(record, dict) else {}


def job_of(layer: Layer) -> str | None:
    """Return the job that made a layer, or None if it holds a user's image."""
    job = record_of(layer).get("job")
    return None if job == "read" else job


def history_of(record: Record) -> tuple[str, ...]:
    """Return a line for each job that invented pixels of a record's layer."""
    job, lines = record.get("job"), list(record.get("earlier", ()))
    if job == "retouch":  # Consecutive repairs that were filled in the same way share a line.
        for facts, group in itertools.groupby(record["repairs"], _way_of_filling):
            repairs = list(group)
            filled = pixels.union(
                (repair["pixels"] for repair in repairs), record["mask_pixels"].shape
            )
            seeds = [repair["seed"] for repair in repairs]
            lines.append(history.record(f"filled {len(filled)} pixels", seed=seeds, **facts))
    elif job in ("inpaint", "synthesize", "evidence"):
        action = (
            f"filled {len(record['mask_pixels'])} pixels" if job == "inpaint" else "synthesized"
        )
        lines.append(history.record(action, seed=record["seed"], **_way_of_filling(record)))
    return tuple(lines)


def _way_of_filling(record: Record) -> dict[str, Any]:
    """Return the facts of a record that a line of history names."""
    names = ("method", "settings", "estimate", "guide", "mix", "weights", "values")
    facts = {name: record.get(name) for name in names}
    return facts | {"values": None} if facts["values"] == "intensities" else facts


def lineage(layer: Layer) -> dict[str, Any]:
    """Return what a result inherits from a layer: where it was read, and what was invented.

    `series` is the series within the file, and `place` is the layer's index among the layers that
    were opened from it. Both are None unless this plugin's reader opened the file.
    """
    record = record_of(layer)
    return {
        "file": file_of(layer),
        "series": record.get("series"),
        "place": record.get("place"),
        "invented_before": invented_in(layer),
        "earlier": history_of(record),
    }


def file_of(layer: Layer) -> str | None:
    """Return the file that a layer's pixels come from, through any results and split channels."""
    path = layer.source.path or record_of(layer).get("file")
    if path and Path(path).exists():
        return str(Path(path).absolute())
    parent = layer.source.parent() if layer.source.parent else None
    return None if parent is None else file_of(parent)


def invented_in(layer: Layer) -> Pixels:
    """Return the pixels of a layer that fills have invented.

    They come from the layer's record or, if it has no record, from the note in its file.
    """
    shape, path = shape_of(layer), Path(layer.source.path or "")
    if not record_of(layer) and suffix_of(path) and path.exists():
        with suppress(InputError):
            if (flat := noted_in(path, tuple(layer.data.shape))) is not None:
                points = np.array(np.unravel_index(flat, layer.data.shape))
                return pixels.at(points[: layer.ndim], shape)  # Without any axis of colours.
    return invented_of(record_of(layer), shape)


def invented_of(record: Record, shape: Shape) -> Pixels:
    """Return the invented pixels of a record, given the shape of its layer."""
    pixel_sets = (record.get(key) for key in ("invented_before", "mask_pixels"))
    return pixels.union(
        (filled for filled in pixel_sets if filled is not None and filled.shape == shape), shape
    )
