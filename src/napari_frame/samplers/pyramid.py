"""Heeger and Bergen's synthesis: match each band, collapse, match the pixels, and repeat."""

import numpy as np

from napari_frame.arrays.canvas import Canvas
from napari_frame.features.filters import backward, forward
from napari_frame.features.pyramid import Pyramid, transfers
from napari_frame.hints import Floats, Ints
from napari_frame.progress import Progress
from napari_frame.samplers.marginals import rank_moves


def match_pyramid(
    torus: Canvas, pyramid: Pyramid, rounds: int, rng: np.random.Generator, progress: Progress
) -> Floats:
    """Start the free pixels as white noise, and give them the pyramid's histograms."""
    sites = np.flatnonzero(torus.free)
    values = np.where(torus.free, rng.standard_normal(torus.values.shape, np.float32), torus.values)
    values += _moves(values, sites, pyramid.pixels)
    for done in range(rounds):
        spectrum = forward(values, torus.shape)
        change = np.zeros_like(spectrum)
        bands = transfers(torus.shape, pyramid.scales, pyramid.orientations)
        for (_, band), targets in zip(bands, pyramid.bands, strict=True):
            progress.report("Matching histograms", done / rounds)
            moves = _moves(backward(spectrum * band, torus.shape), sites, targets)
            change += forward(moves, torus.shape) * band.conj()
        values += backward(change, torus.shape) * torus.free
        values += _moves(values, sites, pyramid.pixels)
        progress.report("Matching histograms", (done + 1) / rounds, values)
    return values


def _moves(planes: Floats, sites: Ints, targets: Floats) -> Floats:
    moves = np.zeros(planes.shape, np.float32)
    for plane, target, own in zip(planes, targets, moves, strict=True):
        rank_moves(plane.ravel(), sites, np.ascontiguousarray(target), own.ravel())
    return moves
