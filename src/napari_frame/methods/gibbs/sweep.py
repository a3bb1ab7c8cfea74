"""The single-site Gibbs sweep, for potentials on pixel pairs, patterns and filter responses.

Each kind of term is laid out so that the energies of all levels come from a few vector
operations. `chain.py` builds the layouts. Each table has a row for each level, and then a row of
zeros for an absent pixel.
"""

from typing import NamedTuple

import numpy as np

from napari_frame.compute import inlined, lean_kernel
from napari_frame.hints import Floats, Ints, Mask
from napari_frame.simd import (
    WIDTH,
    add,
    clamp,
    gather,
    least,
    load,
    madd,
    pick,
    splat,
    store,
    total,
)
from .strips import Strips, add_stamp, locate, row_start


class Pairs(NamedTuple):
    """Potentials on single pixels and on pixel pairs.

    The energies of a pixel's levels are the `marginal` potential, plus one row for each
    neighbour. The level of the neighbour at ``steps[i]`` selects that row from the i-th table of
    `rows`.
    """

    marginal: Floats
    steps: Ints
    rows: Floats


class Patterns(NamedTuple):
    """Cliques of more than two pixels. `codes` holds the current code at each centre.

    Pattern p has the members ``members[p] : members[p + 1]``. A member adds to the code its entry
    of `bits` times a 0 or 1 from `relations`. ``relations[p, 0]`` is indexed by the centre's level
    and then the neighbour's, and ``relations[p, 1]`` is its transpose. `centre_codes` is what the
    centre's level adds to the code. A pattern's `energies` begin at its entry of `starts`. Only
    cliques that are `whole`, with no absent pixel, count.
    """

    members: Ints
    steps: Ints
    bits: Ints
    relations: Floats
    centre_codes: Floats
    codes: Ints
    whole: Mask
    starts: Ints
    energies: Floats


class Filters(NamedTuple):
    """Potentials on filters' responses, with one stamp of the `strips` for each filter.

    A filter's potential has its number of `bins`, and begins at its entry of `starts` in
    `energies`. Its entry of `offsets` is added to the power of a quadrature pair. The filters are
    sorted by size, and `narrow` is the number of those with at most `MAX_NARROW_WEIGHTS` weights.
    """

    strips: Strips
    bins: Ints
    starts: Ints
    offsets: Floats
    narrow: int
    energies: Floats


class Scratch(NamedTuple):
    """Work arrays: one pixel's `energy` by level, its `sums` over strips, a stamp's `blocks`."""

    energy: Floats
    sums: Floats
    blocks: Ints


@lean_kernel
def sweep(
    levels: Ints,
    count: int,
    sites: Ints,
    addresses: Ints,
    uniforms: Floats,
    beta: float,
    pairs: Pairs,
    patterns: Patterns,
    filters: Filters,
    scratch: Scratch,
) -> None:
    """Redraw the addressed pixels in turn, in a way that preserves the Gibbs distribution.

    `levels` is the flat image, `count` the number of levels, and `sites` that of its `Torus`.
    `beta` is 1 over the temperature. `uniforms` has a row of random numbers for each address.

    A level is drawn from all terms but the wide filters, which then accept or reject it by
    Metropolis's rule. The wide filters thus cost nothing if the drawn level is the old one, and two
    evaluations otherwise.
    """
    width, strips = len(pairs.marginal), filters.strips
    energy, stamps = scratch.energy, len(filters.bins)
    for turn in range(len(addresses)):
        address = addresses[turn]
        site = sites[np.uintp(address)]
        old = int(np.intp(levels[site]))
        for block in range(0, width, WIDTH):
            vector = _pair_energy(levels, count, sites, address, block, pairs)
            if len(patterns.centre_codes):
                vector = add(
                    vector, _pattern_energy(levels, count, sites, address, block, patterns)
                )
            store(energy, block, vector)
        row = column = 0
        if stamps:
            line = site // np.uint32(strips.columns)
            row, column = strips.row_addresses[line], site - int(np.intp(line)) * strips.columns
            _narrow_energy(filters, row, column, old, count, scratch)
        new = _draw(energy, count, beta, uniforms[turn, 0])
        if new == old:
            continue
        if stamps > filters.narrow:
            rise = _wide_rise(filters, row, column, np.float32(new - old), scratch.blocks)
            if rise > 0 and uniforms[turn, 1] >= np.exp(np.float32(-beta) * rise):
                continue
        levels[site] = new
        _recode(levels, sites, address, patterns)
        for stamp in range(stamps):
            add_stamp(strips, stamp, row, column, new - old, scratch.blocks)


