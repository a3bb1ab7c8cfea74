"""The map between users' values and the working form.

The working form is float32 of shape (components, *spatial). The components are the principal
components of the standardised channels, strongest first, so they are uncorrelated. Whatever the
input's dtype and scale, their variances sum to the number of channels that vary. Constant and
repeated channels take no component.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from scipy.cluster.vq import vq

from napari_frame.errors import InputError
from napari_frame.field_limits import FINITE, POSITIVE, UNIT_VECTOR, Between
from napari_frame.hints import Array, Floats, Ints, Mask
from .resample import blur, subsample
from .stretch import Stretch

#: If an image has at most this many distinct values, its results take only those values.
MAX_PALETTE_SIZE = 32
#: A hole's surroundings give a palette that the example lacked only if they have more pixels than
#: this.
_MIN_PIXELS_FOR_PALETTE = 1024
#: Such a palette has at most this many values.
_MAX_INFERRED_PALETTE_SIZE = 8
#: Integers that go no higher than this may be labels, so floats from 0 to 1 may be on their scale.
_MAX_LABEL_VALUE = 32
#: Pixels are on another scale than a model if their median lies this many standard deviations
#: outside the model's range.
_SCALE_MISMATCH_SIGMAS = 30
#: The standard deviation that densities assume along the directions in which the example's
#: standardised channels did not vary.
_RESIDUAL_SIGMA = 0.02
#: The sigma of the Gaussian that averages the stretch's log slope. The slope is averaged because
#: the densities that it corrects are those of whole patches.
_SLOPE_BLUR_SIGMA_PIXELS = 3.0
#: The iterations that find a brightness offset. One is not enough, because the stretch makes the
#: working mean a nonlinear function of the offset.
_OFFSET_STEPS = 4


def few_values(pixels: Array) -> Array | None:
    """Return the distinct columns of (channels, count) pixels, or None if there are too many."""
    if any(len(np.unique(channel)) > MAX_PALETTE_SIZE for channel in subsample(pixels, 2000)):
        return None
    # The colours are numbered one channel at a time, which is faster than sorting whole columns.
    ranks = np.zeros(pixels.shape[1], np.intp)
    for channel in pixels:
        values = np.unique(channel)
        ranks = ranks * len(values) + np.searchsorted(values, channel)
        present = np.bincount(ranks) > 0
        if present.sum() > MAX_PALETTE_SIZE:
            return None
        ranks = (np.cumsum(present) - 1)[ranks]
    representatives = np.zeros(ranks.max() + 1, np.intp)
    representatives[ranks] = np.arange(len(ranks))
    return np.ascontiguousarray(pixels[:, representatives])


def nearest_colours(pixels: Floats, colours: Floats) -> Ints:
    """Return, for each column of `pixels`, the index of the nearest column of `colours`."""
    return vq(pixels.T.astype(float), colours.T.astype(float), False)[0].astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Palette:
    """The only values, (channels, count), that some channels take together."""

    channels: Annotated[tuple[int, ...], "rows", Between(0, "channels")]
    values: Annotated[Array, "rows colours", FINITE]


def _palettes(pixels: Array) -> tuple[Palette, ...]:
    """Return one joint palette if possible, or else one for each channel with few values."""
    joint = few_values(pixels)
    if joint is not None:
        return (Palette(tuple(range(len(pixels))), joint),)
    by_channel = (few_values(channel[None]) for channel in pixels)
    return tuple(Palette((i,), values) for i, values in enumerate(by_channel) if values is not None)


def _principal_axes(standard: Floats) -> Floats:
    """Return the directions in which (channels, count) pixels vary, strongest first, as columns.

    There is at least one. Each points toward the brighter values.
    """
    variances, axes = np.linalg.eigh(standard @ standard.T / standard.shape[1])
    axes = axes[:, ::-1][:, : max(int((variances > 1e-9).sum()), 1)]
    return np.ascontiguousarray(axes * np.where(axes.sum(axis=0) < 0, -1, 1))


@dataclass(frozen=True, eq=False)
class Encoding:
    """How one model's values are encoded. Results are held between `low` and `high`.

    Channels are standardised by `offset` and `scale`, go through the `stretch` if there is one,
    and are projected on the `axes`.
    """

    offset: Annotated[Floats, "channels", FINITE]
    scale: Annotated[Floats, "channels", Between(POSITIVE.low, FINITE.high)]
    axes: Annotated[Floats, "channels components", UNIT_VECTOR]
    low: Annotated[Array, "channels", FINITE]
    high: Annotated[Array, "channels", FINITE]
    palettes: tuple[Palette, ...]
    stretch: Stretch | None = None

    @classmethod
    def fit(cls, pixels: Array, stretched: bool = False) -> "Encoding":
        """Return the encoding of an example's finite pixels, of shape (channels, count).

        If `stretched` is set, channels with a long tail go through the asinh stretch.
        """
        pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
        low, high = pixels.min(axis=1), pixels.max(axis=1)
        # Dividing by the largest magnitude first keeps squares of huge and tiny values in range.
        size = np.maximum(np.abs(low.astype(float)), np.abs(high.astype(float)))
        size[size == 0] = 1
        scaled = np.divide(pixels, size[:, None], dtype=float)
        mean, spread = scaled.mean(axis=1), np.where(low == high, 1, scaled.std(axis=1))
        standard = (scaled - mean[:, None]) / spread[:, None]
        stretch = Stretch.fit(standard) if stretched else None
        axes = _principal_axes(stretch.apply(standard) if stretch else standard)
        return cls(mean * size, spread * size, axes, low, high, _palettes(pixels), stretch)

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """The example's dtype."""
        return self.low.dtype

    @property
    def channels(self) -> int:
        """The number of the example's channels."""
        return len(self.offset)

    @property
    def components(self) -> int:
        """The number of components of the working form."""
        return self.axes.shape[1]

    def encode(self, planes: Array, known: Mask | None = None) -> Floats:
        """Return (channels, *spatial) values in working form, with 0 where not `known`."""
        values = planes if known is None else np.where(known, planes, np.zeros((), planes.dtype))
        stretched = self._stretched(values.reshape(len(planes), -1))
        working = (self.axes.T @ stretched).astype(np.float32).reshape(-1, *planes.shape[1:])
        return working if known is None else np.where(known, working, np.float32(0))

    def decode(self, working: Floats) -> Array:
        """Return values of the example's dtype and range, of shape (channels, *spatial)."""
        standard = self._unstretched(working.reshape(len(working), -1))
        with np.errstate(over="ignore"):
            values = (standard + (self.offset / self.scale)[:, None]) * self.scale[:, None]
        planes = cast(values, self.low[:, None], self.high[:, None])
        for palette in self.palettes:
            rows = list(palette.channels)
            colours = self._standard(palette.values, rows)
            planes[rows] = palette.values[:, nearest_colours(standard[rows], colours)]
        return planes.reshape(-1, *working.shape[1:])

    def residual(self, planes: Array) -> Floats:
        """Return each pixel's distance from the components' span, in units of `_RESIDUAL_SIGMA`."""
        stretched = self._stretched(np.nan_to_num(planes.reshape(len(planes), -1)))
        off_span = stretched - self.axes @ (self.axes.T @ stretched)
        distances = np.linalg.norm(off_span, axis=0) / _RESIDUAL_SIGMA
        return distances.astype(np.float32).reshape(planes.shape[1:])

    def cost(self, planes: Array) -> Floats:
        """Return at each pixel the negative log density that the encoding adds, in nats."""
        dropped_axes = len(self.scale) - self.components
        cost = (
            np.log(self.scale).sum()
            + dropped_axes * np.log(_RESIDUAL_SIGMA)
            + self.residual(planes) ** 2 / 2
        )
        if self.stretch:
            standard = self._standard(np.nan_to_num(planes.reshape(len(planes), -1)))
            slopes = self.stretch.log_slope(standard).reshape(planes.shape[1:])
            cost -= blur(slopes, _SLOPE_BLUR_SIGMA_PIXELS, slopes.ndim)
        return cost

    def match_brightness(self, pixels: Array, brightness: Floats) -> "Encoding":
        """Return this encoding with its offset shifted to bring the pixels' mean into a range.

        `brightness`, of shape (2, components), holds the least and the greatest working mean that
        are allowed.
        """
        encoding, pixels = self, subsample(pixels, 10_000)
        for _ in range(_OFFSET_STEPS):
            level = encoding.encode(pixels).mean(axis=1)
            levels = np.stack([level, level.clip(*brightness)], axis=1)
            current, allowed = self._unstretched(levels).T
            encoding = replace(encoding, offset=encoding.offset + (current - allowed) * self.scale)
        return encoding

    def adapted_to(self, pixels: Array, dtype: np.dtype[np.generic]) -> "Encoding":
        """Return this encoding in another dtype, its range and palettes widened to some pixels.

        Pixels that are on another scale are refused.
        """
        dtype = dtype.newbyteorder("=")
        low, high = (cast(end, *limits(dtype)) for end in (self.low, self.high))
        palettes = tuple(replace(p, values=cast(p.values, *limits(dtype))) for p in self.palettes)
        if pixels.size:
            pixels = pixels.astype(dtype, copy=False)
            if scale_mismatch := self.scale_mismatch(pixels):
                raise InputError(scale_mismatch)
            low, high = np.minimum(low, pixels.min(axis=1)), np.maximum(high, pixels.max(axis=1))
            palettes = _shared_palettes(palettes, pixels)
        return replace(self, low=low, high=high, palettes=palettes)

    def _stretched(self, pixels: Array) -> Floats:
        standard = self._standard(pixels)
        return self.stretch.apply(standard) if self.stretch else standard

    def _unstretched(self, working: Floats) -> Floats:
        stretched = self.axes @ working
        return self.stretch.invert(stretched) if self.stretch else stretched

    def _standard(self, pixels: Array, rows: list[int] | slice = slice(None)) -> Floats:
        scale = self.scale[rows, None]
        with np.errstate(over="ignore"):
            standard = pixels / scale - self.offset[rows, None] / scale
        return np.ascontiguousarray(standard.clip(-1e6, 1e6))

    def scale_mismatch(self, pixels: Array) -> str | None:
        """Return a message if the pixels are on another scale, say 16-bit for an 8-bit model."""
        low, high = self._standard(np.stack([self.low, self.high], axis=1)).T
        median = np.median(self._standard(subsample(pixels, 10_000)), axis=1)
        outside = (median < low - _SCALE_MISMATCH_SIGMAS) | (median > high + _SCALE_MISMATCH_SIGMAS)
        # Floats up to 1 lie within the range of a model of counts, but are not on its scale.
        are_fractions = pixels.dtype.kind == "f" and pixels.min() < pixels.max() <= 1
        learnt_from_counts = (
            self.dtype.kind in "iu" and self.low.min() >= 0 and self.high.max() > _MAX_LABEL_VALUE
        )
        if (are_fractions and learnt_from_counts) or outside[self.low < self.high].any():
            return (
                f"The model was learnt from values between {self.low.min():g} and "
                f"{self.high.max():g}, but the image's lie between {pixels.min():g} and "
                f"{pixels.max():g}. Put the example and the image on one scale and learn again."
            )
        return None


