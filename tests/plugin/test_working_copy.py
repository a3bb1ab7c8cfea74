"""Every way of marking repairs one working copy, in the slices and channels that are chosen."""

import threading

import numpy as np
import pytest
import tifffile
from gestures import tidy, wait, wait_for
from napari.layers._source import layer_source
from PIL import Image
from qtpy.QtCore import Qt, QThreadPool
from qtpy.QtWidgets import QFileDialog
from skimage import data, draw

import napari_frame as nf
from napari_frame import scripting
from napari_frame.analysis.blemishes import blemishes_like
from napari_frame.io import images, writing
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.marks import Stroke
from napari_frame.plugin.widgets.inpainting import InpaintDock


@pytest.fixture
def dock(show):
    return show(InpaintDock)


def brush(dock, *point, radius=5):
    """Hand the dock a stroke as the brush does."""
    shape = dock.image.picker.layer.data.shape
    radii = np.array([0] * (len(shape) - 2) + [radius] * 2, float)
    dock.heal._on_stroke(Stroke(np.array([point], float), radii, shape), False)


def names(viewer):
    return [layer.name for layer in viewer.layers]


def opened(viewer, path, array):
    with layer_source(path=str(path)):
        return viewer.add_image(array, name=path.stem)


def test_brush_mask_and_found_defects_share_one_history(viewer, dock, press, replay):
    scan = data.grass()[:128, :128] // 2 + 64
    scan[20:24, 20:24] = scan[60:70, 40:50] = scan[100:108, 90:98] = 255
    viewer.add_image(scan.copy(), name="scan")
    brush(dock, 22, 22)
    dock.pages[0].new_mask.click()
    viewer.layers.selection.active.data[58:72, 38:52] = 1
    press(dock)
    dock.turn_to(dock.pages[1])
    press(dock)
    dock.pages[1].fill.click()
    tidy(dock)
    assert names(viewer) == ["scan", "scan healed", "scan mask"]
    copy = viewer.layers.selection.active
    assert copy.data.max() < 230
    np.testing.assert_array_equal(viewer.layers["scan"].data, scan)
    np.testing.assert_array_equal(replay(dock)().data, copy.data)
    for left in (8 * 8, 8 * 8 + 10 * 10, 8 * 8 + 10 * 10 + 4 * 4):
        dock.history.undo.click()
        assert (copy.data == 255).sum() == left
    np.testing.assert_array_equal(copy.data, scan)


@pytest.mark.parametrize("way", ["brush", "new mask", "shapes", "points", "labels"])
@pytest.mark.parametrize(("choice", "count"), [("All slices", 6), ("This slice", 1)])
def test_the_choice_of_slices_governs_every_way_of_marking(
    viewer, dock, press, gravel, way, choice, count
):
    stack = np.broadcast_to(gravel, (3, 2, *gravel.shape))
    viewer.add_image(stack)
    viewer.dims.set_point((0, 1), (2, 1))
    dock.image.stack.setCurrentText(choice)
    if way == "brush":
        brush(dock, 2, 1, 25, 45, radius=2)
    elif way == "new mask":
        dock.pages[0].new_mask.click()
        viewer.layers.selection.active.data[24:27, 44:47] = 1
    elif way == "shapes":
        corners = [(2, 1, 24, 44), (2, 1, 24, 46), (2, 1, 26, 46), (2, 1, 26, 44)]
        viewer.add_shapes([corners])
    elif way == "points":
        viewer.add_points([(2, 1, 25, 45)], size=3)
    else:
        viewer.add_labels(np.zeros(stack.shape, np.uint8)).data[2, 1, 24:27, 44:47] = 1
    wait_for(dock) if way == "brush" else press(dock)
    changed = (dock.image.copies()[0].data != stack).any(axis=(2, 3))
    assert (changed.sum(), changed[2, 1]) == (count, True)


def test_a_mask_with_marks_in_several_slices_is_filled_as_it_is(viewer, dock, press, gravel):
    viewer.add_image(np.stack([gravel] * 3))
    mask = np.zeros((3, *gravel.shape), np.uint8)
    mask[0, 10:13, 10:13] = mask[1, 40:43, 50:53] = 1
    viewer.add_labels(mask)
    press(dock)
    np.testing.assert_array_equal(dock.image.invented(), mask)
    assert "in 2 of 3 slices" in dock.status.text()


