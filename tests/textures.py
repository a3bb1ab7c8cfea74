"""Small made-up textures, and measures of a fill, that many tests share."""

import numpy as np
from scipy import ndimage

import napari_frame as nf

#: The default method with less of everything, for tests that are not about quality.
QUICK = nf.MultiscaleSettings(
    bank=nf.BankSettings(laplacian_scales=(1.0,), gabor_scales=(4.0,), orientations=2),
    pursuit=nf.PursuitSettings(max_features=6),
    scales=2,
    textons=48,
    texton_steps=2,
    filter_steps=5,
)

_TWO = nf.PursuitSettings(max_features=2)
QUICK_SETTINGS = {
    "multiscale": QUICK,
    "frame": nf.FrameSettings(bank=QUICK.bank, pursuit=_TWO, learning_sweeps=6, sweeps=6),
    "julesz": nf.JuleszSettings(bank=QUICK.bank, pursuit=_TWO, sweeps=3),
    "nested": nf.NestedSettings(
        bank=QUICK.bank, rounds=1, runs=1, max_offset=8, learning_sweeps=6, sweeps=9
    ),
    "iid": nf.IidSettings(),
    "gaussian": nf.GaussianSettings(steps=10),
    "heeger-bergen": nf.HeegerBergenSettings(scales=2, rounds=2),
    "efros-leung": nf.EfrosLeungSettings(radius=2, tolerance=0.5),
}


def clouds(shape=(64, 64), sigma=1.5, seed=0):
    """A smooth Gaussian field of mean 0 and deviation 1 that wraps around."""
    field = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=shape), sigma, mode="wrap"
    )
    return (field - field.mean()) / field.std()


def micrograph(shape=(64, 64), seed=0):
    """Clouds as 12-bit data in uint16."""
    return (2000 + 400 * clouds(shape, seed=seed)).clip(0, 4095).astype(np.uint16)


def box(shape=(64, 64), side=16):
    """A mask of a cube in the middle."""
    mask = np.zeros(shape, bool)
    mask[tuple(slice((n - side) // 2, (n + side) // 2) for n in shape)] = True
    return mask


def roughness(image, where=None, axis=-1):
    """The root mean square step between neighbours, of the pairs that start `where`."""
    steps = np.roll(image, -1, axis).astype(float) - image
    return np.sqrt(np.mean(steps**2 if where is None else steps[where] ** 2))


def rim_step(image, mask):
    """The root mean square step across the rim of a mask, along the last axis."""
    return roughness(image, mask != np.roll(mask, -1, -1))
