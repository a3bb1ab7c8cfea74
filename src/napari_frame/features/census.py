"""A sample of the example's pixels, and which of them lie in places that look like a hole.

A hole need not show the whole example's histograms: one in empty background should hold no
nucleus. So the default model keeps each statistic site by site, and counts a site by how much
its place resembles the hole in brightness and contrast. In an even texture all places do, and
the hole is held to the histograms of the whole, as in a Julesz ensemble.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_frame.arrays.canvas import Example
from napari_frame.arrays.resample import blur, bridged, resize, shrunk
from napari_frame.features.clusters import means
from napari_frame.hints import Array, Floats, Ints, Mask, Shape

#: Looks are measured on a grid that is coarser by this factor, and a place is two steps wide.
_STEP = 4
#: The first entries of a look are the logarithms of the contrast in this many bands.
_BANDS = 2
#: The squared difference in looks at which a place counts 1/e as much as the best one.
_TOLERANCE = 1.5
#: The share that a first guess at the hole has in its contrast. The rest comes from the rim.
_GUESS = 0.05
#: Deeper than this inside a hole, the rim says ever less about it.
_MEMORY = 40
#: The most places of a hole that are looked up.
_QUERIES = 200
#: Contrast is pooled by a Gaussian of this many steps.
_POOL = 1.5
#: A glow counts as false when its square exceeds this share of the ground's own variance.
_GATE = 0.3
#: An object enters the hole where the rim is this many glows above the ground.
_OBJECT = 2
#: A glow is at least this many steps wide. Anything thinner is a line that the spectrum foretold.
_BROAD = 6
#: The peak of a glow is at most this many times as high as its broad part.
_PEAK = 4
#: The spectrum foretells an object, as in a lattice, if it gives this share of the highest one.
_FORETOLD = 0.5
#: How much a difference in brightness counts, in units of the local contrast.
_BRIGHTNESS = 7.0


@dataclass(frozen=True, eq=False)
class Sites:
    """Pixels of the examples in random order: the example of each, and its (axes, sites) index."""

    owners: Ints
    indices: Ints

    @classmethod
    def draw(
        cls, examples: Sequence[Example], window: Shape, count: int, rng: np.random.Generator
    ) -> "Sites":
        """Up to `count` centres of windows in the regions, each as likely as it is relevant."""
        allowed = [example.fits(window) for example in examples]
        relevance = np.concatenate(
            [e.relevance[own] for e, own in zip(examples, allowed, strict=True)]
        )
        # The first arrivals of a race are a weighted sample without replacement.
        arrivals = rng.standard_exponential(len(relevance), np.float32) / relevance
        count = min(count, len(arrivals))
        chosen = rng.permutation(np.sort(np.argpartition(arrivals, count - 1)[:count]))
        owners = np.repeat(np.arange(len(examples)), [own.sum() for own in allowed])
        indices = np.hstack([np.nonzero(own) for own in allowed])
        return cls(owners[chosen], indices[:, chosen])

    def of(self, number: int) -> tuple[Ints, Ints]:
        """Which sites lie in one example, and their indices in it."""
        return self._by_example.get(number, (self.owners[:0], self.indices[:, :0]))

    @cached_property
    def _by_example(self) -> dict[int, tuple[Ints, Ints]]:
        owned = {int(n): np.flatnonzero(self.owners == n) for n in np.unique(self.owners)}
        return {number: (own, self.indices[:, own]) for number, own in owned.items()}

    def read(self, maps: Iterable[Array], shapes: Sequence[Shape] | None = None) -> Array:
        """The value at each site of one map for each example. Leading axes come out last.

        With the examples' `shapes` given, the maps may be on coarser grids.
        """
        parts = []
        for number, values in enumerate(maps):
            grid = values.shape[values.ndim - len(self.indices) :]
            key = (number, grid, grid if shapes is None else shapes[number])
            if key not in self._flat:
                scaled = (
                    self.of(number)[1] * np.reshape(grid, (-1, 1)) // np.reshape(key[2], (-1, 1))
                )
                self._flat[key] = np.ravel_multi_index(tuple(scaled), grid)
            parts.append(
                values.reshape(*values.shape[: -len(grid)], -1).take(self._flat[key], -1).T
            )
        return parts[0] if len(parts) == 1 else np.concatenate(parts)[self._unsorted]

    @cached_property
    def _flat(self) -> dict[tuple[int, Shape, Shape], Ints]:
        return {}

    @cached_property
    def _unsorted(self) -> Ints:
        """From the order of the examples back to the sites' own."""
        return np.argsort(np.argsort(self.owners, kind="stable"))


