"""Drawing new texture from textons, which replace real patches in a model without pixels."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from napari_frame.arrays.canvas import Example
from napari_frame.arrays.kmeans import means, nearest_centres
from napari_frame.arrays.resample import resize, shrunk
from napari_frame.hints import Floats, Ints, Mask, Rng
from napari_frame.progress import Progress
from .blend import moment_match
from .patches import Patches, batches, jittered
from .seam import Seam
from .textons import Sites, Textons, in_basis, patches_at

#: The step of a texton's multiplier, in units of the mean of that texton's scatter and the median
#: scatter.
_MULTIPLIER_RATE = 0.08
#: The limits of the factor by which each coordinate of the patches is stretched before a search.
_MOMENT_GAIN_LIMITS = (0.3, 4)
#: The depth over which the change that textons make is faded in from the known pixels.
_TEXTON_SEAM_PIXELS = 4.5
#: The depth over which grain is faded in from the known pixels.
_GRAIN_SEAM_PIXELS = 2.0
#: The share of the grain's amplitude that is added. Matching the filters' histograms adds the rest.
_GRAIN_SHARE = 0.9
#: Patches are handled this many at a time, which bounds the memory.
_BATCH_PATCHES = 16384
#: A pixel of a coarse grid is left unchanged if less than this share of its area is free.
_NEGLIGIBLE_FREE_SHARE = 0.02
#: A pixel of a coarse grid lies inside the seam if more than this share of its area is free.
_SEAM_FREE_SHARE = 0.3


class _Cover:
    """Overlapping patches that cover the free pixels of a torus. The `seed` jitters their places.

    `free` has the share of each pixel that is free, and `free_shares` that of each patch.
    """

    def __init__(self, free: Floats, textons: Textons, seed: int = 0) -> None:
        self._textons, side = textons, textons.side
        shares = ndimage.uniform_filter(free, side, mode="wrap", origin=-(side // 2))
        corners = jittered(shares > 1e-4, 2 if side > 3 else 1, np.random.default_rng(seed))
        self._grid = Patches(free.shape, side)
        self._addresses, self.free_shares = (
            self._grid.at(corners),
            shares[tuple(corners)].clip(1e-4),
        )

    def cut(self, values: Floats, batch: slice) -> Floats:
        """Return some of the patches of (components, *shape) values."""
        return self._grid.cut(values, self._addresses[batch])

    def coordinates(self, values: Floats) -> Floats:
        """Return the patches' coordinates in the space in which textons are compared."""
        parts = (self.cut(values, b) for b in batches(len(self._addresses), _BATCH_PATCHES))
        return np.concatenate([self._textons.coordinates(part) for part in parts])

    def blend(self, make_patches: Callable[[slice], Floats], background: Floats) -> Floats:
        """Return the average of overlapping patches, and the `background` where there are none."""
        weights = np.ones(len(self._addresses), np.float32)
        total, cover = self._grid.sum(
            len(background), make_patches, self._addresses, weights, batch_size=_BATCH_PATCHES
        )
        return np.divide(total, cover, out=background.copy(), where=cover > 0)

    def blend_textons(self, labels: Ints, background: Floats) -> Floats:
        """Return the `blend` in which each patch is the mean patch of the texton of its label."""
        return self.blend(lambda batch: self._textons.patterns[labels[batch]], background)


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
    share[share < _NEGLIGIBLE_FREE_SHARE] = 0
    seam = Seam(share > _SEAM_FREE_SHARE, _TEXTON_SEAM_PIXELS)
    current = start = resize(values, shape, periodic=True)
    mean = target @ textons.centres
    moments = mean, np.sqrt(target @ ((textons.centres - mean) ** 2 + textons.spread))
    scatter = textons.spread.sum(axis=1)
    rates = _MULTIPLIER_RATE * (scatter + np.median(scatter)) / 2
    multipliers: Floats = np.zeros(len(target))
    for step in range(steps):
        progress.report("Placing textons", step / steps)
        cover = _Cover(share, textons, seed=step)
        weights = cover.free_shares**2
        if not len(weights):
            return values
        points = cover.coordinates(current)
        slope, offset = moment_match(points, weights, moments, _MOMENT_GAIN_LIMITS)
        points += weights[:, None] * (slope * points + offset)
        labels = nearest_centres(points, textons.centres, multipliers)
        counts = np.bincount(labels, weights, len(target))
        multipliers += rates * np.log((counts + 1) / (target * weights.sum() + 1))
        current = start + share * seam.fade(cover.blend_textons(labels, start) - start)
    change: Floats = current - start
    if shape != free.shape:
        change = Seam(free, _TEXTON_SEAM_PIXELS).fade(resize(change, free.shape, periodic=True))
    return values + change


def draw_grain(values: Floats, free: Mask, textons: Textons, grain: Floats, rng: Rng) -> Floats:
    """Return Gaussian noise for the free pixels, with the spectrum of the texton at each place.

    `grain` is each texton's standard deviation along each vector of the textons' basis. All patches
    filter the same white noise, so overlapping patches agree and blending does not weaken the
    noise.
    """
    cover = _Cover(free.astype(np.float32), textons)
    labels = nearest_centres(cover.coordinates(values), textons.centres)
    noise = rng.standard_normal(values.shape, np.float32)

    def filtered_noise(batch: slice) -> Floats:
        white = in_basis(cover.cut(noise, batch), textons.basis)
        return in_basis(white * grain[labels[batch]], textons.basis.T)

    blend = cover.blend(filtered_noise, np.zeros_like(noise))
    return _GRAIN_SHARE * Seam(free, _GRAIN_SEAM_PIXELS).fade(blend)


def fit_grain(examples: Sequence[Example], sites: Sites, finest: Textons) -> Floats:
    """Return, for each texton, the standard deviation of the detail that a blend leaves out."""
    residuals = []
    for example in examples:
        cover = _Cover(np.ones(example.region.shape, np.float32), finest)
        labels = nearest_centres(cover.coordinates(example.values), finest.centres)
        blend = cover.blend_textons(labels, example.values)
        residuals.append(Example(example.values - blend, example.region))
    patches = patches_at(residuals, sites, finest.labels >= 0, 1.0, finest.side)
    return np.sqrt(means(in_basis(patches, finest.basis) ** 2, finest.labels))
