"""Imports run one way."""

import ast
import re
from pathlib import Path

import pytest

import napari_frame

ROOT = Path(napari_frame.__file__).parent
#: Each layer may import from itself and from those before it.
LAYERS = [
    {"compute", "errors", "field_limits", "hints", "simd"},
    {"features", "seeds", "settings"},
    {"progress"},
    {"arrays"},
    {"filters"},
    {"methods"},
    {"tiling"},
    {"analysis"},
    {"io"},
    {"model"},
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
            package = path.parent.relative_to(ROOT.parent).parts if node.level else ()
            yield from ([*package, *node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", sorted({p.relative_to(ROOT).parts[0] for p in ROOT.rglob("*.py")}))
def test_a_part_imports_only_what_lies_below_it(part):
    name = part.removesuffix(".py")
    for path in [ROOT / part] if part != name else (ROOT / part).rglob("*.py"):
        for package, *rest in imports(path):
            assert name == "plugin" or package not in GUI, path
            if package == "napari_frame":
                target = rest[0] if rest and rest[0] in RANK else "__init__"
                assert RANK[target] <= RANK[name], f"{path} imports {target}"


@pytest.mark.parametrize("family", ["baselines", "gibbs", "multiscale"])
def test_a_family_of_methods_imports_no_other(family):
    others = {path.parent.name for path in ROOT.glob("methods/*/__init__.py")} - {family}
    for path in (ROOT / "methods" / family).glob("*.py"):
        assert not any(others & set(parts[:3]) for parts in imports(path)), path


def test_no_module_reads_the_private_names_of_another():
    for path in ROOT.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        read = {parts[-1] for parts in imports(path)} | {
            node.attr
            for node in nodes
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self"
        }
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {
            node.id
            for node in nodes
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        stored = (n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store))
        own |= {node.attr for node in stored if ast.unparse(node.value) == "self"}
        assert not {
            name for name in read - own - {"_replace", "_meta"} if re.match("_[^_]", name)
        }, path
