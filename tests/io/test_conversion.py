"""In another format, what has a counterpart comes across, and the rest is named."""

from pathlib import Path

import mrcfile
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from command import (
    BYTES,
    GREY,
    HOLE,
    NOISE,
    QUICK,
    RGB,
    assert_repaired,
    damaged,
    inpaint,
    is_record,
    planes,
)
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from napari_frame.io.images import read_image

pytestmark = pytest.mark.usefixtures("in_folder")

TEXT = 'Zelle µ <a href="x">&amp; {0} \\n 細胞'
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def test_calibration_and_names_survive_a_tour_of_the_formats(any_size):
    stack, names = planes(2, 2), ["a<b", "µ & 細胞"]
    metadata = {
        "axes": "ZCYX",
        "PhysicalSizeX": 0.11,
        "PhysicalSizeY": 0.12,
        "PhysicalSizeZ": 500,
        "PhysicalSizeZUnit": "nm",
        "Channel": {"Name": names},
    }
    tifffile.imwrite("a.ome.tif", damaged(stack), metadata=metadata, photometric="minisblack")
    assert inpaint("a.ome.tif", "b.zarr", NOISE) == inpaint("b.zarr", "c.tif", NOISE) == 0
    ome = zarr.open_group("b.zarr", mode="r").attrs["ome"]
    (multiscale,) = ome["multiscales"]
    (transform,) = multiscale["datasets"][0]["coordinateTransformations"]
    assert transform["scale"] == [1, 500, 0.12, 0.11]
    units = [axis.get("unit") for axis in multiscale["axes"]]
    assert units == [None, "nanometer", "micrometer", "micrometer"]
    result = ome_types.from_xml(tifffile.tiffcomment("c.tif"), validate=True)
    pixels = result.images[0].pixels
    assert (pixels.physical_size_x, pixels.physical_size_z, pixels.physical_size_z_unit.value) == (
        0.11,
        500,
        "nm",
    )
    assert [channel.name for channel in pixels.channels] == names
    assert len(result.structured_annotations) == 2
    assert_repaired(tifffile.imread("c.tif").swapaxes(0, 1), stack)


@pytest.mark.parametrize("target", ["out.tif", "out.zarr", "out.fits", "out.mrc"])
@pytest.mark.parametrize("source", ["in.mrc", "in.tif"])
def test_the_pixel_size_comes_across(source, target):
    mrcfile.write("in.mrc", damaged(GREY), voxel_size=2500)
    tifffile.imwrite(
        "in.tif", damaged(GREY), imagej=True, resolution=(4, 4), metadata={"unit": "um"}
    )
    assert inpaint(source, target) == 0
    result = read_image(Path(target))
    assert_repaired(result.data, GREY)
    assert [result.scales[axis].to("nanometer") for axis in "YX"] == pytest.approx([250, 250])
    assert is_record(" ".join(result.history))


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("a.jpg", "b.png"),
        ("a.jpg", "b.tif"),
        ("a.tif", "b.png"),
        ("a.png", "b.tif"),
        ("a.jpg", "b.jpg"),
    ],
)
def test_a_photograph_is_shown_as_it_was(source, target):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(RGB).save(source, exif=exif, icc_profile=PROFILE, dpi=(600, 600))
    assert inpaint(source, target, f"{QUICK} --lossy", mask=np.rot90(HOLE, -1)) == 0
    with Image.open(source) as old, Image.open(target) as new:
        assert new.info["icc_profile"] == PROFILE
        assert np.float64(new.info["dpi"]) == pytest.approx(600, abs=0.1)
        before, after = (np.asarray(ImageOps.exif_transpose(file), int) for file in (old, new))
    changed = np.abs(after - before).max(axis=2) > (0 if target != "b.jpg" else 12)
    assert changed[np.rot90(HOLE, -1)].mean() > 0.5
    assert not changed[~np.rot90(HOLE, -1)].any()


@pytest.mark.parametrize("target", ["out.tif", "out.ome.tif", "out.zarr", "out.fits"])
def test_a_description_stays_text(target):
    info = PngImagePlugin.PngInfo()
    info.add_text("Description", TEXT)
    Image.fromarray(BYTES).save("in.png", pnginfo=info)
    assert inpaint("in.png", target, NOISE) == 0
    escaped = TEXT.encode("ascii", "backslashreplace").decode()
    assert read_image(Path(target)).description == (escaped if "fits" in target else TEXT)


def test_what_cannot_be_kept_is_named(capsys):
    extra = [
        (33550, "d", 3, (30.0, 30.0, 0.0)),
        (34735, "H", 4, (1, 1, 0, 0)),
        (42113, "s", 0, "-1"),
    ]
    with tifffile.TiffWriter("in.tif") as tiff:
        tiff.write(GREY, extratags=extra, subifds=1)
        tiff.write(GREY[::2, ::2], subfiletype=1)
        tiff.write(RGB)
    assert inpaint("in.tif", "out.png") == 0
    warning = capsys.readouterr().err
    for lost in ("GeoTIFF", "ModelPixelScale", "missing pixels", "coarse levels", "1 other image"):
        assert lost in warning


def test_min_is_white_is_not_turned_into_its_negative():
    tifffile.imwrite("in.tif", damaged(BYTES), photometric="miniswhite")
    assert inpaint("in.tif", "out.png") == 0
    assert_repaired(np.asarray(Image.open("out.png")), 255 - BYTES)


def test_a_fourth_channel_is_alpha_only_if_the_file_says_so(capsys):
    four = np.dstack([RGB, BYTES[::-1, ::-1]])
    zarr.create_array("dyes.zarr", data=four)
    Image.fromarray(four).save("clear.png")
    Image.fromarray(four).convert("CMYK").save("ink.jpg")
    for source, kinds in (
        ("dyes.zarr", (1, (0, 0, 0))),
        ("clear.png", (2, (2,))),
        ("ink.jpg", (5, ())),
    ):
        assert inpaint(source, "out.tif", f"{QUICK} --channel-axis 2 --overwrite") == 0
        with tifffile.TiffFile("out.tif") as tiff:
            assert (tiff.pages[0].photometric, tiff.pages[0].extrasamples) == kinds
    assert inpaint("dyes.zarr", "out.png", "--channel-axis 2") == inpaint("ink.jpg", "out.png") == 1
    assert capsys.readouterr().err.count("PNG cannot hold") == 2


def test_fits_refuses_complex_values(capsys):
    tifffile.imwrite("in.tif", np.complex64(GREY))
    assert inpaint("in.tif", "out.fits") == 1
    assert "FITS cannot hold complex values" in capsys.readouterr().err
