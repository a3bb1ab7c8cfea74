"""Imports run one way."""

import ast
from pathlib import Path

import pytest

import napari_frame

ROOT = Path(napari_frame.__file__).parent
#: Each layer may import from itself and from those before it.
LAYERS = [
    {"atomic", "compute", "errors", "hints", "settings"},
    {"arrays"},
    {"features"},
    {"progress"},
    {"samplers"},
    {"pursuit"},
    {"methods"},
    {"jobs"},
    {"api", "generators"},
    {"__init__"},
    {"cli"},
    {"plugin"},
    {"scripting"},
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
GUI = {"napari", "magicgui", "qtpy", "superqt", "PyQt6", "PySide6", "matplotlib"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", sorted({p.relative_to(ROOT).parts[0] for p in ROOT.rglob("*.py")}))
def test_a_part_imports_only_what_lies_below_it(part):
    name = part.removesuffix(".py")
    for path in [ROOT / part] if part != name else (ROOT / part).rglob("*.py"):
        for package, *rest in imports(path):
            assert name == "plugin" or package not in GUI, path
            if package == "napari_frame":
                target = rest[0] if rest and rest[0] in RANK else "__init__"
                assert RANK[target] <= RANK[name], f"{path} imports {target}"
