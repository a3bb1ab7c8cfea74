"""Choosing layers. Names are shown only as items of lists, which never read them as markup."""

from collections.abc import Callable
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary, WeakSet

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points, Shapes
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QComboBox, QListWidget, QListWidgetItem, QSizePolicy

from napari_frame.errors import InputError
from napari_frame.plugin.layers.models import holds_model
from napari_frame.plugin.layers.records import job_of
from napari_frame.plugin.layers.selections import looks_like_mask

#: A function that says whether a layer is offered.
LayerTest: TypeAlias = Callable[[Layer], bool]

#: The height of a row of a checklist.
_ROW_HEIGHT_PIXELS = 22
#: A checklist with more rows than this scrolls.
_MAX_VISIBLE_ROWS = 4
#: The jobs whose results are images to work on. None stands for a user's own layer.
_IMAGE_JOBS = (None, "inpaint", "retouch", "synthesize")


def is_picture(layer: Layer) -> bool:
    """Return whether a layer is an image to work on, and not a model, a map or a preview."""
    return isinstance(layer, Image) and job_of(layer) in _IMAGE_JOBS


def is_picture_or_phases(layer: Layer) -> bool:
    """Return whether a layer is an image to work on, or could be a segmented one."""
    is_segmented = isinstance(layer, Labels) and job_of(layer) in (*_IMAGE_JOBS, "segment")
    return is_picture(layer) or is_segmented


def could_be_strokes(layer: Layer) -> bool:
    """Return whether a layer could hold strokes that mark examples of several textures."""
    return isinstance(layer, Labels) and job_of(layer) in (None, "strokes")


def could_guide(layer: Layer) -> bool:
    """Return whether a layer could be a guide: an image, a label map or a sketch."""
    return is_picture_or_phases(layer) or job_of(layer) == "sketch"


def is_selection(layer: Layer) -> bool:
    """Return whether a layer could be a mask or a region."""
    is_drawn = isinstance(layer, Labels | Shapes | Points)
    return (is_drawn and job_of(layer) in (None, "mask")) or looks_like_mask(layer)


def _watch(viewer: ViewerModel, refresh: Callable[[], None]) -> None:
    """Call `refresh` now, and whenever the list of layers changes."""
    events = viewer.layers.events
    for event in (events.inserted, events.removed, events.reordered, events.renamed):
        event.connect(refresh)
    refresh()


class LayerPicker(QComboBox):
    """A drop-down list of the layers that pass a test.

    If the text `nothing` is given, it is the first choice and stands for no layer. Otherwise, the
    picker switches to each newly added layer until the user picks one by hand. It does not switch
    to a job's output image, so that running the job again starts from the same layer.
    """

    changed = Signal()

    def __init__(
        self, viewer: ViewerModel, test: LayerTest, *, nothing: str = "", hint: str = ""
    ) -> None:
        super().__init__()
        self._viewer, self._test, self._nothing, self._hint = viewer, test, nothing, hint
        self.offered: list[Layer | None] = []
        self._follows_new_layers = not nothing
        self.setPlaceholderText(hint)
        self.activated.connect(self._stop_following)
        self.currentIndexChanged.connect(self.changed)
        self._watched_shapes: WeakSet[Layer] = WeakSet()
        _watch(viewer, self.refresh)

    @property
    def layer(self) -> Layer | None:
        """The chosen layer."""
        return self.offered[self.currentIndex()] if self.currentIndex() >= 0 else None

    @layer.setter
    def layer(self, layer: Layer | None) -> None:
        self.setCurrentIndex(self.offered.index(layer))

    def required(self, role: str) -> Layer:
        """Return the chosen layer, or raise an `InputError` that names the `role` and the hint."""
        if self.layer is None:
            raise InputError(f"There is no {role} yet. {self._hint}.")
        return self.layer

    def _on_drawn(self, event: Any) -> None:
        """Choose the Shapes layer in which a shape has just been drawn.

        An optional picker, such as that of a region, does not switch to a mask that this plugin
        added.
        """
        layer = event.source
        is_refused = self._nothing and job_of(layer)
        if event.action == "added" and layer in self.offered and not is_refused:
            self.layer = layer

    def _stop_following(self) -> None:
        self._follows_new_layers = False

    def turn_to(self, name: str | None) -> None:
        """Choose the layer with this name, or no layer for None, if that choice is on offer."""
        for layer in self.offered:
            if name == (None if layer is None else layer.name):
                self.layer = layer

    def _ranked(self, layers: list[Layer]) -> list[Layer]:
        """Return layers in the order in which to offer them. They are given from the top down."""
        return layers

    def _switches_to(self, layer: Layer) -> bool:
        """Return whether the picker should switch to a newly added layer."""
        return holds_model(layer) or job_of(layer) in (None, "mask", "strokes")

    def refresh(self) -> None:
        """Rebuild the list from the viewer's layers, and emit `changed` if the choice changes."""
        previous = self.layer
        accepted = self._ranked(list(filter(self._test, reversed(self._viewer.layers))))
        unseen = (layer for layer in accepted if layer not in self.offered)
        new_layers = list(filter(self._switches_to, unseen))
        self.offered = [None, *accepted] if self._nothing else list(accepted)
        wanted = new_layers[0] if new_layers and self._follows_new_layers else previous
        for layer in accepted:
            if isinstance(layer, Shapes) and layer not in self._watched_shapes:
                self._watched_shapes.add(layer)
                layer.events.data.connect(self._on_drawn)
                if layer.data and not job_of(layer):  # It came with its shapes.
                    wanted = layer
        with QSignalBlocker(self):
            self.clear()
            self.addItems(
                [self._nothing if layer is None else layer.name for layer in self.offered]
            )
            self.setCurrentIndex(self.offered.index(wanted) if wanted in self.offered else 0)
        if self.layer is not previous:
            self.changed.emit()


