"""The demonstration: ``python -m napari_frame.plugin.demo`` retouches a damaged 16-bit sample."""

import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Layer
from PIL import Image
from scipy import ndimage
from skimage.exposure import rescale_intensity

from napari_frame import api
from .layers import pixels
from .samples import damaged_terrain


def main() -> None:
    """Show the Heal mode at work, or write a picture where there is no display."""
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        path = Path("before-and-after.png").resolve()
        write_picture(path)
        print(f"There is no display, so the damaged and the filled image are in {path}")
        return
    retouch_in(napari.Viewer())
    napari.run()


def retouch_in(viewer: napari.Viewer, pause_ms: int = 2000) -> Any:
    """Open the sample in the Heal mode, and return the dock.

    Two blemishes are then repaired, each after a pause.
    """
    from qtpy.QtCore import QTimer  # Imported here, since `write_picture` must work without Qt.

    image, (mask, *_) = damaged_terrain()
    viewer.add_layer(Layer.create(*image))
    dock = viewer.window.add_plugin_dock_widget("napari-frame", "Inpaint")[1].dock()
    dock.heal.switch.click()
    dock.heal.size_box.setValue(30)
    blemishes = ndimage.label(mask)[0]

    def paint(number: int) -> None:
        if dock.heal.switch.isChecked():
            dock.fill(pixels.of_mask(blemishes == number, (0, 0), mask.shape))

    # Fit the image to the canvas once the dock has taken its share of the window.
    QTimer.singleShot(300, lambda: viewer.reset_view())
    for number in (1, 2):
        QTimer.singleShot(number * pause_ms, partial(paint, number))
    return dock


def write_picture(path: Path) -> None:
    """Save the damaged sample and its repair side by side, in 8 bits as a viewer shows them."""
    (image, *_), (mask, *_) = damaged_terrain()
    gap = np.full((len(image), 8), image.max())
    comparison = np.hstack([image, gap, api.inpaint(image, mask, rng=0)])
    Image.fromarray(rescale_intensity(comparison, out_range=np.uint8)).save(path)


if __name__ == "__main__":
    main()
