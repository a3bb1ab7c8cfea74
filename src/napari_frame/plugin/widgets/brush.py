"""The healing brush. It is a mouse callback and a drawing over the canvas, and adds no layer."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, QPointF, Qt, QTimer
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_frame.hints import Floats
from napari_frame.plugin.layers import geometry
from napari_frame.plugin.layers.marks import Stroke
from .keys import Keys

#: The mouse has clicked, and not drawn, if it has moved by no more than so many screen pixels.
_CLICK_DISTANCE = 3
#: The mouse is at rest if it has not moved for so many milliseconds.
_REST = 25
_PAINT = QColor(255, 0, 255, 140)
_LEFT_BUTTON = 1


class Brush:
    """Hands each stroke to `finished`, with whether it was only a click. Space pans, as ever.

    Whenever the mouse comes to rest with its button held, `rested` gets the stroke so far. If that
    is where it ends, `finished` gets the very same object.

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
        self._rested, self._resting = rested, QTimer(self._overlay)
        self._resting.setSingleShot(True)
        self._resting.timeout.connect(self._on_rest)
        self._drawn: tuple[Stroke, bool]
        self._keys = Keys()
        self._keys.bind(viewer, "Space", self._pan)
        viewer.mouse_drag_callbacks.append(self._on_drag)
        viewer.mouse_move_callbacks.append(self._on_move)
        # Two quick dabs would otherwise zoom in.
        self._double_clicks = list(viewer.mouse_double_click_callbacks)
        viewer.mouse_double_click_callbacks.clear()
        for event in (self._camera.events.zoom, self._camera.events.center):
            event.connect(self._on_camera)

    def resize(self, size: int) -> None:
        """Change the diameter."""
        self.size = size
        self._overlay.diameter = size * self._pixel_size() * self._camera.zoom
        self._overlay.update()

    def erase(self, count: int | None = None) -> None:
        """Stop showing so many of the oldest strokes that were handed over, or all of them."""
        del self._overlay.waiting[:count]
        self._overlay.update()

    def remove(self) -> None:
        """Give the mouse back to napari."""
        self._keys.release()
        self._viewer.mouse_drag_callbacks.remove(self._on_drag)
        self._viewer.mouse_move_callbacks.remove(self._on_move)
        self._viewer.mouse_double_click_callbacks.extend(self._double_clicks)
        for event in (self._camera.events.zoom, self._camera.events.center):
            event.disconnect(self._on_camera)
        self._resting.stop()
        self._overlay.hide()
        self._overlay.deleteLater()

    def _pixel_size(self) -> float:
        """Return the shorter side, in the world, of a pixel on screen."""
        shown = list(geometry.axis_order(self._viewer, self.image)[-2:])
        return float(geometry.pixel_sizes(self._viewer, self.image)[shown].min())

    def _pan(self) -> Iterator[None]:
        self._is_panning = True
        yield
        self._is_panning = False

    def _on_camera(self) -> None:
        self._overlay.waiting[:] = [[] for _ in self._overlay.waiting]  # They no longer lie right.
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
            while self._on_drag in viewer.mouse_drag_callbacks:  # The brush is still in hand.
                if not on_screen or (on_screen[-1] != event.pos).any():
                    path.append(geometry.data_position(viewer, self.image, event.position))
                    on_screen.append(np.array(event.pos, float))
                    self._overlay.move_to(QPointF(*on_screen[-1]), is_painting=True)
                    is_click = bool(np.ptp(on_screen, axis=0).max() <= _CLICK_DISTANCE)
                    self._drawn = self._stroke(path), is_click
                    self._resting.start(_REST)
                if event.type == "mouse_release":
                    self._resting.stop()
                    self._overlay.let_go()
                    self._finished(*self._drawn)
                    return
                yield
        finally:
            self._camera.mouse_pan = True

    def _on_rest(self) -> None:
        self._rested(*self._drawn)

    def _stroke(self, path: list[Floats]) -> Stroke:
        image, viewer = self.image, self._viewer
        spanned = geometry.axis_order(viewer, image)[-3 if self.is_ball else -2 :]
        radii = self.size / 2 * self._pixel_size() / geometry.pixel_sizes(viewer, image)
        radii *= np.isin(range(image.ndim), spanned)
        return Stroke(np.array(path), radii, tuple(image.data.shape[: image.ndim]))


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
        """Move the circle, and the end of any stroke with it."""
        self._cursor = point
        self._stroke += [point] * is_painting
        self.update()

    def let_go(self) -> None:
        """End the stroke, which then waits."""
        self.waiting.append(self._stroke)
        self._stroke = []

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        """Keep the canvas's size, and hide the circle when the mouse leaves it."""
        if event.type() == QEvent.Type.Resize:
            self.resize(event.size())
        elif event.type() == QEvent.Type.Leave:
            self._cursor = None
            self.update()
        return False

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        pen = QPen(_PAINT, max(self.diameter, 1))
        pen.setCapStyle(Qt.PenCapStyle.RoundCap)
        pen.setJoinStyle(Qt.PenJoinStyle.RoundJoin)
        painter.setPen(pen)
        for points in filter(None, [*self.waiting, self._stroke]):
            # A line of no length is not drawn, so a dab gets a tiny one.
            painter.drawPolyline(QPolygonF([*points, points[-1] + QPointF(0.01, 0)]))
        for colour, width in (("black", 3), ("white", 1)) if self._cursor is not None else ():
            painter.setPen(QPen(QColor(colour), width))
            painter.drawEllipse(self._cursor, self.diameter / 2, self.diameter / 2)
        painter.end()
