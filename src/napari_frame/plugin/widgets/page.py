"""The form for one job, and the rows that several jobs share."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer
from qtpy.QtCore import QRegularExpression
from qtpy.QtGui import QRegularExpressionValidator
from qtpy.QtWidgets import QComboBox, QLineEdit, QPushButton, QSizePolicy, QWidget

from napari_frame.arrays.guides import KINDS, GuideKind
from napari_frame.plugin.commands.job import Job
from napari_frame.plugin.layers.results import job_of, label_colours, record_of
from napari_frame.plugin.layers.selections import looks_like_mask, new_painting
from napari_frame.plugin.layers.source import Scope, Source
from .forms import Form, plain_label, side_by_side
from .pickers import (
    ImagePicker,
    LayerChecklist,
    LayerPicker,
    Test,
    could_guide,
    is_picture,
    is_selection,
)

_SCOPES: dict[str, Scope] = {"All slices": "slices", "This slice": "slice", "The volume": "volume"}
#: A layer that is blended in one of these ways adds to those below it.
_ADDING = ("additive", "minimum")
#: A sketch is thin, and its first labels have other colours than a mask.
_SKETCH_BRUSH = 5
_SKETCH_COLOURS = "cyan", "yellow", "lime", "magenta"


class Page(Form):
    """A form that describes a job. The dock supplies the button, and runs the job.

    Attributes
    ----------
    result
        The layers that its last job has added.
    """

    #: The text of its tab, of its button, and of the sentence that says what to do first.
    title: ClassVar[str]
    action: ClassVar[str]
    opening: ClassVar[str]
    #: The text of the button that saves its result, if that is worth saving.
    saves: ClassVar[str] = ""
    #: Whether a new result takes the place of the last, as a new map does.
    replaces_results: ClassVar[bool] = False

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer = viewer
        self.result: list[Layer] = []
        self.add_wide(plain_label(self.opening))

    @abstractmethod
    def job(self) -> Job[Any]:
        """The job as the form now stands, or an `InputError`."""

    def follow(self, job: Job[Any]) -> None:
        """Called now and then while the page's job runs, and once when it has ended."""

    def show_result(self, layers: list[Layer]) -> None:
        """Called with the layers that the page's job has added."""


class SourceRows(Form):
    """The image. Rows for its other channels and for a stack appear only where they apply."""

    def __init__(
        self, viewer: ViewerModel, help: str, *, labels: bool = False, hidden: Test | None = None
    ) -> None:
        super().__init__()
        self._viewer = viewer
        self._needing_image: list[QWidget] = []
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.picker = ImagePicker(viewer, labels, hidden)
        self.channels = LayerChecklist(viewer, self._could_be_channel, preferred=self._is_channel)
        self.stack = QComboBox()
        for text, scope in _SCOPES.items():
            self.stack.addItem(text, scope)
        self.add("Image", self.picker, help)
        self.add(
            "Together with",
            self.channels,
            "The other channels of the same acquisition. Those that are ticked stay consistent.",
        )
        self.add(
            "Slices",
            self.stack,
            "With all slices, what you mark in one is marked in each, as dust on a sensor is. "
            "The volume is one 3-D texture, in which a brush is a ball.",
        )
        self.picker.changed.connect(self.channels.forget)
        self.channels.changed.connect(self._reveal_rows)
        self._reveal_rows()

    @property
    def scope(self) -> Scope:
        """What is worked on in a stack."""
        return "slices" if self.stack.isHidden() else self.stack.currentData()

    def layers(self, but: Layer | None = None) -> list[Layer]:
        """The image and its ticked channels, but for one that guides them, from the bottom up."""
        chosen = [self.picker.required("image"), *self.channels.layers]
        return [layer for layer in self._viewer.layers if layer in chosen and layer is not but]

    def all_channels(self) -> list[Layer]:
        """The image with its channels, ticked or not, from the bottom up. There may be no image."""
        chosen = [self.picker.layer, *self.channels.layers]
        chosen += filter(self._is_channel, self.channels.offered)
        return [layer for layer in self._viewer.layers if layer in chosen]

    def read(self, guide: Layer | None = None, kind: GuideKind | None = None) -> Source:
        """Return the source as the rows now stand, with any guide."""
        return Source(self._viewer, self.layers(but=guide), self.scope, guide, kind)

    def turn_to(self, record: dict[str, Any]) -> None:
        """Choose what a result was made from, as far as that is still there."""
        self.picker.turn_to(record["image"][0])
        self.channels.tick(record["image"])
        self.stack.setCurrentIndex(self.stack.findData(record["scope"]))

    def selection_picker(self, *, nothing: str = "", hint: str = "") -> LayerPicker:
        """A choice of mask or region, which never offers the image itself."""
        picker = LayerPicker(
            self._viewer,
            lambda layer: is_selection(layer) and layer is not self.picker.layer,
            nothing=nothing,
            hint=hint,
        )
        self.picker.changed.connect(picker.refresh)
        return picker

    def enable_with_image(self, control: QWidget) -> None:
        """Grey a control out while there is no image."""
        self._needing_image.append(control)
        self._reveal_rows()

    def _could_be_channel(self, layer: Layer) -> bool:
        image = self.picker.layer
        if image is None or layer is image:
            return False
        if not all(is_picture(each) and not each.rgb for each in (image, layer)):
            return False
        # A result is no channel of its source, though it may be one of another result.
        first, second = ((job_of(each), record_of(each).get("seed")) for each in (image, layer))
        is_mask = looks_like_mask(layer) and layer.blending not in _ADDING
        return first == second and layer.data.shape == image.data.shape and not is_mask

    def _is_channel(self, layer: Layer) -> bool:
        """Whether a layer adds to the image on screen, as napari shows the channels of one."""
        image = self.picker.layer
        if image is None or not np.allclose(layer.extent.world, image.extent.world):
            return False
        alike = [
            each for each in self._viewer.layers if each is image or self._could_be_channel(each)
        ]
        of_one_file = [each for each in alike if each.source.path == image.source.path]
        alike = of_one_file if len(of_one_file) > 1 else alike
        if layer not in alike or image not in alike:
            return False
        low, high = sorted([alike.index(layer), alike.index(image)])
        return all(each.blending in _ADDING for each in alike[low + 1 : high + 1])

    def _reveal_rows(self) -> None:
        image = self.picker.layer
        self.reveal(self.channels, bool(self.channels.offered))
        for control in self._needing_image:
            control.setEnabled(image is not None)
        self.reveal(self.stack, image is not None and image.ndim > 2)


