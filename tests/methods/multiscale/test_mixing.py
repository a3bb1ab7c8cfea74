"""Models between others."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from textures import QUICK, box, clouds, roughness

import napari_frame as nf
from napari_frame.arrays.canvas import Canvas
from napari_frame.cli.main import main
from napari_frame.methods.mixtures import weight_planes
from napari_frame.model import unwrap
from napari_frame.progress import SILENT
from napari_frame.seeds import stream


def stripes(axis, mean, deviation):
    """Noise that is smooth along one axis."""
    noise = np.random.default_rng(axis).normal(size=(96, 96))
    smooth = ndimage.gaussian_filter(noise, (4, 0.8) if axis == 0 else (0.8, 4), mode="wrap")
    return (mean + deviation * smooth / smooth.std()).astype(np.uint16)


DOWN, ACROSS = stripes(0, 1000, 100), stripes(1, 3000, 300)


@pytest.fixture(scope="module")
def models():
    return [nf.learn(example, settings=QUICK, rng=0) for example in (DOWN, ACROSS)]


@pytest.fixture(scope="module")
def half_way(models):
    return nf.mix(models)


@pytest.fixture(scope="module")
def one_to_three(models):
    return nf.mix(models, [1, 3])


def direction(image):
    """From -1 for stripes that run down to 1 for those that run across."""
    down, across = (np.mean(np.diff(image.astype(float), axis=axis) ** 2) for axis in (0, 1))
    return (down - across) / (down + across)


def test_the_texture_goes_from_one_model_to_the_other_with_the_weights(models, half_way):
    mixtures = nf.mix(models, [1, 0]), half_way, nf.mix(models, [0, 1])
    textures = [nf.synthesize(mixture, 96, rng=0) for mixture in mixtures]
    assert [image.mean() for image in textures] == pytest.approx([1000, 2000, 3000], rel=0.03)
    assert [image.std() for image in textures] == pytest.approx([100, 200, 300], rel=0.15)
    expected = [direction(DOWN), 0, direction(ACROSS)]
    assert list(map(direction, textures)) == pytest.approx(expected, abs=0.35)


def test_half_way_is_one_even_texture_and_no_patchwork(half_way):
    synthesized = nf.synthesize(half_way, 128, rng=0)
    blocks = synthesized.reshape(4, 32, 4, 32).swapaxes(1, 2).reshape(16, 32, 32)
    assert np.ptp(blocks.mean(axis=(1, 2))) < 400  # A patchwork would span 2000.
    assert np.std(list(map(direction, blocks))) < 0.4  # A patchwork would have 0.9.


def test_a_mixture_is_no_rougher_beside_finished_tiles_than_they_are():
    parts = [nf.learn(clouds((64, 64), 3, seed), settings=QUICK, rng=0) for seed in (0, 1)]
    tiles = np.float32(clouds((512, 48), 3, seed=2))
    columns = np.indices(tiles.shape)[1]
    strip = (columns >= 12) & (columns < 36)
    canvas = Canvas((tiles * ~strip)[None], strip)
    joined = np.where(strip, unwrap(nf.mix(parts)).texture.sample(canvas, stream(0), SILENT), tiles)
    beside_tiles = np.isin(columns, [11, 12, 13, 14, 32, 33, 34, 35])
    assert roughness(joined[0], beside_tiles) < 1.15 * roughness(tiles)


@pytest.mark.parametrize("chunks", [None, 64])
def test_a_guide_varies_the_weights(half_way, chunks):
    ramp = np.tile(np.linspace(-0.5, 1.5, 192).clip(0, 1), (64, 1))
    guide = ramp if chunks is None else da.from_array(ramp, chunks)
    synthesized = np.asarray(nf.synthesize(half_way, ramp.shape, guide=guide, chunks=chunks, rng=0))
    assert np.abs(synthesized.mean(axis=0) - (1000 + 2000 * ramp[0])).mean() < 120
    assert direction(synthesized[:, :40]) < -0.7 < 0.7 < direction(synthesized[:, -40:])


@pytest.mark.parametrize(
    ("guide", "expected"),
    [
        (np.array([[0, 1, 3]]), [[0.2, 1, 0], [0.3, 0, 0], [0.5, 0, 1]]),
        (np.array([[0, 0.25, 1]]), [[1, 0.5, 0], [0, 0.5, 0], [0, 0, 1]]),
        (np.array([[0, 51, 255]], np.uint8), [[1, 0.6, 0], [0, 0.4, 0], [0, 0, 1]]),
        (np.array([[2, 0], [2, 0], [4, 0]]), [[0.25, 0.2], [0.25, 0.3], [0.5, 0.5]]),
    ],
)
def test_labels_shares_and_channels_are_weights(guide, expected):
    np.testing.assert_allclose(weight_planes(guide, np.array([0.2, 0.3, 0.5])), expected, atol=1e-6)


def test_a_mixture_is_saved_mixed_again_and_fills_holes(models, one_to_three, tmp_path):
    mixture = one_to_three
    mixture.save(tmp_path / "a.frame")
    loaded = nf.load(tmp_path / "a.frame")
    synthesized = nf.synthesize(loaded, 64, tileable=True, rng=1)
    np.testing.assert_array_equal(synthesized, nf.synthesize(mixture, 64, tileable=True, rng=1))
    assert nf.mix([loaded, models[0]]).weights == (0.125, 0.375, 0.5)
    filled = nf.inpaint(synthesized * ~box(), box(), model=loaded, rng=0)
    assert roughness(filled, box()) == pytest.approx(roughness(synthesized), rel=0.5)
    assert nf.anomaly(np.where(box(), 9000, synthesized), model=loaded)[32, 32] > 5


def test_a_mixture_of_models_without_pixels_holds_none():
    settings = replace(QUICK, keep_pixels=False)
    mixture = nf.mix([nf.learn(example, settings=settings, rng=0) for example in (DOWN, ACROSS)])
    assert not mixture.holds_pixels
    assert nf.synthesize(mixture, 64, rng=0).mean() == pytest.approx(2000, rel=0.05)


def test_what_cannot_be_mixed_says_why(models):
    for others, weights, message in [
        ([], None, "two or more"),
        ([nf.learn(DOWN, method="iid")], None, "'iid' model cannot be mixed"),
        ([nf.learn(DOWN, guide=DOWN > 1000)], None, "with a guide cannot be mixed"),
        ([nf.learn(clouds(), settings=QUICK)], None, "not of one kind"),
        ([DOWN], None, "is not a model"),
        *(
            ([models[1]], wrong, "do not fit")
            for wrong in ([1], [0, 0], [-1, 2], [1, np.nan], "ab")
        ),
    ]:
        with pytest.raises(nf.InputError, match=message):
            nf.mix([models[0], *others], weights)
    for guide in (np.full((32, 32), 1.5), np.full((32, 32), np.nan), np.full((32, 32), -1)):
        with pytest.raises(nf.InputError, match="does not hold weights"):
            nf.synthesize(nf.mix(models), 32, guide=guide)


def test_the_command_mixes(models, one_to_three, in_folder):
    for name, model in zip("ab", models, strict=True):
        model.save(f"{name}.frame")
    words = "synthesize a.frame 48 --mix b.frame --weights 1,3 --seed 2 -o made.tif"
    assert main(words.split()) == 0
    expected = nf.synthesize(one_to_three, 48, rng=2)
    np.testing.assert_array_equal(tifffile.imread("made.tif"), expected)
