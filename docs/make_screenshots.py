"""Make the pictures in docs/images from the real docks, in a 1280 x 720 window.

Run it from the root of the project, with ``xvfb-run -a`` in front where there is no display:

    .venv/bin/python docs/make_screenshots.py
"""

import os
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # Neither read nor change the user's own preferences.

import napari
from qtpy.QtTest import QTest

from napari_frame.plugin.widgets.dock import Dock

IMAGES = Path(__file__).parent / "images"


def open_dock(sample: str, name: str) -> Dock:
    viewer = napari.Viewer()
    viewer.window.resize(1280, 720)
    viewer.open_sample("napari-frame", sample)
    dock = viewer.window.add_plugin_dock_widget("napari-frame", name)[1]
    for page in dock.pages:
        page.seed.setText("1")
    return dock


def run(dock: Dock) -> None:
    dock.button.click()
    while dock.busy:
        QTest.qWait(50)


def shoot(dock: Dock, name: str, theme: str) -> None:
    dock.viewer.theme = theme
    QTest.qWait(300)
    dock.viewer.reset_view()
    QTest.qWait(300)
    dock.viewer.screenshot(str(IMAGES / f"{name}-{theme}.png"), canvas_only=False, flash=False)


def main() -> None:
    dock = open_dock("damaged_gravel", "Inpaint")
    shoot(dock, "mask", "light")
    run(dock)
    dock.viewer.layers["damage mask"].visible = False
    dock.viewer.layers[-1].translate = (0, 330)  # Beside the damaged image, and not over it.
    shoot(dock, "inpaint", "dark")
    dock.viewer.close()

    dock = open_dock("grass", "Learn and synthesize")
    shoot(dock, "learn", "light")
    run(dock)
    for side in dock.pages[1].sides:
        side.setValue(512)
    run(dock)
    dock.viewer.layers[-1].translate = (0, 528)
    shoot(dock, "synthesize", "dark")
    dock.viewer.close()


if __name__ == "__main__":
    main()
