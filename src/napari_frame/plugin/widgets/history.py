"""The buttons and keys that act on the working copy, whichever tab made its repairs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Labels, Layer
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QCheckBox

from napari_frame.plugin import saving
from napari_frame.plugin.commands.healing import Redrawing
from napari_frame.plugin.layers import geometry, results
from napari_frame.plugin.layers.records import job_of, record_of
from .dock import Dock
from .forms import Form, delay, plain_label, side_by_side, tool_button
from .keys import Keys
from .rows import ImageRows

#: The key for each action. napari binds none of these keys on the viewer.
KEYS = {"undo": "Control-Z", "redo": "Control-Shift-Z", "again": "N", "original": "H"}


class HistoryPanel(Form):
    """Controls to undo, redo, view the original and outline repairs, and a note of unsaved ones."""

    def __init__(self, viewer: ViewerModel, image: ImageRows) -> None:
        super().__init__()
        self._viewer, self._image, self._keys = viewer, image, Keys()
        self._dock: Dock
        self._outlines: dict[Layer, Labels] = {}
        #: While the originals are shown: each original, its copy, and the contrast limits to
        #: restore.
        self._peeking: list[tuple[Layer, Layer, Any]] = []
        #: The working copy's layer in the viewer, for each original layer.
        self._shown_copies: dict[Layer, Layer] = {}
        self.undo = tool_button("Undo", self._undo, "Take back the last repair (Ctrl+Z).")
        self.redo = tool_button("Redo", self._redo, "Bring back what was undone (Ctrl+Shift+Z).")
        help = "Draw the last repair anew (N). Or click on one."
        self.again = tool_button("Draw again", self._again, help)
        help = "Hold this, or H, to see the image unrepaired."
        self.original = tool_button("Original", None, help)
        self.outline = QCheckBox("Outline repairs")
        self.outline.setToolTip("Draw a line around every pixel that was invented.")
        self.unsaved = plain_label()
        self.unsaved.setStyleSheet("QLabel { color: #d9730d; font-weight: bold }")
        self.add_wide(side_by_side(self.undo, self.redo, self.again, self.original))
        self.add_wide(side_by_side(self.outline, self.unsaved, stretch=(1, 1)))

        self.original.pressed.connect(self._show_original)
        self.original.released.connect(self._show_copy)
        self.outline.toggled.connect(self._on_outline)
        # The layer list must not be changed during one of its events, so refresh afterwards.
        self._refresh_timer = delay(self, 0, self.refresh)
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed, saving.saved):
            event.connect(self._refresh_soon)
        image.picker.changed.connect(self._refresh_soon)

    def attach(self, dock: Dock) -> None:
        """Give the panel the dock that runs its jobs, and bind the keys."""
        self._dock = dock
        actions = {
            "undo": self._undo,
            "redo": self._redo,
            "again": self._again,
            "original": self._peek,
        }
        for name, action in actions.items():
            self._keys.bind(self._viewer, KEYS[name], action)
        self.refresh()

    def leave(self) -> None:
        """Release the key bindings."""
        self._keys.release()

    def show_change(self) -> None:
        """Show that the repairs have changed."""
        if (layer := self._outline()) is not None:
            layer.data = self._invented_mask()[0]
        self.refresh()

    def refresh(self) -> None:
        """Show the state of the chosen image's working copy."""
        work, layers, outline = self._image.work, self._viewer.layers, self._outline()
        self.undo.setEnabled(bool(work and work.can_go(-1)))
        self.redo.setEnabled(bool(work and work.can_go(1)))
        for button in (self.again, self.original):
            button.setEnabled(bool(work and work.repairs))
        self.outline.setEnabled(self._image.picker.layer is not None)
        with QSignalBlocker(self.outline):
            self.outline.setChecked(outline is not None)
        for original, copy in list(self._shown_copies.items()):
            if copy not in layers:  # The copy was deleted, so show the original again.
                original.visible = True
                del self._shown_copies[original]
        for original, copy in work.copies.items() if work else ():
            # A Labels layer has undo keys of its own, which must be overridden on the layer.
            if isinstance(copy, Labels) and original not in self._shown_copies:
                self._keys.bind(copy, KEYS["undo"], self._undo)
                self._keys.bind(copy, KEYS["redo"], self._redo)
            if copy in layers:
                self._shown_copies[original] = copy
        records = map(record_of, layers)
        is_unsaved = any(record.get("repairs") and "saved" not in record for record in records)
        self.unsaved.setText("● Unsaved repairs" if is_unsaved else "")
        self._dock.show_state()

    def _refresh_soon(self) -> None:
        self._refresh_timer.start()

    def _undo(self) -> None:
        self._dock.when_free(partial(self._go, -1, "undo"))

    def _redo(self) -> None:
        self._dock.when_free(partial(self._go, 1, "redo"))

    def _go(self, steps: int, verb: str) -> None:
        work = self._image.work
        if work is None or not work.go(steps):
            self._dock.status.setText(f"There is nothing to {verb}.")
            return
        self._dock.recipe = work.recipe()
        self._dock.status.setText(f"The working copy has {len(work.repairs)} repair(s).")
        self.show_change()

    def _again(self) -> None:
        if work := self._image.work:
            self._dock.submit(partial(Redrawing, work, -1, None))

    def _peek(self) -> Iterator[None]:
        self._show_original()
        yield
        self._show_copy()

    def _show_original(self) -> None:
        """Show each original in its copy's place and contrast, so that only the repairs differ."""
        for original, copy in self._shown_copies.items():
            if copy.visible:
                limits = getattr(original, "contrast_limits", None)
                self._peeking.append((original, copy, limits))
                if not isinstance(copy, Labels):
                    original.contrast_limits = copy.contrast_limits
                original.visible, copy.visible = True, False

    def _show_copy(self) -> None:
        while self._peeking:
            original, copy, limits = self._peeking.pop()
            original.visible, copy.visible = False, True
            if not isinstance(copy, Labels):
                original.contrast_limits = limits

    def _outline(self) -> Labels | None:
        """Return the layer that outlines the chosen image's invented pixels, or None.

        The layer was either added by this panel, or opened from the image's file.
        """
        layers = self._viewer.layers
        self._outlines = {image: mask for image, mask in self._outlines.items() if mask in layers}
        for image in self._image.all_channels():
            for mask in layers:
                if mask is self._outlines.get(image) or _is_opened_outline(mask, image):
                    return mask
        return None

    def _invented_mask(self) -> geometry.LayerData:
        image = self._image.picker.required("image")
        return results.invented_mask(self._image.invented(), image.name, geometry.placement(image))

    def _on_outline(self, on: bool) -> None:
        layers = self._viewer.layers
        selected = set(layers.selection)
        if (layer := self._outline()) is not None:
            layers.remove(layer)
        if on:
            layer = self._outlines[self._image.picker.layer] = Layer.create(*self._invented_mask())
            layer.editable = False
            layers.append(layer)
        layers.selection = selected & set(layers)
        self.refresh()


def _is_opened_outline(mask: Layer, image: Layer) -> bool:
    """Return whether a layer outlines an image's invented pixels, and came from the same file."""
    return (
        job_of(mask) == "invented"
        and bool(mask.source.path)
        and mask.source.path == image.source.path
        and record_of(mask).get("series") == record_of(image).get("series")
    )
