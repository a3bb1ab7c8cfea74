"""The page that finds defects."""

from functools import partial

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
from napari_frame.plugin.commands.anomaly import TITLES, Defects
from napari_frame.plugin.commands.folder import Search
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.results import label_colours, record_of
from napari_frame.plugin.layers.selections import Selection, new_painting
from .forms import Form, plain_label, side_by_side
from .image_rows import ImageRows
from .page import Page, SeedEdit
from .pickers import model_picker

#: The colour of each role of a mark.
_MARKS = {"sound": "lime", "damaged": "red"}
_LEAST_THRESHOLD = 2
#: Blue for what is found and kept, red for what is to be filled, and clear between.
_VERDICTS = Colormap(
    [(0.1, 0.6, 1, 0.7), (0, 0, 0, 0), (1, 0.15, 0.1, 1)],
    controls=[0, 0.25, 0.75, 1],
    interpolation="zero",
    name="to keep or to fill",
)


class DefectsPage(Page):
    """Searches the image as it has been repaired so far. The settings appear once there is a map.

    It keeps in `unfilled` what is to be filled in each image, until that is done.
    """

    title = action = "Find defects"
    opening = "Press Find defects, look at what is coloured, and then fill it."
    replaces_results = True

    #: The pixels that the user has chosen to fill.
    chosen = Signal(object)

    def __init__(
        self, viewer: ViewerModel, image: ImageRows, unfilled: dict[Layer, Selection]
    ) -> None:
        super().__init__(viewer)
        self._image, self._unfilled = image, unfilled
        self._searched: Layer | None = None
        self._searching: Layer | None = None
        #: The flat indices of what any threshold may colour. The rest need not be looked at.
        self._suspects = np.zeros(0, np.intp)
        self._red: Pixels | None = None
        self.model = model_picker(viewer, optional=True)
        self.threshold = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
        self.threshold.setDecimals(1)
        self.threshold.setRange(_LEAST_THRESHOLD, 20)
        self.threshold.setValue(THRESHOLD)
        self.margin = QSpinBox()
        self.margin.setRange(0, 32)
        self.share = plain_label()
        self.doubt = plain_label("Blue could be the specimen. Tick it to fill it.")
        self.kinds = {kind: QCheckBox() for kind in TITLES}
        self.sound, self.damaged = QPushButton("Mark as sound"), QPushButton("Paint a missed one")
        self._marks: dict[tuple[Layer | None, str], Labels | Shapes] = {}
        self.fill = QPushButton("Fill what is red")
        self.fill.setToolTip("Repair those pixels in the working copy, as the Repair tab fills.")
        self.fill.setStyleSheet("QPushButton { font-weight: bold; padding: 7px }")
        self.fill.setMinimumHeight(self.fill.sizeHint().height())

        self.found = found = Form()
        found.add_heading("What is red will be filled")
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
        self.add("Model", self.model, "A model of the sound texture, if you have a clean example.")
        self.seed = SeedEdit(self)
        self.add_wide(found)

        image.picker.changed.connect(self._show_mask)
        viewer.layers.events.removed.connect(self._show_rows)
        self.sound.clicked.connect(self._mark_sound)
        self.damaged.clicked.connect(self._mark_damaged)
        self.threshold.valueChanged.connect(self._show_mask)
        self.margin.valueChanged.connect(self._show_mask)
        self.fill.clicked.connect(self._choose)
        self._show_mask()

    @property
    def map(self) -> Layer | None:
        """The map of the chosen image, if it is in the viewer."""
        is_shown = self.result and self.result[0] in self.viewer.layers
        return self.result[0] if is_shown and self._searched is self._image.picker.layer else None

    def search(self) -> Search:
        """Return the settings as they now stand."""
        kinds = [kind for kind, box in self.kinds.items() if box.isChecked()]
        return Search(kinds, self.threshold.value(), self.margin.value())

    def job(self) -> Defects:
        sound, damaged = map(self._marked, _MARKS)
        seed, earlier = self.seed.seed(), self.map
        if seed is None and earlier is not None and (sound, damaged) != (None, None):
            seed = record_of(earlier)["seed"]  # Only the marks then change the map.
        source, self._searching = self._image.repaired(), self._image.picker.layer
        return Defects(source, self.model.layer, sound, damaged, seed)

    def show_result(self, layers: list[Layer]) -> None:
        self._searched, found = self._searching, record_of(layers[0])["findings"]
        self._suspects = np.flatnonzero(found["score"] > _LEAST_THRESHOLD)
        self._show_mask()

    def working_layers(self) -> list[Layer]:
        """Return the chosen image's map and marks, which are needless once it has been filled."""
        return [layer for layer in (self.map, *map(self._marked, _MARKS)) if layer is not None]

    def _marked(self, role: str) -> Labels | Shapes | None:
        """Return the layer of the chosen image's marks of one role, if there is one."""
        self._marks = {key: mark for key, mark in self._marks.items() if mark in self.viewer.layers}
        return self._marks.get((self._image.picker.layer, role))

    def _mark_sound(self) -> None:
        self._take_brush("sound")

    def _mark_damaged(self) -> None:
        self._take_brush("damaged")

    def _take_brush(self, role: str) -> None:
        image, layer = self._image.picker.required("image"), self._marked(role)
        if layer is None:
            is_flat = self._image.scope != "volume"
            layer = self._marks[image, role] = new_painting(self.viewer, image, role, is_flat)
        self.viewer.layers.selection.active = layer
        if isinstance(layer, Labels):
            layer.colormap = label_colours(_MARKS[role])
            layer.visible, layer.mode = True, "paint"

    def _show_rows(self) -> None:
        self.found.setVisible(self.map is not None)
        if self.map is None:
            self._unfilled.clear()

    def _show_mask(self) -> None:
        """Colour exactly what would be filled, and in another colour what is found but unticked."""
        self._show_rows()
        if (layer := self.map) is None:
            return
        (kinds, threshold, margin), record = self.search(), record_of(layer)
        found, shape = record["findings"].flat[self._suspects], record["findings"].shape
        scores = scores_of(found, kinds)
        filled, shown = np.zeros(shape, bool), np.zeros(shape, np.float32)
        filled.flat[self._suspects] = scores > threshold
        filled = mask_of(filled, 0, margin, record["axes"]) if margin else filled
        red = np.flatnonzero(filled)
        blue = self._suspects[(found["score"] > threshold) & ~filled.flat[self._suspects]]
        shown.flat[blue], shown.flat[red] = -2 * threshold, 2 * threshold
        corner = [record["slice"].get(axis, 0) for axis in range(filled.ndim)]
        points = np.add(np.unravel_index(red, shape), np.array(corner)[:, None])
        self._red = pixels.at(points, record["invented_before"].shape)
        self._unfilled[self._searched] = partial(pixels.draw, self._red)
        layer.data, share = shown, len(red) / filled.size
        layer.colormap, layer.contrast_limits = _VERDICTS, (-2 * threshold, 2 * threshold)
        for kind, count in census(found, threshold).items():
            self.kinds[kind].setText(f"{TITLES[kind]}: {count:,} px")
            self.kinds[kind].setVisible(count > 0)
        self.share.setText(
            f"{len(red):,} pixels, {share:.2%} of the image."
            + " Look closely." * (share > LARGE_SHARE)
        )
        self.doubt.setVisible(bool(blue.size))
        self.fill.setEnabled(bool(red.size))

    def _choose(self) -> None:
        self.chosen.emit(self._red)
