"""An output differs from its input only in the fill, and holds nothing that was removed."""

import io
import json
import os
import struct
import zipfile
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from command import (
    BYTES,
    GREY,
    HOLE,
    NOISE,
    QUICK,
    RGB,
    SHAPE,
    assert_repaired,
    damaged,
    inpaint,
    planes,
)
from PIL import Image, PngImagePlugin
from textures import box

import napari_frame as nf
from napari_frame.io.formats import tiff
from napari_frame.io.images import read_image
from napari_frame.io.stored import StoredImage
from napari_frame.io.units import Scale
from napari_frame.io.writing import write_image

pytestmark = pytest.mark.usefixtures("in_folder")


def thumbnail():
    Image.fromarray(damaged(RGB)).save(stream := io.BytesIO(), "JPEG")
    return stream.getvalue()


@pytest.mark.parametrize(("writer", "target"), [("edit", "out.tif"), ("write", "out.ome.tif")])
@pytest.mark.parametrize("page", [0, 1])
def test_a_writer_that_changes_another_pixel_leaves_no_output(
    writer, target, page, monkeypatch, capsys, any_size
):
    tifffile.imwrite("in.tif", planes(2), photometric="minisblack")
    faithful = getattr(tiff, writer)

    def faulty(*arguments):
        kept, draft = faithful(*arguments), arguments[1 if writer == "edit" else 0]
        tifffile.memmap(draft)[page, -1, -1] += 1
        return kept

    monkeypatch.setattr(tiff, writer, faulty)
    monkeypatch.setattr(tiff, "is_lazy", lambda _: False)  # Tiles could not be mapped.
    assert inpaint("in.tif", target, NOISE) == 1
    assert "differed from what was meant" in capsys.readouterr().err
    assert sorted(os.listdir()) == ["hole.png", "in.tif"]  # noqa: PTH208


@pytest.mark.parametrize("series", [0, 1])
def test_each_file_of_an_ome_tiff_gives_its_own_pixels(series, any_size):
    images = "".join(
        f'<Image ID="Image:{n}"><Pixels ID="Pixels:{n}" DimensionOrder="XYCZT" Type="uint16" '
        'SizeX="80" SizeY="64" SizeC="1" SizeZ="1" SizeT="1"><TiffData PlaneCount="1">'
        f'<UUID FileName="{n}.ome.tif">urn:uuid:{n}</UUID></TiffData></Pixels></Image>'
        for n in range(2)
    )
    for number, plane in enumerate(planes(2)):
        root = f'xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{number}"'
        xml = f'<?xml version="1.0"?><OME {root}>{images}</OME>'
        tifffile.imwrite(f"{number}.ome.tif", damaged(plane), description=xml, metadata=None)
    assert inpaint("0.ome.tif", "out.ome.tif", f"{QUICK} --series {series}") == 0
    assert_repaired(tifffile.imread("out.ome.tif"), planes(2)[series])


def test_a_page_that_shows_the_picture_is_a_level_without_saying_so():
    with tifffile.TiffWriter("in.tif") as file:
        for step in (1, 2):
            file.write(damaged(GREY)[::step, ::step], metadata=None)
    assert inpaint("in.tif", "out.tif") == 0
    assert tifffile.imread("out.tif", key=1).min() > 0


@pytest.mark.parametrize("deflated", [False, True])
def test_xmp_loses_its_thumbnail_and_no_more(deflated):
    xmp = "<dc:title>Ada</dc:title><xmpGImg:image>/9j/old</xmpGImg:image>"
    (info := PngImagePlugin.PngInfo()).add_itxt("XML:com.adobe.xmp", xmp, zip=deflated)
    Image.fromarray(RGB).save("in.png", pnginfo=info)
    assert inpaint("in.png", "out.png", NOISE) == 0
    with Image.open("out.png") as result:
        assert result.text["XML:com.adobe.xmp"] == xmp.replace("/9j/old", " " * 7)


