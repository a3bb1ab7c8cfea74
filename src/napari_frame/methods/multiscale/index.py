"""An inverted index for approximate nearest neighbours, in which each point has its own bias."""

import math

import numpy as np

from napari_frame.compute import kernel
from napari_frame.features.clusters import cluster, means, nearest
from napari_frame.hints import Floats, Ints

#: A query looks in this many cells, and gets this many candidates.
_PROBES, _CANDIDATES = 4, 8
#: Flat patches crowd into a few cells. A query sees at most this many times the average cell.
_FULLEST = 2.0
#: Rarity is measured against this many other points.
_OTHERS = 400
#: It counts up to this quantile. Beyond lie outliers, such as a star, that no bonus should call up.
_RAREST = 0.95


class InvertedIndex:
    """Points, given in random order, filed under the nearest of some k-means centres.

    The number of coordinates must be a multiple of 4.

    Attributes
    ----------
    order
        The position of each entry among the points that were given.
    rarity
        The squared distance of each entry from the nearest of a few hundred other points.
    """

    def __init__(self, points: Floats) -> None:
        count = math.isqrt(len(points))
        some = points[: 20 * count]
        cells = nearest(points, means(some, cluster(some, count, rounds=2)))
        cells = (np.cumsum(np.bincount(cells) > 0) - 1)[cells]
        self.order = np.argsort(cells.astype(np.int16), kind="stable")
        self.rarity = _rarity(points)[self.order]
        self._centres, self._most = means(points, cells), int(_FULLEST * count)
        self._starts = np.append(0, np.cumsum(np.bincount(cells)))
        self._columns = np.ascontiguousarray(points[self.order].T)
        self._squares = (self._columns**2).sum(axis=0)

    def candidates(self, queries: Floats, bonuses: Floats, charges: Floats) -> Ints:
        """Return the entries, (queries, candidates), that cost least among those of a few cells.

        Entry j costs query i their squared distance ``+ charges[j] - bonuses[i] * rarity[j]``.
        """
        charge, rarity = (
            np.add.reduceat(own, self._starts[:-1]) / np.diff(self._starts).astype(np.float32)
            for own in (charges, self.rarity)
        )
        table = np.vstack([-2 * self._centres.T, -rarity, (self._centres**2).sum(axis=1) + charge])
        costs = np.column_stack([queries, bonuses, np.ones_like(bonuses)]) @ table
        found = np.zeros((len(queries), _CANDIDATES), np.int32)
        bias = self._squares + charges
        ends = np.minimum(self._starts[1:], self._starts[:-1] + self._most)
        scan_cells(
            queries,
            bonuses,
            costs,
            self._starts,
            ends,
            self._columns,
            bias,
            self.rarity,
            _PROBES,
            found,
        )
        return found


def _rarity(points: Floats) -> Floats:
    count = min(_OTHERS, len(points) // 2)
    closest = nearest(points, points[:count])
    closest[:count] = count + nearest(points[:count], points[count : 2 * count])
    gaps = points - points[closest]
    squares = np.einsum("ij,ij->i", gaps, gaps)
    return np.minimum(squares, np.quantile(squares, _RAREST).astype(np.float32))


@kernel
def scan_cells(
    queries: Floats,
    bonuses: Floats,
    cell_costs: Floats,
    starts: Ints,
    ends: Ints,
    columns: Floats,
    bias: Floats,
    rarity: Floats,
    probes: int,
    found: Ints,
) -> None:
    """Write each query's cheapest entries, of its `probes` cheapest cells, into its row of `found`.

    Cell k holds the entries from ``starts[k]`` to ``ends[k]``. Entry j costs query i
    ``bias[j] - bonuses[i] * rarity[j] - 2 * queries[i] @ columns[:, j]``. `cell_costs` is spoilt.
    """
    least = np.empty(found.shape[1], np.float32)
    costs = np.empty(len(bias), np.float32)
    for query in range(len(queries)):
        for place in range(len(least)):
            least[place] = np.inf
        for _ in range(min(probes, cell_costs.shape[1])):
            cell, lowest = 0, np.inf
            for other in range(cell_costs.shape[1]):
                if cell_costs[query, other] < lowest:
                    cell, lowest = other, cell_costs[query, other]
            cell_costs[query, cell] = np.inf
            # Unsigned indices need no check for wrapping around, so these loops are vectorised.
            first, last = np.uint64(starts[cell]), np.uint64(ends[cell])
            for entry in range(first, last):
                costs[entry] = bias[entry] - bonuses[query] * rarity[entry]
            for axis in range(0, len(columns), 4):
                a, b = queries[query, axis], queries[query, axis + 1]
                c, d = queries[query, axis + 2], queries[query, axis + 3]
                for entry in range(first, last):
                    product = a * columns[axis, entry] + b * columns[axis + 1, entry]
                    product += c * columns[axis + 2, entry] + d * columns[axis + 3, entry]
                    costs[entry] -= product + product
            for entry in range(first, last):
                place = len(least) - 1
                if costs[entry] < least[place]:
                    while place and costs[entry] < least[place - 1]:
                        least[place], found[query, place] = (
                            least[place - 1],
                            found[query, place - 1],
                        )
                        place -= 1
                    least[place], found[query, place] = costs[entry], entry
