"""Guides and volumes in the docks and in scripts."""

import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels
from textures import clouds

import napari_frame as nf
from napari_frame import scripting
from napari_frame.plugin.layers.records import history_of, record_of
from napari_frame.plugin.widgets.inpainting import InpaintDock
from napari_frame.plugin.widgets.synthesis import SynthesisDock


def test_a_sketch_guides_a_fill(viewer, show, press, replay, gravel, hole):
    dock = show(InpaintDock)
    lined = gravel // 2
    lined[23:28] = 4000
    viewer.add_image(lined * (hole == 0), scale=(2, 2))
    mask, page = viewer.add_labels(hole, scale=(2, 2)), dock.pages[0]
    page.guide.sketch.click()
    sketch = viewer.layers.selection.active
    sketch.data[23:28] = 1
    assert (page.mask_picker.layer, page.guide.picker.layer, sketch.mode) == (mask, sketch, "paint")
    press(dock)
    (result,) = dock.image.copies()
    assert result.data[23:28, 40:54].min() > 3000
    assert (record_of(result)["guide"], record_of(result)["guide_kind"]) == (sketch.name, "labels")
    assert "guide=" in history_of(record_of(result))[-1]
    assert np.array_equal(replay(dock)().data, result.data)


@pytest.mark.parametrize("scope", ["slice", "slices"])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_channel_guides_the_slices_of_a_stack(viewer, gravel, hole, quick, scope, wrap):
    stack = np.stack([gravel, gravel[::-1]])
    image, guide = viewer.add_image(wrap(stack * (hole == 0))), viewer.add_image(wrap(stack // 2))
    viewer.dims.set_point(0, 1)
    result = scripting.inpaint(
        viewer, image, Labels(hole), guide=guide, scope=scope, settings=quick
    )
    assert np.abs(np.asarray(result.data[1]) - stack[1].astype(int)).max() < 200


def test_texture_by_numbers_lies_over_its_guide(viewer, show, press, replay, notices, gravel):
    dock = show(SynthesisDock)
    left = np.indices(gravel.shape)[1] < 40
    viewer.add_image(np.where(left, gravel // 8, gravel), name="example")
    learn, synthesize, _ = dock.pages
    learn.guide.picker.layer = viewer.add_labels(left * 1)
    press(dock)
    assert synthesize.guide.isVisible()
    assert not synthesize.size_row.isVisible()
    press(dock)
    assert "needs a guide" in notices[-1].message
    synthesize.guide.layer = viewer.add_labels(left.T * 1, translate=(200, 0))
    press(dock)
    texture = viewer.layers[-1]
    assert texture.data[left.T].mean() < texture.data[~left.T].mean() / 4
    assert np.array_equal(texture.extent.world, synthesize.guide.layer.extent.world)
    assert np.array_equal(replay(dock)().data, texture.data)


def test_a_volume_of_phases_has_cubic_voxels(viewer, show, press, replay):
    dock = show(SynthesisDock)
    labels = viewer.add_labels(1 + (clouds() > 0), scale=(0.5, 0.5), units="um")
    settings = nf.NestedSettings(categorical=True, rounds=0, learning_sweeps=3, sweeps=3)
    first, second = (scripting.learn(viewer, labels, settings=settings) for _ in range(2))
    page = dock.pages[1]
    dock.turn_to(page)
    page.model.layer = first
    page.volume.click()
    page.sections[1].layer = second
    for side, length in zip(page.sides, (6, 8, 10), strict=True):
        side.setValue(length)
    press(dock)
    texture = viewer.layers[-1]
    assert isinstance(texture, Labels)
    assert (texture.data.shape, set(texture.data.flat)) == ((6, 8, 10), {1, 2})
    assert (texture.scale.tolist(), set(texture.units)) == ([0.5] * 3, {labels.units[0]})
    assert record_of(texture)["sections"] == [first.name, first.name, second.name]
    assert np.array_equal(replay(dock)().data, texture.data)


def test_a_guide_that_does_not_lie_over_the_image_is_refused(viewer, gravel, hole):
    image = viewer.add_image(gravel)
    for guide, message in [
        (Image(gravel[1:]), "exactly over"),
        (Image(gravel, translate=(3, 0)), "exactly over"),
        (image, "its own guide"),
        (gravel, "ndarray is no guide"),
    ]:
        with pytest.raises(nf.InputError, match=message):
            scripting.inpaint(viewer, image, Labels(hole), guide=guide)
