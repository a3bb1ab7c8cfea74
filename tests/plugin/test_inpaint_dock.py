import numpy as np
import pytest
from gestures import tidy
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QLabel, QWidget

import napari_frame as nf
from napari_frame import scripting
from napari_frame.plugin.commands import masked
from napari_frame.plugin.widgets.inpainting import InpaintDock

LEFT = Qt.MouseButton.LeftButton
in_a_window = pytest.mark.parametrize("dock", ["window"], indirect=True)


@pytest.fixture
def dock(request, show):
    """The dock, in a real window for the tests that ask for one: those are slow to open."""
    if getattr(request, "param", None) == "window":
        return request.getfixturevalue("open_dock")("Inpaint")[1]
    return show(InpaintDock)


@pytest.fixture
def ready(dock, gravel, hole, quick):
    """A viewer and its dock, with an image, a mask and a model chosen."""
    viewer = dock.viewer
    image = viewer.add_image(gravel, name="image")
    viewer.add_labels(hole.copy(), name="mask")
    dock.pages[0].model.layer = scripting.learn(viewer, image, settings=quick, seed=0)
    return viewer, dock


def names(viewer):
    return [layer.name for layer in viewer.layers]


def test_newcomer_paints_and_presses(open_dock, qtbot, press, gravel):
    viewer, dock = open_dock("Inpaint")
    viewer.add_image(gravel, name="rock")
    qtbot.mouseClick(dock.pages[0].new_mask, LEFT)
    mask = viewer.layers.selection.active
    canvas = viewer.window._qt_viewer.canvas.native
    middle = canvas.rect().center()
    qtbot.mousePress(canvas, LEFT, pos=middle)
    qtbot.mouseMove(canvas, middle + QPoint(60, 20))
    qtbot.mouseRelease(canvas, LEFT, pos=middle + QPoint(60, 20))
    assert mask.data.any()

    press(dock)
    assert names(viewer) == ["rock", "rock healed", "rock mask"]
    assert [layer.visible for layer in viewer.layers] == [False, True, False]
    first = viewer.layers.selection.active
    seed = first.metadata["napari_frame"]["repairs"][0]["seed"]
    assert np.array_equal(first.data, nf.inpaint(gravel, mask.data, rng=seed))
    assert f"seed {seed}" in dock.status.text()


def test_blank_seed_gives_another_fill_and_a_typed_one_the_same(ready, qtbot, press):
    viewer, dock = ready

    def fill():
        press(dock)
        return viewer.layers["image healed"].data.copy()

    first, second = fill(), fill()
    record = viewer.layers["image healed"].metadata["napari_frame"]
    qtbot.keyClicks(dock.pages[0].seed, str(record["repairs"][-1]["seed"]))
    assert not np.array_equal(first, second)
    assert np.array_equal(second, fill())
    assert record["image"] == ["image"]


@in_a_window
def test_cancel_frees_the_dock_while_the_job_is_stuck(ready, gate, qtbot, press, gravel, hole):
    viewer, dock = ready
    before, active = names(viewer), viewer.layers.selection.active
    qtbot.mouseClick(dock.button, LEFT)
    qtbot.waitUntil(lambda: gate.reached.is_set() and "preview" in viewer.layers)
    assert not dock.button.isEnabled()
    assert viewer.layers.selection.active is active
    changed = viewer.layers["preview"].data != gravel
    assert changed[hole != 0].mean() > 0.9
    assert not changed[hole == 0].any()

    qtbot.mouseClick(dock.cancel_button, LEFT)
    assert dock.button.isEnabled()
    tidy(dock)
    assert (names(viewer), dock.status.text()) == (before, "Cancelled.")

    gate.opened.set()
    press(dock)
    assert names(viewer) == ["image", "image healed", *before[1:]]


