"""The Gibbs sweep toward a Julesz ensemble, along single pixels or filters' windows.

The energy is the L1 distance between the sums of the summaries over the image and their
observed values (Zhu, Liu and Wu, 2000, equation 8). `ensemble.py` builds the layouts.
"""

from typing import NamedTuple

import numpy as np

from napari_frame.compute import inlined, lean_kernel
from napari_frame.hints import Floats, Ints, Mask
from napari_frame.simd import (
    WIDTH,
    absolute,
    add,
    clamp,
    crossings,
    load,
    lowest_bit,
    madd,
    splat,
    store,
    total,
)
from .strips import UNCOUNTED, Strips, add_stamp, locate, row_start

#: The code of a term that is a histogram.
HISTOGRAM = 0
#: The code of a term that is the first two moments of a response.
MOMENTS = 1
#: The code of a term that is the two rectified tails of a response.
RECTIFIED = 2


class Terms(NamedTuple):
    """The summaries, each of which is one term of the energy.

    Attributes
    ----------
    kinds, marks
        Each term's code, and its `Summary.marks`.
    cumulative
        1 for a term whose entries are cumulative sums, and 0 for any other.
    first_entries
        Term t has the entries ``first_entries[t] : first_entries[t + 1]``. These are its bins,
        moments or tails, padded to a multiple of `WIDTH`.
    first_axes
        Term t has the filters ``first_axes[t] : first_axes[t + 1]``.
    parts, bins, offsets
        Each filter's number of linear parts, its number of bins, and what is added to the power
        of a quadrature pair.
    increments
        ``increments[cumulative, b]`` is what a response in bin b adds to a term's entries.
    """

    kinds: Ints
    marks: Floats
    cumulative: Ints
    first_entries: Ints
    first_axes: Ints
    parts: Ints
    bins: Ints
    offsets: Floats
    increments: Floats


class Moves(NamedTuple):
    """The directions in which a move can change the image. Direction 0 is the single pixel.

    A direction has one stamp for the image, which is the first plane of the `strips`, and then one
    stamp for each term. It can be used at the pixels where it is `allowed`. A move chooses among
    `candidates` multiples of it. Unless `levels` is 0, pixels stay on the integers below `levels`.
    """

    strips: Strips
    allowed: Mask
    candidates: int
    levels: int


class Scratch(NamedTuple):
    """Work arrays for one move: a stamp's blocks, its taps, and each candidate's sums and energy.

    A tap is a response that the move affects. Its base is its current value, and its slope is its
    change for a move of unit length.
    """

    blocks: Ints
    bases: Floats
    slopes: Floats
    codes: Floats
    values: Floats
    sums: Floats
    energy: Floats


