"""The frame of every dock: scrolling pages, above a button and the state of the running job."""

from collections.abc import Sequence
from typing import Any

from napari.components import ViewerModel
from napari.utils.notifications import notification_manager, show_error
from qtpy.QtCore import QEvent, QObject, QSize, Qt, Signal
from qtpy.QtWidgets import (
    QLabel,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from napari_frame.errors import InputError
from napari_frame.plugin.jobs.job import Job
from napari_frame.plugin.preview import Preview
from napari_frame.plugin.widgets.forms import plain_label, side_by_side
from napari_frame.plugin.widgets.page import Page
from napari_frame.plugin.widgets.pictures import sample_picture
from napari_frame.plugin.worker import Run
from napari_frame.progress import Report

_THUMBNAIL = 64


class Dock(QWidget):
    """Runs the job of the page in front, one job at a time. Several pages get tabs."""

    #: The newest reports of the running job, oldest first, a few times a second.
    reported = Signal(list)
    #: The layers that a job has added.
    delivered = Signal(list)

    def __init__(self, viewer: ViewerModel, pages: Sequence[type[Page]]) -> None:
        super().__init__()
        # napari's proxy wraps each layer anew on every access, so layers could not be told apart.
        self.viewer = getattr(viewer, "__wrapped__", viewer)
        self.pages = [page(self.viewer) for page in pages]
        self._run: Run | None = None
        self._preview: Preview | None = None

        self.tabs = QTabWidget()
        self.tabs.setTabBarAutoHide(True)
        for page in self.pages:
            self.tabs.addTab(_scrolling(page), page.action)
        self.thumbnail = QLabel()
        self.status = plain_label()
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.bar = QProgressBar()
        self.button = QPushButton()
        self.button.setStyleSheet("QPushButton { font-weight: bold; padding: 7px }")
        self.cancel_button = QPushButton("Cancel")
        self.cancel_button.setStyleSheet("QPushButton { padding: 7px 14px }")

        column = QVBoxLayout(self)
        column.setContentsMargins(4, 4, 4, 4)
        column.addWidget(self.tabs, 1)
        column.addWidget(side_by_side(self.thumbnail, self.status, stretch=(0, 1)))
        column.addWidget(self.bar)
        column.addWidget(side_by_side(self.button, self.cancel_button, stretch=(1, 0)))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

        self.tabs.currentChanged.connect(self._show_state)
        self.button.clicked.connect(self.start)
        self.cancel_button.clicked.connect(self.cancel)
        self._show_state()

    @property
    def busy(self) -> bool:
        """Whether a job is running."""
        return self._run is not None

    def start(self) -> None:
        """Start the job of the page in front."""
        try:
            job = self.pages[self.tabs.currentIndex()].job()
            backdrop = job.backdrop()
        except InputError as error:
            self._on_failed(error)
            return
        self._preview = None if backdrop is None else Preview(self.viewer, backdrop)
        self._run = run = Run(job, self)
        run.reported.connect(self._on_reported)
        run.succeeded.connect(lambda outcome: self._on_succeeded(job, outcome))
        run.failed.connect(self._on_failed)
        run.cancelled.connect(lambda: self._end("Cancelled."))
        _outermost(self).installEventFilter(self)
        self.status.setText("Starting…")
        self.bar.setValue(0)
        self._show_state()
        run.start()

    def cancel(self) -> None:
        """End the running job, if there is one."""
        if self._run is not None:
            self._run.cancel()

    def event(self, event: Any) -> bool:
        """A dock that is taken out of the window takes its job and its preview with it."""
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.cancel()
        return super().event(event)

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        """A job ends when its window closes. Minimising is the spontaneous kind of hiding."""
        if event.type() == QEvent.Type.Hide and not event.spontaneous():
            self.cancel()
        return False

    def sizeHint(self) -> QSize:
        """Wide enough for the rows, and as tall as the window allows."""
        return QSize(400, 600)

    def _on_reported(self, reports: list[Report]) -> None:
        self.status.setText(f"{reports[-1].stage}…")
        self.bar.setValue(round(100 * reports[-1].fraction))
        previews = [(r.origin, piece) for r in reports if (piece := r.preview) is not None]
        placed = [(origin, piece) for origin, piece in previews if origin is not None]
        if placed and self._preview is not None:
            self._preview.draw(placed)
        elif previews:
            self.thumbnail.setPixmap(sample_picture(previews[-1][1], _THUMBNAIL))
            self.thumbnail.show()
        self.reported.emit(reports)

    def _on_succeeded(self, job: Job[Any], outcome: Any) -> None:
        self._end(job.summary(outcome))
        self.delivered.emit(job.deliver(self.viewer, outcome))

    def _on_failed(self, error: Exception) -> None:
        if isinstance(error, InputError):
            self._end(str(error))
            show_error(str(error))
        else:  # Not the user's doing, so the notification comes with its traceback.
            self._end(f"The job failed with {type(error).__name__}: {error}")
            notification_manager.receive_error(type(error), error, error.__traceback__)

    def _end(self, message: str) -> None:
        if self._run is not None:
            self._run.deleteLater()
        if self._preview is not None:
            self._preview.remove()
        self._run = self._preview = None
        self.status.setText(message)
        self._show_state()

    def _show_state(self) -> None:
        self.button.setText(self.pages[self.tabs.currentIndex()].action)
        self.button.setEnabled(not self.busy)
        self.cancel_button.setVisible(self.busy)
        self.bar.setVisible(self.busy)
        self.thumbnail.hide()


def _scrolling(page: Page) -> QScrollArea:
    page.setContentsMargins(6, 6, 6, 6)
    area = QScrollArea()
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setWidgetResizable(True)
    area.setWidget(page)
    area.setMinimumSize(385, 170)
    return area


def _outermost(widget: QWidget) -> QWidget:
    """The main window, also for a dock that floats."""
    parent = widget.parentWidget()
    return widget if parent is None else _outermost(parent)
