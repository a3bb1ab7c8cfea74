"""The page that finds defects."""

from functools import partial

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Shapes
from napari.utils import Colormap
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox
from superqt import QLabeledDoubleSlider

from napari_frame.analysis.findings import (
    DEFAULT_KINDS,
    LARGE_SHARE,
    THRESHOLD,
    census,
    mask_of,
    scores_of,
)
from napari_frame.plugin.commands.anomaly import KIND_TITLES, Defects
from napari_frame.plugin.commands.folder import Search
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.records import record_of
from napari_frame.plugin.layers.results import label_colours
from napari_frame.plugin.layers.selections import Selection
from .forms import MAIN_BUTTON_STYLE, Form, plain_label, push_button, side_by_side, spin_box
from .page import Page, SeedEdit
from .pickers import model_picker
from .rows import ImageRows

#: The colour in which the user marks sound texture, and that for missed defects.
_MARK_COLOURS = {"sound": "lime", "damaged": "red"}
#: The lowest defect score that the threshold slider can be set to.
_MIN_THRESHOLD = 2
#: Blue for pixels that are found but kept, red for pixels to fill, and transparent for the rest.
_KEEP_OR_FILL_COLORMAP = Colormap(
    [(0.1, 0.6, 1, 0.7), (0, 0, 0, 0), (1, 0.15, 0.1, 1)],
    controls=[0, 0.25, 0.75, 1],
    interpolation="zero",
    name="to keep or to fill",
)


