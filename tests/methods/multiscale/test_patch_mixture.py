"""The Gaussian textons against a plain reference, and the thin holes that they fill."""

import naive
import numpy as np
import pytest
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic
from textures import box, clouds

import napari_frame as nf
from napari_frame.methods.multiscale.patch_mixture import (
    SIDE,
    PatchMixture,
    condition,
    likeliest_textons,
    thin_pixels,
)


def mixture_and_patches(shape, rng):
    def texture(seed):
        return np.float32(np.tanh(2 * clouds(shape, 1, seed)) + 0.1 * rng.normal(size=shape))

    windows = np.lib.stride_tricks.sliding_window_view(texture(1), [SIDE[len(shape)]] * len(shape))
    patches = rng.choice(windows.reshape(-1, SIDE[len(shape)] ** len(shape)), 20)
    return PatchMixture.fit(texture(0), np.ones(shape, bool), rng), patches


@pytest.mark.parametrize("shape", [(3000,), (60, 64), (14, 15, 16)])
def test_a_pixel_is_conditioned_on_the_known_ones(shape, rng):
    mixture, patches = mixture_and_patches(shape, rng)
    middle = np.array([patches.shape[1] // 2])
    offsets, nothing = np.arange(patches.shape[1], dtype=np.int32) - int(middle[0]), np.empty(0)
    for patch, share in zip(patches, np.linspace(0, 0.6, len(patches)), strict=True):
        patch[(rng.random(len(patch)) < share) | (offsets == 0)] = np.nan
        chances, means, deviations, squares = naive.conditional(patch, *mixture)
        mean, spread = condition(patch, middle, offsets, mixture, nothing, nothing)
        assert mean[0] == pytest.approx(chances @ means, abs=2e-3)
        variances = deviations**2 * squares.clip(1) + (means - chances @ means) ** 2
        assert spread[0] == pytest.approx(np.sqrt(chances @ variances), rel=0.02)
        best = chances.argmax()
        uniform = np.array([chances[:best].sum() + chances[best] / 2])
        drawn, _ = condition(patch, middle, offsets, mixture, uniform, np.array([1.5]))
        assert drawn[0] == pytest.approx(means[best] + 1.5 * deviations[best], abs=2e-3)
        assert patch[middle] == drawn


def test_each_patch_gets_its_likeliest_texton(rng):
    mixture, patches = mixture_and_patches((60, 64), rng)
    patches -= patches.mean(axis=1, keepdims=True)
    costs = np.einsum("ni,ijk,nj->nk", patches, mixture.precisions, patches) + mixture.costs
    np.testing.assert_array_equal(likeliest_textons(patches, mixture), costs.argmin(axis=1))


def test_lines_and_dead_pixels_are_thin_and_a_blot_is_not():
    blot, thin = np.hypot(*np.indices((80, 80)) - 50.0) < 20, np.zeros((80, 80), bool)
    thin[10:13] = thin[:, 8:11] = thin[70, 20] = True
    np.testing.assert_array_equal(thin_pixels(blot | thin), thin)


def thin_mask(kind, rng):
    if kind == "lines":
        return np.any(np.indices((128, 128)) % 31 < np.array([2, 1])[:, None, None], axis=0)
    return rng.random((128, 128)) < {"dead pixels": 0.02, "riddled": 0.15}[kind]


@pytest.mark.parametrize("kind", ["dead pixels", "lines", "riddled"])
def test_the_mean_sees_through_noise_and_a_sample_carries_it(kind, rng):
    scene, mask = 10 * clouds((128, 128), 5), thin_mask(kind, rng)
    image = scene + rng.normal(size=scene.shape)
    mean, sample = (nf.inpaint(image * ~mask, mask, estimate=e, rng=0) for e in ("mean", "sample"))
    assert (mean - scene)[mask].std() < 0.7 * (inpaint_biharmonic(image, mask) - scene)[mask].std()
    assert abs(sample - mean)[mask].mean() == pytest.approx(abs(image - mean)[mask].mean(), rel=0.2)


def test_edges_in_two_directions_run_through_a_dead_column():
    rows, columns = np.indices((128, 128))
    stripes = np.tanh(4 * np.sin(np.where(rows < 64, rows + columns, rows - columns) / 2.5))
    image, mask = stripes + 0.02 * clouds(rows.shape, 0), columns % 40 >= 37
    errors = (nf.inpaint(image * ~mask, mask, estimate="mean", rng=0) - image)[mask]
    assert errors.std() < 0.5 * (inpaint_biharmonic(image, mask) - image)[mask].std()


def test_flat_ground_beside_texture_stays_flat(rng):
    ground = ~box((96, 96), 50)
    image, mask = np.where(ground, 7, clouds((96, 96))), rng.random((96, 96)) < 0.02
    filled = nf.inpaint(image * ~mask, mask, rng=0)
    assert np.abs(filled - 7)[ndimage.binary_erosion(ground, iterations=8)].max() < 0.01
