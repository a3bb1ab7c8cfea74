"""How alike two places of an image look. An object with look-alikes elsewhere is no defect."""

from functools import partial

import numpy as np
from scipy import ndimage

from napari_frame.arrays import boxes
from napari_frame.arrays.kmeans import nearest_centres
from napari_frame.arrays.resample import blur, resize, shrunk, split_into_bands, subsample
from napari_frame.hints import Array, Floats, Ints, Mask

#: The finest frequency band is what a Gaussian blur with this standard deviation removes.
_DETAIL_SIGMA_PIXELS = 1.0
#: Blurs with these standard deviations separate the coarser bands, and pool the bands' energies.
#: Their unit is the step of a grid of every second pixel.
_BAND_SIGMAS_STEPS = (1.2, 3.0)
#: Before whitening, this share of the mean variance is added to the variance in every direction.
_RIDGE_SHARE = 0.05
#: An object does not count as a look-alike of an object that is more than this many times as long.
_MOST_LENGTH_RATIO = 3.0
#: This many ordinary places are sampled, to be searched for look-alikes.
_ORDINARY_PLACES = 1500
#: At most this many places within unusual objects are searched for look-alikes.
_MOST_UNUSUAL_PLACES = 3000
#: An object's appearance is distinct if it is further from the mean ordinary appearance than this
#: share of the ordinary places are.
_ORDINARY_QUANTILE = 0.9
#: Likeness to a user's marks is measured against at most this many ordinary places.
_MOST_UNMARKED_PLACES = 400


def appearance(values: Floats) -> Floats:
    """Return what the surroundings of every second pixel look like, as (features, *grid).

    The features are the local mean of each component at two widths, and the log energy of each
    frequency band at two widths. None of the features changes when an object is rotated.
    """
    ndim, grid = values.ndim - 1, shrunk(values.shape[1:], 2)
    small, detail = resize(values, grid), values - blur(values, _DETAIL_SIGMA_PIXELS, ndim)
    *bands, local_means = split_into_bands(small, _BAND_SIGMAS_STEPS, ndim)
    finest_energy = resize((detail**2).sum(axis=0), grid).clip(0)
    energies = np.stack([finest_energy, *((band**2).sum(axis=0) for band in bands)])
    pooled = np.concatenate([blur(energies, sigma, ndim) for sigma in _BAND_SIGMAS_STEPS])
    return np.concatenate([small, local_means, np.log(pooled + 1e-4)])


class Lookalikes:
    """The appearances of an image's places, whitened by the covariance of its `ordinary` places."""

    def __init__(self, values: Floats, ordinary: Mask) -> None:
        features = appearance(values)
        self._shape, self._grid = ordinary.shape, features.shape[1:]
        points = features.reshape(len(features), -1).T
        rng, sites = np.random.default_rng(0), np.flatnonzero(on_grid(ordinary))
        ordinary_points = points[rng.choice(sites if len(sites) else len(points), _ORDINARY_PLACES)]
        self._centre = ordinary_points.mean(axis=0)
        variances, axes = np.linalg.eigh(np.cov(ordinary_points.T))
        deviations = np.sqrt(variances.clip(0) + _RIDGE_SHARE * variances.mean() + 1e-6)
        self._whitener = (axes / deviations).astype(np.float32)
        self._points = self._whitened(points)
        self._ordinary_points = self._whitened(ordinary_points)

    def novelty(self, objects: Ints, lookalike_count: int) -> Floats:
        """Return, by label, how far each object is from having `lookalike_count` look-alikes.

        Each place of an object has a distance in appearance to the nearest ordinary place or, if
        that is less, to the last of its `lookalike_count` nearest other objects. The novelty is the
        root mean square of those distances, divided by that of the distances to the mean ordinary
        appearance. It is about 1 for a unique object, and near 0 for one of many.
        """
        grid_labels = on_grid(objects).ravel()
        sites = np.flatnonzero(grid_labels)
        sites = subsample(sites, _MOST_UNUSUAL_PLACES, axis=0)
        sites = sites[np.argsort(grid_labels[sites], kind="stable")]
        points, labels = self._points[sites], grid_labels[sites]
        squares = (points**2).sum(axis=1)
        object_labels, starts = np.unique(labels, return_index=True)
        distances = _nearest_distances(points, self._ordinary_points)
        if len(object_labels) > lookalike_count:
            # These are squared distances, from each place to each place and then to each object.
            to_places = squares[:, None] + squares - 2 * points @ points.T
            to_objects = np.minimum.reduceat(to_places, starts, axis=1)
            spans = ndimage.find_objects(objects)
            lengths = np.array([np.linalg.norm(boxes.extent(spans[n - 1])) for n in object_labels])
            site_lengths = lengths[np.searchsorted(object_labels, labels), None]
            to_objects[_MOST_LENGTH_RATIO * lengths < site_lengths] = np.inf
            # A place's nearest object is the one that it lies in, which takes the index 0.
            to_last = np.partition(to_objects, lookalike_count)[:, lookalike_count]
            distances = np.minimum(distances, np.sqrt(to_last.clip(0)))
        sum_by_object = partial(np.bincount, labels, minlength=objects.max() + 1)
        to_lookalikes, to_centre = sum_by_object(distances**2), sum_by_object(squares)
        # An object can be unusual in a way that its appearance does not show, as a rotated patch of
        # texture is. Look-alikes say nothing about such an object, so its novelty is 1.
        limit = np.quantile((self._ordinary_points**2).sum(axis=1), _ORDINARY_QUANTILE)
        distinct = to_centre > sum_by_object() * limit
        return np.where(distinct, np.sqrt(to_lookalikes / (to_centre + 1e-9)), 1)

    def likeness(self, marked: Floats) -> Floats:
        """Return how many times nearer each pixel is to a `marked` appearance than to the rest."""
        marks, ordinary = self._whitened(marked), self._ordinary_points
        # Unmarked objects that look like the marked ones may be in the ordinary sample. Places that
        # are nearer to a mark than to the mean appearance are left out, up to a tenth of all.
        gaps = _nearest_distances(ordinary, marks) - np.linalg.norm(ordinary, axis=1)
        unmarked = ordinary[gaps >= min(np.quantile(gaps, 1 - _ORDINARY_QUANTILE), 0)]
        to_unmarked = _nearest_distances(self._points, unmarked[:_MOST_UNMARKED_PLACES])
        # The usual distance between ordinary places, from one in five to the others, is added so
        # that the ratio stays finite at the marks.
        spacing = np.median(_nearest_distances(ordinary[::5], np.delete(ordinary, np.s_[::5], 0)))
        ratios = to_unmarked / (_nearest_distances(self._points, marks) + spacing)
        return resize(ratios.reshape(self._grid), self._shape)

    def _whitened(self, points: Floats) -> Floats:
        return (points - self._centre) @ self._whitener


def on_grid(values: Array) -> Array:
    """Return a map's values on the grid of `appearance`, which has every second pixel."""
    pairs = zip(shrunk(values.shape, 2), values.shape, strict=True)
    return values[np.ix_(*(((np.arange(n) + 0.5) * length / n).astype(int) for n, length in pairs))]


def _nearest_distances(points: Floats, others: Floats) -> Floats:
    return np.linalg.norm(points - others[nearest_centres(points, others)], axis=1)
