import numpy as np
import pytest
from scipy.spatial.distance import jensenshannon

from napari_frame.features import Histogram
from napari_frame.filters.responses import Filter
from napari_frame.methods.gibbs.binned import bin_filters
from napari_frame.methods.gibbs.criteria import ALL_BINS, Ranker, jensen_shannon, subwindows
from napari_frame.methods.gibbs.levels import LevelImage


def test_jensen_shannon_is_in_bits():
    first, second = (Histogram.of_codes(np.array(c)) for c in ([3, 1, 0], [1, 1, 6]))
    assert jensen_shannon(first, second) == pytest.approx(
        jensenshannon(first.shares, second.shares, 2) ** 2
    )


def test_subwindows_give_the_variance_of_one_pixel():
    codes = (np.random.default_rng(0).random((400, 400)) < 0.3).astype(int)
    assert subwindows([codes], 2)[:, 1].var() == pytest.approx(0.3 * 0.7, rel=0.1)
    codes[0, 0] = -1
    assert np.isnan(subwindows([codes], 2)).any(axis=1).sum() == 1


def gains(example_share, chosen=False):
    """The entropy gain of a coin's marginal, on a sample of a fair coin."""
    rng = np.random.default_rng(0)
    images = [
        LevelImage((rng.random((300, 300)) < example_share).astype(int), np.ones((300, 300), bool))
    ]
    first, twin = bin_filters([Filter("Intensity", np.ones((1, 1), np.float32))] * 2, images, 2, 2)
    sample = LevelImage(rng.permutation(np.arange(300 * 300) % 2).reshape(300, 300))
    return Ranker(images).gains(
        "entropy", sample, [(first, ALL_BINS)] if chosen else [], [(twin, ALL_BINS)]
    )[0]


def test_the_gain_is_the_entropy_that_a_feature_removes():
    """Gains are in nats for 64 x 64 pixels, as in the table of the 1997 paper."""
    removed = np.log(2) + 0.4 * np.log(0.4) + 0.6 * np.log(0.6)
    assert gains(0.4) == pytest.approx(64 * 64 * removed, rel=0.2)


def test_a_feature_that_is_matched_already_gains_nothing():
    assert -0.1 < gains(0.5) < 0.05


def test_a_copy_of_a_chosen_feature_gains_next_to_nothing():
    assert gains(0.4, chosen=True) < 0.05 * gains(0.4)
