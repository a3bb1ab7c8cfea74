"""Repairing one blemish after another into one result, with undo."""

from collections.abc import Sequence

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_frame.arrays.guides import GuideKind
from napari_frame.arrays.values import ValueKind
from napari_frame.errors import InputError
from napari_frame.hints import Array
from napari_frame.model import Model
from napari_frame.plugin.layers.marks import marks_of
from napari_frame.plugin.layers.selections import Region
from napari_frame.plugin.layers.source import Guide, ImageLayers, Scope, Source
from napari_frame.settings import Settings
from napari_frame.tiling.inpainting import Estimate
from .healing import Healing, Redrawing
from .repairs import Filler
from .working_copy import WorkingCopy


def retouch(
    viewer: ViewerModel,
    image: ImageLayers,
    *,
    model: Image | Model | None = None,
    scope: Scope = "slices",
    settings: Settings | None = None,
) -> "Retouch":
    """Add a copy of an image layer that collects one repair after another, as in the Inpaint dock.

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
        `layers` has a result for each layer that is repaired, and `layer` is the first of them. Of
        a lazy or multiscale image, only the repairs are held in memory.
    """

    def __init__(
        self, source: Source, model: Layer | Model | None, settings: Settings | None
    ) -> None:
        self._scope, self._model, self._settings = source.scope, model, settings
        facts = Filler(source, model, None, settings).facts
        self._work = WorkingCopy(source, stand_in=False, facts=facts)
        self._work.go(0)
        self.layers = list(self._work.copies.values())
        self.layer = self.layers[0]

    def heal(
        self,
        mask: Region | Array,
        seed: int | None = None,
        *,
        channels: Sequence[Image] | None = None,
        scope: Scope | None = None,
        guide: Guide | None = None,
        guide_kind: GuideKind | None = None,
        model: Image | Model | None = None,
        settings: Settings | None = None,
        estimate: Estimate = "sample",
        values: ValueKind | None = None,
        avoid: Region | Array | None = None,
        nearby: bool = True,
    ) -> None:
        """Fill a mask. The fill continues the earlier repairs, and does not learn from them.

        Parameters
        ----------
        mask : Labels, Shapes, Points, Pixels or array
            What to fill. An empty one is refused.
        channels : list of Image, optional
            Repair only these of the layers that were given to `retouch`.
        scope, model, settings : optional
            For this repair, in place of those that were given to `retouch`.
        seed, guide, guide_kind, estimate, values
            As for `inpaint`.
        avoid : optional
            A mask of other blemishes, which are not learnt from.
        nearby : bool
            Read only the mask's surroundings, as the brush does. If False, the whole scope is read,
            as by `inpaint`.

        Examples
        --------
        >>> scripting.retouch(viewer, gravel).heal(mask, estimate="mean")
        """
        work = self._work
        if channels is not None and not {*channels} <= {*work.originals}:
            raise InputError("A channel is not one of the layers that are being retouched.")
        if model is None and settings is None:
            model, settings = self._model, self._settings
        layers = work.originals if channels is None else channels
        source = Source(work.viewer, layers, scope or self._scope, guide, guide_kind)
        filler = Filler(source, model, None, settings, estimate, values)
        blemishes = None if avoid is None else marks_of(source, avoid)
        Healing(work, filler, marks_of(source, mask), seed, nearby, blemishes).run(work.viewer)

    def again(self, repair: int = -1, seed: int | None = None) -> None:
        """Draw a repair again, by default the last. Later repairs near it are refilled to match."""
        Redrawing(self._work, repair, seed).run(self._work.viewer)

    def undo(self) -> bool:
        """Take back the last `heal` or `again`, and return whether there was one."""
        return self._work.go(-1)

    def redo(self) -> bool:
        """Bring back what was undone last, and return whether there was anything."""
        return self._work.go(1)
