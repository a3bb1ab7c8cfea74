"""The real patches of an example at one scale, and the index that finds the nearest."""

import math

import numpy as np

from napari_frame.arrays.kmeans import PointSet, cluster, means, nearest_centres
from napari_frame.arrays.resample import blur, extend_rim, split_into_bands
from napari_frame.hints import Floats, Ints, Mask
from napari_frame.simd import WIDTH
from .patches import batches, read_windows, window_offsets

#: The side of a patch, by the number of dimensions.
SIDE = {1: 15, 2: 9, 3: 5}
#: A difference between two patches' means is multiplied by this before it counts in a distance.
MEAN_SHARE = 0.3
#: The distance to a mirrored or quarter-turned patch is multiplied by at least this factor.
_MIN_TURN_COST_FACTOR = 1.12
#: The weight of the plane of local contrast in a distance.
_CONTRAST_WEIGHT = 8.0
#: The number of principal components by which the index compares patches.
_INDEX_COMPONENTS = 24
#: Subspace iteration finds those components more exactly if it follows this many further ones.
_SPARE_COMPONENTS = 8
#: The number of patches from which the components, and other statistics, are estimated.
_SAMPLE_PATCHES = 1500
#: The index's cells are found by k-means on this many points for each cell.
_TRAINING_POINTS_PER_CELL = 20
#: The number of the index's cells in which a query searches.
_PROBED_CELLS = 3
#: The number of entries that the index returns for each query.
_CANDIDATES_PER_QUERY = 8
#: Flat patches crowd into a few cells. A query searches at most this many times the average number
#: of entries in a cell.
_MAX_CELL_SIZE_FACTOR = 2
#: A point's rarity is its squared distance from the nearest of this many other points.
_RARITY_REFERENCE_POINTS = 400
#: Rarity is capped at this quantile, so that the bonus for it does not favour outliers such as a
#: star.
_RARITY_CAP_QUANTILE = 0.95


def local_contrast(values: Floats, known: Mask) -> Floats:
    """Return one plane of the local amplitude of fine detail, continued from the known pixels.

    A blurred guess is nearest to flat patches. When this plane counts in the distance, the guess
    instead finds patches that are as rough as its surroundings.
    """
    detail = np.linalg.norm(values - blur(values, sigma=1.0, ndim=known.ndim), axis=0)
    total, weight = blur(np.stack([detail * known, known]), sigma=1.5, ndim=known.ndim)
    contrast = _CONTRAST_WEIGHT * (total / (weight + 1e-6))
    return extend_rim(contrast[None], known, width=SIDE[known.ndim] - 1)


def fine_bands(values: Floats) -> Floats:
    """Return the two finest bands of (components, *shape) values, as (2, components, *shape)."""
    return np.stack(split_into_bands(values, (1.0, 2.5), values.ndim - 1)[:-1])


class Library:
    """The patches of `planes`, (planes, *shape), of which the first `components` hold values.

    The other planes, such as the local contrast and a guide, only count in distances. Any patch
    whose centre is `usable` may be used, but the index holds only the `entries`. These are two
    arrays: the flat indices of some centres, and the number of each one's symmetry.

    Attributes
    ----------
    planes, usable
        As given, with the spatial axes flattened. They lie on a grid of some `shape`, which is
        coarser than the image by `scale`.
    shading
        The share of a match's mean that is taken from the patch it replaces. It is near 1 if
        brightness varies over distances longer than a patch, and near a half otherwise.
    turn_costs
        What a distance is multiplied by under each symmetry.
    detail, energy
        The finer of the `fine_bands`, and the square of each band summed over the components.
    centres, turns
        The flat index and the symmetry of each entry of the `index`.
    axes
        The flattened patch that each coordinate of the index measures.
    groups
        The group of each entry, which is the group of its central pixel. Each group is treated as a
        separate texture.
    moments
        For each group, the mean and the standard deviation of its entries' coordinates.
    """

    def __init__(
        self,
        planes: Floats,
        scale: float,
        components: int,
        usable: Mask,
        entries: tuple[Ints, Ints],
        groups: Ints,
    ) -> None:
        centres, turns = entries
        self.side, self.scale, self.components = SIDE[usable.ndim], scale, components
        self.shape, self.usable = usable.shape, usable.ravel()
        # The search loads a whole SIMD vector for each row of a patch, so the end needs padding.
        self.planes = np.pad(planes.reshape(len(planes), -1), [(0, 0), (0, WIDTH)])
        self.offsets = window_offsets(usable.shape, self.side)
        bands = fine_bands(planes[:components]).reshape(2, components, -1)
        self.detail, self.energy = bands[0].copy(), (bands**2).sum(axis=1)

        sample = self.read(self.planes, centres[:_SAMPLE_PATCHES], turns[:_SAMPLE_PATCHES])
        upright = self.read(self.planes[:1], centres[:_SAMPLE_PATCHES], np.zeros_like(turns))
        self.turn_costs = _turn_costs(upright[:, 0], self.side, usable.ndim)
        self.shading = _shading(planes[:1], usable)
        self.axes = _principal_axes(_with_reduced_means(sample, components))
        axes_as_patches = self.axes.reshape(-1, *sample.shape[1:])
        self._projection = _with_reduced_means(axes_as_patches, components).T
        parts = (self.read(self.planes, centres[b], turns[b]) for b in batches(len(centres)))
        points = np.concatenate([self.coordinates(part) for part in parts])
        entry_groups = groups.ravel()[centres]
        self.moments = {}
        for group in np.unique(entry_groups).tolist():
            members = points[entry_groups == group][:_SAMPLE_PATCHES]
            self.moments[group] = members.mean(axis=0), members.std(axis=0)
        self.index = InvertedIndex(points)
        self.centres, self.turns = centres[self.index.order], turns[self.index.order]
        self.groups = entry_groups[self.index.order]

    def read(self, planes: Floats, centres: Ints, turns: Ints) -> Floats:
        """Return patches of flat planes, as (patches, planes, pixels)."""
        return read_windows(planes, centres, turns, self.offsets)

    def coordinates(self, patches: Floats) -> Floats:
        """Return where patches lie in the index, as (patches, coordinates)."""
        return patches.reshape(len(patches), -1) @ self._projection


