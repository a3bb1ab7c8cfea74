"""Repairing one blemish after another into one result, with undo."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_frame.arrays import boxes
from napari_frame.errors import InputError
from napari_frame.hints import Array, Box
from napari_frame.model import Model
from napari_frame.plugin.layers import geometry, pixels, results
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.selections import Region, selection
from napari_frame.plugin.layers.source import Pictures, Scope, Source
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import SILENT, Listener, Progress, Report
from napari_frame.settings import Settings
from .job import Job, portion
from .masked import EMPTY
from .repairs import Original, Repair, Repairs

#: A repair continues the pixels within this distance, and a wide one those further off.
_REACH = 32


def retouch(
    viewer: ViewerModel,
    image: Pictures,
    *,
    model: Image | Model | None = None,
    scope: Scope = "slices",
    settings: Settings | None = None,
) -> "Retouch":
    """Add a copy of an image layer in which repairs gather, as the Heal mode does.

    Parameters
    ----------
    viewer, image, model, scope, settings
        As for `inpaint`. The image is never changed.

    Returns
    -------
    Retouch
        With the result as its `layer`, and the methods `heal`, `undo`, `redo` and `again`.

    Examples
    --------
    >>> work = scripting.retouch(viewer, gravel)
    >>> work.heal(mask, seed=1)
    >>> work.again()
    >>> len(work.layer.metadata["napari_frame"]["repairs"])
    1
    """
    return Retouch(Source(viewer, image, scope), model, settings)


class Retouch:
    """A result that is repaired step by step. Get one from `retouch`.

    Attributes
    ----------
    layer, layers
        The result, and one for each channel if several layers are repaired together. Of a lazy or
        multiscale image, only the repairs are held in memory.
    """

    def __init__(
        self, source: Source, model: Layer | Model | None, settings: Settings | None
    ) -> None:
        self._original = Original(source, model, settings)
        self._states: list[Repairs] = [()]
        self._place = 0
        attributes = [
            {"name": f"{own.name} healed"} | results.appearance(own) | geometry.placement(own)
            for own in source.layers
        ]
        self.layers = results.channel_layers(self._original.copies(), attributes)
        self.layer = self.layers[0]
        self._record()
        source.viewer.layers.extend(self.layers)

    def heal(self, mask: Region | Array, seed: int | None = None) -> None:
        """Fill a mask: an array, a Labels layer or a Shapes layer. An empty one is refused.

        The fill continues the earlier repairs, and does not learn from them.
        """
        Healing(self, mask, seed).run(self._original.source.viewer)

    def again(self, repair: int = -1, seed: int | None = None) -> None:
        """Draw a repair anew, by default the last. Later ones that continue it follow."""
        Redrawing(self, repair, seed).run(self._original.source.viewer)

    def undo(self) -> bool:
        """Take back the last `heal` or `again`, and return whether there was one."""
        return self._go_to(self._place - 1)

    def redo(self) -> bool:
        """Bring back what was undone last, and return whether there was anything."""
        return self._go_to(self._place + 1)

    @property
    def _repairs(self) -> Repairs:
        return self._states[self._place]

    def _commit(self, repairs: Repairs) -> None:
        self._states[self._place + 1 :] = [repairs]
        self.redo()

    def _go_to(self, place: int) -> bool:
        if not 0 <= place < len(self._states):
            return False
        before, self._place = self._repairs, place
        for number, layer in enumerate(self.layers):
            self._original.show(layer, number, before, self._repairs)
        self._record()
        return True

    def _record(self) -> None:
        original, repairs = self._original, self._repairs
        listed = tuple({"pixels": r.pixels, "seed": r.seed, "axes": r.source.axes} for r in repairs)
        union = pixels.union((own.pixels for own in repairs), original.source.shape)
        for layer in self.layers:
            record = results.recorded(
                "retouch", repairs=listed, mask_pixels=union, **original.facts
            )
            layer.metadata.update(record["metadata"])


class _Step(Job[Repairs]):
    """A job that takes a retouch from the repairs that it has to others."""

    brief = True

    def __init__(self, work: Retouch, seed: int | None) -> None:
        super().__init__(seed)
        self._work, self._original, self._before = work, work._original, work._repairs

    def layers(self, outcome: Repairs) -> list[Layer]:
        return self._work.layers

    def deliver(self, viewer: ViewerModel, outcome: Repairs) -> list[Layer]:
        self._work._commit(outcome)
        return self._work.layers

    def recipe(self, outcome: Repairs) -> Recipe:
        return self._original.recipe(outcome)


class Healing(_Step):
    """Adds a repair. The arguments are those of `Retouch.heal`."""

    def __init__(self, work: Retouch, mask: Region | Array, seed: int | None) -> None:
        super().__init__(work, seed)
        first = self._original.source
        image = first.layers if len(first.layers) > 1 else first.layers[0]
        self._source = source = Source(first.viewer, image, first.facts["scope"])
        self._known = (
            mask if isinstance(mask, Pixels) and source.box == boxes.whole(source.shape) else None
        )
        self._mask = selection(source.viewer, mask, source.layers[0])

    def compute(self, listener: Listener) -> Repairs:
        found = (
            self._known
            if self._known is not None
            else self._source.pixels(self._mask, portion(listener, 0, 0))
        )
        if not len(found):
            raise InputError(EMPTY)
        repair = Repair(found, self.seed, self._source)
        return (*self._before, self._original.repaired(repair, self._before, Progress(listener)))

    def summary(self, outcome: Repairs) -> str:
        return f"Repair {len(outcome)} filled {len(outcome[-1].pixels):,} pixels."


class Redrawing(_Step):
    """Draws a repair anew. The arguments are those of `Retouch.again`."""

    def __init__(self, work: Retouch, repair: int, seed: int | None) -> None:
        super().__init__(work, seed)
        count = len(self._before)
        if not isinstance(repair, int | np.integer) or not -count <= repair < count:
            raise InputError(f"There is no repair to draw again there: {count} have been made.")
        self._number = repair % count

    def compute(self, listener: Listener) -> Repairs:
        repairs = list(self._before)
        changed: list[Box] = []
        repairs[self._number] = replace(repairs[self._number], seed=self.seed)
        for number, part in Progress(listener).over(range(self._number, len(repairs))):
            own = repairs[number]
            near = own.surroundings(_REACH)
            if not changed or any(boxes.volume(boxes.overlap(near, box)) for box in changed):
                repairs[number] = self._original.repaired(own, tuple(repairs[:number]), part)
                changed.append(pixels.bounds(own.pixels))
        return tuple(repairs)

    def summary(self, outcome: Repairs) -> str:
        return f"Repair {self._number + 1} was drawn again."


class Preparing(_Step):
    """Compiles what a repair needs, by making one in the middle that is not kept."""

    brief = False

    def compute(self, listener: Listener) -> Repairs:
        source = self._original.source
        sides = [
            min(n // 4 + 1, 30 if len(source.axes) == 2 else 8) if a in source.axes else 1
            for a, n in enumerate(source.shape)
        ]
        points = np.indices(sides).reshape(len(sides), -1) + np.array(source.shape)[:, None] // 2
        points = np.hstack([points, points[:, :1] - np.array(sides)[:, None] // 3])  # A thin hole.
        listener(Report("Getting ready", 0.0))
        with suppress(InputError):  # The middle may hold nothing to learn from.
            self._original.repaired(Repair(pixels.at(points, source.shape), 0, source), (), SILENT)
        return self._before

    def deliver(self, viewer: ViewerModel, outcome: Repairs) -> list[Layer]:
        return self._work.layers

    def summary(self, outcome: Repairs) -> str:
        return "Paint over a blemish, and let go."


def recipe_of(work: Retouch) -> Recipe:
    """Return the script that makes a retouch again as it now stands."""
    return work._original.recipe(work._repairs)
