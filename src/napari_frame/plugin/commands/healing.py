"""The jobs that add a step to the history of a working copy."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_frame.analysis.blemishes import blemishes_like
from napari_frame.arrays import boxes
from napari_frame.arrays.picture import is_lazy
from napari_frame.errors import Cancelled, InputError
from napari_frame.plugin.layers import geometry, pixels, results
from napari_frame.plugin.layers.marks import Marks, Stroke, in_all_slices
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.selections import Selection
from napari_frame.plugin.preview import Preview
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener, Progress, Report
from .job import MAX_PREVIEW_PIXELS, Job, ignore, split_progress
from .masked import NOTHING_PAINTED, Holes
from .repairs import Filler, Repair
from .working_copy import WorkingCopy

#: Repairs in the order in which they were made. Each was filled in the image that the earlier ones
#: left.
Repairs: TypeAlias = tuple[Repair, ...]

#: A repair is taken to depend on the pixels within this margin around it. A wide repair gets a
#: wider margin.
_DEPENDENCE_MARGIN_PIXELS = 32
#: A job that is waiting reports at this interval, so that it can be cancelled.
_REPORTING_INTERVAL_SECONDS = 0.1
#: The largest side of the blot that is filled to compile the kernels, by number of dimensions.
_WARM_UP_SIDE_PIXELS = {2: 30, 3: 8}


class _Step(Job[Repairs]):
    """A job that replaces the repairs of a working copy, as one step of its history."""

    brief = True

    def __init__(self, work: WorkingCopy, seed: int | None) -> None:
        super().__init__(seed)
        self._work = work

    def deliver(self, viewer: ViewerModel, outcome: Repairs) -> list[Layer]:
        self._work.commit(outcome)
        return list(self._work.copies.values())

    def recipe(self, outcome: Repairs) -> Recipe:
        return self._work.recipe()

    def _redraw(self, first: int, listener: Listener) -> Repairs:
        """Return the repairs, with the one at index `first` filled again from a new seed.

        A later repair is filled again too, with its old seed, if its surroundings overlap a repair
        that has changed.
        """
        repairs = list(self._work.repairs)
        changed: list[Repair] = []
        repairs[first] = replace(repairs[first], seed=self.seed)
        for number, part in Progress(listener).over(range(first, len(repairs))):
            surroundings = repairs[number].surroundings(_DEPENDENCE_MARGIN_PIXELS)
            if number == first or any(repair.touches(surroundings) for repair in changed):
                repairs[number] = repairs[number].filled(repairs[:number], part.listener or ignore)
                changed.append(repairs[number])
        return tuple(repairs)


class Healing(_Step):
    """Adds a repair of the marked pixels. The arguments are those of `Retouch.heal`."""

    def __init__(
        self,
        work: WorkingCopy,
        filler: Filler,
        marks: Marks,
        seed: int | None,
        nearby: bool,
        avoid: Marks | None = None,
    ) -> None:
        super().__init__(work, seed)
        self._filler, self._marks, self._avoid = filler, marks, avoid
        self._nearby = self.brief = nearby

    def compute(self, listener: Listener) -> Repairs:
        reading, reading_avoided, filling = split_progress(listener, 2, 0, 98)
        earlier = self._work.repairs
        if not len(marked_pixels := self._marks.read(reading)):
            raise InputError(NOTHING_PAINTED)
        avoid = None if self._avoid is None else self._avoid.read(reading_avoided)
        repair = Repair(marked_pixels, self.seed, self._filler, self._nearby, avoid)
        repair = self._refine(repair).filled(earlier, filling)
        self._work.prepare()
        return (*earlier, repair)

    def _refine(self, repair: Repair) -> Repair:
        """Return the repair that is to be filled, given the one that was asked for."""
        return repair

    def summary(self, outcome: Repairs) -> str:
        repair, source = outcome[-1], self._filler.source
        text = f"Repair {len(outcome)} filled {len(repair.pixels):,} pixels"
        slice_axes = tuple(axis for axis in range(len(source.shape)) if axis not in source.axes)
        if (total := np.prod([source.shape[axis] for axis in slice_axes])) > 1:
            noun = "slices" if len(source.axes) == 2 else "volumes"
            text += f" in {pixels.slice_count(repair.pixels, slice_axes)} of {total} {noun}"
        if len(self._work.originals) > 1:
            text += f", in {len(source.layers)} of {len(self._work.originals)} channels"
        text += f", with seed {self.seed}."
        if repair.kind != "intensities":
            text += f" The values were taken for {repair.kind}."
        return text

    def preview(self) -> Preview | None:
        source = self._filler.source
        if self.brief or not source.in_memory or boxes.volume(source.box) > MAX_PREVIEW_PIXELS:
            return None
        start, repairs = boxes.corner(source.box), self._work.repairs
        shown_layers = [self._work.copies.get(layer, layer) for layer in source.layers]
        attributes = [
            results.appearance(layer) | geometry.placement_of_crop(layer, start)
            for layer in shown_layers
        ]
        crops = [np.array(channel.crop(repairs, source.box)) for channel in self._filler.channels]
        return Preview(crops, attributes, source.place_preview)


class Brushing(Healing):
    """Heals a stroke of the brush. A click on an existing repair draws that repair again.

    The fill learns neither from the blemishes that are `waiting` to be healed, nor from places that
    look like the blemish under the stroke.
    """

    def __init__(
        self,
        work: WorkingCopy,
        filler: Filler,
        stroke: Stroke,
        is_click: bool,
        waiting: Sequence[Selection],
    ) -> None:
        box = filler.source.box  # The sliders may have moved during the stroke.
        marks = in_all_slices(filler.source, Marks(lambda _: pixels.inside(stroke.pixels(), box)))
        super().__init__(work, filler, marks, None, nearby=True)
        self._waiting = waiting
        self._early_job: Future[Repairs] | None = None
        self._repairs_at_early_start: Repairs | None = None
        self._clicked_repair: int | None = None
        first_pixel = np.rint(stroke.path[0]).astype(int).tolist()
        self._clicked_box = tuple(slice(i, i + 1) for i in first_pixel) if is_click else None

    def begin(self) -> None:
        """Start healing on a new thread, early, while the mouse button is still held."""

        def listener(report: Report) -> None:
            if self._repairs_at_early_start is None:
                raise Cancelled

        self._repairs_at_early_start, pool = self._work.repairs, ThreadPoolExecutor(1)
        self._early_job = pool.submit(self._heal, listener)
        pool.shutdown(wait=False)

    def abandon(self) -> None:
        """Cancel the healing that `begin` started, as when the stroke has grown since."""
        self._repairs_at_early_start = None

    def compute(self, listener: Listener) -> Repairs:
        # The early result is of no use if it was abandoned, or the history has changed since.
        early_job = self._early_job if self._repairs_at_early_start is self._work.repairs else None
        try:
            while early_job and not wait([early_job], _REPORTING_INTERVAL_SECONDS).done:
                listener(Report("Healing", 0.0))
        finally:
            self.abandon()
        return early_job.result() if early_job else self._heal(listener)

    def _heal(self, listener: Listener) -> Repairs:
        """Return the repairs after the stroke: one is added, or the clicked one is drawn again."""
        if self._clicked_box is not None:
            for number, repair in enumerate(self._work.repairs):
                if pixels.draw(repair.pixels, self._clicked_box).any():
                    self._clicked_repair = number  # The newest lies on top.
        if self._clicked_repair is None:
            return super().compute(listener)
        return self._redraw(self._clicked_repair, listener)

    def _refine(self, repair: Repair) -> Repair:
        """Return the repair, set to avoid the waiting blemishes and this blemish's look-alikes."""
        source = repair.source_after(self._work.repairs)
        holes = Holes(source, repair.pixels)
        if is_lazy(holes.image):
            return repair
        lookalikes = np.zeros_like(holes.mask)
        if not source.labels:
            for index in np.ndindex(lookalikes.shape[: len(source.stack)]):
                planes = holes.picture.planes[:, *index]
                lookalikes[index] = blemishes_like(planes, holes.mask[index])
        avoid = source.in_layer_axes(lookalikes)
        for selection in tuple(self._waiting):
            avoid |= selection(source.box)
        avoid &= ~pixels.draw(repair.pixels, source.box)
        return replace(repair, avoid=pixels.of_mask(avoid, boxes.corner(source.box), source.shape))

    def summary(self, outcome: Repairs) -> str:
        if self._clicked_repair is None:
            return super().summary(outcome)
        return f"Repair {self._clicked_repair + 1} was drawn again."


