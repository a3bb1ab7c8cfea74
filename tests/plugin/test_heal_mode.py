"""Walks through the Inpaint dock, under real mouse and key events in a real window."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from gestures import canvas_of, click, stroke, wait
from napari._qt.dialogs.qt_reader_dialog import QtReaderDialog
from napari.utils.key_bindings import coerce_keybinding
from napari.utils.shortcuts import default_shortcuts
from npe2 import PluginManifest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog
from skimage import data

from napari_frame.io.images import read_image
from napari_frame.plugin import demo
from napari_frame.plugin.layers.geometry import camera_of
from napari_frame.plugin.widgets.history import KEYS

CONTROL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier
SPOTS = [(30, 30), (30, 95), (64, 60), (100, 30), (100, 95)]
#: Twelve bits of texture, with blemishes that saturate a camera of sixteen.
TRUTH, SATURATED = data.gravel()[:128, :128].astype(np.uint16) * 16, 65535
DAMAGED = TRUTH.copy()
for row, column in SPOTS:
    DAMAGED[row - 1 : row + 1, column : column + 8] = SATURATED


@pytest.fixture
def start(open_dock, npe2pm):
    """Open the dock, add an image, and press Heal. napari's own reader and writers are there."""
    npe2pm.register(PluginManifest.from_distribution("napari"))
    npe2pm.activate("napari")

    def start(add):
        viewer, dock = open_dock("Inpaint")
        add(viewer)
        wait(100)
        viewer.reset_view()
        click(dock.heal.switch)
        return viewer, dock

    return start


@pytest.fixture
def settle(qtbot):
    """Wait until a dock is idle, and return the data of its working copy."""

    def settle(dock):
        qtbot.waitUntil(lambda: not dock.busy, timeout=120_000)
        wait(10)
        return np.array([layer.data for layer in dock.image.copies() if not layer.multiscale])

    return settle


def heal(viewer, *spots, scale=1):
    for row, column in spots:
        stroke(viewer, *(np.multiply((row, column + step), scale) for step in (0, 4, 8)))


def names(viewer):
    return [layer.name for layer in viewer.layers]


