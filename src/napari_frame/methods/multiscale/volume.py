"""A volume from sections: the slices across every axis are rebuilt from real patches.

From coarse to fine, each round averages the volumes that the three axes' slices give, as Kopf and
others do (2007). Averaging loses contrast, so the sections' statistics are then imposed again.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
from scipy import linalg

from napari_frame.arrays.canvas import Canvas, Example, cropped
from napari_frame.arrays.encoding import few_values, nearest_colours
from napari_frame.arrays.resample import resize, shrunk
from napari_frame.compute import cores
from napari_frame.errors import InputError
from napari_frame.features import Histogram
from napari_frame.hints import Floats, Mask, Rng
from napari_frame.methods.texture import Texture
from napari_frame.progress import Progress
from napari_frame.settings import Settings
from .exemplar import Exemplar, known_on_grid
from .section_statistics import SectionStatistics
from .slices import Slices

#: The rounds at each scale. A coarse round costs little, and decides the shapes.
_ROUNDS_BY_SCALE = {5.66: 12, 4.0: 12, 2.83: 10, 2.0: 8, 1.41: 5, 1.0: 4}
#: A coarse scale is used only if the volume's longest side exceeds this many voxels of that scale.
_MIN_LENGTH_VOXELS = 12
#: The steps toward the sections' statistics that turn noise into the first guess.
_STEPS_FROM_NOISE = 12
#: The steps toward the sections' statistics after the result of a coarser scale is enlarged.
_STEPS_FROM_COARSER = 2
#: The steps toward the sections' statistics after each round of patches.
_STEPS_PER_ROUND = 4
#: The steps toward the sections' statistics after the last round at full resolution.
_FINAL_STEPS = 8


@dataclass(frozen=True, eq=False)
class Volume(Texture):
    """The `exemplars` of the sections across each axis.

    For phases, `colours` has the working value of each, (components, phases). The exemplars then
    hold the corners of a regular simplex, so that no phase lies between two others.
    """

    reach = 12
    margin = 7
    least_tile = 64
    overlap = reach

    exemplars: tuple[Exemplar, ...]
    colours: Floats | None

    @classmethod
    def learn(
        cls, examples: Sequence[Example], settings: Settings, rng: Rng, progress: Progress
    ) -> Self:
        """Return the model of three 2-D examples, one across each axis. They may be the same."""
        colours = None
        if getattr(settings, "categorical", False):
            colours = few_values(np.hstack([e.values[:, e.region] for e in examples]))
        blank = cls((), (), colours if colours is not None and colours.shape[1] > 1 else None)
        by_example = {
            e: Exemplar.of([Example(blank._to_simplex(blank._to_planes(e.values)), e.region)])
            for e in set(examples)
        }
        exemplars = tuple(exemplar for e in examples if (exemplar := by_example[e]))
        if len(exemplars) < len(examples):
            raise InputError("The example is too small for a volume. Learn from a larger one.")
        return replace(blank, exemplars=exemplars)

    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        return []

    def sample(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        torus, inside = canvas.on_torus(self.margin)
        counted, kept = np.zeros_like(torus.free), canvas.kept or ()
        counted[inside][kept] = canvas.free[kept]
        scales = [
            scale
            for scale in _ROUNDS_BY_SCALE
            if scale == 1 or max(torus.shape) > _MIN_LENGTH_VOXELS * scale
            if all(exemplar.library(scale, hole=False) for exemplar in self.exemplars)
        ]

        def to_values(planes: Floats) -> Floats:
            planes = cropped(resize(planes, torus.shape, periodic=True), inside)
            return planes if self.colours is None else self.colours[:, planes.argmax(axis=0)]

        parts = progress.showing(to_values).split(*(_ROUNDS_BY_SCALE[s] / s**3 for s in scales))
        planes = None
        for scale, part in zip(scales, parts, strict=True):
            planes = self._refine(planes, scale, torus, counted, rng, part)
        assert planes is not None
        return to_values(planes)

    def _refine(
        self,
        coarser: Floats | None,
        scale: float,
        torus: Canvas,
        counted: Mask,
        rng: Rng,
        progress: Progress,
    ) -> Floats:
        """Return the planes on the grid of a scale, starting from `coarser` ones or from noise."""
        shape = shrunk(torus.shape, scale)
        trust = (~torus.free).astype(np.float32) if torus.trust is None else torus.trust
        known = resize(self._to_planes(torus.values) * trust, shape, periodic=True)
        trust = resize(trust, shape, periodic=True).clip(0, 1)
        free = resize(torus.free, shape, periodic=True) > 0.5
        grid = Canvas(known / trust.clip(0.05), free, periodic=True, trust=trust)
        counted = counted if scale == 1 else np.ones(shape, bool)
        sections = [self._section(exemplar, scale) for exemplar in self.exemplars]
        phases = self.colours is not None and scale == 1
        statistics = SectionStatistics(sections, grid, counted, phases=phases)
        libraries = filter(None, (e.library(scale, hole=False) for e in self.exemplars))
        axes = [Slices(library, trust, axis) for axis, library in enumerate(libraries)]

        if coarser is None:
            planes, steps = rng.standard_normal(known.shape, np.float32), _STEPS_FROM_NOISE
        else:
            planes, steps = resize(coarser, shape, periodic=True), _STEPS_FROM_COARSER
        for _ in range(steps):
            progress.report("Matching sections", 0.0)
            planes = statistics.impose(planes)
        rounds = _ROUNDS_BY_SCALE[scale]
        with ThreadPoolExecutor(cores()) as pool:
            for number, part in progress.over(range(1, rounds + 1)):
                matching, restoring = part.split(3, 1)
                points = self._to_simplex(planes)
                blends = (axis.rebuild(points, pool, rng, p) for axis, p in matching.over(axes))
                blend = self._from_simplex(reduce(np.add, blends) / len(axes))
                steps = _FINAL_STEPS if scale == 1 and number == rounds else _STEPS_PER_ROUND
                for done, planes in enumerate(statistics.restore_contrast(blend, steps), 1):
                    restoring.report("Matching sections", done / steps, planes)
        return planes

    def _section(self, exemplar: Exemplar, scale: float) -> Example:
        """Return the planes of an exemplar on a coarser grid."""
        shape = shrunk(exemplar.region.shape, scale)
        planes = self._from_simplex(resize(exemplar.planes[:-1], shape))
        return Example(planes, known_on_grid(exemplar.region, shape))

    def _to_planes(self, values: Floats) -> Floats:
        """Return working values as they are or, for phases, as the share of each."""
        if self.colours is None:
            return values
        phases = nearest_colours(values.reshape(len(values), -1), self.colours)
        return np.eye(self.colours.shape[1], dtype=np.float32)[:, phases.reshape(values.shape[1:])]

    def _to_simplex(self, planes: Floats) -> Floats:
        """Return planes as they are or, for phases, as points of the simplex."""
        return planes if self.colours is None else np.tensordot(_simplex(len(planes)), planes, 1)

    def _from_simplex(self, points: Floats) -> Floats:
        """Return the planes for some points of the simplex, which undoes `_to_simplex`."""
        if self.colours is None:
            return points
        count = len(points) + 1
        inverse = _simplex(count).T / 4  # The simplex's rows are orthogonal, and of length 2.
        return np.tensordot(inverse, points, 1) + np.float32(1 / count)


def _simplex(count: int) -> Floats:
    """Return the corners of a regular simplex, (count - 1, count), in about working units."""
    return 2 * linalg.helmert(count).astype(np.float32)
