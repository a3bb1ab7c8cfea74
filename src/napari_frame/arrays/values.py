"""What an image's numbers stand for, and the planes in which they can be treated as intensities.

A `mask` here has the picture's spatial shape, and is non-zero at the pixels to ignore.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Mask
from .occupancy import per_axis
from .picture import Picture, is_lazy

ValueKind: TypeAlias = Literal["intensities", "phases", "counts", "angles", "complex"]
VALUE_KINDS: tuple[ValueKind, ...] = get_args(ValueKind)

#: The kind of values is judged on a square of at most this side, in the middle of the image.
_SAMPLE_SIDE_PIXELS = 1024
#: A segmented image has at most this many phases.
_MOST_PHASES = 16
#: In a segmented image, more than this share of the pixels equal their neighbour. In an image from
#: a photon counter, fewer do. Pixels with the commonest value are not counted.
_MIN_EQUAL_NEIGHBOUR_SHARE = 0.7
#: Values are phases only if more than this share of the steps between unequal neighbours skip a
#: grey level. The steps in a coarsely quantised grey image do not skip levels.
_MIN_LEVEL_SKIP_SHARE = 0.05
#: One full turn, in radians and in degrees. Angles start either at 0 or at minus half a turn.
_ANGLE_PERIODS = (2 * np.pi, 360.0)
#: Values are angles only if steps of nearly a full turn between neighbours are over this many times
#: as common as steps of about half a turn.
_MIN_WRAP_RATIO = 5


def kind_of(
    picture: Picture, mask: AnyArray, asked: str | None, may_read: bool = True
) -> ValueKind:
    """Return the kind that was asked for, or else the kind that the known pixels suggest.

    The pixels of a lazy image are read only if `may_read` is set.
    """
    if asked not in (None, *VALUE_KINDS):
        raise InputError(f"There are no values {asked!r}. Choose from: {', '.join(VALUE_KINDS)}.")
    is_complex = picture.planes.dtype.kind == "c"
    if asked and is_complex != (asked == "complex"):
        raise InputError(f"The image holds {picture.planes.dtype} values, which are not {asked}.")
    if asked or is_complex:
        return asked or "complex"
    is_unread = is_lazy(picture.planes) and not may_read
    if picture.channels > 1 or picture.planes.dtype.kind == "b" or is_unread:
        return "intensities"
    plane, known = _sample(picture, mask)
    pairs = np.stack([plane[..., :-1], plane[..., 1:]])[:, known[..., :-1] & known[..., 1:]]
    if not pairs.size:
        return "intensities"
    if _has_marks(plane, known, pairs):
        return "counts"
    if plane.dtype.kind == "f" and _wraps_around(plane[known], pairs):
        return "angles"
    if is_segmented(pairs) and _skips_levels(pairs) and len(_levels(picture, mask)) <= _MOST_PHASES:
        return "phases"
    return "intensities"


def _wraps_around(values: Array, pairs: Array) -> bool:
    """Return whether values lie within a turn, and (2, count) neighbours jump across its ends."""
    _, period = _range_of_angles(values)
    if not period:
        return False
    turns = np.abs(pairs[0] - pairs[1]) / period
    nearly_full, about_half = (turns > 0.75).sum(), ((turns > 0.3) & (turns < 0.7)).sum()
    return bool(nearly_full > _MIN_WRAP_RATIO * (about_half + 1))


def _skips_levels(pairs: Array) -> bool:
    """Return whether many of (2, count) unequal neighbours have another grey level between them."""
    steps = np.abs(np.diff(np.searchsorted(np.unique(pairs), pairs), axis=0))
    return bool((steps > 1).sum() > _MIN_LEVEL_SKIP_SHARE * np.count_nonzero(steps))


def as_intensities(
    picture: Picture, mask: AnyArray, kind: ValueKind
) -> tuple[Picture, Callable[[AnyArray], AnyArray] | None]:
    """Return a picture of intensities, and the function that converts its planes back, or None.

    Each phase becomes a plane, so that no phase lies between two others. Angles become their cosine
    and sine, and complex values their real and imaginary parts. Negative counts, with which
    detectors mark gaps and bad pixels, become missing.
    """
    planes, channels = picture.planes, picture.channels
    if kind == "intensities":
        return picture, None
    if kind == "counts":
        marks = (planes < 0).any(axis=0)
        missing = marks if picture.missing is None else marks | picture.missing
        return replace(picture, missing=missing), None
    if kind == "complex":

        def as_complex(filled: AnyArray) -> AnyArray:
            return (filled[:channels] + 1j * filled[channels:]).astype(planes.dtype)

        return _with_planes(picture, np.concatenate([planes.real, planes.imag])), as_complex
    if channels > 1:
        raise InputError(f"An image of {kind} has one channel, and this one has {channels}.")
    if kind == "phases":
        if len(levels := _levels(picture, mask)) > _MOST_PHASES or not len(levels):
            raise InputError(
                f"The image has {len(levels)} values, and at most {_MOST_PHASES} are phases."
            )
        shares = np.concatenate([planes == level for level in levels]).astype(np.float32)
        shares = np.where(np.isfinite(planes), shares, np.float32(np.nan))
        return _with_planes(picture, shares), partial(_likeliest_levels, levels)
    plane, known = _sample(picture, mask)
    start, period = _range_of_angles(plane[known])
    if planes.dtype.kind != "f" or not period:
        raise InputError("Angles are floats within one turn, in radians or degrees. These are not.")
    with np.errstate(invalid="ignore"):
        radians = planes * (2 * np.pi / period)
        circle = np.concatenate([np.cos(radians), np.sin(radians)])

    def as_angles(filled: AnyArray) -> AnyArray:
        turned = np.arctan2(filled[1:], filled[:1]) * (period / (2 * np.pi))
        return ((turned - start) % period + start).astype(planes.dtype)

    return _with_planes(picture, circle), as_angles


def with_gaps_missing(picture: Picture, mask: AnyArray, may_read: bool = False) -> Picture:
    """Return the picture with its negative values marked as missing, if it holds counts.

    A lazy picture is returned as it is, unless `may_read` is set.
    """
    is_counts = (
        picture.planes.dtype.kind == "i" and kind_of(picture, mask, None, may_read) == "counts"
    )
    return as_intensities(picture, mask, "counts")[0] if is_counts else picture


def _with_planes(picture: Picture, planes: AnyArray) -> Picture:
    return replace(picture, planes=planes, channel_axis=0)


def _likeliest_levels(levels: Array, shares: AnyArray) -> AnyArray:
    """Return one plane that holds, at each pixel, the level with the greatest of the `shares`."""
    best = shares.argmax(axis=0)[None]
    return best.map_blocks(levels.take, dtype=levels.dtype) if is_lazy(best) else levels[best]


def _known(picture: Picture, mask: AnyArray) -> AnyArray:
    known = (mask == 0) & np.isfinite(picture.planes[0])
    return known if picture.missing is None else known & ~picture.missing


def _levels(picture: Picture, mask: AnyArray) -> Array:
    """Return the distinct known values of the whole image."""
    return np.asarray(np.unique(picture.planes[0][_known(picture, mask)]))


def _sample(picture: Picture, mask: AnyArray) -> tuple[Array, Mask]:
    """Return the middle of the middle plane, and which of its pixels are known."""
    axes = len(picture.shape)
    sides = np.minimum(picture.shape, per_axis(_SAMPLE_SIDE_PIXELS, 1, axes, min(axes, 2)))
    box = boxes.shifted(boxes.whole(sides.tolist()), ((picture.shape - sides) // 2).tolist())
    part = replace(picture, guide=None).read(box)
    return part.planes[0], _known(part, np.asarray(mask[box]))


def _has_marks(plane: Array, known: Mask, pairs: Array) -> bool:
    """Return whether the values -1 and -2 mark a photon counter's gaps and bad pixels.

    The other values must look like counts, which vary from pixel to pixel. After a background is
    subtracted, -1 and -2 also occur as ordinary values, and the pixels of -1 are then scattered. So
    isolated pixels of -1 must be no more than the pixels of -2, or than 1% of all those of -1.
    """
    if plane.dtype.kind != "i" or plane.itemsize == 1 or pairs.min() not in (-1, -2):
        return False
    counts = pairs[:, (pairs >= 0).all(axis=0)]
    has_shot_noise = counts.size and _coherence(counts) < _MIN_EQUAL_NEIGHBOUR_SHARE
    gaps = (plane == -1) & known
    lone = gaps.copy()
    for axis in range(plane.ndim):
        lone &= ~np.roll(gaps, 1, axis) & ~np.roll(gaps, -1, axis)
    bad_pixels = (plane == -2) & known
    return bool(has_shot_noise and lone.sum() <= max(bad_pixels.sum(), 0.01 * gaps.sum()))


def is_segmented(pairs: Array) -> bool:
    """Return whether (2, count) pairs of neighbours show uniform areas of a few values."""
    return len(np.unique(pairs)) <= _MOST_PHASES and _coherence(pairs) > _MIN_EQUAL_NEIGHBOUR_SHARE


def _coherence(pairs: Array) -> float:
    """Return the share of pixels that equal their neighbour, leaving out the commonest value."""
    values, counts = np.unique(pairs[0], return_counts=True)
    rarer = pairs[:, pairs[0] != values[counts.argmax()]]
    return float((rarer[0] == rarer[1]).mean()) if rarer.size else 1.0


def _range_of_angles(values: Array) -> tuple[float, float]:
    """Return the start and the period of the narrowest turn that holds the values, or zeros."""
    for period in _ANGLE_PERIODS if values.size else ():
        for start in (-period / 2, 0.0):
            if start - 1e-3 <= values.min() and values.max() <= start + period + 1e-3:
                return start, period
    return 0.0, 0.0