def test_a_picture_of_half_the_size_is_no_level():
    with tifffile.TiffWriter("in.tif") as file:
        for page in (damaged(GREY), GREY[:32, :40]):
            file.write(page, metadata=None)
    assert inpaint("in.tif", "out.tif") == 0
    assert np.array_equal(tifffile.imread("out.tif", key=1), GREY[:32, :40])


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        ("ms", (2, "millisecond")),
        ("Microns", (2, "micrometer")),
        ("\u03bcm", (2, "micrometer")),
        ("A", (2, "angstrom")),
        ("days", (172_800, "second")),
        ("volt", None),
        ("1/nm", None),
        ("9**9**9", None),
    ],
)
def test_units_are_read_by_their_meaning(unit, expected):
    assert Scale.of(2, unit) == expected


def test_a_screens_dpi_is_no_pixel_size_and_a_microscopes_tag_is(capsys):
    screen = {"resolution": (96, 96), "resolutionunit": "inch", "metadata": None}
    fei = [(34682, "s", 0, "[Scan]\r\nPixelWidth=4.5e-009\r\nPixelHeight=4.5e-009\r\n")]
    for name, tags, size in [("plain", [], None), ("fei", fei, (4.5, "nanometer"))]:
        tifffile.imwrite(f"{name}.tif", GREY, extratags=tags, **screen)
        assert inpaint(f"{name}.tif", f"{name}.ome.tif", NOISE) == 0
        assert read_image(Path(f"{name}.ome.tif")).scales.get("X") == pytest.approx(size)
    assert "a screen's dots per inch" in capsys.readouterr().err


def test_samples_keep_their_meaning(capsys):
    tifffile.imwrite("luma.tif", RGB, photometric="ycbcr", subsampling=(1, 1))
    assert inpaint("luma.tif", "out.tif", NOISE) == 0
    assert read_image(Path("out.tif")).colour == "ycbcr"
    tifffile.imwrite("in.tif", np.dstack([RGB, BYTES]), extrasamples=["assocalpha"])
    assert inpaint("in.tif", "out.ome.tif", NOISE) == 0
    assert read_image(Path("out.ome.tif")).premultiplied
    assert inpaint("in.tif", "out.png", NOISE) == inpaint("luma.tif", "luma.ome.tif", NOISE) == 1


def test_a_lossy_zarr_is_written_anew():
    from numcodecs import Quantize

    options = {"zarr_format": 2, "filters": [Quantize(1, "f4")]}
    before = zarr.create_array("in.zarr", data=damaged(np.float32(GREY / 7)), **options)[:]
    assert inpaint("in.zarr", "out.zarr") == 0
    assert not zarr.open_array("out.zarr").filters
    assert_repaired(zarr.open_array("out.zarr")[:], before)


def test_no_thumbnail_survives():
    old = thumbnail()
    first = struct.pack("<HHHI4sI", 1, 271, 2, 4, b"Cam\0", 26)
    second = struct.pack("<H" + "HHII" * 2 + "I", 2, 513, 4, 1, 56, 514, 4, 1, len(old), 0)
    exif = b"Exif\0\0II*\0\x08\0\0\0" + first + second + old
    (info := PngImagePlugin.PngInfo()).add(b"prVW", old)
    for name in ("in.png", "in.jpg"):
        Image.fromarray(RGB).save(name, exif=exif, pnginfo=info)
    resources = b"8BIM" + struct.pack(">HHI", 1036, 0, len(old)) + old + bytes(len(old) % 2)
    resources += (other := b"8BIM" + struct.pack(">HHI", 1005, 0, 4) + b"keep")
    tifffile.imwrite("in.tif", RGB, extratags=[(34377, "B", len(resources), resources)])
    for source, target, kept in [
        ("png", "a.png", b"Cam"),
        ("jpg", "b.png", b"Cam"),
        ("tif", "c.tif", other),
    ]:
        assert inpaint(f"in.{source}", target, NOISE) == 0
        assert old[-200:] in Path(f"in.{source}").read_bytes()
        assert old[-200:] not in Path(target).read_bytes()
        assert kept in Path(target).read_bytes()


