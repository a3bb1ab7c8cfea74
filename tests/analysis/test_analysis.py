"""Uncertainty, evidence, defects and segmentation."""

from functools import cache

import dask.array as da
import numpy as np
import pytest
from skimage import data
from textures import QUICK, box, clouds, micrograph

import napari_frame as nf
from napari_frame.analysis.checking import check_model
from napari_frame.arrays.picture import Picture
from napari_frame.model import unwrap
from napari_frame.progress import SILENT


def streaks(shape=(128, 128), seed=0, upright=True):
    return clouds(shape, (3, 0.8) if upright else (0.8, 3), seed)


def learn(image, **options):
    return nf.learn(image, settings=QUICK, rng=0, **options)


@pytest.fixture(scope="module")
def streak_model():
    return learn(streaks(seed=1))


def test_uncertainty_is_in_the_images_units_and_covers_the_truth():
    truth, mask = micrograph((128, 128)), box((128, 128), 40)
    model = nf.learn(truth, ~mask, rng=0)
    spread = nf.uncertainty(truth * ~mask, mask, model=model, samples=8, rng=0)
    mean = nf.inpaint(truth * ~mask, mask, model=model, estimate="mean")
    assert not spread[~mask].any()
    # Deep in the hole, the rim says nothing and the texture's own deviation remains.
    assert spread[box((128, 128), 20)].mean() == pytest.approx(400, rel=0.15)
    assert spread[44, 44:84].mean() < 0.7 * spread[64, 44:84].mean()
    assert 0.8 < (np.abs(truth - mean.astype(float)) < 1.645 * spread)[mask].mean() < 0.97


def test_uncertainty_of_channels_and_of_lazy_images():
    image = np.stack([clouds(), 100 * clouds()])
    options = {"model": learn(image, channel_axis=0), "samples": 3, "channel_axis": 0, "rng": 0}
    spread = nf.uncertainty(image, box(), **options)
    assert spread[1].mean() / spread[0].mean() == pytest.approx(100, rel=1e-3)
    np.testing.assert_array_equal(
        nf.uncertainty(da.from_array(image, 32), box(), **options), spread
    )


@pytest.mark.parametrize("defect", ["scratch", "blot", "rotated", "not finite"])
@pytest.mark.parametrize("given", [False, True])
def test_defects_stand_out(defect, given, streak_model):
    image, mask = streaks(), box((128, 128), 26)
    if defect == "scratch":
        mask = np.abs(np.subtract(*np.indices(image.shape))) < 2
    planted = {"scratch": 2.0, "blot": 0.0, "rotated": streaks(upright=False), "not finite": np.nan}
    model = streak_model if given else None
    found = nf.anomaly(np.where(mask, planted[defect], image), model=model, rng=0)
    assert np.median(found[mask]) > 5
    assert np.median(found[~mask]) < 2.5


@pytest.mark.parametrize("sound", [streaks(), data.brick()[:320, :320]], ids=["streaks", "bricks"])
def test_sound_texture_raises_no_alarm(sound):
    assert (nf.anomaly(sound, rng=0) > 5).mean() < 0.01


def test_the_border_of_a_weave_is_no_defect():
    rows, columns = np.indices((128, 128))
    weave = np.sin(0.7 * rows + 0.5 * columns) + 0.2 * clouds((128, 128), 0.7)
    assert nf.anomaly(weave, rng=0).max() < 5


def test_a_colour_that_the_example_lacks_is_a_defect():
    grey = np.dstack([streaks()] * 3)
    tinted = grey + box((128, 128))[..., None] * [0.3, 0, -0.3]
    found = nf.anomaly(tinted, model=learn(grey, channel_axis=2), channel_axis=2)
    assert found[box((128, 128))].min() > 5 > np.median(found)


def test_textures_are_told_apart_across_tiles_and_lazily():
    def textures(shape, seed):
        upright, level = streaks(shape, seed), streaks(shape, seed, upright=False)
        return [upright, level, 0.4 * streaks(shape, seed + 2)]

    truth = np.digitize(np.indices((96, 600))[1], [130, 400]) + 1
    mosaic = np.choose(truth - 1, textures(truth.shape, seed=0))
    models = [learn(example) for example in textures((96, 128), seed=1)]
    labels = nf.segment(mosaic, models)
    assert labels.dtype == np.uint8
    assert (labels == truth).mean() > 0.97
    np.testing.assert_array_equal(nf.segment(da.from_array(mosaic, 100), models), labels)


def test_a_volume_is_judged_in_three_dimensions():
    fine, coarse = clouds((32, 32, 64), 0.7), clouds((32, 32, 64), 2)
    volume = np.where(np.arange(64) < 32, fine, coarse)
    models = [learn(fine), learn(coarse)]
    assert (nf.segment(volume, models) == np.where(np.arange(64) < 32, 1, 2)).mean() > 0.9
    scores = nf.anomaly(volume, model=models[1])
    # So strong a defect has a wide halo, and only the far end of the sound half is clear of it.
    assert scores[..., :28].min() > 5 > np.median(scores[..., -4:])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: nf.segment(clouds(), [m]), "1 model.*from 2 to 255"),
        (lambda m: nf.segment(clouds(), [m, "b"]), "str is not a model"),
        (lambda m: nf.segment(np.dstack([clouds()] * 3), [m, m], channel_axis=2), "has 3"),
        (lambda m: nf.segment(clouds(), [m, learn(clouds((300,)))]), "differ in their dimensions"),
        (
            lambda m: nf.anomaly(clouds(), model=nf.learn(clouds(), method="iid")),
            "'iid' model cannot",
        ),
        (lambda m: nf.anomaly(micrograph() / 4095, model=m), "one scale"),
        (lambda m: nf.segment(micrograph() / 4095, [m, m]), "one scale"),
        (lambda m: nf.uncertainty(clouds(), box(), samples=1), "from 2 up"),
    ],
)
def test_what_cannot_be_judged_is_refused(quick_model, call, message):
    with pytest.raises(nf.InputError, match=message):
        call(quick_model)


EXAMPLES = {
    "even": streaks(),
    "small": streaks((30, 30)),
    "two textures": np.hstack([streaks((128, 64)), 5 + streaks((128, 64), upright=False)]),
}


@cache
def model_and_texture(name):
    model = nf.learn(EXAMPLES[name], rng=0)
    return model, nf.synthesize(model, 192, rng=0)


@pytest.mark.parametrize(
    ("name", "shuffled", "verdict"),
    [
        ("even", False, "The model fits"),
        ("even", True, "The model falls short"),
        ("small", False, "too small"),
        ("two textures", False, "too uneven"),
    ],
)
def test_evidence_is_put_in_plain_words(name, shuffled, verdict):
    model, texture = model_and_texture(name)
    if shuffled:
        texture = np.random.default_rng(0).permutation(texture)
    evidence = check_model(
        unwrap(model), Picture.of(EXAMPLES[name], None), None, Picture.of(texture, None), SILENT
    )
    assert verdict in evidence.verdict
    distances = {comparison.name: comparison.distance for comparison in evidence.comparisons}
    assert distances == model.compare(texture)
