"""The form for one job."""

from abc import abstractmethod
from typing import Any, ClassVar

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QRegularExpression
from qtpy.QtGui import QRegularExpressionValidator
from qtpy.QtWidgets import QLineEdit

from napari_frame.plugin.commands.job import Job
from .forms import Form, plain_label


class Page(Form):
    """A form that describes a job. The dock supplies the button, and runs the job.

    Attributes
    ----------
    result
        The layers that its last job has added.
    """

    #: The text of the page's tab.
    title: ClassVar[str]
    #: The text of the button that starts the job.
    action: ClassVar[str]
    #: The sentence at the top of the page, which says what to do first.
    opening: ClassVar[str]
    #: The text of the button that saves the result. It is empty if the page has no such button.
    save_text: ClassVar[str] = ""
    #: Whether a new result takes the place of the last, as a new map does.
    replaces_results: ClassVar[bool] = False

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer = viewer
        self.result: list[Layer] = []
        self.add_wide(plain_label(self.opening))

    @abstractmethod
    def job(self) -> Job[Any]:
        """Return the job that the form now describes, or raise an `InputError`."""

    def follow(self, job: Job[Any]) -> None:
        """Called now and then while the page's job runs, and once when it has ended."""

    def show_result(self, layers: list[Layer]) -> None:
        """Called with the layers that the page's job has added."""


class SeedEdit(QLineEdit):
    """A field for a seed, which adds itself to a form. If blank, each job gets a new seed."""

    def __init__(self, form: Form) -> None:
        super().__init__()
        self.setPlaceholderText("New each time")
        self.setValidator(QRegularExpressionValidator(QRegularExpression("[0-9]{0,18}"), self))
        form.add("Seed", self, "The same seed gives the same result. Leave it blank for a new one.")

    def seed(self) -> int | None:
        """Return the seed that was typed, or None if the field is blank."""
        return int(self.text()) if self.text() else None
