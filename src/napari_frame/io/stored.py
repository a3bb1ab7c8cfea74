"""An image as a file holds it, in terms that all formats share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_frame.arrays.picture import Picture
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Ints
from .units import Scale

#: How a warning names each field of `StoredImage` that a format has no place for.
_FIELD_DESCRIPTIONS = {
    "channel_names": "the channels' names",
    "palette": "the palette",
    "alpha": "that the last channel is alpha",
    "premultiplied": "that the colours are multiplied by alpha",
    "min_is_white": "that 0 is white",
    "orientation": "the orientation",
    "icc_profile": "the ICC profile",
    "exif": "the EXIF data",
    "nodata": "the value of missing pixels",
    "description": "the description",
    "history": "the history",
}
#: A palette with fewer distinct colours than this is one of labels.
_MIN_RAMP_COLOURS = 128
#: In a smooth ramp, 95% of the steps between neighbouring entries are at most this many levels.
_MAX_RAMP_STEP_LEVELS = 24
#: A grey ramp has at least this many distinct greys, as those of some instruments do.
_MIN_RAMP_GREYS = 32
#: At least this share of a grey ramp's entries are grey. The others are colours for annotations.
_MIN_RAMP_GREY_SHARE = 0.85


@dataclass(frozen=True, eq=False)
class StoredImage:
    """The pixels of one image in a file, and what the file says of them.

    Attributes
    ----------
    levels
        The pixels, and then the coarser levels of a pyramid. Large ones are dask arrays.
    axes
        A letter for each axis: X, Y, Z, T for time, C for channels, S for the samples of a colour
        pixel, or Q for any other.
    scales
        The step along the axes that have one, by their letter.
    palette, labels
        The uint8 RGB or RGBA of each value, and whether values are labels that have no order.
    colour
        What the samples mean: "grey", "rgb", or a name such as "cmyk".
    orientation
        EXIF's code for how a viewer turns the pixels, or 0 if it does not.
    unshared
        Descriptions of what the file holds that no other format can keep.
    others
        How many more images the file holds.
    editable, ome
        Whether a repair can edit a copy of the file, and whether the file is OME-TIFF or OME-Zarr.
    rounds
        Whether the file stores scaled integers, to which new values are rounded.
    separate
        Whether the planes are separate pictures rather than the slices of a volume.
    choices
        The names of the file's images, if it has several and none is the main one.
    invented
        The sorted flat indices of the values that earlier fills have invented, if there are any.
    """

    levels: tuple[AnyArray, ...]
    axes: str
    scales: Mapping[str, Scale | None] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    palette: Array | None = None
    labels: bool = False
    colour: str = "grey"
    alpha: bool = False
    premultiplied: bool = False
    min_is_white: bool = False
    orientation: int = 0
    icc_profile: bytes = b""
    exif: bytes = b""
    nodata: float | None = None
    description: str = ""
    history: tuple[str, ...] = ()
    unshared: tuple[str, ...] = ()
    others: int = 0
    editable: bool = True
    ome: bool = False
    rounds: bool = False
    separate: bool = False
    choices: tuple[str, ...] = ()
    invented: Ints | None = None

    @classmethod
    def of(cls, data: AnyArray, channel_axis: int | None = None, **facts: Any) -> "StoredImage":
        """Return an array as an image. Its last two axes, channels aside, are Y and X."""
        return cls((data,), plain_axes(data.ndim), **facts).with_channels(channel_axis)

    @property
    def data(self) -> AnyArray:
        """The pixels at full resolution."""
        return self.levels[0]

    @property
    def channel_axis(self) -> int | None:
        """The axis of the samples if there is one, or else that of the channels."""
        indices = (self.axes.index(letter) for letter in "SC" if letter in self.axes)
        return next(indices, None)

    @property
    def calibrated(self) -> bool:
        """Whether the image has channel names or a physical scale. Inches are only for print."""
        scaled = any(scale and scale.unit != "inch" for scale in self.scales.values())
        return scaled or bool(self.channel_names)

    def with_channels(self, axis: int | None) -> "StoredImage":
        """Return the image with its channels on `axis`, or unchanged if `axis` is None."""
        axis = Picture.of(self.data, axis, complex_too=True).channel_axis
        if axis is None or axis == self.channel_axis:
            return self
        other_axes = (self.axes[:axis] + self.axes[axis + 1 :]).replace("C", "Q").replace("S", "Q")
        other_axes = other_axes if {"Y", "X"} <= set(other_axes) else plain_axes(len(other_axes))
        return replace(self, axes=f"{other_axes[:axis]}C{other_axes[axis:]}", channel_names=())

    def in_order(self, order: str) -> "StoredImage":
        """Return the image with its axes transposed into the order of some letters.

        Axes whose letters are not in `order` take the unused ones of Z, T and C, last axis first.
        """
        axes = self.axes if "S" in order or "C" in self.axes else self.axes.replace("S", "C")
        unused = [letter for letter in "ZTC" if letter in order and letter not in axes]
        last_first = [a if a in order or not unused else unused.pop(0) for a in reversed(axes)]
        axes = "".join(reversed(last_first))
        if not set(axes) <= set(order):
            raise InputError(f"The axes {self.axes} do not fit into {order}. Write a plain TIFF.")
        permutation = np.argsort([order.index(letter) for letter in axes]).tolist()
        levels = tuple(level.transpose(permutation) for level in self.levels)
        return replace(self, levels=levels, axes="".join(axes[i] for i in permutation))

    def lost(self, kept: Collection[str]) -> list[str]:
        """Return descriptions of what a format loses.

        `kept` has the names of the fields that the format keeps, and the axis letters of the scales
        that it keeps.
        """
        present = {name: getattr(self, name) for name in _FIELD_DESCRIPTIONS}
        present |= {"palette": self.palette is not None, "nodata": self.nodata is not None}
        descriptions = _FIELD_DESCRIPTIONS | {a: f"the step along {a}" for a in self.scales}
        descriptions |= {
            "transparency": "the palette's transparency",
            "levels": "the pyramid's coarse levels",
            "colour": f"that the colours are {self.colour.upper()}",
            "others": f"{self.others} other image(s)",
        }
        present |= {
            **self.scales,
            "transparency": self.palette is not None and self.palette.shape[1] == 4,
            "levels": len(self.levels) > 1,
            "colour": self.colour not in ("grey", "rgb"),
            "others": self.others,
        }
        dropped = [descriptions[name] for name in true_keys(present) if name not in kept]
        return [*dropped, *self.unshared]


def true_keys(conditions: Mapping[str, object]) -> tuple[str, ...]:
    """Return the keys whose values are true, in their order."""
    return tuple(key for key, condition in conditions.items() if condition)


def plain_axes(ndim: int) -> str:
    """Return the axes of an array that does not name them."""
    return "YX".rjust(ndim, "Q")[-ndim:]


def is_ome(path: Path) -> bool:
    """Return whether a name asks for OME-TIFF or OME-Zarr."""
    return path.stem.lower().endswith(".ome")


def holds_labels(palette: Array) -> bool:
    """Return whether a palette colours labels, unlike the smooth ramp that shows intensities."""
    if grey_ramp(palette) is not None:
        return False
    steps = np.abs(np.diff(palette.astype(int), axis=0)).max(axis=1, initial=0)
    has_few_colours = len(np.unique(palette, axis=0)) < _MIN_RAMP_COLOURS
    return bool(has_few_colours or np.quantile(steps, 0.95) > _MAX_RAMP_STEP_LEVELS)


def grey_ramp(palette: Array) -> Ints | None:
    """Return the indices of a palette's greys if it is mostly a grey ramp, or else None."""
    greys = np.flatnonzero(np.ptp(palette[:, :3], axis=1) == 0)
    steps = np.diff(palette[greys, 0].astype(int))
    is_monotonic = (steps >= 0).all() or (steps <= 0).all()
    has_enough_greys = np.count_nonzero(steps) + 1 >= _MIN_RAMP_GREYS
    is_mostly_grey = len(greys) >= _MIN_RAMP_GREY_SHARE * len(palette)
    return greys if is_monotonic and has_enough_greys and is_mostly_grey else None


def pack_bits(rows: Array, bits: int) -> Array:
    """Return a (rows, values) array as rows of bytes, with `bits` bits a value, highest first."""
    shifts = np.arange(bits, dtype=np.uint8)[::-1]
    return np.packbits((rows[..., None] >> shifts & 1).astype(bool).reshape(len(rows), -1), axis=1)


def check_series(path: Path, series: int, count: int = 1) -> None:
    """Raise an `InputError` unless a file of `count` images has one with the number `series`."""
    if not 0 <= series < count:
        raise InputError(f"{path} holds {count} image(s), and none is number {series}.")
