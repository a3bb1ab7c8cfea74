"""PNG, zarr, MRC and FITS come back with everything but the filled pixels."""

import sys
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from command import (
    BYTES,
    GREY,
    HOLE,
    LABELS,
    NOISE,
    QUICK,
    RGB,
    assert_repaired,
    damaged,
    inpaint,
    is_record,
    planes,
)
from PIL import Image, ImageCms, PngImagePlugin

pytestmark = pytest.mark.usefixtures("in_folder")

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def test_png_keeps_every_chunk():
    info, exif = PngImagePlugin.PngInfo(), Image.Exif()
    info.add_text("Author", "細胞 <b>")
    info.add(b"prVt", b"anything")
    exif.update({274: 3, 271: "maker"})
    Image.fromarray(damaged(RGB)).save(
        "in.png", pnginfo=info, exif=exif, icc_profile=PROFILE, dpi=(600, 300)
    )
    assert inpaint("in.png", "out.png") == 0
    with Image.open("in.png") as old, Image.open("out.png") as new:
        assert is_record(new.info.pop("History"))
        assert (new.info, new.private_chunks) == (old.info, old.private_chunks)
        assert_repaired(np.asarray(new), RGB)


@pytest.mark.parametrize(
    ("source", "target"), [("a.png", "b.png"), ("a.png", "b.tif"), ("a.tif", "b.png")]
)
def test_a_palette_holds_labels(source, target):
    colours, picture = list(range(200, 170, -1)), Image.fromarray(damaged(LABELS))
    picture.putpalette(colours)
    picture.save(source)
    quick = "--method nested --set rounds=0 --set learning_sweeps=3"
    assert inpaint(source, target, quick) == 0
    with Image.open(target) as result:
        assert result.getpalette()[:30] == colours
        np.testing.assert_array_equal(np.asarray(result)[~HOLE], LABELS[~HOLE])
        assert set(np.asarray(result)[HOLE]) <= {1, 4, 9}


