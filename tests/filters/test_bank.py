import naive
import numpy as np
import pytest
from textures import clouds

import napari_frame as nf
from napari_frame.arrays.canvas import Example
from napari_frame.filters.bank import make_bank
from napari_frame.filters.histograms import observe
from napari_frame.filters.responses import Band, forward, responses

ALL = ("intensity", "gradient", "laplacian", "gabor-cosine", "gabor-sine", "spectrum")


@pytest.fixture(scope="module")
def bank():
    return {item.name: item for item in make_bank(nf.BankSettings(families=ALL), 2)}


@pytest.mark.parametrize(
    ("name", "side"),
    [
        ("Laplacian 0.71", 3), ("Laplacian 1", 5), ("Laplacian 2", 9),
        ("Gabor cosine 2, 0°", 5), ("Gabor cosine 4, 30°", 7),
        ("Gabor cosine 6, 60°", 11), ("Gabor cosine 8, 90°", 15),
    ],
)  # fmt: skip
def test_windows_have_the_sizes_of_the_1997_table(bank, name, side):
    assert bank[name].shape == (side, side)


def test_only_intensity_responds_to_a_constant(bank):
    assert [name for name, item in bank.items() if abs(item.weights.sum()) > 1e-4] == ["Intensity"]


def test_a_grating_excites_its_own_spectrum_analyser_most_and_evenly(bank):
    grating = np.sin(2 * np.pi * np.indices((48, 48))[0] / 8).astype(np.float32)[None]
    analysers = [
        item for name, item in bank.items() if name.startswith(("Spectrum 4", "Spectrum 8"))
    ]
    found = dict(zip([item.name for item in analysers], responses(grating, analysers), strict=True))
    best = max(found, key=lambda name: found[name].mean())
    assert best == "Spectrum 8, 90°"
    assert found[best].std() < 0.1 * found[best].mean()


@pytest.mark.parametrize("shape", [(31,), (13, 18), (6, 7, 9)])
def test_responses_by_fft_equal_sliding_the_window(shape):
    kernel = np.arange(2 ** len(shape), dtype=float).reshape((2,) * len(shape))
    settings = nf.BankSettings(
        families=ALL, laplacian_scales=[1], gabor_scales=[4], orientations=2, kernels=[kernel]
    )
    bank, values = make_bank(settings, len(shape)), clouds(shape).astype(np.float32)
    for item, found in zip(bank, responses(values[None], bank), strict=True):
        np.testing.assert_allclose(found, naive.response(values, item), atol=1e-3)


def test_a_wide_filter_works_on_a_coarse_grid(bank):
    values = clouds(sigma=3).astype(np.float32)[None]
    band = Band(bank["Laplacian 6"], (64, 64))
    assert band.grid == (16, 16)
    expected = naive.response(values[0], band.filter)[::4, ::4]
    assert (
        np.abs(band.linear(forward(values, (64, 64)))[0] - expected).max() < 0.05 * expected.max()
    )


def test_only_windows_wholly_in_the_region_count(bank):
    region = np.zeros((20, 20), bool)
    region[2:12, 4:16] = True
    example = Example(np.where(region, 1, 1000).astype(np.float32)[None], region)
    wide, narrow = observe([example], [bank["Laplacian 1"], bank["Gradient x"]])
    assert (len(wide), len(narrow)) == (6 * 8, 10 * 11)
    assert np.abs(np.concatenate([wide, narrow])).max() < 0.01
