"""Refusals, progress and settings, as a script meets them."""

import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest
from textures import QUICK, box, micrograph

import napari_frame as nf
from napari_frame.progress import Countdown

IMAGE, MASK = micrograph(), box()
IID = nf.IidSettings()
RGB = np.dstack([IMAGE] * 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: nf.inpaint(IMAGE, np.ones((64, 64))), "whole image.*give a model"),
        (
            lambda m: nf.inpaint(IMAGE, MASK[:9]),
            r"shape \(9, 64\).*Give a mask of shape \(64, 64\)",
        ),
        (lambda m: nf.inpaint(RGB, MASK), "set channel_axis"),
        (lambda m: nf.inpaint(RGB, MASK, channel_axis=3), "channel_axis=3 does not fit"),
        (
            lambda m: nf.inpaint(RGB, MASK, channel_axis=2, model=m),
            "1 channel.*has 3.*learn a model",
        ),
        (lambda m: nf.inpaint(IMAGE[0], MASK[0], model=m), "model is 2-D but the image is 1-D"),
        (lambda m: nf.inpaint(IMAGE / 4095, MASK, model=m), "one scale"),
        (lambda m: nf.inpaint(IMAGE * 16, MASK, model=m), "one scale"),
        (lambda m: nf.inpaint(IMAGE, MASK, estimate="median"), "no estimate 'median'.*Choose"),
        (lambda m: nf.inpaint(IMAGE, MASK, model="a.frame"), "str is not a model.*load"),
        (lambda m: nf.inpaint(IMAGE, MASK, model=m, settings=nf.MultiscaleSettings()), "either"),
        (lambda m: nf.inpaint(IMAGE * np.nan, MASK), "none of its values is finite"),
        (lambda m: nf.learn(IMAGE, box(side=4)), "too small to learn from.*larger"),
        (lambda m: nf.learn(IMAGE, np.zeros((64, 64))), "region is empty"),
        (lambda m: nf.learn(IMAGE, method="magic"), "no method 'magic'.*multiscale"),
        (lambda m: nf.learn(IMAGE, settings={"scales": 2}), "Give a MultiscaleSettings"),
        (lambda m: nf.learn(IMAGE, method="multiscale", settings=IID), "cannot take a IidSettings"),
        (lambda m: nf.inpaint(IMAGE, MASK, method="multiscale", settings=IID), "cannot take"),
        (
            lambda m: nf.inpaint(
                IMAGE, MASK, model=nf.learn(IMAGE, settings=IID), method="multiscale"
            ),
            "either",
        ),
        (lambda m: nf.BankSettings(bins=True), "whole number"),
        (lambda m: nf.BankSettings(families="gradient"), "Give a list"),
        (lambda m: nf.FrameSettings(bank={"bins": 3}), "Give a BankSettings"),
        (lambda m: dataclasses.replace(QUICK, scales=0), "'scales' cannot be 0"),
        (lambda m: nf.learn(IMAGE, rng=-1), "not a seed"),
        (lambda m: nf.learn(IMAGE.astype(complex)), "complex128 values"),
        (lambda m: nf.learn("image.png"), "Give an array"),
        (lambda m: nf.learn(np.zeros((0, 4))), "has pixels"),
        (lambda m: nf.learn(np.zeros((9, 9, 9, 9))), "at most 3"),
        (lambda m: nf.learn([IMAGE, IMAGE / 2]), "not of one kind"),
        (lambda m: nf.learn([IMAGE, IMAGE], [MASK]), r"2 image\(s\) and 1 region"),
        (lambda m: nf.synthesize(m, (4, 4, 4, 4)), "Give 2 positive whole numbers"),
        (lambda m: nf.synthesize(m, (0, 4)), "Give 2 positive whole numbers"),
        (lambda m: nf.synthesize(m, (50_000, 50_000)), "at most 67,108,864.*chunks="),
        (lambda m: nf.synthesize(m, 10**7, chunks=256), "larger chunks"),
        (lambda m: nf.BankSettings(bins=1), "'bins' cannot be 1.*from 2 to 64"),
        (lambda m: nf.BankSettings(bins=2.5), "whole number"),
        (lambda m: nf.BankSettings(families=["sobel"]), "one of 'intensity'"),
        (lambda m: nf.BankSettings(gabor_scales=[np.nan]), "from 2 to 128"),
        (lambda m: nf.BankSettings(kernels=[[[0, 0]]]), "not all zero"),
        (lambda m: learn_with(families=[]), "bank is empty"),
        (lambda m: learn_with(kernels=[np.ones((70, 3))]), "70 x 3 pixels, too large"),
        (lambda m: learn_with(kernels=np.eye(3)), "Kernel 1 is 1-D"),
    ],
)
def test_bad_input_is_refused_with_its_cause(quick_model, call, message):
    with pytest.raises(ValueError, match=message) as caught:
        call(quick_model)
    assert caught.type is nf.InputError


