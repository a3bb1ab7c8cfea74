"""The healing brush. It is a mouse callback and a drawing over the canvas, and adds no layer."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_frame.hints import Floats
from napari_frame.plugin.layers import geometry
from napari_frame.plugin.layers.marks import Stroke
from .forms import delay
from .keys import Keys

#: A drag counts as a click if it spans at most this distance on the screen.
_MAX_CLICK_DISTANCE_PIXELS = 3
#: The mouse is at rest once it has not moved for this time.
_REST_DELAY_MS = 25
#: The colour of a stroke that has not been healed yet.
_STROKE_COLOUR = QColor(255, 0, 255, 140)
#: The number of the left mouse button in napari's mouse events.
_LEFT_BUTTON = 1


class Brush:
    """Turns drags of the mouse into strokes. Holding Space pans the view, as usual in napari.

    When the button is released, `finished` is called with the stroke and with whether it was only
    a click. Whenever the mouse rests with the button held, `rested` is called in the same way with
    the stroke so far. If the mouse does not move again, both get the same `Stroke` object.

    Attributes
    ----------
    image
        The layer in whose pixels strokes are measured.
    size, is_ball
        The diameter in those pixels, and whether it also reaches into the slices of a volume.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        canvas: QWidget | None,
        image: Layer,
        rested: Callable[[Stroke, bool], None],
        finished: Callable[[Stroke, bool], None],
    ) -> None:
        self._viewer, self._finished, self._is_panning = viewer, finished, False
        self.image, self.size, self.is_ball = image, 1, False
        self._camera = geometry.camera_of(viewer)
        self._overlay = _Overlay(canvas)
        self._rested, self._rest_timer = rested, delay(self._overlay, _REST_DELAY_MS, self._on_rest)
        self._latest_stroke: tuple[Stroke, bool]
        self._keys = Keys()
        self._keys.bind(viewer, "Space", self._pan)
        viewer.mouse_drag_callbacks.append(self._on_drag)
        viewer.mouse_move_callbacks.append(self._on_move)
        # napari zooms in on a double click, which two quick dabs of the brush would trigger.
        self._double_click_callbacks = list(viewer.mouse_double_click_callbacks)
        viewer.mouse_double_click_callbacks.clear()
        for event in (self._camera.events.zoom, self._camera.events.center):
            event.connect(self._on_camera)

    def resize(self, size: int) -> None:
        """Change the diameter."""
        self.size = size
        self._overlay.diameter = size * self._pixel_size() * self._camera.zoom
        self._overlay.update()

    def erase(self, count: int | None = None) -> None:
        """Stop showing the `count` oldest finished strokes, or all of them if `count` is None."""
        del self._overlay.waiting[:count]
        self._overlay.update()

    def remove(self) -> None:
        """Give the mouse back to napari."""
        self._keys.release()
        self._viewer.mouse_drag_callbacks.remove(self._on_drag)
        self._viewer.mouse_move_callbacks.remove(self._on_move)
        self._viewer.mouse_double_click_callbacks.extend(self._double_click_callbacks)
        for event in (self._camera.events.zoom, self._camera.events.center):
            event.disconnect(self._on_camera)
        self._rest_timer.stop()
        self._overlay.hide()
        self._overlay.deleteLater()

    def _pixel_size(self) -> float:
        """Return the shorter displayed side of one image pixel, in world units."""
        displayed_axes = list(geometry.axis_order(self._viewer, self.image)[-2:])
        return float(geometry.pixel_sizes(self._viewer, self.image)[displayed_axes].min())

    def _pan(self) -> Iterator[None]:
        self._is_panning = True
        yield
        self._is_panning = False

    def _on_camera(self) -> None:
        # Strokes are stored in screen coordinates, so they are hidden once the view has moved.
        self._overlay.waiting[:] = [[] for _ in self._overlay.waiting]
        self.resize(self.size)

    def _on_move(self, viewer: ViewerModel, event: Any) -> None:
        self._overlay.move_to(QPointF(*map(float, event.pos)))

    def _on_drag(self, viewer: ViewerModel, event: Any) -> Iterator[None]:
        if event.button != _LEFT_BUTTON or event.modifiers or self._is_panning:
            return
        path: list[Floats] = []
        on_screen: list[Floats] = []
        self._camera.mouse_pan = False
        try:
            while self._on_drag in viewer.mouse_drag_callbacks:  # `remove` ends the stroke.
                if not on_screen or (on_screen[-1] != event.pos).any():
                    path.append(geometry.data_position(viewer, self.image, event.position))
                    on_screen.append(np.array(event.pos, float))
                    self._overlay.move_to(QPointF(*on_screen[-1]), is_painting=True)
                    is_click = bool(np.ptp(on_screen, axis=0).max() <= _MAX_CLICK_DISTANCE_PIXELS)
                    self._latest_stroke = self._stroke(path), is_click
                    self._rest_timer.start()
                if event.type == "mouse_release":
                    self._rest_timer.stop()
                    self._overlay.let_go()
                    self._finished(*self._latest_stroke)
                    return
                yield
        finally:
            self._camera.mouse_pan = True

    def _on_rest(self) -> None:
        self._rested(*self._latest_stroke)

    def _stroke(self, path: list[Floats]) -> Stroke:
        image, viewer = self.image, self._viewer
        brush_axes = geometry.axis_order(viewer, image)[-3 if self.is_ball else -2 :]
        radii = self.size / 2 * self._pixel_size() / geometry.pixel_sizes(viewer, image)
        radii[~np.isin(range(image.ndim), brush_axes)] = 0
        return Stroke(np.array(path), radii, geometry.shape_of(image))


class _Overlay(QWidget):
    """Shows the brush's circle, its stroke, and the strokes that are `waiting` to be healed."""

    def __init__(self, canvas: QWidget | None) -> None:
        super().__init__(canvas)
        self.diameter = 1.0
        self.waiting: list[list[QPointF]] = []
        self._stroke: list[QPointF] = []
        self._cursor: QPointF | None = None
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")
        if canvas is not None:
            canvas.installEventFilter(self)
            self.resize(canvas.size())
            self.show()

    def move_to(self, point: QPointF, is_painting: bool = False) -> None:
        """Move the brush's circle to a point, and extend the stroke to it if `is_painting`."""
        self._cursor = point
        if is_painting:
            self._stroke.append(point)
        self.update()

    def let_go(self) -> None:
        """End the stroke, and add it to those that are waiting to be healed."""
        self.waiting.append(self._stroke)
        self._stroke = []

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        """Follow the canvas's size, and hide the circle when the mouse leaves. Return False."""
        if event.type() == QEvent.Type.Resize:
            self.resize(event.size())
        elif event.type() == QEvent.Type.Leave:
            self._cursor = None
            self.update()
        return False

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        pen = QPen(_STROKE_COLOUR, max(self.diameter, 1))
        pen.setCapStyle(Qt.PenCapStyle.RoundCap)
        pen.setJoinStyle(Qt.PenJoinStyle.RoundJoin)
        painter.setPen(pen)
        for points in filter(None, [*self.waiting, self._stroke]):
            # A line of no length is not drawn, so a dab gets a tiny one.
            painter.drawPolyline(QPolygonF([*points, points[-1] + QPointF(0.01, 0)]))
        if self._cursor is not None:  # White on black shows on any image.
            for colour, width in (("black", 3), ("white", 1)):
                painter.setPen(QPen(QColor(colour), width))
                painter.drawEllipse(self._cursor, self.diameter / 2, self.diameter / 2)
        painter.end()
