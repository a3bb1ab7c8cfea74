"""The last stage: matching a hole's histogram of values, or new texture's histograms of filters."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy import ndimage

from napari_frame.arrays.canvas import Canvas
from napari_frame.arrays.kmeans import cluster, means, nearest_centres
from napari_frame.field_limits import Between
from napari_frame.hints import Floats, Mask
from napari_frame.progress import Progress
from .marginals import MarginalMatcher

#: Histogram matching fades out within this distance of a hole's rim, so that the join stays smooth.
_RIM_FADE_PIXELS = 3
#: The largest number of clusters of colours.
_MAX_COLOUR_CLUSTERS = 128
#: A cluster stands for at least about this many colours on average.
_MIN_COLOURS_PER_CLUSTER = 8
#: How many standard deviations from its cluster's centre a colour may lie.
_COLOUR_LIMIT_DEVIATIONS = 2.5


@dataclass(frozen=True, eq=False)
class ColourClusters:
    """Clusters of the components' joint values, each with its `limits` along each component.

    Components are matched one at a time, which can pair values that never occur together.
    """

    centres: Annotated[Floats, "clusters Components"]
    limits: Annotated[Floats, "clusters Components", Between(0)]

    @classmethod
    def fit(cls, colours: Floats) -> "ColourClusters":
        """Return the clusters of colours, (count, components), that are in random order."""
        count = min(_MAX_COLOUR_CLUSTERS, math.ceil(len(colours) / _MIN_COLOURS_PER_CLUSTER))
        labels = cluster(colours, count, rounds=3)
        centres = means(colours, labels)
        deviations = np.sqrt(means((colours - centres[labels]) ** 2, labels))
        return cls(centres, _COLOUR_LIMIT_DEVIATIONS * deviations)

    def clip(self, values: Floats, free: Mask) -> Floats:
        """Return the values, with each free pixel clipped to the limits of its nearest cluster.

        The first component is not clipped, because its histogram is matched and has tails that
        reach beyond any cluster.
        """
        if len(values) == 1:
            return values
        colours = values[:, free].T
        labels = nearest_centres(colours, self.centres)
        centres, limits = self.centres[labels], self.limits[labels]
        result = values.copy()
        result[1:, free] = colours.clip(centres - limits, centres + limits).T[1:]
        return result


def match_histograms(
    values: Floats,
    free: Mask,
    matcher: MarginalMatcher,
    colours: ColourClusters,
    steps: int,
    progress: Progress,
) -> Floats:
    """Return the values after some steps toward the matcher's histograms."""
    change: Floats | float = 0.0
    for step in range(steps if matcher.has_filters else 0):
        progress.report("Matching histograms", step / steps, values)
        change = matcher.step(values, change)
        values = colours.clip(values + change, free)
    progress.report("Matching histograms", 1.0, values)
    return values


def match_surroundings(values: Floats, guess: Floats, canvas: Canvas, share: float) -> Floats:
    """Return a fill whose first component has moved toward the histogram of a ring around it.

    The values move at most a `share` of the way, and less the more the two histograms differ.
    Otherwise the noise of an empty background would be stretched into objects. The ring is about as
    wide as the hole is deep. The target mean lies halfway between the ring's mean and the mean of
    the linear `guess`.
    """
    hole, values = canvas.to_fill, values.copy()
    ring = ndimage.maximum_filter(hole, 2 * (canvas.depth + _RIM_FADE_PIXELS) + 1) & ~canvas.free
    shares = share * np.minimum(canvas.depths[hole] / _RIM_FADE_PIXELS, 1)
    fill_values, ring_values = values[0, hole], np.sort(values[0, ring])
    # The value of rank r among n has the ring's quantile (r + 1/2) / n as its target.
    ranks = fill_values.argsort().argsort()
    targets = ring_values[(2 * ranks + 1) * len(ring_values) // (2 * len(ranks))]
    moves = targets + (guess[0, hole].mean() - targets.mean()) / 2 - fill_values
    likeness = np.exp(-2 * np.mean(moves**2) / (fill_values.var() + 1e-20))
    values[0, hole] += shares * likeness * moves
    return values
