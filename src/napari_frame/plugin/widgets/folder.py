"""The page that applies a mask, or the settings of Find defects, to every image in a folder."""

from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from qtpy.QtWidgets import QCheckBox, QComboBox, QFileDialog, QLineEdit

from napari_frame.cli.batch import Outcome
from napari_frame.errors import InputError
from napari_frame.plugin.commands.folder import FolderRepair, Folders
from napari_frame.plugin.commands.job import Job
from napari_frame.plugin.layers.records import file_of
from .defects import DefectsPage
from .forms import Table, plain_label, push_button, with_button
from .judging import HolesPage
from .repairing import RepairPage
from .rows import ImageRows


class FolderEdit(QLineEdit):
    """A field for a folder's path. Its `row` is the field with a button that opens a dialog."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self._title = title
        self.row = with_button(self, push_button("Choose", self._ask))

    def path(self) -> Path | None:
        """Return the path that was typed, or else the suggested path, or None if both are empty."""
        text = self.text().strip() or self.placeholderText()
        return Path(text).expanduser().absolute() if text else None

    def _ask(self) -> None:
        if chosen := QFileDialog.getExistingDirectory(self, self._title, str(self.path() or "")):
            self.setText(chosen)


class FolderPage(HolesPage):
    """The input and output folders and what to fill, above a table of the files done so far."""

    title, action = "Folder", "Apply to a folder"
    opening = "Choose a folder, and its images get the repairs that you have set up on this one."

    def __init__(
        self, viewer: ViewerModel, image: ImageRows, repair: RepairPage, defects: DefectsPage
    ) -> None:
        super().__init__(viewer, image, repair)
        self._defects = defects
        self._outcomes: list[Outcome] = []
        self.what = QComboBox()
        self.what.addItems(["The same holes in every file", "What Find defects finds in each"])
        self.source, self.target = FolderEdit("Images to repair"), FolderEdit("Write results to")
        self.overwrite = QCheckBox("Replace earlier results")
        self.table = Table(["File", "Filled", "Result"], "Click a row to read all of its message.")
        self.message = plain_label()
        self.add(
            "Fill", self.what, "Dust on a sensor stays in place, and cosmic rays do not.", row=1
        )
        self.add("Images in", self.source.row, "Every image in this folder is repaired.")
        self.add("Results to", self.target.row, "Each result keeps its file's name and format.")
        self.add("", self.overwrite, "Otherwise, a file that has a result already is left out.")
        self.add_wide(self.table, self.message)
        self.what.currentIndexChanged.connect(self._show_rows)
        self.table.chosen.connect(self._show_message)
        image.picker.changed.connect(self._suggest)
        self.source.textChanged.connect(self._suggest)
        self._suggest()

    @property
    def _searches(self) -> bool:
        """Whether each file is searched for defects, rather than given the same holes."""
        return self.what.currentIndex() == 1

    def job(self) -> FolderRepair:
        source, target = self.source.path(), self.target.path()
        if source is None or target is None:
            raise InputError("There is no folder yet. Choose one under Images in.")
        filler, mask = self._repair.filler(), self.mask_picker.layer
        holes = self._defects.search() if self._searches else self.marks(filler.source)
        mask_file = None if mask is None else file_of(mask)
        folders = Folders(
            source, target, self.overwrite.isChecked(), Path(mask_file) if mask_file else None
        )
        return FolderRepair(filler, holes, folders, self._repair.seed.seed())

    def follow(self, job: Job[Any]) -> None:
        if isinstance(job, FolderRepair) and job.outcomes != self._outcomes:
            self._outcomes = list(job.outcomes)
            self.table.fill(list(map(_cells, self._outcomes)))
            self.table.scrollToBottom()
            self.message.clear()

    def _show_rows(self) -> None:
        self.reveal(self.mask_picker, not self._searches)

    def _show_message(self, row: int) -> None:
        if not 0 <= row < len(self._outcomes):  # The table is being cleared.
            self.message.clear()
            return
        outcome = self._outcomes[row]
        self.message.setText(" ".join([outcome.error, *outcome.warnings]).strip())

    def _suggest(self) -> None:
        layer = self._image.picker.layer
        file = None if layer is None else file_of(layer)
        self.source.setPlaceholderText(str(Path(file).parent) if file else "")
        source = self.source.path()
        self.target.setPlaceholderText(str(source / "repaired") if source else "")


def _cells(outcome: Outcome) -> list[str]:
    if outcome.filled is None:
        return [outcome.source.name, "", "Failed" if outcome.error else "Done before"]
    filled = f"{outcome.filled.pixels:,} px, {outcome.filled.share:.2%}"
    return [outcome.source.name, filled, "Warning" if outcome.warnings else "Repaired"]
