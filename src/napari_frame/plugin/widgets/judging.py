"""The pages that say how far a fill can be trusted. They fill as the Repair page does."""

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QCheckBox, QLabel

from napari_frame.errors import InputError
from napari_frame.plugin.commands.uncertainty import Uncertainty
from napari_frame.plugin.commands.validation import Validation
from napari_frame.plugin.layers.marks import Marks, marks_of
from napari_frame.plugin.layers.records import record_of
from napari_frame.plugin.layers.source import Source
from .forms import Form, plain_label, side_by_side, spin_box
from .page import Page, SeedEdit
from .pictures import trial_pictures
from .repairing import RepairPage, checked_marks
from .rows import ImageRows

#: The number of alternative fills that the Uncertainty page can add.
_ALTERNATIVE_FILL_COUNT = 4
#: The side of the pictures of the truth and of the fill.
_PICTURE_SIDE_PIXELS = 170


class HolesPage(Page):
    """A page about some holes: those of a mask, or all that have been repaired."""

    replaces_results = True

    def __init__(self, viewer: ViewerModel, image: ImageRows, repair: RepairPage) -> None:
        super().__init__(viewer)
        self._image, self._repair = image, repair
        self.mask_picker = image.selection_picker(nothing="All repairs of this image")
        self.add("Holes", self.mask_picker, "What has been repaired, or what a mask covers.")
        repair.mask_picker.changed.connect(self._follow_mask)
        self._follow_mask()

    def marks(self, source: Source) -> Marks:
        """Return the holes that are chosen."""
        if self.mask_picker.layer is not None:
            return checked_marks(source, self.mask_picker.layer)
        if not len(invented := self._image.invented()):
            raise InputError("There are no holes yet. Repair something, or choose a mask.")
        return marks_of(source, invented)

    def _source(self) -> Source:
        return self._image.read_with_repairs(*self._repair.guide.chosen())

    def _follow_mask(self) -> None:
        self.mask_picker.refresh()
        if (mask := self._repair.mask_picker.layer) in self.mask_picker.offered:
            self.mask_picker.layer = mask


class UncertaintyPage(HolesPage):
    """The page that maps the standard deviation between many fills of the holes."""

    title, action = "Uncertainty", "Map uncertainty"
    save_text = "Save map"
    opening = "Press Map uncertainty to see how much many fills of your holes differ at each pixel."

    def __init__(self, viewer: ViewerModel, image: ImageRows, repair: RepairPage) -> None:
        super().__init__(viewer, image, repair)
        help = "How many fills are compared. Fewer are quicker, and rougher."
        self.samples = self.add("Samples", spin_box(2, 256, 8), help)
        self.alternatives = QCheckBox(f"Add {_ALTERNATIVE_FILL_COUNT} fills to scroll through")
        self.add("Alternatives", self.alternatives, "Add other fills as a stack, with a slider.")
        self.seed = SeedEdit(self)

    def job(self) -> Uncertainty:
        source, model = self._source(), self._repair.model.layer
        alternatives = _ALTERNATIVE_FILL_COUNT if self.alternatives.isChecked() else 0
        marks, samples = self.marks(source), self.samples.value()
        return Uncertainty(source, marks, model, samples, alternatives, self.seed.seed())


class ValidationPage(HolesPage):
    """Shows the truth beside the fill of some trial holes."""

    title = action = "Test fill"
    opening = "Press Test fill to try holes like yours in places where the truth is known."

    def __init__(self, viewer: ViewerModel, image: ImageRows, repair: RepairPage) -> None:
        super().__init__(viewer, image, repair)
        self.seed = SeedEdit(self)
        self.truth, self.fill = QLabel(), QLabel()
        self.comparison = Form()
        self.comparison.add_wide(side_by_side(QLabel("The truth"), QLabel("The fill")))
        self.comparison.add_wide(side_by_side(self.truth, self.fill))
        self.comparison.add_wide(plain_label("The outlines show where the trial holes were."))
        self.comparison.hide()
        self.insert_wide(1, self.comparison)

    def job(self) -> Validation:
        source = self._source()
        return Validation(source, self.marks(source), self._repair.model.layer, self.seed.seed())

    def show_result(self, layers: list[Layer]) -> None:
        validation = record_of(layers[0])["cross_validation"]
        truth, fill = trial_pictures(
            validation.truth, validation.fill, validation.mask, _PICTURE_SIDE_PIXELS
        )
        self.truth.setPixmap(truth)
        self.fill.setPixmap(fill)
        self.comparison.show()
