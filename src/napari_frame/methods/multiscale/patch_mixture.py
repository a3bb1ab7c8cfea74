"""A mixture of Gaussians over small patches, which predicts unseen pixels from those around them.

Each Gaussian is a texton with a covariance. A patch's mean is left free, so one texton serves any
brightness. The nearest work is Zoran and Weiss (2011), and Yu, Sapiro and Mallat (2012).
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from napari_frame.arrays.resample import box_sums
from napari_frame.compute import cores, inlined, kernel
from napari_frame.hints import Array, Floats, Ints, Mask, Rng
from napari_frame.simd import (
    WIDTH,
    add,
    aligned,
    clamp,
    inverse_root,
    load,
    madd,
    multiply,
    splat,
    store,
    subtract,
)
from .patches import gap_counts, read_windows, window_offsets

#: The side of a patch, by the number of dimensions.
SIDE = {1: 15, 2: 7, 3: 3}
#: The kernels treat all textons at once, one in each lane of a vector.
TEXTONS = WIDTH
#: The number of directions that `_directions` tells apart.
_DIRECTIONS = 4
#: The number of patches that are grouped by contrast and direction to start the textons.
_INITIAL_PATCHES = 4000
#: The number of patches that are then assigned to their likeliest textons, to estimate the textons
#: again. Further rounds do not improve the predictions.
_TRAINING_PATCHES = 12_000
#: A texton's covariance is shrunk toward the pooled covariance of all patches, scaled to the
#: texton's variance, with the weight of this many patches.
_PRIOR_PATCHES = 12
#: White noise of this share of a texton's variance keeps its covariance invertible in float32.
_NUGGET_VARIANCE_SHARE = 1e-4
#: No texton has less variance than this, in working units.
_MIN_VARIANCE = 1e-9
#: A patch with more than this share of unseen pixels has too few seen pixels to predict them.
_MAX_UNSEEN_SHARE = 0.85


def thin_pixels(unseen: Mask) -> Mask:
    """Return the unseen pixels that lie neither in nor beside a patch that is nearly all unseen."""
    side = SIDE[unseen.ndim]
    deep = box_sums(unseen, side) > _MAX_UNSEEN_SHARE * side**unseen.ndim
    return unseen & (box_sums(deep, side + 2) == 0) if deep.any() else unseen


class PatchMixture(NamedTuple):
    """The Gaussian textons of one component.

    Attributes
    ----------
    precisions
        The inverse of each texton's covariance, (pixels, pixels, textons). Adding a constant to a
        patch does not change its quadratic form.
    costs
        Twice each texton's negative log density at a flat patch, with its prior, up to a constant.
    """

    precisions: Floats
    costs: Floats

    @classmethod
    def fit(cls, plane: Floats, known: Mask, rng: Rng) -> "PatchMixture":
        """Return the mixture of a plane whose gaps are interpolated."""
        patches = _training_patches(plane, known, rng)
        initial = patches[:_INITIAL_PATCHES]
        variances = (initial**2).mean(axis=1)
        normalised = initial / np.sqrt(variances + variances.min() + _MIN_VARIANCE)[:, None]
        pooled = (normalised.T @ normalised + np.eye(initial.shape[1])) / (len(initial) + 1)
        labels = np.argsort(np.argsort(variances)) * TEXTONS // len(initial)
        if plane.ndim > 1:
            cubes = initial.reshape(-1, *[SIDE[plane.ndim]] * plane.ndim)
            labels = labels // _DIRECTIONS * _DIRECTIONS + _directions(cubes)
        start = cls._of_groups(initial, labels, pooled)
        return cls._of_groups(patches, likeliest_textons(patches, start), pooled)

    @classmethod
    def _of_groups(cls, patches: Floats, labels: Ints, pooled: Floats) -> "PatchMixture":
        """Return the mixture that has a texton for the patches of each label."""
        size, counts = len(pooled), np.bincount(labels, minlength=TEXTONS)
        groups = np.split(patches[np.argsort(labels.astype(np.int8), stable=True)], counts.cumsum())
        scatters = np.array([members.T @ members for members in groups[:-1]], float)
        members = counts.reshape(-1, 1, 1)
        variances = np.trace(scatters, 0, 1, 2).reshape(-1, 1, 1) / (size * members.clip(1))
        # A patch is as likely after a half turn, which reverses the order of its pixels.
        scatters = (scatters + scatters[:, ::-1, ::-1]) / 2 + _PRIOR_PATCHES * variances * pooled
        covariances = scatters / (members + _PRIOR_PATCHES)
        # The patches' means were removed, so the covariance is singular. An arbitrary variance of
        # the mean is added to invert it, and is then projected out again.
        nugget = (_NUGGET_VARIANCE_SHARE * variances + _MIN_VARIANCE) * np.eye(size)
        covariances += nugget + variances / size
        centring = np.eye(size) - 1 / size
        precisions = centring @ np.linalg.inv(covariances) @ centring
        costs = np.linalg.slogdet(covariances)[1] - np.log(variances.ravel() + _MIN_VARIANCE)
        costs = np.where(counts, costs - 2 * np.log(counts.clip(1)), np.inf)
        return cls(aligned(np.moveaxis(precisions, 0, -1)), costs.astype(np.float32))

    def predict(
        self, plane: Floats, unseen: Mask, wanted: Mask, rng: Rng | None = None
    ) -> tuple[Floats, Floats]:
        """Return the value and the standard deviation of each `wanted` pixel, given the seen ones.

        With `rng` the values are a sample, in which each pixel is drawn given the pixels before it.
        Without `rng` they are the conditional means. A pixel's present value is never used to
        predict that pixel.
        """
        half = SIDE[plane.ndim] // 2
        values = np.pad(np.where(unseen, np.float32(np.nan), plane), half, constant_values=np.nan)
        centres = np.flatnonzero(np.pad(wanted, half))
        offsets = window_offsets(values.shape, 2 * half + 1)[0]
        if rng:
            uniforms, normals = rng.random(len(centres)), rng.normal(size=len(centres))
            return condition(values.ravel(), centres, offsets, self, uniforms, normals)

        def means(batch: Ints) -> tuple[Floats, Floats]:
            return condition(values.ravel(), batch, offsets, self, np.empty(0), np.empty(0))

        with ThreadPoolExecutor(cores()) as pool:  # Means do not depend on each other.
            parts = list(pool.map(means, np.array_split(centres, cores())))
        estimates, deviations = np.hstack(parts)
        return estimates, deviations


def _training_patches(plane: Floats, known: Mask, rng: Rng) -> Floats:
    """Return random patches with the fewest gaps, minus their means, as (patches, pixels)."""
    side = SIDE[plane.ndim]
    plane = np.pad(plane, side // 2, "reflect")
    # The padding gets more gaps than any patch has, so that no centre is chosen there.
    gaps = np.pad(gap_counts(known, side), side // 2, constant_values=255).ravel()
    # As few gaps are allowed as still give a quarter of the patches that are wanted.
    enough = min(_TRAINING_PATCHES, int(known.sum())) // 4 + 1
    candidates = np.flatnonzero(gaps <= np.searchsorted(np.cumsum(np.bincount(gaps)), enough))
    count = min(_TRAINING_PATCHES, len(candidates))
    centres = rng.choice(candidates, count, replace=False).astype(np.int32)
    offsets = window_offsets(plane.shape, side)
    patches = read_windows(plane.reshape(1, -1), centres, np.zeros_like(centres), offsets)[:, 0]
    return patches - patches.mean(axis=1, keepdims=True)


def _directions(patches: Floats) -> Ints:
    """Return which of four directions the gradients of each patch have, over its last two axes."""
    down = np.diff(patches[..., 1:] + patches[..., :-1], axis=-2)
    across = np.diff(patches[..., 1:, :] + patches[..., :-1, :], axis=-1)
    doubled_angles = ((down + 1j * across) ** 2).reshape(len(patches), -1).sum(axis=1)
    return np.where(doubled_angles.real > 0, 1, 0) + np.where(doubled_angles.imag > 0, 2, 0)


@inlined
def _costs(patch: Floats, mixture: PatchMixture) -> Array:
    """Return the vector of twice each texton's negative log density at a patch."""
    size, total = len(patch), splat(0)
    for row in range(size):
        # The matrix is symmetric, so its lower triangle is enough. Two sums are accumulated in
        # turn, so that an addition need not wait for the one before.
        start, even, odd = row * size * WIDTH, splat(0), splat(0)
        for column in range(np.uint64(row)):
            entries = load(mixture.precisions, start + np.int64(column) * WIDTH)
            even, odd = odd, madd(splat(patch[column]), entries, even)
        even = madd(splat(patch[row] / 2), load(mixture.precisions, start + row * WIDTH), even)
        total = madd(splat(2 * patch[row]), add(even, odd), total)
    return add(total, load(mixture.costs, 0))


