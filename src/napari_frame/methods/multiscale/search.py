"""Finding the real patch that is nearest to each patch of an image."""

from typing import NamedTuple

import numpy as np

from napari_frame.compute import kernel
from napari_frame.hints import Floats, Ints, Mask
from napari_frame.simd import WIDTH, add, load, madd, multiply, splat, subtract, total
from .library import MEAN_SHARE, Library
from .patches import Patches, symmetries, window_pixels

#: A patch continues the matches at its centre, and at this distance from it along each axis.
_NEIGHBOUR_DISTANCE_PIXELS = 3
#: In one round, a real patch's charge rises by at most this many steps.
_MAX_CHARGE_STEPS = 3


class Matches(NamedTuple):
    """The real patch that was found for each of some patches.

    Attributes
    ----------
    centres, turns
        Its flat index in the library, and the number of its symmetry.
    entries
        The entry of the index that led to the match, directly or through neighbours. It is -1 if no
        entry did.
    distances
        The squared distance to the match, without the turn's cost, the bonus and the charge.
    """

    centres: Ints
    turns: Ints
    entries: Ints
    distances: Floats

    @classmethod
    def none(cls, count: int) -> "Matches":
        """Return `count` empty matches, whose indices are all -1."""
        centres, turns, entries = np.full((3, count), -1, np.int32)
        return cls(centres, turns, entries, np.zeros(count, np.float32))


class _Queries(NamedTuple):
    """The arguments of `NeighbourField.match`, and the entries that the index has `offered`.

    `neighbour_sites` and `core_sites` are the flat indices in the image of each patch's pixels that
    the `_Stencil` names.
    """

    patches: Floats
    weights: Floats
    bonuses: Floats
    propagate: Mask
    offered: Ints
    neighbour_sites: Ints
    core_sites: Ints


class _Stencil(NamedTuple):
    """Three sets of a patch's pixels, as indices into the flattened patch.

    The search continues the matches that are recorded at the `neighbours`, tries moving its best
    match toward each of the `shifts`, and records its choice at the `core`.
    """

    neighbours: Ints
    shifts: Ints
    core: Ints


class _LibraryArrays(NamedTuple):
    """The arrays of a library that the kernel reads.

    `rarity` and `charges` have an extra last element, which entry -1 reads. A patch is read a row
    at a time, each row as one SIMD vector. `rows` has the offset of each row's start. `lanes` has
    the position of each pixel among those vectors, under each symmetry.
    """

    planes: Floats
    components: int
    usable: Mask
    offsets: Ints
    rows: Ints
    lanes: Ints
    centres: Ints
    turns: Ints
    rarity: Floats
    charges: Floats
    turn_costs: Floats


class NeighbourField:
    """Where in a library each pixel of a grid was last taken from.

    A patch tries the candidates that the index offers and, as in PatchMatch, those that continue
    the matches around it.

    Attributes
    ----------
    charges
        The cost that is added to each entry's distance, so that overused patches are chosen less.
        The last element is for entry -1. Several fields may share the array.
    """

    def __init__(self, library: Library, grid: Patches, charges: Floats | None = None) -> None:
        self._library, self._grid = library, grid
        self._field = Matches.none(int(np.prod(grid.shape)))
        if charges is None:
            charges = np.zeros(len(library.centres) + 1, np.float32)
        self.charges = charges
        ndim, side, middle = len(grid.shape), grid.side, grid.side // 2
        pixels = window_pixels(side, ndim) - middle
        radii = np.abs(pixels).max(axis=0)
        on_axes = np.count_nonzero(pixels, axis=0) <= 1
        neighbour_radii = 0, min(middle, _NEIGHBOUR_DISTANCE_PIXELS)
        self._stencil = _Stencil(
            neighbours=np.flatnonzero(on_axes & np.isin(radii, neighbour_radii)),
            shifts=np.flatnonzero(on_axes & (radii == 1)),
            core=np.flatnonzero(radii <= 1),
        )
        turned = np.moveaxis(symmetries(ndim) @ pixels + middle, 1, 0)
        row, lane = np.divmod(np.ravel_multi_index(tuple(turned), (side,) * ndim), side)
        self._arrays = _LibraryArrays(
            library.planes,
            library.components,
            library.usable,
            library.offsets,
            library.offsets[0, ::side].copy(),
            (row * WIDTH + lane).astype(np.uint32),
            library.centres,
            library.turns,
            np.append(library.index.rarity, np.float32(0)),
            self.charges,
            library.turn_costs,
        )

    def record(self, addresses: Ints, matches: Matches) -> None:
        """Record matches that `match` did not find, such as those of a coarser level."""
        sites = self._grid.pixels(addresses, self._stencil.core)
        offsets = self._library.offsets[:, self._stencil.core][matches.turns]
        self._field.centres[sites] = matches.centres[:, None] + offsets
        self._field.turns[sites] = matches.turns[:, None]

    def match(
        self, addresses: Ints, patches: Floats, weights: Floats, bonuses: Floats, propagate: Mask
    ) -> Matches:
        """Return the matches of the patches at some addresses, and record them in the field.

        `weights`, (patches, pixels), weigh each pixel in the distance. For each patch, `bonuses`
        times an entry's rarity is subtracted from the distance. Patches for which `propagate` is
        false try only the candidates that the index offers.
        """
        library, found = self._library, Matches.none(len(addresses))
        offered = library.index.candidates(library.coordinates(patches), bonuses, self.charges[:-1])
        neighbour_sites = self._grid.pixels(addresses, self._stencil.neighbours)
        core_sites = self._grid.pixels(addresses, self._stencil.core)
        queries = _Queries(
            patches, weights, bonuses, propagate, offered, neighbour_sites, core_sites
        )
        _choose_matches(queries, self._arrays, self._stencil, self._field, found)
        return found