def test_an_unticked_channel_stays_as_it_is_and_in_view(viewer, dock, gravel, tmp_path, manifest):
    planes = np.stack([gravel, gravel[::-1]])
    viewer.add_image(planes, channel_axis=0)
    dock.image.channels.item(0).setCheckState(Qt.CheckState.Unchecked)
    brush(dock, 25, 45)
    wait_for(dock)
    copies = dock.image.copies()
    assert [layer for layer in viewer.layers if layer.visible] == copies
    changed = np.array([layer.data for layer in copies]) != planes
    assert changed.any(axis=(1, 2)).tolist() == [False, True]
    viewer.layers.save(tmp_path / "a.ome.tif", selected=True, plugin="napari-frame")
    invented = images.read_image(tmp_path / "a.ome.tif").invented
    assert set(np.flatnonzero(changed)) <= set(invented)
    assert invented.min() >= gravel.size


def test_the_brush_follows_a_guide_which_it_does_not_fill(viewer, dock, gravel):
    guide, _ = viewer.add_image(np.stack([gravel, gravel // 2]), channel_axis=0)
    dock.pages[0].guide.picker.layer = guide
    brush(dock, 30, 40, radius=10)
    wait_for(dock)
    first, second = (layer.data for layer in dock.image.copies())
    np.testing.assert_array_equal(first, gravel)
    assert (
        np.abs(second - gravel / 2)[np.asarray(dock.image.invented())].mean() < 0.1 * gravel.std()
    )


def test_the_brush_does_not_learn_from_blemishes_that_are_still_to_be_healed(viewer, dock):
    """One kind looks like what is under the stroke, and another is marked in a mask."""
    image, marked = data.gravel()[:128, :128].copy(), np.zeros((128, 128), np.uint8)
    blemishes = np.zeros(image.shape, bool)
    for centre in [(64, 64), (20, 30), (100, 90)]:
        blemishes[draw.disk(centre, 4)] = True
    image[blemishes] = 0
    marked[20:26, 90:110] = 1
    viewer.add_image(image), viewer.add_labels(marked)
    brush(dock, 64, 64, radius=8)
    wait_for(dock)
    (repair,) = dock.image.work.repairs
    avoided = np.asarray(repair.avoid)
    assert avoided[(blemishes | (marked > 0)) & ~np.asarray(repair.pixels)].all()
    assert avoided.mean() < 0.05

    def fill(value):
        work = scripting.retouch(viewer, viewer.add_image(np.where(marked, value, image)))
        work.heal(repair.pixels, 0, avoid=avoided)
        return work.layer.data[np.asarray(repair.pixels)]

    np.testing.assert_array_equal(fill(120), fill(250))


@pytest.mark.parametrize("moves_on", [False, True])
def test_a_repair_begins_while_the_mouse_rests(viewer, dock, gate, qtbot, gravel, moves_on):
    viewer.add_image(gravel)
    radii, path = np.array([3.0, 3.0]), np.array([[20.0, 20.0], [20.0, 50.0]])
    at_rest = Stroke(path[:1], radii, gravel.shape)
    dock.heal._on_rest(at_rest, False)
    qtbot.waitUntil(gate.reached.is_set)
    gate.reached.clear()
    dock.heal._on_stroke(Stroke(path, radii, gravel.shape) if moves_on else at_rest, False)
    gate.opened.set()
    wait_for(dock)
    assert gate.reached.is_set() == moves_on  # Only a stroke that has grown is filled anew.
    (repair,) = dock.image.work.repairs
    assert np.asarray(repair.pixels)[20, [20, 50]].tolist() == [True, moves_on]


def test_a_stroke_on_one_of_many_cells_does_not_take_them_for_blemishes(rng):
    image = rng.normal(10, 1, (128, 128))
    for centre in [(30, 30), (30, 95), (95, 60)]:
        image[draw.disk(centre, 14)] += 100
    stroke = np.hypot(*(np.indices(image.shape) - np.array([30, 30])[:, None, None])) < 6
    assert blemishes_like(image[None], stroke).mean() < 0.01


def test_heal_is_lit_only_while_it_heals_and_adds_no_layer(viewer, dock, gravel):
    viewer.add_image(gravel)
    other = viewer.add_points()
    dock.heal.switch.click()
    wait_for(dock)
    assert (dock.heal.switch.isChecked(), len(viewer.layers)) == (True, 2)
    viewer.layers.selection.active = other
    assert "Heal is off" in dock.status.text()
    assert not dock.heal.switch.isChecked()
    assert len(viewer.layers) == 2


def test_deleting_the_copy_shows_the_image_and_another_dock_goes_on(viewer, show, gravel):
    image, dock = viewer.add_image(gravel), show(InpaintDock)
    brush(dock, 25, 45)
    wait_for(dock)
    dock.leave()
    dock = show(InpaintDock)
    brush(dock, 45, 15)
    wait_for(dock)
    assert (len(viewer.layers), len(dock.image.work.repairs)) == (2, 2)
    del viewer.layers[1]
    wait(20)
    assert (image.visible, dock.image.work, dock.history.unsaved.text()) == (True, None, "")


def test_jobs_do_not_pile_up_layers(viewer, dock, press, gravel, hole):
    viewer.add_image(gravel, name="scan")
    dock.pages[2].samples.setValue(2)
    for shift in (0, 20):
        dock.turn_to(dock.pages[0])
        dock.pages[0].new_mask.click()
        viewer.layers.selection.active.data[:] = np.roll(hole, shift, 0)
        press(dock)
        dock.turn_to(dock.pages[2])
        press(dock)
    assert names(viewer)[:3] == ["scan", "scan healed", "scan mask"]
    (spread,) = viewer.layers[3:]
    np.testing.assert_array_equal(spread.data > 0, hole | np.roll(hole, 20, 0))
    assert dock.to_save() == ("Save map", [spread])
    dock.turn_to(dock.pages[0])
    assert dock.to_save() == ("Save repairs", [viewer.layers[1]])


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
def test_an_opened_mask_is_the_mask_and_lies_on_a_calibrated_image(
    viewer, dock, press, gravel, hole, mode, tmp_path
):
    image = viewer.add_image(gravel, scale=(0.2, 0.2), units="um")
    picture = np.asarray(Image.fromarray(hole * 255).convert(mode))
    mask = opened(viewer, tmp_path / "dust.png", picture)
    assert (dock.image.picker.layer, dock.pages[0].mask_picker.layer) == (image, mask)
    press(dock)
    np.testing.assert_array_equal(dock.image.invented(), hole)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_mask_of_another_size_is_refused(viewer, dock, press, gravel, factor, tmp_path):
    image = viewer.add_image(gravel)
    mask = np.zeros(np.multiply(gravel.shape, factor).astype(int), np.uint8)
    mask[10:14, 10:14] = 255
    layer = opened(viewer, tmp_path / "dust.png", mask)
    press(dock)
    assert "and the image 64 x 80" in dock.status.text()
    assert len(viewer.layers) == 2
    with pytest.warns(UserWarning, match="may lie on the wrong ones"):
        scripting.inpaint(viewer, image, layer, method="iid")


def test_contrast_limits_that_the_damage_had_set_are_narrowed(viewer, gravel, hole):
    rays = viewer.add_image(np.where(hole, 60_000, gravel))
    low, high = scripting.inpaint(viewer, rays, hole, method="iid").contrast_limits
    assert gravel.min() <= low < np.median(gravel) < high <= gravel.max()


def test_cancelled_saving_leaves_no_file(viewer, dock, gravel, qtbot, tmp_path, monkeypatch):
    reached, opened_gate, read_back = threading.Event(), threading.Event(), writing._read_back

    def held(*arguments):
        reached.set()
        opened_gate.wait(60)
        return read_back(*arguments)

    monkeypatch.setattr(writing, "_read_back", held)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "a.mrc"), ""))
    viewer.add_image(gravel)
    brush(dock, 25, 45)
    wait_for(dock)
    dock.save_button.click()
    qtbot.waitUntil(reached.is_set)
    dock.cancel_button.click()
    opened_gate.set()
    QThreadPool.globalInstance().waitForDone()
    assert not list(tmp_path.iterdir())
    assert "Unsaved" in dock.history.unsaved.text()


