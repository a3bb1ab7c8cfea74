"""Which pixels the command fills, and in which files."""

from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from command import GREY, HOLE, QUICK, RGB, SHAPE, assert_repaired, damaged, inpaint, planes
from PIL import Image, ImageOps

from napari_frame.cli.main import main
from napari_frame.io.images import read_image
from napari_frame.io.masks import MaskFile
from napari_frame.io.stored import StoredImage
from napari_frame.io.writing import write_image

pytestmark = pytest.mark.usefixtures("in_folder")


@pytest.mark.parametrize("order", ["tzyx", "yxt", "ytx", "cyxt"])
@pytest.mark.parametrize("named", [True, False])
def test_one_mask_serves_every_plane_in_any_order(order, named):
    stack = planes(*[2, 5][4 - len(order) :])
    places = [order.index(axis) for axis in sorted(order, key="ctzyx".index)]
    data = np.moveaxis(damaged(stack), range(stack.ndim), places)
    zarr.create_array("in.zarr", data=data, dimension_names=list(order) if named else None)
    assert inpaint("in.zarr", "out.zarr") == 0
    assert_repaired(zarr.open_array("out.zarr")[:].transpose(places), stack)


@pytest.mark.parametrize("axes", ["CYX", "TYX", "ZYX"])
def test_a_mask_may_differ_by_plane(axes):
    stack, holes = planes(2), np.stack([HOLE, HOLE[::-1]])
    for name, data in (("in.tif", damaged(stack, holes)), ("holes.tif", holes.astype("u1"))):
        tifffile.imwrite(name, data, imagej=True, metadata={"axes": axes})
    assert inpaint("in.tif", "out.tif", f"{QUICK} --save-mask saved.tif", "holes.tif") == 0
    for repaired, truth, hole in zip(tifffile.imread("out.tif"), stack, holes, strict=True):
        assert_repaired(repaired, truth, hole)
    np.testing.assert_array_equal(tifffile.imread("saved.tif"), holes * 255)


def test_a_mask_that_does_not_fit_is_refused(capsys):
    tifffile.imwrite("in.tif", GREY)
    assert inpaint("in.tif", "out.tif", mask=HOLE.T) == 1
    assert "(80, 64), which does not fit" in capsys.readouterr().err


@pytest.mark.parametrize("photometric", ["miniswhite", "minisblack"])
def test_a_1_bit_mask_selects_its_set_bits(photometric):
    tifffile.imwrite("in.tif", damaged(GREY))
    tifffile.imwrite("bits.tif", HOLE, photometric=photometric)
    assert inpaint("in.tif", "out.tif", mask="bits.tif") == 0
    assert_repaired(tifffile.imread("out.tif"), GREY)


@pytest.mark.parametrize("orientation", [5, 6, 7, 8])
def test_a_mask_painted_on_the_upright_view_is_turned_back(orientation):
    stored = Image.fromarray(HOLE)
    stored.getexif()[274] = orientation
    Image.fromarray(np.asarray(ImageOps.exif_transpose(stored))).save("upright.png")
    image = StoredImage.of(GREY, orientation=orientation)
    mask, _ = MaskFile(Path("upright.png"), None).laid_on(image, Path("in.tif"), 0)
    np.testing.assert_array_equal(mask, HOLE)


def with_blank(name):
    hdu = fits.PrimaryHDU(np.where(HOLE, 7, GREY).astype("i2"))
    hdu.header["BLANK"] = 7
    hdu.writeto(name)


MISSING = {
    "nan.mrc": lambda name: mrcfile.write(name, np.where(HOLE, np.nan, GREY).astype("f4")),
    "gap.zarr": lambda name: zarr.create_array(
        name, data=np.where(HOLE, 65535, GREY), chunks=(8, 8)
    ),
    "nodata.tif": lambda name: tifffile.imwrite(
        name, damaged(GREY), extratags=[(42113, "s", 0, "0")]
    ),
    "blank.fits": with_blank,
}


@pytest.mark.filterwarnings("ignore:Data array contains NaN")
@pytest.mark.parametrize("name", MISSING)
def test_with_no_mask_exactly_the_missing_pixels_are_filled(name, any_size):
    MISSING[name](name)
    assert inpaint(name, f"out-{name}", f"{QUICK} --save-mask saved.png", None) == 0
    assert_repaired(np.asarray(read_image(Path(f"out-{name}")).data, "u2"), GREY)
    np.testing.assert_array_equal(Image.open("saved.png"), HOLE * 255)