@inlined
def _pair_energy(
    levels: Ints, count: int, sites: Ints, address: int, block: int, pairs: Pairs
) -> Floats:
    """Return the marginal's and the pairs' energy of `WIDTH` levels, from the level `block` on."""
    width = len(pairs.marginal)
    # Two sums, so that an addition need not wait for the one before.
    ahead, behind = load(pairs.marginal, block), splat(0)
    for i in range(0, len(pairs.steps), 2):
        first = levels[sites[np.uintp(address + pairs.steps[np.uintp(i)])]]
        second = levels[sites[np.uintp(address + pairs.steps[np.uintp(i + 1)])]]
        ahead = add(ahead, load(pairs.rows, (i * (count + 1) + first) * width + block))
        behind = add(behind, load(pairs.rows, ((i + 1) * (count + 1) + second) * width + block))
    return add(ahead, behind)


@inlined
def _pattern_energy(
    levels: Ints, count: int, sites: Ints, address: int, block: int, patterns: Patterns
) -> Floats:
    """Return the patterns' energy of `WIDTH` levels, from the level `block` on."""
    width = patterns.centre_codes.shape[1]
    energy = splat(0)
    for p in range(len(patterns.centre_codes)):
        start, table = patterns.starts[p], 2 * p * (count + 1) * width + block
        code = load(patterns.centre_codes, p * width + block)
        # A separate sum, so that one pattern's additions need not wait for the pattern before.
        member_energy = splat(0)
        for member in range(patterns.members[p], patterns.members[p + 1]):
            step, bit = patterns.steps[np.uintp(member)], patterns.bits[np.uintp(member)]
            # As the centre, the pixel has a code for each of its levels.
            neighbour = levels[sites[np.uintp(address + step)]]
            code = madd(
                load(patterns.relations, table + (count + 1 + neighbour) * width), splat(bit), code
            )
            # As a member of another centre's clique, it decides one bit.
            centre = sites[np.uintp(address - step)]
            rest = start + (patterns.codes[p, centre] & ~bit)
            cost = patterns.energies[np.uintp(rest + bit)] - patterns.energies[np.uintp(rest)]
            cost *= patterns.whole[p, centre]
            member_energy = madd(
                load(patterns.relations, table + levels[centre] * width), splat(cost), member_energy
            )
        energy = add(energy, member_energy)
        if patterns.whole[p, sites[np.uintp(address)]]:
            if patterns.starts[p + 1] - start <= WIDTH:
                energy = add(energy, pick(load(patterns.energies, start), code))
            else:
                energy = add(energy, gather(patterns.energies, start, code))
    return energy


@inlined
def _recode(levels: Ints, sites: Ints, address: int, patterns: Patterns) -> None:
    """Update the stored codes of all patterns that contain a pixel that has just changed."""
    site = sites[np.uintp(address)]
    new = levels[site]
    for p in range(len(patterns.centre_codes)):
        code = patterns.centre_codes[p, new]
        for member in range(patterns.members[p], patterns.members[p + 1]):
            step, bit = patterns.steps[np.uintp(member)], patterns.bits[np.uintp(member)]
            code += bit * patterns.relations[p, 0, new, levels[sites[np.uintp(address + step)]]]
            centre = sites[np.uintp(address - step)]
            on = bit * np.intp(patterns.relations[p, 0, levels[centre], new])
            patterns.codes[p, centre] = (patterns.codes[p, centre] & ~bit) | on
        patterns.codes[p, site] = code


@inlined
def _narrow_energy(
    filters: Filters, address: int, column: int, old: int, count: int, scratch: Scratch
) -> None:
    """Add the narrow filters' energy of each level to ``scratch.energy``."""
    strips, (energy, sums, blocks) = filters.strips, scratch
    for f in range(filters.narrow):
        used, pitch = locate(strips, f, column, blocks), WIDTH * strips.plane_counts[f]
        bins, table = filters.bins[f], load(filters.energies, filters.starts[f])
        low, high = splat(0), splat(bins - 1)
        # Four levels at a time keep their sums in registers.
        for level in range(0, count, 4):
            a = b = c = d = splat(0)
            change = np.float32(level - old)
            for block in range(used):
                start, weights = blocks[block, 0], blocks[block, 1]
                if pitch == WIDTH and bins <= WIDTH:  # The usual case has a loop with no branch.
                    for row in range(strips.first_rows[f], strips.first_rows[f + 1]):
                        cell = start + row_start(strips, address, row)
                        slope = load(strips.weights, weights)
                        value = madd(slope, splat(change), load(strips.responses, cell))
                        a = add(a, pick(table, clamp(value, low, high)))
                        b = add(b, pick(table, clamp(add(value, slope), low, high)))
                        c = add(c, pick(table, clamp(madd(slope, splat(2), value), low, high)))
                        d = add(d, pick(table, clamp(madd(slope, splat(3), value), low, high)))
                        weights += WIDTH
                    continue
                for row in range(strips.first_rows[f], strips.first_rows[f + 1]):
                    cell = start + row_start(strips, address, row)
                    a = add(a, _strip_energy(filters, f, cell, weights, change))
                    b = add(b, _strip_energy(filters, f, cell, weights, change + np.float32(1)))
                    c = add(c, _strip_energy(filters, f, cell, weights, change + np.float32(2)))
                    d = add(d, _strip_energy(filters, f, cell, weights, change + np.float32(3)))
                    weights += pitch
            for ahead, level_sum in enumerate((a, b, c, d)):
                at = (level + ahead) * WIDTH
                store(sums, at, level_sum if f == 0 else add(load(sums, at), level_sum))
    for level in range(count if filters.narrow else 0):
        energy[level] += total(load(sums, level * WIDTH))


