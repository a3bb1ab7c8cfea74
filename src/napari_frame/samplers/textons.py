"""Moving an image toward a histogram of textons, and giving back the grain that textons lack."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage

from napari_frame.arrays.resample import resize, shrunk
from napari_frame.features.clusters import nearest
from napari_frame.features.patches import Patches
from napari_frame.features.textons import Textons, rotated
from napari_frame.hints import Floats, Ints, Mask
from napari_frame.progress import Progress
from napari_frame.samplers.seam import Seam

#: The step of the multipliers, in units of a texton's own scatter.
_RATE = 0.08
#: How deep the seams of the textons and of the grain reach.
_SEAM, _GRAIN_SEAM = 4.5, 2.0
#: How much of the grain is added. Matching the filters' histograms brings the rest.
_GRAIN = 0.9
#: A coarse scale is skipped if no patch of it is this much inside the hole.
_THINNEST = 0.5
#: Patches are handled this many at a time, which bounds the memory.
_BATCH = 16384


class _Cover:
    """The patches of a torus that hold some free pixel, and how much of each is free."""

    def __init__(self, free: Floats, side: int) -> None:
        self.patches = Patches(free.shape, side)
        self._share = ndimage.uniform_filter(free, side, mode="wrap", origin=-(side // 2))
        self.fullest = float(self._share.max())
        self._stride = 2 if side > 3 else 1
        every = (slice(None, None, self._stride),) * free.ndim
        self._cells = np.multiply(np.nonzero(self._share[every] > 1e-4), self._stride)

    def lattice(self, step: int) -> tuple[Ints, Floats]:
        """One patch in each cell of two pixels a side, other ones at each step, and their shares.

        A regular lattice would see only one phase of a pattern whose period is two pixels.
        """
        jitter = np.random.default_rng(step).integers(self._stride, size=self._cells.shape)
        corners = (self._cells + jitter) % np.reshape(self._share.shape, (-1, 1))
        return self.patches.at(corners), self._share[tuple(corners)].clip(1e-4)

    def coordinates(self, textons: Textons, values: Floats, names: Ints) -> Floats:
        """Where the named patches lie among the textons."""
        parts = (self.patches.cut(values, names[batch]) for batch in _batches(len(names)))
        return np.concatenate([textons.coordinates(part) for part in parts])

    def blend(self, make: Callable[[slice], Floats], names: Ints, otherwise: Floats) -> Floats:
        """The average of overlapping patches, which `make` gives a batch at a time."""
        sums = np.zeros((len(otherwise) + 1, *self.patches.shape), np.float32)
        for batch in _batches(len(names)):
            self.patches.add(sums, make(batch), names[batch])
        return np.divide(sums[:-1], sums[-1], out=otherwise.copy(), where=sums[-1] > 0)


def _batches(count: int) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))


def can_show(pixels: float, side: int, scale: float, ndim: int) -> bool:
    """Whether a hole of so many pixels, in its best shape, could take textons of a scale."""
    return scale == 1 or pixels >= _THINNEST * (side * scale) ** ndim


def match_textons(
    values: Floats, free: Mask, textons: Textons, target: Floats, steps: int, progress: Progress
) -> Floats:
    """Rebuild the free pixels of a torus from textons that occur with the `target` shares.

    Each step gives every patch its nearest texton and blends the textons back. Blending loses
    contrast, so the patches are first stretched to the target's mean and variance, and a
    multiplier makes each texton dearer while it is too common, as FRAME's potentials do.
    Detail that is finer than the textons' grid is kept.
    """
    if not can_show(int(free.sum()), textons.side, textons.scale, free.ndim):
        return values
    shape = shrunk(free.shape, textons.scale)
    share = resize(free, shape, periodic=True).clip(0, 1)
    share[share < 0.02] = 0
    cover = _Cover(share, textons.side)
    if shape != free.shape and cover.fullest < _THINNEST:
        return values
    seam = Seam(share > 0.3, _SEAM)
    start = resize(values, shape, periodic=True)
    current = start
    scatter = textons.spread.sum(axis=1)
    rates = _RATE * (scatter + np.median(scatter)) / 2
    multipliers: Floats = np.zeros(len(target))
    for step in range(steps):
        progress.report("Placing textons", step / steps)
        names, shares = cover.lattice(step)
        weights = shares**2
        points = _stretched(cover.coordinates(textons, current, names), weights, textons, target)
        labels = nearest(points, textons.centres, multipliers)
        made = np.bincount(labels, weights, len(target))
        multipliers += rates * np.log((made + 1) / (target * weights.sum() + 1))
        blend = cover.blend(_patterns(textons, labels), names, start)
        current = start + share * seam.mend(blend - start)
    change: Floats = current - start
    if shape != free.shape:
        change = Seam(free, _SEAM).mend(resize(change, free.shape, periodic=True))
    return values + change


def _patterns(textons: Textons, labels: Ints) -> Callable[[slice], Floats]:
    return lambda batch: textons.patterns[labels[batch]]


def _stretched(points: Floats, weights: Floats, textons: Textons, target: Floats) -> Floats:
    """Move patches toward the target's mean and variance, each as far as it is free."""
    wanted_mean = target @ textons.centres
    wanted_variance = target @ ((textons.centres - wanted_mean) ** 2 + textons.spread)
    shares = weights / weights.sum()
    centred = points - shares @ points
    gain = np.sqrt(wanted_variance / (shares @ centred**2 + 1e-12)).clip(0.3, 4)
    wanted = centred * gain.astype(np.float32) + wanted_mean.astype(np.float32)
    return points + weights[:, None] * (wanted - points)


def shares_within(values: Floats, where: Mask, textons: Textons) -> Floats:
    """The histogram of the textons that are nearest to the patches `where` in a torus."""
    shape = shrunk(where.shape, textons.scale)
    share = np.abs(resize(where, shape, periodic=True))
    cover = _Cover(share * (share >= 0.5 * share.max()), textons.side)
    names, shares = cover.lattice(0)
    points = cover.coordinates(textons, resize(values, shape, periodic=True), names)
    counts = np.bincount(nearest(points, textons.centres), shares**2, len(textons.centres))
    return counts / counts.sum()


def rebuilt(values: Floats, textons: Textons) -> Floats:
    """The blend of the nearest textons to the patches of a torus: the image without its grain."""
    cover = _Cover(np.ones(values.shape[1:], np.float32), textons.side)
    names, _ = cover.lattice(0)
    labels = nearest(cover.coordinates(textons, values, names), textons.centres)
    return cover.blend(_patterns(textons, labels), names, values)


def draw_grain(
    values: Floats, free: Mask, textons: Textons, grain: Floats, rng: np.random.Generator
) -> Floats:
    """Gaussian noise for the free pixels, with the spectrum that goes with the texton there.

    `grain` is its deviation along each vector of the textons' basis. All patches shape one
    field of white noise, so that overlapping ones agree and blending does not damp it.
    """
    cover = _Cover(free.astype(np.float32), textons.side)
    names, _ = cover.lattice(0)
    labels = nearest(cover.coordinates(textons, values, names), textons.centres)
    noise = rng.standard_normal(values.shape, np.float32)

    def shaped(batch: slice) -> Floats:
        white = rotated(cover.patches.cut(noise, names[batch]), textons.basis)
        return rotated(white * grain[labels[batch]], textons.basis.T)

    return _GRAIN * Seam(free, _GRAIN_SEAM).mend(cover.blend(shaped, names, np.zeros_like(noise)))
