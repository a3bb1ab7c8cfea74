"""A lattice stays a lattice at any size, on a torus and across tiles."""

import numpy as np
import pytest
from textures import clouds

import napari_frame as nf
from napari_frame.arrays.canvas import Example
from napari_frame.methods.multiscale.lattice import Lattice

#: The two steps of a sheared lattice of dots, as (rows, columns). Neither is whole pixels long.
STEPS = np.array([[2.4, 17.3], [15.6, -4.1]])
FREQUENCIES = np.linalg.inv(STEPS).T


def dots(shape, corner=(0, 0)):
    cells = (np.moveaxis(np.indices(shape), 0, -1) + corner) @ FREQUENCIES.T
    return np.exp(-(((cells - np.rint(cells)) @ STEPS) ** 2).sum(axis=-1) / 18)


def example_of(image):
    return Example(image[None].astype(np.float32), np.ones(image.shape, bool))


def order(image, frequency):
    """The amplitude of the strongest wave near a frequency, over the whole image."""
    shape = np.multiply(image.shape, 4)
    spectrum = np.abs(np.fft.fft2(image - image.mean(), shape)) / image.size
    near = (np.rint(frequency * shape) + np.arange(-6, 7)[:, None]).astype(int) % shape
    return spectrum[np.ix_(*near.T)].max()


@pytest.fixture(scope="module")
def model():
    return nf.learn(dots((128, 128)) + 0.05 * clouds((128, 128), 1), rng=0)


def test_the_waves_are_continued_far_beyond_the_example():
    lattice = Lattice.fit(example_of(dots((128, 128)) + 0.05 * clouds((128, 128), 1)))
    far = lattice.values((700, -900), (64, 64))[0]
    assert np.corrcoef(far.ravel(), dots((64, 64), (700, -900)).ravel())[0, 1] > 0.9
    once, again = (lattice.values((0, x), (8, 8), period=(100, 90)) for x in (0, 90))
    np.testing.assert_allclose(once, again, atol=1e-4)


@pytest.mark.parametrize("shape", [(4000,), (128, 128), (32, 32, 32)])
def test_random_texture_has_no_lattice_and_stripes_have_one(shape):
    assert Lattice.fit(example_of(clouds(shape))) is None
    assert Lattice.fit(example_of(np.zeros(shape))) is None
    stripes = Lattice.fit(example_of(np.sin(np.indices(shape)[-1] * 2 * np.pi / 6.3)))
    assert np.abs(stripes.basis[0, -1]) == pytest.approx(1 / 6.3, rel=0.01)


@pytest.mark.parametrize(
    ("shape", "options"),
    [((300, 300), {}), ((200, 260), {"tileable": True}), ((96, 1200), {"chunks": 96})],
)
def test_new_texture_keeps_the_lattice_in_phase(model, shape, options):
    """Tiles or domains that have slipped against each other would cancel in the transform."""
    synthesized = np.asarray(nf.synthesize(model, shape, rng=0, **options))
    for frequency in FREQUENCIES:
        assert order(synthesized, frequency) > 0.75 * order(dots(shape), frequency)
