"""One repair of some layers. The brush, a mask and found defects are all filled here."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image, Layer
from scipy import ndimage

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import context_of
from napari_frame.arrays.encoding import cast, limits
from napari_frame.arrays.picture import as_array, is_lazy
from napari_frame.arrays.values import ValueKind
from napari_frame.hints import AnyArray, Array, Box
from napari_frame.methods.learning import Learner
from napari_frame.model import Model, model_or_learner
from napari_frame.plugin.layers import pixels, results
from napari_frame.plugin.layers.geometry import levels_of
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.selections import name_of
from napari_frame.plugin.layers.source import Source
from napari_frame.progress import Listener, Progress
from napari_frame.settings import Settings
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill
from napari_frame.tiling.inpainting import Estimate, estimator_of, value_kind
from .job import split_progress
from .learn import method_for
from .masked import Holes, checked_model

#: The smallest margin that a nearby repair reads and learns from, by the number of dimensions.
_MIN_SURROUNDINGS_PIXELS = {2: 112, 3: 32}
#: Lazy surroundings of up to this many pixels are read into memory in one go.
_MAX_EAGER_READ_PIXELS = 2**24
#: A first rough preview is drawn only if the box around the holes has at most this many pixels. In
#: a larger box it would take too long.
_MAX_ROUGH_PREVIEW_PIXELS = 2**20
#: Contrast limits are narrowed if the repaired image takes up less than this share of their range.
_MIN_CONTRAST_RANGE_SHARE = 0.25
#: They are narrowed to these quantiles of the repaired image.
_CONTRAST_QUANTILES = (0.001, 0.999)


class Filler:
    """A source, and how its holes are filled. The arguments are those of `scripting.inpaint`.

    Attributes
    ----------
    facts
        What a result's metadata records of these settings.
    arguments
        The keyword arguments that a script must give to fill in the same way.
    """

    def __init__(
        self,
        source: Source,
        model: Layer | Model | None = None,
        method: str | None = None,
        settings: Settings | None = None,
        estimate: Estimate = "sample",
        values: ValueKind | None = None,
    ) -> None:
        given_model = checked_model(model, source)
        if given_model is None:
            method, settings = method_for(source, method, settings)
        self.source, self._estimator, self._values = source, estimator_of(estimate), values
        self._model_or_learner = model_or_learner(
            given_model, method, settings, len(source.axes), source.guide_kind
        )
        self.categorical: bool = getattr(self._model_or_learner.settings, "categorical", False)
        self.channels = list(map(Channel, source.layers))
        self.facts: dict[str, Any] = {
            "model_layer": name_of(model),
            "method": self._model_or_learner.method,
            "settings": self._model_or_learner.settings,
            "estimate": estimate,
            "guide": source.facts["guide"],
            "guide_kind": source.guide_kind,
        }
        is_default = given_model or settings == method_for(source, None, None)[1]
        self.arguments: dict[str, Any] = {
            "model": model,
            "settings": None if is_default else settings,
            "estimate": None if estimate == "sample" else estimate,
            "values": values,
            **source.guide_arguments,
        }

    def values(self, holes: Holes, seed: int, listener: Listener) -> tuple[Array, ValueKind]:
        """Return the new values in the holes, and the `ValueKind` assumed for the image."""
        model = self._model_or_learner
        kind = value_kind(holes.picture, holes.mask, model, self._values)
        # Phases and angles are converted to other planes before they are filled, so a model that is
        # learnt from the image's raw values would not fit them.
        can_share = holes.points.size and kind in ("intensities", "counts")
        if isinstance(model, Learner) and holes.has_several_slices and can_share:
            learning, listener = split_progress(listener, 1, 9)
            model = holes.learn(model, seed, learning)
        return holes.fill_values(model, self._estimator, kind, seed, listener), kind


@dataclass(frozen=True, eq=False)
class Repair:
    """Some `pixels`, and all that decides how they are filled.

    Attributes
    ----------
    nearby
        Whether the repair reads only its surroundings, which is quick in an image of any size.
    avoid
        Other blemishes, which the repair does not learn from.
    kind, fills
        Both are set by `filled`: the kind of values that the image was taken to hold, and for each
        layer a `Fill` of each level of its pyramid.
    """

    pixels: Pixels
    seed: int
    filler: Filler
    nearby: bool = False
    avoid: Pixels | None = None
    kind: ValueKind = "intensities"
    fills: Mapping[Layer, Sequence[Fill]] = field(default_factory=dict)

    @cached_property
    def bounds(self) -> Box:
        """The smallest box that holds the repair's pixels."""
        return pixels.bounds(self.pixels)

    @property
    def facts(self) -> dict[str, Any]:
        """What a result's metadata records of how the repair was filled."""
        return self.filler.facts | {"seed": self.seed, "values": self.kind}

    def touches(self, box: Box) -> bool:
        """Return whether the repair's `bounds` overlap a box."""
        return boxes.volume(boxes.overlap(self.bounds, box)) > 0

    def surroundings(self, min_margin: int) -> Box:
        """Return the repair's box, grown by `min_margin`, or by more if the repair is wide."""
        bounds, source = self.bounds, self.filler.source
        extents = boxes.extent(bounds)
        per_slice = len(self.pixels) / math.prod(extents[axis] for axis in source.stack)
        # Estimate the hole's width. It is at most the side of a square or cube with the same number
        # of pixels, and at most the shortest side of the hole's box.
        width = min(per_slice ** (1 / len(source.axes)), *(extents[axis] for axis in source.axes))
        margin = max(min_margin, context_of(math.ceil(width / 2), len(source.axes)))
        margins = tuple(margin if axis in source.axes else 0 for axis in range(len(bounds)))
        return boxes.around(bounds, margins, source.shape)

    def source_after(self, earlier: Sequence["Repair"]) -> Source:
        """Return the part of the source that the repair reads, with the earlier repairs in it."""
        source = self.filler.source
        min_margin = _MIN_SURROUNDINGS_PIXELS[len(source.axes)]
        box = self.surroundings(min_margin) if self.nearby else source.box
        crops = [channel.crop(earlier, box) for channel in self.filler.channels]
        if self.nearby and boxes.volume(box) <= _MAX_EAGER_READ_PIXELS and any(map(is_lazy, crops)):
            crops = lazy.compute(crops)
        return source.part(box, crops)

    def filled(self, earlier: Sequence["Repair"], listener: Listener) -> "Repair":
        """Return a copy of the repair with its `fills` computed.

        The fill joins up with the pixels of the earlier repairs, but does not learn from them.
        """
        source, filler = self.source_after(earlier), self.filler
        excluded = [source.invented, *(repair.pixels for repair in earlier)]
        excluded += [] if self.avoid is None else [self.avoid]
        holes = Holes(source, self.pixels, pixels.union(excluded, source.shape))
        previewing, filling = split_progress(listener, 0, 1)
        if holes.points.size and not self.nearby and not is_lazy(holes.image):
            _report_rough_preview(holes, previewing)
        values, kind = filler.values(holes, self.seed, filling)
        labels, fills = source.labels or filler.categorical, {}
        for channel, fill in zip(filler.channels, holes.fills(values), strict=True):
            has_levels = len(channel.pyramid) > 1
            levels = fill.by_level(channel.levels(earlier), labels) if has_levels else [fill]
            fills[channel.layer] = levels
        return replace(self, kind=kind, fills=fills)