def charge_changes(excess_uses: Floats, distances: Floats, step: float) -> Floats:
    """Return what to add to the charges of real patches, given how much too often each was used.

    The `step` is in units of the median of the matches' `distances`.
    """
    return step * np.median(distances) * np.minimum(excess_uses, _MAX_CHARGE_STEPS)


@kernel
def _choose_matches(
    queries: _Queries, library: _LibraryArrays, stencil: _Stencil, field: Matches, found: Matches
) -> None:
    """Write each query's cheapest candidate into `found`, and into the `field` for later patches.

    The candidates are first the offered entries, then the continuations of the neighbours' matches,
    and last the shifts of the best match so far.

    The first planes are the components, whose means count only in part. The next plane is the local
    contrast. Any further planes are a guide, whose pixels all have weight 1.
    """
    patches, weights, bonuses, propagate, offered, neighbour_sites, core_sites = queries
    planes, components, usable, offsets, rows, lanes, centres, turns, rarity, charges = library[:-1]
    neighbours, shifts, core = stencil
    count, depth, size = patches.shape
    length = len(rows) * WIDTH
    # `turned` holds the query under each symmetry, in the library's layout: its planes, then its
    # weights, then weights of 1 for a guide. It is filled only when a symmetry is needed, and
    # `loaded_patch` says which patch each symmetry holds.
    turned = np.zeros((len(offsets), depth + 2, length), np.float32)
    for turn in range(len(offsets)):
        for pixel in range(size):
            turned[turn, depth + 1, lanes[turn, pixel]] = 1
    loaded_patch = np.full(len(offsets), -1)
    first_neighbour, first_shift = offered.shape[1], offered.shape[1] + len(neighbours)
    tried = np.empty(first_shift + len(shifts), np.int64)
    for patch in range(count):
        total_weight, least_cost = np.float32(0), np.inf
        for pixel in range(size):
            total_weight += weights[patch, pixel]
        for number in range(len(tried) if propagate[patch] else first_neighbour):
            if number < first_neighbour:
                entry = offered[patch, number]
                centre, turn = np.int64(centres[entry]), turns[entry]
            elif number < first_shift:
                site = neighbour_sites[patch, number - first_neighbour]
                entry, turn = field.entries[site], field.turns[site]
                centre = field.centres[site] - offsets[turn, neighbours[number - first_neighbour]]
            else:
                entry, turn = found.entries[patch], found.turns[patch]
                centre = found.centres[patch] + offsets[turn, shifts[number - first_shift]]
            tried[number] = centre * len(offsets) + turn
            skipped = turn < 0 or not 0 <= centre < len(usable) or not usable[centre]
            for earlier in range(number):
                skipped |= tried[earlier] == tried[number]
            if skipped:
                tried[number] = -1
                continue
            if loaded_patch[turn] != patch:
                loaded_patch[turn] = patch
                for pixel in range(size):
                    turned[turn, depth, lanes[turn, pixel]] = weights[patch, pixel]
                for plane in range(depth):
                    for pixel in range(size):
                        turned[turn, plane, lanes[turn, pixel]] = patches[patch, plane, pixel]
            distance = np.float32(0)
            for plane in range(depth):
                is_guide = plane > components
                query = (turn * (depth + 2) + plane) * length
                factors = (turn * (depth + 2) + (depth + 1 if is_guide else depth)) * length
                sums, squares = splat(0), splat(0)
                for row in range(len(rows)):
                    real = load(planes, plane * planes.shape[1] + centre + rows[row])
                    differences = subtract(load(turned, query + row * WIDTH), real)
                    weighted = multiply(differences, load(turned, factors + row * WIDTH))
                    sums, squares = add(sums, weighted), madd(weighted, differences, squares)
                square = total(squares)
                if plane < components:
                    square -= np.float32(1 - MEAN_SHARE**2) * total(sums) ** 2 / total_weight
                distance += square if is_guide else square * size / total_weight
            cost = distance * library.turn_costs[turn] + charges[entry]
            cost -= bonuses[patch] * rarity[entry]
            if cost < least_cost or number == 0:
                least_cost, found.distances[patch] = cost, distance
                found.centres[patch], found.turns[patch], found.entries[patch] = centre, turn, entry
        for number in range(len(core)):
            site, turn = core_sites[patch, number], found.turns[patch]
            field.centres[site] = found.centres[patch] + offsets[turn, core[number]]
            field.turns[site], field.entries[site] = turn, found.entries[patch]
