"""The Inpaint dock."""

from napari.components import ViewerModel
from qtpy.QtWidgets import QComboBox, QPushButton

from napari_frame import methods
from napari_frame.plugin.jobs.inpainting import Inpainting
from napari_frame.plugin.layers.models import holds_model
from napari_frame.plugin.layers.selections import new_mask
from napari_frame.plugin.widgets.dock import Dock
from napari_frame.plugin.widgets.forms import Fold, plain_label, side_by_side
from napari_frame.plugin.widgets.page import Page, SeedEdit, SourceRows
from napari_frame.plugin.widgets.pickers import LayerPicker, is_selection
from napari_frame.plugin.widgets.settings_forms import MethodForm


class InpaintPage(Page):
    """An image and a mask are all that it needs."""

    action = "Inpaint"

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self.source = SourceRows(viewer, "The layer to repair. The result is a new layer.")
        self.mask_picker = LayerPicker(viewer, is_selection, hint="Press New mask")
        self.new_mask = QPushButton("New mask")
        self.new_mask.setToolTip("Add an empty mask over the image, and pick up the brush.")
        self.model = LayerPicker(viewer, holds_model, nothing="Learn from the image")
        self.estimate = QComboBox()
        self.estimate.addItem("Looks real", "sample")
        self.estimate.addItem("Smooth average", "mean")
        self.methods = MethodForm(viewer)
        self.learning = Fold("How to learn")
        self.learning.form.add_wide(self.methods)

        self.add_wide(plain_label("Paint over what should go, then press Inpaint."))
        self.add_wide(self.source)
        self.add(
            "Mask",
            side_by_side(self.mask_picker, self.new_mask, stretch=(1, 0)),
            "A Labels or Shapes layer that covers what is to be filled.",
        )
        self.add("Model", self.model, "Fill with a texture that was learnt elsewhere.")
        self.add(
            "Fill",
            self.estimate,
            "One sample of the texture looks real. The average is closest to the truth.",
        )
        self.seed = SeedEdit(self)
        self.add_wide(self.learning)

        self.new_mask.clicked.connect(self._add_mask)
        self.source.picker.changed.connect(self._enable_rows)
        self.model.changed.connect(self._enable_rows)
        self._enable_rows()

    def job(self) -> Inpainting:
        model = self.model.layer
        return Inpainting(
            self.viewer,
            self.source.layers(),
            self.mask_picker.required("mask"),
            model=model,
            scope=self.source.scope(),
            method=self.methods.method if model is None else methods.DEFAULT,
            settings=self.methods.form.settings() if model is None else None,
            estimate=self.estimate.currentData(),
            seed=self.seed.seed(),
        )

    def _add_mask(self) -> None:
        self.mask_picker.layer = new_mask(self.viewer, self.source.picker.layer)

    def _enable_rows(self) -> None:
        self.new_mask.setEnabled(self.source.picker.layer is not None)
        self.learning.setVisible(self.model.layer is None)


class InpaintDock(Dock):
    """Paint a mask, press Inpaint, and get a filled copy of the image."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer, [InpaintPage])