def test_a_model_without_pixels_holds_no_patch_of_its_example():
    settings = nf.MultiscaleSettings(keep_pixels=False, pursuit=nf.PursuitSettings(max_features=0))
    for textons in nf.model.unwrap(nf.learn(GREY, settings=settings, rng=0)).texture.levels:
        assert np.bincount(textons.labels[textons.labels >= 0]).min() >= 3


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_links_are_refused_and_a_private_file_stays_private(capsys):
    zarr.create_array("in.zarr", data=GREY)
    tifffile.imwrite("in.tif", GREY)
    Path("in.zarr/other").symlink_to(Path("in.tif").resolve())
    assert inpaint("in.zarr", "out.zarr") == 1
    assert "is a link" in capsys.readouterr().err
    Path("out.tif").touch(0o600)
    assert inpaint("in.tif", "out.tif", f"{QUICK} --overwrite") == 0
    assert Path("out.tif").stat().st_mode & 0o777 == 0o600


def test_what_is_too_large_is_refused_before_it_is_unpacked(capsys):
    zarr.create_array("in.zarr", shape=(10**8, 10**8), chunks=(1024, 1024), dtype="u1")
    assert inpaint("in.zarr", "out.zarr") == 1
    assert "TiB" in capsys.readouterr().err
    nf.learn(GREY, method="iid").save("a.frame")
    with (
        zipfile.ZipFile("a.frame") as old,
        zipfile.ZipFile("b.frame", "w", zipfile.ZIP_BZIP2) as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name))
    with pytest.raises(nf.InputError, match="not a napari-frame model"):
        nf.load("b.frame")


def test_a_fits_card_cannot_control_the_terminal(capfd):
    fits.writeto("in.fits", GREY, fits.Header({"NOTE": "text"}))
    Path("in.fits").write_bytes(Path("in.fits").read_bytes().replace(b"NOTE    =", b"\x1b[31mRED "))
    inpaint("in.fits", "out.tif")
    said = "".join(capfd.readouterr())
    assert "RED" in said
    assert "\x1b" not in said


@pytest.mark.parametrize("suffix", ["tif", "ome.tif", "png", "zarr", "fits", "mrc.gz", "nii", "h5"])
def test_a_file_says_where_it_was_filled_and_a_later_fill_adds_to_that(suffix):
    tifffile.imwrite("in.tif", damaged(GREY))
    other = np.roll(HOLE, (30, -30), (0, 1))
    assert inpaint("in.tif", f"a.{suffix}", NOISE) == 0
    assert inpaint(f"a.{suffix}", f"b.{suffix}", NOISE, mask=other) == 0
    for name, expected in (("a", HOLE), ("b", HOLE | other)):
        image = read_image(Path(f"{name}.{suffix}"))
        assert np.array_equal(image.invented, np.flatnonzero(expected))
        assert_repaired(np.asarray(image.data), GREY, expected)


def test_invented_pixels_follow_their_axes_and_are_not_learnt_from():
    invented = np.indices(SHAPE)[0] >= 44
    noise = np.random.default_rng(0).integers(256, size=RGB.shape, dtype="u1")
    flat = np.flatnonzero(np.dstack([invented] * 3))
    fills = []
    for name, junk in (("a", noise), ("b", 255 - noise)):
        pixels = np.where(invented[..., None], junk, RGB)
        write_image(Path(f"{name}.tif"), StoredImage((pixels,), "YXS", colour="rgb", invented=flat))
        assert inpaint(f"{name}.tif", f"{name}.fits", "--method iid") == 0
        fills.append(fits.getdata(f"{name}.fits")[:, HOLE])
    assert np.array_equal(*fills)
    expected = np.flatnonzero([invented | HOLE] * 3)
    assert np.array_equal(read_image(Path("a.fits")).invented, expected)


def test_invented_pixels_do_not_enter_a_cross_validation():
    invented, rows = np.indices(SHAPE)[0] >= 48, []
    for fill in (GREY[::-1], GREY[::-1, ::-1]):
        pixels = np.where(invented, fill, GREY)
        write_image(Path("in.tif"), StoredImage((pixels,), "YX", invented=np.flatnonzero(invented)))
        flags = "--method iid --cross-validate table.json --overwrite"
        assert inpaint("in.tif", "out.tif", flags, box(SHAPE, 4)) == 0
        rows += json.loads(Path("table.json").read_text())
    assert rows[0]["holes"] > 1
    assert rows[0] == rows[1]


