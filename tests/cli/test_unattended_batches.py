"""What the command finds, says and tests in files that nobody looks at."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_frame as nf
from napari_frame.cli.main import main

pytestmark = pytest.mark.usefixtures("in_folder")


def run(words):
    return main(["inpaint", *words.split(), "--quiet", "--seed=0"])


def test_a_folder_from_one_camera_shows_its_faint_hot_pixels(rng, capsys):
    hot = rng.random((64, 64)) < 0.005
    frames = (rng.normal(500, 10, (12, 64, 64)) + 50 * hot).astype("u2")
    Path("in").mkdir()
    for number, frame in enumerate(frames):
        tifffile.imwrite(f"in/{number:02}.tif", frame)
    Path("in/broken.tif").write_text("no image")
    assert run("in -o out --find-defects --save-mask masks") == 1
    used = tifffile.imread("masks/03.tif.mask.tif") > 0
    assert np.array_equal(used, nf.find_defects(frames)[3])
    assert used[hot].mean() > 0.8 > 0.3 > nf.find_defects(frames[3])[hot].mean()
    assert np.array_equal(tifffile.imread("out/03.tif")[~used], frames[3][~used])
    said = capsys.readouterr()
    assert f"03.tif: filled {used.sum()} pixels, {used.mean():.3%} of" in said.out
    assert "warning" not in said.err


def test_a_large_share_gets_a_warning(rng, capsys):
    image = rng.normal(500, 10, (64, 64))
    image[20:36] = 0
    tifffile.imwrite("in.tif", image)
    assert run("in.tif -o out.tif --find-defects") == 0
    assert "25% of the image was filled" in capsys.readouterr().err


@pytest.mark.parametrize("table", ["t.csv", "t.json"])
def test_cross_validation_writes_a_row_for_each_file_and_a_resumed_batch_adds(rng, table, capsys):
    image = rng.normal(500, 10, (64, 64))
    tifffile.imwrite("sound.tif", image)
    image[20:60:9, 20:60:9] = 5000
    tifffile.imwrite("=hot.tif", image)
    for files in ("=hot.tif", "=hot.tif sound.tif"):
        assert run(f"{files} -o out --find-defects --cross-validate {table}") == 0
    with Path(table).open() as file:
        hot, sound = json.load(file) if "json" in table else csv.DictReader(file)
    assert hot["file"] == ("=hot.tif" if "json" in table else "./=hot.tif")
    expected = nf.cross_validate(image, image == 5000, rng=0).figures()
    assert {name: float(hot[name]) for name in expected} == pytest.approx(expected)
    assert "no holes to test" in sound["note"]
    assert "no holes to test" in capsys.readouterr().err


@pytest.mark.parametrize(("table", "message"), [("t.txt", "no table"), ("t.csv", "not a table")])
def test_another_file_is_not_taken_for_the_table(rng, table, message, capsys):
    tifffile.imwrite("in.tif", rng.normal(size=(32, 32)))
    Path(table).write_text("my,notes\n1,2\n")
    assert run(f"in.tif -o out.tif --find-defects --cross-validate {table}") == 1
    assert message in capsys.readouterr().err
    assert Path(table).read_text() == "my,notes\n1,2\n"
