"""How unlikely each place of an image is, for finding defects and for telling textures apart."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Annotated

import numpy as np

from napari_frame.arrays.canvas import Example
from napari_frame.arrays.kmeans import means
from napari_frame.arrays.resample import blur, resize, shrunk
from napari_frame.compute import cores
from napari_frame.field_limits import Between
from napari_frame.filters.bank import steerable_pyramid
from napari_frame.filters.responses import backward, fast_shape, forward
from napari_frame.hints import Floats, Shape
from .patches import Patches
from .textons import Sites, Textons, patches_at, rotated

#: A texton's variances are shrunk toward those of all textons, with the weight of this many
#: patches.
_PRIOR_PATCHES = 24
#: This is added to every variance, in working units, so that none is 0.
_VARIANCE_FLOOR = 1e-4
#: Patches are scored this many at a time, which bounds the memory.
_BATCH_PATCHES = 1024
#: The number of scales of textons that the detector uses, counted from the finest.
_TEXTON_SCALES = 3
#: The standard deviations of the Gaussians that pool local statistics, in pixels of a grid of half
#: the resolution.
_POOLING_SIGMAS = (0.6, 2.0, 5.0)
#: The weight of each pooling in the score, where a test of single patches has weight 1. More weight
#: on the widest pooling would draw a halo around a defect.
_POOLING_WEIGHTS = (2.5, 4.0, 1.0)
#: Long filters respond far from a strong defect, so their scores are capped at this many standard
#: deviations.
_MAX_LINE_SCORE = 3.0
#: The width of the mirror image that pads the image before it is filtered.
_MIRROR_MARGIN_PIXELS = 8


@dataclass(frozen=True, eq=False)
class Mixture:
    """The `variances` of each texton's patches along the vectors of the textons' basis."""

    variances: Annotated[Floats, "textons components pixels", Between(1e-6)]

    @classmethod
    def fit(cls, textons: Textons, patches: Floats) -> "Mixture":
        """Return the mixture, given the patches that the textons were learnt from."""
        labels = textons.labels[textons.labels >= 0].astype(np.intp)
        squares = rotated(patches - textons.patterns[labels], textons.basis) ** 2
        counts = np.bincount(labels).reshape(-1, 1, 1).astype(np.float32)
        pooled = counts * means(squares, labels) + _PRIOR_PATCHES * squares.mean(axis=0)
        return cls(pooled / (counts - 1 + _PRIOR_PATCHES) + np.float32(_VARIANCE_FLOOR))

    def cost(self, textons: Textons, values: Floats) -> Floats:
        """Return the best texton's negative log-likelihood, in nats a pixel, on a coarse grid."""
        shape, side = values.shape[1:], textons.side
        grid = shrunk(shape, textons.scale)
        coarse, patches = resize(values, grid), Patches(grid, side)
        cells = tuple(-(-length // 2) for length in grid)
        # Near the border the nearest whole patch is used, since padding would look like a defect.
        corners = 2 * np.indices(cells).reshape(len(cells), -1) - (side // 2 - 1)
        addresses = patches.at(corners.clip(0, np.maximum(np.reshape(grid, (-1, 1)) - side, 0)))

        count = len(self.variances)
        centres = rotated(textons.patterns, textons.basis).reshape(count, -1)
        variances = self.variances.reshape(count, -1)
        shares = textons.shares
        constant = (centres**2 / variances + np.log(variances)).sum(axis=1) / 2 - np.log(shares)
        weights = np.hstack([0.5 / variances, -centres / variances]).T
        costs = []
        for start in range(0, len(addresses), _BATCH_PATCHES):
            points = rotated(
                patches.cut(coarse, addresses[start : start + _BATCH_PATCHES]), textons.basis
            )
            points = points.reshape(len(points), -1)
            costs.append(
                (np.hstack([points**2, points]) @ weights + constant.astype(np.float32)).min(axis=1)
            )
        return np.concatenate(costs).reshape(cells) / side ** len(shape)


@dataclass(frozen=True, eq=False)
class DefectDetector:
    """Tests that compare each place of an image with the example.

    The first tests measure how unlikely the patch is under each of the `mixtures`. They find sharp,
    small defects, but a flat blot is likely under any mixture. So the next tests measure, as a
    Julesz ensemble does, how far the local power in each band of a pyramid is from the example's
    `centres`. In 2-D, the last tests measure the strength of a straight ridge in each direction.

    `usual` is each test's median outcome on the example, and `spread` is a robust estimate of its
    standard deviation there.
    """

    mixtures: tuple[Mixture, ...]
    centres: Annotated[tuple[Floats, ...], "3 profile"]
    whiteners: Annotated[tuple[Floats, ...], "3 profile profile"]
    usual: Annotated[Floats, "tests"]
    spread: Annotated[Floats, "tests", Between(1e-6)]

    @classmethod
    def fit(
        cls, examples: Sequence[Example], sites: Sites, levels: Sequence[Textons]
    ) -> "DefectDetector":
        """Return the detector of examples with no gaps, given textons from coarse to fine."""
        shapes = [example.region.shape for example in examples]
        mixtures = tuple(
            Mixture.fit(
                textons,
                patches_at(examples, sites, textons.labels >= 0, textons.scale, textons.side),
            )
            for textons in levels[-_TEXTON_SCALES:]
        )
        with ThreadPoolExecutor(cores()) as pool:
            profiles = list(pool.map(lambda example: list(_profiles(example.values)), examples))
        centres, whiteners = [], []
        for maps in zip(*profiles, strict=True):
            points = sites.read(maps, shapes).astype(float)
            power, axes = np.linalg.eigh(np.cov(points.T))
            centres.append(points.mean(axis=0).astype(np.float32))
            whiteners.append((axes / np.sqrt(power.clip(0) + 1e-3)).astype(np.float32))
        uncalibrated = cls(mixtures, tuple(centres), tuple(whiteners), np.zeros(0), np.zeros(0))
        with ThreadPoolExecutor(cores()) as pool:
            values = (example.values for example in examples)
            outcomes = sites.read(
                pool.map(partial(uncalibrated._outcomes, levels), values, profiles), shapes
            )
        median, upper = np.quantile(outcomes, [0.5, 0.933], axis=0)
        # In a normal distribution, that upper quantile lies 1.5 deviations above the median.
        return replace(uncalibrated, usual=median, spread=np.maximum((upper - median) / 1.5, 0.003))

    def cost(self, levels: Sequence[Textons], values: Floats) -> Floats:
        """Return the negative log-likelihood at each pixel, in nats a pixel, up to a constant."""
        return resize(np.mean(self._costs(levels, values), axis=0), values.shape[1:])

    def scores(self, levels: Sequence[Textons], values: Floats) -> Floats:
        """Return each pixel's anomaly score, in standard deviations of the example's outcomes."""
        outcomes = self._outcomes(levels, values, list(_profiles(values)))
        scores = ((outcomes.T - self.usual) / self.spread).T
        patches, powers, ridges = np.split(
            scores, np.cumsum([len(self.mixtures), len(_POOLING_SIGMAS)])
        )
        for power, width in zip(powers, _POOLING_SIGMAS, strict=True):
            power[...] = _without_mirror(power, max(int(2 * width), 2))
        terms = [*patches, *powers]
        if len(ridges):
            # The largest of many directions is about 1.5 by chance alone.
            terms.append(
                3 * (_without_mirror(ridges.max(axis=0), 3) - 1.5).clip(0, _MAX_LINE_SCORE)
            )
            # Weak scores are averaged along lines, to find a faint scratch or the edge of a blot.
            finest = np.minimum(patches[-1] + powers[0], 2 * _MAX_LINE_SCORE)
            terms.append(2 * along_lines(finest, 16, 8.0, 0.8, ridge=False).max(axis=0))
        weights = np.ones(len(terms))
        weights[len(patches) : len(patches) + len(powers)] = _POOLING_WEIGHTS
        total = np.sqrt(np.average(np.clip(terms, 0, None) ** 2, axis=0, weights=weights))
        return resize(total, values.shape[1:]).clip(0)

    def _costs(self, levels: Sequence[Textons], values: Floats) -> list[Floats]:
        grid = shrunk(values.shape[1:], 2)
        pairs = zip(self.mixtures, levels[-_TEXTON_SCALES:], strict=True)
        return [resize(mixture.cost(textons, values), grid) for mixture, textons in pairs]

    def _outcomes(
        self, levels: Sequence[Textons], values: Floats, profiles: Sequence[Floats]
    ) -> Floats:
        distances = [
            np.linalg.norm((np.moveaxis(profile, 0, -1) - centre) @ whitener, axis=-1)
            for profile, centre, whitener in zip(
                profiles, self.centres, self.whiteners, strict=True
            )
        ]
        costs = [blur(cost, 0.7, cost.ndim) for cost in self._costs(levels, values)]
        small = resize(values[0], costs[0].shape)
        ridges: Iterable[Floats] = (
            np.abs(along_lines(small, 32, 12.0, 0.85, ridge=True)) if small.ndim == 2 else []
        )
        return np.stack([*costs, *distances, *ridges])


def _without_mirror(scores: Floats, reach: int) -> Floats:
    """Return the scores, capped near the border, where mirroring would look like a defect."""
    reaches = [min(reach, (length - 1) // 2) for length in scores.shape]
    inner = scores[tuple(slice(r, n - r) for r, n in zip(reaches, scores.shape, strict=True))]
    return np.minimum(scores, np.pad(inner, [(r, r) for r in reaches], "edge"))


def _profiles(values: Floats) -> Iterator[Floats]:
    """Yield, for each width of pooling, each band's log power and then each component's mean."""
    shape = values.shape[1:]
    larger, grid = fast_shape(shape, 2 * _MIRROR_MARGIN_PIXELS), shrunk(shape, 2)
    widths = [
        (_MIRROR_MARGIN_PIXELS, n - length - _MIRROR_MARGIN_PIXELS)
        for n, length in zip(larger, shape, strict=True)
    ]
    inside = (
        slice(None),
        *(slice(_MIRROR_MARGIN_PIXELS, _MIRROR_MARGIN_PIXELS + length) for length in shape),
    )
    spectrum = forward(np.pad(values, [(0, 0), *widths], "symmetric"), larger)
    bands = _pyramid(larger)
    power = resize(
        np.stack([(backward(spectrum * band, larger)[inside] ** 2).sum(0) for band in bands]), grid
    )
    small = resize(values, grid)
    for width in _POOLING_SIGMAS:
        pooled = np.log(blur(power.clip(0), width, len(shape)) + 1e-4)
        yield np.concatenate([pooled, blur(small, width, len(shape))])


@lru_cache(maxsize=3)
def _pyramid(shape: Shape) -> list[Floats]:
    return [band for _, band in steerable_pyramid(shape, 3, 4)][:-1]


def along_lines(image: Floats, count: int, length: float, width: float, ridge: bool) -> Floats:
    """Return the mean under a thin Gaussian in each of `count` directions, as (count, *shape).

    With `ridge`, the result is instead minus the scaled second derivative across the Gaussian.
    """
    margin = int(2 * length)
    shape = fast_shape(image.shape, 2 * margin)
    widths = [(margin, n - size - margin) for n, size in zip(shape, image.shape, strict=True)]
    spectrum = forward(np.pad(image, widths, "symmetric"), shape)
    responses = np.empty((count, *image.shape), np.float32)
    for response, gain in zip(
        responses, _line_gains(shape, count, length, width, ridge), strict=True
    ):
        response[:] = backward(spectrum * gain, shape)[margin:, margin:][
            : len(response), : response.shape[1]
        ]
    return responses


@lru_cache(maxsize=4)
def _line_gains(shape: Shape, count: int, length: float, width: float, ridge: bool) -> list[Floats]:
    rows, columns = (
        (2 * np.pi * axis).astype(np.float32)
        for axis in np.ix_(np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]))
    )
    gains = []
    for angle in np.arange(count, dtype=np.float32) * np.pi / count:
        along = (length * (rows * np.sin(angle) + columns * np.cos(angle))) ** 2
        across = (width * (rows * np.cos(angle) - columns * np.sin(angle))) ** 2
        gains.append(np.exp(-np.minimum(along + across, 60) / 2) * (across if ridge else 1))
    return gains
