"""What the default method's results look like."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, draw
from textures import QUICK, box, clouds, micrograph, rim_step, roughness

import napari_frame as nf
from napari_frame.settings import updated


def refill(image, mask, **options):
    """The fill of a copy whose masked pixels are saturated, so that doing nothing cannot pass."""
    return nf.inpaint(np.where(mask, image.max(), image), mask, rng=0, **options)


@pytest.fixture(scope="module")
def gravel():
    return data.gravel()[:160, :160]


@pytest.fixture(scope="module")
def gravel_model(gravel):
    return nf.learn(gravel, rng=0)


@pytest.mark.parametrize("keep_pixels", [True, False])
def test_a_fill_has_the_contrast_and_grain_of_its_surroundings_and_no_rim(gravel, keep_pixels):
    mask, settings = box(gravel.shape, 56), nf.MultiscaleSettings(keep_pixels=keep_pixels)
    filled = np.hstack(
        [nf.inpaint(gravel * ~mask, mask, settings=settings, rng=n) for n in range(4)]
    )
    mask = np.tile(mask, 4)
    assert filled[mask].std() == pytest.approx(gravel.std(), rel=0.15)
    assert roughness(filled, mask) == pytest.approx(roughness(gravel), rel=0.15)
    assert rim_step(filled, mask) < 1.3 * roughness(gravel)


def test_specks_get_their_grain(gravel):
    mask = np.zeros(gravel.shape, bool)
    for centre in np.ndindex(3, 3):
        mask[draw.disk(25 + 55 * np.array(centre), 6)] = True
    fills = np.hstack([nf.inpaint(gravel * ~mask, mask, rng=seed) for seed in range(4)])
    assert roughness(fills, np.tile(mask, 4)) == pytest.approx(roughness(gravel, mask), rel=0.2)
    assert rim_step(fills, np.tile(mask, 4)) < 1.3 * roughness(gravel)


def test_synthesis_matches_the_chosen_histograms_and_clones_nothing(gravel, gravel_model):
    synthesized = nf.synthesize(gravel_model, (160, 160), rng=0)
    shuffled = np.random.default_rng(0).permutation(gravel.ravel()).reshape(gravel.shape)
    assert np.mean(list(gravel_model.compare(synthesized).values())) < 0.08
    assert np.mean(list(gravel_model.compare(shuffled).values())) > 0.25

    def details(image):
        detail = image - ndimage.gaussian_filter(image.astype(float), 0.6)
        windows = np.lib.stride_tricks.sliding_window_view(detail, (7, 7)).reshape(-1, 49)
        return windows / np.linalg.norm(windows, axis=1, keepdims=True)

    assert ((details(synthesized)[::100] @ details(gravel).T).max(axis=1) > 0.95).mean() < 0.02


def test_a_tileable_texture_has_no_seam_and_another_does(gravel_model):
    def steps(tileable):
        """Across the two seams, and anywhere. One seam alone may run along a stone's edge."""
        synthesized = [
            nf.synthesize(gravel_model, (65, 67), tileable=tileable, rng=n) for n in range(6)
        ]
        synthesized = np.array(synthesized, float)
        seams = [
            np.abs(synthesized.take(0, axis) - synthesized.take(-1, axis)).mean() for axis in (1, 2)
        ]
        return seams, np.abs(np.diff(synthesized)).mean()

    (tile, inner_step), (plain, _) = steps(True), steps(False)
    assert max(tile) < 1.4 * inner_step < min(plain)


@pytest.mark.parametrize("estimate", ["sample", "mean"])
def test_a_grating_is_continued_in_phase(estimate):
    rows, columns = np.indices((96, 96))
    grating = np.sin(0.5 * rows + 0.3 * columns)
    mask = box(grating.shape, 32)
    filled = nf.inpaint(grating * ~mask, mask, estimate=estimate, rng=0)
    assert np.abs(filled - grating)[mask].mean() < 0.08


def test_the_mean_is_closer_to_the_truth_than_a_sample():
    truth, mask = micrograph((96, 96)), box((96, 96), 20)
    mean, sample = (
        np.square(refill(truth, mask, estimate=estimate) - truth.astype(float)).sum()
        for estimate in ("mean", "sample")
    )
    assert mean < 0.8 * sample