@dataclass(frozen=True, eq=False)
class Census:
    """The place that each site lies in, and the `looks` of each place."""

    places: Ints
    looks: Floats

    @classmethod
    def take(cls, examples: Sequence[Example], sites: Sites) -> "Census":
        """Describe the surroundings of the sites, in examples whose gaps are bridged."""
        maps = (_looks(example.values, example.region, 0.0) for example in examples)
        looks = sites.read(maps, [example.region.shape for example in examples])
        cells = np.vstack([sites.owners, sites.indices // (2 * _STEP)])
        numbers = np.ravel_multi_index(tuple(cells), cells.max(axis=1) + 1)
        places = np.unique(numbers, return_inverse=True)[1]
        return cls(places.astype(np.int32), means(looks, places))

    def evenly(self) -> Floats:
        """Weights under which every site counts the same."""
        return np.full(len(self.places), 1 / len(self.places))

    def contrast(self, weights: Floats) -> float:
        """The coarse contrast under some weights, as a share of the whole example's, up to 1."""
        energy = np.exp(self.looks[self.places, _BANDS - 1])
        return min(float(np.sqrt(weights @ energy / energy.mean())), 1.0)

    def weights(self, guess: Floats, free: Mask) -> Floats:
        """How much each site counts for the free pixels, given a first guess at them."""
        if free.all():
            return self.evenly()
        looks = _looks(guess, ~free, _GUESS)
        share = resize(free, looks.shape[1:])
        inside = share >= 0.3 * share.max()
        every = slice(None, None, 1 + int(inside.sum()) // _QUERIES)
        depth = ndimage.distance_transform_cdt(np.where(share > 0.99, 1, 0))[inside][every] * _STEP
        informed = np.clip(2 - depth / _MEMORY, 0, 1)
        unlike = _unlikeness(_grounded(looks, share >= 0.5)[:, inside].T[every], self.looks)
        votes = np.exp((unlike.min(axis=1, keepdims=True) - unlike) / np.float32(_TOLERANCE))
        sizes = np.bincount(self.places).astype(np.float32)
        alike = (informed / (votes @ sizes)) @ votes / len(informed)
        return alike[self.places] + (1 - informed.mean() + 1e-9) * self.evenly()


def _looks(values: Floats, known: Mask, guess: float) -> Floats:
    """On a coarse grid: the logarithm of the fine and the coarse contrast, then the local mean."""
    ndim, grid = known.ndim, shrunk(known.shape, _STEP)
    small = resize(values, grid)
    smooth, smoother = blur(values, 1.0, ndim), resize(blur(small, 0.8, ndim), known.shape)
    energy = np.stack([((values - smooth) ** 2).sum(0), ((smooth - smoother) ** 2).sum(0)])

    def log_contrast(weights: Mask) -> tuple[Floats, Floats]:
        coarse = resize(np.concatenate([energy * weights, weights[None]]), grid).clip(0)
        pooled = blur(coarse, _POOL, ndim)
        return np.log(pooled[:-1] / (pooled[-1] + 1e-6) + 1e-5), coarse[-1]

    contrast, share = log_contrast(known)
    contrast = bridged(contrast, share >= 0.5 * share.max())
    if guess:
        contrast += np.float32(guess) * (log_contrast(np.ones_like(known))[0] - contrast)
    return np.concatenate([contrast, blur(small, 0.9, ndim)])


def _grounded(looks: Floats, hole: Mask) -> Floats:
    """Take a false glow out of a hole's looks.

    A Gaussian guess falls back to the mean of the surroundings. Where a few objects lie on a
    quiet ground, that is a glow which would grow into one more object. So if most of the rim is
    ground, a place counts as ground too, unless an object enters at the nearest part of the rim.
    """
    contrast, levels = looks[:_BANDS], np.moveaxis(looks[_BANDS:], 0, -1)
    rim = ndimage.maximum_filter(hole, 3) & ~hole
    if not rim.any():
        return looks
    ground = np.median(levels[rim], axis=0)
    glow = levels[~hole].mean(axis=0) - ground
    unrest = ((levels - ground) ** 2).sum(axis=-1) + np.exp(contrast).sum(axis=0)
    if glow @ glow <= _GATE * np.median(unrest[rim]):
        return looks
    heights = (levels - ground) @ glow / (glow @ glow)
    beside = heights[tuple(ndimage.distance_transform_edt(hole, None, False, True))]
    broad = np.minimum(heights, _PEAK * ndimage.grey_opening(heights, _BROAD).clip(0))
    false = np.maximum(broad - np.minimum(beside, 0), _humps(heights, hole)) * (beside < _OBJECT)
    return np.concatenate([contrast, looks[_BANDS:] - np.multiply.outer(glow, false)])


def _humps(heights: Floats, hole: Mask) -> Floats:
    """What rises inside a hole with no ridge to the known pixels, and too faintly for an object."""
    from skimage.morphology import reconstruction

    sure = ~hole | (heights > _FORETOLD * heights[~hole].max())
    return heights - reconstruction(np.where(sure, heights, heights.min()), heights)


def _unlikeness(first: Floats, second: Floats) -> Floats:
    """Between all pairs of looks. A difference in brightness counts against the local contrast."""

    def squares(part: slice) -> Floats:
        a, b = first[:, part].astype(float), second[:, part].astype(float)
        return ((a**2).sum(1)[:, None] + (b**2).sum(1) - 2 * a @ b.T).astype(np.float32)

    variance = (
        np.add.outer(*(np.exp(looks[:, :_BANDS]).sum(1) for looks in (first, second))) / _BRIGHTNESS
    )
    return squares(slice(_BANDS)) / _BANDS + squares(slice(_BANDS, None)) / variance
