"""The manual's examples run. Those that need a viewer are tested with the plugin."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from textures import box, micrograph

from napari_frame.cli.main import main

ROOT = Path(__file__).parent.parent


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    ("page", "name", "shape"),
    [
        ("README.md", "filled", (512, 512)),
        ("docs/tutorial.md", "repaired", (160, 160)),
        ("docs/scripting.md", "filled_stack", (2, 192, 192)),
        ("docs/methods.md", "more", (64, 128)),
        ("docs/guides.md", "made", (64, 96)),
        ("docs/volumes.md", "volume", (24, 24, 24)),
        ("docs/large-data.md", "corner", (200, 200)),
    ],
)
def test_python_examples(page, name, shape, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names[name].shape == shape
    assert np.ptp(names[name]) > 0
    if page == "docs/tutorial.md":
        check_tutorial(names)


def check_tutorial(names):
    """The damage is all masked, and the command saves the same repair with its calibration."""
    mask = names["mask"]
    assert mask[names["damaged"] != names["truth"]].all()
    (command,) = blocks("docs/tutorial.md", "sh")
    assert main(shlex.split(command)[1:]) == 0
    with tifffile.TiffFile("repaired.ome.tif") as saved:
        assert np.array_equal(saved.asarray(), names["repaired"])
        assert 'PhysicalSizeX="0.25"' in saved.ome_metadata
    with Image.open("invented.png") as invented:
        assert np.array_equal(np.asarray(invented) > 0, mask)


def test_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("scan.tif", micrograph())
    Image.fromarray(box(side=32)).save("mask.png")
    (lines,) = blocks("docs/files.md", "sh")
    assert [main(shlex.split(line)[1:]) for line in lines.splitlines()] == [0] * 6


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_files_that_the_manual_names_exist():
    files = [path.as_posix() for path in ROOT.glob("[bdst]*/**/*.py")]
    for page in (ROOT / "docs").glob("*.md"):
        for name in re.findall(r"`(?:\.\./)?([\w/]+\.py)`", page.read_text("utf-8")):
            assert any(file.endswith(f"/{name}") for file in files), f"{page.name} names {name}"
