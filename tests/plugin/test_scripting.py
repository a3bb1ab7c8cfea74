import dask.array as da
import numpy as np
import pytest
from napari.layers import Image

import napari_frame as nf
from napari_frame import scripting

PLACEMENT = {
    "scale": (0.5, 2),
    "translate": (3, -4),
    "rotate": 20,
    "shear": (0.1,),
    "affine": [[1, 0.2, 5], [0, 1, 6], [0, 0, 1]],
    "units": "um",
}


@pytest.fixture
def stack(gravel):
    return np.stack([np.roll(gravel, 9 * z, axis=1) for z in range(5)])


def assert_aligned(layer, source):
    for pixel in [(0, 0), (7, 0), (0, 9)]:
        assert np.allclose(layer.data_to_world(pixel), source.data_to_world(pixel))
    assert layer.units == source.units[-layer.ndim :]


def test_result_is_the_fill_of_the_api_dressed_like_its_source(viewer, gravel, hole, quick):
    image = viewer.add_image(
        gravel, name="cells", colormap="magma", contrast_limits=(9, 3000), gamma=0.7, **PLACEMENT
    )
    mask = viewer.add_labels(hole, name="dust", **PLACEMENT)
    result = scripting.inpaint(viewer, image, mask, settings=quick, seed=3)

    assert viewer.layers[-1] is result
    assert result.data.dtype == gravel.dtype
    assert np.array_equal(result.data, nf.inpaint(gravel, hole, settings=quick, rng=3))
    assert_aligned(result, image)
    assert result.affine is not image.affine
    assert (result.name, result.colormap.name, result.gamma) == ("cells inpainted", "magma", 0.7)
    assert list(result.contrast_limits) == [9, 3000]
    expected = {"seed": 3, "settings": quick, "mask": "dust", "version": nf.__version__}
    assert {key: result.metadata["napari_frame"][key] for key in expected} == expected


def test_recorded_seed_repeats_a_result(viewer, gravel, hole, model):
    layers = viewer.add_image(gravel), viewer.add_labels(hole)
    first = scripting.inpaint(viewer, *layers, model=model)
    seed = first.metadata["napari_frame"]["seed"]
    assert np.array_equal(
        scripting.inpaint(viewer, *layers, model=model, seed=seed).data, first.data
    )


def test_progress_rises_to_one_and_can_cancel(viewer, stack, hole, quick):
    layers = viewer.add_image(stack), viewer.add_labels(hole)
    reports = []
    scripting.inpaint(viewer, *layers, settings=quick, progress=reports.append)
    fractions = [report.fraction for report in reports]
    assert np.diff(fractions).min() > -1e-9
    assert fractions[-1] == pytest.approx(1)

    def cancel(report):
        raise nf.Cancelled

    with pytest.raises(nf.Cancelled):
        scripting.inpaint(viewer, *layers, settings=quick, progress=cancel)
    assert len(viewer.layers) == 3


@pytest.mark.parametrize("dtype", [">u2", "float16"])
def test_dtypes_that_numba_rejects(viewer, gravel, hole, quick, dtype):
    data = gravel.astype(dtype)
    layers = viewer.add_image(data), viewer.add_labels(hole)
    result = scripting.inpaint(viewer, *layers, settings=quick, seed=0)
    assert result.data.dtype == data.dtype
    assert np.array_equal(result.data, nf.inpaint(data, hole, settings=quick, rng=0))


def test_empty_mask_returns_the_image(viewer, stack, hole):
    result = scripting.inpaint(viewer, viewer.add_image(stack), viewer.add_labels(0 * hole))
    assert np.array_equal(result.data, stack)


def test_this_slice_is_the_one_on_screen(viewer, stack, hole, model):
    viewer.add_image(np.zeros((40, 8, 8)), rgb=False)  # The slider's steps are now not the slices.
    image = viewer.add_image(stack, scale=(4, 1, 1), translate=(6, 0, 0))
    mask = viewer.add_labels(hole)
    viewer.dims.set_point(0, 18)
    expected = stack.copy()
    expected[3] = nf.inpaint(stack[3], hole, model=model, rng=1)
    result = scripting.inpaint(viewer, image, mask, model=model, scope="slice", seed=1)
    assert np.array_equal(result.data, expected)

    viewer.dims.set_point(0, 39)
    with pytest.raises(nf.InputError, match="no slice here"):
        scripting.inpaint(viewer, image, mask, model=model, scope="slice")


