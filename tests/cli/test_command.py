from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from textures import box, micrograph

import napari_frame as nf
from napari_frame.cli.main import main
from napari_frame.io.images import read_image
from napari_frame.io.masks import read_mask
from napari_frame.io.stored import StoredImage
from napari_frame.io.writing import write_image

IMAGE, MASK = micrograph(), box()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, quick_model):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("image.tif", IMAGE)
    Image.fromarray(MASK).save("mask.png")
    quick_model.save("model.frame")
    return tmp_path


def run(line):
    return main(line.split())


@pytest.mark.parametrize("source", ["Zelle µ.TIF", "Zelle µ.PNG", "Zelle µ.zarr"])
@pytest.mark.parametrize("target", ["細胞.Tiff", "細胞.png", "細胞.ZARR"])
def test_inpaint_keeps_sixteen_bits_between_any_formats(source, target, folder, quick_model):
    write_image(folder / source, StoredImage.of(IMAGE))
    assert (
        main(["inpaint", source, "mask.png", "--model=model.frame", "--seed=4", "-o", target]) == 0
    )
    found = np.asarray(read_image(folder / target).data)
    assert found.dtype == np.uint16
    np.testing.assert_array_equal(found, nf.inpaint(IMAGE, MASK, model=quick_model, rng=4))


def test_sixteen_bit_colour_png(folder):
    colour = np.dstack([IMAGE, IMAGE.T, IMAGE[::-1]])
    (folder / "colour.png").write_bytes(imagecodecs.png_encode(colour))
    assert run("inpaint colour.png mask.png -o out.tif --set scales=1") == 0
    np.testing.assert_array_equal(tifffile.imread("out.tif")[~MASK], colour[~MASK])
    assert read_image(folder / "out.tif").channel_axis == 2


def test_a_hyperstack_keeps_its_axes_and_calibration():
    stack = micrograph((3, 2, 64, 64))
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 0.5}
    tifffile.imwrite("stack.tif", stack, imagej=True, resolution=(4, 4), metadata=metadata)
    tifffile.imwrite("mask.tif", np.stack([MASK] * 3), photometric="minisblack", compression="lzw")
    assert run("inpaint stack.tif mask.tif -o out.tif --slices --set scales=1") == 0
    with tifffile.TiffFile("out.tif") as tiff:
        assert (tiff.series[0].axes, tiff.pages[0].resolution) == ("ZCYX", (4, 4))
        assert tiff.imagej_metadata["spacing"] == 0.5
        changed = tiff.asarray() != stack
    assert changed[..., MASK].mean() > 0.9
    assert not changed[..., ~MASK].any()


def test_learn_then_synthesize(capsys):
    changes = "--set pursuit.max_features=2 --set bank.gabor_scales=[4]"
    assert run(f"learn image.tif image.tif -o m.frame {changes}") == 0
    assert "100%" in capsys.readouterr().err
    model = nf.load("m.frame")
    assert (len(model.features), model.settings.bank.gabor_scales) == (2, (4.0,))
    assert run("synthesize m.frame 30 40 --tileable --seed 1 -o a.png --quiet") == 0
    assert capsys.readouterr().err == ""
    np.testing.assert_array_equal(
        Image.open("a.png"), nf.synthesize(model, (30, 40), tileable=True, rng=1)
    )
    assert run("synthesize m.frame 50 -o b.zarr") == 0
    assert zarr.open("b.zarr")[:].std() == pytest.approx(400, rel=0.3)


def test_settings_are_listed_with_their_help(capsys):
    assert run("settings") == 0
    assert "bank.orientations=6\n    Directions of each Gabor filter." in capsys.readouterr().out


def palette(colours, indices, **info):
    image = Image.fromarray(indices.astype(np.uint8))
    image.putpalette(np.ravel(colours).tolist())
    image.info.update(info)
    return image


def painted(stroke, ground):
    return Image.fromarray(np.where(MASK[..., None], stroke, ground).astype(np.uint8))


