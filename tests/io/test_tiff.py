"""A TIFF comes back with everything but the filled pixels."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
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
from PIL import Image

import napari_frame as nf
from napari_frame.errors import InputError
from napari_frame.io.formats import tiff as tiff_format
from napari_frame.io.images import read_image

pytestmark = pytest.mark.usefixtures("in_folder")

#: Offsets and lengths of the pixels, and history.
MOVING = {273, 279, 324, 325, 37395}


def tags(path, but=MOVING):
    but = {*but, 65117}  # The note of invented pixels.
    with tifffile.TiffFile(path) as tiff:
        pages = [
            page.aspage()
            for series in tiff.series
            for level in series.levels
            for page in level.pages
        ]
        return [[(t.code, repr(t.value)) for t in page.tags if t.code not in but] for page in pages]


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (GREY, {"byteorder": ">"}),
        (GREY, {"bigtiff": True, "compression": "lzw", "predictor": True, "rowsperstrip": 7}),
        (GREY, {"byteorder": ">", "compression": "zlib", "predictor": True, "tile": (48, 48)}),
        (GREY.astype("f4"), {"compression": "zstd", "predictor": True}),
        (BYTES, {"compression": "packbits", "photometric": "miniswhite"}),
        (BYTES > 125, {"rowsperstrip": 9}),
        (RGB, {"tile": (32, 32), "compression": "zlib"}),
        (planes(3), {"photometric": "rgb", "planarconfig": "separate", "compression": "zlib"}),
        (planes(5), {"compression": "zlib", "metadata": None}),
        (planes(5), {"volumetric": True, "tile": (2, 32, 32)}),
        (planes(5), {"truncate": True}),
    ],
)
def test_any_layout_keeps_all_its_tags(truth, options, any_size, capsys):
    extra = [(33550, "d", 3, (30.0, 30.0, 0.0)), (65000, "s", 0, "the maker's"), (274, "H", 1, 1)]
    tifffile.imwrite("in.tif", damaged(truth), extratags=extra, resolution=(3, 7), **options)
    assert inpaint("in.tif", "out.tif") == 0
    assert capsys.readouterr().err == ""
    assert_repaired(tifffile.imread("out.tif"), truth)
    assert tags("out.tif") == tags("in.tif")
    assert is_record(read_image(Path("out.tif")).history[0], 256 * (5 if len(truth) == 5 else 1))


@pytest.mark.parametrize(
    "options", [{"compression": "jpeg"}, {"compression": "jpeg2000", "tile": (32, 32)}]
)
def test_a_lossy_codec_changes_no_other_pixel(options, capsys):
    tifffile.imwrite("in.tif", damaged(RGB), **options)
    assert inpaint("in.tif", "out.tif") == 0
    assert "replaced by deflate" in capsys.readouterr().err
    assert_repaired(np.asarray(Image.open("out.tif")), tifffile.imread("in.tif"))


def test_what_was_under_the_mask_is_gone_from_the_file():
    tifffile.imwrite("in.tif", damaged(GREY), compression="zlib")
    with tifffile.TiffFile("in.tif") as tiff:
        strip = Path("in.tif").read_bytes()[tiff.pages[0].dataoffsets[0] :]
    assert inpaint("in.tif", "out.tif") == 0
    assert strip[:200] not in Path("out.tif").read_bytes()


def test_other_series_come_back_and_can_be_chosen(capsys):
    with tifffile.TiffWriter("in.tif") as tiff:
        tiff.write(damaged(GREY))
        tiff.write(damaged(RGB))
    assert inpaint("in.tif", "once.tif") == 0
    assert "first of 2 images" in capsys.readouterr().err
    np.testing.assert_array_equal(tifffile.imread("once.tif", series=1), damaged(RGB))
    assert inpaint("once.tif", "twice.tif", f"{QUICK} --series 1") == 0
    assert_repaired(tifffile.imread("twice.tif", series=0), GREY)
    assert_repaired(tifffile.imread("twice.tif", series=1), RGB)
    assert len(read_image(Path("twice.tif")).history) == 2


@pytest.mark.parametrize("subifds", [2, None])
@pytest.mark.parametrize("target", ["out.tif", "out.zarr", "out.ome.tif"])
def test_coarse_levels_show_the_repair(subifds, target, any_size):
    def shrunk(image, step):
        return image.reshape(64 // step, step, 80 // step, step).mean(axis=(1, 3))

    with tifffile.TiffWriter("in.tif") as tiff:
        tiff.write(damaged(GREY), tile=(32, 32), subifds=subifds, metadata=None)
        for step in (2, 16):
            tiff.write(
                shrunk(damaged(GREY), step).round().astype("u2"), subfiletype=1, metadata=None
            )
    assert inpaint("in.tif", target, NOISE) == 0
    finest, *coarse = map(np.asarray, read_image(Path(target)).levels)
    assert_repaired(finest, GREY)
    for level, step in zip(coarse, (2, 16), strict=True):
        np.testing.assert_allclose(level, shrunk(finest, step), atol=1)


@pytest.mark.parametrize("axes", ["TZCYX", "CTZYX", "ZCTYX"])
def test_ome_keeps_its_metadata_and_stays_valid(axes):
    stack, names = planes(2, 2, 2), ["DAPI <405> & \u03b1", "GFP"]
    metadata = {"axes": axes, "PhysicalSizeX": 0.11, "Channel": {"Name": names}}
    tifffile.imwrite("in.ome.tif", damaged(stack), metadata=metadata, photometric="minisblack")
    assert inpaint("in.ome.tif", "out.ome.tif", NOISE) == 0
    assert_repaired(tifffile.imread("out.ome.tif"), stack)
    before, after = (
        ome_types.from_xml(tifffile.tiffcomment(f"{n}.ome.tif"), validate=True)
        for n in ("in", "out")
    )
    assert after.images[0].pixels == before.images[0].pixels
    assert "filled 1024 pixels" in after.images[0].annotation_refs[0].ref.value


@pytest.mark.parametrize("byteorder", "<>")
def test_imagej_keeps_its_entries_and_gains_a_line_of_info(byteorder):
    lut = np.tile(np.arange(256, dtype="u1"), (3, 1))
    metadata = {
        "axes": "TCYX",
        "unit": "\\u00B5m",
        "finterval": 2.5,
        "Info": "Stärke 5",
        "LUTs": [lut, lut // 2],
        "Ranges": (0.0, 9.0, 1.0, 8.0),
        "Labels": list("abab"),
        "ROI": b"Iout" * 16,
        "Overlays": [b"Iout" * 16] * 2,
        "Properties": {"a": "b"},
    }
    tifffile.imwrite(
        "in.tif",
        damaged(planes(2, 2)),
        imagej=True,
        byteorder=byteorder,
        resolution=(4, 4),
        metadata=metadata,
    )
    assert inpaint("in.tif", "out.tif", NOISE) == 0
    assert_repaired(tifffile.imread("out.tif"), planes(2, 2))
    with tifffile.TiffFile("in.tif") as old, tifffile.TiffFile("out.tif") as new:
        before, after = old.imagej_metadata, new.imagej_metadata
    assert after.pop("Info").startswith(before.pop("Info") + "\nnapari-frame")
    np.testing.assert_equal(after, before)
    result = read_image(Path("out.tif"))
    assert (result.scales["X"], result.channel_names) == ((0.25, "micrometer"), ("a", "b"))


def test_nodata_is_not_learnt_from_and_stays():
    fills, gone = [], np.arange(64)[:, None].repeat(80, 1) < 15
    for nodata in (-9999, 2500):
        heights = np.where(gone, nodata, GREY + 0.5).astype("f4")
        tifffile.imwrite("in.tif", heights, extratags=[(42113, "s", 0, str(nodata))])
        assert inpaint("in.tif", "out.tif", f"{QUICK} --overwrite") == 0
        np.testing.assert_array_equal(tifffile.imread("out.tif")[~HOLE], heights[~HOLE])
        fills.append(tifffile.imread("out.tif")[HOLE])
    np.testing.assert_array_equal(*fills)


@pytest.mark.parametrize(("nodata", "beside"), [(0, 1), (255, 254)])
def test_a_new_value_that_equals_nodata_takes_the_value_beside_it(nodata, beside):
    image = np.full(GREY.shape, beside, np.uint8)
    nf.learn(np.full_like(image, nodata), method="iid").save("nodata.frame")
    tifffile.imwrite("in.tif", image, extratags=[(42113, "s", 0, str(nodata))])
    assert inpaint("in.tif", "out.tif", "--model nodata.frame") == 0
    np.testing.assert_array_equal(tifffile.imread("out.tif"), image)


def test_damage_in_another_threads_file_does_not_fail_a_read(monkeypatch):
    tifffile.imwrite("sound.tif", GREY)
    tifffile.imwrite("cut.tif", planes(6), metadata=None, compression="zlib")
    Path("cut.tif").write_bytes(Path("cut.tif").read_bytes()[: Path("cut.tif").stat().st_size // 2])
    pixels_of, errors = tiff_format._pixels, []

    def while_the_other_is_read(path, level):
        if path.name == "sound.tif":
            with ThreadPoolExecutor(1) as pool:
                errors.append(pool.submit(read_image, Path("cut.tif")).exception())
        return pixels_of(path, level)

    monkeypatch.setattr(tiff_format, "_pixels", while_the_other_is_read)
    np.testing.assert_array_equal(read_image(Path("sound.tif")).data, GREY)
    assert [type(error) for error in errors] == [InputError]