def _shading(plane: Floats, usable: Mask) -> float:
    """Return v / (v + u), for the variance v of patches' means and u about the means nearby."""
    patch_means = blur(plane, sigma=2.5, ndim=usable.ndim)
    unexplained = (patch_means - blur(patch_means, sigma=3.0, ndim=usable.ndim))[0, usable].var()
    variance = patch_means[0, usable].var()
    return float(variance / (variance + unexplained + 1e-20))


def _turn_costs(patches: Floats, side: int, ndim: int) -> Floats:
    """Return what a distance is multiplied by under each symmetry, given upright patches.

    A texture with a direction looks wrong when it is turned. The cost therefore grows with the
    divergence between two Gaussians, fitted to the central pixels of the turned patches and of the
    upright patches.
    """
    pixels = window_offsets((side,) * ndim, 3) + side**ndim // 2
    middles = patches[:, pixels[0]] - patches[:, pixels[0]].mean(axis=1, keepdims=True)
    middles /= np.sqrt((middles**2).mean(axis=1, keepdims=True) + np.float32(1e-12))
    covariance = middles.T @ middles / len(middles) + 1e-3 * np.eye(middles.shape[1])
    turned = [covariance[np.ix_(order, order)] for order in np.searchsorted(pixels[0], pixels)]
    divergences = np.linalg.solve(covariance, turned).trace(axis1=1, axis2=2) / len(covariance) - 1
    costs = _MIN_TURN_COST_FACTOR + np.sqrt(divergences.clip(0), dtype=np.float32)
    costs[:2] = 1  # A half turn keeps every direction.
    return costs


def _with_reduced_means(patches: Floats, components: int) -> Floats:
    """Return the patches flattened, with only `MEAN_SHARE` of each component's mean left."""
    patch_means = patches.mean(axis=2, keepdims=True)
    patch_means[:, components:] = 0
    return (patches - np.float32(1 - MEAN_SHARE) * patch_means).reshape(len(patches), -1)


def _principal_axes(rows: Floats) -> Floats:
    """Return the strongest principal axes of rows in random order, by subspace iteration."""
    rows = rows - rows.mean(axis=0)
    axes = rows[: _INDEX_COMPONENTS + _SPARE_COMPONENTS].T
    for _ in range(2):
        axes = np.linalg.qr(rows.T @ (rows @ axes))[0]
    scores = rows @ axes
    rotation = np.linalg.eigh(scores.T @ scores)[1][:, ::-1][:, :_INDEX_COMPONENTS]
    return np.ascontiguousarray((axes @ rotation).T, np.float32)


class InvertedIndex:
    """Points, given in random order, sorted into cells by the nearest of some k-means centres.

    Attributes
    ----------
    order
        The position of each entry among the points that were given.
    rarity
        The squared distance of each entry from the nearest of a few hundred other points.
    """

    def __init__(self, points: Floats) -> None:
        cell_count = mean_cell_size = math.isqrt(len(points))
        sample = points[: _TRAINING_POINTS_PER_CELL * cell_count]
        cells = nearest_centres(points, means(sample, cluster(sample, cell_count, rounds=2)))
        cells = (np.cumsum(np.bincount(cells) > 0) - 1)[cells]  # Empty cells get no number.
        self.order = np.argsort(cells.astype(np.int16), kind="stable")
        self.rarity = _rarity(points)[self.order]
        self._centres, self._entries = PointSet(means(points, cells)), PointSet(points[self.order])
        self._sizes = np.bincount(cells)
        starts = np.cumsum(self._sizes) - self._sizes
        stops = starts + self._sizes.clip(max=_MAX_CELL_SIZE_FACTOR * mean_cell_size)
        self._spans = np.stack([starts, stops], axis=1)

    def candidates(self, queries: Floats, bonuses: Floats, charges: Floats) -> Ints:
        """Return the entries, (queries, candidates), that cost least among those of a few cells.

        Entry j costs query i their squared distance ``+ charges[j] - bonuses[i] * rarity[j]``.
        """
        cell_charges, cell_rarity = (
            np.add.reduceat(values, self._spans[:, 0]) / self._sizes
            for values in (charges, self.rarity)
        )
        cells = self._centres.nearest(queries, _PROBED_CELLS, cell_charges, (bonuses, cell_rarity))
        rewards, spans = (bonuses, self.rarity), self._spans[cells]
        return self._entries.nearest(queries, _CANDIDATES_PER_QUERY, charges, rewards, spans)


def _rarity(points: Floats) -> Floats:
    """Return each point's squared distance from the nearest reference point, capped."""
    count = min(_RARITY_REFERENCE_POINTS, len(points) // 2)
    closest = nearest_centres(points, points[:count])
    # A reference point would find itself, so it is compared with as many other points.
    closest[:count] = count + nearest_centres(points[:count], points[count : 2 * count])
    differences = points - points[closest]
    squares = np.einsum("ij,ij->i", differences, differences)
    return np.minimum(squares, np.quantile(squares, _RARITY_CAP_QUANTILE).astype(np.float32))
