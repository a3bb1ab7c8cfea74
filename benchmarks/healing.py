"""The Inpaint dock in a real window: how soon a stroke is healed, and how long the window freezes.

xvfb-run -a python benchmarks/healing.py [SIDE]
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""
sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))

import napari
import numpy as np
from gestures import canvas_of, drag, let_go, wait, wait_for
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QFileDialog, QTabWidget
from skimage import data

BRUSH_PIXELS = 30
#: The number of strokes that are timed for each rest.
STROKES = 7
#: How many milliseconds the mouse rests before its button is let go, beyond the 20 of any move.
RESTS_MS = (0, 80, 200)


class Stopwatch:
    """Times actions, and the longest pause that each causes in the window's events."""

    def __init__(self, viewer: napari.Viewer) -> None:
        self._viewer, self._ticks = viewer, []
        self._timer = QTimer(interval=10, timeout=lambda: self._ticks.append(time.perf_counter()))
        self._timer.start()

    def __call__(self, *actions: Callable[[], object]) -> tuple[float, float]:
        """Return the seconds until the outcome of some actions is drawn, and the longest freeze."""
        self._ticks[:] = [start := time.perf_counter()]
        for action in actions:
            action()
        canvas_of(self._viewer).grabFramebuffer()
        end = time.perf_counter()
        wait(400)  # The dock may still remove a layer.
        return end - start, np.diff(self._ticks).max()


def show(what: str, seconds: float, freeze: float) -> None:
    print(f"| {what} | {seconds:.2f} | {freeze:.2f} |")


def main(side: int = 4096) -> None:
    image = np.tile(data.gravel().astype(np.uint16) * 16, (side // 512,) * 2)
    spots = side // 2 + np.random.default_rng(0).integers(
        -200, 200, (1 + STROKES * len(RESTS_MS), 2)
    )
    # Hot pixels, for Find defects.
    image[tuple(np.random.default_rng(1).integers(side, size=(2, 100)))] = 60_000
    viewer = napari.Viewer()
    viewer.add_image(image)
    wait(500)
    getattr(viewer, "scene", viewer).camera.zoom = 1
    timed, loaders = Stopwatch(viewer), []

    loop = QEventLoop()

    def choose_from_menu() -> None:
        loaders.append(viewer.window.add_plugin_dock_widget("napari-frame", "Inpaint")[1])
        loop.quit()

    def open_dock() -> None:
        QTimer.singleShot(0, choose_from_menu)  # A menu's action runs inside the event loop.
        loop.exec()
        while not loaders[0].findChild(QTabWidget):
            wait(10)

    print(f"| {side} x {side} | Seconds | Longest freeze |\n|---|---|---|")
    show("Open the dock", *timed(open_dock))
    dock = loaders[0].dock()

    def press(button) -> tuple[float, float]:
        return timed(button.click, lambda: wait_for(dock))

    show("Press Heal", *press(dock.heal.switch))
    dock.heal.size_box.setValue(BRUSH_PIXELS)

    def heal(spot: np.ndarray, rest: int) -> tuple[float, float]:
        drag(viewer, spot, spot + 5)
        wait(rest)
        return timed(lambda: let_go(viewer, spot + 5), lambda: wait_for(dock))

    show("First stroke, which makes the working copy", *heal(spots[0], 0))
    for rest, group in zip(RESTS_MS, np.split(spots[1:], len(RESTS_MS)), strict=True):
        times = np.median([heal(spot, rest) for spot in group], axis=0)
        show(f"A stroke, let go {rest + 20} ms after its last move", *times)
    assert len(dock.image.work.repairs) == len(spots)
    show("Undo", *press(dock.history.undo))
    show("Outline repairs", *press(dock.history.outline))
    dock.history.outline.click()
    show("New mask", *press(dock.pages[0].new_mask))
    span = slice(side // 2 - 100, side // 2)
    viewer.layers.selection.active.data[span, span] = 1
    show("Inpaint 100 x 100", *press(dock.button))
    dock.turn_to(dock.pages[1])
    show("Find defects", *press(dock.button))
    show("Move the threshold", *timed(lambda: dock.page.threshold.setValue(6)))
    show("Fill what is red", *press(dock.page.fill))
    with tempfile.TemporaryDirectory() as folder:
        QFileDialog.getSaveFileName = lambda *_: (f"{folder}/healed.tif", "")
        show("Save", *press(dock.save_button))
    viewer.close()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
