"""What a model needs in order to judge an image, as opposed to drawing one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_frame.arrays.canvas import Example
from napari_frame.arrays.resample import blur, resize, shrunk
from napari_frame.features.filters import backward, fast_shape, forward
from napari_frame.features.likelihood import Mixture
from napari_frame.features.lines import along_lines
from napari_frame.features.pyramid import transfers
from napari_frame.features.sites import Sites
from napari_frame.features.textons import Textons, patches_at
from napari_frame.hints import Floats

#: The finest so many scales of textons take part.
_SCALES = 3
#: Local statistics are pooled by Gaussians of these widths, on a grid of every second pixel.
_POOLS = (0.6, 2.0, 5.0)
#: How much each counts, beside a test of single patches. More of the widest would make a halo.
_POWERS = (2.5, 4.0, 1.0)
#: The long filters reach far beyond a strong defect, so their deviations count only up to this.
_ENOUGH = 3.0
#: Filters see a mirror image beyond the border. This is its width in pixels.
_MARGIN = 8


@dataclass(frozen=True, eq=False)
class Scrutiny:
    """Tests of a place against the example, each with its `usual` outcome and its `spread` there.

    Some ask how unlikely the patch is under each of the `mixtures`. They see what is sharp and
    small, but a flat blot is likely under any mixture. So the others ask, as a Julesz ensemble
    does, how far the local power in each band of a pyramid is from the example's `centres`.
    In 2-D, the last ask how strong a straight ridge is in each direction.
    """

    mixtures: tuple[Mixture, ...]
    centres: tuple[Floats, ...]
    whiteners: tuple[Floats, ...]
    usual: Floats
    spread: Floats

    @classmethod
    def fit(
        cls, examples: Sequence[Example], sites: Sites, levels: Sequence[Textons]
    ) -> "Scrutiny":
        """From examples whose gaps are bridged, and the textons from coarse to fine."""
        shapes = [example.region.shape for example in examples]
        mixtures = tuple(
            Mixture.fit(own, patches_at(examples, sites, own.labels >= 0, own.scale, own.side))
            for own in levels[-_SCALES:]
        )
        profiles = [list(_profiles(example.values)) for example in examples]
        centres, whiteners = [], []
        for maps in zip(*profiles, strict=True):
            points = sites.read(maps, shapes).astype(float)
            power, axes = np.linalg.eigh(np.cov(points.T))
            centres.append(points.mean(axis=0).astype(np.float32))
            whiteners.append((axes / np.sqrt(power.clip(0) + 1e-3)).astype(np.float32))
        blank = cls(mixtures, tuple(centres), tuple(whiteners), np.zeros(0), np.zeros(0))
        pairs = zip(examples, profiles, strict=True)
        outcomes = sites.read((blank._outcomes(levels, e.values, own) for e, own in pairs), shapes)
        usual, high = np.quantile(outcomes, [0.5, 0.933], axis=0)
        # In a normal distribution, that upper quantile lies 1.5 deviations above the median.
        return replace(blank, usual=usual, spread=np.maximum((high - usual) / 1.5, 0.003))

    def cost(self, levels: Sequence[Textons], values: Floats) -> Floats:
        """The negative log-likelihood around each pixel, in nats a pixel, up to a constant."""
        return resize(np.mean(self._costs(levels, values), axis=0), values.shape[1:])

    def surprise(self, levels: Sequence[Textons], values: Floats) -> Floats:
        """By how many deviations each place is less likely than is usual in the example."""
        outcomes = self._outcomes(levels, values, list(_profiles(values)))
        scores = ((outcomes.T - self.usual) / self.spread).T
        patches, powers, ridges = np.split(scores, np.cumsum([len(self.mixtures), len(_POOLS)]))
        for power, width in zip(powers, _POOLS, strict=True):
            power[...] = _without_mirror(power, max(int(2 * width), 2))
        terms = [*patches, *powers]
        if len(ridges):
            # The largest of many directions is about 1.5 by chance alone.
            terms.append(3 * (_without_mirror(ridges.max(axis=0), 3) - 1.5).clip(0, _ENOUGH))
            # Faint evidence that lines up, along a scratch or the edge of a blot, adds up.
            finest = np.minimum(patches[-1] + powers[0], 2 * _ENOUGH)
            terms.append(2 * along_lines(finest, 16, 8.0, 0.8, ridge=False).max(axis=0))
        weights = np.ones(len(terms))
        weights[len(patches) : len(patches) + len(powers)] = _POWERS
        total = np.sqrt(np.average(np.clip(terms, 0, None) ** 2, axis=0, weights=weights))
        return resize(total, values.shape[1:]).clip(0)

    def _costs(self, levels: Sequence[Textons], values: Floats) -> list[Floats]:
        grid = shrunk(values.shape[1:], 2)
        pairs = zip(self.mixtures, levels[-_SCALES:], strict=True)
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
    """Hold the scores near the border to those further in. A mirrored weave looks like a defect."""
    reaches = [min(reach, (length - 1) // 2) for length in scores.shape]
    inner = scores[tuple(slice(r, n - r) for r, n in zip(reaches, scores.shape, strict=True))]
    return np.minimum(scores, np.pad(inner, [(r, r) for r in reaches], "edge"))


def _profiles(values: Floats) -> Iterator[Floats]:
    """For each width of pooling: the log power in each band, then each component's mean."""
    shape = values.shape[1:]
    larger, grid = fast_shape(shape, 2 * _MARGIN), shrunk(shape, 2)
    widths = [(_MARGIN, n - own - _MARGIN) for n, own in zip(larger, shape, strict=True)]
    inside = (slice(None), *(slice(_MARGIN, _MARGIN + length) for length in shape))
    spectrum = forward(np.pad(values, [(0, 0), *widths], "symmetric"), larger)
    *bands, _ = transfers(larger, 3, 4)
    power = resize(
        np.stack([(backward(spectrum * band, larger)[inside] ** 2).sum(0) for _, band in bands]),
        grid,
    )
    small = resize(values, grid)
    for width in _POOLS:
        pooled = np.log(blur(power.clip(0), width, len(shape)) + 1e-4)
        yield np.concatenate([pooled, blur(small, width, len(shape))])