def test_this_slice_in_other_units(viewer, stack, hole, model):
    image = viewer.add_image(stack, units="um")
    mask = viewer.add_labels(np.stack([hole] * 5), scale=(1000,) * 3, units="nm")
    viewer.dims.set_point(0, 3000)
    result = scripting.inpaint(viewer, image, mask, model=model, scope="slice")
    assert (result.data != stack).any(axis=(1, 2)).tolist() == [0, 0, 0, 1, 0]


def test_every_slice_shares_one_model(viewer, stack, hole, quick):
    holes = np.stack([hole * (z % 2) for z in range(5)])
    layers = viewer.add_image(stack), viewer.add_labels(holes)
    result = scripting.inpaint(viewer, *layers, settings=quick, seed=2)
    shared = nf.learn(list(stack), list(holes == 0), settings=quick, rng=2)
    assert np.array_equal(result.data, nf.inpaint(stack, holes, model=shared, rng=2))


@pytest.mark.parametrize("scope", ["slice", "slices"])
def test_slices_follow_rolled_axes(viewer, stack, hole, model, scope):
    holes = np.stack([hole * (z == 2) for z in range(5)])
    image = viewer.add_image(stack.transpose(1, 2, 0))
    mask = viewer.add_labels(holes.transpose(1, 2, 0))
    viewer.dims.order = (2, 1, 0)
    viewer.dims.set_point(2, 2)
    result = scripting.inpaint(viewer, image, mask, model=model, scope=scope, seed=1)
    part = 2 if scope == "slice" else slice(None)
    expected = stack.copy()
    expected[part] = nf.inpaint(stack[part], holes[part], model=model, rng=1)
    assert np.array_equal(result.data, expected.transpose(1, 2, 0))


def test_volume_at_the_shown_time(viewer, quick):
    movie = np.random.default_rng(0).integers(0, 255, (3, 14, 16, 18), np.uint8)
    hole = np.zeros(movie.shape[1:], np.uint8)
    hole[5:8, 6:9, 7:10] = 1
    layers = viewer.add_image(movie), viewer.add_labels(hole)
    viewer.dims.set_point(0, 2)
    result = scripting.inpaint(viewer, *layers, scope="volume", settings=quick, seed=0)
    expected = movie.copy()
    expected[2] = nf.inpaint(movie[2], hole, settings=quick, rng=0)
    assert np.array_equal(result.data, expected)


