"""One repair of a retouch: filling it, given the earlier ones, and showing it in a layer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from napari.layers import Layer

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import context_of
from napari_frame.arrays.encoding import cast, limits
from napari_frame.arrays.picture import Picture, as_array
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Box
from napari_frame.methods.learning import Learner
from napari_frame.model import Model, unwrap
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.selections import name_of
from napari_frame.plugin.layers.source import Source
from napari_frame.plugin.recipe import Call, Recipe
from napari_frame.progress import Progress
from napari_frame.seeds import root_seed
from napari_frame.settings import Settings
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill
from napari_frame.tiling.inpainting import estimator_of, fill_holes
from .learn import choose_for
from .masked import fitting_model

#: The least that a repair reads and learns from around its pixels, by the number of dimensions.
_SURROUNDINGS = {2: 112, 3: 32}
#: Surroundings of up to this many values are read at once.
_MOST_READ = 2**24


@dataclass(frozen=True, eq=False)
class Repair:
    """The `pixels` of one repair, how they were filled, and the `fills` of each layer's levels."""

    pixels: Pixels
    seed: int
    source: Source
    fills: Sequence[Sequence[Fill]] = ()

    def surroundings(self, least: int) -> Box:
        """Return its pixels' box with a margin: `least`, or the more that a wide repair needs."""
        bounds, axes = pixels.bounds(self.pixels), self.source.axes
        # A hole is no deeper than a cube of as many pixels, or than half its box's least side.
        width = min(len(self.pixels) ** (1 / len(axes)), *(boxes.extent(bounds)[a] for a in axes))
        margin = max(least, context_of(math.ceil(width / 2), len(axes)))
        margins = tuple(margin * (axis in axes) for axis in range(len(bounds)))
        return boxes.around(bounds, margins, self.source.shape)


#: Each repair has seen those before it.
Repairs: TypeAlias = tuple[Repair, ...]


class Original:
    """The layers that are retouched, as they were at the start, and how they are filled."""

    def __init__(
        self, source: Source, model: Layer | Model | None, settings: Settings | None
    ) -> None:
        self.source, self._given, fitted = source, model, fitting_model(model, source)
        if fitted and settings not in (None, fitted.settings):
            raise InputError("A model brings its own settings. Give either a model or settings.")
        method, settings = (
            (fitted.method, fitted.settings) if fitted else choose_for(source, None, settings)
        )
        self._how = unwrap(fitted) if fitted else Learner(method, settings, len(source.axes))
        self._labels = source.labels or getattr(settings, "categorical", False)
        self._pyramids = [[as_array(level, "image") for level in own] for own in source.pyramids]
        self._eager = source.in_memory and all(len(own) == 1 for own in self._pyramids)
        self._invented = source.facts["invented_before"]
        self.facts = source.facts | {
            "method": method,
            "settings": settings,
            "model_layer": name_of(model),
        }

    def copies(self) -> list[list[AnyArray]]:
        """Return the levels of each result, before any repair."""
        if self._eager:
            return [[level.copy()] for (level,) in self._pyramids]
        return [self._levels(number, ()) for number in range(len(self._pyramids))]

    def show(self, layer: Layer, number: int, before: Repairs, after: Repairs) -> None:
        """Change the result of one layer from some repairs to others."""
        if not self._eager:
            levels = self._levels(number, after)
            layer.data = levels if layer.multiscale else levels[0]
            return
        gone = tuple(self._fill(before, number, 0).points)
        layer.data[gone] = self._pyramids[number][0][gone]
        fill = self._fill(after, number, 0)
        layer.data[tuple(fill.points)] = cast(fill.values, *limits(layer.data.dtype))
        layer.refresh(extent=False)

    def repaired(self, repair: Repair, earlier: Repairs, progress: Progress) -> Repair:
        """Return a repair with its fills. Only its surroundings are read."""
        source, points = repair.source, pixels.coordinates(repair.pixels)
        box = repair.surroundings(_SURROUNDINGS[len(source.axes)])
        invented = pixels.union([self._invented, *(own.pixels for own in earlier)], source.shape)
        arrays = [
            self._fill(earlier, n, 0).within(own[0], box) for n, own in enumerate(self._pyramids)
        ]
        arrays += [_drawn(own, box) for own in (repair.pixels, invented)]
        if boxes.volume(box) <= _MOST_READ:
            arrays = lazy.computed(arrays)
        *crops, mask, unreal = arrays
        order = [*(axis for axis in range(len(box)) if axis not in source.axes), *source.axes]
        image = crops[0] if len(crops) == 1 else np.stack(crops, axis=-1)
        picture = Picture.of(
            image.transpose([*order, *range(len(box), image.ndim)]), source.channel_axis
        )
        estimator, seed = estimator_of("sample"), root_seed(repair.seed)
        filled = fill_holes(
            picture,
            mask.transpose(order),
            self._how,
            estimator,
            seed,
            progress,
            invented=unreal.transpose(order),
        )
        values = lazy.picked(filled, (points - np.array(boxes.corner(box))[:, None])[order])
        fills = [
            Fill(points, own).by_level(
                self._pyramids[n] if self._eager else self._levels(n, earlier), self._labels
            )
            for n, own in enumerate(source.split(values))
        ]
        return replace(repair, fills=fills)

    def recipe(self, repairs: Repairs) -> Recipe:
        """Return the script that makes some repairs again."""
        how = {"model": self._given} if self._given else {"settings": self._how.settings}
        steps: list[Call | str] = []
        view = self.source.view
        for own in repairs:
            steps += own.source.view if own.source.view != view else []
            steps.append(Call("work.heal", {"mask": own.pixels, "seed": own.seed}))
            view = own.source.view
        return replace(
            self.source.recipe("retouch", how), name="work", steps=[*steps, "result = work.layer"]
        )

    def _levels(self, number: int, repairs: Repairs) -> list[AnyArray]:
        levels = enumerate(self._pyramids[number])
        return [self._fill(repairs, number, depth).over(level) for depth, level in levels]

    def _fill(self, repairs: Repairs, number: int, depth: int) -> Fill:
        level, ndim = self._pyramids[number][depth], len(self.source.shape)
        nothing = Fill(
            np.empty((ndim, 0), np.intp), np.empty((0, *level.shape[ndim:]), level.dtype)
        )
        return Fill.joined([nothing, *(own.fills[number][depth] for own in repairs)])


def _drawn(found: Pixels, box: Box) -> AnyArray:
    return lazy.drawn(
        lambda part: pixels.draw(found, boxes.placed(part, box)), boxes.extent(box), bool
    )