def learn_with(**bank):
    return nf.learn(IMAGE, settings=nf.MultiscaleSettings(bank=nf.BankSettings(**bank)))


def test_settings_are_frozen_values():
    first, second = (
        nf.BankSettings(kernels=[k], gabor_scales=[4]) for k in (np.eye(2), [[1, 0], [0, 1]])
    )
    assert first == second
    assert hash(first) == hash(second)
    with pytest.raises(dataclasses.FrozenInstanceError):
        first.bins = 3


def test_settings_take_numpy_values_and_keep_plain_ones():
    bank = nf.BankSettings(bins=np.uint8(9), gabor_scales=np.arange(2, 4), only=np.array(["A"]))
    assert repr((bank.bins, bank.gabor_scales, bank.only)) == "(9, (2.0, 3.0), ('A',))"
    assert nf.NestedSettings(clahe=np.True_).clahe is True
    assert pickle.loads(pickle.dumps(bank)) == bank
    with pytest.raises(TypeError, match="no setting 'bin'"):
        nf.BankSettings(bin=3)


def test_settings_alone_choose_their_method():
    assert nf.learn(IMAGE, settings=IID).method == "iid"


def test_progress_rises_to_one_and_previews_the_fill_in_place():
    image = np.pad(RGB, [(40, 0), (70, 0), (0, 0)], "wrap")
    mask, reports = np.pad(MASK, [(40, 0), (70, 0)]), []
    options = {"settings": QUICK, "channel_axis": -1, "rng": 0}
    filled = nf.inpaint(image, mask, progress=reports.append, **options)
    fractions = [report.fraction for report in reports]
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)
    last = [report for report in reports if report.origin is not None][-1]
    (row, column), (height, width, _) = last.origin, last.preview.shape
    np.testing.assert_array_equal(last.preview, filled[row : row + height, column : column + width])
    np.testing.assert_array_equal(filled, nf.inpaint(image, mask, **options))


def test_cancelling_stops_every_thread(quick_model):
    mask = np.zeros((64, 640), bool)
    mask[20:30, ::100] = True
    calls = []

    def cancel(report):
        calls.append(report)
        if report.fraction > 0.1:
            raise nf.Cancelled

    with pytest.raises(nf.Cancelled):
        nf.inpaint(micrograph(mask.shape), mask, model=quick_model, progress=cancel)
    assert sum(report.fraction > 0.1 for report in calls) == 1


def test_importing_loads_no_gui_and_no_dask():
    code = "import sys; from napari_frame import *; "
    code += "print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numba" in loaded
    assert not {"napari", "qtpy", "PyQt6", "magicgui", "matplotlib", "dask"} & set(loaded)


def test_the_time_left_follows_the_pace_and_not_a_first_stall():
    times = iter([30, 31, 40, 230])
    countdown = Countdown(lambda: next(times))
    said = [countdown.left(fraction) for fraction in (0, 0.1, 0.12, 0.3, 0.5)]
    assert said == ["", "", "", " About 35 s left.", " About 4 min left."]