@pytest.mark.parametrize("flags", ["", QUICK])
def test_no_label_is_made_up_among_many_but_a_ramp_holds_intensities(flags, capsys, rng):
    picture = Image.fromarray(BYTES // 2 * 2)
    picture.putpalette(rng.integers(256, size=768).tolist())
    picture.save("labels.png")
    assert inpaint("labels.png", "out.png", flags) == 1
    assert "labels" in capsys.readouterr().err
    picture.putpalette([value for level in range(256) for value in (level, 0, level // 2)])
    picture.save("ramp.png")
    assert inpaint("ramp.png", "out.png", flags) == 0


def write_ome_zarr(image, axes, version):
    group = zarr.open_group("in.zarr", mode="w", zarr_format=2 if version == "0.4" else 3)
    datasets = []
    for name, step in (("full", 1), ("half", 2)):
        level = image[..., ::step, ::step]
        chunks = (*[1] * (image.ndim - 2), 24, 24)
        group.create_array(name, shape=level.shape, dtype=level.dtype, chunks=chunks)[:] = level
        scale = [0.25 * step if axis in "yx" else 2.0 for axis in axes]
        datasets.append(
            {"path": name, "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        )
    units = {"t": {"unit": "second"}, "c": {}}
    described = [{"name": axis, **units.get(axis, {"unit": "nanometer"})} for axis in axes]
    ome = {
        "version": version,
        "multiscales": [{"axes": described, "datasets": datasets}],
        "omero": {"channels": [{"label": "a", "color": "00FF00"}, {"label": "b"}]},
    }
    group.attrs.update((ome if version == "0.4" else {"ome": ome}) | {"mine": [1, "µ"]})
    group.create_group("labels").create_array("cells", shape=LABELS.shape, dtype="u1")[:] = LABELS
    return group


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_keeps_its_tree(version, any_size):
    stack = planes(2, 2, 1)
    before = dict(write_ome_zarr(damaged(stack), "tczyx", version).attrs)
    zarr.consolidate_metadata("in.zarr")
    assert inpaint("in.zarr", "out.zarr", NOISE) == 0
    result = zarr.open_group("out.zarr", mode="r")
    after = dict(result.attrs)
    assert "filled 512 pixels" in after.pop("history")
    assert after.pop("napari_frame_invented")
    assert after == before
    assert_repaired(result["full"][:], stack)
    assert result["half"][:].min() > 0
    coarse_hole = HOLE.reshape(32, 2, 40, 2).any(axis=(1, 3))
    assert_repaired(result["half"][:], stack[..., ::2, ::2], coarse_hole)
    np.testing.assert_array_equal(result["labels/cells"][:], LABELS)
    np.testing.assert_array_equal(zarr.open("in.zarr/full", mode="r")[:], damaged(stack))


def test_a_sharded_array_keeps_its_codecs():
    old = zarr.create_array("in.zarr", shape=GREY.shape, dtype="u2", chunks=(8, 8), shards=(32, 32))
    old[:] = damaged(GREY)
    assert inpaint("in.zarr", "out.zarr") == 0
    new = zarr.open_array("out.zarr", mode="r")
    assert_repaired(new[:], GREY)
    assert new.metadata.codecs == old.metadata.codecs
    assert is_record(new.attrs["history"])


@pytest.mark.parametrize(
    "truth", [GREY.astype(">f4"), planes(2).astype("i2"), BYTES.view("i1") // 2]
)
def test_mrc_keeps_its_header(truth, any_size):
    with mrcfile.new("in.mrc", damaged(truth)) as file:
        file.voxel_size, file.header.origin = (1.35, 1.4, 3), (1, 2, 3)
        file.set_extended_header(np.frombuffer(b"extended", "V1"))
        file.header.exttyp = b"SERI"
    assert inpaint("in.mrc", "out.mrc") == 0
    with mrcfile.open("in.mrc") as old, mrcfile.open("out.mrc") as new:
        assert_repaired(new.data, truth)
        changed = {
            name for name in old.header.dtype.names if np.any(old.header[name] != new.header[name])
        }
        assert changed <= {"dmin", "dmax", "dmean", "rms", "nlabl", "label"}
        assert new.header.dmean == pytest.approx(new.data.mean(), rel=1e-3)
        assert new.extended_header.tobytes() == b"extended"
        assert "seed=7" in " ".join(new.get_labels())


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
@pytest.mark.parametrize("kind", ["unsigned", "scaled", "float", "compressed"])
def test_fits_keeps_its_cards_and_other_units(kind, name):
    header = fits.Header({"CTYPE1": "RA---TAN", "CRVAL1": 10.68, "OBJECT": "M 31"})
    values = damaged(GREY) if kind == "unsigned" else damaged(GREY * np.float32(0.37))
    hdu = (fits.CompImageHDU if kind == "compressed" else fits.ImageHDU)(values, header, name="SCI")
    if kind == "scaled":
        hdu.scale("int16", bscale=0.25, bzero=100)
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5, 2.5])])
    other = fits.CompImageHDU(GREY * np.float32(0.11), name="ERR")
    fits.HDUList([fits.PrimaryHDU(), hdu, table, other]).writeto(name, checksum=True)
    assert inpaint(name, f"b{name}") == 0
    with fits.open(name) as old, fits.open(f"b{name}", checksum=True) as new:
        assert is_record(" ".join(new[1].header["HISTORY"]))
        assert [
            c.image
            for c in new[1].header.cards
            if c.keyword not in ("HISTORY", "CHECKSUM", "DATASUM")
        ] == [c.image for c in old[1].header.cards if c.keyword not in ("CHECKSUM", "DATASUM")]
        assert_repaired(new[1].data, old[1].data)
        for number in (2, 3):
            np.testing.assert_array_equal(new[number].data, old[number].data)


def test_fits_without_astropy_gives_the_command_that_installs_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    monkeypatch.delitem(sys.modules, "napari_frame.io.formats.fits", raising=False)
    tifffile.imwrite("in.tif", GREY)
    assert inpaint("in.tif", "out.fits") == 1
    assert "pip install astropy" in capsys.readouterr().err


WRITERS = {
    "tif": lambda name: tifffile.imwrite(name, planes(6), metadata=None, compression="zlib"),
    "ij.tif": lambda name: tifffile.imwrite(name, planes(6), imagej=True),
    "ome.tif": lambda name: tifffile.imwrite(name, planes(6)),
    "png": lambda name: Image.fromarray(RGB).save(name),
    "jpg": lambda name: Image.fromarray(RGB).save(name),
    "mrc": lambda name: mrcfile.write(name, GREY),
    "fits": lambda name: fits.writeto(name, GREY),
    "zarr": lambda name: zarr.create_array(name, data=GREY, chunks=(16, 16)),
}


@pytest.mark.parametrize("kept", [0, 0.5, 0.8])
@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_that_is_cut_off_gives_one_line_and_no_output(suffix, kept, any_size, capsys):
    WRITERS[suffix](name := f"in.{suffix}")
    path = Path(name, "c/3/0") if suffix == "zarr" else Path(name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    target = "out.png" if suffix == "jpg" else f"out.{suffix}"
    assert inpaint(name, target, f"{QUICK} --save-mask saved.tif") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert name in line
    assert {file.name for file in Path().iterdir()} == {name, "hole.png"}
