"""Make the pictures in docs/images from the real docks, in a 1280 x 720 window.

Run it from the root of the project, with ``xvfb-run -a`` in front where there is no display:

    .venv/bin/python docs/make_screenshots.py
"""

import os
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # Neither read nor change the user's own preferences.

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer
from scipy import ndimage
from skimage import data

from napari_frame.plugin.widgets.dock import Dock

IMAGES = Path(__file__).parent / "images"


def wait(milliseconds: int) -> None:
    """Unlike `QTest.qWait`, an event loop lets the job's thread run meanwhile."""
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def open_dock(name: str, sample: str | None = None) -> Dock:
    viewer = napari.Viewer()
    viewer.window.resize(1280, 720)
    if sample is not None:
        viewer.open_sample("napari-frame", sample)
    dock = viewer.window.add_plugin_dock_widget("napari-frame", name)[1]
    for page in dock.pages:
        page.seed.setText("1")
    return dock


def run(dock: Dock) -> None:
    dock.button.click()
    while dock.busy:
        wait(50)


def learn_and_synthesize(dock: Dock, side: int) -> None:
    run(dock)
    for box in dock.pages[1].sides:
        box.setValue(side)
    run(dock)
    dock.viewer.layers[-1].translate = (0, side + side // 32)


def shoot(dock: Dock, name: str, theme: str) -> None:
    dock.viewer.theme = theme
    wait(300)
    dock.viewer.reset_view()
    wait(300)
    dock.viewer.screenshot(str(IMAGES / f"{name}-{theme}.png"), canvas_only=False, flash=False)


def inpainting() -> Dock:
    dock = open_dock("Inpaint", "damaged_gravel")
    shoot(dock, "mask", "light")
    run(dock)
    dock.viewer.layers["damage mask"].visible = False
    dock.viewer.layers[-1].translate = (0, 330)  # Beside the damaged image, and not over it.
    shoot(dock, "inpaint", "dark")
    del dock.viewer.layers[1:]
    dock.tabs.setCurrentIndex(1)
    run(dock)
    shoot(dock, "defects", "dark")
    return dock


def synthesis() -> Dock:
    dock = open_dock("Learn and synthesize", "grass")
    shoot(dock, "learn", "light")
    learn_and_synthesize(dock, 512)
    shoot(dock, "synthesize", "dark")
    dock.tabs.setCurrentIndex(2)
    run(dock)
    shoot(dock, "check", "light")
    return dock


def steps() -> Dock:
    dock = open_dock("Learn and synthesize")
    dock.viewer.add_image(data.gravel()[:128, :128], name="gravel")
    methods = dock.pages[0].methods
    methods.choice.setCurrentText("frame")
    methods.form.editors["pursuit.max_features"].widget.setValue(4)
    run(dock)
    shoot(dock, "steps", "dark")
    return dock


def phases() -> Dock:
    dock = open_dock("Learn and synthesize")
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 3)
    dock.viewer.add_labels(1 + np.digitize(field, [-0.04, 0.04]), name="phases", opacity=1)
    dock.pages[0].methods.form.editors["rounds"].widget.setValue(3)
    learn_and_synthesize(dock, 128)
    shoot(dock, "phases", "light")
    return dock


def segmentation() -> Dock:
    dock = open_dock("Segment textures")
    textures = [texture()[:320, :128] for texture in (data.brick, data.grass, data.gravel)]
    dock.viewer.add_image(np.hstack(textures), name="mosaic")
    for left in (0, 128, 256):
        dock.pages[0].new_texture.click()
        strokes = dock.viewer.layers.selection.active
        for point in np.linspace((40, left + 35), (280, left + 93)):
            strokes.paint(point, strokes.selected_label)
    run(dock)
    shoot(dock, "segment", "light")
    return dock


def main() -> None:
    for scene in (inpainting, synthesis, steps, phases, segmentation):
        scene().viewer.close()


if __name__ == "__main__":
    main()
