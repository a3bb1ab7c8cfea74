from dataclasses import replace
from types import SimpleNamespace
from typing import Literal

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox

import napari_frame as nf
from napari_frame import methods, scripting
from napari_frame.plugin.layers.geometry import camera_of
from napari_frame.plugin.widgets.forms import Fold
from napari_frame.plugin.widgets.pickers import ImagePicker, is_picture
from napari_frame.plugin.widgets.settings_forms import BankGallery, MethodForm, SettingsForm
from napari_frame.plugin.widgets.synthesis import SynthesisDock
from napari_frame.settings import Settings, setting, validated
from napari_frame.tiling import synthesis

DOCK = "Learn and synthesize"


def test_learn_then_synthesize(open_dock, press, gravel):
    viewer, dock = open_dock(DOCK)
    learn, synthesize, _ = dock.pages
    viewer.add_image(gravel)
    learn.region.layer = viewer.add_shapes([[[0, 0], [31, 31]]], shape_type="rectangle")
    learn.methods.form.editors["pursuit.max_features"].widget.setValue(3)
    learn.seed.setText("1")
    press(dock)

    model = scripting.model_of(viewer.layers[-1])
    assert (model.settings.pursuit.max_features, model.settings.scales) == (3, None)
    assert learn.methods.form.editors["scales"].widget.text() == "Automatic"
    assert dock.button.text() == "Synthesize"
    rows = map(synthesize.features.topLevelItem, range(synthesize.features.topLevelItemCount()))
    assert [(row.text(0), row.text(1)) for row in rows] == [
        (f"{n}. {feature.name}", f"{feature.gain:.4g}")
        for n, feature in enumerate(model.features, 1)
    ]

    synthesize.sides[1].setValue(40)
    synthesize.sides[2].setValue(50)
    synthesize.tileable.setChecked(True)
    synthesize.seed.setText("2")
    press(dock)
    assert len(viewer.layers) == 4
    assert np.array_equal(
        viewer.layers[-1].data, nf.synthesize(model, (40, 50), tileable=True, rng=2)
    )


def test_texture_beyond_memory_can_be_panned(open_dock, press, gravel, quick, monkeypatch):
    tiles, tile = [], synthesis._TileTask.__call__
    monkeypatch.setattr(
        synthesis._TileTask, "__call__", lambda *args: tiles.append(args[0]) or tile(*args)
    )
    viewer, dock = open_dock(DOCK)
    scripting.learn(viewer, viewer.add_image(gravel), settings=quick)
    dock.tabs.setCurrentIndex(1)
    for side in dock.pages[1].sides:
        side.setValue(10_000)
    press(dock)
    layer = viewer.layers[-1]
    viewer.screenshot(flash=False)
    assert not tiles

    camera = camera_of(viewer)
    camera.center, camera.zoom = layer.data_to_world((5250, 7800)), 8
    viewer.screenshot(flash=False)
    assert layer.data_level == 0
    assert 0 < len(tiles) < 40
    assert layer.get_value(camera.center[1:], world=True) == (
        0,
        layer.data[0][5250, 7800].compute(),
    )


@pytest.mark.parametrize(("example", "result"), [((500,), (1, 12)), ((14, 14, 14), (12, 12, 12))])
def test_opened_model_sets_the_size_row(
    viewer, manifest, show, press, model, quick, tmp_path, example, result
):
    dock = show(SynthesisDock)
    other = nf.learn(np.random.default_rng(0).random(example), settings=quick)
    for saved in (model, other):
        saved.save(tmp_path / "model.frame")
        viewer.open(tmp_path / "model.frame", plugin="napari-frame")
    dock.tabs.setCurrentIndex(1)
    for side in dock.pages[1].sides:
        side.setValue(12)
    press(dock)
    assert viewer.layers[-1].data.shape == result


