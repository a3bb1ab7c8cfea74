"""Nearest neighbours and k-means in float32, for the few quick rounds that patches need."""

import numpy as np
from scipy.sparse import csc_array

from napari_frame.compute import kernel
from napari_frame.hints import Floats, Ints
from napari_frame.simd import WIDTH, add, aligned, least, load, madd, splat, store


class PointSet:
    """Points of shape (count, coordinates), laid out for nearest-neighbour search with SIMD."""

    def __init__(self, points: Floats) -> None:
        self._count = len(points)
        padded = np.pad(points.astype(np.float32), [(0, -len(points) % WIDTH), (0, 0)])
        self._blocks = aligned(-2 * padded.reshape(-1, WIDTH, points.shape[1]).swapaxes(1, 2))
        self._squares = np.einsum("ij,ij->i", padded, padded)
        self._squares[len(points) :] = np.inf

    def nearest(
        self,
        queries: Floats,
        count: int = 1,
        charges: Floats | float = 0.0,
        rewards: tuple[Floats, Floats] | None = None,
        spans: Ints | None = None,
    ) -> Ints:
        """Return the indices of each query's `count` cheapest points, cheapest first.

        The result has shape (queries, count). The cost of point j for query i is their squared
        distance plus ``charges[j]``, minus ``rewards[0][i] * rewards[1][j]`` if `rewards` is given.

        `spans`, of shape (queries, any, 2), limits each query to some (start, stop) ranges of
        points. The ranges are widened to whole SIMD vectors. If they hold fewer than `count`
        points, the rest of the query's row is 0.
        """
        biases, point_rewards = self._squares.copy(), np.zeros_like(self._squares)
        biases[: self._count] += charges
        query_rewards = np.zeros(len(queries), np.float32)
        if rewards is not None:
            query_rewards[:], point_rewards[: self._count] = rewards
        if spans is None:
            spans = np.tile([0, self._count], (len(queries), 1, 1))
        found = np.zeros((len(queries), count), np.intp)
        queries = np.ascontiguousarray(queries, np.float32)
        scan_blocks(queries, query_rewards, spans, self._blocks, biases, point_rewards, found)
        return found


@kernel
def scan_blocks(
    queries: Floats,
    query_rewards: Floats,
    spans: Ints,
    blocks: Floats,
    biases: Floats,
    point_rewards: Floats,
    found: Ints,
) -> None:
    """Write each query's cheapest points into its row of `found`, as `PointSet.nearest` says.

    `blocks` are the points times -2, as (blocks, coordinates, lanes).
    """
    axes, last = queries.shape[1], found.shape[1] - 1
    lowest, costs = np.empty(last + 1, np.float32), np.empty(WIDTH, np.float32)
    for query in range(len(queries)):
        for place in range(last + 1):
            lowest[place] = np.inf
        for span in range(spans.shape[1]):
            for block in range(spans[query, span, 0] // WIDTH, -(-spans[query, span, 1] // WIDTH)):
                first = block * WIDTH
                even = madd(
                    splat(-query_rewards[query]), load(point_rewards, first), load(biases, first)
                )
                odd = splat(0)
                for axis in range(axes):  # Two sums that take turns keep the processor busy.
                    coordinates = load(blocks, first * axes + axis * WIDTH)
                    even, odd = odd, madd(splat(queries[query, axis]), coordinates, even)
                if least(add(even, odd)) >= lowest[last]:
                    continue
                store(costs, 0, add(even, odd))
                for lane in range(WIDTH):
                    place = last
                    if costs[lane] < lowest[place]:
                        while place and costs[lane] < lowest[place - 1]:
                            lowest[place] = lowest[place - 1]
                            found[query, place] = found[query, place - 1]
                            place -= 1
                        lowest[place], found[query, place] = costs[lane], first + lane


def nearest_centres(points: Floats, centres: Floats, penalties: Floats | float = 0.0) -> Ints:
    """Return the index of each point's centre: that of least half squared distance plus penalty."""
    return PointSet(centres).nearest(points, charges=2 * penalties)[:, 0]


def cluster(points: Floats, count: int, rounds: int) -> Ints:
    """Return the k-means label of each point. Labels run from 0 up, and skip empty clusters.

    The points must be in random order, because the first `count` are the initial centres.
    """
    centres = points[:count]
    for _ in range(rounds):
        labels = nearest_centres(points, centres)
        used = np.bincount(labels) > 0
        labels = (np.cumsum(used) - 1)[labels]
        centres = means(points, labels)
    return labels


def means(points: Floats, labels: Ints) -> Floats:
    """Return the mean of the points that have each label, for points of any shape."""
    counts = np.bincount(labels)
    rows = np.ascontiguousarray(points, np.float32).reshape(len(points), -1)
    members = np.ones(len(rows), np.float32), labels, np.arange(len(rows) + 1)
    sums = csc_array(members, (len(counts), len(rows))) @ rows
    sums /= np.maximum(counts, 1)[:, None]
    return sums.reshape(len(counts), *points.shape[1:])
