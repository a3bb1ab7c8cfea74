"""The rows that choose an image and a guide, which several pages share."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Shapes
from qtpy.QtWidgets import QSizePolicy, QWidget

from napari_frame.arrays.guides import KINDS, GuideKind
from napari_frame.plugin.commands.working_copy import (
    WorkingCopy,
    is_working_copy,
    working_copies_of,
    working_copy_for,
)
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.records import invented_in, job_of, record_of
from napari_frame.plugin.layers.results import label_colours
from napari_frame.plugin.layers.selections import looks_like_mask, new_painting
from napari_frame.plugin.layers.source import Scope, Source
from napari_frame.plugin.widgets import pickers
from .forms import Form, combo_box, push_button, with_button
from .pickers import ImagePicker, LayerChecklist, LayerPicker, LayerTest

#: The scope of a job for each choice under Slices.
_SCOPES: dict[str, Scope] = {"All slices": "slices", "This slice": "slice", "The volume": "volume"}
#: The blending modes that merge a layer with those below it, as napari does for channels.
_CHANNEL_BLENDINGS = ("additive", "minimum")
#: The diameter of the brush for a sketch, which is drawn in thin lines.
_SKETCH_BRUSH_PIXELS = 5
#: The colours of a sketch's first labels. They differ from the colour of a mask.
_SKETCH_COLOURS = "cyan", "yellow", "lime", "magenta"


class SourceRows(Form):
    """The rows that choose an image. Rows for channels and slices appear only where they apply."""

    def __init__(self, viewer: ViewerModel, help: str, test: LayerTest) -> None:
        super().__init__()
        self._viewer = viewer
        self._needing_image: list[QWidget] = []
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.picker = self.add("Image", ImagePicker(viewer, test, hint="Open an image"), help)
        self.channels = self.add(
            "Together with",
            LayerChecklist(viewer, self._could_be_channel, preferred=self._is_channel),
            "The other channels of the same acquisition. Those that are ticked stay consistent.",
        )
        self.stack = self.add(
            "Slices",
            combo_box(_SCOPES),
            "With all slices, what you mark in one is marked in each, as dust on a sensor is. "
            "The volume is one 3-D texture, in which a brush is a ball.",
        )
        self.picker.changed.connect(self.channels.tick_preferred)
        self.channels.changed.connect(self._reveal_rows)
        self._reveal_rows()

    @property
    def scope(self) -> Scope:
        """Whether a job works on all slices of a stack, on the current slice, or on the volume."""
        return "slices" if self.stack.isHidden() else self.stack.currentData()

    def layers(self, without: Layer | None = None) -> list[Layer]:
        """Return the image and its ticked channels from the bottom up, leaving out one layer."""
        chosen = [self.picker.required("image"), *self.channels.layers]
        return [layer for layer in self._viewer.layers if layer in chosen and layer is not without]

    def all_channels(self) -> list[Layer]:
        """Return the image and its channels, ticked or not, from the bottom up.

        The list is empty if no image is chosen.
        """
        chosen = [self.picker.layer, *self.channels.layers]
        chosen += filter(self._is_channel, self.channels.offered)
        return [layer for layer in self._viewer.layers if layer in chosen]

    def read(self, guide: Layer | None = None, kind: GuideKind | None = None) -> Source:
        """Return the source as the rows now stand, with any guide."""
        return Source(self._viewer, self.layers(without=guide), self.scope, guide, kind)

    def turn_to(self, record: dict[str, Any]) -> None:
        """Choose the image, channels and scope in a result's record, where they still exist."""
        self.picker.turn_to(record["image"][0])
        self.channels.tick(record["image"])
        self.stack.setCurrentIndex(self.stack.findData(record["scope"]))

    def selection_picker(self, *, nothing: str = "", hint: str = "") -> LayerPicker:
        """Return a picker for a mask or a region, which never offers the image itself."""
        picker = LayerPicker(
            self._viewer,
            lambda layer: pickers.is_selection(layer) and layer is not self.picker.layer,
            nothing=nothing,
            hint=hint,
        )
        self.picker.changed.connect(picker.refresh)
        return picker

    def new_painting(self, role: str) -> Labels | Shapes:
        """Add and return an empty layer over the image. It is flat unless the scope is a volume."""
        image = self.picker.required("image")
        return new_painting(self._viewer, image, role, flat=self.scope != "volume")

    def enable_with_image(self, control: QWidget) -> None:
        """Grey a control out while there is no image."""
        self._needing_image.append(control)
        self._reveal_rows()

    def _could_be_channel(self, layer: Layer) -> bool:
        image = self.picker.layer
        if image is None or layer is image:
            return False
        if not all(
            pickers.is_picture(candidate) and not candidate.rgb for candidate in (image, layer)
        ):
            return False
        # Channels must come from the same job and seed, or from no job. So a result is never a
        # channel of its source, though it may be a channel of another result.
        image_origin, layer_origin = (
            (job_of(candidate), record_of(candidate).get("seed")) for candidate in (image, layer)
        )
        is_mask = looks_like_mask(layer) and layer.blending not in _CHANNEL_BLENDINGS
        return image_origin == layer_origin and layer.data.shape == image.data.shape and not is_mask

    def _is_channel(self, layer: Layer) -> bool:
        """Return whether a layer is blended with the image on screen, as its channels are."""
        image = self.picker.layer
        if image is None or not np.allclose(layer.extent.world, image.extent.world):
            return False
        layers = self._viewer.layers
        candidates = [other for other in layers if other is image or self._could_be_channel(other)]
        from_same_file = [other for other in candidates if other.source.path == image.source.path]
        candidates = from_same_file if len(from_same_file) > 1 else candidates
        if layer not in candidates or image not in candidates:
            return False
        # A layer that is not blended hides those below it, and so starts another image.
        low, high = sorted([candidates.index(layer), candidates.index(image)])
        return all(other.blending in _CHANNEL_BLENDINGS for other in candidates[low + 1 : high + 1])

    def _reveal_rows(self) -> None:
        image = self.picker.layer
        self.reveal(self.channels, bool(self.channels.offered))
        for control in self._needing_image:
            control.setEnabled(image is not None)
        self.reveal(self.stack, image is not None and image.ndim > 2)


