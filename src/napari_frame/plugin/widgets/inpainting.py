"""The Inpaint dock."""

from typing import Any

from napari.components import ViewerModel
from napari.layers import Labels, Layer
from qtpy.QtWidgets import QCheckBox, QComboBox, QLabel, QPushButton, QSpinBox

from napari_frame.arrays.values import VALUE_KINDS
from napari_frame.plugin.commands.inpaint import Inpainting
from napari_frame.plugin.commands.uncertainty import Uncertainty
from napari_frame.plugin.commands.validation import Validation
from napari_frame.plugin.layers.results import record_of
from napari_frame.plugin.layers.selections import new_mask
from napari_frame.plugin.layers.source import Source
from napari_frame.settings import Settings
from .defects import DefectsPage
from .dock import Dock, unwrapped
from .forms import Fold, Form, plain_label, side_by_side
from .healing import HealPanel
from .page import GuideRows, Page, SeedEdit, SourceRows
from .pickers import model_picker
from .pictures import trial_pictures
from .settings_forms import MethodForm

_ALTERNATIVES = 4
_PICTURE_SIDE = 170


class HolePage(Page):
    """The rows of a job on the masked pixels of an image."""

    def __init__(self, viewer: ViewerModel, purpose: str, *, labels: bool) -> None:
        super().__init__(viewer)
        help = "The layer to repair. The result is a new layer."
        self.source = SourceRows(viewer, help, labels=labels)
        self.mask_picker = self.source.selection_picker(hint="Press New mask")
        self.new_mask = QPushButton("New mask")
        self.new_mask.setToolTip("Add an empty mask over the image, and pick up the brush.")
        self.model = model_picker(viewer, optional=True)
        self.purpose, self.reach = plain_label(purpose), plain_label()
        self.add_wide(self.purpose)
        self.add_wide(self.source)
        self.mask_row = side_by_side(self.mask_picker, self.new_mask, stretch=(1, 0))
        self.add("Mask", self.mask_row, "Labels, Shapes or Points that cover what is to be filled.")
        self.add_wide(self.reach)
        self.guide = GuideRows(
            viewer, self.source, "Another channel, a label map or a sketch, for the fill to follow."
        )
        self.add_wide(self.guide)
        self.add("Model", self.model, "Fill with a texture that was learnt elsewhere.")
        self.new_mask.clicked.connect(self._add_mask)
        self.source.enable_with_image(self.new_mask)
        for signal in (
            self.source.picker.changed,
            self.source.stack.currentIndexChanged,
            self.mask_picker.changed,
        ):
            signal.connect(self._shape_brush)
        self._shape_brush()

    def _shape_brush(self) -> None:
        """In a volume the brush of our own mask is a ball. Say which slices a stroke reaches."""
        image, mask = self.source.picker.layer, self.mask_picker.layer
        volume = self.source.stack.currentText() == "The volume"
        if isinstance(mask, Labels) and mask.ndim > 2 and record_of(mask):
            mask.n_edit_dimensions = 3 if volume else 2
        ball = volume if mask is None else getattr(mask, "n_edit_dimensions", 2) > 2
        self.reach.setText(
            "The brush is a ball, and paints nearby slices too."
            if ball
            else "The brush paints only the slice on screen."
        )
        self.reach.setVisible(
            image is not None and image.ndim > 2 and (mask is None or mask.ndim > 2)
        )

    def _add_mask(self) -> None:
        self.mask_picker.layer = new_mask(self.viewer, self.source.picker.layer)


class InpaintPage(HolePage):
    """An image and a mask are all that it needs."""

    action = "Inpaint"

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(
            viewer, "Or paint a mask over all that should go, then press Inpaint.", labels=True
        )
        self.estimate = QComboBox()
        self.estimate.addItem("Looks real", "sample")
        self.estimate.addItem("Smooth average", "mean")
        self.methods = MethodForm(viewer, self.source.picker)
        self.learning = Fold("How to learn")
        self.values = QComboBox()
        self.values.addItem("As the image suggests", None)
        for kind in VALUE_KINDS[:-1]:  # No layer is complex.
            self.values.addItem(kind.capitalize(), kind)
        self.learning.form.add(
            "Values are",
            self.values,
            "Phases are a few grey levels, counts have negative marks, and angles wrap around.",
        )
        self.learning.form.add_wide(self.methods)
        self.add(
            "Fill",
            self.estimate,
            "One sample of the texture looks real. The average is closest to the truth.",
        )
        self.seed = SeedEdit(self)
        self.add_wide(self.learning)
        self.heal = HealPanel(viewer, self._how)
        self.insert_wide(0, self.heal)
        self.source.enable_with_image(self.heal.switch)
        self.model.changed.connect(self._show_rows)
        self.heal.switch.toggled.connect(self._show_rows)

    def _how(self) -> tuple[Source, Layer | None, Settings | None]:
        model = self.model.layer
        return self.source.read(), model, self.methods.form.settings() if model is None else None

    def _show_rows(self) -> None:
        """While healing, what the repairs are made from is fixed, and there is no mask."""
        healing = self.heal.switch.isChecked()
        self.purpose.setVisible(not healing)
        self.guide.setVisible(not healing)
        self.learning.setVisible(self.model.layer is None and not healing)
        for row in (self.mask_row, self.estimate, self.seed):
            self.reveal(row, not healing)
        for row in (self.source, self.model):
            row.setEnabled(not healing)

    def job(self) -> Inpainting:
        (_, model, settings), mask = self._how(), self.mask_picker.required("mask")
        source, estimate = self.guide.read(), self.estimate.currentData()
        values = self.values.currentData() if model is None else None
        return Inpainting(source, mask, model, None, settings, estimate, self.seed.seed(), values)