class TestFolder:
    @pytest.fixture
    def page(self, viewer, dock, gravel, tmp_path):
        """Three frames with a fixed blot and a hot pixel each, and a file that is broken."""
        for number in range(3):
            frame = np.roll(gravel, 17 * number, 1)
            frame[22:28, 42:50], frame[50, 10 + 9 * number] = 0, 60_000
            tifffile.imwrite(tmp_path / f"{number}.tif", frame, resolution=(5, 5))
        (tmp_path / "<b>.tif").write_text("broken")
        opened(viewer, tmp_path / "0.tif", tifffile.imread(tmp_path / "0.tif"))
        dock.turn_to(dock.pages[4])
        return dock.page

    def results(self, page):
        rows = map(page.table.topLevelItem, range(page.table.topLevelItemCount()))
        return [row.text(2) for row in rows]

    def test_the_mask_goes_to_every_file(self, viewer, dock, page, press, hole, tmp_path):
        viewer.add_labels(hole)
        dock.pages[0].methods.method = "iid"
        dock.pages[0].seed.setText("4")
        press(dock)
        assert self.results(page) == ["Repaired"] * 3 + ["Failed"]
        page.table.choose(3)
        assert "<b>.tif cannot be read" in page.message.text()
        result, frame = (tifffile.imread(tmp_path / place / "2.tif") for place in ("repaired", ""))
        np.testing.assert_array_equal(result, nf.inpaint(frame, hole, method="iid", rng=4))
        press(dock)
        assert self.results(page) == ["Done before"] * 3 + ["Failed"]

    def test_advice_names_the_controls(self, viewer, dock, page, press, gravel, hole, tmp_path):
        tifffile.imwrite(tmp_path / "1.tif", np.dstack([gravel] * 3), photometric="rgb")
        tifffile.imwrite(tmp_path / "2.tif", gravel[:30], append=True)
        learnt = scripting.learn(viewer, viewer.layers[0], method="iid")
        viewer.add_labels(hole)
        dock.pages[0].model.layer = learnt
        press(dock)
        for row, advice in [(1, "Choose a Model"), (2, "use the Repair tab")]:
            page.table.choose(row)
            assert advice in page.message.text()
        page.target.setText(str(tmp_path))
        press(dock)
        assert dock.status.text().endswith("under Results to.")

    def test_each_file_is_searched_for_the_kinds_that_are_ticked(self, dock, page, press, tmp_path):
        page.what.setCurrentIndex(1)
        page.overwrite.setChecked(True)
        for ticked, hot_pixels_left in [({"line", "missing"}, 1), ({"speck"}, 0)]:
            for kind, box in dock.pages[1].kinds.items():
                box.setChecked(kind in ticked)
            press(dock)
            for number in range(3):
                result = images.read_image(tmp_path / "repaired" / f"{number}.tif")
                assert (result.data >= 5000).sum() == hot_pixels_left
                assert "found" in result.history[-1]

    def test_cancel_keeps_whole_files_only(self, viewer, dock, page, hole, tmp_path, monkeypatch):
        reached, opened_gate, read = threading.Event(), threading.Event(), writing._read_back

        def held(draft, *arguments):
            if draft.name == "1.tif":
                reached.set()
                opened_gate.wait(60)
            return read(draft, *arguments)

        monkeypatch.setattr(writing, "_read_back", held)
        viewer.add_labels(hole)
        dock.start()
        while not reached.is_set():
            wait(20)
        dock.cancel_button.click()
        opened_gate.set()
        QThreadPool.globalInstance().waitForDone()
        assert [path.name for path in (tmp_path / "repaired").iterdir()] == ["0.tif"]
        assert self.results(page) == ["Repaired"]