class Channel:
    """The data that one layer had when it was read, and that data with repairs in it."""

    def __init__(self, layer: Layer) -> None:
        self.layer, self.data = layer, layer.data
        self.pyramid = [as_array(level, "image") for level in levels_of(layer)]
        self._is_eager = len(self.pyramid) == 1 and not is_lazy(self.pyramid[0])

    def crop(self, repairs: Sequence[Repair], box: Box) -> AnyArray:
        """Return a box of the finest level, repaired."""
        overlapping = [repair for repair in repairs if repair.touches(box)]
        fill, level = self._fill(overlapping, 0), self.pyramid[0]
        return level[box] if fill is None else fill.paste_in_box(level, box)

    def levels(self, repairs: Sequence[Repair]) -> list[AnyArray]:
        """Return a repaired copy of each level. Lazy and multiscale data stay lazy."""
        if self._is_eager:
            copy = self.pyramid[0].copy()
            self._paste(repairs, copy)
            return [copy]
        fills = [self._fill(repairs, depth) for depth in range(len(self.pyramid))]
        return [
            da.asarray(level, name=False) if fill is None else fill.paste_lazily(level)
            for fill, level in zip(fills, self.pyramid, strict=True)
        ]

    def show(self, copy: Layer, before: Sequence[Repair], after: Sequence[Repair]) -> None:
        """Make a copy from `levels` show the repairs `after` in place of those `before`."""
        if not self._is_eager:
            levels = self.levels(after)
            copy.data = levels if copy.multiscale else levels[0]
            return
        if removed := self._fill([repair for repair in before if repair not in after], 0):
            copy.data[tuple(removed.points)] = self.pyramid[0][tuple(removed.points)]
        self._paste(after if removed else after[len(before) :], copy.data)
        copy.refresh(extent=False)

    def fit_contrast(self, copy: Layer, repair: Repair) -> None:
        """Narrow a copy's contrast limits, if the repaired damage had reached those limits."""
        fill = self._fill([repair], 0)
        if fill is None or not (self._is_eager and isinstance(copy, Image)):
            return
        damage, (low, high) = self.pyramid[0][tuple(fill.points)], copy.contrast_limits
        if (damage <= low).any() or (damage >= high).any():
            sample = np.ma.masked_invalid(results.subsample(copy)).compressed().astype(float)
            narrow = np.quantile(sample, _CONTRAST_QUANTILES) if sample.size else (0, 0)
            if 0 < narrow[1] - narrow[0] < _MIN_CONTRAST_RANGE_SHARE * (high - low):
                copy.contrast_limits = tuple(narrow)

    def _paste(self, repairs: Sequence[Repair], data: Array) -> None:
        if fill := self._fill(repairs, 0):
            # Channels of several dtypes are filled in a common one.
            same_dtype = fill.values.dtype == data.dtype
            data[tuple(fill.points)] = (
                fill.values if same_dtype else cast(fill.values, *limits(data.dtype))
            )

    def _fill(self, repairs: Sequence[Repair], depth: int) -> Fill | None:
        """Return the repairs' joint fill of one level, or None if none of them is in this layer."""
        fills = [
            repair.fills[self.layer][depth] for repair in repairs if self.layer in repair.fills
        ]
        return Fill.joined(fills) if fills else None


def _report_rough_preview(holes: Holes, listener: Listener) -> None:
    """Preview each masked pixel in its nearest known value, until the fill has a preview."""
    mask = holes.mask
    hole_bounds = tuple(slice(int(axis.min()), int(axis.max()) + 1) for axis in holes.points)
    box = boxes.around(hole_bounds, (1,) * mask.ndim, mask.shape)
    if boxes.volume(box) <= _MAX_ROUGH_PREVIEW_PIXELS and not mask[box].all():
        nearest = ndimage.distance_transform_edt(mask[box], None, False, return_indices=True)
        progress = Progress(listener).showing(np.asarray, boxes.corner(box))
        progress.report("Finding the holes", 0.0, holes.image[box][tuple(nearest)])