@lean_kernel
def ensemble_sweep(
    sites: Ints,
    directions: Ints,
    uniforms: Floats,
    gaps: Floats,
    weights: Floats,
    terms: Terms,
    moves: Moves,
    scratch: Scratch,
) -> int:
    """Draw a move at each site given the rest of the image, and return how many changed it.

    `gaps` holds each entry's sum over the image minus its target, and is updated in place. The
    energy over the temperature is ``sum(weights * abs(gaps))``. A negative site is skipped.
    """
    strips, sums, entries, moved = moves.strips, scratch.sums, len(gaps), 0
    for turn in range(len(sites)):
        site = sites[turn]
        if site < 0 or not moves.allowed[directions[turn], site]:
            continue
        line = np.intp(np.uint32(site) // np.uint32(strips.columns))
        address, column = strips.row_addresses[line], site - line * strips.columns
        # The candidates are consecutive multiples of the direction, and include 0. Placing that
        # range at random preserves detailed balance.
        first = -int(uniforms[turn, 1] * moves.candidates)
        last = first + moves.candidates - 1
        if moves.levels:
            # The image is the first plane, in which each row is padded by WIDTH at both ends.
            level = int(strips.responses[0, site + WIDTH * (2 * line + 1)])
            if moves.candidates >= moves.levels:
                first, last = -level, moves.levels
            first, last = max(first, -level), min(last, moves.levels - 1 - level)
        if first == last:
            continue
        image_stamp = directions[turn] * (len(terms.kinds) + 1)
        for term in range(len(terms.kinds)):
            place = image_stamp + 1 + term, address, column
            if _is_simple_histogram(term, terms):
                taps = _crossing_taps(strips, place, first, last, scratch)
                _sum_simple_histogram(term, taps, first, last, terms, scratch)
            else:
                taps = _all_taps(strips, place, scratch)
                for multiple in range(first, last + 1):
                    _sum_term(term, taps, multiple, multiple - first, terms, scratch)
        for candidate in range(last - first + 1):
            rise = splat(0)
            for entry in range(0, entries, WIDTH):
                gap = load(gaps, entry)
                after = add(gap, _change(sums, candidate, -first, entry))
                rise = madd(
                    madd(absolute(gap), splat(-1), absolute(after)), load(weights, entry), rise
                )
            scratch.energy[candidate] = total(rise)

        chosen = _draw(scratch.energy, last - first + 1, uniforms[turn, 0])
        if chosen != -first:
            moved += 1
            for entry in range(0, entries, WIDTH):
                store(gaps, entry, add(load(gaps, entry), _change(sums, chosen, -first, entry)))
            for stamp in range(image_stamp, image_stamp + len(terms.kinds) + 1):
                add_stamp(strips, stamp, address, column, first + chosen, scratch.blocks)
    return moved


@inlined
def _change(sums: Floats, candidate: int, unmoved: int, entry: int) -> Floats:
    """Return a vector of entries under a candidate move, minus the same without a move."""
    before = load(sums, unmoved * sums.shape[1] + entry)
    return madd(before, splat(-1), load(sums, candidate * sums.shape[1] + entry))


@inlined
def _is_simple_histogram(term: int, terms: Terms) -> bool:
    """Return whether a term is the histogram of one linear filter, and fits one vector."""
    axis = terms.first_axes[term]
    is_linear = terms.first_axes[term + 1] == axis + 1 and terms.parts[axis] == 1
    return is_linear and terms.kinds[term] == HISTOGRAM and terms.bins[axis] <= WIDTH


@inlined
def _crossing_taps(
    strips: Strips, place: tuple[int, int, int], first: int, last: int, scratch: Scratch
) -> int:
    """Copy to `scratch` the responses that some candidate moves to another bin.

    Returns their number. For a wide filter, they are only a few percent of the responses.
    """
    (stamp, address, column), blocks, taps = place, scratch.blocks, np.uintp(0)
    for block in range(locate(strips, stamp, column, blocks)):
        start, weights = blocks[block, 0], blocks[block, 1]
        for row in range(strips.first_rows[stamp], strips.first_rows[stamp + 1]):
            cell = start + row_start(strips, address, row)
            # Clamped, so that an uncounted response converts to an integer, and never crosses.
            base = clamp(load(strips.responses, cell), splat(-1e6), splat(1e9))
            slope = load(strips.weights, weights)
            lanes = crossings(madd(slope, splat(first), base), madd(slope, splat(last), base))
            while lanes:
                lane = lowest_bit(lanes)
                scratch.bases[0, taps] = strips.responses[0, np.uintp(cell + lane)]
                scratch.slopes[0, taps] = strips.weights[np.uintp(weights + lane)]
                taps, lanes = taps + np.uintp(1), lanes & (lanes - 1)
            weights += WIDTH
    return int(np.intp(taps))


@inlined
def _sum_simple_histogram(
    term: int, taps: int, first: int, last: int, terms: Terms, scratch: Scratch
) -> None:
    """Sum a simple histogram over the collected responses, after each candidate move."""
    top = np.float32(terms.bins[terms.first_axes[term]] - 1)
    table = terms.cumulative[term] * WIDTH * WIDTH
    for multiple in range(first, last + 1):
        entry_sums, change = splat(0), np.float32(multiple)
        for tap in range(np.uintp(taps)):
            value = scratch.bases[0, tap] + change * scratch.slopes[0, tap]
            code = np.intp(min(max(value, np.float32(0)), top))
            entry_sums = add(entry_sums, load(terms.increments, table + code * WIDTH))
        row = (multiple - first) * scratch.sums.shape[1]
        store(scratch.sums, row + terms.first_entries[term], entry_sums)


@inlined
def _all_taps(strips: Strips, place: tuple[int, int, int], scratch: Scratch) -> int:
    """Copy to `scratch` all counted responses under a stamp, and return their number."""
    (stamp, address, column), blocks, taps = place, scratch.blocks, 0
    planes, size = strips.plane_counts[stamp], strips.responses.shape[1]
    for block in range(locate(strips, stamp, column, blocks)):
        start, weights = blocks[block, 0], blocks[block, 1]
        for row in range(strips.first_rows[stamp], strips.first_rows[stamp + 1]):
            cell = start + row_start(strips, address, row)
            for lane in range(WIDTH):
                slopes = np.float32(0)
                for plane in range(planes):
                    slope = strips.weights[np.uintp(weights + plane * WIDTH + lane)]
                    base = strips.responses[0, np.uintp(cell + plane * size + lane)]
                    scratch.bases[plane, taps], scratch.slopes[plane, taps] = base, slope
                    slopes += abs(slope)
                taps += int(slopes > 0 and scratch.bases[0, taps] < UNCOUNTED / 2)
            weights += planes * WIDTH
    return taps


@inlined
def _sum_term(
    term: int, taps: int, multiple: int, candidate: int, terms: Terms, scratch: Scratch
) -> None:
    """Sum the entries of a term of any kind over the collected responses, after a move.

    The move is a `multiple` of its direction. The sums go to its row of ``scratch.sums``.
    """
    kind, start, end = terms.kinds[term], terms.first_entries[term], terms.first_entries[term + 1]
    values, codes, change = scratch.values, scratch.codes, np.float32(multiple)
    part = 0
    for axis in range(terms.first_axes[term], terms.first_axes[term + 1]):
        for tap in range(taps):
            values[tap] = scratch.bases[part, tap] + change * scratch.slopes[part, tap]
        if terms.parts[axis] == 2:
            for tap in range(taps):
                partner = scratch.bases[part + 1, tap] + change * scratch.slopes[part + 1, tap]
                values[tap] = values[tap] ** 2 + partner**2 + terms.offsets[axis]
        bins = np.float32(terms.bins[axis])
        # The joint bin is a number with a digit for each filter. The first filter starts it.
        radix = bins if part else np.float32(0)
        for tap in range(taps):
            inside = min(max(values[tap], np.float32(0)), bins - np.float32(1))
            codes[tap] = codes[tap] * radix + np.floor(inside)
        part += terms.parts[axis]

    for entry in range(start, end):
        scratch.sums[candidate, np.uintp(entry)] = 0
    low, high, spread = terms.marks[term, 0], terms.marks[term, 1], terms.marks[term, 2]
    if kind == HISTOGRAM:
        for tap in range(taps):
            scratch.sums[candidate, np.uintp(start + np.int32(codes[tap]))] += 1
        if terms.cumulative[term]:
            for entry in range(start + 1, end):
                scratch.sums[candidate, entry] += scratch.sums[candidate, entry - 1]
        return
    first = second = 0.0
    for tap in range(taps):
        below = (low - values[tap]) / spread
        first += -below if kind == MOMENTS else max(below, 0.0)
        second += below**2 if kind == MOMENTS else max((values[tap] - high) / spread, 0.0)
    scratch.sums[candidate, start], scratch.sums[candidate, start + 1] = first, second


@inlined
def _draw(energy: Floats, candidates: int, uniform: float) -> int:
    """Return a candidate with probability proportional to ``exp(-energy)``. Overwrites `energy`."""
    lowest, total_weight = np.float32(np.inf), np.float32(0)
    for candidate in range(candidates):
        lowest = min(lowest, energy[candidate])
    for candidate in range(candidates):
        total_weight += np.exp(lowest - energy[candidate])
        energy[candidate] = total_weight
    chosen = 0
    for candidate in range(candidates - 1):
        chosen += energy[candidate] <= uniform * total_weight
    return chosen