@pytest.mark.parametrize(
    "image",
    [
        Image.fromarray(MASK),
        Image.fromarray(MASK.astype(np.uint8)),
        Image.fromarray(MASK.astype(np.uint16) * 256),
        palette([[0, 0, 0], [255, 0, 0]], MASK),
        palette([[255, 255, 255], [0, 0, 0]], ~MASK),
        palette([[68, 1, 84], [253, 231, 37]], MASK),
        palette([[255, 255, 255], [0, 0, 0]], MASK, transparency=0),
        painted([0, 0, 200], [0, 0, 0]),
        painted([255, 255, 255, 255], [0, 0, 0, 255]),
        painted([0, 0, 0, 255], [255, 255, 255, 0]),
        painted([0, 128], [0, 0]),
    ],
)
def test_masks_as_people_save_them(image, folder):
    image.save("saved.png")
    np.testing.assert_array_equal(read_mask(folder / "saved.png").data != 0, MASK)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("inpaint image.tif mask.png -o image.tif --overwrite", "would change the input"),
        ("inpaint image.tif mask.png -o link.tif --overwrite", "would change the input"),
        ("inpaint image.tif mask.png -o ./mask.png --overwrite", "would change the input"),
        ("inpaint image.tif mask.png -o float.tif", "exists already"),
        ("inpaint image.tif mask.png -o out.gif", "no known format"),
        ("inpaint image.tif mask.png -o out.jpg", "pass --lossy"),
        ("inpaint image.tif mask.png -o out.jpg --lossy", "JPEG holds only"),
        ("inpaint float.tif mask.png -o out.mrc", "MRC cannot hold float64"),
        ("inpaint image.tif mask.png -o out.tif --series 1", "none is number 1"),
        (
            "inpaint image.tif mask.png -o out.tif --save-mask out.tif",
            "both the result and its mask",
        ),
        ("inpaint image.tif mask.png -o out.png --save-mask mask.png --overwrite", "would change"),
        (
            "inpaint image.tif mask.png -o out.png --model model.frame --method iid",
            "brings its own",
        ),
        ("inpaint image.tif float.tif mask.png -o .", "holds the inputs"),
        ("inpaint image.tif float.tif mask.png -o out.tif", "go into a folder"),
        ("inpaint image.tif mask.png -o nowhere/out.tif", "does not exist"),
        ("inpaint float.tif mask.png -o out.png", "PNG cannot hold"),
        ("inpaint missing.tif mask.png -o out.png", "missing.tif does not exist"),
        ("inpaint cut.tif mask.png -o out.png", "cut.tif cannot be read"),
        ("inpaint image.tif mask.png -o out.png --set colour=3", "no setting 'colour'"),
        ("inpaint image.tif mask.png -o out.png --set scales=many", "cannot be 'many'"),
        ("inpaint image.tif mask.png -o out.tif --missing", "give it as --mask"),
        ("inpaint image.tif mask.png -o out.tif --model no.frame", "frame: no.frame"),
        ("synthesize model.frame 8 8 8 -o out.png", "with the axes ZYX and 1 channel(s)"),
        ("learn image.tif -o out.tif", "End it with .frame"),
        ("synthesize image.tif 9 -o out.tif", "not a napari-frame model"),
    ],
)
def test_refusals_change_nothing(line, message, folder, capsys):
    tifffile.imwrite("float.tif", IMAGE / 2)
    (folder / "cut.tif").write_bytes((folder / "image.tif").read_bytes()[:999])
    (folder / "link.tif").hardlink_to("image.tif")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(line) == 1
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_format_that_has_no_effect_gets_a_warning(capsys):
    assert run("inpaint image.tif mask.png -o out.tif --format png --method iid") == 0
    assert "--format is for results in a folder" in capsys.readouterr().err


def test_an_interrupted_write_leaves_nothing(folder, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    before = set(folder.iterdir())
    monkeypatch.setattr(tifffile.TiffWriter, "write", interrupted)
    assert run("synthesize model.frame 9 -o out.tif") == 130
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize("keep", ["true", "false"])
def test_learning_says_when_the_file_holds_pixels(keep, capsys):
    assert run(f"learn image.tif -o new.frame --set scales=1 --set keep_pixels={keep}") == 0
    assert ("holds pixels of the example" in capsys.readouterr().err) == (keep == "true")


@pytest.mark.parametrize("shape", [(300,), (12, 14, 16), (20, 30, 4)])
@pytest.mark.parametrize("target", ["a.tif", "a.zarr", "a.fits"])
def test_any_model_is_synthesized_with_its_record(shape, target):
    axis = 2 if shape[-1] == 4 else None
    model = nf.learn(micrograph(shape), method="iid", channel_axis=axis)
    model.save("other.frame")
    assert run(f"synthesize other.frame 9 -o {target} --seed 3") == 0
    texture = read_image(Path(target))
    assert texture.data.size == 9**model.ndim * model.channels
    assert 'synthesized: seed=3 method="iid"' in " ".join(texture.history)


def test_learning_takes_a_time_series_as_slices_and_leaves_nodata_out():
    movie = np.where(MASK, 9, micrograph((6, 64, 64)))
    tifffile.imwrite("movie.tif", movie, metadata={"axes": "TYX"}, extratags=[(42113, "s", 0, "9")])
    assert run("learn movie.tif -o m.frame --method iid") == 0
    assert nf.synthesize(nf.load("m.frame"), (99, 99)).min() > 9


def test_learning_leaves_a_photon_counters_gaps_out(any_size, rng):
    counts = np.where(np.arange(64) // 4 == 10, -1, rng.poisson(3, (64, 64))).astype("i4")
    tifffile.imwrite("counts.tif", counts, tile=(16, 16))
    assert run("learn counts.tif -o m.frame --method iid") == 0
    assert nf.synthesize(nf.load("m.frame"), (99, 99), rng=0).min() == 0
