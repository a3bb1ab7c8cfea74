"""The page that finds defects."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Shapes
from napari.utils import Colormap
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QPushButton, QSpinBox
from superqt import QLabeledDoubleSlider

from napari_frame.analysis.findings import (
    DEFAULT_KINDS,
    LARGE_SHARE,
    THRESHOLD,
    census,
    mask_of,
    scores_of,
)
from napari_frame.plugin.commands.anomaly import TITLES, Defects, defect_mask, is_defect_map
from napari_frame.plugin.layers.results import record_of
from napari_frame.plugin.layers.selections import new_painting
from .forms import Form, plain_label, side_by_side
from .page import Page, SeedEdit, SourceRows
from .pickers import LayerPicker, model_picker

#: The colour of each role of a mark.
_MARKS = {"sound": "lime", "damaged": "red"}
#: Blue for what is found and kept, red for what is to be filled, and clear between.
_VERDICTS = Colormap(
    [(0.1, 0.6, 1, 0.7), (0, 0, 0, 0), (1, 0.15, 0.1, 1)],
    controls=[0, 0.25, 0.75, 1],
    interpolation="zero",
    name="to keep or to fill",
)


class DefectsPage(Page):
    """An image is all that it needs. The threshold appears once there is a map."""

    action = "Find defects"

    #: A new mask, and the record of the map that it was made from.
    masked = Signal(object, object)

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self.source = SourceRows(viewer, "The layer to search for dust, scratches and blots.")
        self.model = model_picker(viewer, optional=True)
        self.map = LayerPicker(viewer, is_defect_map)
        self.threshold = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
        self.threshold.setDecimals(1)
        self.threshold.setRange(2, 20)
        self.threshold.setValue(THRESHOLD)
        self.margin = QSpinBox()
        self.margin.setRange(0, 32)
        self.share = plain_label()
        self.doubt = plain_label("Blue could be the specimen. Tick it to fill it.")
        self.kinds = {kind: QCheckBox() for kind in TITLES}
        self.sound, self.damaged = QPushButton("Mark as sound"), QPushButton("Paint a missed one")
        self._marks: dict[tuple[Layer | None, str], Labels | Shapes] = {}
        self.fill = QPushButton("Mask and fill them")
        self.fill.setToolTip("Make a mask of what is red, and inpaint it.")
        self.fill.setStyleSheet("QPushButton { font-weight: bold; padding: 7px }")

        self.found = found = Form()
        found.add_heading("What is red will be filled")
        found.add("Map", self.map, "How much each place looks like damage.")
        for kind, box in self.kinds.items():
            box.setChecked(kind in DEFAULT_KINDS)
            box.toggled.connect(self._show_mask)
            found.add_wide(box)
        found.add_wide(self.share)
        found.add_wide(self.doubt)
        found.add("Threshold", self.threshold, "Lower it to find more. Texture seldom passes 5.")
        found.add("Margin", self.margin, "Grow the mask by so many more pixels.")
        found.add_wide(plain_label("Is it wrong? Mark one, and press Find defects again."))
        found.add_wide(side_by_side(self.sound, self.damaged))
        self.sound.setToolTip("Dab a thing that is wrongly coloured. Those like it are cleared.")
        self.damaged.setToolTip(
            "Paint over a defect that is not coloured. Those like it are found."
        )
        found.add_wide(self.fill)
        self.add_wide(plain_label("Find damage, look at what is found, then fill it."))
        self.add_wide(self.source)
        self.add("Model", self.model, "A model of the sound texture, if you have a clean example.")
        self.seed = SeedEdit(self)
        self.add_wide(found)

        self.map.changed.connect(self._show_mask)
        self.sound.clicked.connect(self._mark_sound)
        self.damaged.clicked.connect(self._mark_damaged)
        self.threshold.valueChanged.connect(self._show_mask)
        self.margin.valueChanged.connect(self._show_mask)
        self.fill.clicked.connect(self._mask)
        self._show_mask()

    def job(self) -> Defects:
        sound, damaged = map(self._marked, _MARKS)
        seed, earlier = self.seed.seed(), self.map.layer
        if seed is None and earlier is not None and (sound, damaged) != (None, None):
            seed = record_of(earlier)["seed"]  # Only the marks then change the map.
        return Defects(self.source.read(), self.model.layer, sound, damaged, seed)

    def show_result(self, layers: list[Layer]) -> None:
        for other in filter(None, self.map.offered):
            if record_of(other)["image"] == record_of(layers[0])["image"]:
                other.visible = other is layers[0]
        self.map.layer = layers[0]

    def _marked(self, role: str) -> Labels | Shapes | None:
        """Return the layer of the chosen image's marks of one role, if there is one."""
        self._marks = {key: own for key, own in self._marks.items() if own in self.viewer.layers}
        return self._marks.get((self.source.picker.layer, role))

    def _mark_sound(self) -> None:
        self._take_brush("sound")

    def _mark_damaged(self) -> None:
        self._take_brush("damaged")

    def _take_brush(self, role: str) -> None:
        image, layer = self.source.picker.required("image"), self._marked(role)
        if layer is None:
            layer = self._marks[image, role] = new_painting(self.viewer, image, role)
        self.viewer.layers.selection.active = layer
        if isinstance(layer, Labels):
            layer.colormap = {None: _MARKS[role], 0: "transparent"}
            layer.visible, layer.mode = True, "paint"

    def _ticked(self) -> list[str]:
        return [kind for kind, box in self.kinds.items() if box.isChecked()]

    def _show_mask(self) -> None:
        """Colour exactly what would be filled, and in another colour what is found but unticked."""
        layer, threshold = self.map.layer, self.threshold.value()
        self.found.setVisible(layer is not None)
        if layer is None:
            return
        record = record_of(layer)
        found, scores = record["findings"], scores_of(record["findings"], self._ticked())
        filled = mask_of(scores, threshold, self.margin.value(), record["axes"])
        kept = ~filled & (found["score"] > threshold)
        layer.data = np.where(
            filled, np.maximum(scores, 2 * threshold), np.float32(-2 * threshold) * kept
        )
        layer.colormap, layer.contrast_limits = _VERDICTS, (-2 * threshold, 2 * threshold)
        for kind, count in census(found, threshold).items():
            self.kinds[kind].setText(f"{TITLES[kind]}: {count:,} px")
            self.kinds[kind].setVisible(count > 0)
        self.share.setText(
            f"{filled.sum():,} pixels, {filled.mean():.2%} of the image."
            + " Look closely." * bool(filled.mean() > LARGE_SHARE)
        )
        self.doubt.setVisible(bool(kept.any()))
        self.fill.setEnabled(bool(filled.any()))

    def _mask(self) -> None:
        layer, threshold, margin = (
            self.map.required("map"),
            self.threshold.value(),
            self.margin.value(),
        )
        mask = defect_mask(
            self.viewer, layer, threshold=threshold, margin=margin, kinds=self._ticked()
        )
        self.masked.emit(mask, record_of(layer))
