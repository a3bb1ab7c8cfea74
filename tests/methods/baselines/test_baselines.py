import numpy as np
import pytest
from textures import box, clouds, roughness

import napari_frame as nf


@pytest.mark.parametrize(
    ("method", "keeps_histogram", "keeps_streaks"),
    [
        ("iid", True, False),
        ("gaussian", False, True),
        ("heeger-bergen", True, True),
        ("efros-leung", True, True),
    ],
)
def test_what_each_baseline_keeps(method, keeps_histogram, keeps_streaks):
    image = np.exp(0.8 * clouds((64, 64), sigma=(4, 1)))
    model = nf.learn(image, method=method, rng=0)
    sample = nf.synthesize(model, 64, rng=0)
    assert (model.compare(sample)["Intensity"] < 0.2) == keeps_histogram
    assert (roughness(sample, axis=0) < 0.5 * roughness(sample, axis=1)) == keeps_streaks


def test_efros_leung_restores_a_repeated_tile():
    image = np.tile(np.random.default_rng(0).random((7, 5)), (9, 13))
    mask = box(image.shape, 20)
    np.testing.assert_allclose(
        nf.inpaint(image * ~mask, mask, method="efros-leung", rng=0), image, atol=1e-6
    )
