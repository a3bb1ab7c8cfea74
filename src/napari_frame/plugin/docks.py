"""The widgets that napari opens as docks. From a menu, they appear at once and load later.

The content needs the numerical libraries, which take over a second to import. They are imported on
another thread, so this module must import none of them.
"""

import importlib
import sys
import threading
from typing import TYPE_CHECKING, Any, ClassVar

from napari.components import ViewerModel
from qtpy.QtCore import QEvent, QSize, Qt, QThread, QTimer
from qtpy.QtWidgets import QLabel, QSizePolicy, QVBoxLayout, QWidget

if TYPE_CHECKING:
    from .widgets.dock import Dock

#: The time between two checks of whether the import has ended.
_POLLING_INTERVAL_MS = 30


def _import(module: str) -> None:
    """Import a module, and the libraries that napari would import later on its main thread."""
    importlib.import_module(module)
    importlib.import_module("pandas")  # napari imports pandas for the first Labels layer.
    # dask tries to import dask.distributed during its first computation.
    importlib.import_module("dask.array").zeros(1).compute()


class _Loader(QWidget):
    """A placeholder that shows "Loading…" until its dock has been imported, and then holds it."""

    #: The name of the dock's module in `widgets`, and the name of its class.
    module_name: ClassVar[str]
    class_name: ClassVar[str]

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer, self._module = napari_viewer, f"{__package__}.widgets.{self.module_name}"
        self._dock: Dock | None = None
        self._notice = QLabel("Loading…")
        self._notice.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.addWidget(self._notice)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._importing = threading.Thread(target=_import, args=[self._module])
        # A script that opens a dock outside Qt's event loop expects to use it on its next line.
        if self._module in sys.modules or not QThread.currentThread().loopLevel():
            self.dock()
        else:
            self._importing.start()
            self._timer.start(_POLLING_INTERVAL_MS)

    def dock(self) -> "Dock":
        """Return the dock, after waiting for its import if that is still running."""
        if self._dock is None:
            self._timer.stop()
            if self._importing.is_alive():
                self._importing.join()
            dock_class = getattr(importlib.import_module(self._module), self.class_name)
            self._dock = dock_class(self._viewer)
            self._notice.hide()
            self._column.addWidget(self._dock)
        return self._dock

    def event(self, event: Any) -> bool:
        """Tell the dock when it leaves the window, and return whether Qt handled the event."""
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._timer.stop()
            if self._dock is not None:
                self._dock.leave()
        return super().event(event)

    def sizeHint(self) -> QSize:
        """Return a size that is wide enough for the dock's rows."""
        return QSize(400, 600)

    def _poll(self) -> None:
        if not self._importing.is_alive():
            self.dock()


class Inpaint(_Loader):
    """Repair an image, and see how far the repairs can be trusted."""

    module_name, class_name = "inpainting", "InpaintDock"


class LearnAndSynthesize(_Loader):
    """Learn a model from an example, and draw new textures from it."""

    module_name, class_name = "synthesis", "SynthesisDock"


class SegmentTextures(_Loader):
    """Tell the textures of an image apart."""

    module_name, class_name = "segmentation", "SegmentDock"
