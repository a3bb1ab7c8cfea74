"""Uncertainty, evidence, defects and segmentation."""

import dask.array as da
import numpy as np
import pytest
from gestures import tidy
from napari.layers import Labels
from skimage import data

import napari_frame as nf
from napari_frame import scripting
from napari_frame.plugin.widgets.inpainting import InpaintDock
from napari_frame.plugin.widgets.segmentation import SegmentDock
from napari_frame.plugin.widgets.synthesis import SynthesisDock


def test_uncertainty_and_its_alternatives(viewer, show, press, replay, gravel, hole, quick):
    dock = show(InpaintDock)
    where = {"scale": (2, 3), "translate": (4, 5), "rotate": 20, "shear": (0.2,), "units": "um"}
    image = viewer.add_image(gravel, **where)
    viewer.add_labels(hole, **where)
    page = dock.pages[2]
    dock.pages[0].model.layer = scripting.learn(viewer, image, settings=quick)
    model = scripting.model_of(dock.pages[0].model.layer)
    dock.turn_to(page)
    page.samples.setValue(3)
    page.alternatives.click()
    page.seed.setText("5")
    press(dock)
    fills, spread = viewer.layers[-2:]
    assert np.array_equal(spread.data, nf.uncertainty(gravel, hole, model=model, samples=3, rng=5))
    assert fills.data.shape == (4, *gravel.shape)
    assert np.array_equal(fills.data[2].compute(), nf.inpaint(gravel, hole, model=model, rng=7))
    assert np.allclose(fills.data_to_world((2, 7, 9)), (2, *image.data_to_world((7, 9))))
    assert dock.image.picker.offered[0] is image
    assert np.array_equal(replay(dock)()[0].data, spread.data)


