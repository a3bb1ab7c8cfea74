"""What holds for every method, on random cases."""

import numpy as np
import pytest
from textures import QUICK_SETTINGS, clouds
from threadpoolctl import threadpool_limits

import napari_frame as nf
from napari_frame.methods import METHODS


def random_case(seed):
    """An image of a random shape, dtype and layout, a mask of random boxes, and channel_axis."""
    rng = np.random.default_rng(seed)
    shortest, ndim = [(40, 2), (40, 2), (300, 1), (18, 3)][seed % 4]
    shape = tuple(rng.integers(shortest, 1.3 * shortest, ndim))
    axis = int(rng.integers(len(shape) + 1)) if seed % 2 else None
    planes = [60 + 12 * clouds(shape, seed=seed + i) for i in range(rng.integers(2, 4))]
    image = planes[0] if axis is None else np.stack(planes, axis)
    mask = np.zeros(shape, bool)
    for _ in range(rng.integers(1, 4)):
        mask[tuple(slice(start, start + rng.integers(2, 7)) for start in rng.integers(shape))] = (
            True
        )
    return image.astype(rng.choice(["u1", "i2", ">u2", "f2", ">f4", "f8"])), mask, axis


def test_every_method_has_quick_settings():
    assert QUICK_SETTINGS.keys() == METHODS.keys()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", METHODS)
def test_inpainting_keeps_its_promises(method, seed):
    image, mask, axis = random_case(seed + 4 * list(METHODS).index(method))
    under = np.broadcast_to(mask if axis is None else np.expand_dims(mask, axis), image.shape)
    other = image.copy()
    other[under] = np.nan if image.dtype.kind == "f" else 127
    image.flags.writeable = mask.flags.writeable = False

    def fill(values, rng):
        return nf.inpaint(values, mask, settings=QUICK_SETTINGS[method], channel_axis=axis, rng=rng)

    filled = fill(image, 1)
    assert (filled.dtype, filled.shape) == (image.dtype, image.shape)
    assert filled[~under].tobytes() == image[~under].tobytes()
    assert image[~under].min() <= filled[under].min() <= filled[under].max() <= image[~under].max()
    with threadpool_limits(1):
        assert fill(other, np.random.default_rng(1)).tobytes() == filled.tobytes()
    assert fill(image, 2).tobytes() != filled.tobytes()


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_model_is_the_same_model(method, tmp_path):
    image, mask, axis = random_case(1)
    model = nf.learn(image, settings=QUICK_SETTINGS[method], channel_axis=axis, rng=0)
    model.save(tmp_path / "model.frame")
    loaded = nf.load(tmp_path / "model.frame")
    assert (loaded.method, loaded.settings) == (method, QUICK_SETTINGS[method])
    assert [(f.name, f.gain) for f in loaded.features] == [(f.name, f.gain) for f in model.features]
    assert loaded.compare(image) == model.compare(image)
    assert max(model.compare(image).values()) < 0.2
    for job in (
        lambda m: nf.synthesize(m, (30, 33), rng=3),
        lambda m: nf.synthesize(m, (12, 14), tileable=True, rng=3),
        lambda m: nf.inpaint(image, mask, model=m, channel_axis=axis, estimate="mean", rng=3),
    ):
        assert job(loaded).tobytes() == job(model).tobytes()


@pytest.mark.parametrize("method", METHODS)
def test_constant_and_two_valued_images_keep_their_values(method):
    mask = np.zeros((40, 40), bool)
    mask[10:26, :16] = True
    for image in (np.full((40, 40), 7.5), np.where(clouds((40, 40)) > 0, 900, -3)):
        filled = nf.inpaint(image, mask, settings=QUICK_SETTINGS[method], rng=0)
        assert set(filled[mask]) == set(image.ravel())
