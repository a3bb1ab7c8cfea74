"""Fills and textures that follow a guide."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from textures import QUICK, box, clouds, roughness

import napari_frame as nf

SHAPE = (128, 128)
HOLE = box(SHAPE, 48)
ROWS, COLUMNS = np.indices(SHAPE)


def error(fill, truth):
    return np.sqrt(np.mean((fill - truth.astype(float))[HOLE] ** 2))


def mosaic(labels, seed=0):
    """Label 3 is rough, 7 is smooth with the same values, and 9 is bright."""
    shape = labels.shape
    kinds = clouds(shape, 0.6, seed), clouds(shape, 2.5, seed), 6 + 0.5 * clouds(shape, 1, seed)
    return (2000 + 200 * np.select([labels == 3, labels == 7, labels == 9], kinds)).astype("u2")


LABELS = np.uint8([3, 7, 9])[np.digitize(clouds(SHAPE, 12), [-0.4, 0.4])]
NEW = np.uint8([3, 7, 9])[np.digitize(clouds((96, 144), 10, seed=4), [-0.8, 0.9])]


@pytest.fixture(scope="module")
def by_numbers():
    return nf.learn(mosaic(LABELS), guide=LABELS, rng=0)


def test_a_sound_channel_guides_a_damaged_one_and_an_unrelated_one_does_no_harm():
    red, green, _ = np.moveaxis(data.immunohistochemistry()[300:428, :128], -1, 0)
    guides = green, None, data.gravel()[:128, :128]
    guided, plain, misled = (nf.inpaint(red * ~HOLE, HOLE, guide=g, rng=0) for g in guides)
    assert error(guided, red) < 0.6 * error(plain, red)
    assert error(misled, red) < 1.4 * error(plain, red)
    assert roughness(guided, HOLE) == pytest.approx(roughness(red, HOLE), rel=0.2)
    np.testing.assert_array_equal(guided[~HOLE], red[~HOLE])
    np.testing.assert_array_equal(nf.inpaint(red, HOLE, guide=green, rng=0), guided)


def test_a_guide_narrows_the_uncertainty_and_the_mean_follows_it():
    guide = clouds(SHAPE)
    image = np.tanh(guide) + 0.1 * clouds(SHAPE, seed=1)
    assert error(nf.inpaint(image * ~HOLE, HOLE, guide=guide, estimate="mean", rng=0), image) < 0.15
    spread = nf.uncertainty(image * ~HOLE, HOLE, guide=guide, samples=3, rng=0)
    assert spread[HOLE].mean() == pytest.approx(0.1, rel=0.33)  # What the guide leaves open.


def test_a_fill_follows_a_sketch():
    distance = np.abs(ROWS - 64 - 14 * np.sin(COLUMNS / 9))
    image, sketch = clouds(SHAPE) - 5 * np.exp(-((distance / 3) ** 2)), distance < 2.5
    filled = nf.inpaint(image * ~HOLE, HOLE, guide=sketch, rng=0)
    assert filled[HOLE & sketch].mean() == pytest.approx(image[sketch].mean(), abs=1.2)
    assert filled[HOLE & (distance > 7)].mean() == pytest.approx(0, abs=0.8)


def test_a_label_in_a_hole_takes_no_values_from_another():
    sketch = np.abs(ROWS - 64) < 3
    image = np.where(sketch, np.uint8(200), data.gravel()[:128, :128] // 2)
    filled = nf.inpaint(image * ~HOLE, HOLE, guide=sketch, rng=0)
    assert set(filled[sketch]) == {200}
    assert filled[~sketch].max() == image[~sketch & ~HOLE].max()


@pytest.mark.parametrize("options", [{}, {"tileable": True}, {"chunks": 64}])
def test_each_label_gets_its_own_look_and_values(by_numbers, options):
    synthesized, example = (
        np.asarray(nf.synthesize(by_numbers, NEW.shape, guide=NEW, rng=0, **options)),
        mosaic(LABELS),
    )
    assert (synthesized.dtype, by_numbers.guide_kind) == (np.uint16, "labels")
    for label in (3, 7, 9):
        in_result, in_example = label == NEW, label == LABELS
        assert synthesized[in_result].mean() == pytest.approx(example[in_example].mean(), abs=70)
        assert synthesized[in_result].std() == pytest.approx(example[in_example].std(), rel=0.25)
        in_result, in_example = (
            ndimage.binary_erosion(mask, iterations=3) for mask in (in_result, in_example)
        )
        assert roughness(synthesized, in_result) == pytest.approx(
            roughness(example, in_example), rel=0.35
        )
    assert np.mean((synthesized > 2700) == (NEW == 9)) > 0.98


def test_an_intensity_that_only_sets_the_contrast_is_followed():
    level = COLUMNS / 127
    model = nf.learn(clouds(SHAPE, 1) * (0.2 + level), guide=level, rng=0)
    synthesized = nf.synthesize(model, SHAPE, guide=level.T, rng=0)
    assert synthesized[-32:].std() > 2 * synthesized[:32].std()


def test_lazy_arrays_give_the_same_result(by_numbers):
    image, options = mosaic(LABELS), {"settings": QUICK, "rng": 0}
    lazy = nf.inpaint(da.from_array(image, 50), HOLE, guide=da.from_array(LABELS, 40), **options)
    np.testing.assert_array_equal(lazy.compute(), nf.inpaint(image, HOLE, guide=LABELS, **options))
    eager, lazy = (
        nf.synthesize(by_numbers, NEW.shape, guide=guide, chunks=64, tileable=True, rng=0)
        for guide in (NEW, da.from_array(NEW, 50))
    )
    np.testing.assert_array_equal(lazy.compute(), eager.compute())


@pytest.mark.parametrize("axis", [0, -1])
def test_guides_and_images_have_channels_and_one_guide_serves_a_stack(axis):
    first, second = clouds(SHAPE), clouds(SHAPE, seed=1)
    image = np.stack([np.stack([first + second, first - second])] * 3, axis=1)
    guide = np.stack([first, second], axis)
    filled = nf.inpaint(image * ~HOLE, HOLE, guide=guide, channel_axis=0, settings=QUICK, rng=0)
    assert np.abs(filled - image).max() < 0.5


@pytest.mark.parametrize(
    ("guide", "asked", "kind"),
    [
        (LABELS, None, "labels"),
        (LABELS > 3, None, "labels"),
        (LABELS, "intensities", "intensities"),
        (LABELS * 1.0, None, "intensities"),
        (LABELS * 0.5, "labels", "labels"),
        (mosaic(LABELS), None, "intensities"),
        (LABELS * 0, None, "labels"),
        (LABELS * 0.0, None, "intensities"),
    ],
)
def test_the_kind_of_a_guide_survives_saving(guide, asked, kind, tmp_path):
    model = nf.learn(mosaic(LABELS), guide=guide, guide_kind=asked, settings=QUICK, rng=0)
    model.save(tmp_path / "model.frame")
    loaded = nf.load(tmp_path / "model.frame")
    assert loaded.guide_kind == kind
    synthesized, again = (
        nf.synthesize(m, 48, guide=guide[:48, :48], rng=0) for m in (model, loaded)
    )
    np.testing.assert_array_equal(synthesized, again)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: nf.synthesize(m, 64), "learnt with a guide"),
        (lambda m: nf.inpaint(mosaic(LABELS), HOLE, model=m), "learnt with a guide"),
        (lambda m: nf.synthesize(m, 64, guide=NEW), r"shape \(96, 144\).*\(64, 64\)"),
        (lambda m: nf.synthesize(m, NEW.shape, guide=NEW + (NEW == 9)), r"label 10.*\[3, 7, 9\]"),
        (
            lambda m: nf.synthesize(m, NEW.shape, guide=NEW + 1, chunks=64),
            "which the example lacks",
        ),
        (lambda m: nf.synthesize(m, NEW.shape, guide=np.dstack([NEW] * 2)), "has 2 channel"),
        (lambda m: nf.synthesize(m, (8, 8, 8)), "cannot follow a guide"),
        (lambda m: nf.anomaly(mosaic(LABELS), model=m), "with a guide cannot find"),
        (lambda _: nf.inpaint(mosaic(LABELS), HOLE, guide=box(SHAPE, 8)), "label True"),
        (lambda _: nf.inpaint(mosaic(LABELS), HOLE, guide=np.where(HOLE, np.nan, 1)), "missing"),
        (lambda _: nf.learn(clouds(SHAPE), guide=np.ma.array(LABELS, mask=HOLE)), "missing"),
        (lambda _: nf.learn(clouds(SHAPE), guide=ROWS, guide_kind="labels"), "more than 32"),
        (lambda _: nf.learn(clouds(SHAPE), guide=ROWS, guide_kind="rows"), "no guide_kind"),
        (lambda _: nf.learn(clouds(SHAPE), guide_kind="labels"), "but no guide"),
        (lambda _: nf.learn([clouds(SHAPE)] * 2, guide=[ROWS, None]), "guides differ"),
        (lambda _: nf.learn(clouds(SHAPE), guide=ROWS, method="iid"), "Only real patches"),
        (
            lambda _: nf.learn(
                clouds(SHAPE), guide=ROWS, settings=replace(QUICK, keep_pixels=False)
            ),
            "keep_pixels",
        ),
        (lambda _: nf.learn(clouds((16, 16)), guide=ROWS[:16, :16]), "too few whole patches"),
        (
            lambda _: nf.synthesize(nf.learn(clouds(), method="iid"), SHAPE, guide=ROWS),
            "without a guide",
        ),
        (
            lambda _: nf.synthesize(nf.learn(clouds(SHAPE), guide=ROWS), SHAPE, guide=ROWS * 256),
            "one scale",
        ),
    ],
)
def test_refusals_name_the_cause(by_numbers, call, message):
    with pytest.raises(nf.InputError, match=message):
        call(by_numbers)
