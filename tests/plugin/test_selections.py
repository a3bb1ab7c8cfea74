import dask.array as da
import numpy as np
import pytest
from napari.layers import Labels, Vectors

import napari_frame as nf
from napari_frame.arrays import boxes
from napari_frame.plugin.layers.selections import new_mask, selection

SHAPE = (40, 50)


def drawn(viewer, layer, image):
    return selection(viewer, layer, image)(boxes.whole(image.data.shape))


def block(*box, shape=SHAPE):
    mask = np.zeros(shape, bool)
    mask[box] = True
    return mask


@pytest.mark.parametrize(
    ("image_at", "labels_at", "expected"),
    [
        ({}, {}, np.s_[4:8, 10:12]),
        ({}, {"translate": (3, -5)}, np.s_[7:11, 5:7]),
        ({"translate": (2, 1)}, {}, np.s_[2:6, 9:11]),
        ({}, {"scale": (3, 3), "translate": (1, 1)}, np.s_[12:24, 30:36]),
        ({"scale": (2, 2)}, {}, np.s_[2:4, 5:6]),
        ({}, {"rotate": 90, "translate": (20, 0)}, np.s_[9:11, 4:8]),
        ({}, {"affine": [[0, 1, 0], [1, 0, 2], [0, 0, 1]]}, np.s_[10:12, 6:10]),
        (
            {"units": "um"},
            {"units": "nm", "scale": (1000, 1000), "translate": (2000, 0)},
            np.s_[6:10, 10:12],
        ),
        ({"units": "um"}, {}, np.s_[4:8, 10:12]),
        ({}, {"translate": (500, 0)}, np.s_[:0]),
    ],
)
@pytest.mark.filterwarnings("ignore:The mask has 16 x 16")
def test_labels_select_what_they_cover(viewer, image_at, labels_at, expected):
    image = viewer.add_image(np.zeros(SHAPE), **image_at)
    labels = viewer.add_labels(7 * block(*np.s_[4:8, 10:12], shape=(16, 16)), **labels_at)
    assert np.array_equal(drawn(viewer, labels, image), block(*np.index_exp[expected]))


def test_multiscale_labels_are_read_at_full_resolution(viewer):
    fine = da.from_array(block(5, 7).astype(np.uint8), chunks=16)
    image = viewer.add_image(np.zeros(SHAPE))
    labels = viewer.add_labels([fine, fine[::2, ::2]])
    assert np.array_equal(drawn(viewer, labels, image), block(5, 7))


def test_rectangle_follows_both_transforms_and_units(viewer):
    image = viewer.add_image(np.zeros(SHAPE), scale=(2, 2), translate=(10, 0), units="um")
    corners = np.array([[20, 8], [30, 20]]) * 100
    shapes = viewer.add_shapes([corners], shape_type="rectangle", scale=(10, 10), units="nm")
    assert np.array_equal(drawn(viewer, shapes, image), block(*np.s_[5:11, 4:11]))


def test_ellipse_is_not_its_four_corners(viewer):
    image = viewer.add_image(np.zeros(SHAPE))
    shapes = viewer.add_shapes([[[20, 25], [6.5, 12.5]]], shape_type="ellipse")
    y, x = np.indices(SHAPE)
    inside = ((y - 20) / 6.5) ** 2 + ((x - 25) / 12.5) ** 2 <= 1
    assert np.array_equal(drawn(viewer, shapes, image), inside)


def test_polygon(viewer):
    image = viewer.add_image(np.zeros(SHAPE))
    shapes = viewer.add_shapes([[[-5, -5], [15.5, -5], [-5, 15.5]]], shape_type="polygon")
    assert np.array_equal(drawn(viewer, shapes, image), np.indices(SHAPE).sum(axis=0) <= 10)


@pytest.mark.parametrize(("width", "rows"), [(0.1, np.s_[10:11]), (5, np.s_[8:13])])
def test_path_is_as_wide_as_its_edge(viewer, width, rows):
    image = viewer.add_image(np.zeros(SHAPE))
    shapes = viewer.add_shapes(
        [[[10, -9], [10, 20], [10, 70]]], shape_type="path", edge_width=width
    )
    assert np.array_equal(drawn(viewer, shapes, image), block(rows))


def test_shape_in_a_stack_stays_in_its_plane(viewer):
    image = viewer.add_image(np.zeros((6, *SHAPE)), scale=(5, 1, 1))
    flat = [[10, 2, 3], [10, 2, 6], [10, 4, 6], [10, 4, 3]]
    upright = [[15, 30, 3], [15, 30, 6], [25, 30, 6], [25, 30, 3]]
    shapes = viewer.add_shapes([flat, upright], shape_type="polygon")
    expected = np.zeros((6, *SHAPE), bool)
    expected[2, 2:5, 3:7] = expected[3:6, 30, 3:7] = True
    assert np.array_equal(drawn(viewer, shapes, image), expected)


def test_flat_shape_applies_to_every_slice(viewer):
    image = viewer.add_image(np.zeros((5, *SHAPE)), translate=(7, 0, 0))
    shapes = viewer.add_shapes([[[2, 3], [4, 6]]], shape_type="rectangle")
    assert np.array_equal(drawn(viewer, shapes, image), [block(*np.s_[2:5, 3:7])] * 5)


def test_stack_of_labels_gives_a_flat_image_its_shown_slice(viewer):
    image = viewer.add_image(np.zeros(SHAPE))
    labels = viewer.add_labels(np.array([block(row) for row in range(5)]), scale=(2, 1, 1))
    viewer.dims.set_point(0, 6)
    assert np.array_equal(drawn(viewer, labels, image), block(3))


def test_other_layers_are_refused(viewer):
    with pytest.raises(nf.InputError, match="a Shapes or a Points layer"):
        selection(viewer, Vectors(), viewer.add_image(np.zeros(SHAPE)))


def test_new_mask_lies_over_a_colour_image(viewer):
    image = viewer.add_image(np.zeros((*SHAPE, 3)), rgb=True, scale=(2, 3), rotate=30, units="um")
    mask = new_mask(viewer, image)
    assert isinstance(mask, Labels)
    assert (mask.data.shape, mask.mode, mask.units) == (SHAPE, "paint", image.units)
    assert np.allclose(mask.data_to_world((5, 9)), image.data_to_world((5, 9)))


def test_new_mask_of_a_long_stack_holds_only_what_is_painted(viewer):
    image = viewer.add_image(da.zeros((2000, 256, 256), chunks=(1, -1, -1), dtype=np.uint8))
    mask = new_mask(viewer, image)
    mask.paint((999, 50, 60), 1)
    assert mask.data.nchunks_initialized == 1
    assert selection(viewer, mask, image)(np.s_[998:1001, 50:51, 60:61]).ravel().tolist() == [
        0,
        1,
        0,
    ]
