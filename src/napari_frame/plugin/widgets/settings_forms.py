"""Forms made from the settings classes and the table of methods. No method is known by name."""

from functools import partial
from typing import Any

from napari.components import ViewerModel
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QComboBox

from napari_frame import methods
from napari_frame.features.bank import BankSettings
from napari_frame.plugin.widgets.editors import Editor, editor
from napari_frame.plugin.widgets.forms import Fold, Form
from napari_frame.plugin.widgets.pictures import BankGallery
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
            (self.advanced.form if folded else self).add_wide(gallery)
        for field in (each for each in _editable(group) if each.nested):
            inner = getattr(group, field.name)
            self._add_group(inner, f"{prefix}{field.name}.", field, folded or field.advanced)

    def _on_edit(self) -> None:
        self._settled.start()


class MethodForm(Form):
    """A choice of method, above the settings of the chosen one. Each method keeps its own."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._forms: dict[str, SettingsForm] = {}
        self.choice = QComboBox()
        self.choice.addItems(list(methods.METHODS))
        self.choice.setCurrentText(methods.DEFAULT)
        self.choice.currentTextChanged.connect(self._show)
        self.add("Method", self.choice, "The kind of model. The default suits most images.")
        self._show(self.method)

    @property
    def method(self) -> str:
        """The name of the chosen method."""
        return self.choice.currentText()

    @property
    def form(self) -> SettingsForm:
        """The form of the chosen method."""
        return self._forms[self.method]

    def _show(self, method: str) -> None:
        if method not in self._forms:
            self._forms[method] = SettingsForm(self._viewer, methods.METHODS[method].Settings())
            self.add_wide(self._forms[method])
        for name, form in self._forms.items():
            form.setVisible(name == method)


def _editable(group: Settings) -> list[Field]:
    """A list of groups has no control, and keeps its default."""
    kind: type = type(group)
    return [field for field in fields(kind) if not (field.nested and field.many)]


def _title(field: Field) -> str:
    return field.name.replace("_", " ").capitalize()
