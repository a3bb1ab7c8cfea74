"""Guides: images that are known everywhere, and say what belongs where."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, TypeAlias, get_args

import numpy as np

from napari_frame.errors import InputError
from napari_frame.field_limits import FINITE
from napari_frame.hints import AnyArray, Array, Floats, Mask, Shape
from .encoding import MAX_PALETTE_SIZE, Encoding, few_values
from .picture import Picture, as_array, is_lazy, unmasked

GuideKind: TypeAlias = Literal["labels", "intensities"]
KINDS: tuple[GuideKind, ...] = get_args(GuideKind)

#: The most channels that a guide may have.
_MAX_CHANNELS = 32


def guide_planes(guide: Any, shape: Shape, channel_axis: int | None) -> AnyArray | None:
    """Return a user's guide as (channels, *shape) without reading it, or None if it is None.

    The guide's channel axis may be the same as the image's, or last, or first. A guide that matches
    only the last axes of `shape` is repeated for every slice.
    """
    if guide is None:
        return None
    array, hidden = unmasked(as_array(guide, "guide"))
    array = array if hidden is None else np.where(hidden, np.nan, array)
    axes = [axis for axis in (channel_axis, -1, 0) if axis is not None and axis < array.ndim]
    layouts = [array[None], *(np.moveaxis(array, axis, 0) for axis in axes)]
    for ndim in range(len(shape), min(len(shape), 2) - 1, -1):
        for planes in layouts:
            if planes.shape[1:] == shape[-ndim:] and len(planes) <= _MAX_CHANNELS:
                lifted = planes[(slice(None), *[None] * (len(shape) - ndim))]
                return np.broadcast_to(lifted, (len(planes), *shape))
    raise InputError(
        f"The guide has shape {array.shape}, but the spatial shape is {shape}. Give a guide of "
        f"that shape, with up to {_MAX_CHANNELS} channels first or last."
    )


def with_guide(picture: Picture, guide: Any) -> Picture:
    """Return a picture with a user's guide, which is in memory if the picture is."""
    planes = guide_planes(guide, picture.shape, picture.channel_axis)
    eager = is_lazy(planes) and not is_lazy(picture.planes)
    return replace(picture, guide=np.asarray(planes) if eager else planes)


@dataclass(frozen=True, eq=False)
class GuideEncoding:
    """The map from a guide to its working form: a plane for each label, or its components.

    Exactly one of `labels`, (channels, count), and `intensities` is set.
    """

    labels: Annotated[Array | None, "guide_channels labels", FINITE]
    intensities: Encoding | None

    @classmethod
    def fit(cls, pixels: Array, kind: GuideKind | None) -> "GuideEncoding":
        """Return the encoding of a guide's (channels, count) pixels.

        Without a `kind`, integers with few distinct values are taken for labels.
        """
        _require_finite(pixels)
        pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
        try_labels = kind == "labels" or (kind is None and pixels.dtype.kind != "f")
        labels = few_values(pixels) if try_labels else None
        if labels is not None:
            return cls(labels, None)
        if kind == "labels":
            raise InputError(
                f"The guide has more than {MAX_PALETTE_SIZE} labels. If each is one object, merge "
                "the objects of a kind into one label first, for example with labels > 0."
            )
        return cls(None, Encoding.fit(pixels, stretched=True))

    @property
    def kind(self) -> GuideKind:
        """Whether the values are labels or intensities."""
        return "intensities" if self.intensities else "labels"

    @property
    def values(self) -> Array:
        """The labels, or the least and the greatest intensities, as (channels, count)."""
        if self.intensities:
            return np.stack([self.intensities.low, self.intensities.high], axis=1)
        assert self.labels is not None
        return self.labels

    def ramp(self, shape: Shape) -> Array:
        """Return a guide, (channels, *shape), that runs through all values along its last axis."""
        steps, values = (np.arange(shape[-1]) + 0.5) / shape[-1], self.values
        if self.intensities:
            row = np.outer(values[:, 0], 1 - steps) + np.outer(values[:, 1], steps)
        else:
            row = values[:, (steps * values.shape[1]).astype(int)]
        return np.broadcast_to(
            row.reshape(len(row), *[1] * (len(shape) - 1), -1), (len(row), *shape)
        )

    def encode(self, planes: Array, needed: Mask | bool = True) -> Floats:
        """Return the working form of (channels, *spatial) values.

        A label that the example lacked raises an error at a `needed` pixel. At any other pixel it
        is encoded as 0 in every plane.
        """
        _require_finite(planes)
        if self.intensities:
            self._check_scale(planes.reshape(len(planes), -1))
            ends = self.values.T.reshape(2, -1, *[1] * (planes.ndim - 1))
            return self.intensities.encode(planes.astype(float).clip(*ends))
        one_hot = np.array([(label == planes.T).all(axis=-1).T for label in self.values.T])
        if (unknown := needed & ~one_hot.any(axis=0)).any():
            names = [
                labels.squeeze().tolist() for labels in (planes[:, unknown][:, 0], self.values.T)
            ]
            raise InputError(
                f"The guide has the label {names[0]}, which the example lacks: it has {names[1]}. "
                "Give each label some known pixels to learn from. If the guide holds no labels, "
                "learn with guide_kind='intensities'."
            )
        return one_hot.astype(np.float32)

    def _check_scale(self, pixels: Array) -> None:
        if self.intensities and self.intensities.scale_mismatch(pixels):
            raise InputError(
                f"The example's guide has values from {self.values.min():g} to "
                f"{self.values.max():g}, but this one from {pixels.min():g} to {pixels.max():g}. "
                "Put the two on one scale."
            )


def _require_finite(values: Array) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            "The guide has missing values, and must be known everywhere. Fill those first."
        )
