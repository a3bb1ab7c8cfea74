"""The last stage: matching a hole's histogram of values, or new texture's histograms of filters."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_frame.arrays.canvas import Canvas
from napari_frame.arrays.kmeans import cluster, means, nearest
from napari_frame.hints import Floats, Mask
from napari_frame.progress import Progress
from .matching import MarginalMatcher

#: Within this many pixels of a hole's rim, the rim decides the values and not their histogram.
_RIM = 3
#: The most clusters of colours.
_COLOURS = 128
#: How many standard deviations from its cluster's centre a colour may lie.
_SPREAD = 2.5


@dataclass(frozen=True, eq=False)
class ColourClusters:
    """Clusters of the components' joint values, each with its `limits` along each component.

    Components are matched one at a time, which can pair values that never occur together.
    """

    centres: Floats
    limits: Floats

    @classmethod
    def fit(cls, colours: Floats) -> "ColourClusters":
        """Return the clusters of colours, (count, components), that are in random order."""
        labels = cluster(colours, min(_COLOURS, -(-len(colours) // 8)), rounds=3)
        centres = means(colours, labels)
        return cls(centres, _SPREAD * np.sqrt(means((colours - centres[labels]) ** 2, labels)))

    def clip(self, values: Floats, free: Mask) -> Floats:
        """The values, with each free pixel brought within the limits of its nearest cluster.

        The first component is left alone: it has its own histogram, with tails beyond any cluster.
        """
        if len(values) == 1:
            return values
        colours = values[:, free].T
        labels = nearest(colours, self.centres)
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

    It moves by at most a `share` of the way, and only if the two are alike already. Otherwise the
    noise of empty ground would be stretched into objects. The ring is as
    wide as the hole is deep, and the linear `guess` has half the say in the mean.
    """
    hole, values = canvas.drawn, values.copy()
    ring = ndimage.maximum_filter(hole, 2 * (canvas.depth + _RIM) + 1) & ~canvas.free
    shares = share * np.minimum(canvas.depths[hole] / _RIM, 1)
    made, real = values[0, hole], np.sort(values[0, ring])
    wanted = real[(2 * made.argsort().argsort() + 1) * len(real) // (2 * len(made))]
    moves = wanted + (guess[0, hole].mean() - wanted.mean()) / 2 - made
    likeness = np.exp(-2 * np.mean(moves**2) / (made.var() + 1e-20))
    values[0, hole] += shares * likeness * moves
    return values
