"""The first guess at a hole: the best linear prediction from the pixels around it.

The field is Gaussian, with the spectrum of the example's gradients. Unlike a stationary field it
has no mean to fall back to, so shading continues through a hole, as periodic patterns and lines do.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, around, cropped
from napari_frame.arrays.resample import interpolate_gaps, resize, shrunk
from napari_frame.filters.responses import backward, fast_shape, forward, frequencies
from napari_frame.hints import Box, Floats, Mask, Shape
from napari_frame.methods.gaussian_field import LONGEST_LAG, Spectrum, lagged_products
from napari_frame.progress import Progress

#: Given a scale and a lag, returns the `gradient_spectrum` on a grid that is coarser by that scale,
#: tapered to that lag.
SpectrumAt: TypeAlias = Callable[[float, int], Spectrum]

#: The pyramid goes down until the hole is at most this many pixels deep.
_COARSEST_DEPTH_PIXELS = 6
#: A pixel of a coarser grid counts as known if more than this share of its area is known.
_MIN_KNOWN_SHARE = 0.6
#: Each grid is solved in a box that reaches this many of that grid's pixels beyond the hole.
_MARGIN_PIXELS = 24
#: Covariances count up to a lag of this many times the hole's depth. Longer ones only add noise.
_LAG_IN_DEPTHS = 3
#: White noise of this share of the variance keeps the spectrum invertible.
_NUGGET_VARIANCE_SHARE = 1e-3
#: This is added to the precision before the preconditioner inverts it. Frequencies with less
#: precision are thus left to the coarser grids.
_PRECONDITIONER_FLOOR = 0.003
#: The descent stops moving when the squared residual has fallen to this share of its largest value.
_CONVERGED_RESIDUAL_SHARE = 1e-7
#: The quadratic trend is fitted on a grid of at most this side.
_TREND_GRID_PIXELS = 24


def gradient_spectrum(values: Floats, known: Mask, lag: int) -> Spectrum:
    """Return the untapered spectrum of the differences between known neighbours, up to a lag."""
    lag = min(lag, max(known.shape))
    differences = _gradients(np.where(known, values, np.float32(np.nan)))
    differences[np.isnan(differences)] = 0
    return Spectrum(lagged_products(differences, lag) / max(int(known.sum()), 1))


def krige(canvas: Canvas, spectrum_at: SpectrumAt, steps: int, progress: Progress) -> Floats:
    """Return the canvas's values with each free pixel at its expected value.

    Each grid starts from the next coarser grid's solution. The finest takes `steps` steps of
    conjugate gradients, and each coarser one takes that many more, since its steps cost less.
    """

    def solve(values: Floats, free: Mask, wanted: Mask, octave: int) -> Floats:
        progress.report("Continuing the spectrum", 0.0)
        scale = 2**octave
        shape, depth = shrunk(free.shape, 2), canvas.depth / scale
        share = resize(~free, shape)
        known = share > _MIN_KNOWN_SHARE
        if depth > _COARSEST_DEPTH_PIXELS and known.any() and not known.all():
            coarse = resize(values, shape) * known / share.clip(_MIN_KNOWN_SHARE)
            coarse = solve(coarse, ~known, resize(wanted, shape) > 0, octave + 1)
            values = np.where(free, resize(coarse, free.shape), values)
        else:
            values = interpolate_gaps(values, ~free)
        box = around(wanted, _MARGIN_PIXELS)
        lag = min(int(_LAG_IN_DEPTHS * (depth + 1)), LONGEST_LAG[free.ndim])
        _descend(cropped(values, box), free[box], spectrum_at(scale, lag), steps * (octave + 1))
        return values

    trend = quadratic_trend(canvas.values, ~canvas.free)
    detrended = solve((canvas.values - trend) * ~canvas.free, canvas.free, canvas.to_fill, octave=0)
    return np.where(canvas.free, trend + detrended, canvas.values)


def quadratic_trend(values: Floats, known: Mask) -> Floats:
    """Return the quadratic that fits the known values best. It carries shading into a corner."""

    def terms(shape: Shape) -> list[Floats]:
        axes = np.ix_(*(((np.arange(n) + 0.5) / n - 0.5).astype(np.float32) for n in shape))
        factors = [np.ones((1,) * len(shape), np.float32), *axes]
        return [a * b for a, b in itertools.combinations_with_replacement(factors, 2)]

    grid = tuple(min(length, _TREND_GRID_PIXELS) for length in known.shape)
    design = resize(np.array([term * known for term in terms(known.shape)]), grid)
    targets = resize(values * known, grid).reshape(len(values), -1)
    # `rcond` drops the terms that the known pixels determine poorly, as when they form one strip.
    fit = np.linalg.lstsq(design.reshape(len(design), -1).T, targets.T, rcond=0.01)[0]
    return np.asarray(sum(map(np.multiply.outer, fit, terms(known.shape))))


def _gradients(values: Floats) -> Floats:
    """Return forward differences, (axes, components, *shape), with 0 at the end of each axis."""
    gradients = np.zeros((values.ndim - 1, *values.shape), np.float32)
    for differences, (here, beyond) in zip(gradients, _neighbour_boxes(values.shape), strict=True):
        np.subtract(values[beyond], values[here], out=differences[here])
    return gradients


def _neighbour_boxes(shape: Shape) -> Iterator[tuple[Box, Box]]:
    """Yield, for each spatial axis, the box of pixels with a successor and that box shifted."""
    for step in np.eye(len(shape), dtype=int)[1:]:
        here = boxes.whole(shape - step)
        yield here, boxes.shifted(here, step)


def _descend(values: Floats, free: Mask, spectrum: Spectrum, steps: int) -> None:
    """Move the free values toward the least energy, by preconditioned conjugate gradients."""
    shape, inside = fast_shape(free.shape, _MARGIN_PIXELS // 3), boxes.whole(free.shape)
    axes = tuple(range(1, values.ndim))
    variance = np.expand_dims(spectrum.variance, axes) + np.float32(1e-20)
    precision = 1 / (spectrum.power(shape) / variance + np.float32(_NUGGET_VARIANCE_SHARE))
    cycles = np.ix_(*frequencies(shape))
    laplacian = sum(4 * np.sin(np.pi * along.astype(np.float32)) ** 2 for along in cycles)
    preconditioner = 1 / (laplacian * precision + np.float32(_PRECONDITIONER_FLOOR))

    def force(field: Floats) -> Floats:
        """Return minus the energy's gradient. Differences do not wrap around the array's ends."""
        pulls = backward(forward(_gradients(field), shape) * precision, shape)
        total = np.zeros_like(field)
        for pull, (here, beyond) in zip(pulls, _neighbour_boxes(field.shape), strict=True):
            total[here] += pull[here]
            total[beyond] -= pull[here]
        return total * free

    def dot(first: Floats, second: Floats) -> Floats:
        return (first * second).sum(axes, keepdims=True) + np.float32(1e-30)

    residual, direction = force(values), np.zeros_like(values)
    previous_norm, largest_norm = np.ones_like(variance), np.zeros_like(variance)
    for _ in range(steps):
        padded = backward(forward(residual, shape) * preconditioner, shape)
        preconditioned = cropped(padded, inside) * free
        squared_norm = dot(preconditioned, residual)
        direction = preconditioned + squared_norm / previous_norm * direction
        response = -force(direction)
        # Once a component has converged, further steps would only amplify its rounding errors.
        previous_norm, largest_norm = squared_norm, np.maximum(largest_norm, squared_norm)
        is_moving = squared_norm > _CONVERGED_RESIDUAL_SHARE * largest_norm
        rate = np.where(is_moving, squared_norm, 0) / dot(direction, response)
        values += rate * direction
        residual -= rate * response
