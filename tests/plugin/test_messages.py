"""What the docks say and choose for the user."""

import re

import numpy as np
import pytest
from gestures import wait
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QApplication, QLabel
from textures import micrograph

import napari_frame as nf
from napari_frame import scripting
from napari_frame.plugin.notices import plain
from napari_frame.plugin.widgets.inpainting import InpaintDock
from napari_frame.plugin.widgets.segmentation import SegmentDock
from napari_frame.plugin.widgets.synthesis import SynthesisDock


@pytest.mark.parametrize(
    "text", ["<h1>large</h1>", "a < b & c", "&lt;b&gt;", "R&D", "one <img src=x>"]
)
def test_a_notification_shows_text_as_it_was_typed(text, qtbot):
    guessing, literal = QLabel(plain(text)), QLabel(text)
    literal.setTextFormat(Qt.TextFormat.PlainText)
    assert guessing.sizeHint().width() == pytest.approx(literal.sizeHint().width(), abs=2)


def test_typed_markup_is_escaped_in_a_refusal(viewer, show, press, notices, gravel, hole):
    viewer.add_image(gravel), viewer.add_labels(hole)
    dock = show(InpaintDock)
    dock.pages[0].methods.form.editors["bank.only"].widget.setText("<b>x</b>")
    press(dock)
    assert "&lt;b&gt;x" in notices[-1].message
    assert "<b>x</b>" in dock.status.text()


def test_an_empty_mask_adds_no_layer(viewer, show, press, gravel, hole):
    viewer.add_image(gravel), viewer.add_labels(0 * hole)
    press(dock := show(InpaintDock))
    assert (len(viewer.layers), dock.status.text()[:18]) == (2, "Nothing is painted")


def test_a_label_that_wins_nowhere_is_no_segmentation(viewer):
    noise = np.random.default_rng(0).normal(size=(128, 192))
    strokes = np.zeros(noise.shape, np.uint8)
    strokes[:, :96] = 1
    strokes[:, 96:], noise[:, 96:] = 2, noise[:, :96]
    with pytest.raises(nf.InputError, match="could not be told apart"):
        scripting.segment(viewer, viewer.add_image(noise), viewer.add_labels(strokes), seed=0)
    assert len(viewer.layers) == 2


def test_a_shape_that_was_just_drawn_is_the_region(viewer, show, gravel):
    image = viewer.add_image(gravel)
    dock = show(SynthesisDock)
    region = dock.pages[0].region
    shapes = viewer.add_shapes()
    scripting.new_mask(viewer, image)
    assert region.layer is None
    shapes.add_rectangles([[[0, 0], [30, 30]]])
    assert region.layer is shapes


def test_a_new_mask_shows_in_every_slice_unless_it_is_of_a_volume(viewer, show, gravel):
    viewer.add_image(np.stack([gravel] * 9))
    dock = show(InpaintDock)
    page = dock.pages[0]
    page.new_mask.click()
    assert page.mask_picker.layer.ndim == 2
    dock.image.stack.setCurrentText("The volume")
    page.new_mask.click()
    assert (page.mask_picker.layer.n_edit_dimensions, len(viewer.layers)) == (3, 2)


@pytest.mark.parametrize("kind", [InpaintDock, SynthesisDock, SegmentDock])
def test_each_tab_opens_with_one_sentence(show, kind):
    dock = show(kind)
    for page in dock.pages:
        first = page.layout().itemAt(0).widget()
        assert re.fullmatch(r"(Press|Choose|Open|For each) [^.]+\.", first.text())


def test_a_region_is_drawn_from_the_learn_tab(viewer, show, press, fill_in, gravel):
    viewer.add_image(gravel, scale=(2, 2))
    page = (dock := show(SynthesisDock)).pages[0]
    page.draw.click()
    assert viewer.layers.selection.active.mode == "add_rectangle"
    viewer.layers.selection.active.add_rectangles([[[0, 0], [19, 29]]])
    fill_in(page, "iid")
    assert page.methods.choice.currentText() == "Independent pixels (iid)"
    press(dock)
    assert len(viewer.layers[-1].metadata["napari_frame"]["region_pixels"]) == 20 * 30


def test_the_image_shows_through_its_defects(viewer, gravel, model):
    assert scripting.anomaly(viewer, viewer.add_image(gravel), model=model).opacity <= 0.5


@pytest.mark.parametrize("healing", [False, True])
def test_a_busy_dock_can_be_closed(open_dock, gravel, hole, healing):
    viewer, dock = open_dock("Inpaint")
    viewer.add_image(gravel), viewer.add_labels(hole)
    (dock.heal.switch if healing else dock.button).click()
    assert dock.busy
    viewer.window.remove_dock_widget(dock.parent().parent())
    del dock
    for _ in range(20):
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        wait(50)
    assert len(viewer.layers) == 2
    viewer.layers.clear()


def test_the_dock_says_when_a_run_has_not_converged(viewer, show, press):
    settings = nf.FrameSettings(
        learning_sweeps=1, sweeps=1, pursuit=nf.PursuitSettings(max_features=2)
    )
    scripting.learn(viewer, viewer.add_image(micrograph()), settings=settings, seed=0)
    dock = show(SynthesisDock)
    dock.tabs.setCurrentIndex(1)
    press(dock)
    assert re.match("Synthesized.*has not converged", dock.status.text())
