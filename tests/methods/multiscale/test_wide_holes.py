"""Holes that are far wider than a patch, and the lengths that are taken from the data."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from textures import box, clouds, roughness

import napari_frame as nf
from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.methods.gaussian_field import Spectrum
from napari_frame.methods.multiscale.exemplar import Exemplar
from napari_frame.methods.multiscale.kriging import krige
from napari_frame.methods.multiscale.pyramid import hole_scales, texture_scales
from napari_frame.progress import SILENT


@pytest.mark.parametrize(
    "where", [np.s_[60:130, 70:140], np.s_[:44, :44]], ids=["middle", "corner"]
)
def test_vignetting_runs_on_through_a_hole(where, rng):
    rows, columns = np.indices((192, 192)) / 96 - 1
    light, mask = 200 * np.exp(-0.2 * (rows**2 + (columns - 0.1) ** 2)), np.zeros((192, 192), bool)
    mask[where] = True
    errors = (nf.inpaint(rng.normal(light) * ~mask, mask, rng=0) - light)[mask]
    assert abs(errors.mean()) < 1.5 < np.ptp(light[mask]) / 4
    assert errors.std() == pytest.approx(1, abs=0.5)


def test_a_wide_hole_among_spots_gets_spots(rng):
    mask, shares = box((256, 256), 100), []
    for seed in range(3):
        spots = ndimage.gaussian_filter(1.0 * (rng.random(mask.shape) < 0.006), 1.3)
        image = 100 * spots + 0.3 * clouds(mask.shape, 0)
        filled = nf.inpaint(image * ~mask, mask, rng=seed)
        shares.append((filled[mask] > 4).mean() / (image > 4).mean())
    assert np.mean(shares) == pytest.approx(1, abs=0.5)


def test_a_broad_ring_is_closed_across_a_hole():
    radii = np.hypot(*np.indices((360, 360)) % 120 - 60.0)
    image = np.tanh(8 - np.abs(radii - 40)) + 0.1 * clouds(radii.shape, 0)
    mask = np.roll(box(image.shape, 80), 30, axis=1)
    filled = nf.inpaint(image * ~mask, mask, rng=0)
    assert np.mean(np.sign(filled[mask]) == np.sign(image[mask])) > 0.9


def test_a_noisy_weave_keeps_its_phase():
    rows, columns = np.indices((160, 160))
    weave = np.sin(0.9 * rows + 0.1 * columns) + np.sin(0.7 * columns)
    image, mask = weave + 0.3 * clouds(weave.shape, 1), box(weave.shape, 56)
    assert np.corrcoef(nf.inpaint(image * ~mask, mask, rng=0)[mask], weave[mask])[0, 1] > 0.9


def test_kriging_continues_a_wave_however_long_it_runs():
    rows, columns = np.indices((64, 64))
    wave, free = np.float32(np.sin(0.5 * rows + 0.3 * columns))[None], box((64, 64), 10)
    canvas, exemplar = Canvas(wave * ~free, free, hole=True), Exemplar(wave * ~free, ~free)
    np.testing.assert_allclose(krige(canvas, exemplar.gradients, 500, SILENT), wave, atol=0.05)


def test_dead_pixels_do_not_spoil_the_examples_for_a_hole(rng):
    image, hole = data.brick()[200:360, 200:360], box((160, 160), 48)
    mask = hole | (rng.random(image.shape) < 0.05)
    filled = nf.inpaint(image * ~mask, mask, rng=0)
    assert filled[hole].std() == pytest.approx(image[hole].std(), rel=0.25)


def test_sections_that_are_little_alike_are_filled_smoothly():
    volume, mask = clouds((10, 72, 72), (0.4, 2, 2)), np.zeros((10, 72, 72), bool)
    mask[4:7, 24:48, 24:48] = True
    filled = nf.inpaint(volume * ~mask, mask, rng=0)
    assert roughness(filled, mask) == pytest.approx(roughness(volume), rel=0.3)


def test_the_pyramid_follows_the_hole_unless_a_number_fixes_it():
    def scales(side, count=None):
        free = box((6 * side, 6 * side), side)
        return hole_scales(Canvas(np.zeros((1, *free.shape)), free, hole=True), count)

    assert scales(160)[0] == 8 * scales(20)[0]
    assert scales(160)[-1] == scales(20)[-1] == 1
    assert scales(160, count=3) == pytest.approx([2, 2**0.5, 1])


def test_the_pyramid_of_new_texture_follows_its_shapes():
    def coarsest(sigma, count=None):
        example = Example(np.float32(clouds((600, 600), sigma)[None]), np.ones((600, 600), bool))
        return texture_scales(Spectrum.fit([example]), 600, count)[0]

    assert coarsest(24) >= 2 * coarsest(2)
    assert coarsest(24, count=3) == 2
