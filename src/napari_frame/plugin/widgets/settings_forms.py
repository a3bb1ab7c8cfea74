"""Forms that are generated from the settings classes and the table of methods."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels
from qtpy.QtCore import QSignalBlocker, QSize, Signal
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QComboBox, QListWidget, QListWidgetItem, QSizePolicy

from napari_frame import methods
from napari_frame.errors import InputError
from napari_frame.filters.bank import FROM_EXAMPLE, BankSettings, fixed_filters, make_bank
from napari_frame.plugin.commands.learn import LABELS_METHOD, LABELS_SETTINGS
from napari_frame.settings import Field, Settings, fields, updated
from .editors import SEPARATOR, Editor, editor
from .forms import Fold, Form, delay, plain_label
from .pickers import LayerPicker
from .pictures import filter_picture
from .titles import method_title, setting_title

#: The side of a filter's icon in the gallery.
_ICON_SIDE_PIXELS = 24
#: The side of a cell of the gallery, which is an icon with its margin.
_CELL_SIDE_PIXELS = _ICON_SIDE_PIXELS + 6
#: The gallery is redrawn once no setting has been edited for this time.
_GALLERY_DELAY_MS = 200


class SettingsForm(Form):
    """The controls of one settings class, with the advanced ones folded below the rest.

    Attributes
    ----------
    editors
        The editor of each setting, by its dotted path, such as ``"pursuit.max_features"``.
    """

    def __init__(self, viewer: ViewerModel, defaults: Settings) -> None:
        super().__init__()
        self._viewer, self._defaults = viewer, defaults
        self.editors: dict[str, Editor] = {}
        self.advanced = Fold("Advanced settings")
        self._edit_timer = delay(self, _GALLERY_DELAY_MS)
        self._add_group(defaults, "", None, folded=False)
        if not self.advanced.form.is_empty():
            self.add_wide(self.advanced)

    def settings(self) -> Settings:
        """Return the settings in the form, or raise an `InputError` that names the wrong one."""
        return self._read(self._defaults, "")

    def _read(self, defaults: Any, prefix: str) -> Any:
        changes = {
            field.name: self._read(getattr(defaults, field.name), f"{prefix}{field.name}.")
            if field.nested
            else self.editors[prefix + field.name].read()
            for field in fields(type(defaults)).values()
        }
        return updated(defaults, changes)

    def _add_group(self, group: Settings, prefix: str, owner: Field | None, folded: bool) -> None:
        """Add the editors for a group of settings, and then those for its nested groups.

        In that order, no setting appears under the heading of a nested group.
        """
        forms_with_heading: set[Form] = set()
        declared = fields(type(group)).values()
        for field in (entry for entry in declared if not entry.nested):
            form = self.advanced.form if folded or field.advanced else self
            if owner is not None and form not in forms_with_heading:
                form.add_heading(setting_title(owner.name), owner.help)
                forms_with_heading.add(form)
            field_editor = editor(self._viewer, field, getattr(group, field.name), self._on_edit)
            self.editors[prefix + field.name] = field_editor
            help = f"{field.help} In scripts: {prefix}{field.name}"
            form.add(setting_title(field.name), field_editor.widget, help)
        if isinstance(group, BankSettings):
            gallery = BankGallery(partial(self._read, group, prefix))
            self._edit_timer.timeout.connect(gallery.refresh)
            only = self.editors[f"{prefix}only"].widget
            gallery.picked.connect(only.setText)
            (self.advanced.form if folded else self).add_wide(gallery)
        for field in (entry for entry in declared if entry.nested):
            inner = getattr(group, field.name)
            self._add_group(inner, f"{prefix}{field.name}.", field, folded or field.advanced)

    def _on_edit(self) -> None:
        self._edit_timer.start()


class MethodForm(Form):
    """A choice of method, above the chosen method's settings. Each method keeps its edited values.

    While the image is a Labels layer, the method for phases comes first.
    """

    def __init__(self, viewer: ViewerModel, image: LayerPicker) -> None:
        super().__init__()
        self._viewer, self._image = viewer, image
        self._labels: bool | None = None
        self._forms: dict[Settings, SettingsForm] = {}
        self.choice = QComboBox()
        self.choice.currentTextChanged.connect(self._show)
        self.add("Method", self.choice, "The kind of model. The first suits most images.")
        image.changed.connect(self._offer)
        self._offer()

    @property
    def method(self) -> str:
        """The name of the chosen method."""
        return self.choice.currentData()

    @method.setter
    def method(self, name: str) -> None:
        self.choice.setCurrentIndex(self.choice.findData(name))

    @property
    def form(self) -> SettingsForm:
        """The form of the chosen method."""
        return self._forms[self._defaults()]

    def _defaults(self) -> Settings:
        for_labels = self._labels and self.method == LABELS_METHOD
        return LABELS_SETTINGS if for_labels else methods.METHODS[self.method].Settings()

    def _offer(self) -> None:
        labels = isinstance(self._image.layer, Labels)
        if labels != self._labels:
            self._labels = labels
            first = LABELS_METHOD if labels else methods.DEFAULT
            with QSignalBlocker(self.choice):
                self.choice.clear()
                for name in dict.fromkeys([first, *methods.METHODS]):
                    self.choice.addItem(method_title(name), name)
            self._show()

    def _show(self) -> None:
        defaults = self._defaults()
        if defaults not in self._forms:
            self._forms[defaults] = SettingsForm(self._viewer, defaults)
            self.add_wide(self._forms[defaults])
        for form_defaults, form in self._forms.items():
            form.setVisible(form_defaults == defaults)


class BankGallery(Form):
    """The filters on offer, in their 2-D form, each with its name as a tooltip."""

    #: The names of the filters that the user has picked.
    picked = Signal(str)

    def __init__(self, read: Callable[[], BankSettings]) -> None:
        super().__init__()
        self._read = read
        self.filters = QListWidget()
        self.filters.setViewMode(QListWidget.ViewMode.IconMode)
        self.filters.setMovement(QListWidget.Movement.Static)
        self.filters.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.filters.setSelectionMode(QListWidget.SelectionMode.MultiSelection)
        self.filters.setStyleSheet("QListView::item:selected { background: #e8861a }")
        self.filters.setIconSize(QSize(_ICON_SIDE_PIXELS, _ICON_SIDE_PIXELS))
        self.filters.setGridSize(QSize(_CELL_SIDE_PIXELS, _CELL_SIDE_PIXELS))
        self.filters.setFixedHeight(4 * _CELL_SIDE_PIXELS + 6)
        self.filters.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.caption = plain_label()
        self.add_wide(self.filters, self.caption)
        self.filters.itemSelectionChanged.connect(self._on_picked)

    def showEvent(self, event: Any) -> None:
        """Draw the filters when the gallery is shown, since a hidden gallery is not refreshed."""
        super().showEvent(event)
        self.refresh()

    def refresh(self) -> None:
        """Show the bank as it is now set, or what is wrong with it."""
        if not self.isVisible():
            return
        scroll_position = self.filters.verticalScrollBar().value()
        with QSignalBlocker(self.filters):
            self.filters.clear()
            try:
                self._fill(self._read())
            except InputError as error:
                self.caption.setText(str(error))
        self.filters.doItemsLayout()
        self.filters.verticalScrollBar().setValue(scroll_position)

    def _fill(self, settings: BankSettings) -> None:
        kernels_2d = tuple(kernel for kernel in settings.kernels if np.ndim(kernel) == 2)
        learns_filters = bool(FROM_EXAMPLE.keys() & settings.families)
        bank = fixed_filters(replace(settings, kernels=kernels_2d, only=()), 2, 1)
        if not bank and not learns_filters:
            make_bank(settings, 2)  # This raises the error that says that the bank is empty.
        for bank_filter in bank:
            item = QListWidgetItem(
                QIcon(filter_picture(bank_filter.picture, _ICON_SIDE_PIXELS)), "", self.filters
            )
            item.setSizeHint(self.filters.gridSize())
            item.setToolTip(bank_filter.name)
            item.setSelected(bank_filter.name in settings.only)
        if settings.only:
            caption = f"Only {len(settings.only)} of {len(bank)} filters will be used."
        else:
            caption = f"{len(bank)} filters to choose from. Click some to use only those."
            caption += " More will be taken from the example." if learns_filters else ""
        self.caption.setText(caption)

    def _on_picked(self) -> None:
        self.picked.emit(SEPARATOR.join(item.toolTip() for item in self.filters.selectedItems()))
