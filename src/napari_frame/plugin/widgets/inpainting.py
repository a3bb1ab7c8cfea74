"""The Inpaint dock."""

from collections.abc import Callable
from functools import partial

from napari.components import ViewerModel
from napari.layers import Layer

from napari_frame.plugin.commands.healing import Healing
from napari_frame.plugin.commands.working_copy import is_working_copy
from napari_frame.plugin.layers.marks import marks_of
from napari_frame.plugin.layers.pixels import Pixels
from .defects import DefectsPage
from .dock import Dock, unwrapped
from .folder import FolderPage
from .history import HistoryPanel
from .judging import UncertaintyPage, ValidationPage
from .repairing import RepairPage
from .rows import ImageRows


class InpaintDock(Dock):
    """One image, and tabs that repair its working copy or say how far the repairs hold."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrapped(napari_viewer)
        image = ImageRows(viewer)
        repair, history = RepairPage(viewer, image), HistoryPanel(viewer, image)
        defects = DefectsPage(viewer, image, repair.found_defects)
        holes_pages = [
            UncertaintyPage(viewer, image, repair),
            ValidationPage(viewer, image, repair),
            FolderPage(viewer, image, repair, defects),
        ]
        super().__init__(viewer, [repair, defects, *holes_pages], header=image, footer=history)
        self.image, self.heal, self.history = image, repair.heal, history
        self._repair, self._defects, self._holes_pages = repair, defects, holes_pages
        self.heal.attach(self)
        history.attach(self)
        defects.chosen.connect(self._fill_defects)
        self.delivered.connect(self._on_delivered)
        self.tabs.currentChanged.connect(self._put_brush_down)

    def leave(self) -> None:
        self.heal.stop()
        self.history.leave()
        super().leave()

    def to_save(self) -> tuple[str, list[Layer]]:
        """Return the save button's text and layers: the front page's map, or the working copy."""
        if self.page.save_text and self.page.result:
            return super().to_save()
        return "Save repairs", self.image.copies()

    def fill(self, found: Pixels, delivered: Callable[[], None] | None = None) -> None:
        """Repair some pixels of the image, as the Repair tab would fill a mask of them."""

        def job() -> Healing:
            filler = self._repair.filler()
            return self._repair.healing_job(marks_of(filler.source, found), filler)

        self.submit(job, delivered=delivered)

    def _put_brush_down(self) -> None:
        self.heal.stop()

    def _fill_defects(self, found: Pixels) -> None:
        self.fill(found, partial(self.discard, self._defects.working_layers()))

    def _on_delivered(self, layers: list[Layer]) -> None:
        if is_working_copy(layers[0]):
            self.image.select()
            self.history.show_change()
            for page in self._holes_pages:
                page.mask_picker.layer = None
