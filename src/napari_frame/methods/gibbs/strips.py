"""Filters' responses on a torus, laid out so that a move updates them 16 at a time.

A stamp is what a unit move at one pixel adds to some planes of responses around it. It is cut into
blocks of 16 columns, and a block has one strip on each of the stamp's rows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_frame.arrays.torus import Torus, folded
from napari_frame.compute import inlined, lean_kernel
from napari_frame.filters.responses import Filter, responses
from napari_frame.hints import Array, Box, Floats, Ints, Mask, Shape
from napari_frame.simd import WIDTH, aligned, load, madd, splat, store
from .binned import Binned

#: The value of a response that is left out of histograms, such as the padding of a row. It is so
#: large that no move takes it out of the last bin, so it never changes the energy.
UNCOUNTED = 1e15
#: A filter of up to this many weights is narrow, and any other is wide.
MAX_NARROW_WEIGHTS = 25
#: A histogram of fewer windows than this is too noisy to match.
_MIN_WINDOWS = 256


class Stamp(NamedTuple):
    """What a unit move at one pixel adds to consecutive planes of responses.

    `weights` has the shape (planes, *window). `corner` is the offset of the first weight from the
    pixel, and `plane` is the index of the first plane.
    """

    weights: Floats
    corner: Ints
    plane: int

    @classmethod
    def of_pixel(cls, parts: Sequence[Floats], plane: int) -> "Stamp":
        """Return what one pixel adds to the responses of filters of one shape."""
        corner = np.array([taps // 2 - taps + 1 for taps in parts[0].shape])
        return cls(np.stack([np.flip(part) for part in parts]), corner, plane)


class Strips(NamedTuple):
    """Stamps, and the flat `responses` that they change. Rows are padded with `UNCOUNTED`.

    Attributes
    ----------
    first_blocks, first_rows
        Stamp s has the blocks ``first_blocks[s] : first_blocks[s + 1]``, and its rows likewise.
    plane_counts
        How many planes each stamp changes.
    blocks
        For each block: where its plane starts in `responses`, its first column relative to the
        pixel, its number of columns, and where it starts in `weights`.
    steps, row_addresses, rows
        The image's rows form a `Torus`. Row r of a stamp starts in a plane at
        ``rows[row_addresses[row of the pixel] + steps[r]]``.
    columns
        The length of the image's rows.
    """

    first_blocks: Ints
    first_rows: Ints
    plane_counts: Ints
    blocks: Ints
    steps: Ints
    weights: Floats
    row_addresses: Ints
    rows: Ints
    responses: Floats
    columns: int

    @classmethod
    def of(cls, stamps: Sequence[Stamp], planes: Floats) -> "Strips":
        """Return the layout of some stamps on (planes, *shape) responses, which are copied."""
        shape, pitch = planes.shape[1:], planes.shape[-1] + 2 * WIDTH
        widths = [(0, 0)] * len(shape) + [(WIDTH, WIDTH)]
        padded = np.pad(planes.astype(np.float32), widths, constant_values=UNCOUNTED)
        size = int(np.prod(padded.shape[1:]))
        first_blocks, first_rows = [0], [0]
        blocks: list[Shape] = []
        offsets: list[Ints] = []
        weights, start = [np.zeros(0)], 0
        for stamp_weights, corner, plane in stamps:
            wrapped = folded(stamp_weights, shape)
            offsets += [np.append(0, row + corner[:-1]) for row in np.ndindex(wrapped.shape[1:-1])]
            wrapped = wrapped.reshape(len(wrapped), -1, wrapped.shape[-1]).swapaxes(0, 1)
            for column in range(0, wrapped.shape[-1], WIDTH):
                block = wrapped[..., column : column + WIDTH]
                length = block.shape[-1]
                blocks.append((plane * size, (corner[-1] + column) % shape[-1], length, start))
                weights.append(np.pad(block, [(0, 0), (0, 0), (0, WIDTH - length)]).ravel())
                start += len(weights[-1])
            first_blocks.append(len(blocks))
            first_rows.append(len(offsets))
        rows = Torus((1, *shape[:-1]), int(np.abs(offsets).max(initial=0)))
        return cls(
            first_blocks=np.array(first_blocks, np.uintp),
            first_rows=np.array(first_rows, np.uintp),
            plane_counts=np.array([len(stamp.weights) for stamp in stamps], np.intp),
            blocks=np.array(blocks, np.intp).reshape(-1, 4),
            steps=rows.steps(np.array(offsets)),
            weights=aligned(np.concatenate(weights)),
            row_addresses=rows.addresses(np.indices(rows.shape).reshape(len(rows.shape), -1)),
            rows=rows.sites.astype(np.intp) * pitch + WIDTH,
            responses=padded.reshape(len(planes), size),
            columns=shape[-1],
        )

    def planes(self, shape: Shape) -> Floats:
        """Return a view of the responses as (planes, *shape)."""
        padded = self.responses.reshape(len(self.responses), *shape[:-1], shape[-1] + 2 * WIDTH)
        return padded[..., WIDTH:-WIDTH]


def planes_of(image: Array, binned_filter: Binned, counted: Mask) -> list[Floats]:
    """Return the response of each part of a filter in bins, or `UNCOUNTED` outside `counted`."""
    parts, offset = binned_filter.in_bin_units()
    linear = responses(image[None].astype(np.float32), [Filter("", part) for part in parts])
    if len(parts) == 2:
        offset = 0  # The offset applies to the pair's power, so the kernels add it after squaring.
    return [np.where(counted, response + offset, UNCOUNTED) for response in linear]


@inlined
def locate(strips: Strips, stamp: int, column: int, located: Ints) -> int:
    """Write to `located` where each block of a stamp starts in the responses and in the weights.

    Returns the number of rows that were written.
    """
    used = 0
    for block in range(strips.first_blocks[stamp], strips.first_blocks[stamp + 1]):
        plane_start, first = strips.blocks[block, 0], column + strips.blocks[block, 1]
        length, weights = strips.blocks[block, 2], strips.blocks[block, 3]
        first -= strips.columns if first >= strips.columns else 0
        # A block that runs off the end of its row is listed twice, to wrap around to the start.
        for turn in range(2 if first + length > strips.columns else 1):
            located[np.uintp(used), 0] = plane_start + first - turn * strips.columns
            located[np.uintp(used), 1] = weights
            used += 1
    return used


@inlined
def row_start(strips: Strips, address: int, row: int) -> int:
    """Return where in a plane a stamp's row starts, given the address of the pixel's row."""
    return strips.rows[np.uintp(address + strips.steps[row])]


@inlined
def add_stamp(
    strips: Strips, stamp: int, address: int, column: int, amount: float, located: Ints
) -> None:
    """Add a multiple of a stamp to the responses around a pixel."""
    planes, change = strips.plane_counts[stamp], splat(amount)
    for block in range(locate(strips, stamp, column, located)):
        for plane in range(planes):
            start = located[block, 0] + plane * strips.responses.shape[1]
            weights = located[block, 1] + plane * WIDTH
            for row in range(strips.first_rows[stamp], strips.first_rows[stamp + 1]):
                cell = start + row_start(strips, address, row)
                moved = madd(load(strips.weights, weights), change, load(strips.responses, cell))
                store(strips.responses, cell, moved)
                weights += planes * WIDTH


@lean_kernel
def count_bins(planes: Floats, offset: float, cells: Ints, counts: Ints) -> None:
    """Add to `counts` the bin of the response at each cell.

    Two planes are the quadrature pair of a spectrum analyser, whose response is their power.
    """
    top = np.float32(len(counts) - 1)
    for cell in cells:
        value = planes[0, cell]
        if value < UNCOUNTED / 2:
            if len(planes) == 2:
                value = value * value + planes[1, cell] ** 2 + np.float32(offset)
            counts[np.uintp(min(max(value, np.float32(0)), top))] += 1


def cells_of(where: Mask) -> Ints:
    """Return the indices of a mask's pixels in a flat, padded plane of responses."""
    widths = [(0, 0)] * (where.ndim - 1) + [(WIDTH, WIDTH)]
    return np.flatnonzero(np.pad(where, widths)).astype(np.uint32)


def windows_in(box: Box | None, shape: Shape, fallback: Mask) -> Mask:
    """Return a mask of the centres of the windows of a `shape` that lie in a box.

    Narrow windows may reach out of the box, so that the pixels at its edge are constrained like the
    others. Returns `fallback` if there is no box, or if it holds too few windows.
    """
    inside = np.zeros_like(fallback)
    if box is not None:
        is_wide = math.prod(shape) > MAX_NARROW_WEIGHTS
        radii = [side // 2 if is_wide else 0 for side in shape]
        ends = zip(box, radii, strict=True)
        inside[tuple(slice(extent.start + r, max(extent.stop - r, 0)) for extent, r in ends)] = True
    return inside if inside.sum() >= _MIN_WINDOWS else fallback
