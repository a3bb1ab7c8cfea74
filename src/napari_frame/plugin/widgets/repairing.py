"""The page that repairs what the user marks, with the brush or with a mask."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer
from qtpy.QtWidgets import QComboBox, QPushButton

from napari_frame.arrays.values import VALUE_KINDS
from napari_frame.errors import InputError
from napari_frame.plugin.commands.healing import Healing
from napari_frame.plugin.commands.repairs import Filler
from napari_frame.plugin.layers.marks import Marks, marks_in_scope
from napari_frame.plugin.layers.records import job_of
from napari_frame.plugin.layers.selections import (
    Selection,
    lay_over,
    misfit,
    new_painting,
    selection,
)
from napari_frame.plugin.layers.source import Source
from .forms import Fold, side_by_side
from .healing import HealRow
from .image_rows import ImageRows
from .page import GuideRows, Page, SeedEdit
from .pickers import model_picker
from .settings_forms import MethodForm


class RepairPage(Page):
    """The brush, the mask, and the settings for filling, which the other tabs use as well."""

    title, action = "Repair", "Inpaint"
    opening = "Press Heal and paint over a blemish, or press New mask to mark many and fill them."

    def __init__(self, viewer: ViewerModel, image: ImageRows) -> None:
        super().__init__(viewer)
        self._image = image
        self._filled: Layer | None = None
        #: For each image, the blemishes that other pages have found and that are not filled yet.
        self.found: dict[Layer, Selection] = {}
        self.heal = HealRow(viewer, image, self.filler, self._unhealed)
        self.mask_picker = image.selection_picker(hint="Press New mask")
        self.new_mask = QPushButton("New mask")
        self.new_mask.setToolTip("Add an empty mask over the image, and pick up its brush.")
        self.guide = GuideRows(
            viewer, image, "Another channel, a label map or a sketch, for the fill to follow."
        )
        self.model = model_picker(viewer, optional=True)
        self.estimate, self.values = QComboBox(), QComboBox()
        self.estimate.addItem("Looks real (a sample)", "sample")
        self.estimate.addItem("Smooth average (posterior mean)", "mean")
        self.values.addItem("As the image suggests", None)
        for kind in VALUE_KINDS[:-1]:  # No layer is complex.
            self.values.addItem(kind.capitalize(), kind)
        self.methods = MethodForm(viewer, image.picker)
        self.learning = Fold("How to learn")

        self.add_wide(self.heal)
        self.add(
            "Mask",
            side_by_side(self.mask_picker, self.new_mask, stretch=(1, 0)),
            "Labels, Shapes, Points or a black and white image that covers what is to be filled.",
        )
        self.add_wide(self.guide)
        self.add("Model", self.model, "Fill with a texture that was learnt elsewhere.")
        self.add(
            "Fill",
            self.estimate,
            "One sample of the texture looks real. The average is closest to the truth.",
        )
        self.seed = SeedEdit(self)
        self.learning.form.add(
            "Values are",
            self.values,
            "Phases are a few grey levels, counts have negative marks, and angles wrap around.",
        )
        self.learning.form.add_wide(self.methods)
        self.add_wide(self.learning)

        image.enable_with_image(self.new_mask)
        self.new_mask.clicked.connect(self._add_mask)
        self.model.changed.connect(self._show_learning)
        for signal in (image.picker.changed, image.stack.currentIndexChanged):
            signal.connect(self._fit_mask)
        self.mask_picker.changed.connect(self._fit_mask)
        self._fit_mask()

    def filler(self) -> Filler:
        """Return how holes are filled, as the rows now stand."""
        source, model = self._image.read(*self.guide.chosen()), self.model.layer
        settings = self.methods.form.settings() if model is None else None
        values = self.values.currentData() if model is None else None
        return Filler(source, model, None, settings, self.estimate.currentData(), values)

    def filling(self, marks: Marks, filler: Filler) -> Healing:
        """Return the job that fills some marks, in the working copy."""
        return Healing(self._image.working_copy(), filler, marks, self.seed.seed(), nearby=False)

    def job(self) -> Healing:
        filler, self._filled = self.filler(), self.mask_picker.required("mask")
        return self.filling(fitting_marks(filler.source, self._filled), filler)

    def show_result(self, layers: list[Layer]) -> None:
        if self._filled is not None:
            self._filled.visible = False  # The mask would cover the repair.

    def _unhealed(self) -> list[Selection]:
        image, mask = self._image.picker.layer, self.mask_picker.layer
        marked = [self.found[image]] if image in self.found else []
        if mask is not None and mask.visible and not misfit(mask, image):
            marked.append(selection(self.viewer, mask, image))
        return marked

    def _show_learning(self) -> None:
        self.learning.setVisible(self.model.layer is None)

    def _fit_mask(self) -> None:
        image, mask = self._image.picker.layer, self.mask_picker.layer
        if image is not None and mask is not None:
            lay_over(mask, image)
        if isinstance(mask, Labels) and mask.ndim > 2 and job_of(mask) == "mask":
            mask.n_edit_dimensions = 3 if self._image.scope == "volume" else 2

    def _add_mask(self) -> None:
        """Add an empty mask and choose it.

        The chosen mask is removed first, if this plugin added it and it is empty or has been
        filled.
        """
        image, old_mask = self._image.picker.required("image"), self.mask_picker.layer
        if old_mask is not None and job_of(old_mask) == "mask":
            is_filled = not old_mask.visible and old_mask is self._filled
            if is_filled or not np.any(
                old_mask.data if isinstance(old_mask.data, np.ndarray) else True
            ):
                self.viewer.layers.remove(old_mask)
        is_flat = self._image.scope != "volume"
        self.mask_picker.layer = new_painting(self.viewer, image, "mask", is_flat)


def fitting_marks(source: Source, mask: Layer) -> Marks:
    """Return a mask's marks in the slices that are worked on. Raise if the mask does not fit."""
    lay_over(mask, source.layers[0])
    if problem := misfit(mask, source.layers[0]):
        raise InputError(problem)
    return marks_in_scope(source, mask)