@kernel
def likeliest_textons(patches: Floats, mixture: PatchMixture) -> Ints:
    """Return the texton under which each of (patches, pixels) is likeliest."""
    labels, costs = np.empty(len(patches), np.intp), np.empty(TEXTONS, np.float32)
    for number in range(len(patches)):
        store(costs, 0, _costs(patches[number], mixture))
        labels[number] = np.argmin(costs)
    return labels


@kernel
def condition(
    values: Floats,
    centres: Ints,
    offsets: Ints,
    mixture: PatchMixture,
    uniforms: Floats,
    normals: Floats,
) -> tuple[Floats, Floats]:
    """Return the value and the standard deviation at each centre of flat `values`.

    Both are conditioned on the other pixels of the centre's patch that are not NaN. If there are no
    such pixels, both are NaN. Given a uniform and a normal variate for each centre, each value is
    drawn and written into `values`, where later centres see it. If the arrays of variates are
    empty, the values are the conditional means.
    """
    size = len(offsets)
    estimates, spreads = np.empty((2, len(centres)), np.float32)
    patch, unseen = np.empty(size, np.float32), np.empty(size, np.int64)
    lower, scales, whitened = np.empty((3, size * size * WIDTH), np.float32)
    costs, means, deviations = np.empty((3, TEXTONS), np.float32)
    probabilities = np.empty(TEXTONS)
    for number, centre in enumerate(centres):
        count, patch_mean = 0, 0.0
        for pixel in range(size):
            patch[pixel] = np.nan if pixel == size // 2 else values[centre + offsets[pixel]]
            if not np.isnan(patch[pixel]):
                patch_mean += patch[pixel]
            elif pixel != size // 2:
                unseen[count] = pixel
                count += 1
        unseen[count] = size // 2
        count += 1
        if count == size:
            estimates[number] = spreads[number] = np.nan
            continue
        patch_mean /= size - count
        for pixel in range(size):
            patch[pixel] = 0 if np.isnan(patch[pixel]) else patch[pixel] - patch_mean

        # The unseen pixels are integrated out by Cholesky's factor of their precision. The centre
        # comes last, so the last row gives its mean and its deviation.
        cost = _costs(patch, mixture)
        probabilities[:] = 1
        for i in range(count):
            row = unseen[i] * size * WIDTH
            pull = splat(0)
            for pixel in range(size):
                pull = madd(
                    splat(-patch[pixel]), load(mixture.precisions, row + pixel * WIDTH), pull
                )
            for j in range(i + 1):
                entry = remainder = load(mixture.precisions, row + unseen[j] * WIDTH)
                for k in range(j):
                    product = multiply(
                        load(lower, (i * size + k) * WIDTH), load(lower, (j * size + k) * WIDTH)
                    )
                    remainder = subtract(remainder, product)
                if j < i:
                    factor = multiply(remainder, load(scales, j * WIDTH))
                    store(lower, (i * size + j) * WIDTH, factor)
                    pull = subtract(pull, multiply(factor, load(whitened, j * WIDTH)))
            scale = inverse_root(clamp(remainder, multiply(entry, splat(1e-6)), entry))
            pull = multiply(pull, scale)
            cost = subtract(cost, multiply(pull, pull))
            store(scales, i * WIDTH, scale)
            store(whitened, i * WIDTH, pull)
            for texton in range(TEXTONS):
                probabilities[texton] *= scales[i * WIDTH + texton]
        store(costs, 0, cost)
        store(means, 0, multiply(pull, scale))
        store(deviations, 0, scale)
        probabilities[:] = np.log(probabilities) - costs / 2
        probabilities[:] = np.exp(probabilities - probabilities.max())
        probabilities /= probabilities.sum()

        mean, variance = (probabilities * means).sum(), 0.0
        for texton in range(TEXTONS):
            if probabilities[texton] > 0:
                # The variance grows in proportion if the seen pixels are rougher than the texton.
                roughness = max((costs[texton] - mixture.costs[texton]) / (size - count), 1)
                scatter = roughness * deviations[texton] ** 2 + (means[texton] - mean) ** 2
                variance += probabilities[texton] * scatter
        estimates[number], spreads[number] = patch_mean + mean, np.sqrt(variance)
        if len(normals):
            texton = min(np.searchsorted(np.cumsum(probabilities), uniforms[number]), TEXTONS - 1)
            estimates[number] = patch_mean + means[texton] + deviations[texton] * normals[number]
            values[centre] = estimates[number]
    return estimates, spreads
