"""The frame of every dock: scrolling pages, above a button and the state of the running job."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, Qt, Signal
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtWidgets import (
    QApplication,
    QLabel,
    QProgressBar,
    QScrollArea,
    QSizePolicy,
    QStackedWidget,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from napari_frame.errors import InputError
from napari_frame.plugin.advice import with_controls
from napari_frame.plugin.builtin_writers import warn_of_lost_metadata
from napari_frame.plugin.commands.job import Job
from napari_frame.plugin.commands.save import Saving
from napari_frame.plugin.layers.records import job_of
from napari_frame.plugin.notices import show_failure
from napari_frame.plugin.preview import Preview
from napari_frame.plugin.recipe import Recipe
from napari_frame.plugin.worker import Run
from napari_frame.progress import Countdown, Report
from .dialogs import ask_for_image_path
from .forms import MAIN_BUTTON_STYLE, delay, plain_label, push_button, side_by_side
from .inspector import Monitor
from .page import Page
from .pictures import sample_picture

#: The side of the thumbnail that shows a running job's latest preview.
_THUMBNAIL_SIDE_PIXELS = 64
#: How long a discarded layer stays in the viewer, hidden, before it is removed.
_DISCARD_DELAY_MS = 30


class _Task(NamedTuple):
    """A waiting or running job, with the page that started it and two callbacks.

    `delivered` is called if the job has added or changed layers. `ended` is called however the job
    ends.
    """

    job: Job[Any]
    page: Page | None
    delivered: Callable[[], None] | None
    ended: Callable[[], None] | None


class Dock(QWidget):
    """Runs jobs one at a time, in the order in which they come. Several pages get tabs.

    A `header` and a `footer` stay above and below the tabs.
    """

    #: The layers that a job has added or changed.
    delivered = Signal(list)
    #: A job has ended in any way.
    ended = Signal()

    def __init__(
        self,
        viewer: ViewerModel,
        pages: Sequence[Page],
        header: QWidget | None = None,
        footer: QWidget | None = None,
    ) -> None:
        super().__init__()
        warn_of_lost_metadata()
        self.viewer, self.pages = viewer, pages
        self.recipe: Recipe | None = None
        self._queue: deque[_Task | Callable[[], None]] = deque()
        self._task: _Task | None = None
        self._countdown = Countdown()
        self._run: Run | None = None
        self._preview: Preview | None = None
        self._discarded: list[Layer] = []
        self._discarding = delay(self, _DISCARD_DELAY_MS, self._remove_discarded)

        self.tabs = QTabWidget()
        self.tabs.setTabBarAutoHide(True)
        self.tabs.setStyleSheet("QTabBar::tab { padding: 4px 7px }")
        for page in self.pages:
            self.tabs.addTab(_scrolling(page), page.title)
        self.monitor = Monitor(viewer)
        self._tabs_or_monitor = QStackedWidget()
        self._tabs_or_monitor.addWidget(self.tabs)
        self._tabs_or_monitor.addWidget(_scrolling(self.monitor))
        self.thumbnail = QLabel()
        self.status = plain_label()
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.bar = QProgressBar()
        self.button = push_button(pages[0].action, self.start)
        self.button.setStyleSheet(MAIN_BUTTON_STYLE)
        self.cancel_button = push_button("Cancel", self.cancel)
        help = (
            "Save in the format of the image's file, with its calibration and a record of the fill."
        )
        self.save_button = push_button("", self.save, help)
        help = "Copy a script that makes the last result again, bit for bit."
        self.copy_button = push_button("Copy as Python", self._copy, help)
        other_buttons = self.cancel_button, self.save_button, self.copy_button
        for button in other_buttons:
            button.setStyleSheet("QPushButton { padding: 7px 9px }")

        column = QVBoxLayout(self)
        column.setContentsMargins(4, 4, 4, 4)
        for widget in filter(None, [header, self._tabs_or_monitor, footer]):
            column.addWidget(widget, 1 if widget is self._tabs_or_monitor else 0)
        column.addWidget(side_by_side(self.thumbnail, self.status, stretch=(0, 1)))
        column.addWidget(self.bar)
        column.addWidget(side_by_side(self.button, *other_buttons, stretch=(1, 0, 0, 0)))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

        viewer.layers.events.removing.connect(self._make_canvas_current)
        self.tabs.currentChanged.connect(self.show_state)
        for widget in (*other_buttons, self.bar, self.thumbnail):
            widget.hide()

    @property
    def busy(self) -> bool:
        """Whether a job is running."""
        return self._run is not None

    @property
    def page(self) -> Page:
        """The page in front."""
        return self.pages[self.tabs.currentIndex()]

    def turn_to(self, page: Page) -> None:
        """Bring a page to the front."""
        self.tabs.setCurrentIndex(self.pages.index(page))

    def start(self) -> None:
        """Start the job of the page in front, once those before it have ended."""
        self.when_free(partial(self.submit, self.page.job, self.page, first=True))

    def submit(
        self,
        make_job: Callable[[], Job[Any]],
        page: Page | None = None,
        *,
        delivered: Callable[[], None] | None = None,
        ended: Callable[[], None] | None = None,
        first: bool = False,
    ) -> None:
        """Make a job now and queue it, or show the `InputError` that prevents making it.

        The job goes to the end of the queue, or to its front if `first` is true. `_Task` describes
        the two callbacks.
        """
        try:
            task = _Task(make_job(), page, delivered, ended)
        except InputError as error:
            self.status.setText(str(error))
            show_failure(error)
            if ended:
                ended()
            return
        (self._queue.appendleft if first else self._queue.append)(task)
        self._start_next()

    def when_free(self, action: Callable[[], None]) -> None:
        """Call a function once the jobs that have come so far have ended."""
        self._queue.append(action)
        self._start_next()

    def cancel(self) -> None:
        """End the running job, and drop those that wait."""
        dropped, self._queue = self._queue, deque()
        if self._run is not None:
            self._run.cancel()
        for task in dropped:
            if isinstance(task, _Task) and task.ended:
                task.ended()

    def leave(self) -> None:
        """Called when the dock is taken out of the window."""
        self.cancel()
        self._remove_discarded()

    def discard(self, layers: Sequence[Layer]) -> None:
        """Hide some layers, and take them out of the viewer once the window has been drawn.

        The removal is delayed because napari then collects garbage, which takes a quarter of a
        second.
        """
        for layer in layers:
            layer.visible = False
        self._discarded += layers
        self._discarding.start()

    def _remove_discarded(self) -> None:
        layers, discarded, self._discarded = self.viewer.layers, self._discarded, []
        if present := [layer for layer in layers if layer in discarded]:
            selected = set(layers.selection) - set(present)
            with layers.batched_update():
                for layer in present:
                    layers.remove(layer)
            layers.selection = selected or set(layers.selection)

    def to_save(self) -> tuple[str, list[Layer]]:
        """Return the text of the button that saves, and the layers that it would save."""
        result = self.page.result if self.page.save_text else []
        # A map is saved without the alternative fills that came with it.
        layers = [layer for layer in result if job_of(layer) == job_of(result[0])]
        return self.page.save_text, layers

    def save(self) -> None:
        """Ask where to save, and save there once the jobs that have come so far have ended."""
        layers = self.to_save()[1]
        if path := ask_for_image_path(self, layers):
            self.when_free(partial(self.submit, partial(Saving, path, layers), first=True))

    def show_state(self) -> None:
        """Show the buttons that can be used now."""
        is_working = not self.bar.isHidden()
        text, layers = self.to_save()
        self.button.setText(self.page.action)
        self.button.setEnabled(not is_working)
        self.cancel_button.setVisible(is_working)
        self.copy_button.setVisible(not is_working and self.recipe is not None)
        self.save_button.setText(text)
        self.save_button.setVisible(not is_working and bool(layers))

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        """Cancel the jobs when the window closes, and return False to pass the event on.

        Minimising the window also sends a Hide event, but Qt marks that event as spontaneous.
        """
        if event.type() == QEvent.Type.Hide and not event.spontaneous():
            self.cancel()
        return False

    def _make_canvas_current(self) -> None:
        """Prevent a crash, which would lose the repairs, when a hidden layer is removed.

        On a removal, napari sends its pending OpenGL commands to whichever context is current.
        After a dock has been drawn, the current context is the window's and not the canvas's.
        """
        if canvas := canvas_of(self):
            canvas.makeCurrent()

    def _start_next(self) -> None:
        while self._queue and not self.busy:
            task = self._queue.popleft()
            if isinstance(task, _Task):
                self._start(task)
            else:
                task()

    def _start(self, task: _Task) -> None:
        self._task, self._preview, self._countdown = task, task.job.preview(), Countdown()
        self._run = run = Run(task.job, self)
        # Connect only bound methods. Under PySide6, a lambda would still be called after the dock
        # has been deleted.
        run.reported.connect(self._on_reported)
        run.succeeded.connect(self._on_succeeded)
        run.failed.connect(self._on_failed)
        run.cancelled.connect(self._on_cancelled)
        _outermost(self).installEventFilter(self)
        if not task.job.brief:
            self._on_reported([Report("Starting", 0.0)])
        run.start()

    def _on_reported(self, reports: list[Report]) -> None:
        if self.bar.isHidden():
            self.bar.show()
            self.show_state()
        if self._task and self._task.page:
            self._task.page.follow(self._task.job)
        self.status.setText(f"{reports[-1].stage}…{self._countdown.left(reports[-1].fraction)}")
        self.bar.setValue(round(100 * reports[-1].fraction))
        previews = [
            (report.origin, piece) for report in reports if (piece := report.preview) is not None
        ]
        placed = [(origin, piece) for origin, piece in previews if origin is not None]
        self.monitor.follow(reports)
        if self.monitor.active:
            self._tabs_or_monitor.setCurrentIndex(1)
        if placed and self._preview is not None:
            self._preview.draw(self.viewer, placed)
        elif previews and not self.monitor.active:
            self.thumbnail.setPixmap(sample_picture(previews[-1][1], _THUMBNAIL_SIDE_PIXELS))
            self.thumbnail.show()

    def _on_succeeded(self, outcome: Any) -> None:
        assert self._task is not None
        assert self._run is not None
        job, page, delivered, _ = self._task
        self._remove_preview()
        try:
            message = f"{job.summary(outcome)} {self._run.warning}".strip()
            layers = job.deliver(self.viewer, outcome)
        except Exception as error:
            self._on_failed(error)
            return
        if layers:
            self.recipe = job.recipe(outcome)
            if page is not None:
                self.discard(page.result if page.replaces_results else [])
                page.result = layers
                page.show_result(layers)
            if delivered:
                delivered()
            self.delivered.emit(layers)
        self._end(message)

    def _on_cancelled(self) -> None:
        self._end("Cancelled.")

    def _on_failed(self, error: Exception) -> None:
        if isinstance(error, InputError):
            error = InputError(with_controls(error))
        show_failure(error)
        expected = isinstance(error, InputError | OSError)
        self._end(
            str(error) if expected else f"The job failed with {type(error).__name__}: {error}"
        )

    def _remove_preview(self) -> None:
        if self._preview is not None:
            self.discard(self._preview.layers)
        self._preview = None

    def _end(self, message: str) -> None:
        assert self._task is not None
        assert self._run is not None
        job, page, _, ended = self._task
        self._run.deleteLater()
        self._remove_preview()
        self._run = self._task = None
        self.monitor.stop()
        self._tabs_or_monitor.setCurrentIndex(0)
        self.status.setText(message)
        self.bar.hide()
        self.thumbnail.hide()
        self.show_state()
        if page is not None:
            page.follow(job)
        if ended:
            ended()
        self._start_next()
        self.ended.emit()

    def _copy(self) -> None:
        if self.recipe is not None:
            QApplication.clipboard().setText(self.recipe.script(self.viewer))
            self.status.setText("Copied. Run it to make the result again.")


def unwrapped(viewer: ViewerModel) -> ViewerModel:
    """Return the real viewer behind napari's proxy, or the viewer itself if it is no proxy.

    napari gives a plugin's widget a `PublicOnlyProxy` of the viewer, which wraps a layer in a new
    proxy on every access. The docks compare layers with `is` and keep weak references to them, and
    neither works on such short-lived proxies.

    napari has no public way to unwrap the proxy, so this function reads its `__wrapped__`
    attribute. No other code should. `tests/plugin/test_napari_internals.py` fails if a version of
    napari breaks the unwrapping.
    """
    return getattr(viewer, "__wrapped__", viewer)


def _scrolling(page: QWidget) -> QScrollArea:
    page.setContentsMargins(6, 6, 6, 6)
    area = QScrollArea()
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setWidgetResizable(True)
    area.setWidget(page)
    area.setMinimumSize(385, 170)
    return area


def canvas_of(widget: QWidget) -> QOpenGLWidget | None:
    """Return the canvas of the window that a widget is docked in, if it is in one."""
    return _outermost(widget).findChild(QOpenGLWidget)


def _outermost(widget: QWidget) -> QWidget:
    """Return a widget's top ancestor, which is the main window even for a floating dock."""
    parent = widget.parentWidget()
    return widget if parent is None else _outermost(parent)
