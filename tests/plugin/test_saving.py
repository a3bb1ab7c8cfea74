"""The writers, and the buttons that save."""

import itertools

import numpy as np
import pytest
import tifffile
from napari.layers._source import layer_source
from qtpy.QtWidgets import QFileDialog

import napari_frame as nf
from napari_frame import scripting
from napari_frame.io.images import read_image


@pytest.fixture(autouse=True)
def plugin(manifest):
    """The writers are registered."""


def opened(viewer, path, **options):
    """As napari's own reader does, which reads the pixels and nothing else."""
    with layer_source(path=str(path)):
        return viewer.add_image(tifffile.imread(path), **options)


@pytest.mark.parametrize("name", ["a.tif", "a.zarr", "a.mrc", "a.fits", "a.png"])
def test_a_result_keeps_its_layers_pixel_size_and_says_it_was_filled(
    viewer, gravel, hole, quick, name, tmp_path
):
    image = viewer.add_image(gravel, scale=(0.5, 0.25), units="um")
    result = scripting.inpaint(viewer, image, hole, settings=quick, seed=5)
    result.save(tmp_path / name, plugin="napari-frame")
    saved = read_image(tmp_path / name)
    np.testing.assert_array_equal(saved.data, result.data)
    assert [saved.scales[axis].to("micrometer") for axis in "YX"] == pytest.approx([0.5, 0.25])
    assert "filled 140 pixels: seed=5" in " ".join(saved.history)


def test_a_size_with_no_unit_is_kept_too(viewer, hole, tmp_path):
    viewer.add_labels(hole, scale=(0.5, 0.25)).save(tmp_path / "a.tif", plugin="napari-frame")
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert (tiff.pages[0].resolution, tiff.pages[0].resolutionunit) == ((4, 2), 1)
        np.testing.assert_array_equal(tiff.asarray(), hole)


def test_repairs_of_repairs_go_into_a_copy_of_the_file(viewer, gravel, hole, quick, tmp_path):
    source, target = tmp_path / "in.tif", tmp_path / "out.tif"
    tifffile.imwrite(source, gravel, extratags=[(65000, "s", 0, "the maker's")], resolution=(5, 5))
    first = scripting.inpaint(
        viewer, opened(viewer, source), viewer.add_labels(hole), settings=quick
    )
    work = scripting.retouch(viewer, first, settings=quick)
    work.heal(hole[::-1], seed=3)
    work.layer.save(target, plugin="napari-frame")
    with tifffile.TiffFile(target) as tiff:
        np.testing.assert_array_equal(tiff.asarray(), work.layer.data)
        assert (tiff.pages[0].tags[65000].value, tiff.pages[0].resolution) == (
            "the maker's",
            (5, 5),
        )
    assert ["seed=[3]" in line for line in read_image(target).history] == [False, True]
    with pytest.raises(OSError, match="would change the input"):
        work.layer.save(source, plugin="napari-frame")


def test_a_pixel_size_that_the_user_has_corrected_replaces_the_files(
    viewer, gravel, hole, tmp_path
):
    source = tmp_path / "in.tif"
    tifffile.imwrite(source, gravel, imagej=True, resolution=(4, 4), metadata={"unit": "um"})
    (image,) = viewer.open(source, plugin="napari-frame")
    image.scale = (0.25, 0.5)
    result = scripting.inpaint(viewer, image, hole, method="iid")
    result.save(tmp_path / "out.tif", plugin="napari-frame")
    scales = read_image(tmp_path / "out.tif").scales
    assert [scales[axis].to("micrometer") for axis in "YX"] == pytest.approx([0.25, 0.5])


def test_channels_go_back_into_their_file_together_or_alone(
    viewer, gravel, hole, quick, tmp_path, notices
):
    source, stack = tmp_path / "in.ome.tif", np.stack([gravel, gravel[::-1]])
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.1, "Channel": {"Name": ["a", "b"]}}
    tifffile.imwrite(source, stack, metadata=metadata)
    work = scripting.retouch(viewer, opened(viewer, source, channel_axis=0), settings=quick)
    work.heal(hole)
    viewer.layers.selection = work.layers[::-1]
    viewer.layers.save(tmp_path / "both.ome.tif", selected=True, plugin="napari-frame")
    both = read_image(tmp_path / "both.ome.tif")
    np.testing.assert_array_equal(both.data, [layer.data for layer in work.layers])
    assert both.channel_names == ("a", "b")
    work.layer.save(tmp_path / "one.tif", plugin="napari-frame")
    assert read_image(tmp_path / "one.tif").scales["X"] == (0.1, "micrometer")
    assert "channels' names" in notices[-1].message


def test_a_model_is_saved_by_the_button_and_by_the_menu(
    open_dock, gravel, quick, tmp_path, monkeypatch
):
    viewer, dock = open_dock("Learn and synthesize")
    image = viewer.add_image(gravel)
    learnt = scripting.learn(viewer, image, settings=quick)

    def menu():
        viewer.window._qt_viewer._save_layers_dialog(selected=True)

    def choose(*arguments, **options):
        kinds = (options.get("filter") or arguments[-1]).split(";;")
        return str(tmp_path / typed), next(kind for kind in kinds if "Texture model" in kind)

    monkeypatch.setattr(QFileDialog, "getSaveFileName", choose)
    viewer.layers.selection.active = learnt
    path = tmp_path / "kept.frame"
    for save, typed in itertools.product(
        [dock.pages[1].save_model.click, menu], ["kept.frame", "kept"]
    ):
        path.unlink(missing_ok=True)
        save()
        assert nf.load(path).settings == quick, (save, typed)
    (swatch,) = viewer.open(path, plugin="napari-frame")
    assert swatch.extent.world[1, -1] < image.extent.world[0, -1]
