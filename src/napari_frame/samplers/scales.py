"""Learning the textons of all scales, and the grain that rebuilding from the finest leaves out."""

from collections.abc import Iterator, Sequence

import numpy as np

from napari_frame.arrays.canvas import (
    Example,
    count_windows,
    require_windows,
)
from napari_frame.features.bank import LEAST_WINDOWS
from napari_frame.features.clusters import means
from napari_frame.features.sites import Sites
from napari_frame.features.textons import Textons, patches_at, rotated
from napari_frame.hints import Floats
from napari_frame.progress import Progress
from napari_frame.samplers.textons import can_show, rebuilt

#: The widest patch, by the number of dimensions.
_PATCH = {1: 16, 2: 8, 3: 5}
#: A scale is used when the example holds this many of its patches.
_PATCHES = 200


def patch_side(examples: Sequence[Example]) -> int:
    """The widest patch of which the examples hold enough."""
    ndim = examples[0].region.ndim
    for side in range(_PATCH[ndim], 3, -1):
        if count_windows(examples, (side | 1,) * ndim) >= _PATCHES:
            return side
    require_windows(examples, (3,) * ndim, LEAST_WINDOWS)
    return 3


def fit_scales(
    examples: Sequence[Example],
    sites: Sites,
    side: int,
    scales: Sequence[float],
    textons: int,
    progress: Progress,
) -> Iterator[Textons]:
    """The textons of each scale that the examples and their holes are large enough for.

    They run from coarse to fine.
    """
    pixels = examples[0].largest_hole or np.inf
    depths = sites.read(example.depth for example in examples)
    for done, scale in enumerate(scales):
        progress.report("Learning textons", done / len(scales))
        counted = depths >= int(side * scale / 2)
        enough = scale == 1 or counted.sum() >= _PATCHES
        if enough and can_show(pixels, side, scale, len(sites.indices)):
            patches = patches_at(examples, sites, counted, scale, side)
            distinct = sum(int(e.region.sum()) for e in examples) / scale ** len(sites.indices)
            most = min(textons, int(distinct) // 6)
            yield Textons.fit(patches, counted, scale, side, most)


def fit_grain(examples: Sequence[Example], sites: Sites, finest: Textons) -> Floats:
    """For each texton, the deviation of what the textons leave out of the examples."""
    rest = [Example(e.values - rebuilt(e.values, finest), e.region) for e in examples]
    patches = patches_at(rest, sites, finest.labels >= 0, 1.0, finest.side)
    return np.sqrt(means(rotated(patches, finest.basis) ** 2, finest.labels))
