"""The filter bank as pictures, which can be clicked to fix the filters by hand."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QSignalBlocker, QSize, Signal
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QSizePolicy

from napari_frame.errors import InputError
from napari_frame.features.bank import BankSettings, make_bank
from napari_frame.plugin.widgets.forms import Form, plain_label
from napari_frame.plugin.widgets.pictures import filter_picture

_ICON = 24
_CELL = _ICON + 6


class BankGallery(Form):
    """The filters on offer, in their 2-D form, each with its name as a tooltip."""

    #: The names of the filters that the user has picked.
    picked = Signal(list)

    def __init__(self, read: Callable[[], BankSettings]) -> None:
        super().__init__()
        self._read = read
        self.filters = QListWidget()
        self.filters.setViewMode(QListWidget.ViewMode.IconMode)
        self.filters.setMovement(QListWidget.Movement.Static)
        self.filters.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.filters.setSelectionMode(QListWidget.SelectionMode.MultiSelection)
        self.filters.setStyleSheet("QListView::item:selected { background: #e8861a }")
        self.filters.setIconSize(QSize(_ICON, _ICON))
        self.filters.setGridSize(QSize(_CELL, _CELL))
        self.filters.setFixedHeight(4 * _CELL + 6)
        self.filters.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.caption = plain_label()
        self.add_wide(self.filters)
        self.add_wide(self.caption)
        self.filters.itemSelectionChanged.connect(self._on_picked)

    def showEvent(self, event: Any) -> None:
        """A gallery that is folded away is not drawn until it is opened."""
        super().showEvent(event)
        self.refresh()

    def refresh(self) -> None:
        """Show the bank as it is now set, or what is wrong with it."""
        if not self.isVisible():
            return
        scrolled = self.filters.verticalScrollBar().value()
        with QSignalBlocker(self.filters):
            self.filters.clear()
            try:
                self._fill(self._read())
            except InputError as error:
                self.caption.setText(str(error))
        self.filters.doItemsLayout()
        self.filters.verticalScrollBar().setValue(scrolled)

    def _fill(self, settings: BankSettings) -> None:
        flat = tuple(kernel for kernel in settings.kernels if np.ndim(kernel) == 2)
        bank = make_bank(replace(settings, kernels=flat, only=()), ndim=2)
        for each in bank:
            item = QListWidgetItem(QIcon(filter_picture(each.weights, _ICON)), "", self.filters)
            item.setSizeHint(self.filters.gridSize())
            item.setToolTip(each.name)
            item.setSelected(each.name in settings.only)
        self.caption.setText(
            f"Only {len(settings.only)} of {len(bank)} filters will be used."
            if settings.only
            else f"{len(bank)} filters to choose from. Click some to use only those."
        )

    def _on_picked(self) -> None:
        self.picked.emit([item.toolTip() for item in self.filters.selectedItems()])
