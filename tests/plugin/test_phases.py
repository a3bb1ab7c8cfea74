import numpy as np
import pytest
from napari.layers import Image, Labels
from scipy import ndimage

import napari_frame as nf
from napari_frame import scripting
from napari_frame.plugin.widgets.inpainting import InpaintDock
from napari_frame.plugin.widgets.synthesis import SynthesisDock

TINY = {"rounds": 1, "runs": 1, "max_offset": 3, "sweeps": 3, "learning_sweeps": 2}
SETTINGS = nf.NestedSettings(categorical=True, **TINY)


def phases(*shape):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 2)
    return np.array([0, 7, 3], np.uint8)[np.digitize(field, np.quantile(field, [0.3, 0.7]))]


def test_labels_are_inpainted_as_phases(viewer, show, press, fill_in, replay, hole):
    dock = show(InpaintDock)
    page = dock.pages[0]
    image = viewer.add_labels(phases(*hole.shape), scale=(2, 2))
    assert (dock.image.picker.layer, page.mask_picker.layer) == (image, None)
    assert (page.methods.choice.currentIndex(), page.methods.method) == (0, "nested")
    page.new_mask.click()
    page.mask_picker.layer.data = hole
    assert not np.allclose(page.mask_picker.layer.get_color(1), image.get_color(1))
    fill_in(page, "nested", **TINY)
    page.seed.setText("1")
    press(dock)
    (result,) = dock.image.copies()
    assert isinstance(result, Labels)
    assert np.array_equal(result.data, nf.inpaint(image.data, hole, settings=SETTINGS, rng=1))
    assert np.array_equal(replay(dock)().data, result.data)
    assert (dock.image.picker.layer, page.mask_picker.layer.data is hole) == (image, True)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
@pytest.mark.parametrize("dock_first", [True, False])
def test_mask_is_not_taken_for_the_image(viewer, show, gravel, hole, order, dock_first):
    layers = Image(gravel), Labels(hole)
    dock = show(InpaintDock) if dock_first else None
    viewer.layers.extend(layers[i] for i in order)
    dock = dock or show(InpaintDock)
    page = dock.pages[0]
    assert (dock.image.picker.layer, page.mask_picker.layer) == layers
    assert page.methods.method == "multiscale"


@pytest.mark.parametrize("kind", [Labels, Image])
@pytest.mark.parametrize(("shape", "scope"), [((40, 40), "slices"), ((16, 16, 16), "volume")])
def test_categorical_model_gives_labels(viewer, kind, shape, scope):
    image = viewer.add_layer(kind(phases(*shape)))
    learnt = scripting.learn(viewer, image, scope=scope, settings=SETTINGS, seed=0)
    model = scripting.model_of(learnt)
    for given in (learnt, model):
        result = scripting.synthesize(viewer, given, 14, seed=1)
        assert isinstance(result, Labels)
        assert np.array_equal(result.data, nf.synthesize(model, 14, rng=1))
    mask = np.zeros(shape, np.uint8)
    mask[..., 5:8, 5:8] = 1
    filled = scripting.inpaint(viewer, image, Labels(mask), model=learnt, scope=scope, seed=1)
    assert isinstance(filled, Labels)
    assert np.array_equal(filled.data, nf.inpaint(image.data, mask, model=model, rng=1))


def test_saved_model_of_phases_gives_labels(viewer, manifest, tmp_path):
    learnt = scripting.learn(viewer, viewer.add_labels(phases(40, 40)), settings=SETTINGS)
    (opened,) = viewer.open(learnt.save(str(tmp_path / "a.frame")), plugin="napari-frame")
    assert isinstance(scripting.synthesize(viewer, opened, 14), Labels)


def test_instance_segmentation_is_refused(viewer, show, press, notices):
    dock = show(SynthesisDock)
    cells = viewer.add_labels(np.arange(1600).reshape(40, 40) // 8)
    press(dock)
    assert "more than 16 labels" in notices[-1].message
    with pytest.raises(nf.InputError, match="more than 16 labels"):
        scripting.learn(viewer, cells)