def test_hot_pixels_among_sparse_counts_are_missing_too(rng):
    counts = rng.poisson(0.3, SHAPE).astype("u2")
    counts[5, 5], counts[50, 9] = 400, 900
    tifffile.imwrite("in.tif", counts)
    assert inpaint("in.tif", "out.tif", f"{QUICK} --missing --save-mask saved.tif", None) == 0
    assert np.argwhere(tifffile.imread("saved.tif")).tolist() == [[5, 5], [50, 9]]
    assert tifffile.imread("out.tif").max() < 9


def test_a_time_series_does_not_flicker(rng):
    movie = (GREY + rng.normal(0, 60, (6, *SHAPE))).astype("u2")
    tifffile.imwrite("in.tif", damaged(movie), imagej=True, metadata={"axes": "TYX"})
    assert inpaint("in.tif", "out.tif") == 0
    steps = np.diff(tifffile.imread("out.tif").astype(float), axis=0)
    assert steps[:, HOLE].std() == pytest.approx(steps[:, ~HOLE].std(), rel=0.5)


def test_a_batch_goes_on_past_a_bad_file_and_skips_what_is_done(capsys):
    Path("raw").mkdir()
    Image.fromarray(HOLE).save("raw/dust.png")
    Image.fromarray(damaged(RGB)).save("raw/a.jpg")
    Path("raw/b.tif").write_bytes(b"II*")
    tifffile.imwrite("raw/c.ome.tif", damaged(GREY))
    Path("raw/notes.txt").write_text("not an image")
    line = f"inpaint raw --seed 7 raw/dust.png -o clean --save-mask masks {QUICK}".split()
    assert main(line) == 1
    said = capsys.readouterr().err
    assert "b.tif cannot be read" in said
    assert "2 filled, 0 done before, 1 failed" in said
    done = {path: path.stat().st_mtime_ns for path in Path("clean").iterdir()}
    assert {path.name for path in done} == {"a.png", "c.ome.tif"}
    assert len(list(Path("masks").iterdir())) == 2

    tifffile.imwrite("raw/b.tif", damaged(GREY))
    assert main(line) == 0
    assert "1 filled, 2 done before, 0 failed" in capsys.readouterr().err
    assert {path: path.stat().st_mtime_ns for path in done} == done
    assert_repaired(tifffile.imread("clean/b.tif"), GREY)


def test_two_inputs_of_one_name_are_refused(capsys):
    for name in ("a.png", "a.jpg"):
        Image.fromarray(RGB).save(name)
    assert main(["inpaint", "a.*", "--missing", "-o", "clean"]) == 1
    assert "would both become a.png" in capsys.readouterr().err


def test_the_recorded_seed_repeats_the_fill():
    tifffile.imwrite("in.tif", GREY)
    Image.fromarray(HOLE).save("hole.png")
    line = f"inpaint in.tif hole.png --quiet {QUICK} -o".split()
    assert main([*line, "first.tif"]) == 0
    seed = read_image(Path("first.tif")).history[0].split("seed=")[1].split()[0]
    assert main([*line, "again.tif", "--seed", seed]) == 0
    assert Path("again.tif").read_bytes() == Path("first.tif").read_bytes()


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.zarr", "a.mrc", "a.fits"])
def test_an_empty_mask_gives_a_copy_and_says_so(name, capsys):
    write_image(Path(name), StoredImage.of(GREY))
    assert inpaint(name, f"b{name}", mask=HOLE & False) == 0
    assert "none was filled" in capsys.readouterr().err
    np.testing.assert_array_equal(read_image(Path(f"b{name}")).data, GREY)


@pytest.mark.parametrize("kinds", ["", "--kinds line,speck"])
def test_each_image_of_a_batch_has_its_own_defects_found(kinds):
    truths = {"a.tif": (GREY, 20), "b.tif": (RGB, 55)}
    for name, (truth, column) in truths.items():
        image = truth.copy()
        image[:, column] = 0
        tifffile.imwrite(name, image)
    flags = f"a.tif b.tif -o out --find-defects --grow 0 --save-mask masks {QUICK} {kinds}"
    assert main(["inpaint", *flags.split(), "--seed=1"]) == 0
    for name, (truth, column) in truths.items():
        used = tifffile.imread(f"masks/{name}.mask.tif") > 0
        assert used[:, column].all()
        assert used.mean() < 0.05
        assert_repaired(tifffile.imread(f"out/{name}"), truth, used)
        assert 'mask="found"' in read_image(Path("out", name)).history[-1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--threshold 4", "need --find-defects"),
        ("--find-defects --kinds dust", "'dust' is no kind"),
        ("--find-defects --grow -1", "from 0 up"),
        ("--find-defects --threshold nan", "not a number"),
    ],
)
def test_bad_options_of_finding_are_refused(flags, message, capsys):
    tifffile.imwrite("in.tif", GREY)
    assert inpaint("in.tif", "out.tif", flags, mask=None) == 1
    assert message in capsys.readouterr().err
    assert not Path("out.tif").exists()
