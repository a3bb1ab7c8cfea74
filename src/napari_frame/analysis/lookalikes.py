"""How alike two places of an image look. An object with look-alikes elsewhere is no defect."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from napari_frame.arrays import boxes
from napari_frame.arrays.kmeans import nearest
from napari_frame.arrays.resample import blur, resize, shrunk
from napari_frame.hints import Array, Floats, Ints, Mask

#: The standard deviations of the Gaussians whose differences are the frequency bands. Their unit is
#: the step of a grid of every second pixel.
_BAND_SIGMAS = (0.5, 1.2, 3.0)
#: An object does not count as a look-alike of an object that is more than this many times as long.
_MOST_LENGTH_RATIO = 3.0
#: This many ordinary places are sampled, to be searched for look-alikes.
_ORDINARY_PLACES = 1500
#: At most this many places within unusual objects are searched for look-alikes.
_MOST_UNUSUAL_PLACES = 3000
#: An object's appearance is distinct if it is further from the mean ordinary appearance than this
#: share of the ordinary places are.
_ORDINARY_QUANTILE = 0.9


def appearance(values: Floats) -> Floats:
    """Return what the surroundings of every second pixel look like, as (features, *grid).

    The features are the local mean of each component at two widths, and the log energy of each
    frequency band at two widths. None of the features changes when an object is rotated.
    """
    ndim, grid = values.ndim - 1, shrunk(values.shape[1:], 2)
    small, detail = resize(values, grid), values - blur(values, 1.0, ndim)
    smooth = [small, *(blur(small, sigma, ndim) for sigma in _BAND_SIGMAS[1:])]
    powers = [resize((detail**2).sum(axis=0), grid).clip(0)]
    powers += [((fine - coarse) ** 2).sum(axis=0) for fine, coarse in pairwise(smooth)]
    pooled = np.concatenate([blur(np.stack(powers), sigma, ndim) for sigma in _BAND_SIGMAS[1:]])
    return np.concatenate([smooth[0], smooth[2], np.log(pooled + 1e-4)])


class Lookalikes:
    """The appearances of an image's places, whitened by the covariance of its `ordinary` places."""

    def __init__(self, values: Floats, ordinary: Mask) -> None:
        features = appearance(values)
        self.shape, self._grid = ordinary.shape, features.shape[1:]
        points = features.reshape(len(features), -1).T
        rng, sites = np.random.default_rng(0), np.flatnonzero(on_grid(ordinary))
        ordinary_points = points[rng.choice(sites if len(sites) else len(points), _ORDINARY_PLACES)]
        self._centre = ordinary_points.mean(axis=0)
        power, axes = np.linalg.eigh(np.cov(ordinary_points.T))
        self._whitener = (axes / np.sqrt(power.clip(0) + 0.05 * power.mean() + 1e-6)).astype("f4")
        self._points = self._whitened(points)
        self._ordinary_points = self._whitened(ordinary_points)
        self._spacing = np.median(
            _distances(self._ordinary_points[::5], np.delete(self._ordinary_points, np.s_[::5], 0))
        )

    def novelty(self, objects: Ints, lookalike_count: int) -> Floats:
        """Return, by label, how far each object is from having `lookalike_count` look-alikes.

        Each place of an object has a distance in appearance to the nearest ordinary place or, if
        that is less, to the last of its `lookalike_count` nearest other objects. The novelty is the
        root mean square of those distances, divided by that of the distances to the mean ordinary
        appearance. It is about 1 for a unique object, and near 0 for one of many.
        """
        labels = on_grid(objects).ravel()
        sites = np.flatnonzero(labels)
        sites = sites[:: 1 + len(sites) // _MOST_UNUSUAL_PLACES]
        sites = sites[np.argsort(labels[sites], kind="stable")]
        points = self._points[sites]
        object_labels, starts = np.unique(labels[sites], return_index=True)
        nearest_distances = _distances(points, self._ordinary_points)
        if len(object_labels) > lookalike_count:
            squares = (points**2).sum(axis=1)
            squared_distances = np.minimum.reduceat(
                squares[:, None] + squares - 2 * points @ points.T, starts, 1
            )
            spans = ndimage.find_objects(objects)
            lengths = np.array([np.linalg.norm(boxes.extent(spans[n - 1])) for n in object_labels])
            site_lengths = lengths[np.searchsorted(object_labels, labels[sites]), None]
            squared_distances[_MOST_LENGTH_RATIO * lengths < site_lengths] = np.inf
            # A place's nearest object is the one that it lies in, which takes the index 0.
            last = np.partition(squared_distances, lookalike_count)[:, lookalike_count]
            nearest_distances = np.minimum(nearest_distances, np.sqrt(last.clip(0)))
        sums = (
            np.bincount(labels[sites], weights, objects.max() + 1)
            for weights in (nearest_distances**2, (points**2).sum(axis=1), None)
        )
        to_lookalikes, to_centre, count = sums
        # An object can be unusual in a way that its appearance does not show, as a rotated patch of
        # texture is. Look-alikes say nothing about such an object, so its novelty is 1.
        limit = np.quantile((self._ordinary_points**2).sum(axis=1), _ORDINARY_QUANTILE)
        distinct = to_centre > count * limit
        return np.where(distinct, np.sqrt(to_lookalikes / (to_centre + 1e-9)), 1)

    def likeness(self, marked: Floats) -> Floats:
        """Return how many times nearer each pixel is to a `marked` appearance than to the rest."""
        marks = self._whitened(marked)
        # Unmarked objects that look like the marked ones may be in the ordinary sample. The
        # ordinary places that are nearest to the marks are therefore left out.
        ordinary = self._ordinary_points
        gaps = _distances(ordinary, marks) - np.linalg.norm(ordinary, axis=1)
        unlike_marks = ordinary[gaps >= min(np.quantile(gaps, 1 - _ORDINARY_QUANTILE), 0)]
        to_marks = _distances(self._points, marks) + self._spacing
        ratios = _distances(self._points, unlike_marks[:400]) / to_marks
        return resize(ratios.reshape(self._grid), self.shape)

    def _whitened(self, points: Floats) -> Floats:
        return (points - self._centre) @ self._whitener


def on_grid(values: Array) -> Array:
    """Return a map's values on the grid of `appearance`, which has every second pixel."""
    pairs = zip(shrunk(values.shape, 2), values.shape, strict=True)
    return values[np.ix_(*(((np.arange(n) + 0.5) * length / n).astype(int) for n, length in pairs))]


def _distances(points: Floats, others: Floats) -> Floats:
    return np.linalg.norm(points - others[nearest(points, others)], axis=1)