def _shared_palettes(learnt: tuple[Palette, ...], pixels: Array) -> tuple[Palette, ...]:
    """Return the palettes that hold for a model's example and for the surroundings of a hole."""
    if not learnt and pixels.shape[1] > _MIN_PIXELS_FOR_PALETTE:
        return tuple(
            p for p in _palettes(pixels) if 1 < p.values.shape[1] <= _MAX_INFERRED_PALETTE_SIZE
        )
    merged = (
        (p.channels, few_values(np.hstack([p.values, pixels[list(p.channels)]]))) for p in learnt
    )
    return tuple(Palette(channels, values) for channels, values in merged if values is not None)


def limits(dtype: np.dtype[np.generic]) -> tuple[Array, Array]:
    """Return the least and the greatest value of a dtype."""
    if dtype.kind == "b":
        return np.array(False), np.array(True)
    info = np.finfo(dtype.name) if dtype.kind == "f" else np.iinfo(dtype.name)
    return np.array(info.min, dtype), np.array(info.max, dtype)


def cast(values: Array, low: Array, high: Array) -> Array:
    """Return the values rounded and clipped into the dtype of `low` and `high`."""
    if values.dtype == low.dtype:
        return values.clip(low, high)
    values = values.astype(float) if low.dtype.kind == "f" else np.rint(values.astype(float))
    inside = (values > low) & (values < high)
    cast = np.where(inside, values, 0).astype(low.dtype)
    return np.where(inside, cast, np.where(values >= high, high, low))