def test_gallery_follows_the_bank_and_own_kernels(viewer, show, qtbot, press, notices, gravel):
    dock = show(SynthesisDock)
    form = dock.pages[0].methods.form
    gallery = form.findChild(BankGallery)
    assert not form.advanced.form.isVisible()
    viewer.add_image(np.eye(3))
    viewer.add_image(np.tile(gravel, (3, 3)))
    kernels = form.editors["bank.kernels"].widget
    assert kernels.count() == 1
    kernels.item(0).setCheckState(Qt.CheckState.Checked)
    for box in form.editors["bank.families"].widget.findChildren(QCheckBox):
        box.setChecked(box.text() == "intensity")
    qtbot.waitUntil(lambda: gallery.filters.count() == 2)
    assert [gallery.filters.item(i).toolTip() for i in range(2)] == ["Intensity", "Kernel 1"]
    assert np.array_equal(form.settings().bank.kernels, [np.eye(3)])

    form.editors["bank.gabor_scales"].widget.setText("4, wide")
    press(dock)
    assert "'gabor_scales' cannot be 'wide'" in notices[-1].message


@pytest.mark.parametrize("name", ["Inpaint", DOCK])
def test_dock_fits_a_small_screen_with_everything_open(open_dock, qtbot, gravel, name):
    viewer, dock = open_dock(name)
    viewer.add_image(np.stack([gravel] * 2), channel_axis=0, name="a very long name " * 9)
    for fold in dock.findChildren(Fold):
        fold.button.setChecked(True)
    area = dock.tabs.currentWidget()
    qtbot.waitUntil(lambda: area.verticalScrollBar().maximum() > 0)
    assert area.horizontalScrollBar().maximum() == 0
    assert dock.width() < 450
    assert dock.window().height() <= 720


@pytest.mark.parametrize("method", methods.METHODS)
def test_untouched_form_gives_the_defaults(qtbot, viewer, method):
    defaults = methods.METHODS[method].Settings()
    form = SettingsForm(viewer, defaults)
    qtbot.addWidget(form)
    assert form.settings() == defaults


@validated
class OddSettings(Settings):
    anneal: bool = setting(True, "Help.", advanced=False)
    rule: Literal["first", "second"] = setting("second", "Help.")
    rate: float = setting(1.25e-7, "Help.", 0, 1)
    sweeps: int = setting(5000, "Help.")
    offsets: tuple[int, ...] = setting((1, 2), "Help.")
    flags: tuple[bool, ...] = setting((True, False), "Help.")
    order: tuple[Literal["a", "b"], ...] = setting(("b", "a"), "Help.")
    repeats: tuple[Literal["a", "b"], ...] = setting(("a", "b", "a"), "Help.")


def test_new_method_needs_no_widget(qtbot, viewer, monkeypatch):
    monkeypatch.setitem(methods.METHODS, "odd", SimpleNamespace(Settings=OddSettings))
    chooser = MethodForm(viewer, ImagePicker(viewer, is_picture))
    qtbot.addWidget(chooser)
    chooser.method = "odd"
    form = chooser.form
    assert form.settings() == OddSettings()
    folded = [name for name, e in form.editors.items() if not e.widget.isVisibleTo(form)]
    assert folded == list(form.editors)[1:]

    form.editors["anneal"].widget.setChecked(False)
    form.editors["rule"].widget.setCurrentText("first")
    form.editors["offsets"].widget.setText("3 4,5")
    assert form.settings() == replace(OddSettings(), anneal=False, rule="first", offsets=(3, 4, 5))


def test_two_models_are_mixed_by_a_slider_or_by_paint(viewer, show, press, replay, gravel, quick):
    dock = show(SynthesisDock)
    examples = [viewer.add_image(example) for example in (gravel, gravel // 4)]
    layers = [scripting.learn(viewer, example, settings=quick) for example in examples]
    page = dock.pages[1]
    dock.turn_to(page)
    page.model.layer, page.other.layer = layers
    page.share.setValue(0.25)
    page.seed.setText("1")
    for side in page.sides:
        side.setValue(40)
    press(dock)
    texture, mixture = viewer.layers[-1], nf.mix(list(map(scripting.model_of, layers)), [3, 1])
    assert np.array_equal(texture.data, nf.synthesize(mixture, 40, rng=1))
    assert np.array_equal(replay(dock)().data, texture.data)
    page.guide.layer = viewer.add_labels(np.tile(np.repeat([1, 2], 32), (48, 1)))
    press(dock)
    painted = viewer.layers[-1].data
    assert painted[:, :32].mean() > 3 * painted[:, 32:].mean()
