"""Writing the call of `napari_frame.scripting` that repeats a job."""

import dataclasses
import itertools
import textwrap
from collections.abc import Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_frame import __version__
from napari_frame.settings import Settings
from .layers.pixels import Pixels
from .layers.records import record_of

#: One level of indentation in the script.
_INDENT = "    "


class Call(NamedTuple):
    """A function's name and its keyword arguments. Arguments that are None are left out."""

    function: str
    arguments: Mapping[str, Any]

    def text(self, *positional: str) -> str:
        """Return the call as Python source. The `positional` arguments are source text already."""
        keywords = (
            f"{name}={_expression(value)}"
            for name, value in self.arguments.items()
            if value is not None
        )
        listed = "".join(f"{argument},\n" for argument in (*positional, *keywords))
        return f"{self.function}(\n{textwrap.indent(listed, _INDENT)})"


@dataclasses.dataclass(frozen=True, eq=False)
class Recipe:
    """A function of `napari_frame.scripting`, its arguments, and the lines that set the view.

    The script assigns the function's result to the variable `name`. The `steps` are further calls
    or lines of source, which come after it.
    """

    function: str
    arguments: Mapping[str, Any]
    view: Sequence[str] = ()
    name: str = "result"
    steps: Sequence[Call | str] = ()

    def script(self, viewer: ViewerModel) -> str:
        """Return the script. It finds layers by their current names, and embeds any `Pixels`."""
        calls = [self.arguments, *(step.arguments for step in self.steps if isinstance(step, Call))]
        values = (
            item
            for arguments in calls
            for value in arguments.values()
            for item in (value if isinstance(value, list) else [value])
        )
        layers = dict.fromkeys(value for value in values if isinstance(value, Layer))
        opening = _file_opening_lines(viewer, list(layers))
        where = "napari's console or on its own" if opening else "napari's console"
        lines = [
            f"# For {where}, with napari-frame {__version__}.",
            "import napari_frame as nf",
            "from napari_frame import scripting",
            "",
            *opening,
            *self.view,
            f"{self.name} = {Call(f'scripting.{self.function}', self.arguments).text('viewer')}",
            *(step if isinstance(step, str) else step.text() for step in self.steps),
        ]
        return "\n".join(lines) + "\n"


def _file_opening_lines(viewer: ViewerModel, layers: Sequence[Layer]) -> list[str]:
    """Return the lines that make a viewer and open the layers' files, for use outside napari.

    The list is empty if any layer has no file or is no longer in the viewer.
    """
    if not all(layer.source.path and layer in viewer.layers for layer in layers):
        return []
    lines = [
        "from napari.components import ViewerModel",
        "from npe2 import PluginManager",
        "",
        "PluginManager.instance().discover()",
        "viewer = ViewerModel()",
    ]
    for source, group in itertools.groupby(layers, attrgetter("source")):
        path = str(Path(source.path).absolute()) if Path(source.path).exists() else source.path
        siblings = [other for other in viewer.layers if other.source == source]
        arguments = f"{path!r}, plugin={source.reader_plugin!r}"
        if len(siblings) == 1:
            arguments += f", layer_type={type(siblings[0]).__name__.lower()!r}"
        lines.append(f"opened = viewer.open({arguments})")
        for layer in group:
            place = record_of(layer).get("place", siblings.index(layer))
            lines.append(f"opened[{place}].name = {layer.name!r}")
            lines.append(f"opened[{place}].scale = {np.array(layer.scale).tolist()}")
    return ['if "viewer" not in globals():', textwrap.indent("\n".join(lines), _INDENT), ""]


def _expression(value: Any) -> str:
    """Return Python source for a value. All text goes through `repr`, so none can become code."""
    if isinstance(value, Layer):
        return f"viewer.layers[{value.name!r}]"
    if isinstance(value, Pixels):
        text = "\n".join(_INDENT + repr(line) for line in textwrap.wrap(value.to_text(), 80))
        return f"scripting.Pixels.from_text(\n{_INDENT}{value.shape},\n{text},\n)"
    if isinstance(value, Settings):
        changed = [
            f"{field.name}={_expression(getattr(value, field.name))}"
            for field in dataclasses.fields(value)
            if getattr(value, field.name) != field.default
        ]
        return f"nf.{type(value).__name__}({', '.join(changed)})"
    if isinstance(value, list):
        return f"[{', '.join(map(_expression, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_expression(item)}" for key, item in value.items()) + "}"
    return repr(value)