class GuideRows(Form):
    """A guide for a source, and how to read it. That row appears once there is a guide."""

    def __init__(self, viewer: ViewerModel, source: SourceRows, help: str) -> None:
        super().__init__()
        self._viewer, self._source = viewer, source
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.picker = LayerPicker(viewer, self._is_offered, nothing="None")
        self.sketch = QPushButton("Sketch")
        self.sketch.setToolTip(
            "Draw where a line should run: across the hole, and along it outside."
        )
        self.kind = QComboBox()
        self.kind.addItem("As its values suggest", None)
        for kind in KINDS:
            self.kind.addItem(kind.capitalize(), kind)
        self.add("Guide", side_by_side(self.picker, self.sketch, stretch=(1, 0)), help)
        self.add("Guide holds", self.kind, "Integers with up to 32 values are taken for labels.")
        source.picker.changed.connect(self.picker.refresh)
        source.enable_with_image(self.sketch)
        self.picker.changed.connect(self._reveal_kind)
        self.sketch.clicked.connect(self._add_sketch)
        self._reveal_kind()

    def chosen(self) -> tuple[Layer | None, GuideKind | None]:
        """Return the guide, and how it is to be read."""
        layer = self.picker.layer
        return layer, None if layer is None else self.kind.currentData()

    def _is_offered(self, layer: Layer) -> bool:
        return could_guide(layer) and layer is not self._source.picker.layer

    def _reveal_kind(self) -> None:
        self.reveal(self.kind, self.picker.layer is not None)

    def _add_sketch(self) -> None:
        image, is_flat = self._source.picker.required("image"), self._source.scope != "volume"
        layer = new_painting(self._viewer, image, "sketch", is_flat)
        if isinstance(layer, Labels):
            layer.brush_size, layer.colormap = _SKETCH_BRUSH, label_colours(*_SKETCH_COLOURS)
        self.picker.layer = layer


class SeedEdit(QLineEdit):
    """A seed, or a blank for a fresh one each time."""

    def __init__(self, form: Form) -> None:
        super().__init__()
        self.setPlaceholderText("New each time")
        self.setValidator(QRegularExpressionValidator(QRegularExpression("[0-9]{0,18}"), self))
        form.add("Seed", self, "The same seed gives the same result. Leave it blank for a new one.")

    def seed(self) -> int | None:
        """The seed that was typed."""
        return int(self.text()) if self.text() else None
