"""Opening images and outlines through the plugin's reader."""

import json
import zipfile
from fnmatch import fnmatch

import dask.array as da
import napari
import numpy as np
import pytest
import roifile
import tifffile
from PIL import Image
from scipy import ndimage

from napari_frame import scripting
from napari_frame.io import images, outlines, paths, writing
from napari_frame.io.masks import MaskFile
from napari_frame.io.stored import StoredImage
from napari_frame.io.units import Scale
from napari_frame.plugin import files
from napari_frame.plugin.layers.selections import selection

pytestmark = [pytest.mark.usefixtures("manifest")]


def read(viewer, path):
    return viewer.open(path, plugin="napari-frame")


def test_the_reader_is_offered_for_every_format(manifest):
    (reader,) = manifest.contributions.readers
    for suffix in [*(end for ends in paths._SUFFIXES.values() for end in ends), *outlines.SUFFIXES]:
        assert any(fnmatch(f"a{suffix}", pattern) for pattern in reader.filename_patterns), suffix


@pytest.mark.filterwarnings("ignore:.*does not keep")
@pytest.mark.parametrize("suffix", ["ome.tif", "ome.zarr", "mrc", "fits", "nii.gz", "h5", "png"])
def test_calibration_and_invented_pixels_come_back(viewer, gravel, hole, suffix, tmp_path):
    scales = {"Y": Scale(0.5, "micrometer"), "X": Scale(0.25, "micrometer")}
    path = tmp_path / f"scan.{suffix}"
    writing.write_image(path, StoredImage((gravel,), "YX", scales, invented=np.flatnonzero(hole)))
    image, invented = read(viewer, path)
    assert (image.name, image.axis_labels) == ("scan", ("y", "x"))
    np.testing.assert_array_equal(image.data, gravel)
    np.testing.assert_array_equal(invented.data, hole + ndimage.binary_erosion(hole))
    if suffix != "h5":  # HDF5 has no place for it.
        sizes = [(s * unit).m_as("um") for s, unit in zip(image.scale, image.units, strict=True)]
        assert sizes == pytest.approx([0.5, 0.25], rel=1e-4)
    repaired = scripting.inpaint(viewer, image, hole[::-1], method="iid")
    repaired.save(tmp_path / f"again.{suffix}", plugin="napari-frame")
    again = images.read_image(tmp_path / f"again.{suffix}")
    np.testing.assert_array_equal(again.invented, np.flatnonzero(hole | hole[::-1]))


def test_a_pyramid_is_lazy_and_its_channels_keep_their_order(
    viewer, gravel, hole, tmp_path, monkeypatch
):
    monkeypatch.setattr("napari_frame.io.chunks.EAGER_BYTES", 0)
    planes = np.stack([gravel, gravel[::-1]])
    stored = StoredImage((planes, planes[:, ::2, ::2]), "CYX", channel_names=("dna", "actin"))
    writing.write_image(tmp_path / "a.ome.zarr", stored)
    layers = read(viewer, tmp_path / "a.ome.zarr")
    assert [(layer.name, len(layer.data)) for layer in layers] == [("a dna", 2), ("a actin", 2)]
    assert isinstance(layers[0].data[0], da.Array)
    viewer.layers.selection = scripting.inpaint(viewer, layers[::-1], hole, method="iid")
    viewer.layers.save(tmp_path / "b.ome.zarr", selected=True, plugin="napari-frame")
    saved = np.asarray(images.read_image(tmp_path / "b.ome.zarr").data).reshape(planes.shape)
    np.testing.assert_array_equal(saved[:, hole == 0], planes[:, hole == 0])


def test_an_unrepaired_layer_is_saved_with_all_that_its_file_has(viewer, gravel, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", gravel, extratags=[(65000, "s", 0, "the maker's")])
    read(viewer, tmp_path / "a.tif")[0].save(tmp_path / "b.tif", plugin="napari-frame")
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert tiff.pages[0].tags[65000].value == "the maker's"
    assert images.read_image(tmp_path / "b.tif").invented is None


def test_colours_labels_and_further_images(viewer, gravel, hole, tmp_path):
    Image.fromarray((np.dstack([gravel] * 3) // 16).astype("u1")).save(tmp_path / "a.png")
    assert read(viewer, tmp_path / "a.png")[0].rgb
    labels = Image.fromarray(hole, "P")
    labels.putpalette([0, 0, 255, 255, 0, 0])
    labels.save(tmp_path / "b.png")
    assert read(viewer, tmp_path / "b.png")[0].get_color(1).tolist() == [1, 0, 0, 1]
    with tifffile.TiffWriter(tmp_path / "c.tif") as file:
        file.write(gravel)
        file.write(gravel[:30])
    second, first = read(viewer, tmp_path / "c.tif")
    assert (first.data.shape, second.data.shape, second.visible) == (gravel.shape, (30, 80), False)


def test_what_is_not_ours_is_left_to_other_readers(tmp_path, gravel):
    (tmp_path / "settings.json").write_text('{"a": 1}')
    (tmp_path / "table.csv").write_text("name,area\na,3")
    with zipfile.ZipFile(tmp_path / "archive.zip", "w") as archive:
        archive.writestr("a.txt", "a")
    tifffile.imwrite(tmp_path / "a.tif", gravel)
    for name in ("settings.json", "table.csv", "archive.zip", ""):
        assert files.get_reader(str(tmp_path / name)) is None
    assert files.get_reader("https://example.invalid/a.zarr") is None
    assert files.get_reader([str(tmp_path / "a.tif")] * 2) is None


def write_outlines(path):
    ring = [[10.2, 10.2], [40.3, 12.4], [38.6, 40.1], [12.3, 35.7], [10.2, 10.2]]
    if path.suffix == ".geojson":
        gap = [[20.2, 20.2], [30.2, 20.2], [30.2, 28.2], [20.2, 28.2], [20.2, 20.2]]
        path.write_text(json.dumps({"type": "Polygon", "coordinates": [ring, gap]}))
    elif path.suffix == ".zip":
        rois = [roifile.ImagejRoi.frompoints(np.add(ring, n), name=str(n), z=n) for n in (0, 2)]
        roifile.roiwrite(path, rois)
    elif path.suffix == ".reg":
        path.write_text("image\ncircle(30,30,12)\n-box(30,30,6,6,0)\nannulus(60,20,3,8)")
    else:
        path.write_text("x,y,diameter\n20.3,30.1,7\n50.2,12.4,4.5")


@pytest.mark.parametrize("name", ["a.geojson", "RoiSet.zip", "a.reg", "a.csv"])
def test_outlines_select_what_the_command_would_fill(viewer, gravel, name, tmp_path, monkeypatch):
    monkeypatch.setattr(napari, "current_viewer", lambda: viewer)
    stack = StoredImage((np.stack([gravel] * 3),), "ZYX")
    image = viewer.add_image(stack.data, scale=(2, 0.1, 0.1), units="um", axis_labels=list("zyx"))
    write_outlines(tmp_path / name)
    (shapes,) = read(viewer, tmp_path / name)
    expected = MaskFile(tmp_path / name, None).laid_on(stack, tmp_path, 0)[0]
    assert expected.sum() > 30
    drawn = selection(viewer, shapes, image)(np.s_[0:3, 0:64, 0:80])
    np.testing.assert_array_equal(drawn, np.broadcast_to(expected, drawn.shape))
