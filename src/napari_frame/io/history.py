"""The line of history that says how an output was made."""

import json
from importlib.metadata import version
from typing import Any

from napari_frame.settings import Settings, fields


def record(
    action: str, method: str, settings: Settings, seed: int | list[int], **facts: object
) -> str:
    """Return one line of ASCII. Of the settings it has those that differ from the defaults."""
    facts = {
        "seed": seed,
        "method": method,
        **facts,
        "settings": changed(settings, type(settings)()),
    }
    words = (f"{name}={json.dumps(value)}" for name, value in facts.items() if value is not None)
    return f"napari-frame {version('napari-frame')} {action}: {' '.join(words)}"


def changed(settings: Settings, defaults: Settings) -> dict[str, Any]:
    """Return the changes with which `updated` turns the defaults into the settings."""
    pairs = {
        name: (getattr(settings, name), getattr(defaults, name)) for name in fields(type(settings))
    }
    return {
        name: changed(own, default) if isinstance(own, Settings) else own
        for name, (own, default) in pairs.items()
        if own != default
    }