def test_layers_are_filled_together_as_channels(viewer, gravel, hole, quick):
    planes = [gravel, (255 - gravel // 16).astype(np.uint8)]
    layers = [viewer.add_image(p, colormap=c) for p, c in zip(planes, ["red", "cyan"], strict=True)]
    results = scripting.inpaint(viewer, layers, viewer.add_labels(hole), settings=quick, seed=0)
    together = nf.inpaint(np.dstack(planes), hole, channel_axis=-1, settings=quick, rng=0)
    assert np.array_equal(results[0].data, together[..., 0])
    assert np.array_equal(results[1].data, together[..., 1].clip(0, 255))
    assert [(r.data.dtype, r.colormap.name) for r in results] == [("u2", "red"), ("u1", "cyan")]


@pytest.mark.parametrize("wrap", [np.asarray, lambda a: da.from_array(a, chunks=(32, 32, 1))])
def test_colour(viewer, stack, hole, quick, wrap):
    colour = np.dstack(stack[:3] // 16).astype(np.uint8)
    layers = viewer.add_image(wrap(colour), rgb=True), viewer.add_labels(hole)
    result = scripting.inpaint(viewer, *layers, settings=quick, seed=0)
    assert result.rgb
    assert type(result.data) is type(layers[0].data)
    assert np.array_equal(
        np.asarray(result.data), nf.inpaint(colour, hole, channel_axis=2, settings=quick, rng=0)
    )


def steps(layer):
    """How far in the world one pixel along each axis is."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    return np.array([layer.data_to_world(step) - origin for step in np.eye(layer.ndim)])


def test_learning_from_a_region_then_synthesizing(viewer, gravel, quick):
    image = viewer.add_image(gravel, name="rock", colormap="green", **PLACEMENT)
    region = viewer.add_shapes([[[4, 6], [50, 60]]], shape_type="rectangle", **PLACEMENT)
    learnt = scripting.learn(viewer, image, region, settings=quick, seed=5)
    result = scripting.synthesize(viewer, learnt, (30, 40), tileable=True, seed=6)

    inside = np.zeros(gravel.shape, bool)
    inside[4:51, 6:61] = True
    model = nf.learn(gravel, inside, settings=quick, rng=5)
    assert np.array_equal(result.data, nf.synthesize(model, (30, 40), tileable=True, rng=6))
    assert (learnt.name, result.name) == ("rock model", "rock synthesized")
    assert (result.colormap.name, result.contrast_limits) == ("green", image.contrast_limits)
    assert result.extent.world[0, -1] > image.extent.world[1, -1]
    np.testing.assert_allclose(steps(result), steps(image))


def test_model_of_channels_in_a_stack_gives_a_flat_layer_for_each(viewer, stack, quick):
    where = {"scale": (9, 2, 3), "translate": (0, 5, 6), "rotate": 30, "units": "um"}
    layers = [viewer.add_image(stack, **where), viewer.add_image(~stack, colormap="red", **where)]
    learnt = scripting.learn(viewer, layers, settings=quick)
    results = scripting.synthesize(viewer, learnt, 20, seed=0)
    expected = nf.synthesize(scripting.model_of(learnt), 20, rng=0)
    assert np.array_equal(np.dstack([layer.data for layer in results]), expected)
    assert [layer.colormap.name for layer in results] == ["gray", "red"]
    np.testing.assert_allclose(steps(results[1]), steps(layers[0])[1:, 1:])
    assert results[0].data_to_world((7, 9)) == results[1].data_to_world((7, 9))


def test_refusals_name_the_remedy(viewer, gravel, stack, hole, model, quick):
    flat, deep, mask = viewer.add_image(gravel), viewer.add_image(stack), viewer.add_labels(hole)
    for image, options, message in [
        (flat, {"scope": "volume"}, "no volume"),
        (flat, {"scope": "all"}, "Choose 'slice'"),
        (flat, {"seed": -1}, "whole number"),
        (flat, {"model": deep}, "holds no model"),
        (flat, {"model": model, "settings": nf.MultiscaleSettings()}, "its own method"),
        (deep, {"model": model, "scope": "volume"}, "learnt from a volume"),
        (flat, {"estimate": "mode"}, "no estimate"),
        ([mask, mask], {}, "a list of Image layers"),
        (mask, {}, "its own mask"),
        ([flat, deep], {}, "not channels of one image"),
        ([flat, Image(gravel, translate=(1, 0))], {}, "exactly over each other"),
    ]:
        with pytest.raises(nf.InputError, match=message):
            scripting.inpaint(viewer, image, mask, **options)
    viewer.dims.ndisplay = 3
    with pytest.raises(nf.InputError, match="2-D view"):
        scripting.inpaint(viewer, deep, mask, scope="slice", settings=quick)


def test_a_layer_of_a_masked_array_is_filled_from_what_it_shows(viewer, gravel, hole, quick):
    hidden = np.ma.masked_greater(
        np.where(np.arange(len(gravel))[:, None] < 9, 60_000, gravel), 9999
    )
    result = scripting.inpaint(
        viewer, viewer.add_image(hidden), viewer.add_labels(hole), settings=quick
    )
    assert result.data[hole != 0].max() <= gravel.max()
    np.testing.assert_array_equal(np.asarray(result.data)[hole == 0], hidden.data[hole == 0])
