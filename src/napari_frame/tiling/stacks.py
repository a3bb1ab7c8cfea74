"""Making the fills of a stack's slices as alike as the slices themselves are.

Each slice is first filled independently. Around the hole, each frequency band of the slice is then
regressed on the same band of some reference slices. Inside the hole, the band is replaced by the
regression's prediction from the references' fills. The slice's independent fill is added to that,
scaled to the variance that the regression left unexplained.

References are chosen by bisection: slice 6 follows slices 4 and 8, and slice 4 follows 0 and 8. A
slice thus depends on few others, and slices that are far apart keep different fills. If a nearer
slice is not masked at the hole, it is the reference instead, since it shows what was there. It is
dropped if it looks damaged there too.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.encoding import few_values
from napari_frame.arrays.occupancy import Occupancy, per_axis
from napari_frame.arrays.outliers import valid_pixels
from napari_frame.arrays.resample import extend_rim, interpolate_gaps, split_into_bands
from napari_frame.compute import serial_blas
from napari_frame.hints import Array, Box, Floats, Mask
from napari_frame.methods.learning import FittedModel
from .graph import Update
from .holes import Piece
from .windows import Reader

#: The sigmas of the Gaussian blurs that separate the frequency bands.
_BAND_SIGMAS_PIXELS = (1.0, 2.5, 6.0)
#: The regression uses the known pixels within this distance of the hole's bounding box, by the
#: number of dimensions.
_REGRESSION_REACH_PIXELS = {1: 128, 2: 48, 3: 12}
#: The regression needs at least this many known pixels, by the number of dimensions.
_MIN_REGRESSION_PIXELS = {1: 256, 2: 96, 3: 24}
#: References are ignored if they explain less than this share of the variance even in their best
#: band. The coarsest band does not count, and the components are weighted by their variance.
_MIN_EXPLAINED_SHARE = 0.2
#: A reference looks damaged if the median amplitude of its finest band at the hole is less than
#: this multiple of that around the hole.
_MIN_AMPLITUDE_RATIO = 0.3
#: A reference also looks damaged if the RMS amplitude of a band at the hole is more than this
#: multiple of that around the hole.
_MAX_AMPLITUDE_RATIO = 2.0
#: The part of a fill that the references do not predict is amplified to the energy of the whole
#: fill, but by at most this factor of energy.
_MAX_ENERGY_GAIN = 4


def follow_other_slices(
    reader: Reader,
    occupancy: Occupancy,
    pieces: Sequence[Piece],
    fills: Sequence[Hashable],
    models: Sequence[Hashable],
) -> list[Hashable]:
    """Return the key of each piece's `Update` after it has followed its reference slices.

    `fills` and `models` hold the keys of each piece's independent fill and of its model.
    """
    stack_axes, by_slice = len(occupancy.shape) - occupancy.ndim, defaultdict(list)
    for number, piece in enumerate(pieces):
        by_slice[boxes.corner(piece.cells[:stack_axes])].append(number)

    def touching(cells: Box) -> list[int]:
        """Return the positions of the pieces that touch some cells, in the same slice."""
        near = boxes.grown(cells, occupancy.along_texture(1, 0))
        in_slice = by_slice[boxes.corner(cells[:stack_axes])]
        return [
            number for number in in_slice if boxes.volume(boxes.overlap(pieces[number].cells, near))
        ]

    @cache
    def final(number: int) -> Hashable:
        """Return the key of a piece's last update. Its references get theirs first."""
        cells, inputs = pieces[number].cells, []
        for other, is_masked in _references(pieces[number], occupancy):
            updates = map(final, touching(other)) if is_masked else ()
            inputs.append([reader.read_around(occupancy.pixel_box(other)), *updates])
        if not inputs:
            return fills[number]
        this_slice = [
            reader.read_around(occupancy.pixel_box(cells)),
            *(fills[i] for i in touching(cells)),
        ]
        return reader.graph.add(_follow, models[number], fills[number], this_slice, *inputs)

    return list(map(final, range(len(pieces))))


def _references(piece: Piece, occupancy: Occupancy) -> Iterator[tuple[Box, bool]]:
    """Yield a piece's cells in each of its reference slices, and whether any is masked there."""
    for axis, direction in itertools.product(range(len(piece.cells) - occupancy.ndim), (-1, 1)):
        here, count = piece.cells[axis].start, occupancy.shape[axis]
        stride = here & -here or count  # The greatest power of 2 that divides the slice's index.
        for distance in range(1, stride + 1):
            if not 0 <= here + direction * distance < count:
                break
            shift = tuple(direction * distance * (i == axis) for i in range(len(piece.cells)))
            cells = boxes.shifted(piece.cells, shift)
            is_masked = bool(occupancy.counts[cells][piece.footprint].any())
            if not is_masked or distance == stride:
                yield cells, is_masked
                break