@pytest.mark.parametrize("seed", range(5))
def test_sets_of_pixels_agree_with_masks(seed):
    masks = np.random.default_rng(seed).random((3, 3, 4, 5)) < 0.1 + 0.15 * seed
    sets = [pixels.of_mask(mask, (0, 0, 0), mask.shape) for mask in masks]
    union = pixels.union(sets, masks.shape[1:])
    assert len(union) == masks.any(axis=0).sum()
    np.testing.assert_array_equal(union, masks.any(axis=0))
    for axis in range(3):
        expected = np.broadcast_to(masks[0].any(axis, keepdims=True), masks[0].shape)
        np.testing.assert_array_equal(pixels.in_every_slice(sets[0], (axis,)), expected)


def test_a_stroke_covers_what_lies_within_its_radius_of_the_path():
    path, radii = np.array([[1.2, 10, 10], [1.2, 10, 30], [1.2, 25, 30]]), np.array([0, 4, 2])
    along = np.concatenate([np.linspace(a, b, 400) for a, b in (path[:2], path[1:])])[:, 1:]
    gaps = (np.moveaxis(np.indices((40, 40)), 0, -1)[:, :, None] - along) / radii[1:]
    distances = np.linalg.norm(gaps, axis=-1).min(axis=-1)
    result = np.asarray(Stroke(path, radii, (3, 40, 40)).pixels())
    assert result[1][distances < 0.99].all()
    assert not result[1][distances > 1.01].any()
    assert not result[::2].any()
