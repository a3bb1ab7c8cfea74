import tracemalloc

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client
from napari.layers import Shapes

import napari_frame as nf
from napari_frame import scripting
from napari_frame.methods.multiscale.method import Multiscale

SIDE = 40_000


class Endless:
    """A tile repeated without end, which notes where it is read."""

    ndim = 2

    def __init__(self, tile, side):
        self.tile, self.shape, self.dtype, self.reads = tile, (side, side), tile.dtype, set()

    def __getitem__(self, box):
        rows, columns = np.ogrid[box]
        if rows.size:
            self.reads.add((box[0].start, box[1].start))
        return self.tile[rows % self.tile.shape[0], columns % self.tile.shape[1]]


@pytest.mark.parametrize("kind", ["new mask", "coarse labels"])
def test_huge_image_is_read_only_near_its_hole(viewer, gravel, model, kind, monkeypatch):
    stores = [Endless(gravel, SIDE // factor) for factor in (1, 10, 100)]
    levels = [da.from_array(store, chunks=1000, name=False) for store in stores]
    image = viewer.add_image(levels, contrast_limits=(0, 4095))
    if kind == "new mask":
        mask = scripting.new_mask(viewer, image)
        assert isinstance(mask, Shapes)
        mask.add_rectangles([[[30_500, 20_500], [30_539, 20_539]]])
    else:
        coarse = np.zeros((1000, 1000), np.uint8)
        coarse[762, 512] = 1
        mask = viewer.add_labels(coarse, scale=(40, 40), translate=(39.5, 39.5))

    tracemalloc.start()
    result = scripting.inpaint(viewer, image, mask, model=model, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < SIDE**2 / 4
    assert stores[0].reads == {(30_000, 20_000)}

    monkeypatch.delattr(Multiscale, "sample")  # Looking at the result fills nothing again.
    assert [level.shape for level in result.data] == [level.shape for level in levels]
    near = np.s_[30_490:30_550, 20_490:20_550]
    before, after = levels[0][near].compute(), result.data[0][near].compute()
    assert (before != after)[10:50, 10:50].mean() > 0.9
    before[10:50, 10:50] = after[10:50, 10:50]
    assert np.array_equal(before, after)
    means = after[10:50, 10:50].reshape(4, 10, 4, 10).mean(axis=(1, 3))
    assert np.array_equal(result.data[1][3050:3054, 2050:2054].compute(), np.rint(means))


@pytest.mark.parametrize("scope", ["slice", "slices"])
def test_zarr_stack_gives_the_same_fill_lazily(viewer, gravel, hole, quick, scope):
    stack = np.stack([gravel, gravel[::-1], gravel[:, ::-1]])
    stored = viewer.add_image(zarr.array(stack, chunks=(1, 25, 45)))
    mask = viewer.add_labels(zarr.array(hole, chunks=(16, 16)))
    options = {"scope": scope, "settings": quick, "seed": 0}
    result = scripting.inpaint(viewer, stored, mask, **options)
    expected = scripting.inpaint(viewer, viewer.add_image(stack), mask, **options)
    assert isinstance(result.data, da.Array)
    assert np.array_equal(result.data.compute(), expected.data)
    assert np.array_equal(stored.data[:], stack)


def test_pyramid_in_memory_is_filled_at_full_resolution(viewer, gravel, hole, model):
    image = viewer.add_image([gravel, gravel[::2, ::2]])
    result = scripting.inpaint(viewer, image, viewer.add_labels(hole), model=model, seed=0)
    assert result.multiscale
    assert np.array_equal(result.data[0].compute(), nf.inpaint(gravel, hole, model=model, rng=0))


def test_synthesis_beyond_memory_is_a_lazy_pyramid(viewer, model):
    layer = scripting.synthesize(viewer, model, (9000, 10_000), seed=4)
    expected = nf.synthesize(model, (9000, 10_000), chunks=256, rng=4)
    assert layer.data[0].shape == (9000, 10_000)
    assert max(layer.data[-1].shape) <= 512
    part = np.s_[5120:5150, :40]
    assert np.array_equal(layer.data[0][part].compute(), expected[part].compute())


def test_coarse_levels_of_labels_hold_only_real_labels(viewer, gravel, hole):
    phases = np.uint8([1, 10, 30])[np.digitize(gravel, np.quantile(gravel, [0.3, 0.7]))]
    layer = viewer.add_labels([phases, phases[::2, ::2], phases[::4, ::4]])
    settings = nf.NestedSettings(categorical=True, rounds=0, learning_sweeps=3)
    result = scripting.inpaint(viewer, layer, viewer.add_labels(hole), settings=settings, seed=0)
    assert [set(np.unique(np.asarray(level))) for level in result.data] == [{1, 10, 30}] * 3


def test_layers_are_filled_while_a_cluster_is_open(viewer, gravel, hole, quick):
    """Each may be in memory, lazy, or held by the cluster."""
    expected = nf.inpaint(gravel, hole, settings=quick, rng=0)
    with Client(processes=False, n_workers=1, dashboard_address=None):
        lazy = [da.from_array(array, chunks=32) for array in (gravel, hole)]
        held = [array.persist() for array in lazy]
        for image, mask in ((gravel, held[1]), lazy, held):
            layers = viewer.add_image(image), viewer.add_labels(mask)
            result = scripting.inpaint(viewer, *layers, settings=quick, seed=0)
            np.testing.assert_array_equal(result.data, expected)
            np.testing.assert_array_equal(nf.inpaint(image, mask, settings=quick, rng=0), expected)