def _follow(model: FittedModel, fill: Update, *slices: Sequence[Any]) -> Update:
    """Return the fill changed to follow its references, or unchanged if they are of no use.

    Each of the `slices` is a `Window` followed by its updates. The first is the fill's slice, and
    the others are the references.
    """
    ndim, first = model.ndim, slices[0][0]
    reach = per_axis(_REGRESSION_REACH_PIXELS[ndim], 0, len(fill.box), ndim)
    wanted = np.zeros_like(first.masked)
    wanted[boxes.within(fill.box, first.box)] = fill.where
    near_hole, where = first.around(wanted, reach)
    shape = where.shape[-ndim:]
    windows = [window.updated(*updates).around(wanted, reach)[0] for window, *updates in slices]
    planes = [window.picture.planes.reshape(-1, *shape) for window in windows]
    valid = list(map(valid_pixels, planes, (window.known.reshape(shape) for window in windows)))
    known, hole = np.all(valid, axis=0) & ~near_hole.masked.reshape(shape), where.reshape(shape)
    if known.sum() < _MIN_REGRESSION_PIXELS[ndim]:
        return fill
    with serial_blas():
        encode, decode = _codec(model, planes[0][:, valid[0]])
        values = np.stack(list(map(interpolate_gaps, map(encode, planes, valid), valid)), axis=1)
        unmasked_in_hole = [
            where & ~window.around(wanted, reach)[0].masked for window, *_ in slices
        ]
        undamaged = [
            _looks_undamaged(v, real.reshape(shape), known)
            for v, real in zip(values[0], unmasked_in_hole, strict=True)
        ]
        values = values[:, undamaged]
        if values.shape[1] < 2:
            return fill
        change, explained = zip(
            *(_change(component, known, hole) for component in values), strict=True
        )
        variances = values[:, 0, known].var(axis=1) + 1e-12
        if np.average(explained, weights=variances) < _MIN_EXPLAINED_SHARE:
            return fill
        # The change at the rim is interpolated inward and subtracted, so that there is no seam.
        followed = decode(values[:, 0] + change - extend_rim(np.stack(change), known, 2))
    return Update(near_hole.box, followed.reshape(near_hole.picture.planes.shape), where)


def _looks_undamaged(values: Floats, real: Mask, known: Mask) -> bool:
    """Return whether a slice's `real` (unmasked) pixels at the hole resemble its `known` pixels."""
    if not real.any():
        return True
    values = values[None] - values.mean(where=known)
    inside = [np.abs(band[0, real]) for band in _bands(values)[:-1]]
    around = [np.abs(band[0, known]) for band in _bands(interpolate_gaps(values, known))[:-1]]
    flat = np.median(inside[0]) < _MIN_AMPLITUDE_RATIO * np.median(around[0])
    return not flat and all(
        np.mean(a**2) <= _MAX_AMPLITUDE_RATIO**2 * np.mean(b**2)
        for a, b in zip(inside, around, strict=True)
    )


def _codec(
    model: FittedModel, pixels: Array
) -> tuple[Callable[[Array, Mask], Floats], Callable[[Floats], Array]]:
    """Return functions that encode pixels as values that can be averaged, and decode them again.

    Labels are encoded as one plane for each label.
    """
    labels = few_values(pixels) if getattr(model.settings, "categorical", False) else None
    if labels is None:
        encoding = model.texture.encoding_near(model.encoding, pixels)
        return encoding.encode, encoding.decode

    def one_hot(planes: Array, known: Mask) -> Floats:
        return np.stack([(label == planes.T).all(axis=-1).T for label in labels.T], dtype="f4")

    return one_hot, lambda scores: labels[:, scores.argmax(axis=0)]


def _change(slices: Floats, known: Mask, hole: Mask) -> tuple[Floats, float]:
    """Return what to add to the first slice, and how well the other slices predict it.

    The second result is the greatest share of any band's variance that the regression explains. The
    coarsest band is left out of it, because that band holds too few independent values.
    """
    slices = slices - slices.mean(tuple(range(1, slices.ndim)), where=known, keepdims=True)
    change, shares = np.zeros(known.shape, np.float32), []
    # The fills would leak into the known pixels' bands, so the regression is made without them.
    for known_bands, bands in zip(
        _bands(interpolate_gaps(slices, known)), _bands(slices), strict=True
    ):
        samples = known_bands[:, known]
        weights = np.linalg.lstsq(samples[1:].T, samples[0], rcond=1e-2)[0]
        shares.append(min(_energy(weights @ samples[1:]) / _energy(samples[0]), 1))
        band, predicted = bands[0], np.tensordot(weights, bands[1:], 1)
        # Both fills continue a similar rim, so the part of the slice's fill that is already in the
        # prediction is projected out.
        independent = band - predicted * (band[hole] @ predicted[hole]) / _energy(predicted[hole])
        energy_ratio = min(_energy(band[hole]) / _energy(independent[hole]), _MAX_ENERGY_GAIN)
        gain = np.sqrt((1 - shares[-1]) * energy_ratio)
        change += predicted + gain * independent - band
    return change, max(shares[:-1])


def _bands(slices: Floats) -> list[Floats]:
    """Return the slices' bands of frequencies, from fine to coarse. They sum to the slices."""
    return split_into_bands(slices, _BAND_SIGMAS_PIXELS, slices.ndim - 1)


def _energy(values: Floats) -> float:
    return float(values @ values) + 1e-12
