"""A control for each kind of setting."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QSpinBox, QWidget

from napari_frame.filters.bank import Family
from napari_frame.settings import Field
from .forms import combo_box, spin_box
from .pickers import LayerChecklist, is_picture

#: The longest side of an image layer that is offered as a kernel.
_MAX_KERNEL_SIDE_PIXELS = 129
#: The text between the names in a list. It is no comma, since a name may contain commas.
SEPARATOR = "; "


@dataclass(frozen=True)
class Editor:
    """A control and how to read it. The value is checked by the settings class, not here."""

    widget: QWidget
    read: Callable[[], Any]


def editor(viewer: ViewerModel, field: Field, default: Any, changed: Callable[[], None]) -> Editor:
    """Return the editor for a setting. The editor calls `changed` after each edit."""
    if field.kind is tuple:
        return _kernels(viewer, default, changed)
    if field.optional or (field.kind is int and not field.many and not field.choices):
        return _integer(field, default, changed)
    if field.many and field.choices and len(set(default)) == len(default):
        return _ticks(field, default, changed)
    if field.many or not (field.choices or field.kind is bool):
        return _text(field, default, changed)
    if field.choices:
        choices = combo_box({str(choice): choice for choice in field.choices})
        choices.setCurrentText(str(default))
        choices.currentIndexChanged.connect(changed)
        return Editor(choices, choices.currentData)
    tick = QCheckBox()
    tick.setChecked(default)
    tick.toggled.connect(changed)
    return Editor(tick, tick.isChecked)


def _integer(field: Field, default: int | None, changed: Callable[[], None]) -> Editor:
    """Return a spin box. For an optional setting, the value below the lower limit means None."""
    low, high = map(int, field.limits or (-(2**31), 2**31 - 1))
    box = spin_box(
        low - 1 if field.optional else low, high, low - 1 if default is None else default
    )
    if field.optional:
        box.setSpecialValueText("Automatic")
    else:
        box.setStepType(QSpinBox.StepType.AdaptiveDecimalStepType)
    box.valueChanged.connect(changed)
    return Editor(box, lambda: box.value() if box.value() >= low else None)


def _text(field: Field, default: Any, changed: Callable[[], None]) -> Editor:
    """Return a text field, for a list or a float. A spin box would round a float's decimals."""
    items = default if field.many else [default]
    holds_names = field.many and field.kind is str
    words = items if holds_names else [str(item).removesuffix(".0") for item in items]
    line = QLineEdit((SEPARATOR if holds_names else ", ").join(words))
    line.setPlaceholderText("Names, with ; between" if holds_names else "")
    line.setCursorPosition(0)
    line.textChanged.connect(changed)

    def read() -> Any:
        if holds_names:
            return list(filter(None, map(str.strip, line.text().split(SEPARATOR.strip()))))
        if field.many:
            return [_parsed(field, word) for word in line.text().replace(",", " ").split()]
        return _parsed(field, line.text().strip())

    return Editor(line, read)


def _parsed(field: Field, word: str) -> Any:
    """Return a word as a value, or unchanged if it does not parse, for the settings to refuse."""
    if field.kind is bool:
        return {"true": True, "false": False}.get(word.lower(), word)
    if field.kind in (int, float):
        with suppress(ValueError):
            return field.kind(word)
    return word


def _ticks(field: Field, default: tuple[str, ...], changed: Callable[[], None]) -> Editor:
    """Return a check box for each choice.

    The boxes are numbered in the order in which they were ticked, except for families of filters,
    whose order does not matter.
    """
    ticked = list(default)
    boxes = {choice: QCheckBox(choice) for choice in field.choices}

    def update_numbers() -> None:
        for choice, box in boxes.items():
            ranked = choice in ticked and field.kind != Family
            box.setText(f"{ticked.index(choice) + 1}. {choice}" if ranked else choice)

    def toggle(choice: str, on: bool) -> None:
        (ticked.append if on else ticked.remove)(choice)
        update_numbers()
        changed()

    update_numbers()
    holder = QWidget()
    grid = QGridLayout(holder)
    grid.setContentsMargins(0, 0, 0, 0)
    grid.setSpacing(2)
    for position, (choice, box) in enumerate(boxes.items()):
        box.setChecked(choice in default)
        box.toggled.connect(partial(toggle, choice))
        grid.addWidget(box, *divmod(position, 2))
    return Editor(holder, lambda: tuple(ticked))


def _kernels(viewer: ViewerModel, default: tuple[Any, ...], changed: Callable[[], None]) -> Editor:
    """Return a checklist of the small grey layers, whose pixels can serve as filters."""
    checklist = LayerChecklist(viewer, _is_kernel, hint="Open a small grey image")
    checklist.changed.connect(changed)
    return Editor(
        checklist, lambda: [*default, *(np.array(layer.data) for layer in checklist.layers)]
    )


def _is_kernel(layer: Layer) -> bool:
    is_plain_grey = is_picture(layer) and not layer.rgb and not layer.multiscale
    return is_plain_grey and layer.ndim <= 3 and max(layer.data.shape) <= _MAX_KERNEL_SIDE_PIXELS
