"""Small pictures in a dock: of a sample, of a feature, and of the interactions."""

import numpy as np
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPixmap
from scipy import ndimage

from napari_frame.arrays.resample import greatest
from napari_frame.hints import Array, Floats, Mask

#: The yellow of the line around trial holes.
_OUTLINE_RGB = (1, 0.8, 0)


def sample_picture(sample: Array, side: int) -> QPixmap:
    """Return a picture of a sample, stretched to full contrast.

    A last axis of length 3 or 4 is taken for colour. A volume is shown by its middle slice across
    the shortest axis.
    """
    is_colour = sample.ndim > 2 and sample.shape[-1] in (3, 4)
    if is_colour:
        sample = sample[..., :3]
    while sample.ndim > 2 + is_colour:
        axis = int(np.argmin(sample.shape[: sample.ndim - is_colour]))
        sample = sample.take(sample.shape[axis] // 2, axis)
    values = np.atleast_2d(sample)[: 2 * side, : 2 * side].astype(float)
    values[~np.isfinite(values)] = 0
    return _pixmap((values - values.min()) / (np.ptp(values) or 1), side)


def trial_pictures(truth: Array, fill: Array, mask: Mask, side: int) -> tuple[QPixmap, QPixmap]:
    """Return pictures of the truth, with its trial holes outlined, and of the fill.

    Both are cropped to where the holes are densest. Channels are on the last axis. Three channels
    are shown as colour, and of any other number only the first is shown.
    """
    pair = np.stack([truth, fill]).reshape(2, *mask.shape, -1).astype(float)
    if mask.ndim == 3:
        plane = mask.sum(axis=(1, 2)).argmax()
        pair, mask = pair[:, plane], mask[plane]
    hole_depth = ndimage.distance_transform_cdt(mask).max()
    width = max(8 * int(hole_depth), side // 2)
    hole_density = ndimage.uniform_filter(mask * 1.0, width, mode="constant")
    middle = np.unravel_index(hole_density.argmax(), mask.shape)
    starts = np.subtract(middle, width // 2).clip(0, np.subtract(mask.shape, width).clip(0))
    box = tuple(slice(start, start + width) for start in starts)
    shown = pair[:, *box, : 3 if pair.shape[-1] == 3 else 1] * np.ones(3)
    low, high = np.percentile(shown[0], [0.5, 99.5])
    shown = ((shown - low) / (high - low or 1)).clip(0, 1)
    outline = greatest(mask, 3) & ~mask
    shown[0, outline[box]] = _OUTLINE_RGB
    return _pixmap(shown[0], side), _pixmap(shown[1], side)


def feature_picture(weights: Floats, side: int) -> QPixmap:
    """Return a drawing of a feature's `picture`, which describes either a clique or a filter."""
    return (_clique_picture if is_clique(weights) else filter_picture)(weights, side)


def is_clique(weights: Floats) -> bool:
    """Return whether a feature's picture is a clique's: -1 in the middle, and elsewhere 0 or 1."""
    middle = weights[tuple(length // 2 for length in weights.shape)]
    return bool(middle == -1 and np.isin(weights, (0, 1)).sum() == weights.size - 1)


def interaction_picture(strengths: Floats, side: int) -> QPixmap:
    """Return a picture of the interaction strength at each offset.

    In 3-D, it shows the maximum over depth. The square root is taken to make weak interactions
    visible.
    """
    plane = strengths.max(axis=0) if strengths.ndim == 3 else np.atleast_2d(strengths)
    return _pixmap(np.sqrt(plane.clip(min=0) / (plane.max() or 1)), side)


def _clique_picture(weights: Floats, side: int) -> QPixmap:
    """Return a drawing of a clique, as dots that are joined to its centre.

    Dots stay visible at any size, whereas single pixels could vanish in scaling. In 3-D, depth runs
    up and to the right.
    """
    offsets = np.argwhere(weights > 0) - np.array(weights.shape) // 2
    # Where a step along each of z, y and x goes on the screen, as (x, y).
    slant = np.array([[0.4, -0.4], [0, 1], [1, 0]])[-weights.ndim :]
    step_pixels = 0.42 * side / max(np.abs(offsets @ slant).max(initial=0), 3)
    centre, radius = QPointF(side / 2, side / 2), max(side / 28, 1.5)
    pixmap = QPixmap(side, side)
    pixmap.fill(QColor(90, 90, 90))
    with QPainter(pixmap) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor("silver"))
        painter.setBrush(QColor("white"))
        for x, y in step_pixels * offsets @ slant:
            painter.drawLine(centre, centre + QPointF(x, y))
            painter.drawEllipse(centre + QPointF(x, y), radius, radius)
        painter.setBrush(QColor("black"))
        painter.drawEllipse(centre, radius, radius)
    return pixmap


def filter_picture(weights: Floats, side: int) -> QPixmap:
    """Return a picture of a filter, with zero as mid-grey. In 3-D, it is the strongest slice."""
    plane = max(weights, key=np.linalg.norm) if weights.ndim == 3 else np.atleast_2d(weights)
    padding = max(plane.shape) + 2 - np.array(plane.shape)
    margins = np.transpose([padding // 2, padding - padding // 2])
    return _pixmap(0.5 + np.pad(plane, margins) / (2 * np.abs(plane).max() or 1), side)


def _pixmap(values: Floats, side: int) -> QPixmap:
    """Return a pixmap of grey or RGB values from 0 to 1, scaled to fit within `side` pixels."""
    height, width = values.shape[:2]
    rgb = np.broadcast_to(values.reshape(height, width, -1) * 255, (height, width, 3))
    data = rgb.astype(np.uint8).tobytes()
    image = QImage(data, width, height, 3 * width, QImage.Format.Format_RGB888).copy()
    return QPixmap.fromImage(image.scaled(side, side, Qt.AspectRatioMode.KeepAspectRatio))
