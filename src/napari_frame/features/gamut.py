"""The colours that an example holds."""

from dataclasses import dataclass

import numpy as np

from napari_frame.features.clusters import cluster, means, nearest
from napari_frame.hints import Floats, Mask

_COLOURS = 128
#: How many standard deviations from its cluster's centre a colour may lie.
_SPREAD = 2.5


@dataclass(frozen=True, eq=False)
class Gamut:
    """Clusters of the components' joint values, each with its `limits` along each component.

    Components are matched one at a time, which can pair values that never occur together.
    """

    centres: Floats
    limits: Floats

    @classmethod
    def fit(cls, colours: Floats) -> "Gamut":
        """Cluster colours, (count, components), that are in random order."""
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
