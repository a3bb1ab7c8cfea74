"""The page that repairs what the user marks, with the brush or with a mask."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer

from napari_frame.arrays.values import VALUE_KINDS
from napari_frame.errors import InputError
from napari_frame.plugin.commands.healing import Healing
from napari_frame.plugin.commands.repairs import Filler
from napari_frame.plugin.layers.marks import Marks, marks_in_scope
from napari_frame.plugin.layers.records import job_of
from napari_frame.plugin.layers.selections import Selection, lay_over, misfit, selection
from napari_frame.plugin.layers.source import Source
from .forms import Fold, combo_box, push_button, with_button
from .healing import HealRow
from .page import Page, SeedEdit
from .pickers import model_picker
from .rows import GuideRows, ImageRows
from .settings_forms import MethodForm


class RepairPage(Page):
    """The brush, the mask, and the settings for filling, which the other tabs use as well."""

    title, action = "Repair", "Inpaint"
    opening = "Press Heal and paint over a blemish, or press New mask to mark many and fill them."

    def __init__(self, viewer: ViewerModel, image: ImageRows) -> None:
        super().__init__(viewer)
        self._image = image
        self._last_mask: Layer | None = None
        #: For each image, the blemishes that other pages have found and that are not filled yet.
        self.found_defects: dict[Layer, Selection] = {}
        self.heal = HealRow(viewer, image, self.filler, self._unhealed)
        self.mask_picker = image.selection_picker(hint="Press New mask")
        help = "Add an empty mask over the image, and pick up its brush."
        self.new_mask = push_button("New mask", self._add_mask, help)
        self.add_wide(self.heal)
        self.add(
            "Mask",
            with_button(self.mask_picker, self.new_mask),
            "Labels, Shapes, Points or a black and white image that covers what is to be filled.",
        )
        self.guide = GuideRows(
            viewer, image, "Another channel, a label map or a sketch, for the fill to follow."
        )
        self.add_wide(self.guide)
        self.model = model_picker(viewer, optional=True)
        self.add("Model", self.model, "Fill with a texture that was learnt elsewhere.")
        self.estimate = self.add(
            "Fill",
            combo_box(
                {"Looks real (a sample)": "sample", "Smooth average (posterior mean)": "mean"}
            ),
            "One sample of the texture looks real. The average is closest to the truth.",
        )
        self.seed = SeedEdit(self)
        self.learning, self.methods = Fold("How to learn"), MethodForm(viewer, image.picker)
        kinds = {kind.capitalize(): kind for kind in VALUE_KINDS[:-1]}  # No layer is complex.
        self.values = self.learning.form.add(
            "Values are",
            combo_box({"As the image suggests": None, **kinds}),
            "Phases are a few grey levels, counts have negative marks, and angles wrap around.",
        )
        self.learning.form.add_wide(self.methods)
        self.add_wide(self.learning)

        image.enable_with_image(self.new_mask)
        self.model.changed.connect(self._show_learning)
        for signal in (
            image.picker.changed,
            image.stack.currentIndexChanged,
            self.mask_picker.changed,
        ):
            signal.connect(self._fit_mask)
        self._fit_mask()

    def filler(self) -> Filler:
        """Return how holes are filled, as the rows now stand."""
        source, model = self._image.read(*self.guide.chosen()), self.model.layer
        settings = self.methods.form.settings() if model is None else None
        values = self.values.currentData() if model is None else None
        return Filler(source, model, None, settings, self.estimate.currentData(), values)

    def healing_job(self, marks: Marks, filler: Filler) -> Healing:
        """Return the job that fills some marks, in the working copy."""
        return Healing(self._image.working_copy(), filler, marks, self.seed.seed(), nearby=False)

    def job(self) -> Healing:
        filler, self._last_mask = self.filler(), self.mask_picker.required("mask")
        return self.healing_job(checked_marks(filler.source, self._last_mask), filler)

    def show_result(self, layers: list[Layer]) -> None:
        if self._last_mask is not None:
            self._last_mask.visible = False  # The mask would cover the repair.

    def _unhealed(self) -> list[Selection]:
        """Return the blemishes that are marked but not filled: those found, and the mask."""
        image, mask = self._image.picker.layer, self.mask_picker.layer
        marked = [self.found_defects[image]] if image in self.found_defects else []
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
        old = self.mask_picker.layer
        if old is not None and job_of(old) == "mask":
            is_filled = not old.visible and old is self._last_mask
            is_empty = isinstance(old.data, np.ndarray) and not old.data.any()
            if is_filled or is_empty:
                self.viewer.layers.remove(old)
        self.mask_picker.layer = self._image.new_painting("mask")


def checked_marks(source: Source, mask: Layer) -> Marks:
    """Return a mask's marks in the slices that are worked on. Raise if the mask does not fit."""
    lay_over(mask, source.layers[0])
    if problem := misfit(mask, source.layers[0]):
        raise InputError(problem)
    return marks_in_scope(source, mask)
