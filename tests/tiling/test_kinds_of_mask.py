"""The masks that people draw."""

import numpy as np
import pytest
from skimage import draw
from textures import QUICK, box, clouds, micrograph, rim_step, roughness

import napari_frame as nf
from napari_frame.arrays.occupancy import Occupancy
from napari_frame.tiling import holes


def masks():
    shape = (128, 128)
    found = {name: np.zeros(shape, bool) for name in ("edge", "corner", "specks", "scratch")}
    found["edge"][40:80, :25] = found["corner"][-30:, -30:] = True
    for row, column in np.random.default_rng(0).integers(126, size=(300, 2)):
        found["specks"][row : row + 2, column : column + 2] = True
    for shift in range(5):
        found["scratch"][draw.line(0, 20 + shift, 127, 100 + shift)] = True
    return {**found, "outpainting": ~box(shape, 48)}


@pytest.mark.parametrize("name", masks())
def test_holes_of_every_shape_are_filled_with_texture(name):
    truth, mask = micrograph((128, 128)), masks()[name]
    filled = nf.inpaint(truth * ~mask, mask, settings=QUICK, rng=0)
    np.testing.assert_array_equal(filled[~mask], truth[~mask])
    steps = np.diff(filled.astype(float)) / roughness(truth)
    inside, across = mask[:, :-1] & mask[:, 1:], mask[:, :-1] != mask[:, 1:]
    assert filled[mask].mean() == pytest.approx(2000, abs=200)
    assert steps[inside].std() == pytest.approx(1, rel=0.3)
    assert steps[across].std() < 1.5


def test_one_pixel_is_filled_from_its_neighbours():
    truth, mask = micrograph(), np.zeros((64, 64), bool)
    mask[30, 30] = True
    filled = nf.inpaint(truth * ~mask, mask, settings=QUICK, rng=0)
    assert int(filled[30, 30]) == pytest.approx(int(truth[30, 30]), abs=200)


@pytest.mark.parametrize(
    "value", [np.uint8(255), np.int64(-3), np.float16(0.01), np.array(256, ">u2")]
)
def test_any_non_zero_value_masks(quick_model, value):
    expected = nf.inpaint(micrograph(), box(), model=quick_model, rng=0)
    mask = (box() * value).astype(value.dtype)
    np.testing.assert_array_equal(
        nf.inpaint(micrograph(), mask, model=quick_model, rng=0), expected
    )


def test_an_empty_mask_returns_a_copy_of_the_image():
    image = micrograph((3, 3))
    result = nf.inpaint(image, np.zeros((3, 3)))
    np.testing.assert_array_equal(result, image)
    assert not np.shares_memory(result, image)


def test_a_full_mask_is_filled_by_a_model(quick_model):
    filled = nf.inpaint(np.zeros((64, 64), np.uint16), np.ones((64, 64)), model=quick_model, rng=0)
    assert (filled.mean(), filled.std()) == pytest.approx((2000, 400), rel=0.1)


@pytest.mark.parametrize("largest_tile", [256, 2048])
def test_a_huge_hole_is_filled_without_seams(quick_model, largest_tile, monkeypatch):
    monkeypatch.setitem(holes._MAX_TILE_SIDE_PIXELS, 2, largest_tile)
    truth, mask = micrograph((420, 560)), np.zeros((420, 560), bool)
    mask[8:-8, 8:-8] = True
    assert len(holes.pieces(Occupancy.of(mask, 2), True)) == (6 if largest_tile == 256 else 1)
    filled = nf.inpaint(truth * ~mask, mask, model=quick_model, rng=0).astype(float)
    for axis in (0, 1):
        by_line = np.sqrt((np.diff(filled, axis=axis) ** 2).mean(axis=1 - axis))
        assert by_line.max() < 1.45 * roughness(truth)


def test_a_wide_hole_among_dead_pixels_is_one_piece_that_the_others_continue(rng):
    blot = np.hypot(*np.indices((1000, 1100)) - 500.0) < 200
    mask = blot | (rng.random(blot.shape) < 0.01)
    occupancy = Occupancy.of(mask, 2)
    wide, *thin = holes.pieces(occupancy, keep_wide_whole=True)
    owners = np.zeros(occupancy.counts.shape, int)
    for piece in (wide, *thin):
        owners[piece.cells] += piece.footprint
    np.testing.assert_array_equal(owners, occupancy.counts > 0)
    assert blot[occupancy.pixel_box(wide.cells)].sum() == blot.sum()
    assert wide.context > 200
    assert not any(piece.context for piece in thin)
    assert 0 < sum(0 in piece.after for piece in thin) < len(thin)


def test_distant_holes_learn_from_their_own_surroundings():
    image = np.hstack([clouds((64, 900), 0.6), 50 + 10 * clouds((64, 900), 3)])
    left, right = np.zeros((2, 64, 1800), bool)
    left[20:44, 100:140] = right[20:44, 1600:1640] = True
    filled = nf.inpaint(image, left | right, settings=QUICK, rng=0)
    for hole in (left, right):
        assert roughness(filled, hole) == pytest.approx(roughness(image, hole), rel=0.35)


def test_a_two_dimensional_model_fills_each_slice_of_a_stack(quick_model):
    stack = np.stack([micrograph(seed=seed) for seed in range(3)])
    mask = np.stack([box(), np.zeros((64, 64), bool), box(side=24)])
    filled = nf.inpaint(stack * ~mask, mask, model=quick_model, rng=0)
    np.testing.assert_array_equal(filled[~mask], stack[~mask])
    assert rim_step(filled, mask) < 1.4 * roughness(stack)
    other = stack.copy()
    other[1] = 1000
    np.testing.assert_array_equal(
        nf.inpaint(other, mask, model=quick_model, rng=0)[::2], filled[::2]
    )