def beads(centres, rng):
    """Discs of 1100 on a noisy ground of 100."""
    image = np.zeros((192, 192))
    for centre in centres:
        image[draw.disk(centre, 8, shape=image.shape)] = 1000
    image = ndimage.gaussian_filter(image, 1.5) + rng.normal(100, 10, image.shape)
    return image.astype(np.uint16)


def beads_around_a_clearing(seed, radius):
    rng = np.random.default_rng(seed)
    centres = rng.integers(0, 192, (40, 2))
    return beads(centres[np.abs(centres - 96).max(axis=1) > radius], rng)


@pytest.mark.parametrize("keep_pixels", [True, False])
def test_a_crowded_clearing_grows_no_object(keep_pixels):
    settings = nf.MultiscaleSettings(keep_pixels=keep_pixels)
    image, mask = beads_around_a_clearing(20, 34), box((192, 192), 48)
    assert refill(image, mask, settings=settings)[mask].max() < 350


def test_a_lattice_on_empty_ground_gets_its_beads_back():
    image = beads(36 * np.array(list(np.ndindex(6, 6))), np.random.default_rng(0))
    mask = box(image.shape, 60)
    assert np.corrcoef(refill(image, mask)[mask], image[mask])[0, 1] > 0.8


@pytest.mark.parametrize("keep_pixels", [True, False])
def test_empty_background_stays_empty(keep_pixels):
    settings = nf.MultiscaleSettings(keep_pixels=keep_pixels)
    image, mask = beads_around_a_clearing(0, 42), box((192, 192), 48)
    fill = refill(image, mask, settings=settings)[mask]
    assert fill.max() < 170
    assert fill.mean() == pytest.approx(100, abs=5)
    assert fill.std() == pytest.approx(10, rel=0.25)


def sky(seed=0):
    """Noise of 10 about 1000, with stars of up to 50,000 outside the middle."""
    rng, stars = np.random.default_rng(seed), np.zeros((128, 128))
    stars[tuple(rng.integers(128, size=(2, 30)))] = np.geomspace(1e3, 5e5, 30)
    stars[box(stars.shape, 96)] = 0
    return (ndimage.gaussian_filter(stars, 1.3) + rng.normal(1000, 10, stars.shape)).astype("u2")


def test_bright_stars_leave_the_sky_its_noise_at_any_level():
    mask, model = box((128, 128), 32), nf.learn(sky(), rng=0)
    for offset in (0, 3000):
        fill = refill(sky(1) + offset, mask, model=model)[mask].astype(float) - offset
        assert np.abs(fill - 1000).max() < 100
        assert fill.std() == pytest.approx(10, rel=0.3)


@pytest.mark.parametrize("estimate", ["sample", "mean"])
def test_rings_are_continued_across_a_gap(estimate):
    radii = np.hypot(*np.indices((160, 160)) + 20.0)
    rings = sum(np.exp(-0.5 * (radii - radius) ** 2) for radius in (70, 128, 150, 171, 215))
    image, mask = 1000 * rings + 100 + 5 * clouds(rings.shape, 0), np.zeros(rings.shape, bool)
    mask[72:88] = True
    filled = refill(image, mask, estimate=estimate)
    assert np.corrcoef(filled[78:82].ravel(), image[78:82].ravel())[0, 1] > 0.8
    assert filled[78:82][rings[78:82] > 0.8].mean() > 4 * np.median(image)


def test_a_smooth_image_stays_smooth():
    image, mask = clouds((160, 160), 12), np.zeros((160, 160), bool)
    mask[:, 70:84] = True
    filled = nf.inpaint(image * ~mask, mask, rng=0)
    assert np.abs(filled - image)[mask].mean() < 0.1
    assert roughness(filled, mask) < 1.3 * roughness(image, mask)


def test_a_hole_in_a_corner_has_the_grain_of_the_rest():
    image, mask = clouds((96, 96), 1), np.zeros((96, 96), bool)
    mask[:30, :30] = True
    filled = refill(image, mask)
    assert np.diff(filled[:12, :30]).std() == pytest.approx(roughness(image), rel=0.3)


def test_specks_that_are_filled_together_each_follow_their_own_rim():
    image, mask = clouds((300, 300), 4), np.zeros((300, 300), bool)
    for number, corner in enumerate(np.ndindex(4, 4)):
        mask[tuple(slice(98 * n, 98 * n + 2 + number % 5) for n in corner)] = True
    assert np.corrcoef(refill(image, mask)[mask], image[mask])[0, 1] > 0.98


