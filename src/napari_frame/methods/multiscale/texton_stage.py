"""The stage of textons: a first guess at shapes, and all that a model without pixels has."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_frame.features.textons import Textons
from napari_frame.hints import Floats
from napari_frame.methods.multiscale.layout import Layout
from napari_frame.progress import Progress
from napari_frame.samplers.textons import match_textons, shares_within

#: The width of the ring around a hole whose textons it is held to.
_RING = 12


def place_textons(
    values: Floats,
    layout: Layout,
    levels: Sequence[Textons],
    steps: int,
    progress: Progress,
) -> tuple[Floats, Floats]:
    """Return the values rebuilt from each level's textons, and a weight for each site.

    New texture is held to the whole example's histogram of textons, and a hole to that of a ring
    around it. The quieter its surroundings, the more it keeps the textons that it starts with.
    Under the weights, the sites have the last level's histogram.
    """
    weights, free = np.ones(0), layout.free
    for level, part in zip(levels, progress.split(*[1] * len(levels)), strict=True):
        target = usual = level.shares(np.ones(len(level.labels)))
        if layout.hole:
            ring = ndimage.maximum_filter(free, 2 * _RING + 1, mode="wrap") & ~free
            own, around = (shares_within(values, where, level) for where in (free, ring))
            target = own + layout.relative_contrast**2 * (around - own)
            target += (layout.novelty[free].mean() + 1e-6) * (usual - target)
        weights = np.append(target / usual, 0)[level.labels]
        values = match_textons(values, free, level, target, steps, part)
        part.report("Placing textons", 1.0, values)
    return values, weights
