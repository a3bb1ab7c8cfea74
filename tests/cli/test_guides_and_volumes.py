"""Guides and volumes from the command."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from command import GREY, HOLE, LABELS, QUICK, damaged, inpaint
from PIL import Image

from napari_frame.cli.main import main
from napari_frame.io.images import read_image

pytestmark = pytest.mark.usefixtures("in_folder")


def run(line):
    return main([*line.split(), "--quiet"])


def test_a_file_guides_a_fill_in_any_order_of_axes():
    zarr.create_array("in.zarr", data=np.dstack([damaged(GREY)] * 2), dimension_names=list("yxt"))
    tifffile.imwrite("guide.tif", 5000 - GREY)
    zarr.create_array("deep.zarr", data=np.dstack([5000 - GREY] * 2), dimension_names=list("yxt"))
    for name in ("guide.tif", "deep.zarr"):
        assert inpaint("in.zarr", "out.zarr", f"{QUICK} --guide {name} --overwrite") == 0
        assert np.abs(zarr.open_array("out.zarr")[..., 1] - GREY.astype(int)).max() < 100
        assert f'guide="{name}"' in read_image(Path("out.zarr")).history[-1]


def test_a_guide_of_another_shape_is_named(capsys):
    tifffile.imwrite("in.tif", GREY)
    tifffile.imwrite("guide.tif", GREY.T)
    assert inpaint("in.tif", "out.tif", "--guide guide.tif") == 1
    assert f"shape {GREY.T.shape}, but the image has {GREY.shape}" in capsys.readouterr().err


def test_a_channel_guides_the_others_and_is_not_filled():
    image = np.stack([damaged(GREY), GREY // 2])
    tifffile.imwrite("in.tif", image, imagej=True, metadata={"axes": "CYX"})
    assert inpaint("in.tif", "out.tif", f"{QUICK} --guide-channel 1") == 0
    repaired = tifffile.imread("out.tif")
    np.testing.assert_array_equal(repaired[1], image[1])
    assert np.abs(repaired[0] - GREY.astype(int))[HOLE].max() < 100


def test_texture_by_numbers(capsys):
    tifffile.imwrite("in.tif", GREY)
    Image.fromarray(LABELS).save("labels.png")
    Image.fromarray(new := LABELS.T.copy()).save("new.png")
    assert run(f"learn in.tif --guide labels.png -o m.frame {QUICK}") == 0
    assert run("synthesize m.frame --guide new.png -o out.tif") == 0
    assert np.mean((tifffile.imread("out.tif") >= 2200) == (new == 9)) > 0.97
    for flags, message in [
        ("32 32", "learnt with a guide"),
        ("", "no shape"),
        ("--guide new.png --guide-channel 2", "and no 2"),
    ]:
        assert run(f"synthesize m.frame -o other.tif {flags}") == 1
        assert message in capsys.readouterr().err


@pytest.mark.parametrize("flags", ["", "--across-x m.frame"])
def test_a_volume_from_a_section(flags):
    tifffile.imwrite("in.tif", GREY)
    assert run(f"learn in.tif -o m.frame {QUICK}") == 0
    assert run(f"synthesize m.frame 6 8 10 -o out.mrc {flags}") == 0
    volume = read_image(Path("out.mrc"))
    assert (volume.axes, volume.data.shape) == ("ZYX", (6, 8, 10))
    assert volume.data.std() == pytest.approx(GREY.std(), rel=0.1)