def test_a_signal_gets_its_pulse_shape_back():
    saw, mask = np.arange(3000) % 37 / 37, box((3000,), 60)
    assert np.abs(refill(saw, mask) - saw)[mask].mean() < 0.05


@pytest.mark.parametrize("case", ["small", "riddled"])
def test_an_example_without_whole_patches_is_filled(case):
    image = micrograph((16, 16) if case == "small" else (64, 64))
    mask = box(image.shape, 4)
    if case == "riddled":
        mask[::6, ::6] = True
    assert nf.learn(image, ~mask, rng=0).holds_pixels == (case == "riddled")
    assert roughness(nf.inpaint(image * ~mask, mask, rng=0)) == pytest.approx(
        roughness(image), rel=0.2
    )


def test_a_slope_of_brightness_is_carried_through_the_hole():
    slope = np.linspace(0, 40, 128) + np.zeros((128, 1))
    image, mask = slope + clouds((128, 128), 0.7), box((128, 128), 40)
    rest = (refill(image, mask) - slope)[mask]
    assert abs(rest.mean()) < 0.6
    assert rest.std() == pytest.approx(1, rel=0.35)


def test_a_model_from_a_darker_image_fills_at_the_local_brightness(quick_model):
    image, mask = micrograph(seed=1) + 1500, box(side=28)
    fill = refill(image, mask, model=quick_model)[mask]
    assert fill.mean() == pytest.approx(3500, abs=250)


def test_channels_stay_consistent():
    field = clouds((96, 96))
    image, mask = np.stack([field, field**2]), box((96, 96), 32)
    first, second = refill(image, mask, channel_axis=0)[:, mask]
    assert np.corrcoef(first**2, second)[0, 1] > 0.85


def test_a_volume_is_modelled_along_all_three_axes():
    volume = clouds((40, 40, 40), sigma=(3, 1.5, 0.7))
    model = nf.learn(volume, rng=0)
    mask = box(volume.shape, 14)
    synthesized = nf.synthesize(model, (24, 28, 32), tileable=True, rng=0)
    filled = refill(volume, mask, model=model)
    for axis in range(3):
        expected = roughness(volume, axis=axis)
        assert roughness(synthesized, axis=axis) == pytest.approx(expected, rel=0.2)
        assert roughness(filled, mask, axis) == pytest.approx(expected, rel=0.3)


def test_pursuit_obeys_its_limit_and_its_stopping_rule(gravel):
    def names(**pursuit):
        model = nf.learn(gravel, settings=updated(QUICK, {"pursuit": pursuit}), rng=0)
        return [feature.name for feature in model.features]

    five = names(max_features=5)
    assert len(five) == 5
    assert names(max_features=7)[:5] == five
    assert names(min_gain=2.0) == ["Intensity", "Gradient y", "Gradient x"]


@pytest.mark.parametrize(
    "bank", [{"families": ["spectrum"]}, {"families": [], "kernels": [np.diag([1, -2, 1])]}]
)
def test_nonlinear_and_own_filters_are_matched(gravel, bank):
    settings = updated(QUICK, {"bank": bank, "keep_pixels": False})

    def error(steps):
        model = nf.learn(gravel, settings=updated(settings, {"filter_steps": steps}), rng=0)
        return np.mean(list(model.compare(nf.synthesize(model, 128, rng=0)).values()))

    assert error(15) < 0.6 * error(0)


def test_only_the_region_is_learnt():
    image, region = micrograph((96, 96)), np.zeros((96, 96), bool)
    region[draw.disk((48, 48), 40)] = True
    first, second = (
        nf.synthesize(
            nf.learn(np.where(region, image, other), region, settings=QUICK, rng=0), 40, rng=0
        )
        for other in (np.uint16(0), np.uint16(60000))
    )
    np.testing.assert_array_equal(first, second)


def test_several_images_are_learnt_together():
    dark, bright = clouds((64, 64)), clouds((50, 82), seed=1) + 20
    synthesized = nf.synthesize(nf.learn([dark, bright], settings=QUICK, rng=0), 128, rng=0)
    assert (synthesized > 10).mean() == pytest.approx(0.5, abs=0.1)
