"""Filters that are learnt from the example, to capture what a fixed, smooth bank misses."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_frame.arrays.canvas import Example
from napari_frame.arrays.kmeans import cluster, means
from napari_frame.hints import Floats
from .responses import Filter, backward, fast_shape, forward

#: The sides of the learnt filters, by the number of dimensions.
_FILTER_SIDES_PIXELS = {1: (7, 15, 31), 2: (5, 9, 15), 3: (3, 5)}
#: The number of sparse filters, and also of texton masks, that are kept for each side.
_FILTERS_PER_SIDE = 4
#: The number of candidates of each kind. Those with the least Gaussian responses are kept.
_CANDIDATES = 12
#: The most patches to learn from. A side with fewer than a tenth of this number is skipped.
_MAX_PATCHES = 4000
#: Sparse filters lie in the span of this many principal components of the patches.
_PRINCIPAL_COMPONENTS = 24
#: The number of iterations of FastICA.
_ICA_STEPS = 15
#: How far apart the pixels of a pair may be along each axis, by the number of dimensions.
_LONGEST_OFFSET_PIXELS = {1: 128, 2: 24, 3: 6}
#: The most pairs of pixels that are offered as filters.
_MAX_PAIRS = 12


def learnt_filters(examples: Sequence[Example]) -> Iterator[Filter]:
    """Yield the filters whose responses to the first component are furthest from Gaussian.

    Sparse filters come from independent component analysis, and texton masks from k-means.
    """
    for side in _FILTER_SIDES_PIXELS[examples[0].region.ndim]:
        patches = _patches(examples, side)
        if len(patches) < _MAX_PATCHES // 10 or not np.ptp(patches, axis=0).any():
            continue
        rows = patches.reshape(len(patches), -1)
        rows = rows - rows.mean(axis=1, keepdims=True)
        kinds = {
            "Sparse": _independent_components(rows),
            "Texton": means(rows, cluster(rows, _CANDIDATES, rounds=6)),
        }
        for kind, candidates in kinds.items():
            candidates = candidates[np.linalg.norm(candidates, axis=1) > 1e-6]
            candidates = candidates / np.linalg.norm(candidates, axis=1, keepdims=True)
            best = np.argsort(-_negentropy(rows @ candidates.T), kind="stable")[:_FILTERS_PER_SIDE]
            for number, weights in enumerate(candidates[best].astype(np.float32), start=1):
                yield Filter(f"{kind} {side}, number {number}", weights.reshape(patches.shape[1:]))


def far_pairs(examples: Sequence[Example]) -> Iterator[Filter]:
    """Yield a filter that subtracts two pixels, for the offsets where their correlation peaks.

    Where the correlation has a negative trough, the filter adds the two pixels. These are the pairs
    of Versteegen, Gimel'farb and Riddle (2016), as linear filters.
    """
    ndim = examples[0].region.ndim
    lag = min(_LONGEST_OFFSET_PIXELS[ndim], max(min(e.region.shape) for e in examples) // 3)
    covariance = np.sum([_lagged_sums(example, lag) for example in examples], axis=0)
    magnitudes = np.abs(covariance)
    peaks = (
        np.argwhere((magnitudes == ndimage.maximum_filter(magnitudes, 3)) & (magnitudes > 0)) - lag
    )
    # Of two opposite offsets only one is kept, and touching pixels are left to the gradients.
    offsets = [o for o in peaks.tolist() if o > [0] * ndim and max(map(abs, o)) > 1]
    offsets.sort(key=lambda offset: -magnitudes[tuple(np.add(offset, lag))])
    for offset in offsets[:_MAX_PAIRS]:
        weights = np.zeros(np.abs(offset) + 1)
        first = np.clip(np.negative(offset), 0, None)
        weights[tuple(first)] = 1
        weights[tuple(first + offset)] = -np.sign(covariance[tuple(np.add(offset, lag))])
        name = f"Pair at {', '.join(map(str, offset))}"
        yield Filter(name, (weights / 2**0.5).astype(np.float32))


def _lagged_sums(example: Example, lag: int) -> Floats:
    """Return the sum of the products of the first component's pixels at each offset."""
    plane, region = example.values[0], example.region
    shape = fast_shape(region.shape, 2 * lag)
    power = np.abs(forward((plane - plane[region].mean()) * region, shape)) ** 2
    return backward(power, shape)[np.ix_(*[np.arange(-lag, lag + 1)] * region.ndim)]


def _patches(examples: Sequence[Example], side: int) -> Floats:
    """Return some whole patches of the first component in random order, the same each time."""
    rng, window = np.random.default_rng(0), (side,) * examples[0].region.ndim
    patches = [np.empty((0, *window), np.float32)]
    for example in examples:
        corners = rng.permutation(np.argwhere(example.fits(window)) - side // 2)[:_MAX_PATCHES]
        if len(corners):
            patches.append(sliding_window_view(example.values[0], window)[tuple(corners.T)])
    return rng.permutation(np.concatenate(patches))[:_MAX_PATCHES]


def _independent_components(rows: Floats) -> Floats:
    """Return the filters of FastICA with symmetric decorrelation (Hyvärinen, 1999), one a row."""
    rows = rows - rows.mean(axis=0)
    powers, axes = np.linalg.eigh(np.cov(rows.T))
    powers, axes = powers[-_PRINCIPAL_COMPONENTS:].clip(0), axes[:, -_PRINCIPAL_COMPONENTS:]
    whitener = axes / np.sqrt(powers + 1e-3 * powers.max() + 1e-20)
    white = rows @ whitener
    count = min(_CANDIDATES, white.shape[1])
    unmixing = np.random.default_rng(0).normal(size=(count, white.shape[1]))
    for _ in range(_ICA_STEPS):
        left, _, right = np.linalg.svd(unmixing, full_matrices=False)
        orthonormal = left @ right
        activations = np.tanh(white @ orthonormal.T)
        unmixing = (
            activations.T @ white / len(white)
            - (1 - activations**2).mean(axis=0)[:, None] * orthonormal
        )
    return orthonormal @ whitener.T


def _negentropy(responses: Floats) -> Floats:
    """Return how far each column is from Gaussian, by its skewness and its kurtosis."""
    standard = (responses - responses.mean(axis=0)) / (responses.std(axis=0) + 1e-20)
    squares = standard * standard
    return (squares * standard).mean(axis=0) ** 2 / 12 + ((squares**2).mean(axis=0) - 3) ** 2 / 48
