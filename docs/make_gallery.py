"""Make the README's pictures from the images in scikit-image's wheel.

python docs/make_gallery.py
"""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import color, data, draw

import napari_frame as nf
from napari_frame.hints import Array

IMAGES = Path(__file__).parent / "images"
SIDE = 256


def save(rows: list[list[Array]], name: str) -> None:
    """Lay pictures out in rows, with white gaps."""
    coloured = [[p if p.ndim == 3 else color.gray2rgb(p) for p in row] for row in rows]
    framed = [
        [np.pad(p, [(2, 2), (2, 2), (0, 0)], constant_values=255) for p in row] for row in coloured
    ]
    Image.fromarray(np.vstack([np.hstack(row) for row in framed])).save(IMAGES / name, quality=92)


def main() -> None:
    images = [data.gravel(), data.immunohistochemistry(), data.brick(), data.grass()]
    examples = [(image[-SIDE:, :SIDE], -1 if image.ndim == 3 else None) for image in images]
    mask = np.zeros((SIDE, SIDE), bool)
    mask[draw.line(10, 150, 245, 230)] = True
    mask = ndimage.binary_dilation(mask, iterations=5)
    mask[draw.disk((128, 85), 34)] = True
    damaged = [
        np.where(mask if axis is None else mask[..., None], 0, image) for image, axis in examples
    ]
    filled = [nf.inpaint(image, mask, channel_axis=axis, rng=0) for image, axis in examples]
    save([damaged, filled], "before-and-after.jpg")
    made = [
        nf.synthesize(nf.learn(image, channel_axis=axis, rng=0), SIDE, rng=0)
        for image, axis in examples
    ]
    save([[image for image, _ in examples], made], "gallery.jpg")


if __name__ == "__main__":
    main()