class DefectsPage(Page):
    """The page that searches the image, with its repairs so far, for defects.

    The threshold and the other settings appear once there is a map of defects. For each searched
    image, the page stores the pixels to fill in the dictionary `unfilled`. It empties the
    dictionary when there is no map any more.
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
        #: The image that the map belongs to, and the image of the latest job.
        self._map_image: Layer | None = None
        self._job_image: Layer | None = None
        #: The flat indices of the pixels that score above the lowest threshold. Only these are
        #: compared with the threshold when a setting changes.
        self._candidate_indices = np.zeros(0, np.intp)
        self._pixels_to_fill: Pixels | None = None
        self.model = model_picker(viewer, optional=True)
        self.threshold = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
        self.threshold.setDecimals(1)
        self.threshold.setRange(_MIN_THRESHOLD, 20)
        self.threshold.setValue(THRESHOLD)
        self.share = plain_label()
        self.doubt = plain_label("Blue could be the specimen. Tick it to fill it.")
        self.kinds = {kind: QCheckBox() for kind in KIND_TITLES}
        self._marks: dict[tuple[Layer | None, str], Labels | Shapes] = {}
        help = "Dab a thing that is wrongly coloured. Those like it are cleared."
        self.sound = push_button("Mark as sound", self._mark_sound, help)
        help = "Paint over a defect that is not coloured. Those like it are found."
        self.damaged = push_button("Paint a missed one", self._mark_damaged, help)
        help = "Repair those pixels in the working copy, as the Repair tab fills."
        self.fill = push_button("Fill what is red", self._choose, help)
        self.fill.setStyleSheet(MAIN_BUTTON_STYLE)
        self.fill.setMinimumHeight(self.fill.sizeHint().height())

        self.found = found = Form()
        found.add_heading("What is red will be filled")
        for kind, box in self.kinds.items():
            box.setChecked(kind in DEFAULT_KINDS)
            box.toggled.connect(self._show_mask)
            found.add_wide(box)
        found.add_wide(self.share, self.doubt)
        found.add("Threshold", self.threshold, "Lower it to find more. Texture seldom passes 5.")
        self.margin = found.add(
            "Margin", spin_box(0, 32, 0), "Grow the mask by so many more pixels."
        )
        found.add_wide(plain_label("Is it wrong? Mark one, and press Find defects again."))
        found.add_wide(side_by_side(self.sound, self.damaged), self.fill)
        self.add("Model", self.model, "A model of the sound texture, if you have a clean example.")
        self.seed = SeedEdit(self)
        self.add_wide(found)

        image.picker.changed.connect(self._show_mask)
        viewer.layers.events.removed.connect(self._show_rows)
        self.threshold.valueChanged.connect(self._show_mask)
        self.margin.valueChanged.connect(self._show_mask)
        self._show_mask()

    @property
    def map(self) -> Layer | None:
        """The layer that maps the chosen image's defects, or None if it is not in the viewer."""
        is_shown = self.result and self.result[0] in self.viewer.layers
        return self.result[0] if is_shown and self._map_image is self._image.picker.layer else None

    def search(self) -> Search:
        """Return the settings as they now stand."""
        kinds = [kind for kind, box in self.kinds.items() if box.isChecked()]
        return Search(kinds, self.threshold.value(), self.margin.value())

    def job(self) -> Defects:
        sound, damaged = map(self._marked, _MARK_COLOURS)
        seed, earlier_map = self.seed.seed(), self.map
        if seed is None and earlier_map is not None and (sound, damaged) != (None, None):
            seed = record_of(earlier_map)["seed"]  # Only the marks then change the map.
        source, self._job_image = self._image.read_with_repairs(), self._image.picker.layer
        return Defects(source, self.model.layer, sound, damaged, seed)

    def show_result(self, layers: list[Layer]) -> None:
        self._map_image, findings = self._job_image, record_of(layers[0])["findings"]
        self._candidate_indices = np.flatnonzero(findings["score"] > _MIN_THRESHOLD)
        self._show_mask()

    def working_layers(self) -> list[Layer]:
        """Return the chosen image's map and marks, which can go once the defects are filled."""
        return [
            layer for layer in (self.map, *map(self._marked, _MARK_COLOURS)) if layer is not None
        ]

    def _marked(self, role: str) -> Labels | Shapes | None:
        """Return the layer of the chosen image's "sound" or "damaged" marks, or None."""
        self._marks = {key: mark for key, mark in self._marks.items() if mark in self.viewer.layers}
        return self._marks.get((self._image.picker.layer, role))

    def _mark_sound(self) -> None:
        self._take_brush("sound")

    def _mark_damaged(self) -> None:
        self._take_brush("damaged")

    def _take_brush(self, role: str) -> None:
        image, layer = self._image.picker.required("image"), self._marked(role)
        if layer is None:
            layer = self._marks[image, role] = self._image.new_painting(role)
        self.viewer.layers.selection.active = layer
        if isinstance(layer, Labels):
            layer.colormap = label_colours(_MARK_COLOURS[role])
            layer.visible, layer.mode = True, "paint"

    def _show_rows(self) -> None:
        self.found.setVisible(self.map is not None)
        if self.map is None:
            self._unfilled.clear()

    def _show_mask(self) -> None:
        """Colour the pixels that would be filled red, and findings of unticked kinds blue."""
        self._show_rows()
        if (layer := self.map) is None:
            return
        (kinds, threshold, margin), record = self.search(), record_of(layer)
        candidates, shape = self._candidate_indices, record["findings"].shape
        findings, to_fill = record["findings"].flat[candidates], np.zeros(shape, bool)
        to_fill.flat[candidates] = scores_of(findings, kinds) > threshold
        if margin:
            to_fill = mask_of(to_fill, 0, margin, record["axes"])
        red = np.flatnonzero(to_fill)
        blue = candidates[(findings["score"] > threshold) & ~to_fill.flat[candidates]]

        overlay, limit = np.zeros(shape, np.float32), 2 * threshold
        overlay.flat[blue], overlay.flat[red] = -limit, limit
        layer.data, layer.colormap = overlay, _KEEP_OR_FILL_COLORMAP
        layer.contrast_limits = -limit, limit

        corner = [record["slice"].get(axis, 0) for axis in range(len(shape))]
        points = np.add(np.unravel_index(red, shape), np.array(corner)[:, None])
        self._pixels_to_fill = pixels.at(points, record["invented_before"].shape)
        self._unfilled[self._map_image] = partial(pixels.draw, self._pixels_to_fill)

        for kind, count in census(findings, threshold).items():
            self.kinds[kind].setText(f"{KIND_TITLES[kind]}: {count:,} px")
            self.kinds[kind].setVisible(count > 0)
        share = red.size / to_fill.size
        caution = " Look closely." if share > LARGE_SHARE else ""
        self.share.setText(f"{red.size:,} pixels, {share:.2%} of the image.{caution}")
        self.doubt.setVisible(blue.size > 0)
        self.fill.setEnabled(red.size > 0)

    def _choose(self) -> None:
        self.chosen.emit(self._pixels_to_fill)
