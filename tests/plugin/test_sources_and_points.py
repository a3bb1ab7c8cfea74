"""Saving into the right image of a file, and points as a mask."""

import numpy as np
import pytest
import tifffile
from napari.layers._source import layer_source

from napari_frame import scripting
from napari_frame.io.images import read_image
from napari_frame.io.stored import StoredImage
from napari_frame.io.writing import write_image


def test_a_layer_of_the_second_series_is_saved_into_that(viewer, manifest, tmp_path, gravel, hole):
    source, target = tmp_path / "in.tif", tmp_path / "out.tif"
    with tifffile.TiffWriter(source) as file:
        file.write(gravel[::-1])
        file.write(gravel)
    with layer_source(path=str(source)):
        layer = viewer.add_image(gravel)
    result = scripting.inpaint(viewer, layer, viewer.add_labels(hole), method="iid")
    result.save(str(target), plugin="napari-frame")
    assert np.array_equal(tifffile.imread(target, series=0), gravel[::-1])
    assert np.array_equal(tifffile.imread(target, series=1), result.data)
    assert np.array_equal(read_image(target, 1).invented, np.flatnonzero(hole))


def test_a_plain_layer_does_not_strip_its_own_file(viewer, manifest, tmp_path, gravel):
    path = tmp_path / "in.tif"
    tifffile.imwrite(path, gravel, imagej=True, resolution=(4, 4), metadata={"unit": "um"})
    with pytest.raises(OSError, match="would lose the step along"):
        viewer.add_image(gravel).save(str(path), plugin="napari-frame")
    assert read_image(path).scales["X"] == (0.25, "micrometer")


@pytest.mark.parametrize(("point", "slices"), [((1, 10, 15), [0, 1]), ((10, 15), [1, 1])])
def test_points_mask_discs_of_their_size(viewer, gravel, point, slices):
    image = viewer.add_image(np.stack([gravel] * 2), scale=(1, 0.5, 0.5))
    result = scripting.inpaint(viewer, image, viewer.add_points([point], size=4.5), method="iid")
    rows, columns = np.indices(gravel.shape)
    expected = np.multiply.outer(slices, np.hypot(rows - 20, columns - 30) <= 4.5)
    assert np.array_equal(result.metadata["napari_frame"]["mask_pixels"], expected)


def test_what_a_file_says_was_invented_is_not_learnt_from(viewer, tmp_path, gravel, hole):
    invented, fills = np.indices(gravel.shape)[0] < 12, []
    for factor in (1, 2):
        pixels, path = np.where(invented, gravel // factor, gravel), tmp_path / f"{factor}.tif"
        write_image(path, StoredImage((pixels,), "YX", invented=np.flatnonzero(invented)))
        with layer_source(path=str(path)):
            layer = viewer.add_image(pixels)
        result = scripting.inpaint(viewer, layer, viewer.add_labels(hole), method="iid", seed=0)
        assert np.array_equal(result.metadata["napari_frame"]["invented_before"], invented)
        fills.append(result.data[hole > 0])
    assert np.array_equal(*fills)
