"""Imputation, and cross-validation on the user's own image."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, stats
from textures import QUICK, box, clouds, micrograph

import napari_frame as nf
from napari_frame.analysis.trials import trials
from napari_frame.arrays.picture import Picture


def lattice_of_holes(shape, side, pitch):
    return np.all((np.indices(shape) + pitch // 2) % pitch < side, axis=0)


@pytest.mark.parametrize(("side", "pitch"), [(3, 24), (12, 32)])
def test_the_spread_of_imputations_covers_pixels_and_sums(side, pitch):
    truth = clouds((384, 384), 3) + 0.2 * clouds((384, 384), 0, 1)
    mask = lattice_of_holes(truth.shape, side, pitch)
    errors = nf.impute(truth * ~mask, mask, rng=0) - truth
    labels, count = ndimage.label(mask)
    sums = np.array([ndimage.sum(error, labels, range(1, count + 1)) for error in errors])
    # Student's 90% prediction interval for one more draw, given 8 draws.
    width = stats.t.ppf(0.95, 7) * np.sqrt(9 / 8)
    for draws in (sums, errors[:, mask]):
        assert 0.76 < np.mean(abs(draws.mean(axis=0)) < width * draws.std(axis=0, ddof=1)) < 0.98


@pytest.mark.parametrize("axis", [0, 2])
def test_imputations_keep_the_layout_and_all_other_pixels(axis):
    image = np.stack([micrograph(), micrograph(seed=1)], axis)
    options = {"samples": 3, "channel_axis": axis, "rng": 0}
    fills = nf.impute(image, box(), **options)
    assert (fills.shape, fills.dtype) == ((3, *image.shape), image.dtype)
    changed = (fills != image).any(axis=axis + 1)
    assert not changed[:, ~box()].any()
    assert (fills[0] != fills[1]).any(axis)[box()].mean() > 0.9
    np.testing.assert_array_equal(nf.impute(da.from_array(image, 32), box(), **options), fills)


def test_imputations_of_a_masked_stack_follow_a_guide():
    stack = np.stack([clouds(seed=seed) for seed in range(2)])
    image = np.ma.masked_array(stack, np.indices(stack.shape)[2] == 0)
    fills = nf.impute(image, box(), 2, guide=3 * stack + 1, rng=0)
    assert np.array_equal(fills.mask, [image.mask] * 2)
    assert np.abs(fills.data - stack).max() < 0.3


def test_cross_validation_gives_the_errors_of_white_noise():
    """Nothing predicts it: the mean is off by its deviation, and a sample by root 2 times that."""
    image, mask = 500 + 20 * clouds((200, 200), 0), lattice_of_holes((200, 200), 2, 16)
    tested = nf.cross_validate(np.where(mask, 1e6, image), mask, rng=0)
    assert tested.mean_error == pytest.approx(20, rel=0.15)
    assert tested.error == pytest.approx(20 * np.sqrt(2), rel=0.15)
    assert tested.interpolation_error > 1.1 * tested.mean_error
    assert max(abs(tested.bias), abs(tested.mean_bias)) < 6
    assert tested.coverage == pytest.approx(0.9, abs=0.08)
    assert tested.sum_coverage == pytest.approx(0.9, abs=0.12)
    assert np.array_equal(tested.truth[~mask], image[~mask])
    assert np.array_equal(tested.fill != tested.truth, tested.mask)
    assert f"In {tested.holes} holes" in str(tested)


def test_holes_move_to_sound_ground_like_their_own(rng):
    left = np.indices((160, 320))[1] < 160
    image, mask = clouds(left.shape, 1) * np.where(left, 1, 10), np.zeros(left.shape, bool)
    mask[40:48, 140:148] = True
    (trial,) = trials(Picture.of(image, None), mask, 2, 10, rng)
    moved = trial.labels > 0
    # The one hole is reused, often enough for a 90% interval to miss about twice.
    assert trial.holes == ndimage.label(moved)[1] >= 20
    # Each trial hole is a copy of the mask's square of 8 by 8 pixels.
    assert {trial.labels[place].shape for place in ndimage.find_objects(trial.labels)} == {(8, 8)}
    assert not (moved & trial.picture.missing).any()
    assert trial.picture.planes[0, moved].std() < 2


def test_each_of_many_holes_is_copied_once(rng):
    mask = lattice_of_holes((120, 120), 3, 20)
    (trial,) = trials(Picture.of(clouds(mask.shape), None), mask, 2, 10, rng)
    assert trial.holes == 6 * 6


def test_a_model_that_holds_the_truth_is_not_tested_on_it():
    image = clouds((96, 96), 1)
    model = nf.learn(image, settings=QUICK, rng=0)
    results = [
        nf.cross_validate(image, box(image.shape, 8), rng=0, **how).figures()
        for how in ({"model": model}, {"settings": QUICK})
    ]
    assert results[0] == results[1]


@pytest.mark.parametrize(
    ("mask", "message"), [(box(side=50), "Too little sound ground"), (box(side=0), "mask is empty")]
)
def test_cross_validation_says_when_it_cannot_test(mask, message):
    with pytest.raises(nf.InputError, match=message):
        nf.cross_validate(clouds(), mask)
