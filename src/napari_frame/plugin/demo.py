"""The demonstration: ``python -m napari_frame.plugin.demo`` repairs the damaged sample."""

import os
import sys
from pathlib import Path

import napari
import numpy as np
from PIL import Image

from napari_frame import api
from napari_frame.plugin.samples import damaged_gravel


def main() -> None:
    """Fill the holes in a window, or in a picture where there is no display."""
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        path = Path("before-and-after.png").resolve()
        write_picture(path)
        print(f"There is no display, so the damaged and the filled image are in {path}")
        return
    from qtpy.QtCore import QTimer  # The picture needs no Qt.

    viewer = napari.Viewer()
    viewer.open_sample("napari-frame", "damaged_gravel")
    _, dock = viewer.window.add_plugin_dock_widget("napari-frame", "Inpaint")
    # Once the dock has taken its room, show the damage for a moment before it goes.
    QTimer.singleShot(300, lambda: viewer.reset_view())
    QTimer.singleShot(2000, dock.start)
    napari.run()


def write_picture(path: Path) -> None:
    """Save the damaged sample and its repair side by side."""
    (image, *_), (mask, *_) = damaged_gravel()
    gap = np.full((len(image), 8), 255, image.dtype)
    Image.fromarray(np.hstack([image, gap, api.inpaint(image, mask, rng=0)])).save(path)


if __name__ == "__main__":
    main()
