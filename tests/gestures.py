"""Real mouse and key events on napari's canvas, for tests, benchmarks and screenshots."""

import numpy as np
from qtpy.QtCore import QEvent, QEventLoop, QPointF, Qt, QTimer
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

LEFT, NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton


def wait(milliseconds):
    """Unlike `QTest.qWait`, an event loop lets a job's thread run meanwhile."""
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def click(button):
    QTest.mouseClick(button, LEFT)


def wait_for(dock):
    """Run the event loop until a dock has no job."""
    loop = QEventLoop()
    dock.ended.connect(loop.quit)
    while dock.busy:
        loop.exec()
    dock.ended.disconnect(loop.quit)


def tidy(dock):
    """Wait until a dock has no job, and has removed the layers that it no longer needs."""
    wait_for(dock)
    while dock._discarding.isActive():
        wait(10)


def canvas_of(viewer):
    return viewer.window._qt_viewer.canvas.native


def send(viewer, kind, point):
    """Send a mouse event at a point of the world."""
    canvas, camera = canvas_of(viewer), getattr(viewer, "scene", viewer).camera
    row, column = np.subtract(point, camera.center[-2:]) * camera.zoom
    place = QPointF(column + canvas.width() / 2, row + canvas.height() / 2)
    button = NONE if kind == QEvent.Type.MouseMove else LEFT
    held = NONE if kind == QEvent.Type.MouseButtonRelease else LEFT
    event = QMouseEvent(
        kind, place, canvas.mapToGlobal(place), button, held, Qt.KeyboardModifier.NoModifier
    )
    QApplication.sendEvent(canvas, event)


def drag(viewer, *points):
    """Press at the first point and move through the others, without letting go."""
    send(viewer, QEvent.Type.MouseButtonPress, points[0])
    for point in points[1:]:
        send(viewer, QEvent.Type.MouseMove, point)
        wait(20)  # napari passes moves on at a limited rate.


def let_go(viewer, point):
    send(viewer, QEvent.Type.MouseButtonRelease, point)


def stroke(viewer, *points):
    """Drag through some points of the world, and let go."""
    drag(viewer, *points)
    let_go(viewer, points[-1])
