"""The Heal mode: paint a stroke and let go, and the repair appears."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from napari.components import ViewerModel
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

from napari_frame.errors import InputError
from napari_frame.plugin.commands.healing import Brushing, Preparing
from napari_frame.plugin.commands.repairs import Filler
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.geometry import shape_of
from napari_frame.plugin.layers.marks import Stroke
from napari_frame.plugin.layers.records import job_of
from napari_frame.plugin.layers.selections import Selection, default_brush_size
from .brush import Brush
from .dock import Dock, canvas_of
from .forms import MAIN_BUTTON_STYLE, Form, side_by_side, spin_box, tool_button
from .keys import Keys
from .rows import ImageRows

#: One press of ] multiplies the brush's diameter by this factor, and one of [ divides it.
_BRUSH_SIZE_FACTOR = 1.2


class HealRow(Form):
    """The button that switches the Heal mode on, and the size of its brush.

    The button switches itself off whenever a stroke could not heal the image. `filler` returns how
    to fill, and `unhealed` returns the blemishes that are marked but not filled yet.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        image: ImageRows,
        filler: Callable[[], Filler],
        unhealed: Callable[[], list[Selection]],
    ) -> None:
        super().__init__()
        self._viewer, self._image, self._filler, self._unhealed = viewer, image, filler, unhealed
        self._dock: Dock
        self.brush: Brush | None = None
        self._keys = Keys()
        #: A list for each unfinished job, of the areas that it must not learn from: the marked
        #: blemishes, and the strokes that were painted after the job's stroke.
        self._waiting: list[list[Selection]] = []
        #: The stroke at which the mouse last rested, and the job that was begun early for it.
        self._early_job: tuple[Stroke, Brushing] | None = None
        self._is_prepared = False

        help = "Paint a stroke and let go, and the repair appears."
        self.switch = tool_button("Heal", None, help)
        self.switch.setCheckable(True)
        self.switch.setStyleSheet(
            MAIN_BUTTON_STYLE + "QPushButton:checked { background: #e8861a; color: black }"
        )
        self.size_box = spin_box(1, 2000, 1)
        self.size_box.setSuffix(" px")
        self.size_box.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.size_box.setToolTip("The brush's diameter. The keys [ and ] change it too.")
        self.add_wide(side_by_side(self.switch, QLabel("Brush"), self.size_box, stretch=(1, 0, 0)))

        image.enable_with_image(self.switch)
        self.switch.toggled.connect(self._on_switched)
        self.size_box.valueChanged.connect(self._shape_brush)
        image.stack.currentIndexChanged.connect(self._shape_brush)
        image.picker.changed.connect(self._on_image)
        viewer.layers.selection.events.changed.connect(self._stop_if_unusable)
        viewer.dims.events.ndisplay.connect(self._stop_if_unusable)
        self._on_image()

    def attach(self, dock: Dock) -> None:
        """Give the row the dock that runs its jobs."""
        self._dock = dock

    def stop(self, reason: str = "") -> None:
        """Leave the mode, and say why if there is a reason. Strokes that wait are still healed."""
        was_on = self.switch.isChecked()
        self.switch.setChecked(False)
        if was_on and reason:
            self._dock.status.setText(f"Heal is off, because {reason}.")

    def _on_image(self) -> None:
        self.stop("another image was chosen")
        if (layer := self._image.picker.layer) is not None:
            self.size_box.setValue(default_brush_size(shape_of(layer)[-2:]))

    def _on_switched(self, on: bool) -> None:
        if self.brush is not None:
            self.brush.remove()
            self._keys.release()
            self.brush = None
        if not on:
            return
        try:
            filler = self._filler()
            self._image.select()
        except InputError as error:
            self.stop()
            self._dock.status.setText(str(error))
            return
        self.brush = Brush(
            self._viewer, canvas_of(self), filler.source.layers[0], self._on_rest, self._on_stroke
        )
        self._keys.bind(self._viewer, "[", partial(self._scale_brush, 1 / _BRUSH_SIZE_FACTOR))
        self._keys.bind(self._viewer, "]", partial(self._scale_brush, _BRUSH_SIZE_FACTOR))
        self._shape_brush()
        self._dock.status.setText("Paint over a blemish, and let go.")
        self._stop_if_unusable()
        if self.brush is not None and not self._is_prepared:
            self._is_prepared = True
            self._dock.submit(partial(Preparing, filler))

    def _stop_if_unusable(self) -> None:
        """Leave the mode where a stroke could not heal what the user is looking at."""
        if self.brush is None:
            return
        image_layers = [*self._image.all_channels(), *self._image.copies()]
        selected = [layer for layer in self._viewer.layers.selection if layer not in image_layers]
        if self._viewer.dims.ndisplay == 3:
            self.stop("the brush works only in the 2-D view")
        elif any(job_of(layer) not in ("invented", "preview") for layer in selected):
            self.stop("another layer was selected")

    def _scale_brush(self, factor: float) -> None:
        size, least_step = self.size_box.value(), 1 if factor > 1 else -1
        self.size_box.setValue(size + (round(size * (factor - 1)) or least_step))

    def _shape_brush(self) -> None:
        if self.brush is not None:
            self.brush.is_ball = self._image.scope == "volume"
            self.brush.resize(self.size_box.value())

    def _job(self, stroke: Stroke, is_click: bool, waiting: list[Selection]) -> Brushing:
        waiting.extend(self._unhealed())
        return Brushing(self._image.working_copy(), self._filler(), stroke, is_click, waiting)

    def _on_rest(self, stroke: Stroke, is_click: bool) -> None:
        """Begin the repair early, since the mouse usually rests briefly before it is released."""
        self._take_early_job(stroke)
        if not self._dock.busy:
            with suppress(InputError):  # The error is shown when the stroke ends.
                self._early_job = stroke, self._job(stroke, is_click, [])
                self._early_job[1].begin()

    def _take_early_job(self, stroke: Stroke) -> Brushing | None:
        """Return the job that was begun for this stroke, or None. Abandon any other early job."""
        if self._early_job is None:
            return None
        (early_stroke, job), self._early_job = self._early_job, None
        if early_stroke is stroke:
            return job
        job.abandon()
        return None

    def _on_stroke(self, stroke: Stroke, is_click: bool) -> None:
        for waiting in self._waiting:
            waiting.append(lambda box: pixels.draw(stroke.pixels(), box))
        self._waiting.append(waiting := [])
        early_job = self._take_early_job(stroke)
        self._dock.submit(
            lambda: early_job or self._job(stroke, is_click, waiting), ended=self._on_healed
        )

    def _on_healed(self) -> None:
        self._waiting.pop(0)
        if self.brush is not None:
            self.brush.erase(1)
