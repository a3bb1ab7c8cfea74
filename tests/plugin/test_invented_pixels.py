"""What earlier fills have invented is neither learnt from nor taken for the truth."""

import dask.array as da
import numpy as np
import pytest
from napari.layers import Labels

from napari_frame import scripting
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.records import metadata_for, record_of

#: The rows that an earlier fill has invented. They are far from the hole.
INVENTED = np.indices((64, 80))[0] < 16
HOLE = np.zeros((64, 80), np.uint8)
HOLE[54:58, 40:44] = 1


@pytest.fixture(params=[np.asarray, da.from_array])
def twins(request, viewer, gravel):
    """Two layers with the same real pixels, and different invented ones."""
    invented = pixels.of_mask(INVENTED, (0, 0), INVENTED.shape)
    return [
        viewer.add_image(
            request.param(np.where(INVENTED, fill, gravel)),
            **metadata_for("read", invented_before=invented),
        )
        for fill in (gravel[::-1], gravel[::-1, ::-1])
    ]


def test_uncertainty_and_its_alternatives(viewer, twins):
    first, second = (
        scripting.uncertainty(viewer, layer, Labels(HOLE), samples=2, alternatives=1, seed=0)
        for layer in twins
    )
    for one, other in zip(first, second, strict=True):
        values = [np.asarray(layer.data)[..., HOLE > 0] for layer in (one, other)]
        assert values[0].min() > 0
        np.testing.assert_array_equal(*values)


def test_trial_holes_lie_on_real_pixels(viewer, twins):
    layer = scripting.cross_validate(viewer, twins[0], Labels(HOLE), seed=0)
    trial_holes = record_of(layer)["cross_validation"].mask
    assert trial_holes.any()
    assert not trial_holes[INVENTED].any()


def test_a_model_and_its_check(viewer, twins, quick):
    models = [scripting.learn(viewer, layer, settings=quick, seed=0) for layer in twins]
    np.testing.assert_array_equal(models[0].data, models[1].data)
    checks = [scripting.evidence(viewer, models[0], layer, seed=0) for layer in twins]
    first, second = (record_of(check)["comparisons"] for check in checks)
    assert first
    assert [feature.distance for feature in first] == [feature.distance for feature in second]