@inlined
def _wide_rise(
    filters: Filters, address: int, column: int, change: np.float32, blocks: Ints
) -> np.float32:
    """Return how much the wide filters' energy would rise if `change` were added to the pixel."""
    strips, rise = filters.strips, splat(0)
    for f in range(filters.narrow, len(filters.bins)):
        pitch = WIDTH * strips.plane_counts[f]
        bins, table = filters.bins[f], load(filters.energies, filters.starts[f])
        low, high, step = splat(0), splat(bins - 1), splat(change)
        for block in range(locate(strips, f, column, blocks)):
            start, weights = blocks[block, 0], blocks[block, 1]
            if pitch == WIDTH and bins <= WIDTH:  # The usual case has a loop with no branch.
                for row in range(strips.first_rows[f], strips.first_rows[f + 1]):
                    value = load(strips.responses, start + row_start(strips, address, row))
                    moved = clamp(madd(load(strips.weights, weights), step, value), low, high)
                    before, after = pick(table, clamp(value, low, high)), pick(table, moved)
                    rise = add(rise, madd(before, splat(-1), after))
                    weights += WIDTH
                continue
            for row in range(strips.first_rows[f], strips.first_rows[f + 1]):
                cell = start + row_start(strips, address, row)
                before = _strip_energy(filters, f, cell, weights, np.float32(0))
                after = _strip_energy(filters, f, cell, weights, change)
                rise = add(rise, madd(before, splat(-1), after))
                weights += pitch
    return total(rise)


@inlined
def _strip_energy(filters: Filters, f: int, cell: int, weights: int, change: np.float32) -> Floats:
    """Return the potentials of a strip of responses if `change` were added to the pixel."""
    strips, index = filters.strips, np.uintp(f)
    bins, start = filters.bins[index], filters.starts[index]
    value = madd(load(strips.weights, weights), splat(change), load(strips.responses, cell))
    if strips.plane_counts[index] == 2:
        partner = load(strips.responses, cell + strips.responses.shape[1])
        partner = madd(load(strips.weights, weights + WIDTH), splat(change), partner)
        value = madd(value, value, madd(partner, partner, splat(filters.offsets[index])))
    value = clamp(value, splat(0), splat(bins - 1))
    if bins <= WIDTH:
        return pick(load(filters.energies, start), value)
    return gather(filters.energies, start, value)


@inlined
def _draw(energy: Floats, count: int, beta: float, uniform: float) -> int:
    """Return a level with probability in proportion to ``exp(-beta * energy)``."""
    lowest = least(load(energy, 0))
    for block in range(WIDTH, len(energy), WIDTH):
        lowest = min(lowest, least(load(energy, block)))
    for block in range(0, len(energy), WIDTH):
        # exp(x) is exp(x / 32) squared five times, and the latter has a short series.
        excess = add(load(energy, block), splat(-lowest))
        x = clamp(madd(excess, splat(-beta / 32), splat(0)), splat(-1), splat(0))
        weight = madd(x, splat(1 / 720), splat(1 / 120))
        for coefficient in (1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
            weight = madd(weight, x, splat(coefficient))
        for _ in range(5):
            weight = madd(weight, weight, splat(0))
        store(energy, block, weight)
    total_weight = total(load(energy, 0))
    for block in range(WIDTH, len(energy), WIDTH):
        total_weight += total(load(energy, block))
    level, remaining = 0, np.float32(uniform) * total_weight
    for below in range(count - 1):
        remaining -= energy[np.uintp(below)]
        level += remaining >= 0
    return level