def test_preview_lies_in_the_shown_slice(viewer, dock, gate, qtbot, gravel, hole):
    image = viewer.add_image(np.stack([gravel] * 5, axis=1), scale=(1, 3, 1), translate=(2, 4, 6))
    scripting.new_mask(viewer, image).data[:, 3] = hole
    viewer.dims.order = (1, 0, 2)
    viewer.dims.set_point(1, 13)
    dock.image.stack.setCurrentText("This slice")
    dock.start()
    qtbot.waitUntil(lambda: "preview" in viewer.layers)
    preview = viewer.layers["preview"]
    assert np.allclose(preview.data_to_world((5, 0, 7)), image.data_to_world((5, 3, 7)))
    assert (preview.data[:, 0] != gravel)[hole != 0].mean() > 0.9
    assert viewer.dims.point[1] == 13
    dock.cancel()


@pytest.mark.parametrize("meddling", ["rename and move", "replace", "delete"])
def test_layers_may_change_during_a_run(ready, gate, qtbot, gravel, hole, model, meddling):
    viewer, dock = ready
    dock.pages[0].seed.setText("8")
    dock.start()
    qtbot.waitUntil(lambda: "preview" in viewer.layers)
    image, mask = viewer.layers[:2]
    mask.paint((50, 10), 1)
    if meddling == "rename and move":
        image.name, image.translate = "other", (5, 6)
    elif meddling == "replace":
        image.data = np.zeros((5, 9, 9))
    else:
        viewer.layers.clear()
    gate.opened.set()
    tidy(dock)

    result = next(layer for layer in viewer.layers if layer.name.endswith("healed"))
    assert np.array_equal(result.data, nf.inpaint(gravel, hole, model=model, rng=8))
    assert tuple(result.translate) == ((5, 6) if meddling == "rename and move" else (0, 0))
    assert "preview" not in viewer.layers


@in_a_window
def test_closing_the_dock_ends_its_job(ready, gate, qtbot):
    viewer, dock = ready
    dock.start()
    qtbot.waitUntil(lambda: "preview" in viewer.layers)
    viewer.window.remove_dock_widget(dock.parent())
    assert not dock.busy
    assert "preview" not in viewer.layers


def test_mistakes_get_plain_notifications(viewer, dock, press, notices, gravel):
    press(dock)
    viewer.add_image(gravel)
    press(dock)
    viewer.add_labels(np.ones(gravel.shape, np.uint8))
    press(dock)
    messages = [notice.message for notice in notices]
    assert messages[:2] == [
        "There is no image yet. Open an image.",
        "There is no mask yet. Press New mask.",
    ]
    assert "covers the whole image" in messages[2] == dock.status.text()
    assert not any(hasattr(notice, "exception") for notice in notices)
    assert len(viewer.layers) == 2


def test_runtime_error_is_not_swallowed(ready, press, notices, monkeypatch):
    def broken(*args, **kwargs):
        raise RuntimeError("<b>broken</b>")

    monkeypatch.setattr(masked, "inpaint_picture", broken)
    _, dock = ready
    press(dock)
    assert isinstance(notices[-1].exception, RuntimeError)
    assert dock.status.text().endswith("<b>broken</b>")
    assert dock.status.textFormat() == Qt.TextFormat.PlainText


def test_layer_names_reach_no_label_or_tooltip(ready, press):
    viewer, dock = ready
    name = '<img src="x"> & "y"\nz'
    viewer.layers["image"].name = name
    press(dock)
    assert dock.image.picker.currentText() == name
    assert viewer.layers[1].name == f"{name} healed"
    texts = [label.text() for label in dock.findChildren(QLabel)]
    assert "<img" not in "".join(
        texts + [widget.toolTip() for widget in dock.findChildren(QWidget)]
    )


def test_channels_and_stack_rows_appear_where_they_apply(viewer, dock, gravel):
    rows = dock.image
    viewer.add_image(gravel)
    assert (rows.channels.isVisible(), rows.stack.isVisible()) == (False, False)
    red, green, blue = viewer.add_image(np.zeros((3, 5, 20, 20)), channel_axis=0)
    assert (rows.channels.isVisible(), rows.stack.isVisible()) == (True, True)
    assert rows.channels.offered == [red, green]
    assert rows.layers() == [red, green, blue]
    rows.channels.item(1).setCheckState(Qt.CheckState.Unchecked)
    rows.stack.setCurrentText("The volume")
    assert (rows.layers(), rows.read().scope) == ([red, blue], "volume")
    viewer.layers.remove(red)
    assert rows.layers() == [blue]
