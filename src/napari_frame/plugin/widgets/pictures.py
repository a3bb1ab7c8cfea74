"""Small pictures in a dock: of a sample, of the filter bank, and of what pursuit chose."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import (
    QHeaderView,
    QListWidget,
    QListWidgetItem,
    QSizePolicy,
    QTreeWidget,
    QTreeWidgetItem,
)

from napari_frame.errors import InputError
from napari_frame.features.bank import BankSettings, make_bank
from napari_frame.features.feature import Feature
from napari_frame.hints import Array, Floats
from napari_frame.plugin.widgets.forms import Form, plain_label

_ICON = 24


def sample_picture(sample: Array, side: int) -> QPixmap:
    """A sample at full contrast. A last axis of 3 or 4 is colour, and of more axes one is shown."""
    colour = sample.ndim > 2 and sample.shape[-1] in (3, 4)
    if colour:
        sample = sample[..., :3]
    while sample.ndim > 2 + colour:
        axis = int(np.argmin(sample.shape[: sample.ndim - colour]))
        sample = sample.take(sample.shape[axis] // 2, axis)
    values = np.nan_to_num(
        np.atleast_2d(sample)[: 2 * side, : 2 * side].astype(float), False, 0, 0, 0
    )
    return _pixmap((values - values.min()) / (np.ptp(values) or 1), side)


def filter_icon(weights: Floats) -> QIcon:
    """A filter with zero as mid-grey, or the strongest slice of a 3-D one."""
    plane = max(weights, key=np.linalg.norm) if weights.ndim == 3 else np.atleast_2d(weights)
    spare = max(plane.shape) + 2 - np.array(plane.shape)
    margins = np.transpose([spare // 2, spare - spare // 2])
    return QIcon(_pixmap(0.5 + np.pad(plane, margins) / (2 * np.abs(plane).max() or 1), _ICON))


def _pixmap(values: Floats, side: int) -> QPixmap:
    """Grey or RGB values from 0 to 1."""
    height, width = values.shape[:2]
    rgb = np.broadcast_to(values.reshape(height, width, -1) * 255, (height, width, 3))
    data = rgb.astype(np.uint8).tobytes()
    image = QImage(data, width, height, 3 * width, QImage.Format.Format_RGB888).copy()
    return QPixmap.fromImage(image.scaled(side, side, Qt.AspectRatioMode.KeepAspectRatio))


class BankGallery(Form):
    """The filters on offer, in their 2-D form, each with its name as a tooltip."""

    def __init__(self, read: Callable[[], BankSettings]) -> None:
        super().__init__()
        self._read = read
        self.filters = QListWidget()
        self.filters.setViewMode(QListWidget.ViewMode.IconMode)
        self.filters.setMovement(QListWidget.Movement.Static)
        self.filters.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.filters.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.filters.setIconSize(QSize(_ICON, _ICON))
        self.filters.setGridSize(QSize(_ICON + 3, _ICON + 3))
        self.filters.setFixedHeight(4 * (_ICON + 3) + 6)
        self.filters.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.caption = plain_label()
        self.add_wide(self.filters)
        self.add_wide(self.caption)

    def showEvent(self, event: Any) -> None:
        """A gallery that is folded away is not drawn until it is opened."""
        super().showEvent(event)
        self.refresh()

    def refresh(self) -> None:
        """Show the bank as it is now set, or what is wrong with it."""
        if not self.isVisible():
            return
        self.filters.clear()
        try:
            settings = self._read()
            flat = tuple(kernel for kernel in settings.kernels if np.ndim(kernel) == 2)
            bank = make_bank(replace(settings, kernels=flat), ndim=2)
        except InputError as error:
            self.caption.setText(str(error))
            return
        for each in bank:
            item = QListWidgetItem(filter_icon(each.weights), "", self.filters)
            item.setSizeHint(self.filters.gridSize())
            item.setToolTip(each.name)
        self.caption.setText(f"{len(bank)} filters to choose from")


class FeatureTable(QTreeWidget):
    """The features of a model in the order in which they were chosen, with their gains."""

    def __init__(self) -> None:
        super().__init__()
        self.setHeaderLabels(["Chosen in this order", "Gain"])
        self.setToolTip("The gain is how wrong the model was about a feature before it was added.")
        self.setRootIsDecorated(False)
        self.setSelectionMode(QTreeWidget.SelectionMode.NoSelection)
        self.setIconSize(QSize(_ICON, _ICON))
        self.setMinimumHeight(6 * _ICON)
        header = self.header()
        header.setStretchLastSection(False)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        header.setSectionResizeMode(1, QHeaderView.ResizeMode.ResizeToContents)

    def show_features(self, features: Sequence[Feature]) -> None:
        """Replace the rows."""
        self.clear()
        for number, feature in enumerate(features, start=1):
            row = QTreeWidgetItem(self, [f"{number}. {feature.name}", f"{feature.gain:.3f}"])
            if feature.picture is not None:
                row.setIcon(0, filter_icon(feature.picture))
