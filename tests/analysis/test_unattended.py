"""The mask that is filled when nobody looks: all of the damage, and nothing of the specimen."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data, draw
from textures import clouds

import napari_frame as nf
from napari_frame.analysis.morphology import running_median
from napari_frame.analysis.suspects import in_runs

SHAPE = (192, 192)
ROWS, COLUMNS = np.indices(SHAPE)


def tissue(seed=0):
    return 1000 + 100 * clouds(SHAPE, 2, seed) + 8 * clouds(SHAPE, 0, seed + 100)


def scattered(rng, share=0.003):
    return rng.random(SHAPE) < share


def sky(rng, width):
    """Sixty stars, from the noise up to 50,000 counts, and where their light shows."""
    light = np.zeros(SHAPE)
    for peak, (y, x) in zip(np.geomspace(30, 5e4, 60), rng.uniform(4, 188, (60, 2)), strict=True):
        light += peak * np.exp(-((ROWS - y) ** 2 + (COLUMNS - x) ** 2) / (2 * width**2))
    return rng.poisson(100 + light).astype(float), light > 20


def dust(rng):
    mask = np.zeros(SHAPE, bool)
    for number, radius in enumerate([3, 4, 6, 8, 12]):
        mask[draw.disk((25 + 35 * number, rng.integers(20, 170)), radius)] = True
    return mask


def test_hot_pixels_columns_and_scars_are_masked_exactly(rng):
    offsets = 400.0 * scattered(rng)
    offsets[:, [40, 41, 120]] = -150
    offsets[60, 50:90] = offsets[140, 130:160] = 120
    assert (nf.find_defects(tissue() + offsets) != (offsets != 0)).sum() <= 4


def test_a_stuck_column_is_masked_whole_where_it_crosses_clipped_ground():
    image = (tissue() - 1000).clip(0).round()
    image[:, 70], image[:, 130] = 200, 0
    found = nf.find_defects(image)
    assert found[:, 70].all()
    assert found[tissue()[:, 130] > 1050, 130].mean() > 0.8
    assert np.delete(found, [70, 130], axis=1).mean() < 0.01


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 9])
def test_a_dead_band_of_any_width_is_masked_exactly(width):
    band = (COLUMNS >= 50) & (50 + width > COLUMNS)
    assert np.array_equal(nf.find_defects(np.where(band, 700, tissue())), band)


def test_crowded_cosmic_rays_are_found(rng):
    rays = np.zeros(SHAPE)
    for start in rng.integers(12, 180, (200, 2)):
        *line, shares = draw.line_aa(*start, *start + rng.integers(-9, 10, 2))
        rays[tuple(line)] += shares * rng.uniform(2e3, 3e4)
    found = nf.find_defects(tissue() + rays)
    assert np.linalg.norm(rays[~found]) < 0.05 * np.linalg.norm(rays)
    assert found[rays == 0].mean() < 0.002


@pytest.mark.parametrize("width", [1.0, 1.5, 2.5])
@pytest.mark.parametrize("ceiling", [np.inf, 4095])
def test_stars_survive_among_hot_pixels_and_when_saturated(rng, width, ceiling):
    (image, stars), hot = sky(rng, width), scattered(rng)
    found = nf.find_defects(image.clip(max=ceiling) + 2000 * hot)
    assert found[hot & ~stars].mean() > 0.9
    assert image[found & ~hot].sum() < 0.002 * image[stars].sum()


def test_a_dead_column_takes_no_more_of_the_star_that_it_cuts(rng):
    image = tissue() + 2e4 * np.exp(-((ROWS - 90) ** 2 + (COLUMNS - 99) ** 2) / 4)
    assert np.array_equal(nf.find_defects(np.where(COLUMNS == 100, 0, image)), COLUMNS == 100)


def test_a_powder_ring_of_sharp_spots_survives(rng):
    ring = np.abs(np.hypot(ROWS + 40, COLUMNS + 30) - 190) < 0.7
    image = rng.poisson(100 + ring * rng.lognormal(7, 1, SHAPE))
    image[30, 30] = 9000
    assert np.array_equal(np.argwhere(nf.find_defects(image)), [[30, 30]])


@pytest.mark.parametrize("name", ["brick", "grass", "gravel", "cell"])
def test_a_sound_image_is_left_alone(name):
    assert nf.find_defects(getattr(data, name)()[:256, :256]).mean() < 0.001


def test_noise_that_shows_above_a_subtracted_background_is_no_damage():
    image = (30 * clouds(SHAPE, 0) - 40).clip(0).round()
    image[50, 60] = 900
    assert np.argwhere(nf.find_defects(image)).tolist() == [[50, 60]]


@pytest.mark.parametrize("seed", range(3))
def test_a_gradient_raises_no_alarm(seed):
    image = np.random.default_rng(seed).poisson(300 + 5 * ROWS + 5 * COLUMNS)
    assert (nf.anomaly(image, rng=0) > 5).mean() < 0.001


@pytest.mark.parametrize("transmission", [0, 0.2])
def test_dust_with_a_sharp_edge_is_found_however_often_it_repeats(rng, transmission):
    mask = dust(rng)
    assert (nf.find_defects(np.where(mask, transmission, 1) * tissue()) != mask).sum() <= 4


def test_blurred_dust_is_masked_only_when_it_is_named(rng):
    mask = dust(rng)
    image = tissue() * (1 - ndimage.gaussian_filter(0.7 * mask, 1.5))
    assert not nf.find_defects(image).any()
    found = nf.find_defects(image, ["shadow"])
    assert found[mask].mean() > 0.8
    assert found[~ndimage.binary_dilation(mask, iterations=3)].mean() < 0.003


def test_a_pixel_that_is_hot_in_one_colour_is_found(rng):
    image, hot = np.dstack([tissue(seed) for seed in range(3)]), scattered(rng)
    image[hot, rng.integers(3, size=hot.sum())] += 400
    assert (nf.find_defects(image, channel_axis=2) != hot).sum() <= 2


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_stack_shows_faint_defects_that_stay_in_one_place(rng, wrap):
    hot = rng.random((96, 96)) < 0.003
    stack = rng.normal(100, 10, (15, *hot.shape)) + 40 * hot
    stack[4, 50, 50] += 500
    assert nf.find_defects(stack[0])[hot].mean() < 0.1
    found = np.asarray(nf.find_defects(wrap(stack)))
    assert found[:, hot].mean() > 0.9
    assert np.argwhere(found & ~hot).tolist() == [[4, 50, 50]]


def test_the_margin_and_the_threshold_change_the_mask():
    image = tissue()
    image[20, 30] += 200
    assert nf.find_defects(image, margin=2).sum() == 25
    assert not nf.find_defects(image, threshold=90).any()


def test_a_spike_in_a_signal_is_found():
    signal = clouds((2000,), 5) + 0.05 * clouds((2000,), 0, 1)
    signal[700] += 3
    assert np.flatnonzero(nf.find_defects(signal)).tolist() == [700]


@pytest.mark.parametrize(
    "image",
    [
        np.ones((1, 1)),
        np.zeros((40, 40), "u2"),
        clouds((1, 50)),
        clouds((2, 3)),
        clouds((64, 64), 3) > 0,
        np.uint8([0, 128, 255])[np.argmax([clouds(SHAPE, 1.5, n) for n in range(3)], axis=0)],
        1e300 * clouds((32, 32)),
        np.random.default_rng(0).poisson(0.05, (64, 64)),
    ],
    ids=[
        "a pixel",
        "constant",
        "a row",
        "tiny",
        "binary",
        "phases",
        "huge values",
        "sparse counts",
    ],
)
def test_odd_images_have_no_defects(image):
    assert np.array_equal(nf.find_defects(image), np.zeros(image.shape, bool))


@pytest.mark.parametrize("axis", [0, 1])
def test_runs_are_the_stretches_that_gain_on_both_sides(rng, axis):
    gains = rng.normal(-0.2, 1, (30, 30)).astype("f4")
    expected = np.zeros(gains.shape, bool)
    for row, pixel in np.ndindex(gains.shape):
        before = max(gains[row, start : pixel + 1].sum() for start in range(pixel + 1))
        after = max(gains[row, pixel : stop + 1].sum() for stop in range(pixel, 30))
        expected[row, pixel] = min(before, after) > 0 and before + after - gains[row, pixel] > 3
    assert expected.any()
    found = in_runs(np.moveaxis(gains, 1, axis), axis, 3.0)
    np.testing.assert_array_equal(np.moveaxis(found, axis, 1), expected)


def test_the_running_median_is_scipys(rng):
    values = rng.normal(size=(9, 11))
    expected = ndimage.median_filter(values, (1, 5), mode="mirror")
    np.testing.assert_array_equal(running_median(values, 1), expected)
