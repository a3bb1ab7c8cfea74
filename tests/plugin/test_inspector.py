import time

import numpy as np
import pytest
from matplotlib.colors import to_hex
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox

import napari_frame as nf
from napari_frame import methods, scripting
from napari_frame.features import Feature, Histogram
from napari_frame.plugin.commands import learn
from napari_frame.plugin.widgets import pictures
from napari_frame.plugin.widgets.inspector import Inspector
from napari_frame.plugin.widgets.settings_forms import BankGallery
from napari_frame.plugin.widgets.synthesis import SynthesisDock

TINY = {"sweeps": 2, "learning_sweeps": 3, "max_features": 2, "orientations": 1}
TINY |= {"rounds": 1, "runs": 1, "max_offset": 6, "scales": 1, "textons": 8}


@pytest.fixture
def dock(show, viewer, gravel):
    viewer.add_image(gravel)
    return show(SynthesisDock)


def shows(tile, picture):
    return tile.isVisible() and tile.picture.pixmap().toImage() == picture.toImage()


@pytest.mark.parametrize("method", methods.METHODS)
def test_each_method_learns_with_what_its_form_says(dock, viewer, press, fill_in, method):
    learn, synthesize, _ = dock.pages
    fill_in(learn, method, **TINY)
    press(dock)
    model = scripting.model_of(viewer.layers[-1])
    assert (model.method, model.settings) == (method, learn.methods.form.settings())
    assert synthesize.features.topLevelItemCount() == len(model.features)
    assert synthesize.inspector.interactions.isVisible() == (method == "nested")


def test_slider_shows_each_step_of_pursuit(dock, viewer, gravel):
    bank = nf.BankSettings(families=("intensity", "gradient"))
    pursuit = nf.PursuitSettings(max_features=3, min_gain=0)
    settings = nf.FrameSettings(
        bank=bank, pursuit=pursuit, criterion="distance", sweeps=2, learning_sweeps=4
    )
    reports = []
    layer = scripting.learn(viewer, viewer.layers[0], settings=settings, progress=reports.append)
    dock.tabs.setCurrentIndex(1)
    inspector = dock.pages[1].inspector
    plot = inspector.plot
    assert inspector.step.value() == 3
    for step, feature in enumerate(scripting.model_of(layer).features, start=1):
        inspector.step.setValue(step)
        assert inspector.title.text() == f"{step} of 3: {feature.name}"
        assert shows(inspector.sample, pictures.sample_picture(feature.sample, 96))
        assert np.allclose(
            plot.observed.get_data(), [feature.observed.centres, feature.observed.shares]
        )
        assert np.allclose(plot.synthesized.get_ydata(), feature.made.shares)
        assert np.allclose(plot.potential.get_ydata(), feature.potential)
    assert tuple(plot.errors.get_ydata()) == max((r.errors for r in reports), key=len)


def test_plots_are_live_and_outlast_reports_without_features(dock, qtbot, monkeypatch):
    feature = Feature("wide", 1.0, Histogram.of_codes(np.arange(8192.0)))

    def endless(*arguments):
        progress = arguments[-1]
        progress(nf.Report("Learning", 0.1, features=(feature,), errors=(0.5, 0.25)))
        while True:
            progress(nf.Report("Ranking", 0.2))
            time.sleep(0.01)

    monkeypatch.setattr(learn, "learn_from", endless)
    dock.start()
    plot = dock.monitor.plot
    qtbot.waitUntil(lambda: plot.isVisible() and len(plot.errors.get_ydata()) > 0)
    assert list(plot.errors.get_ydata()) == [0.5, 0.25]
    curve = plot.observed.get_ydata()
    assert 100 < len(curve) <= plot.width()  # Neighbouring bins are averaged.
    assert np.allclose(curve, feature.observed.shares.reshape(len(curve), -1).mean(axis=1), atol=0)
    dock.cancel()
    assert (plot.isVisible(), dock.tabs.isVisible()) == (False, True)


def test_plots_follow_the_theme(show, viewer, model):
    inspector = show(Inspector)
    inspector.show_features(model.features, (), None)
    for theme in ("light", "dark"):
        viewer.theme = theme
        inspector.plot.draw()
        corner = np.asarray(inspector.plot.buffer_rgba())[0, 0] / 255
        assert to_hex(corner) == to_hex(get_theme(theme).background.as_hex())


def test_cliques_and_interactions_are_drawn(dock, viewer, press, fill_in):
    fill_in(dock.pages[0], "nested", **TINY)
    press(dock)
    model, inspector = scripting.model_of(viewer.layers[-1]), dock.pages[1].inspector
    assert inspector.feature.caption.text() == "Clique"
    assert shows(inspector.feature, pictures.feature_picture(model.features[-1].picture, 96))
    assert shows(inspector.interactions, pictures.interaction_picture(model.interactions, 96))


def test_far_neighbour_survives_a_small_picture(qapp):
    clique = np.zeros((81, 81))
    clique[40, 40], clique[40, 80] = -1, 1
    image = pictures.feature_picture(clique, 24).toImage()
    centre, neighbour, opposite = (image.pixelColor(x, 12).lightness() for x in (12, 22, 2))
    assert centre < opposite < 200 < neighbour


def test_filters_are_fixed_by_clicking_or_by_name(dock, qtbot):
    form = dock.pages[0].methods.form
    filters = form.findChild(BankGallery).filters
    items = {filters.item(i).toolTip(): filters.item(i) for i in range(filters.count())}
    names = ("Gabor cosine 4, 30°", "Intensity")
    for name in names:
        middle = filters.visualItemRect(items[name]).center()
        qtbot.mouseClick(filters.viewport(), Qt.MouseButton.LeftButton, pos=middle)
    assert form.settings().bank.only == names

    form.editors["bank.only"].widget.setText("Gabor sine 6, 90° ;Gradient x;")
    assert form.settings().bank.only == ("Gabor sine 6, 90°", "Gradient x")
    qtbot.waitUntil(
        lambda: {i.toolTip() for i in filters.selectedItems()} == set(form.settings().bank.only)
    )


def test_selectors_are_numbered_in_the_order_of_ticking(dock, fill_in):
    fill_in(dock.pages[0], "nested")
    form = dock.pages[0].methods.form
    first, *_ = boxes = form.editors["selectors"].widget.findChildren(QCheckBox)
    first.click()
    first.click()
    assert form.settings().selectors == ("combined", "difference")
    assert sorted(b.text() for b in boxes if b.isChecked()) == ["1. combined", "2. difference"]
