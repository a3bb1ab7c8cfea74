"""Sample data, from the images that come in scikit-image's wheel. Nothing is downloaded."""

import numpy as np
from scipy import ndimage
from skimage import data, draw

from napari_frame.plugin.files import LayerData


def damaged_gravel() -> list[LayerData]:
    """Gravel with a blot, a scratch and a speck, and the mask that covers them."""
    image = data.gravel()[:320, :320].copy()
    blot, scratch = np.zeros((2, *image.shape), bool)
    blot[draw.ellipse(215, 95, 28, 40, rotation=0.5)] = True
    blot[draw.disk((255, 250), 11)] = True
    scratch[draw.bezier_curve(35, 50, 60, 190, 175, 290, weight=1)] = True
    scratch = ndimage.binary_dilation(scratch, iterations=3)
    image[blot], image[scratch] = 8, 255
    mask = ndimage.binary_dilation(blot | scratch, iterations=2).astype(np.uint8)
    return [
        (image, {"name": "damaged gravel"}, "image"),
        (mask, {"name": "damage mask", "opacity": 0.5}, "labels"),
    ]


def brick() -> list[LayerData]:
    """A brick wall."""
    return [(data.brick(), {"name": "brick"}, "image")]


def grass() -> list[LayerData]:
    """A lawn."""
    return [(data.grass(), {"name": "grass"}, "image")]


def tissue() -> list[LayerData]:
    """Colonic glands with an immunohistochemical stain, in colour."""
    return [(data.immunohistochemistry(), {"name": "stained tissue", "rgb": True}, "image")]