class ImagePicker(LayerPicker):
    """A picker for the image to work on.

    A Labels layer or a black and white image is more often a mask than the image, so it is chosen
    automatically only if there is no other image.
    """

    def _ranked(self, layers: list[Layer]) -> list[Layer]:
        """Return the images, and then the possible masks from the bottom up.

        If all layers look like masks, the lowest is most likely the image, since a mask lies over
        its image.
        """
        images = list(filter(_is_image_and_not_mask, layers))
        return [*images, *(layer for layer in reversed(layers) if layer not in images)]

    def _switches_to(self, layer: Layer) -> bool:
        return _is_image_and_not_mask(layer) and super()._switches_to(layer)


def _is_image_and_not_mask(layer: Layer) -> bool:
    return is_picture(layer) and not looks_like_mask(layer)


def model_picker(viewer: ViewerModel, *, optional: bool = False) -> LayerPicker:
    """Return a picker for a model. An `optional` one also offers to learn from the image."""
    if optional:
        return LayerPicker(viewer, holds_model, nothing="Learn from the image")
    return LayerPicker(viewer, holds_model, hint="Learn or open a model")


class LayerChecklist(QListWidget):
    """Any number of the layers that pass a test. It is as tall as its first few rows.

    A layer is ticked if it is `preferred`, until the user says otherwise.
    """

    changed = Signal()

    def __init__(
        self,
        viewer: ViewerModel,
        test: LayerTest,
        *,
        hint: str = "",
        preferred: LayerTest | None = None,
    ) -> None:
        super().__init__()
        self._viewer, self._test, self._hint, self._preferred = viewer, test, hint, preferred
        self._choices: WeakKeyDictionary[Layer, bool] = WeakKeyDictionary()
        self.offered: list[Layer] = []
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.setStyleSheet(
            f"QListView::item {{ height: {_ROW_HEIGHT_PIXELS}px }}"
            "QListView::indicator:unchecked { border: 1px solid gray }"
        )
        self.itemChanged.connect(self._on_ticked)
        _watch(viewer, self.refresh)

    @property
    def layers(self) -> list[Layer]:
        """The ticked layers, from the bottom of the layer list up."""
        return [
            layer
            for row, layer in enumerate(self.offered)
            if self.item(row).checkState() == Qt.CheckState.Checked
        ]

    def tick(self, names: list[str]) -> None:
        """Tick the layers of some names, and no others."""
        for row, layer in enumerate(self.offered):
            self.item(row).setCheckState(_state(layer.name in names))

    def tick_preferred(self) -> None:
        """Tick the preferred layers, whatever the user has ticked before."""
        self._choices.clear()
        self.refresh()

    def _on_ticked(self, item: QListWidgetItem) -> None:
        self._choices[self.offered[self.row(item)]] = item.checkState() == Qt.CheckState.Checked
        self.changed.emit()

    def refresh(self) -> None:
        """Rebuild the list from the viewer's layers, and emit `changed`."""
        self.offered = [layer for layer in self._viewer.layers if self._test(layer)]
        self.clear()
        for layer in self.offered:
            item = QListWidgetItem(layer.name)
            is_preferred = bool(self._preferred and self._preferred(layer))
            item.setCheckState(_state(self._choices.get(layer, is_preferred)))
            self.addItem(item)
        if not self.offered:
            self.addItem(self._hint)
        self.setEnabled(bool(self.offered))
        self.setFixedHeight(min(self.count(), _MAX_VISIBLE_ROWS) * _ROW_HEIGHT_PIXELS + 6)
        self.changed.emit()


def _state(ticked: bool) -> Qt.CheckState:
    return Qt.CheckState.Checked if ticked else Qt.CheckState.Unchecked
