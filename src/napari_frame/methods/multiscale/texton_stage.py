"""Drawing new texture from textons, which replace real patches in a model without pixels."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from napari_frame.arrays.canvas import Example
from napari_frame.arrays.kmeans import means, nearest
from napari_frame.arrays.resample import resize, shrunk
from napari_frame.hints import Floats, Ints, Mask, Rng
from napari_frame.progress import Progress
from .patches import Patches, batches, jittered
from .seam import Seam
from .textons import Sites, Textons, patches_at, rotated

#: The step of a texton's multiplier, in units of the mean of that texton's scatter and the median
#: scatter.
_MULTIPLIER_RATE = 0.08
#: The depth over which the change that textons make is faded in from the known pixels.
_TEXTON_SEAM_PIXELS = 4.5
#: The depth over which grain is faded in from the known pixels.
_GRAIN_SEAM_PIXELS = 2.0
#: The share of the grain's amplitude that is added. Matching the filters' histograms adds the rest.
_GRAIN_SHARE = 0.9
#: Patches are handled this many at a time, which bounds the memory.
_BATCH_PATCHES = 16384


class _PatchGrid:
    """The patches of a torus that hold some free pixel, and how much of each is free."""

    def __init__(self, free: Floats, side: int) -> None:
        self.patches = Patches(free.shape, side)
        self._share = ndimage.uniform_filter(free, side, mode="wrap", origin=-(side // 2))

    def lattice(self, step: int) -> tuple[Ints, Floats]:
        """Return the addresses of jittered patches, seeded by `step`, and their free shares."""
        stride = 2 if self.patches.side > 3 else 1
        corners = jittered(self._share > 1e-4, stride, np.random.default_rng(step))
        return self.patches.at(corners), self._share[tuple(corners)].clip(1e-4)

    def coordinates(self, textons: Textons, values: Floats, addresses: Ints) -> Floats:
        """Return where the patches at some addresses lie among the textons."""
        parts = (
            self.patches.cut(values, addresses[batch])
            for batch in batches(len(addresses), _BATCH_PATCHES)
        )
        return np.concatenate([textons.coordinates(part) for part in parts])

    def blend(
        self, make_patches: Callable[[slice], Floats], addresses: Ints, background: Floats
    ) -> Floats:
        """Return the average of overlapping patches, and the `background` where there are none."""
        weights = np.ones(len(addresses), np.float32)
        total, cover = self.patches.sum(
            len(background), make_patches, addresses, weights, size=_BATCH_PATCHES
        )
        return np.divide(total, cover, out=background.copy(), where=cover > 0)


def place_textons(
    values: Floats, free: Mask, textons: Textons, steps: int, progress: Progress
) -> Floats:
    """Return a torus with its free pixels rebuilt from textons, in the example's proportions.

    Each step gives every patch its nearest texton and blends the textons back. Blending loses
    contrast, so the patches are first given the example's mean and variance. A multiplier raises
    the cost of each texton while it is too common, as FRAME's potentials do. Detail that is finer
    than the textons' grid is kept.
    """
    shape, target = shrunk(free.shape, textons.scale), textons.shares
    share = resize(free, shape, periodic=True).clip(0, 1)
    share[share < 0.02] = 0
    grid = _PatchGrid(share, textons.side)
    seam = Seam(share > 0.3, _TEXTON_SEAM_PIXELS)
    start = resize(values, shape, periodic=True)
    current = start
    scatter = textons.spread.sum(axis=1)
    rates = _MULTIPLIER_RATE * (scatter + np.median(scatter)) / 2
    multipliers: Floats = np.zeros(len(target))
    for step in range(steps):
        progress.report("Placing textons", step / steps)
        addresses, shares = grid.lattice(step)
        if not len(addresses):
            return values
        weights = shares**2
        points = _moments_matched(
            grid.coordinates(textons, current, addresses), weights, textons, target
        )
        labels = nearest(points, textons.centres, multipliers)
        counts = np.bincount(labels, weights, len(target))
        multipliers += rates * np.log((counts + 1) / (target * weights.sum() + 1))
        blend = grid.blend(_patterns(textons, labels), addresses, start)
        current = start + share * seam.mend(blend - start)
    change: Floats = current - start
    if shape != free.shape:
        change = Seam(free, _TEXTON_SEAM_PIXELS).mend(resize(change, free.shape, periodic=True))
    return values + change


def _patterns(textons: Textons, labels: Ints) -> Callable[[slice], Floats]:
    return lambda batch: textons.patterns[labels[batch]]


def _moments_matched(points: Floats, weights: Floats, textons: Textons, target: Floats) -> Floats:
    """Return the points, moved by their `weights` toward the textons' mean and variance."""
    wanted_mean = target @ textons.centres
    wanted_variance = target @ ((textons.centres - wanted_mean) ** 2 + textons.spread)
    shares = weights / weights.sum()
    centred = points - shares @ points
    gain = np.sqrt(wanted_variance / (shares @ centred**2 + 1e-12)).clip(0.3, 4)
    wanted = centred * gain.astype(np.float32) + wanted_mean.astype(np.float32)
    return points + weights[:, None] * (wanted - points)


def rebuilt(values: Floats, textons: Textons) -> Floats:
    """Return a torus rebuilt from its patches' nearest textons, which leaves out its grain."""
    grid = _PatchGrid(np.ones(values.shape[1:], np.float32), textons.side)
    addresses, _ = grid.lattice(0)
    labels = nearest(grid.coordinates(textons, values, addresses), textons.centres)
    return grid.blend(_patterns(textons, labels), addresses, values)


def draw_grain(values: Floats, free: Mask, textons: Textons, grain: Floats, rng: Rng) -> Floats:
    """Return Gaussian noise for the free pixels, with the spectrum of the texton at each place.

    `grain` is each texton's standard deviation along each vector of the textons' basis. All patches
    filter the same white noise, so overlapping patches agree and blending does not weaken the
    noise.
    """
    grid = _PatchGrid(free.astype(np.float32), textons.side)
    addresses, _ = grid.lattice(0)
    labels = nearest(grid.coordinates(textons, values, addresses), textons.centres)
    noise = rng.standard_normal(values.shape, np.float32)

    def shaped(batch: slice) -> Floats:
        white = rotated(grid.patches.cut(noise, addresses[batch]), textons.basis)
        return rotated(white * grain[labels[batch]], textons.basis.T)

    return _GRAIN_SHARE * Seam(free, _GRAIN_SEAM_PIXELS).mend(
        grid.blend(shaped, addresses, np.zeros_like(noise))
    )


def fit_grain(examples: Sequence[Example], sites: Sites, finest: Textons) -> Floats:
    """Return, for each texton, the standard deviation of the detail that `rebuilt` leaves out."""
    residuals = [Example(e.values - rebuilt(e.values, finest), e.region) for e in examples]
    patches = patches_at(residuals, sites, finest.labels >= 0, 1.0, finest.side)
    return np.sqrt(means(rotated(patches, finest.basis) ** 2, finest.labels))
