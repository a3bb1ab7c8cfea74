"""How unlikely each place of an image is, for finding defects and for telling textures apart."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Annotated, NamedTuple

import numpy as np

from napari_frame.arrays.canvas import Example, cropped, unpadded
from napari_frame.arrays.kmeans import means
from napari_frame.arrays.resample import blur, resize, shrunk
from napari_frame.compute import cores
from napari_frame.field_limits import Between
from napari_frame.filters.bank import steerable_pyramid
from napari_frame.filters.responses import backward, fast_shape, forward, frequencies
from napari_frame.hints import Floats, Shape
from .patches import Patches, batches
from .textons import Sites, Textons, in_basis, patches_at

#: A texton's variances are shrunk toward those of all textons, with the weight of this many
#: patches.
_PRIOR_PATCHES = 24
#: This is added to every variance, in working units, so that none is 0.
_VARIANCE_FLOOR = 1e-4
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
#: The largest of the ridges' scores over all directions is about this by chance alone.
_CHANCE_RIDGE_SCORE = 1.5
#: A ridge's score beyond chance is multiplied by this.
_RIDGE_FACTOR = 3
#: The average of weak scores along a line is multiplied by this.
_STREAK_FACTOR = 2
#: The width of the mirror image that pads the image before it is split into bands.
_MIRROR_MARGIN_PIXELS = 8


class _Lines(NamedTuple):
    """Long, thin Gaussians in some `directions`, with standard deviations `length` and `width`.

    With `ridge`, a filter is instead minus the scaled second derivative across the Gaussian.
    """

    directions: int
    length: float
    width: float
    ridge: bool


#: The filters that find a straight ridge in the image.
_RIDGES = _Lines(directions=32, length=12.0, width=0.85, ridge=True)
#: The filters that average weak scores along lines, to find a faint scratch or the edge of a blot.
_STREAKS = _Lines(directions=16, length=8.0, width=0.8, ridge=False)


@dataclass(frozen=True, eq=False)
class TextonGaussians:
    """The `variances` of each texton's patches along the vectors of the textons' basis."""

    variances: Annotated[Floats, "textons components pixels", Between(1e-6)]

    @classmethod
    def fit(cls, textons: Textons, examples: Sequence[Example], sites: Sites) -> "TextonGaussians":
        """Return the mixture, given the examples and sites that the textons were learnt from."""
        patches = patches_at(examples, sites, textons.labels >= 0, textons.scale, textons.side)
        labels = textons.labels[textons.labels >= 0].astype(np.intp)
        squares = in_basis(patches - textons.patterns[labels], textons.basis) ** 2
        counts = np.bincount(labels).reshape(-1, 1, 1).astype(np.float32)
        pooled = counts * means(squares, labels) + _PRIOR_PATCHES * squares.mean(axis=0)
        return cls(pooled / (counts - 1 + _PRIOR_PATCHES) + np.float32(_VARIANCE_FLOOR))

    def cost(self, textons: Textons, values: Floats) -> Floats:
        """Return the best texton's negative log-likelihood, in nats a pixel, on a coarse grid."""
        shape, side = values.shape[1:], textons.side
        grid = shrunk(shape, textons.scale)
        coarse, patches = resize(values, grid), Patches(grid, side)
        cells = tuple((length + 1) // 2 for length in grid)  # A patch is scored for every 2 pixels.
        # Near the border the nearest whole patch is used, since padding would look like a defect.
        corners = 2 * np.indices(cells).reshape(len(cells), -1) - (side // 2 - 1)
        addresses = patches.at(corners.clip(0, np.maximum(np.reshape(grid, (-1, 1)) - side, 0)))

        count = len(self.variances)
        centres = in_basis(textons.patterns, textons.basis).reshape(count, -1)
        variances = self.variances.reshape(count, -1)
        # Each Gaussian's quadratic form is expanded, so that one matrix product gives all costs.
        constant = (centres**2 / variances + np.log(variances)).sum(axis=1) / 2
        constant = (constant - np.log(textons.shares)).astype(np.float32)
        weights = np.hstack([0.5 / variances, -centres / variances]).T
        costs = []
        for batch in batches(len(addresses)):
            points = in_basis(patches.cut(coarse, addresses[batch]), textons.basis)
            points = points.reshape(len(points), -1)
            costs.append((np.hstack([points**2, points]) @ weights + constant).min(axis=1))
        return np.concatenate(costs).reshape(cells) / side ** len(shape)


@dataclass(frozen=True, eq=False)
class DefectDetector:
    """Tests that compare each place of an image with the example.

    The first tests measure how unlikely the patch is under each of the `mixtures`. They find sharp,
    small defects, but a flat blot is likely under any mixture. So the next tests measure, as a
    Julesz ensemble does, how far the local power in each band of a pyramid is from the example's
    `centres`, after multiplying by the `whiteners`. In 2-D, the last tests measure the strength of
    a straight ridge in each direction. All tests work on a grid of half the resolution.

    `medians` has each test's median outcome on the example, and `spread` a robust estimate of its
    standard deviation there.
    """

    mixtures: tuple[TextonGaussians, ...]
    centres: Annotated[tuple[Floats, ...], "3 profile"]
    whiteners: Annotated[tuple[Floats, ...], "3 profile profile"]
    medians: Annotated[Floats, "tests"]
    spread: Annotated[Floats, "tests", Between(1e-6)]

    @classmethod
    def fit(
        cls, examples: Sequence[Example], sites: Sites, levels: Sequence[Textons]
    ) -> "DefectDetector":
        """Return the detector of examples with no gaps, given textons from coarse to fine."""
        shapes = [example.region.shape for example in examples]
        mixtures = tuple(
            TextonGaussians.fit(level, examples, sites) for level in levels[-_TEXTON_SCALES:]
        )
        images = [example.values for example in examples]
        with ThreadPoolExecutor(cores()) as pool:
            statistics = list(pool.map(_local_statistics, images))
        centres, whiteners = [], []
        for maps in zip(*statistics, strict=True):
            points = sites.read(maps, shapes).astype(float)
            power, axes = np.linalg.eigh(np.cov(points.T))
            centres.append(points.mean(axis=0).astype(np.float32))
            whiteners.append((axes / np.sqrt(power.clip(0) + 1e-3)).astype(np.float32))
        uncalibrated = cls(mixtures, tuple(centres), tuple(whiteners), np.zeros(0), np.zeros(0))
        with ThreadPoolExecutor(cores()) as pool:
            outcomes = pool.map(partial(uncalibrated._outcomes, levels), images, statistics)
            median, upper = np.quantile(sites.read(outcomes, shapes), [0.5, 0.933], axis=0)
        # In a normal distribution, that upper quantile lies 1.5 deviations above the median.
        return replace(
            uncalibrated, medians=median, spread=np.maximum((upper - median) / 1.5, 0.003)
        )

    def cost(self, levels: Sequence[Textons], values: Floats) -> Floats:
        """Return the negative log-likelihood at each pixel, in nats a pixel, up to a constant."""
        return resize(np.mean(self._costs(levels, values), axis=0), values.shape[1:])

    def scores(self, levels: Sequence[Textons], values: Floats) -> Floats:
        """Return each pixel's anomaly score, in standard deviations of the example's outcomes."""
        outcomes = self._outcomes(levels, values, _local_statistics(values))
        scores = ((outcomes.T - self.medians) / self.spread).T
        ends = np.cumsum([len(self.mixtures), len(_POOLING_SIGMAS)])
        patches, powers, ridges = np.split(scores, ends)
        for power, sigma in zip(powers, _POOLING_SIGMAS, strict=True):
            power[...] = _capped_at_border(power, reach=max(int(2 * sigma), 2))
        terms = [*patches, *powers]
        if len(ridges):
            ridge = _capped_at_border(ridges.max(axis=0), reach=3) - _CHANCE_RIDGE_SCORE
            finest = np.minimum(patches[-1] + powers[0], 2 * _MAX_LINE_SCORE)
            streak = _along_lines(finest, _STREAKS).max(axis=0)
            terms += [_RIDGE_FACTOR * ridge.clip(0, _MAX_LINE_SCORE), _STREAK_FACTOR * streak]
        weights = np.ones(len(terms))
        weights[len(patches) : len(patches) + len(powers)] = _POOLING_WEIGHTS
        total = np.sqrt(np.average(np.clip(terms, 0, None) ** 2, axis=0, weights=weights))
        return resize(total, values.shape[1:]).clip(0)

    def _costs(self, levels: Sequence[Textons], values: Floats) -> list[Floats]:
        grid = shrunk(values.shape[1:], 2)
        pairs = zip(self.mixtures, levels[-_TEXTON_SCALES:], strict=True)
        return [resize(mixture.cost(textons, values), grid) for mixture, textons in pairs]

    def _outcomes(
        self, levels: Sequence[Textons], values: Floats, statistics: Sequence[Floats]
    ) -> Floats:
        """Return the map of each test, given the values' `_local_statistics`."""
        distances = [
            np.linalg.norm((np.moveaxis(maps, 0, -1) - centre) @ whitener, axis=-1)
            for maps, centre, whitener in zip(statistics, self.centres, self.whiteners, strict=True)
        ]
        costs = [blur(cost, sigma=0.7, ndim=cost.ndim) for cost in self._costs(levels, values)]
        halved = resize(values[0], costs[0].shape)
        ridges: Iterable[Floats] = np.abs(_along_lines(halved, _RIDGES)) if halved.ndim == 2 else []
        return np.stack([*costs, *distances, *ridges])


def _capped_at_border(scores: Floats, reach: int) -> Floats:
    """Return the scores, capped near the border, where mirroring would look like a defect."""
    reaches = [min(reach, (length - 1) // 2) for length in scores.shape]
    inner = scores[tuple(slice(r, n - r) for r, n in zip(reaches, scores.shape, strict=True))]
    return np.minimum(scores, np.pad(inner, [(r, r) for r in reaches], "edge"))


def _local_statistics(values: Floats) -> list[Floats]:
    """Return, for each width of pooling, each band's log power and then each component's mean."""
    grid, ndim = shrunk(values.shape[1:], 2), values.ndim - 1
    bands = _filter_mirrored(values, _MIRROR_MARGIN_PIXELS, _band_gains)
    power = resize(np.stack([(band**2).sum(axis=0) for band in bands]), grid).clip(0)
    halved = resize(values, grid)
    return [
        np.concatenate([np.log(blur(power, sigma, ndim) + 1e-4), blur(halved, sigma, ndim)])
        for sigma in _POOLING_SIGMAS
    ]


def _along_lines(image: Floats, lines: _Lines) -> Floats:
    """Return the response of a 2-D image in each direction, as (directions, *shape)."""
    responses = _filter_mirrored(image[None], int(2 * lines.length), partial(_line_gains, lines))
    return np.concatenate([response.astype(np.float32) for response in responses])


def _filter_mirrored(
    values: Floats, margin: int, gains_for: Callable[[Shape], list[Floats]]
) -> Iterator[Floats]:
    """Yield (components, *shape) values under each filter, with the edges mirrored by a margin.

    `gains_for` returns the filters' frequency responses on a torus of a given shape.
    """
    shape = values.shape[1:]
    torus = fast_shape(shape, 2 * margin)
    widths = [(margin, n - length - margin) for n, length in zip(torus, shape, strict=True)]
    spectrum = forward(np.pad(values, [(0, 0), *widths], "symmetric"), torus)
    for gain in gains_for(torus):
        yield cropped(backward(spectrum * gain, torus), unpadded(widths, shape))


@lru_cache(maxsize=3)
def _band_gains(shape: Shape) -> list[Floats]:
    """Return a steerable pyramid of 3 scales and 4 orientations, without its lowpass band."""
    return [band for _, band in steerable_pyramid(shape, 3, 4)][:-1]


@lru_cache(maxsize=4)
def _line_gains(lines: _Lines, shape: Shape) -> list[Floats]:
    count, length, width, ridge = lines
    rows, columns = ((2 * np.pi * axis).astype(np.float32) for axis in np.ix_(*frequencies(shape)))
    gains = []
    for angle in np.arange(count, dtype=np.float32) * np.pi / count:
        along = (length * (rows * np.sin(angle) + columns * np.cos(angle))) ** 2
        across = (width * (rows * np.cos(angle) - columns * np.sin(angle))) ** 2
        gains.append(np.exp(-np.minimum(along + across, 60) / 2) * (across if ridge else 1))
    return gains
