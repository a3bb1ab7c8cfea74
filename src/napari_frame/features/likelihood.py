"""How unlikely each patch is under a mixture of Gaussians, one for each texton."""

from dataclasses import dataclass

import numpy as np

from napari_frame.arrays.resample import resize, shrunk
from napari_frame.features.clusters import means
from napari_frame.features.patches import Patches
from napari_frame.features.textons import Textons, rotated
from napari_frame.hints import Floats

#: A texton's variances lean on those of all textons as if on this many more patches.
_PRIOR = 24
_FLOOR = 1e-4
_BLOCK = 1024


@dataclass(frozen=True, eq=False)
class Mixture:
    """The `variances` of each texton's patches along the vectors of the textons' basis."""

    variances: Floats

    @classmethod
    def fit(cls, textons: Textons, patches: Floats) -> "Mixture":
        """From the patches that the textons were learnt from."""
        labels = textons.labels[textons.labels >= 0].astype(np.intp)
        squares = rotated(patches - textons.patterns[labels], textons.basis) ** 2
        counts = np.bincount(labels).reshape(-1, 1, 1).astype(np.float32)
        pooled = counts * means(squares, labels) + _PRIOR * squares.mean(axis=0)
        return cls(pooled / (counts - 1 + _PRIOR) + np.float32(_FLOOR))

    def cost(self, textons: Textons, values: Floats) -> Floats:
        """The negative log-likelihood of the best texton around each pixel, in nats a pixel."""
        shape, side = values.shape[1:], textons.side
        grid = shrunk(shape, textons.scale)
        coarse, patches = resize(values, grid), Patches(grid, side)
        cells = tuple(-(-length // 2) for length in grid)
        # Near the border the nearest whole patch stands in: padding would look like a defect.
        corners = 2 * np.indices(cells).reshape(len(cells), -1) - (side // 2 - 1)
        names = patches.at(corners.clip(0, np.maximum(np.reshape(grid, (-1, 1)) - side, 0)))

        count = len(self.variances)
        centres = rotated(textons.patterns, textons.basis).reshape(count, -1)
        variances = self.variances.reshape(count, -1)
        shares = textons.shares(np.ones(len(textons.labels)))
        constant = (centres**2 / variances + np.log(variances)).sum(axis=1) / 2 - np.log(shares)
        weights = np.hstack([0.5 / variances, -centres / variances]).T
        costs = []
        for start in range(0, len(names), _BLOCK):
            points = rotated(patches.cut(coarse, names[start : start + _BLOCK]), textons.basis)
            points = points.reshape(len(points), -1)
            costs.append(
                (np.hstack([points**2, points]) @ weights + constant.astype(np.float32)).min(axis=1)
            )
        return np.concatenate(costs).reshape(cells) / side ** len(shape)
