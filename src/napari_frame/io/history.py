"""The line of history that says how an output was made."""

import json
from importlib.metadata import version
from typing import Any

from napari_frame.settings import Settings, fields


def record(
    action: str, method: str, settings: Settings, seed: int | list[int], **facts: object
) -> str:
    """Return one line of ASCII history. It lists only the settings that are not the defaults."""
    changes = changed(settings, type(settings)())
    facts = {"seed": seed, "method": method, **facts, "settings": changes}
    words = (f"{name}={json.dumps(value)}" for name, value in facts.items() if value is not None)
    return f"napari-frame {version('napari-frame')} {action}: {' '.join(words)}"


def changed(settings: Settings, defaults: Settings) -> dict[str, Any]:
    """Return the changes with which `updated` turns the defaults into the settings."""
    changes = {}
    for name in fields(type(settings)):
        value, default = getattr(settings, name), getattr(defaults, name)
        if value != default:
            changes[name] = changed(value, default) if isinstance(value, Settings) else value
    return changes