def test_a_speck_in_a_two_channel_time_series_takes_nine_actions(
    start, settle, qtbot, tmp_path, monkeypatch
):
    """Open the dock and the file, Heal, a stroke, undo, redo, Save and its dialog, and reopen."""
    path, offered = tmp_path / "cells.ome.tif", []
    movie = np.array([[np.roll(TRUTH, 3 * t, 1), TRUTH[::-1] // 2] for t in range(3)])
    movie[..., 63:65, 60:68] = SATURATED
    steps = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25, "TimeIncrement": 2}
    tifffile.imwrite(
        path, movie, metadata={"axes": "TCYX", "Channel": {"Name": ["dna", "actin"]}} | steps
    )
    monkeypatch.setattr(QtReaderDialog, "get_user_choices", lambda _: ("FRAME textures", False))
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *a: offered.append(a[2]) or (a[2], "")
    )

    def open_file(viewer, path=path):
        viewer.window._qt_viewer._qt_open([str(path)], stack=False)

    viewer, dock = start(open_file)
    heal(viewer, SPOTS[2], scale=0.25)
    healed = settle(dock).swapaxes(0, 1)
    assert names(viewer) == ["cells dna", "cells dna healed", "cells actin", "cells actin healed"]
    assert [layer.visible for layer in viewer.layers] == [False, True] * 2
    assert viewer.layers[3].blending == "additive"
    assert healed.max() <= TRUTH.max() * 1.2
    assert "in 3 of 3 slices, in 2 of 2 channels" in dock.status.text()
    assert "Unsaved" in dock.history.unsaved.text()
    np.testing.assert_array_equal(viewer.layers[0].data, movie[:, 0])

    qtbot.keyClick(canvas_of(viewer), Qt.Key.Key_Z, CONTROL)
    np.testing.assert_array_equal(settle(dock).swapaxes(0, 1), movie)
    qtbot.keyClick(canvas_of(viewer), Qt.Key.Key_Z, CONTROL | SHIFT)
    np.testing.assert_array_equal(settle(dock).swapaxes(0, 1), healed)
    click(dock.save_button)
    settle(dock)
    assert offered == [str(tmp_path / "cells healed.ome.tif")]
    assert not dock.history.unsaved.text()
    np.testing.assert_array_equal(tifffile.imread(offered[0]), healed)

    filled = np.asarray(viewer.layers[1].metadata["napari_frame"]["mask_pixels"])
    click(dock.copy_button)
    exec(QApplication.clipboard().text(), variables := {})  # Without a viewer, it opens the file.
    repeated = np.array([layer.data for layer in variables["result"]])
    np.testing.assert_array_equal(repeated.swapaxes(0, 1), healed)

    open_file(viewer, offered[0])
    wait(50)
    *channels, outline = viewer.layers[4:]
    assert names(viewer)[4:] == [f"cells healed {name}" for name in ("dna", "actin", "invented")]
    for layer in (*channels, outline):
        assert (layer.scale.tolist(), layer.axis_labels) == ([2, 0.25, 0.25], ("t", "y", "x"))
        assert list(map(str, layer.units)) == ["second", "micrometer", "micrometer"]
    np.testing.assert_array_equal(outline.data > 0, filled)
    assert dock.history.outline.isChecked()


def test_naparis_own_save_is_never_empty_and_says_what_it_drops(
    start, settle, notices, tmp_path, monkeypatch
):
    path = tmp_path / "scan.tif"
    tifffile.imwrite(path, DAMAGED, imagej=True, resolution=(4, 4), metadata={"unit": "um"})
    viewer, dock = start(lambda viewer: viewer.open(path))
    heal(viewer, *SPOTS)  # Without waiting, so they queue.
    (healed,) = settle(dock)
    assert names(viewer) == ["scan", "scan healed"]
    assert healed.max() <= TRUTH.max() * 1.2
    assert viewer.layers[1].contrast_limits[1] <= TRUTH.max() * 1.2

    def save_selected(name, kind):
        def choose(*arguments, filter, **options):
            return str(tmp_path / name), next(one for one in filter.split(";;") if kind in one)

        monkeypatch.setattr(QFileDialog, "getSaveFileName", choose)
        viewer.window._qt_viewer._save_layers_dialog(selected=True)
        wait(10)
        np.testing.assert_array_equal(tifffile.imread(tmp_path / name), healed)
        return read_image(tmp_path / name)

    assert not save_selected("plain.tif", "lossless").calibrated
    assert "has no calibration" in notices[-1].message
    assert "Unsaved" in dock.history.unsaved.text()
    assert save_selected("whole.tif", "its metadata").scales["X"] == (0.25, "micrometer")
    assert not dock.history.unsaved.text()


def test_keys_clicks_and_the_outline(start, settle, qtbot):
    viewer, dock = start(lambda viewer: viewer.add_image(DAMAGED, name="scan"))
    canvas, centre = canvas_of(viewer), camera_of(viewer).center

    def halves_changed(before):
        return (settle(dock) != before).reshape(2, -1).any(axis=1).tolist()

    heal(viewer, *SPOTS[::4])
    both = settle(dock)
    assert camera_of(viewer).center == centre
    qtbot.keyClick(canvas, Qt.Key.Key_N)
    assert halves_changed(both) == [False, True]
    redrawn = settle(dock)
    stroke(viewer, (30, 34))
    assert halves_changed(redrawn) == [True, False]
    assert len(dock.image.work.repairs) == 2

    qtbot.keyPress(canvas, Qt.Key.Key_H)
    assert [layer.visible for layer in viewer.layers] == [True, False]
    qtbot.keyRelease(canvas, Qt.Key.Key_H)
    assert [layer.visible for layer in viewer.layers] == [False, True]
    size = dock.heal.size_box.value()
    qtbot.keyClick(canvas, Qt.Key.Key_BracketRight)
    assert dock.heal.brush.size > size

    dock.history.outline.setChecked(True)
    heal(viewer, SPOTS[2])
    changed = settle(dock)[0] != DAMAGED
    outlined = np.asarray(viewer.layers["scan invented"].data) > 0
    assert outlined[changed].all()
    assert outlined.sum() < 1.05 * changed.sum()

    before = settle(dock)
    qtbot.keyPress(canvas, Qt.Key.Key_Space)
    heal(viewer, SPOTS[1])
    qtbot.keyRelease(canvas, Qt.Key.Key_Space)
    assert camera_of(viewer).center != centre
    np.testing.assert_array_equal(settle(dock), before)

    click(dock.heal.switch)
    qtbot.keyClick(dock.button, Qt.Key.Key_Z, CONTROL)  # The focus is in the dock.
    assert len(dock.image.work.repairs) == 2


def test_the_keys_are_not_naparis():
    taken = {
        str(key)
        for name, keys in default_shortcuts.items()
        for key in keys
        if not name.endswith(("undo", "redo"))
    }
    assert "Space" in taken
    assert not taken & {str(coerce_keybinding(key)) for key in KEYS.values()}


def test_a_lazy_stack_is_healed_in_the_slice_on_screen_or_in_all(start, settle):
    stack = np.stack([DAMAGED] * 3)
    viewer, dock = start(lambda viewer: viewer.add_image(da.from_array(stack, (1, 64, 64))))
    viewer.dims.set_point(0, 2)
    heal(viewer, SPOTS[0])
    dock.image.stack.setCurrentText("This slice")
    heal(viewer, SPOTS[2])
    (is_healed,) = settle(dock) < SATURATED
    assert is_healed[:, 30, 30:38].all(axis=1).tolist() == [True, True, True]
    assert is_healed[:, 64, 60:68].all(axis=1).tolist() == [False, False, True]
    viewer.dims.ndisplay = 3
    assert not dock.heal.switch.isChecked()
    assert "only in the 2-D view" in dock.status.text()


def test_a_huge_pyramid_is_healed_with_the_same_brush(start, settle):
    # A chunk holds the texture 8 x 8 times, and the image has 10 x 10 chunks.
    chunks = (da.from_array(np.tile(TRUTH[::n, ::n], (8, 8)), -1) for n in (1, 32))
    fine, coarse = (da.tile(chunk, (10, 10)) for chunk in chunks)
    levels = [fine, coarse.rechunk(-1)]
    viewer, dock = start(lambda viewer: viewer.add_image(levels, contrast_limits=(0, 4095)))
    camera_of(viewer).center, camera_of(viewer).zoom = (5000, 5000), 4
    dock.heal.size_box.setValue(10)
    wait(100)
    stroke(viewer, (5000, 4990), (5000, 5000), (5000, 5010))
    settle(dock)
    near = np.s_[4980:5020, 4980:5020]
    changed = (dock.image.copies()[0].data[0][near] != levels[0][near]).sum().compute()
    assert changed == pytest.approx(10 * 20 + np.pi * 5**2, rel=0.1)


def test_removing_a_hidden_layer_does_not_crash_the_window(open_dock):
    """Without a dock, napari 0.9 dies of this within a few rounds."""
    viewer, dock = open_dock("Inpaint")
    viewer.add_image(TRUTH)
    for number in range(4):
        layer = viewer.add_image(DAMAGED)
        wait(30)
        layer.visible = False
        wait(30)
        dock.status.setText(str(number))
        wait(5)
        viewer.layers.remove(layer)
        wait(30)
    assert viewer.screenshot(flash=False)[..., 0].std() > 10


def test_the_demo_heals_two_blemishes_and_leaves_one(make_napari_viewer, manifest, qtbot):
    viewer = make_napari_viewer(show=True)
    dock = demo.retouch_in(viewer, pause_ms=200)
    qtbot.waitUntil(lambda: bool(dock.image.work), timeout=120_000)
    qtbot.waitUntil(lambda: len(dock.image.work.repairs) == 2, timeout=120_000)
    original, result = (layer.data for layer in viewer.layers[:2])
    assert result[215, 95] > original[215, 95] == result[255, 250]
