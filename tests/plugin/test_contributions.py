import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from textures import roughness

import napari_frame as nf
from napari_frame import scripting
from napari_frame.plugin import demo, files, samples

pytestmark = pytest.mark.usefixtures("manifest")


def test_every_command_exists(manifest):
    manifest.validate_imports()


def test_samples_open(viewer, manifest):
    for sample in manifest.contributions.sample_data:
        viewer.open_sample("napari-frame", sample.key)
    names = ["damaged gravel", "damage mask", "brick", "grass", "stained tissue"]
    assert [(layer.name, layer.ndim) for layer in viewer.layers] == [(name, 2) for name in names]


@pytest.mark.parametrize("name", ["modèle.frame", "MODEL.FRAME"])
def test_model_layer_survives_saving_and_opening(viewer, gravel, quick, tmp_path, name):
    learnt = scripting.learn(viewer, viewer.add_image(gravel), settings=quick)
    (written,) = learnt.save(str(tmp_path / "saved.frame"))
    path = (tmp_path / written).rename(tmp_path / name)
    (opened,) = viewer.open(path, plugin="napari-frame")
    assert opened.name == path.stem
    first, second = (scripting.synthesize(viewer, m, 24, seed=1) for m in (learnt, opened))
    assert np.array_equal(first.data, second.data)


def test_colour_model_with_channels_first_opens_in_colour(viewer, gravel, quick, tmp_path):
    colour = (np.stack([gravel, gravel[::-1], gravel // 2]) // 16).astype(np.uint8)
    model = nf.learn(colour, channel_axis=0, settings=quick)
    model.save(tmp_path / "colour.frame")
    (opened,) = viewer.open(tmp_path / "colour.frame", plugin="napari-frame")
    result = scripting.synthesize(viewer, opened, 24, seed=1)
    assert result.rgb
    assert np.array_equal(result.data, np.moveaxis(nf.synthesize(model, 24, rng=1), 0, -1))


def test_plain_image_is_not_saved_as_a_model(viewer, gravel, tmp_path):
    with pytest.raises(nf.InputError, match="Select a model layer"):
        files.write(str(tmp_path / "a.frame"), *viewer.add_image(gravel).as_layer_data_tuple()[:2])
    assert not list(tmp_path.iterdir())


def test_foreign_files_are_declined_or_refused(viewer, tmp_path):
    assert files.get_reader("image.czi") is None
    (tmp_path / "text.frame").write_text("hello")
    with pytest.raises(nf.InputError, match="not a napari-frame model"):
        viewer.open(tmp_path / "text.frame", plugin="napari-frame")


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems always have a display.")
def test_demo_without_a_display_writes_a_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    demo.main()
    assert "before-and-after.png" in capsys.readouterr().out
    picture = np.asarray(Image.open(tmp_path / "before-and-after.png"))
    (image, *_), (mask, *_) = samples.damaged_terrain()
    assert image.dtype == np.int16
    before, after = picture[:, : image.shape[1]], picture[:, -image.shape[1] :]
    assert np.corrcoef(before.ravel(), image.ravel())[0, 1] > 0.999
    assert np.array_equal(after[mask == 0], before[mask == 0])
    assert roughness(after, mask != 0) < 0.3 * roughness(before, mask != 0)


OPENING_DOCKS = """
import sys
from napari.components import ViewerModel
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication, QTabWidget
from napari_frame.plugin import docks

assert "napari_frame.api" not in sys.modules
application, loaders = QApplication([]), []
loop = QEventLoop()

def choose_from_menu():
    loaders.append(docks.Inpaint(ViewerModel()))
    loop.quit()

QTimer.singleShot(0, choose_from_menu)
loop.exec()
(from_menu,) = loaders
assert from_menu.findChild(QTabWidget) is None
while not from_menu.findChild(QTabWidget):
    application.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
assert from_menu.dock().page.title == "Repair"

assert "napari_frame.plugin.widgets.segmentation" not in sys.modules
from_script = docks.SegmentTextures(ViewerModel())
assert from_script.findChild(QTabWidget) is not None
assert from_script.dock().page.title == "Segment"
"""


@pytest.mark.widgets
def test_a_dock_loads_later_from_a_menu_and_at_once_in_a_script():
    subprocess.run([sys.executable, "-c", OPENING_DOCKS], check=True, timeout=120)
