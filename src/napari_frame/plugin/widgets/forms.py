"""Rows of labelled controls, laid out the same way in every dock."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from qtpy.QtCore import QEvent, QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QPushButton,
    QSizePolicy,
    QSlider,
    QSpinBox,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

Control = TypeVar("Control", bound=QWidget)

#: The width of the column of labels, so that nested forms line up.
_LABEL_WIDTH_PIXELS = 118
#: The style sheet of a button that starts a job.
MAIN_BUTTON_STYLE = "QPushButton { font-weight: bold; padding: 7px }"


class Form(QWidget):
    """A column of rows."""

    def __init__(self) -> None:
        super().__init__()
        self._rows = QFormLayout(self)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.setSpacing(6)
        self._rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, label: str, control: Control, help: str, row: int = -1) -> Control:
        """Add and return a control, with a label and a tooltip, at the end or before a `row`."""
        title = QLabel(label)
        title.setWordWrap(True)
        title.setFixedWidth(_LABEL_WIDTH_PIXELS)
        title.setBuddy(control)
        for widget in (title, control):
            widget.setToolTip(help)
        for widget in (control, *control.findChildren(QWidget)):
            if isinstance(widget, QAbstractSpinBox | QComboBox | QSlider):
                widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
                widget.installEventFilter(self)
            if isinstance(widget, QComboBox):  # A long choice must not widen the dock.
                widget.setSizeAdjustPolicy(
                    QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
                )
                widget.setMinimumContentsLength(4)
        self._rows.insertRow(row, title, control)
        return control

    def add_wide(self, *widgets: QWidget) -> None:
        """Add a row without a label for each widget."""
        for widget in widgets:
            self._rows.addRow(widget)

    def insert_wide(self, row: int, widget: QWidget) -> None:
        """Insert a row without a label, before the row with the index `row`."""
        self._rows.insertRow(row, widget)

    def add_heading(self, text: str, help: str = "") -> None:
        """Start a group of rows."""
        heading = QLabel(text)
        heading.setStyleSheet("QLabel { font-weight: bold; margin-top: 4px }")
        heading.setToolTip(help)
        self.add_wide(heading)

    def reveal(self, control: QWidget, shown: bool) -> None:
        """Show or hide a control with its label."""
        control.setVisible(shown)
        self._rows.labelForField(control).setVisible(shown)

    def is_empty(self) -> bool:
        """Return whether there are no rows."""
        return self._rows.rowCount() == 0

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        """Return True for a wheel event on an unfocused control, so that the dock scrolls."""
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False


class Fold(QWidget):
    """A collapsible form, under a title that opens and closes it.

    superqt's `QCollapsible` is not used, since it fixes its height when it opens and so clips a
    nested fold.
    """

    def __init__(self, title: str) -> None:
        super().__init__()
        self._title = title
        self.form = Form()
        self.button = QPushButton()
        self.button.setStyleSheet("QPushButton { text-align: left; background: transparent }")
        self.button.setCheckable(True)
        self.button.toggled.connect(self._show)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self.button)
        column.addWidget(self.form)
        self._show(False)

    def _show(self, opened: bool) -> None:
        self.button.setText(f"{'▾' if opened else '▸'} {self._title}")
        self.form.setVisible(opened)


class Table(QTreeWidget):
    """Rows of text, of which one is chosen. The first column takes the spare width."""

    #: The number of the row that was chosen.
    chosen = Signal(int)

    def __init__(self, headings: Sequence[str], help: str) -> None:
        super().__init__()
        self.setHeaderLabels(headings)
        self.setToolTip(help)
        self.setRootIsDecorated(False)
        self.setFixedHeight(150)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        header = self.header()
        header.setStretchLastSection(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.currentItemChanged.connect(self._on_current)

    def fill(self, rows: Sequence[Sequence[str]]) -> list[QTreeWidgetItem]:
        """Replace the rows, and return their items."""
        self.clear()
        return [QTreeWidgetItem(self, row) for row in rows]

    def choose(self, row: int) -> None:
        """Make a row the chosen one."""
        self.setCurrentItem(self.topLevelItem(row))

    def _on_current(self, item: QTreeWidgetItem | None) -> None:
        if item is not None:
            self.chosen.emit(self.indexOfTopLevelItem(item))


def side_by_side(*widgets: QWidget, stretch: tuple[int, ...] = ()) -> QWidget:
    """Return a widget that holds others in a row. A `stretch` of 0 keeps the natural width."""
    holder = QWidget()
    row = QHBoxLayout(holder)
    row.setContentsMargins(0, 0, 0, 0)
    row.setSpacing(4)
    for widget, share in zip(widgets, stretch or (1,) * len(widgets), strict=True):
        row.addWidget(widget, share)
    return holder


def with_button(control: QWidget, button: QPushButton) -> QWidget:
    """Return a widget that holds a control, and to its right a button of natural width."""
    return side_by_side(control, button, stretch=(1, 0))


def push_button(text: str, on_click: Callable[[], None] | None, help: str = "") -> QPushButton:
    """Return a button that calls a bound method."""
    button = QPushButton(text)
    button.setToolTip(help)
    if on_click is not None:
        button.clicked.connect(on_click)
    return button


def tool_button(text: str, on_click: Callable[[], None] | None, help: str) -> QPushButton:
    """Return a button that takes no keyboard focus, so that key presses still reach the canvas."""
    button = push_button(text, on_click, help)
    button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return button


def combo_box(choices: Mapping[str, Any]) -> QComboBox:
    """Return a drop-down list of titles. Its `currentData` is the value of the chosen title."""
    box = QComboBox()
    for title, value in choices.items():
        box.addItem(title, value)
    return box


def spin_box(low: int, high: int, value: int) -> QSpinBox:
    """Return a field for an integer from `low` to `high`."""
    box = QSpinBox()
    box.setRange(low, high)
    box.setValue(value)
    return box


def delay(parent: QObject, milliseconds: int, action: Callable[[], None] | None = None) -> QTimer:
    """Return a timer that calls a bound method once, some time after its latest `start`."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.setInterval(milliseconds)
    if action is not None:
        timer.timeout.connect(action)
    return timer


def plain_label(text: str = "") -> QLabel:
    """Return a label that wraps its text, and never reads it as markup."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label
