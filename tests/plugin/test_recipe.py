import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QWidget

import napari_frame as nf
from napari_frame import scripting
from napari_frame.plugin.commands.healing import Healing
from napari_frame.plugin.commands.repairs import Filler
from napari_frame.plugin.commands.working_copy import WorkingCopy
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.marks import marks_of
from napari_frame.plugin.layers.source import Source
from napari_frame.plugin.widgets.inpainting import InpaintDock
from napari_frame.plugin.widgets.synthesis import SynthesisDock

NAME = '<b>it\'s</b> "x"\n]); raise SystemExit # \\ {0} $a$'
QUICK = {"max_features": 1, "scales": 1, "textons": 8, "orientations": 1}


def test_fill_is_repeated_after_the_mask_and_the_view_have_changed(
    viewer, show, press, replay, fill_in, gravel, hole
):
    dock = show(InpaintDock)
    assert not dock.copy_button.isVisible()
    stack = np.stack([gravel, gravel[::-1], gravel // 2], axis=1)
    viewer.add_image(stack // 2, name="other channel")
    image = viewer.add_image(stack, name=NAME)
    mask = viewer.add_labels(np.stack([hole] * 3, axis=1))
    viewer.dims.order = (1, 0, 2)
    viewer.dims.set_point(1, 2)
    page = dock.pages[0]
    dock.image.stack.setCurrentText("This slice")
    dock.image.channels.item(0).setCheckState(Qt.CheckState.Checked)
    fill_in(page, "multiscale", **QUICK)
    press(dock)
    first = [layer.data for layer in dock.image.copies()]
    assert (first[1] != stack).any(axis=(0, 2)).tolist() == [0, 0, 1]

    viewer.layers.remove(mask)
    image.name += " renamed"
    viewer.add_image(np.zeros((2, 2, 9, 9)))
    viewer.dims.order = (0, 1, 2, 3)
    viewer.dims.set_point(2, 0)
    assert np.array_equal([layer.data for layer in replay(dock)()], first)
    texts = [label.text() for label in dock.findChildren(QLabel)]
    assert "<b>" not in "".join(texts + [widget.toolTip() for widget in dock.findChildren(QWidget)])


def test_model_and_texture_are_repeated(viewer, show, press, replay, fill_in, gravel):
    dock = show(SynthesisDock)
    learn, synthesize, _ = dock.pages
    viewer.add_image(np.eye(3) / 3)
    viewer.add_image(gravel, name=NAME)
    learn.region.layer = viewer.add_shapes([[[0, 0], [50, 60]]], shape_type="ellipse")
    fill_in(learn, "multiscale", **QUICK)
    learn.methods.form.editors["bank.kernels"].widget.item(0).setCheckState(Qt.CheckState.Checked)
    press(dock)
    learnt, learn_again = viewer.layers[-1], replay(dock)
    for side in synthesize.sides:
        side.setValue(30)
    press(dock)
    texture = viewer.layers[-1]
    assert np.array_equal(replay(dock)().data, texture.data)
    again = learn_again()
    assert np.array_equal(again.data, learnt.data)
    assert scripting.model_of(again).settings == scripting.model_of(learnt).settings


def test_a_script_runs_on_its_own_in_a_new_process(viewer, manifest, gravel, hole, tmp_path):
    """This needs no dock, so that it runs under only one of the Qt bindings."""
    movie = np.array([[np.roll(gravel, 3 * time, 1), gravel[::-1]] for time in range(2)])
    metadata = {"axes": "TCYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}
    tifffile.imwrite(tmp_path / "cells.ome.tif", movie, metadata=metadata)
    source = Source(
        viewer, viewer.open(tmp_path / "cells.ome.tif", plugin="napari-frame"), "slices"
    )
    work = WorkingCopy(source, stand_in=True)
    job = Healing(work, Filler(source), marks_of(source, hole), None, nearby=True)
    healed = [layer.data for layer in job.run(viewer)]
    script = work.recipe().script(viewer)
    script += "import numpy; numpy.save('result.npy', [layer.data for layer in result])"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "result.npy"), healed)


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_pixels_survive_blocks_text_and_cropping(share):
    mask = np.random.default_rng(0).random((4, 9, 11)) < share
    found = pixels.scan(da.from_array(mask, chunks=4), (0, 0, 0), mask.shape, lambda report: None)
    found = scripting.Pixels.from_text(mask.shape, found.to_text())
    assert len(found) == mask.sum()
    assert np.array_equal(found, mask)
    assert np.array_equal(pixels.draw(found, np.s_[1:3, 2:9, 5:7]), mask[1:3, 2:9, 5:7])


def test_recorded_mask_serves_as_a_mask_of_its_own_image_only(viewer, gravel, hole, model):
    image = viewer.add_image(gravel)
    first = scripting.inpaint(viewer, image, viewer.add_labels(hole), model=model, seed=1)
    mask = first.metadata["napari_frame"]["mask_pixels"]
    again = scripting.inpaint(viewer, image, mask, model=model, seed=1)
    assert np.array_equal(again.data, first.data)
    with pytest.raises(nf.InputError, match="of an image of shape"):
        scripting.inpaint(viewer, viewer.add_image(gravel.T), mask, model=model)
    with pytest.raises(nf.InputError, match="damaged"):
        scripting.Pixels.from_text(mask.shape, mask.to_text()[:-8])
