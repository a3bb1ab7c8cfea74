"""Measures of a made texture against a real one. All images are in 8 bits, grey or colour.

`made` is a tool's result and `real` is what stands in its place in truth. Both are judged inside
the mask `where`. `source` is what the tool was given, and `known` the part that it could see.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from skimage.feature import match_template
from skimage.metrics import structural_similarity
from skimage.transform import downscale_local_mean

from napari_frame.hints import Array, Floats, Mask


def rmse(made: Array, real: Array, where: Mask) -> float:
    """Return the root mean square error, in grey levels."""
    return float(np.sqrt(np.mean((made[where].astype(float) - real[where]) ** 2)))


def mssim(made: Array, real: Array) -> float:
    """Return the mean structural similarity of two grey images, under a Gaussian window."""
    return float(
        structural_similarity(
            made, real, data_range=255, gaussian_weights=True, use_sample_covariance=False
        )
    )


def sliced_wasserstein(made: Array, real: Array, where: Mask) -> float:
    """Return the distance between the distributions of 5 x 5 patches, averaged over three scales.

    It is in standard deviations of the real patches, and NaN if those are all alike. Blur, noise,
    wrong colour and wrong contrast raise it.
    """
    quantiles = np.linspace(0.005, 0.995, 100)
    distances = []
    for scale in (1, 2, 4):
        own, true = (
            _patches(_channels(image), where, 5, scale=scale, cover=0.3, most=8000)
            for image in (made, real)
        )
        variances, axes = np.linalg.eigh(np.cov(true.T))
        if variances.max() <= 0:
            return np.nan
        # Half-whitening lets fine detail count without letting sensor noise dominate.
        whitening = (axes * (variances.clip(0) + 1e-4 * variances.max()) ** -0.25) @ axes.T
        directions = whitening @ np.random.default_rng(0).normal(size=(len(variances), 128))
        own, true = own @ directions, true @ directions
        gaps = np.quantile(own, quantiles, axis=0) - np.quantile(true, quantiles, axis=0)
        distances.append((np.abs(gaps) / true.std(axis=0)).mean())
    return float(np.mean(distances))


def shapes(made: Array, real: Array, where: Mask, source: Array, known: Mask) -> float:
    """Return how far 18-pixel patches lie from the nearest in the source, with real texture at 1.

    Above 1 the result holds shapes that the texture does not, and far below 1 it copies or blurs.
    It is NaN if the real texture itself repeats the source exactly.
    """
    mean = _channels(source).mean()
    keys = _patches(_channels(source) - mean, known, 9, scale=2)
    half_norms = 0.5 * (keys**2).sum(axis=1)

    def nearest_centres(image: Array) -> float:
        queries = _patches(_channels(image) - mean, where, 9, scale=2, cover=0.3, most=1000)
        squares = (queries**2).sum(axis=1) - 2 * _largest_products(queries, keys, half_norms)
        return float(np.sqrt(squares.clip(0)).mean())

    # Less than a grey level over a whole patch is rounding.
    return nearest_centres(made) / usual if (usual := nearest_centres(real)) >= 1 else np.nan


def copied(made: Array, real: Array, where: Mask, source: Array, known: Mask) -> float:
    """Return the share of 7 x 7 patches whose fine detail is a clone of some in the source.

    A clone correlates by more than 0.95. The share that real texture has by itself is taken off.
    """
    keys = _unit_rows(_patches(_detail(source), known, 7))

    def share(image: Array) -> float:
        queries = _unit_rows(_patches(_detail(image), where, 7, cover=0.8, most=500))
        return float((_largest_products(queries, keys) > 0.95).mean())

    return max(share(made) - share(real), 0.0)


def borrowed(made: Array, source: Array, side: int = 48) -> float:
    """Return the share of windows whose arrangement is that of some window of the source.

    `copied` sees cloned noise. This sees a cloned layout, even under fresh noise.
    """
    band, step = _band_pass(source), side // 3
    windows = sliding_window_view(_band_pass(made), (side, side))[::step, ::step]
    matches = [match_template(band, window).max() for window in windows.reshape(-1, side, side)]
    return float(np.mean(np.greater(matches, 0.8)))


def _channels(image: Array) -> Floats:
    return np.atleast_3d(image).astype(np.float32)


def _detail(image: Array) -> Floats:
    grey = _channels(image).mean(axis=2, keepdims=True)
    return grey - ndimage.gaussian_filter(grey, (0.6, 0.6, 0))


def _band_pass(image: Array) -> Floats:
    grey = _channels(image).mean(axis=2)
    return ndimage.gaussian_filter(grey, 1) - ndimage.gaussian_filter(grey, 6)


def _unit_rows(rows: Floats) -> Floats:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-3)


def _patches(
    image: Floats,
    where: Mask,
    side: int,
    *,
    scale: int = 1,
    cover: float = 1.0,
    most: int | None = None,
) -> Floats:
    """Return patches as rows, `scale` times coarser, with at least `cover` of each in the mask."""
    height, width = (length // scale * scale for length in where.shape)
    image = downscale_local_mean(image[:height, :width], (scale, scale, 1))
    inside = downscale_local_mean(where[:height, :width].astype(float), (scale, scale))
    shares = sliding_window_view(inside, (side, side)).mean(axis=(2, 3))
    rows, columns = np.nonzero(shares >= cover - 1e-9)
    if most is not None and len(rows) > most:
        kept = np.random.default_rng(0).choice(len(rows), most, replace=False)
        rows, columns = rows[kept], columns[kept]
    windows = sliding_window_view(image, (side, side), axis=(0, 1))
    return windows[rows, columns].reshape(len(rows), -1).astype(np.float32)


def _largest_products(queries: Floats, keys: Floats, offsets: Floats | float = 0.0) -> Floats:
    """Return each query's largest dot product with a key, less that key's offset."""
    batches = (queries[start : start + 256] for start in range(0, len(queries), 256))
    return np.concatenate([(batch @ keys.T - offsets).max(axis=1) for batch in batches])
