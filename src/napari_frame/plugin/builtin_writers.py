"""Warning that one of napari's own writers has dropped the calibration and history of a result.

napari's writers come first in its Save dialog, and napari has no event for a saved layer. So each
writer's command is replaced by a wrapper that writes the file and then warns.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from napari.utils.notifications import show_warning
from npe2 import PluginManager

from .layers.records import history_of, record_in
from .notices import plain

#: The npe2 commands of napari's built-in writers for Image and Labels layers.
_WRITER_COMMANDS = ("napari.write_image", "napari.write_labels")


@dataclass(frozen=True)
class _WarningWriter:
    """A writer's command that calls the original one, and then warns."""

    write: Callable[..., Any]

    def __call__(self, path: str, data: Any, attributes: Mapping[str, Any]) -> Any:
        written = self.write(path, data, attributes)
        if written and history_of(record_in(attributes)):
            show_warning(
                plain(
                    f"{path} has no calibration and no record of the invented pixels, since "
                    "napari's own file type keeps neither. Save with the button in the dock, or "
                    "choose a FRAME textures file type."
                )
            )
        return written


def warn_of_lost_metadata() -> None:
    """Wrap napari's writers so that they warn from now on. The files they write do not change."""
    commands = PluginManager.instance().commands
    for name in _WRITER_COMMANDS:
        if name in commands and not isinstance(write := commands.get(name), _WarningWriter):
            commands.unregister(name)
            commands.register(name, _WarningWriter(write))
