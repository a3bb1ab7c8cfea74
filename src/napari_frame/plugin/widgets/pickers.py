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
from napari_frame.plugin.layers.results import job_of
from napari_frame.plugin.layers.selections import looks_like_mask

Test: TypeAlias = Callable[[Layer], bool]

#: The height of a row of a checklist.
_ROW = 22


def is_picture(layer: Layer) -> bool:
    """Whether a layer is an image to work on: not a model, a map or a preview."""
    return isinstance(layer, Image) and job_of(layer) in (None, "inpaint", "retouch", "synthesize")


def could_be_phases(layer: Layer) -> bool:
    """Whether a layer may be a segmented image, as far as can be told."""
    return isinstance(layer, Labels) and job_of(layer) in (
        None,
        "inpaint",
        "retouch",
        "synthesize",
        "segment",
    )


def could_be_strokes(layer: Layer) -> bool:
    """Whether a layer may hold examples of several textures."""
    return isinstance(layer, Labels) and job_of(layer) in (None, "strokes")


def could_guide(layer: Layer) -> bool:
    """Whether a layer may be a guide: an image, a label map or a sketch."""
    return is_picture(layer) or could_be_phases(layer) or job_of(layer) == "sketch"


def is_selection(layer: Layer) -> bool:
    """Whether a layer can be a mask or a region."""
    is_drawn = isinstance(layer, Labels | Shapes | Points)
    return (is_drawn and job_of(layer) in (None, "mask")) or looks_like_mask(layer)


def _watch(viewer: ViewerModel, refresh: Callable[[], None]) -> None:
    events = viewer.layers.events
    for event in (events.inserted, events.removed, events.reordered, events.renamed):
        event.connect(refresh)
    refresh()


class LayerPicker(QComboBox):
    """One of the layers that pass a test, or none if `nothing` says what that means.

    A picker that needs a layer turns to each new one, until one is picked by hand. It does not
    turn to a result, so that pressing the button again starts from the same layer.
    """

    changed = Signal()

    def __init__(
        self, viewer: ViewerModel, test: Test, *, nothing: str = "", hint: str = ""
    ) -> None:
        super().__init__()
        self._viewer, self._test, self._nothing, self._hint = viewer, test, nothing, hint
        self.offered: list[Layer | None] = []
        self._following = not nothing
        self.setPlaceholderText(hint)
        self.activated.connect(self._stop_following)
        self.currentIndexChanged.connect(self.changed)
        self._drawn_on: WeakSet[Layer] = WeakSet()
        _watch(viewer, self.refresh)

    @property
    def layer(self) -> Layer | None:
        """The chosen layer."""
        return self.offered[self.currentIndex()] if self.currentIndex() >= 0 else None

    @layer.setter
    def layer(self, layer: Layer | None) -> None:
        self.setCurrentIndex(self.offered.index(layer))

    def required(self, role: str) -> Layer:
        """The chosen layer, or an error that gives the hint."""
        if self.layer is None:
            raise InputError(f"There is no {role} yet. {self._hint}.")
        return self.layer

    def _on_drawn(self, event: Any) -> None:
        """A shape that was just drawn is meant to be used. A mask is no region, though."""
        layer = event.source
        if (
            event.action == "added"
            and layer in self.offered
            and not (self._nothing and job_of(layer))
        ):
            self.layer = layer

    def _stop_following(self) -> None:
        self._following = False

    def turn_to(self, name: str | None) -> None:
        """Choose the layer of a name, or none, if that is on offer."""
        for layer in self.offered:
            if name == (None if layer is None else layer.name):
                self.layer = layer

    def _ranked(self, found: list[Layer]) -> list[Layer]:
        """The order in which layers are offered, given them from the top down."""
        return found

    def _attracts(self, layer: Layer) -> bool:
        """Whether a new layer is likely to be what the user wants next."""
        return holds_model(layer) or job_of(layer) in (None, "mask", "strokes")

    def refresh(self) -> None:
        """Apply the test again."""
        before = self.layer
        found = self._ranked([each for each in reversed(self._viewer.layers) if self._test(each)])
        opened = [each for each in found if each not in self.offered and self._attracts(each)]
        self.offered = [None, *found] if self._nothing else list(found)
        wanted = opened[0] if opened and self._following else before
        for layer in found:
            if isinstance(layer, Shapes) and layer not in self._drawn_on:
                self._drawn_on.add(layer)
                layer.events.data.connect(self._on_drawn)
                wanted = layer if layer.data and not job_of(layer) else wanted
        with QSignalBlocker(self):
            self.clear()
            self.addItems([self._nothing if each is None else each.name for each in self.offered])
            self.setCurrentIndex(self.offered.index(wanted) if wanted in self.offered else 0)
        if self.layer is not before:
            self.changed.emit()


class ImagePicker(LayerPicker):
    """Labels, and an image in black and white, are more often a mask than the image.

    So they are chosen only for want of another image. Some layers may be `hidden` from it.
    """

    def __init__(self, viewer: ViewerModel, labels: bool, hidden: Test | None = None) -> None:
        def test(layer: Layer) -> bool:
            could_be = is_picture(layer) or (labels and could_be_phases(layer))
            return could_be and not (hidden and hidden(layer))

        super().__init__(viewer, test, hint="Open an image")

    def _ranked(self, found: list[Layer]) -> list[Layer]:
        """Of several that may be masks the lowest comes first, since a mask lies over its image."""
        images = list(filter(_is_no_mask, found))
        return [*images, *(layer for layer in reversed(found) if layer not in images)]

    def _attracts(self, layer: Layer) -> bool:
        return _is_no_mask(layer) and super()._attracts(layer)


def _is_no_mask(layer: Layer) -> bool:
    return is_picture(layer) and not looks_like_mask(layer)


def model_picker(viewer: ViewerModel, *, optional: bool = False) -> LayerPicker:
    """A choice among the models."""
    if optional:
        return LayerPicker(viewer, holds_model, nothing="Learn from the image")
    return LayerPicker(viewer, holds_model, hint="Learn or open a model")


class LayerChecklist(QListWidget):
    """Any number of the layers that pass a test. It is as tall as its first few rows.

    A layer is ticked if it is `preferred`, until the user says otherwise.
    """

    changed = Signal()

    def __init__(
        self, viewer: ViewerModel, test: Test, *, hint: str = "", preferred: Test | None = None
    ) -> None:
        super().__init__()
        self._viewer, self._test, self._hint, self._preferred = viewer, test, hint, preferred
        self._choices: WeakKeyDictionary[Layer, bool] = WeakKeyDictionary()
        self.offered: list[Layer] = []
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.setStyleSheet(
            f"QListView::item {{ height: {_ROW}px }}"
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

    def forget(self) -> None:
        """Tick the preferred layers, whatever the user has ticked before."""
        self._choices.clear()
        self.refresh()

    def _on_ticked(self, item: QListWidgetItem) -> None:
        self._choices[self.offered[self.row(item)]] = item.checkState() == Qt.CheckState.Checked
        self.changed.emit()

    def refresh(self) -> None:
        """Apply the test again."""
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
        self.setFixedHeight(min(self.count(), 4) * _ROW + 6)
        self.changed.emit()


def _state(ticked: bool) -> Qt.CheckState:
    return Qt.CheckState.Checked if ticked else Qt.CheckState.Unchecked
