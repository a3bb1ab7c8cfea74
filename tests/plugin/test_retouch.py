"""Retouching from a script."""

import dask.array as da
import numpy as np
import pytest
import zarr
from textures import box

import napari_frame as nf
from napari_frame import scripting


def spot(row, column, shape=(64, 80)):
    mask = np.zeros(shape, bool)
    mask[..., row : row + 10, column : column + 10] = True
    return mask


FIRST, BESIDE, FAR = spot(4, 4), spot(10, 10), spot(50, 66)


def record(work):
    return work.layer.metadata["napari_frame"]


def shown(work):
    return np.array(work.layer.data[0] if work.layer.multiscale else work.layer.data)


def healed(viewer, image, quick, *masks, **options):
    work = scripting.retouch(viewer, viewer.add_image(image), settings=quick, **options)
    for seed, mask in enumerate(masks):
        work.heal(mask, seed=seed)
    return work


KINDS = {
    "array": lambda image: image,
    "dask": lambda image: da.from_array(image, 32),
    "zarr": lambda image: zarr.array(image, chunks=(25, 25)),
    "pyramid": lambda image: [image, image[::2, ::2]],
}


@pytest.mark.parametrize("kind", KINDS)
def test_repairs_gather_in_one_layer_with_undo(viewer, gravel, quick, kind):
    damaged = np.where(FIRST | FAR, 0, gravel)
    work = healed(viewer, KINDS[kind](damaged), quick, FIRST)
    once = shown(work)
    work.heal(viewer.add_labels(FAR), seed=1)
    twice = shown(work)
    assert len(viewer.layers) == 3
    np.testing.assert_array_equal(twice != damaged, FIRST | FAR)
    np.testing.assert_array_equal(twice, shown(healed(viewer, damaged, quick, FIRST, FAR)))
    np.testing.assert_array_equal(record(work)["mask_pixels"], FIRST | FAR)
    assert [repair["seed"] for repair in record(work)["repairs"]] == [0, 1]
    assert isinstance(work.layer.data, np.ndarray) == (kind == "array")
    if kind == "pyramid":
        assert work.layer.data[1].min().compute() > 0
    for move, expected in [
        (work.undo, once),
        (work.undo, damaged),
        (work.redo, once),
        (work.redo, twice),
    ]:
        assert move()
        np.testing.assert_array_equal(shown(work), expected)
    assert not work.redo()
    assert not damaged[FIRST].any()


def test_a_new_repair_ends_what_could_be_redone(viewer, gravel, quick):
    work = healed(viewer, gravel, quick, FIRST, FAR)
    work.undo()
    work.heal(viewer.add_shapes([[[10, 10], [19, 19]]], shape_type="rectangle"))
    assert not work.redo()
    np.testing.assert_array_equal(record(work)["mask_pixels"], FIRST | BESIDE)


def test_drawing_again_changes_one_repair_and_those_that_continue_it(viewer, gravel, quick):
    work = healed(viewer, gravel, quick, FIRST, FAR, BESIDE)
    before = shown(work)
    work.again(0, seed=9)
    changed = shown(work) != before
    assert changed[FIRST].mean() > 0.8
    assert not changed[~FIRST & ~BESIDE].any()
    replay = healed(viewer, gravel, quick)
    for repair in record(work)["repairs"]:
        replay.heal(repair["pixels"], repair["seed"])
    np.testing.assert_array_equal(shown(replay), shown(work))
    work.undo()
    np.testing.assert_array_equal(shown(work), before)


@pytest.mark.parametrize("anew", [False, True])
def test_invented_pixels_are_continued_but_not_learnt_from(viewer, gravel, quick, anew):
    """Another draw of the first repair changes one beside it, and not one far from it."""
    results = []
    for seed in (1, 2):
        work = healed(viewer, gravel, quick)
        work.heal(FIRST, seed)
        work = scripting.retouch(viewer, work.layer, settings=quick) if anew else work
        work.heal(FAR, 0)
        work.heal(BESIDE, 0)
        results.append(shown(work))
    np.testing.assert_array_equal(results[0][FAR], results[1][FAR])
    assert (results[0] != results[1])[BESIDE].any()


def test_channels_of_one_slice_are_filled_together(viewer, gravel, quick):
    stack = np.stack([gravel] * 3)
    layers = [viewer.add_image(stack), viewer.add_image(4095 - stack)]
    viewer.dims.set_point(0, 2)
    work = scripting.retouch(viewer, layers, scope="slice", settings=quick)
    work.heal(FIRST)
    first, second = (layer.data for layer in work.layers)
    assert (first != stack).any(axis=(1, 2)).tolist() == [False, False, True]
    np.testing.assert_allclose(first + second, 4095, atol=1)


def test_colour_stays_colour(viewer, gravel, quick):
    colour = (np.dstack([gravel, gravel // 2, gravel // 4]) >> 4).astype(np.uint8)
    result = shown(healed(viewer, colour, quick, FIRST))
    np.testing.assert_allclose(result[..., 1], result[..., 0] / 2, atol=2)
    np.testing.assert_array_equal(result[~FIRST], colour[~FIRST])


def test_what_cannot_be_done_changes_nothing(viewer, gravel, quick):
    work = healed(viewer, gravel, quick)
    for call, message in [
        (lambda: work.heal(FIRST & False), "Nothing is painted"),
        (lambda: work.heal(FIRST.T), "Give a mask of shape"),
        (lambda: work.heal(FIRST | True), "nothing to learn"),
        (work.again, "no repair"),
    ]:
        with pytest.raises(nf.InputError, match=message):
            call()
    assert not work.undo()
    assert record(work)["repairs"] == ()


def test_a_wide_stroke_learns_from_as_far_away_as_it_needs(viewer):
    """Around the stroke lies a moat of missing pixels that is wider than a narrow one looks."""
    image = np.random.default_rng(0).normal(100, 5, (500, 500)).astype(np.float32)
    image[box(image.shape, 400)] = np.nan
    stroke = box(image.shape, 160)
    work = healed(viewer, image, None, stroke)
    assert (shown(work)[stroke].mean(), shown(work)[stroke].std()) == pytest.approx((100, 5), abs=2)