class Redrawing(_Step):
    """Draws a repair again from a new seed. The arguments are those of `Retouch.again`."""

    def __init__(self, work: WorkingCopy, repair: int, seed: int | None) -> None:
        super().__init__(work, seed)
        self._number = repair

    def compute(self, listener: Listener) -> Repairs:
        count = len(self._work.repairs)
        if not isinstance(self._number, int | np.integer) or not -count <= self._number < count:
            raise InputError(f"There is no repair to draw again there: {count} have been made.")
        return self._redraw(self._number % count, listener)

    def summary(self, outcome: Repairs) -> str:
        return f"Repair {self._number % len(outcome) + 1} was drawn again."


class Preparing(Job[None]):
    """Compiles the kernels for repairs, by making and discarding one in the image's middle."""

    def __init__(self, filler: Filler) -> None:
        super().__init__(0)
        self._filler = filler

    def compute(self, listener: Listener) -> None:
        listener(Report("Getting ready", 0.0))
        with suppress(InputError):  # The middle may hold nothing to learn from.
            repair = Repair(self._blot_and_speck(), 0, self._filler, nearby=True)
            repair.filled((), lambda _: listener(Report("Getting ready", 0.0)))

    def _blot_and_speck(self) -> Pixels:
        """Return a block of pixels at the middle of the image, and a single pixel near it."""
        source = self._filler.source
        max_side = _WARM_UP_SIDE_PIXELS[len(source.axes)]
        sides = [
            min(n // 4 + 1, max_side) if axis in source.axes else 1
            for axis, n in enumerate(source.shape)
        ]
        middle = np.add(boxes.corner(source.box), np.array(boxes.extent(source.box)) // 2)
        blot = np.indices(sides).reshape(len(sides), -1) + middle[:, None]
        speck = blot[:, :1] - np.array(sides)[:, None] // 3
        return pixels.at(np.hstack([blot, speck]), source.shape)

    def summary(self, outcome: None) -> str:
        return "Paint over a blemish, and let go."
