"""The command's messages name its flags, and never the arguments of the Python functions."""

import re

import numpy as np
import pytest
import tifffile
from textures import box, micrograph

import napari_frame as nf
from napari_frame.cli.main import main

PYTHON_WORDS = re.compile(
    r"chunks|dask|numpy|None|bool|rng|shape=|channel_axis|guide_kind|Settings"
)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch, quick_model):
    monkeypatch.chdir(tmp_path)
    image, mask = micrograph(), box()
    tifffile.imwrite("in.tif", image)
    tifffile.imwrite("rgb.tif", np.dstack([image] * 3), photometric="rgb")
    tifffile.imwrite("wave.tif", image.astype("c8"))
    tifffile.imwrite("mask.tif", mask * np.uint8(255))
    quick_model.save("model.frame")
    nf.learn(image, method="iid").save("iid.frame")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("synthesize model.frame 9000 9000 -o out.tif", "Write a .zarr"),
        ("synthesize model.frame 900000 900000 -o out.zarr", "Give a smaller shape"),
        ("synthesize model.frame 0 8 -o out.tif", "The shape [0, 8] does not fit"),
        ("synthesize model.frame 8 8 --seed=-1 -o out.tif", "--seed -1 is not"),
        ("synthesize iid.frame 8 8 8 -o out.tif", "--method nested --set categorical=true"),
        ("synthesize iid.frame 8 8 8 -o out.tif", "Only --method multiscale makes"),
        ("learn in.tif --channel-axis 5 -o out.frame", "--channel-axis 5 does not fit"),
        ("learn in.tif --guide-kind labels -o out.frame", "--guide-kind needs a --guide"),
        ("learn in.tif --guide mask.tif --method iid -o out.frame", "--set keep_pixels=true"),
        ("learn in.tif --set keep_pixels=True -o out.frame", "Give true or false"),
        ("learn in.tif --set scales=many -o out.frame", "or null"),
        ("learn in.tif --set pursuit=3 -o out.frame", "--set pursuit.NAME=VALUE"),
        ("inpaint rgb.tif mask.tif --model model.frame -o out.tif", "Check --channel-axis"),
        ("inpaint rgb.tif mask.tif --model model.frame -o folder", "Check --channel-axis"),
        ("inpaint in.tif mask.tif --guide mask.tif -o out.tif", "--guide-kind intensities"),
        ("inpaint wave.tif mask.tif --model model.frame -o out.tif", "no --model, by --method"),
        ("learn wave.tif -o out.frame", "Give a file of integers"),
        ("synthesize model.frame 8 8 --mix iid.frame -o out.tif", "with --method multiscale"),
        ("inpaint in.tif --find-defects --grow=-1 -o out.tif", "--grow is not"),
    ],
)
def test_an_error_names_the_flag(line, advice, capsys):
    assert main([*line.split(), "--quiet"]) == 1
    message = capsys.readouterr().err
    assert advice in message
    assert not PYTHON_WORDS.search(message)


def test_the_notice_about_pixels_names_the_flag(capsys):
    flags = ["--set=scales=1", "--set=pursuit.max_features=0"]
    assert main(["learn", "in.tif", "-o", "out.frame", *flags]) == 0
    assert "--set keep_pixels=false" in capsys.readouterr().err


def test_the_name_of_a_file_is_not_reworded(capsys):
    assert main(["learn", "channel_axis=2.tif", "-o", "out.frame"]) == 1
    assert "channel_axis=2.tif" in capsys.readouterr().err
