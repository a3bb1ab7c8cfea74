"""``napari-frame inpaint --find-defects``: the mask of each file."""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import dask.array as da

from napari_frame.analysis import defects, findings
from napari_frame.arrays.picture import as_array
from napari_frame.errors import InputError, collected_warnings
from napari_frame.hints import AnyArray, Shape
from napari_frame.io.pictures import Arrangement, texture_axes
from napari_frame.io.stored import StoredImage
from napari_frame.methods import DEFAULT
from napari_frame.methods.learning import FittedModel
from napari_frame.progress import SILENT, Progress
from napari_frame.tiling import lazy
from .options import chosen_image


class DefectSearch:
    """The search for defects in `sources`. Images of one shape are taken to share a camera."""

    def __init__(
        self, options: argparse.Namespace, model: FittedModel | None, sources: Sequence[Path]
    ) -> None:
        self._options, self._sources = options, sources
        can_search = model and model.method == DEFAULT and not model.guide
        self._model = model if can_search else None
        kinds = options.kinds
        self._kinds = findings.DEFAULT_KINDS if kinds is None else kinds.replace(",", " ").split()
        self._threshold = findings.THRESHOLD if options.threshold is None else options.threshold
        findings.numbers_of(self._kinds)  # An unknown kind is refused before any file is read.
        findings.check_limits(self._threshold, options.grow or 0)

    def mask(
        self, image: StoredImage, texture: list[int], seed: int, progress: Progress
    ) -> AnyArray:
        """Return the mask of an image's defects, with length 1 along any channel axis."""
        if image.labels:
            raise InputError("Labels cannot be searched for defects. Give a mask.")
        as_array(image.data, "image")  # Complex values are refused.
        arrangement = Arrangement(image, texture)
        picture, model_or_ndim = arrangement.picture(), self._model or len(texture)
        fixed = self._camera_defects.get(picture.planes.shape)
        found = defects.find(picture, model_or_ndim, self._kinds, seed, progress, fixed=fixed)
        scores, axes = findings.scores_of(found, self._kinds), range(found.ndim)[-len(texture) :]
        mask = findings.mask_of(scores, self._threshold, self._options.grow or 0, axes)
        return arrangement.in_image_axes(da.asarray(mask, name=False))

    @cached_property
    def _camera_defects(self) -> dict[Shape, AnyArray]:
        """The camera's fixed defects, for each shape of planes that enough of the files have."""
        frames = defaultdict(list)
        for number in defects.spread_over(len(self._sources)):
            # A file's errors and warnings are dropped here, and reported when it is repaired.
            with suppress(Exception), collected_warnings():
                image = chosen_image(self._sources[number], self._options)[0]
                planes = Arrangement(image, texture_axes(image, volume=False)).planes(image.data)
                if planes.ndim == 3 and not image.labels:
                    frames[planes.shape].append(planes)
        return {
            shape: lazy.compute(defects.fixed_findings(same_shape, "shadow" in self._kinds, SILENT))
            for shape, same_shape in frames.items()
            if len(same_shape) >= defects.LEAST_FRAMES
        }