def test_a_scaled_nifti_keeps_its_stored_values_and_its_place():
    scan = nibabel.Nifti1Image(damaged(planes(2)).T.astype("i2"), np.diag([-1.1, 1.1, 3, 1]))
    scan.header.set_slope_inter(0.37, 12)
    nibabel.save(scan, "in.nii.gz")
    assert inpaint("in.nii.gz", "out.nii.gz") == 0
    result = nibabel.load("out.nii.gz")
    assert np.allclose(result.affine, scan.affine)
    assert result.dataobj.slope == pytest.approx(0.37)
    assert_repaired(result.dataobj.get_unscaled().T, planes(2).astype("i2"))


def test_one_of_several_hdf5_datasets_is_named(any_size, capsys):
    with h5py.File("in.h5", "w") as file:
        file["dark"], file["scan/mask"] = GREY, HOLE
        file.create_dataset("scan/image", data=damaged(GREY), compression="gzip").attrs["gain"] = 2
    assert inpaint("in.h5", "out.h5") == 1
    assert "several datasets" in capsys.readouterr().err
    assert inpaint("in.h5[scan/image]", "out.h5", mask="in.h5[/scan/mask]") == 0
    with h5py.File("out.h5") as file:
        assert_repaired(file["scan/image"][()], GREY)
        assert file["scan/image"].attrs["gain"] == 2
        assert np.array_equal(file["dark"], GREY)


def test_the_pictures_of_a_tilt_series_keep_their_own_exposure():
    stack = np.float32(planes(6) * np.arange(1, 7)[:, None, None] ** 2)
    masks = np.array([np.roll(HOLE, 4 * number, 1) for number in range(6)])
    mrcfile.write("in.ali", stack * ~masks)
    tifffile.imwrite("masks.tif", masks)
    assert inpaint("in.ali", "out.ali", mask="masks.tif") == 0
    for result, truth, mask in zip(mrcfile.read("out.ali"), stack, masks, strict=True):
        assert_repaired(result, truth, mask)
    assert inpaint("in.ali", "deep.ali", "--method iid --volume", mask="masks.tif") == 0
    said = ("".join(read_image(Path(name)).history) for name in ("out.ali", "deep.ali"))
    assert ["stack=" in history for history in said] == [True, False]


def test_a_dm3_is_read_with_its_pixel_size():
    def entry(name, value):
        label = struct.pack(">H", len(name)) + name.encode()
        if isinstance(value, dict | list):
            items = value.items() if isinstance(value, dict) else [("", item) for item in value]
            head = struct.pack(">BBI", isinstance(value, dict), 0, len(value))
            return b"\x14" + label + head + b"".join(entry(*item) for item in items)
        kind = {"uint16": 4, "uint32": 5, "float32": 6}[value.dtype.name]
        types = [20, kind, value.size] if value.ndim else [kind]
        head = struct.pack(f">{1 + len(types)}I", len(types), *types)
        return b"\x15" + label + b"%%%%" + head + value.tobytes()

    unit = np.frombuffer("nm".encode("utf-16-le"), "<u2")
    axis = {"Origin": np.float32(0), "Scale": np.float32(0.25), "Units": unit}
    pixels = {"Calibrations": {"Dimension": [axis, axis]}, "Data": np.float32(GREY)}
    pixels |= {"DataType": np.uint32(2), "Dimensions": list(np.uint32(SHAPE[::-1]))}
    body = entry("", {"ImageList": [{"ImageData": pixels}]})[3:]
    Path("in.dm3").write_bytes(struct.pack(">3I", 3, len(body) + 4, 1) + body + bytes(8))
    image = read_image(Path("in.dm3"))
    assert np.array_equal(image.data, GREY)
    assert image.scales["X"] == (0.25, "nanometer")
