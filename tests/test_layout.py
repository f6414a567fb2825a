"""Imports point down the list of layers, and only the widgets load Qt."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import napari_decolor

ROOT = Path(napari_decolor.__file__).parent
LAYERS = [
    {"__init__", "cli"},
    {"widgets"},
    {"plugin"},
    {"pipeline"},
    {"project"},
    {"readers", "exporters"},
    {"learning", "objects"},
    {"solver"},
    {"motion"},
]
GUI_PACKAGES = {"qtpy", "magicgui", "superqt", "PyQt5", "PyQt6", "PySide6"}
MODULES = sorted(path.relative_to(ROOT) for path in ROOT.rglob("*.py"))


def imports_of(module):
    for node in ast.walk(ast.parse((ROOT / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def depth(part):
    return next((i for i, layer in enumerate(LAYERS) if part in layer), len(LAYERS))


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_imports_point_down(module):
    own = Path(module.parts[0]).stem
    for package, *rest in imports_of(module):
        if package == "napari_decolor" and rest:
            assert depth(rest[0]) >= depth(own), f"{module} imports {rest[0]}"
            if own in ("__init__", "cli") and rest[0] in ("widgets", "plugin"):
                assert (module.name, rest[:2]) == ("gui.py", ["widgets", "launch"]), module
        if package in GUI_PACKAGES:
            assert own == "widgets", f"{module} imports {package}"
        if package == "napari":
            assert own in ("widgets", "plugin"), f"{module} imports napari"
            assert not any(name.startswith("_") for name in rest), f"{module} imports {rest}"


def test_the_library_loads_neither_qt_nor_napari():
    code = "import sys; from napari_decolor import *; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not set(loaded.stdout.split()) & {*GUI_PACKAGES, "napari"}
