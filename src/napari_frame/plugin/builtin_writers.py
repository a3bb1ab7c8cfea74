"""Warning that one of napari's own writers has dropped the calibration and history of a result.

They come first in napari's Save dialog, and napari tells no one that a layer was saved. So their
commands are registered anew, to warn after they have done their work.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from napari.utils.notifications import show_warning
from npe2 import PluginManager

from .layers import results
from .notices import plain

_COMMANDS = ("napari.write_image", "napari.write_labels")


@dataclass(frozen=True)
class _Warning:
    """A writer's command that calls the original one, and then warns."""

    write: Callable[..., Any]

    def __call__(self, path: str, data: Any, attributes: Mapping[str, Any]) -> Any:
        written = self.write(path, data, attributes)
        if written and results.history_of(attributes.get("metadata", {}).get(results.KEY, {})):
            show_warning(
                plain(
                    f"{path} has no calibration and no record of the invented pixels, since "
                    "napari's own file type keeps neither. Save with the button in the dock, or "
                    "choose a FRAME textures file type."
                )
            )
        return written


def warn_of_lost_metadata() -> None:
    """Have napari's writers warn from now on. They write just as before."""
    commands = PluginManager.instance().commands
    for name in _COMMANDS:
        if name in commands and not isinstance(write := commands.get(name), _Warning):
            commands.unregister(name)
            commands.register(name, _Warning(write))
