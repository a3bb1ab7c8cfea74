"""Numbers that are no intensities: phases, counts with marks, angles and complex values."""

from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from astropy.nddata import CCDData
from command import BYTES, HOLE, inpaint
from textures import box, clouds, micrograph

import napari_frame as nf
from napari_frame.arrays.picture import Picture
from napari_frame.arrays.values import kind_of
from napari_frame.io.images import read_image

NOISE = np.random.default_rng(0)
PHASES = np.uint8([0, 128, 255])[np.argmax([clouds(sigma=3, seed=n) for n in range(3)], axis=0)]
WAVE = np.exp(1j * (np.pi + 0.4 * clouds(sigma=4) + 0.05 * clouds(sigma=0))).astype("c8")
COUNTS = np.where(np.arange(64) // 4 == 10, -1, NOISE.poisson(3, (64, 64))).astype("i4")


@pytest.mark.parametrize(
    ("image", "kind"),
    [
        (PHASES, "phases"),
        (COUNTS, "counts"),
        (np.angle(WAVE), "angles"),
        (np.angle(WAVE, deg=True) + 180, "angles"),
        (micrograph(), "intensities"),
        (clouds(sigma=0).clip(-3, 3), "intensities"),
        (clouds(sigma=5).round(), "intensities"),
        ((clouds(sigma=0) + 1.5).round().clip(-2).astype("i2"), "intensities"),
        (PHASES.astype("i2") // 127 - 1, "phases"),
    ],
)
def test_the_kind_is_judged_from_the_pixels(image, kind):
    assert kind_of(Picture.of(image, None), box(), None) == kind


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_phases_get_no_seam_of_the_grey_between_them(wrap):
    made = np.asarray(nf.inpaint(wrap(PHASES), box(side=24), values="phases", rng=0))
    assert np.array_equal(made[~box(side=24)], PHASES[~box(side=24)])
    changes = np.diff(made) != 0
    assert changes[box(side=24)[:, 1:]].mean() < 2 * (np.diff(PHASES) != 0).mean()


def test_marks_stay_out_of_a_fill_unless_they_are_said_to_be_values():
    assert nf.inpaint(COUNTS, box(), rng=0)[box()].min() >= 0
    assert nf.impute(COUNTS, box(), 2, rng=0)[:, box()].min() >= 0
    assert nf.inpaint(COUNTS, box(), values="intensities", method="iid", rng=0)[box()].min() == -1


def test_angles_wrap_in_the_fill():
    made = nf.inpaint(np.angle(WAVE), box(side=24), rng=0)
    assert made.dtype == np.float32
    assert np.abs(np.diff(np.exp(1j * made))).max() < 0.8


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_complex_values_keep_their_amplitude(wrap):
    made = np.asarray(nf.inpaint(wrap(WAVE * ~box()), box(), rng=0))
    assert made.dtype == WAVE.dtype
    assert np.array_equal(made[~box()], WAVE[~box()])
    assert np.abs(made[box()]) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("values", "message"),
    [("angles", "within one turn"), ("phases", "at most 16"), ("x", "no values")],
)
def test_a_kind_that_does_not_fit_is_refused(values, message):
    with pytest.raises(nf.InputError, match=message):
        nf.inpaint(micrograph(), box(), values=values)


def test_what_a_ccddata_masks_has_no_influence():
    bad = np.indices((64, 64))[1] // 4 == 10
    frames = (CCDData(np.where(bad, junk, clouds()), unit="adu", mask=bad) for junk in (0, 9))
    assert np.array_equal(*(nf.inpaint(frame, box(), rng=0)[box()] for frame in frames))


def test_a_lazy_result_does_not_follow_later_edits_of_its_mask():
    image, mask = da.from_array(clouds(), 32), box()
    expected, result = (nf.inpaint(image, each, method="iid", rng=0) for each in (box(), mask))
    mask[:32] = False
    assert np.array_equal(result, expected)


def test_the_command_records_what_it_assumed_and_draws_no_annotation_colour(in_folder):
    tifffile.imwrite("wave.tif", np.hstack([WAVE, WAVE[:, :16]]))
    assert inpaint("wave.tif", "out.tif") == 0
    assert 'values="complex"' in read_image(Path("out.tif")).history[0]
    colours = np.tile(np.arange(256, dtype="u2") * 257, (3, 1))
    colours[0, 100:150:5] = 0
    indices = BYTES + np.isin(BYTES, range(100, 150, 5))
    tifffile.imwrite("sem.tif", indices, photometric="palette", colormap=colours)
    assert inpaint("sem.tif", "grey.tif") == 0
    made = tifffile.imread("grey.tif")[HOLE]
    assert len(np.unique(made)) > 16
    assert not np.isin(made, range(100, 150, 5)).any()
