import gc
import threading

import numpy as np
import pytest
from gestures import tidy
from napari.components import ViewerModel
from napari.utils.notifications import notification_manager
from npe2 import PluginManifest
from qtpy.QtCore import Qt, QThreadPool
from qtpy.QtWidgets import QApplication
from skimage import data

import napari_frame as nf
from napari_frame.plugin.commands import masked


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "qtbot" in getattr(item, "fixturenames", ()):
            item.add_marker("widgets")


@pytest.fixture(autouse=True)
def quick_garbage_collection():
    """napari collects garbage whenever a layer is removed, which would scan every imported module.

    So all that has outlived the earlier tests is set aside. A test's own objects are still scanned.
    """
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def gravel():
    """A small 12-bit texture. It is read-only, so no test can change a source unnoticed."""
    image = data.gravel()[:128:2, :160:2].astype(np.uint16) * 16
    image.flags.writeable = False
    return image


@pytest.fixture
def hole(gravel):
    mask = np.zeros(gravel.shape, np.uint8)
    mask[20:30, 40:54] = 1
    return mask


@pytest.fixture(scope="session")
def quick():
    """Settings that learn in a moment."""
    return nf.MultiscaleSettings(
        bank=nf.BankSettings(families=("intensity", "gradient")),
        pursuit=nf.PursuitSettings(max_features=2),
        scales=1,
        textons=8,
        texton_steps=1,
        filter_steps=1,
    )


@pytest.fixture(scope="session")
def model(gravel, quick):
    return nf.learn(gravel, settings=quick, rng=0)


@pytest.fixture
def manifest(npe2pm):
    """The plugin as it is installed, and no other."""
    manifest = PluginManifest.from_distribution("napari-frame")
    npe2pm.register(manifest)
    return manifest


@pytest.fixture
def viewer():
    """A viewer without a window, which is all that scripting needs."""
    return ViewerModel()


@pytest.fixture
def open_dock(make_napari_viewer, manifest, qtbot):
    """Open a dock by its name in the Plugins menu, in a real window."""

    def open_dock(name):
        viewer = make_napari_viewer(show=True)
        viewer.window.resize(1280, 720)
        dock = viewer.window.add_plugin_dock_widget("napari-frame", name)[1].dock()
        qtbot.waitUntil(dock.isVisible)
        return viewer, dock

    return open_dock


@pytest.fixture
def show(viewer, qtbot):
    """Show a dock by itself, which is much quicker than opening napari's window."""

    def show(kind):
        dock = kind(viewer)
        qtbot.addWidget(dock)
        dock.show()
        return dock

    return show


@pytest.fixture
def fill_in():
    """Choose a method in a page, and type some of its settings."""

    def fill_in(page, method, **values):
        page.methods.method = method
        for path, editor in page.methods.form.editors.items():
            if (name := path.rpartition(".")[2]) in values:
                editor.widget.setValue(values[name])

    return fill_in


@pytest.fixture
def replay(qtbot):
    """Click Copy as Python, and give a function that runs the script and returns its result."""

    def replay(dock):
        qtbot.mouseClick(dock.copy_button, Qt.MouseButton.LeftButton)
        script = QApplication.clipboard().text()

        def run():
            names = {"viewer": dock.viewer}
            exec(script, names)
            return names["result"]

        return run

    return replay


@pytest.fixture
def press(qtbot):
    """Click a dock's button, and wait until its job has ended."""

    def press(dock):
        qtbot.mouseClick(dock.button, Qt.MouseButton.LeftButton)
        qtbot.waitUntil(lambda: not dock.busy, timeout=120_000)
        tidy(dock)

    return press


@pytest.fixture
def notices():
    """The notifications that napari is given."""
    seen = []

    def note(notification):
        seen.append(notification)

    notification_manager.notification_ready.connect(note)
    yield seen
    notification_manager.notification_ready.disconnect(note)


class Gate:
    """Holds a fill at its start, as silently as a compiler would, until it is opened."""

    def __init__(self):
        self.reached, self.opened = threading.Event(), threading.Event()
        self._inpaint = masked.inpaint_picture

    def __call__(self, *args, **kwargs):
        self.reached.set()
        self.opened.wait(120)
        return self._inpaint(*args, **kwargs)


@pytest.fixture
def gate(monkeypatch):
    gate = Gate()
    monkeypatch.setattr(masked, "inpaint_picture", gate)
    yield gate
    gate.opened.set()
    QThreadPool.globalInstance().waitForDone()
