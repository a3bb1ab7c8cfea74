"""Forms made from the settings classes and the table of methods. No method is known by name."""

from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Labels
from qtpy.QtCore import QSignalBlocker, QTimer
from qtpy.QtWidgets import QComboBox

from napari_frame import methods
from napari_frame.features.bank import BankSettings
from napari_frame.plugin.jobs.learning import FOR_LABELS
from napari_frame.plugin.widgets.editors import SEPARATOR, Editor, editor
from napari_frame.plugin.widgets.forms import Fold, Form
from napari_frame.plugin.widgets.gallery import BankGallery
from napari_frame.plugin.widgets.pickers import LayerPicker
from napari_frame.settings import Field, Settings, fields, updated


class SettingsForm(Form):
    """The controls of one settings class, with the advanced ones folded below the rest.

    Attributes
    ----------
    editors
        By the dotted path of their setting, such as ``"pursuit.max_features"``.
    """

    def __init__(self, viewer: ViewerModel, defaults: Settings) -> None:
        super().__init__()
        self._viewer, self._defaults = viewer, defaults
        self.editors: dict[str, Editor] = {}
        self.advanced = Fold("Advanced settings")
        self._settled = QTimer(self)
        self._settled.setSingleShot(True)
        self._settled.setInterval(200)
        self._add_group(defaults, "", None, folded=False)
        if not self.advanced.form.is_empty():
            self.add_wide(self.advanced)

    def settings(self) -> Settings:
        """What the form says, or an `InputError` that names the wrong setting."""
        return self._read(self._defaults, "")

    def _read(self, defaults: Any, prefix: str) -> Any:
        changes = {
            field.name: self._read(getattr(defaults, field.name), f"{prefix}{field.name}.")
            if field.nested
            else self.editors[prefix + field.name].read()
            for field in _editable(defaults)
        }
        return updated(defaults, changes)

    def _add_group(self, group: Settings, prefix: str, owner: Field | None, folded: bool) -> None:
        """A group's own settings come first, so that none appears under another's heading."""
        headed: set[Form] = set()
        for field in (each for each in _editable(group) if not each.nested):
            form = self.advanced.form if folded or field.advanced else self
            if owner is not None and form not in headed:
                form.add_heading(_title(owner), owner.help)
                headed.add(form)
            made = editor(self._viewer, field, getattr(group, field.name), self._on_edit)
            self.editors[prefix + field.name] = made
            form.add(_title(field), made.widget, field.help)
        if isinstance(group, BankSettings):
            gallery = BankGallery(partial(self._read, group, prefix))
            self._settled.timeout.connect(gallery.refresh)
            only = self.editors[f"{prefix}only"].widget
            gallery.picked.connect(lambda names: only.setText(SEPARATOR.join(names)))
            (self.advanced.form if folded else self).add_wide(gallery)
        for field in (each for each in _editable(group) if each.nested):
            inner = getattr(group, field.name)
            self._add_group(inner, f"{prefix}{field.name}.", field, folded or field.advanced)

    def _on_edit(self) -> None:
        self._settled.start()


class MethodForm(Form):
    """A choice of method, above the settings of the chosen one. Each method keeps its own.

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
        return self.choice.currentText()

    @property
    def form(self) -> SettingsForm:
        """The form of the chosen method."""
        return self._forms[self._defaults()]

    def _defaults(self) -> Settings:
        for_labels = self._labels and self.method == FOR_LABELS[0]
        return FOR_LABELS[1] if for_labels else methods.METHODS[self.method].Settings()

    def _offer(self) -> None:
        labels = isinstance(self._image.layer, Labels)
        if labels != self._labels:
            self._labels = labels
            first = FOR_LABELS[0] if labels else methods.DEFAULT
            with QSignalBlocker(self.choice):
                self.choice.clear()
                self.choice.addItems(list(dict.fromkeys([first, *methods.METHODS])))
            self._show()

    def _show(self) -> None:
        defaults = self._defaults()
        if defaults not in self._forms:
            self._forms[defaults] = SettingsForm(self._viewer, defaults)
            self.add_wide(self._forms[defaults])
        for own, form in self._forms.items():
            form.setVisible(own == defaults)


def _editable(group: Settings) -> list[Field]:
    """A list of groups has no control, and keeps its default."""
    kind: type = type(group)
    return [field for field in fields(kind) if not (field.nested and field.many)]


def _title(field: Field) -> str:
    return field.name.replace("_", " ").capitalize()