def test_uncertainty_of_a_lazy_colour_image(viewer, gravel, hole, quick):
    colour = (np.dstack([gravel, gravel[::-1], gravel // 2]) // 16).astype(np.uint8)
    model = nf.learn(colour, channel_axis=-1, settings=quick)
    image = viewer.add_image(da.from_array(colour, chunks=32), rgb=True)
    result = scripting.uncertainty(viewer, image, Labels(hole), model=model, samples=2, seed=0)
    by_colour = nf.uncertainty(colour, hole, model=model, samples=2, channel_axis=-1, rng=0)
    assert np.allclose(result.data.compute(), np.sqrt((by_colour**2).mean(axis=-1)))


def test_check_plots_the_evidence(viewer, show, press, replay, gravel, quick):
    dock = show(SynthesisDock)
    image = viewer.add_image(gravel)
    region = viewer.add_shapes([[[0, 0], [30, 30]]], shape_type="rectangle")
    viewer.add_image(gravel[::-1])
    model = scripting.model_of(scripting.learn(viewer, image, region, settings=quick))
    page = dock.pages[2]
    assert (page.source.picker.layer, page.region.layer) == (image, region)
    dock.turn_to(page)
    press(dock)
    assert "too small for this model: 961 pixels" in dock.status.text()

    sample = viewer.layers[-1]
    comparisons = sample.metadata["napari_frame"]["comparisons"]
    assert {c.name: c.distance for c in comparisons} == pytest.approx(model.compare(sample.data))
    for row, comparison in enumerate(comparisons):
        page.table.choose(row)
        assert np.allclose(page.plot.synthesized.get_ydata(), comparison.made.shares)
        high, _, low = page.plot.band.get_data()
        assert np.allclose([low, high], comparison.band)
    assert np.array_equal(replay(dock)().data, sample.data)


def shown(layer):
    low, high = layer.contrast_limits
    return layer.colormap.map((layer.data.ravel() - low) / (high - low)).reshape(
        *layer.data.shape, 4
    )


def red(layer):
    return shown(layer)[..., 0] == 1


def test_dust_is_found_and_filled_in_two_clicks(viewer, show, press, replay, fill_in):
    dusty = data.grass()[:128, :128].copy()
    dusty[60:70, 40:50] = 255
    dock = show(InpaintDock)
    fill_in(dock.pages[0], "multiscale", max_features=0, scales=1, textons=8)
    viewer.add_image(dusty, name="slide", translate=(5, 6))
    page = dock.pages[1]
    dock.turn_to(page)
    page.seed.setText("1")
    press(dock)
    scores, again = viewer.layers[-1], replay(dock)
    assert np.array_equal(red(scores), nf.find_defects(dusty))
    page.threshold.setValue(7)
    page.margin.setValue(2)
    assert f"{red(scores).mean():.2%} of the image" in page.share.text()

    page.fill.click()
    tidy(dock)
    assert [layer.name for layer in viewer.layers] == ["slide", "slide healed"]
    result = viewer.layers[-1]
    mask = np.asarray(result.metadata["napari_frame"]["mask_pixels"])
    assert np.array_equal(mask, red(scores))
    assert np.array_equal(mask, nf.find_defects(dusty, threshold=7, margin=2))
    assert mask[60:70, 40:50].all()
    assert mask.mean() < 0.1
    assert result.data[60:70, 40:50].mean() < 170
    assert np.array_equal(again().data, nf.anomaly(dusty, rng=1))


def test_kinds_are_ticked_and_marks_correct_the_map(viewer, show, press, replay):
    dusty = data.grass()[:128, :128].copy()
    dusty[60:70, 40:50], dusty[:, 100] = 255, 0
    dock = show(InpaintDock)
    viewer.add_image(dusty)
    page = dock.pages[1]
    dock.turn_to(page)
    press(dock)
    first = viewer.layers[-1]
    assert "ad rows and columns: 128" in dock.status.text()
    assert page.kinds["line"].isVisible()
    assert not page.kinds["missing"].isVisible()
    page.kinds["line"].click()
    assert not red(first)[:, 100].any()
    assert red(first)[60:70, 40:50].all()
    lines = scripting.defect_mask(viewer, first, kinds=["line"], margin=0)
    assert np.array_equal(lines.data, np.indices(dusty.shape)[1] == 100)

    page.sound.click()
    marks = viewer.layers.selection.active
    marks.paint((65, 45), 1)
    press(dock)
    second = viewer.layers[-1]
    assert (page.map, first in viewer.layers) == (second, False)
    assert not red(second)[60:70, 40:50].any()
    assert dock.pages[0].mask_picker.layer is not marks
    viewer.layers.remove(marks)
    assert np.array_equal(replay(dock)().data, second.metadata["napari_frame"]["findings"]["score"])


def test_what_could_be_the_specimen_is_blue_until_it_is_ticked(viewer, show, press):
    spot = np.exp(-((np.indices((128, 128)) - 64) ** 2).sum(axis=0) / 50)
    viewer.add_image(data.grass()[:128, :128] / 8 + 200 - 150 * spot)
    dock = show(InpaintDock)
    page = dock.pages[1]
    dock.turn_to(page)
    press(dock)
    layer = viewer.layers[-1]
    assert shown(layer)[64, 64, 2] == 1
    assert not red(layer)[64, 64]
    for kind in ("unusual", "shadow"):
        page.kinds[kind].click()
    assert red(layer)[64, 64]


def test_the_fill_is_tested_where_the_truth_is_known(viewer, show, press, replay, gravel):
    dock, mask = show(InpaintDock), np.zeros(gravel.shape, np.uint8)
    mask[20:24, 30:34] = 1
    viewer.add_image(gravel)
    viewer.add_labels(mask)
    page = dock.pages[3]
    dock.turn_to(page)
    page.seed.setText("2")
    press(dock)
    expected, pair = nf.cross_validate(gravel, mask, rng=2), viewer.layers[-1]
    assert dock.status.text().startswith(str(expected))
    assert np.array_equal(pair.data, np.hstack([expected.truth, expected.fill]))
    assert page.truth.isVisible()
    assert page.truth.pixmap().toImage() != page.fill.pixmap().toImage()
    assert np.array_equal(replay(dock)().data, pair.data)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_defects_of_one_slice_lie_in_that_slice(viewer, gravel, model, wrap):
    stack = np.stack([gravel] * 3)
    stack[1, 20:28, 30:38] = 60_000
    image = viewer.add_image(wrap(stack), scale=(4, 1, 1))
    viewer.dims.set_point(0, 4)
    scores = scripting.anomaly(viewer, image, model=model, scope="slice")
    assert np.array_equal(scores.data, nf.anomaly(stack[1], model=model)[None])
    mask = scripting.defect_mask(viewer, scores, margin=0)
    assert np.array_equal(mask.data, scores.data > 5)
    assert mask.data[0, 20:28, 30:38].all()
    filled = scripting.inpaint(viewer, image, mask, model=model)
    assert (np.asarray(filled.data) != stack).any(axis=(1, 2)).tolist() == [0, 1, 0]


def test_strokes_segment_two_textures(viewer, show, press, replay, notices):
    dock = show(SegmentDock)
    image = viewer.add_image(np.hstack([data.brick()[:96, :96], data.grass()[:96, :96]]))
    mask = scripting.new_mask(viewer, image)
    page = dock.pages[0]
    for column in (40, 150):
        page.new_texture.click()
        strokes = viewer.layers.selection.active
        assert strokes.mode == "paint"
        for row in range(20, 80, 4):
            strokes.paint((row, column), strokes.selected_label)
        if column == 40:
            press(dock)
            assert "Paint on at least two" in notices[-1].message
    strokes.data[strokes.data == 2] = 9
    press(dock)
    result = viewer.layers[-1]
    assert (result.data == np.repeat([1, 9], 96)).mean() > 0.9
    assert page.strokes.layer is strokes is not mask
    viewer.layers.remove(strokes)
    assert np.array_equal(replay(dock)().data, result.data)


def test_refusals_name_the_remedy(viewer, gravel, hole):
    image, mask = viewer.add_image(gravel), viewer.add_labels(hole)
    thin = Labels(np.eye(*gravel.shape, dtype=int) + 2 * hole)
    for function, arguments, options, message in [
        (scripting.uncertainty, (mask, thin), {}, "no standard deviation"),
        (scripting.uncertainty, (image, Labels(0 * hole)), {}, "Nothing is painted"),
        (scripting.uncertainty, (image, mask), {"alternatives": -1}, "whole number"),
        (scripting.anomaly, (image,), {"model": nf.learn(gravel, method="iid")}, "cannot find"),
        (scripting.defect_mask, (image,), {}, "not a map of defects"),
        (scripting.segment, (image, thin), {}, "Label 1 needs wider"),
        (scripting.segment, (image, Labels(gravel)), {}, "the same label"),
        (scripting.segment, (image, image), {}, "Give a Labels layer"),
    ]:
        with pytest.raises(nf.InputError, match=message):
            function(viewer, *arguments, **options)
