"""Sample data, from the images in scikit-image's and matplotlib's wheels. Nothing is downloaded."""

import numpy as np
from matplotlib.cbook import get_sample_data
from scipy import ndimage
from skimage import data, draw

from napari_frame.hints import Array
from .layers.geometry import LayerData


def damaged_gravel() -> list[LayerData]:
    """Return layers of gravel with a blot, a scratch and a speck, and of the mask over them."""
    return _damaged(data.gravel(), "damaged gravel", 8, 255)


def damaged_terrain() -> list[LayerData]:
    """Return layers of a damaged 16-bit elevation map of the Jacksboro fault, and of its mask."""
    with np.load(str(get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))) as arrays:
        heights = arrays["elevation"]
    return _damaged(heights, "damaged terrain", heights.min(), heights.max())


def _damaged(original: Array, name: str, dark: int, bright: int) -> list[LayerData]:
    image = original[:320, :320].copy()
    blot, scratch = np.zeros((2, *image.shape), bool)
    blot[draw.ellipse(215, 95, 28, 40, rotation=0.5)] = True
    blot[draw.disk((255, 250), 11)] = True
    scratch[draw.bezier_curve(35, 50, 60, 190, 175, 290, weight=1)] = True
    scratch = ndimage.binary_dilation(scratch, iterations=3)
    image[blot], image[scratch] = dark, bright
    mask = ndimage.binary_dilation(blot | scratch, iterations=2).astype(np.uint8)
    return [
        (image, {"name": name}, "image"),
        (mask, {"name": "damage mask", "opacity": 0.5}, "labels"),
    ]


def brick() -> list[LayerData]:
    """Return a layer of a brick wall."""
    return [(data.brick(), {"name": "brick"}, "image")]


def grass() -> list[LayerData]:
    """Return a layer of a lawn."""
    return [(data.grass(), {"name": "grass"}, "image")]


def tissue() -> list[LayerData]:
    """Return a colour layer of colonic glands with an immunohistochemical stain."""
    return [(data.immunohistochemistry(), {"name": "stained tissue", "rgb": True}, "image")]