class ImageRows(SourceRows):
    """The Inpaint dock's image, and its working copy. Working copies are not offered as images."""

    def __init__(self, viewer: ViewerModel) -> None:
        help = "The image to repair. It never changes: all repairs go into one working copy."
        super().__init__(viewer, help, _can_be_repaired)

    @property
    def work(self) -> WorkingCopy | None:
        """The working copy of the chosen image, if it has one."""
        return next(iter(working_copies_of(self.all_channels())), None)

    def working_copy(self) -> WorkingCopy:
        """Return the working copy of all the image's channels, which may be a new one."""
        return working_copy_for(Source(self._viewer, self.all_channels(), "slices"))

    def copies(self) -> list[Layer]:
        """Return the layers of the working copy, if it has been shown."""
        work = self.work
        return list(work.copies.values()) if work else []

    def read_with_repairs(
        self, guide: Layer | None = None, kind: GuideKind | None = None
    ) -> Source:
        """Return the source as the user sees it, with all repairs in it."""
        work = self.work
        copies = work.copies if work else {}
        layers = [copies.get(layer, layer) for layer in self.layers(without=guide)]
        return Source(self._viewer, layers, self.scope, guide, kind)

    def invented(self) -> Pixels:
        """Return the image's invented pixels, from its repairs and from the record in its file."""
        if work := self.work:
            return work.invented()
        per_channel = [invented_in(layer) for layer in self.all_channels()]
        return pixels.union(per_channel, per_channel[0].shape)

    def select(self) -> None:
        """Select the layers that show the image, so that napari's Save and sliders act on those."""
        layers = self._viewer.layers
        shown = [layer for layer in self.copies() if layer in layers] or self.all_channels()
        if not layers.selection or not set(layers.selection) <= set(shown):
            layers.selection = set(shown)
        for layer in layers.selection:
            layer.mode = "pan_zoom"


def _can_be_repaired(layer: Layer) -> bool:
    return pickers.is_picture_or_phases(layer) and not is_working_copy(layer)


class GuideRows(Form):
    """The rows that choose a guide and its kind. The kind's row appears once there is a guide."""

    def __init__(self, viewer: ViewerModel, source: SourceRows, help: str) -> None:
        super().__init__()
        self._source = source
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.picker = LayerPicker(viewer, self._is_offered, nothing="None")
        self.sketch = push_button(
            "Sketch",
            self._add_sketch,
            "Draw where a line should run: across the hole, and along it outside.",
        )
        kinds = {kind.capitalize(): kind for kind in KINDS}
        self.kind = combo_box({"As its values suggest": None, **kinds})
        self.add("Guide", with_button(self.picker, self.sketch), help)
        self.add("Guide holds", self.kind, "Integers with up to 32 values are taken for labels.")
        source.picker.changed.connect(self.picker.refresh)
        source.enable_with_image(self.sketch)
        self.picker.changed.connect(self._reveal_kind)
        self._reveal_kind()

    def chosen(self) -> tuple[Layer | None, GuideKind | None]:
        """Return the guide layer and its kind. The kind is None if the values are to decide it."""
        layer = self.picker.layer
        return layer, None if layer is None else self.kind.currentData()

    def _is_offered(self, layer: Layer) -> bool:
        return pickers.could_guide(layer) and layer is not self._source.picker.layer

    def _reveal_kind(self) -> None:
        self.reveal(self.kind, self.picker.layer is not None)

    def _add_sketch(self) -> None:
        layer = self._source.new_painting("sketch")
        if isinstance(layer, Labels):
            layer.brush_size, layer.colormap = _SKETCH_BRUSH_PIXELS, label_colours(*_SKETCH_COLOURS)
        self.picker.layer = layer
