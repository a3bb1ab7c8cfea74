"""The first guess at a hole: the best linear prediction from the pixels around it.

The field is Gaussian, with the spectrum of the example's gradients. Unlike a stationary field it
has no mean to fall back to, so shading runs on through a hole, as periods and lines do.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, around, cropped
from napari_frame.arrays.resample import interpolate_gaps, resize, shrunk
from napari_frame.filters.responses import backward, fast_shape, forward
from napari_frame.hints import Box, Floats, Mask, Shape
from napari_frame.methods.gaussian_field import LONGEST_LAG, Spectrum, lagged_products
from napari_frame.progress import Progress

#: The pyramid goes down until the hole is at most this many pixels deep.
_COARSEST_DEPTH = 6
#: A pixel of a coarser grid is known if this share of it is.
_KNOWN_SHARE = 0.6
#: Each grid is solved within this many of its pixels of the hole.
_MARGIN = 24
#: Covariances count up to a lag of this many times the hole's depth. Longer ones only add noise.
_LAG_IN_DEPTHS = 3
#: White noise of this share of the variance keeps the spectrum invertible.
_NUGGET = 1e-3
#: The preconditioner leaves to the coarser grids what has less precision than this.
_LEAST_PRECISION = 0.003
#: The descent ends when the squared residual has fallen to this share.
_CONVERGED = 1e-7
#: The quadratic trend is fitted on a grid of at most this side.
_TREND_SIDE = 24


def gradient_spectrum(values: Floats, known: Mask, lag: int) -> Spectrum:
    """Return the spectrum of the steps between known neighbours, up to a lag and not tapered."""
    lag = min(lag, max(known.shape))
    steps = _gradients(np.where(known, values, np.float32(np.nan)))
    steps[np.isnan(steps)] = 0
    return Spectrum(lagged_products(steps, lag) / max(int(known.sum()), 1))


def krige(
    canvas: Canvas, spectrum_at: Callable[[float, int], Spectrum], steps: int, progress: Progress
) -> Floats:
    """Return the canvas's values with each free pixel at its expected value.

    `spectrum_at` gives the `gradient_spectrum` on a grid that is coarser by some scale, tapered to
    a lag. The finest grid takes so many `steps` from the solution of the next, and each coarser one
    more, since its steps cost less.
    """

    def solved(values: Floats, free: Mask, wanted: Mask, scale: int) -> Floats:
        progress.report("Continuing the spectrum", 0.0)
        shape, depth = shrunk(free.shape, 2), canvas.depth / scale
        share = resize(~free, shape)
        known = share > _KNOWN_SHARE
        if depth > _COARSEST_DEPTH and known.any() and not known.all():
            coarse = resize(values, shape) * known / share.clip(_KNOWN_SHARE)
            coarse = solved(coarse, ~known, resize(wanted, shape) > 0, 2 * scale)
            values = np.where(free, resize(coarse, free.shape), values)
        else:
            values = interpolate_gaps(values, ~free)
        box = around(wanted, _MARGIN)
        spectrum = spectrum_at(
            scale, min(int(_LAG_IN_DEPTHS * (depth + 1)), LONGEST_LAG[free.ndim])
        )
        _descend(cropped(values, box), free[box], spectrum, steps * scale.bit_length())
        return values

    trend = quadratic_trend(canvas.values, ~canvas.free)
    rest = solved((canvas.values - trend) * ~canvas.free, canvas.free, canvas.drawn, 1)
    return np.where(canvas.free, trend + rest, canvas.values)


def quadratic_trend(values: Floats, known: Mask) -> Floats:
    """Return the quadratic that fits the known values best. It carries shading into a corner."""

    def terms(shape: Shape) -> list[Floats]:
        axes = np.ix_(*(((np.arange(n) + 0.5) / n - 0.5).astype(np.float32) for n in shape))
        factors = [np.ones((1,) * len(shape), np.float32), *axes]
        return [a * b for a, b in itertools.combinations_with_replacement(factors, 2)]

    grid = tuple(min(length, _TREND_SIDE) for length in known.shape)
    design = resize(np.array([term * known for term in terms(known.shape)]), grid)
    targets = resize(values * known, grid).reshape(len(values), -1)
    # What the known pixels do not determine well, as from one narrow strip, is left out.
    fit = np.linalg.lstsq(design.reshape(len(design), -1).T, targets.T, rcond=0.01)[0]
    return np.asarray(sum(map(np.multiply.outer, fit, terms(known.shape))))


def _gradients(values: Floats) -> Floats:
    """Return the step to the next pixel along each axis, (axes, components, *shape), or else 0."""
    found = np.zeros((values.ndim - 1, *values.shape), np.float32)
    for steps, (here, beyond) in zip(found, _pairs(values.shape), strict=True):
        np.subtract(values[beyond], values[here], out=steps[here])
    return found


def _pairs(shape: Shape) -> Iterator[tuple[Box, Box]]:
    """Yield for each axis after the first the pixels that have a next one, and those next ones."""
    for step in np.eye(len(shape), dtype=int)[1:]:
        here = boxes.whole(shape - step)
        yield here, boxes.shifted(here, step)


def _descend(values: Floats, free: Mask, spectrum: Spectrum, steps: int) -> None:
    """Move the free values toward the least energy, by preconditioned conjugate gradients."""
    shape, inside = fast_shape(free.shape, _MARGIN // 3), boxes.whole(free.shape)
    axes = tuple(range(1, values.ndim))
    variance = np.expand_dims(spectrum.variance, axes) + np.float32(1e-20)
    precision = 1 / (spectrum.power(shape) / variance + np.float32(_NUGGET))
    waves = np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))
    laplacian = sum(4 * np.sin(np.pi * wave.astype(np.float32)) ** 2 for wave in waves)
    preconditioner = 1 / (laplacian * precision + np.float32(_LEAST_PRECISION))

    def force(field: Floats) -> Floats:
        """Return minus the energy's gradient. No step is taken across the ends of the array."""
        pulls = backward(forward(_gradients(field), shape) * precision, shape)
        total = np.zeros_like(field)
        for pull, (here, beyond) in zip(pulls, _pairs(field.shape), strict=True):
            total[here] += pull[here]
            total[beyond] -= pull[here]
        return total * free

    def dot(first: Floats, second: Floats) -> Floats:
        return (first * second).sum(axes, keepdims=True) + np.float32(1e-30)

    residual, direction, before = force(values), np.zeros_like(values), np.ones_like(variance)
    largest = np.zeros_like(variance)
    for _ in range(steps):
        smoothed = (
            cropped(backward(forward(residual, shape) * preconditioner, shape), inside) * free
        )
        size = dot(smoothed, residual)
        direction = smoothed + size / before * direction
        response = -force(direction)
        # Once a component has converged, further steps would only amplify its rounding errors.
        largest = np.maximum(largest, size)
        rate, before = (size > _CONVERGED * largest) * size / dot(direction, response), size
        values += rate * direction
        residual -= rate * response
