"""Saving a result, off the main thread."""

from collections.abc import Sequence
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Layer

from napari_frame.errors import collected_warnings
from napari_frame.plugin.saving import note_saved, save_layers
from napari_frame.progress import Listener, Progress
from .job import Job


class Saving(Job[list[str]]):
    """Writes layers to a file. The outcome is the warnings. A cancelled job leaves no file."""

    def __init__(self, path: Path, layers: Sequence[Layer]) -> None:
        super().__init__(0)
        self._path, self._layers = path, [layer.as_layer_data_tuple() for layer in layers]

    def compute(self, listener: Listener) -> list[str]:
        with collected_warnings() as messages:
            save_layers(self._path, self._layers, Progress(listener))
        return messages

    def deliver(self, viewer: ViewerModel, outcome: list[str]) -> list[Layer]:
        note_saved(self._path, self._layers)
        return []

    def summary(self, outcome: list[str]) -> str:
        return " ".join([f"Saved {self._path}.", *outcome])