class UncertaintyPage(HolePage):
    """The same image and mask as for the fill."""

    action = "Map uncertainty"

    def __init__(self, viewer: ViewerModel) -> None:
        purpose = "How far can the fill be trusted? See how much many fills differ at each pixel."
        super().__init__(viewer, purpose, labels=False)
        self.samples = QSpinBox()
        self.samples.setRange(2, 256)
        self.samples.setValue(8)
        self.alternatives = QCheckBox(f"Add {_ALTERNATIVES} fills to scroll through")
        self.add(
            "Samples", self.samples, "How many fills are compared. Fewer are quicker, and rougher."
        )
        self.add("Alternatives", self.alternatives, "Add other fills as a stack, with a slider.")
        self.seed = SeedEdit(self)

    def job(self) -> Uncertainty:
        source, mask = self.guide.read(), self.mask_picker.required("mask")
        counts = self.samples.value(), _ALTERNATIVES * self.alternatives.isChecked()
        return Uncertainty(source, mask, self.model.layer, *counts, self.seed.seed())


class ValidationPage(HolePage):
    """The same image and mask again. It shows the truth beside the fill of some trial holes."""

    action = "Test fill"

    def __init__(self, viewer: ViewerModel) -> None:
        purpose = "May you measure in the fill? Try your holes where the truth is known."
        super().__init__(viewer, purpose, labels=False)
        self.seed = SeedEdit(self)
        self.truth, self.fill = QLabel(), QLabel()
        self.comparison = Form()
        self.comparison.add_wide(side_by_side(QLabel("The truth"), QLabel("The fill")))
        self.comparison.add_wide(side_by_side(self.truth, self.fill))
        self.comparison.add_wide(plain_label("The outlines show where the trial holes were."))
        self.comparison.hide()
        self.insert_wide(1, self.comparison)

    def job(self) -> Validation:
        source, mask = self.guide.read(), self.mask_picker.required("mask")
        return Validation(source, mask, self.model.layer, self.seed.seed())

    def show_result(self, layers: list[Layer]) -> None:
        tested = record_of(layers[0])["cross_validation"]
        truth, fill = trial_pictures(tested.truth, tested.fill, tested.mask, _PICTURE_SIDE)
        self.truth.setPixmap(truth)
        self.fill.setPixmap(fill)
        self.comparison.show()


class InpaintDock(Dock):
    """Paint a mask or have the defects found, get a filled copy, and see how sure it is."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrapped(napari_viewer)
        inpaint, defects, spread = InpaintPage(viewer), DefectsPage(viewer), UncertaintyPage(viewer)
        trial = ValidationPage(viewer)
        super().__init__(viewer, [inpaint, defects, spread, trial])
        self._inpaint, self._judging = inpaint, (spread, trial)
        defects.masked.connect(self._fill)
        self.delivered.connect(self._follow_fill)
        self.heal = inpaint.heal
        self.heal.attach(self)
        self.heal.switch.toggled.connect(self.button.setHidden)
        self.tabs.currentChanged.connect(self.heal.stop)

    def leave(self) -> None:
        self.heal.stop()
        super().leave()

    def _fill(self, mask: Labels, record: dict[str, Any]) -> None:
        self._inpaint.source.turn_to(record)
        self._inpaint.guide.turn_to(record)
        self._inpaint.model.turn_to(record["model_layer"])
        self._inpaint.mask_picker.layer = mask
        self.turn_to(self._inpaint)
        self.start()

    def _follow_fill(self, layers: list[Layer]) -> None:
        """Uncertainty and the test are asked of the last fill."""
        record = record_of(layers[0])
        for page in self._judging if record["job"] == "inpaint" else ():
            page.source.turn_to(record)
            page.mask_picker.turn_to(record["mask"])
            page.guide.turn_to(record)
            page.model.turn_to(record["model_layer"])
