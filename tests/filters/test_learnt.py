"""The filters that are taken from the example, and the rectified ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from textures import QUICK_SETTINGS, clouds, micrograph

import napari_frame as nf
from napari_frame.arrays.canvas import Example
from napari_frame.filters.bank import make_bank
from napari_frame.filters.learnt import far_pairs, learnt_filters
from napari_frame.filters.responses import responses


def examples(image):
    return [Example(image[None].astype(np.float32), np.ones(image.shape, bool))]


def test_a_learnt_filter_finds_the_shape_that_was_scattered(rng):
    shape = np.zeros((5, 5))
    shape[np.arange(5), np.arange(5)] = shape[0] = 1
    places = rng.random((160, 160)) < 0.004
    image = signal.fftconvolve(places, shape, "same") + 0.05 * rng.normal(size=places.shape)
    found = responses(examples(image)[0].values, list(learnt_filters(examples(image))))
    peaks = [signal.correlate(r - r.mean(), places, "same") / places.sum() / r.std() for r in found]
    assert max(np.abs(peak).max() for peak in peaks) > 6


@pytest.mark.parametrize("sign", [1, -1])
def test_the_first_far_pair_is_the_echo(rng, sign):
    noise = rng.normal(size=(96, 96))
    first = next(far_pairs(examples(noise + sign * np.roll(noise, (7, -11), (0, 1)))))
    assert first.name == "Pair at 7, -11"
    assert first.weights[0, -1] * first.weights[-1, 0] == pytest.approx(-sign / 2)
    assert np.count_nonzero(first.weights) == 2


def test_a_rectified_filter_sees_an_edge_go_on_whatever_its_sign():
    settings = nf.BankSettings(families=("rectified",), gabor_scales=(4,), orientations=1)
    edge = np.zeros((1, 48, 48), np.float32)
    edge[..., 24:] = 1
    (whole,), (flipped,) = (responses(v, make_bank(settings, 2)) for v in (edge, 1 - edge))
    edge[:, 24:] = 0
    (ended,) = responses(edge, make_bank(settings, 2))
    np.testing.assert_allclose(whole, flipped, atol=1e-4)
    assert ended[24, 23] < 0.7 * whole[24, 23]


@pytest.mark.parametrize("shape", [(600,), (12, 12), (20, 20, 20)])
def test_any_example_gives_unit_filters_or_none(shape):
    for image in (clouds(shape), np.zeros(shape)):
        for item in (*learnt_filters(examples(image)), *far_pairs(examples(image))):
            assert np.linalg.norm(item.weights) == pytest.approx(1, rel=1e-4)
    assert not list(learnt_filters(examples(np.zeros(shape))))


@pytest.mark.parametrize("method", ["multiscale", "frame", "julesz"])
@pytest.mark.parametrize(
    ("family", "names"),
    [("learnt", ("Sparse", "Texton")), ("rectified", ("Rectified",)), ("far-pairs", ("Pair",))],
)
def test_each_method_pursues_and_saves_each_family(method, family, names, tmp_path):
    settings = QUICK_SETTINGS[method]
    bank = replace(settings.bank, families=(family,))
    nf.learn(micrograph(), settings=replace(settings, bank=bank), rng=0).save(tmp_path / "a.frame")
    model = nf.load(tmp_path / "a.frame")
    assert model.features
    assert all(f.name.startswith(names) and f.picture.any() for f in model.features)
    assert nf.synthesize(model, 32, rng=0).std() > 0
