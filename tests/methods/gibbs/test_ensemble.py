"""The Julesz samplers against exact distributions and plain references."""

from dataclasses import replace

import naive
import numpy as np
import pytest
from textures import clouds

from napari_frame import BankSettings, JuleszSettings, learn
from napari_frame.filters.bank import make_bank
from napari_frame.filters.responses import Filter
from napari_frame.methods.gibbs.binned import Summary, bin_filters
from napari_frame.methods.gibbs.ensemble import Ensemble
from napari_frame.methods.gibbs.levels import LevelImage
from napari_frame.model import unwrap

KINDS = ["histogram", "bins", "joint", "analyser", "moments", "rectified"]


def summaries(kind, count, window, rng):
    """Summaries of a smooth example, on random filters."""
    weights = rng.normal(size=(3, *window)).astype(np.float32)
    weights /= np.linalg.norm(weights[0])
    bank = [
        Filter("a", weights[0]),
        Filter("b", weights[1, :2]),
        Filter("c", weights[1], weights[2]),
    ]
    images = [LevelImage(np.repeat(rng.integers(count, size=(20,) * len(window)), 2, axis=-1))]
    a, b, c = bin_filters(bank, images, 4, count)
    if kind in ("moments", "rectified"):
        return [Summary.fit([a], kind, images), Summary.fit([c], kind, images)]
    found = Summary.fit({"joint": [a, b, c], "analyser": [c]}.get(kind, [a]), "histogram", images)
    return [replace(found, held=np.arange(4) == 1) if kind == "bins" else found]


def sweep(ensemble, temperature, rng, probabilities=None):
    for batch in ensemble.batches(rng):
        ensemble.advance(batch, temperature, rng, probabilities)


@pytest.mark.parametrize("kind", [*KINDS, "cumulative", "two candidates"])
def test_single_site_frequencies_match_the_exact_distribution(kind):
    rng, draws, cumulative = np.random.default_rng(0), 10_000, kind == "cumulative"
    held = summaries(kind, 3, (3,), rng)
    candidates = 2 if kind == "two candidates" else None
    temperature = {"moments": 6.0, "bins": 0.3}.get(kind, 1.5)
    exact = naive.distribution(
        (4,), 3, lambda x: naive.ensemble_energy(x, held, cumulative) / temperature
    )
    ensemble = Ensemble(
        np.zeros(4), np.ones(4, bool), 3, held, "single-site", cumulative, candidates
    )
    seen, (batch, *_) = np.zeros(81), ensemble.batches(rng)
    for _ in range(draws):
        for _ in range(3 if candidates else 1):
            ensemble.advance(batch, temperature, rng)
        seen[naive.state_number(ensemble.image, 3)] += 1
    assert (
        np.abs(seen / draws - exact).sum()
        < 2 * np.sqrt(exact / draws).sum()
        < np.abs(exact - 1 / 81).sum()
    )


def test_window_moves_sample_the_exact_density():
    """Its values are continuous, so the reference weighs uniform images by their density."""
    rng = np.random.default_rng(0)
    held = summaries("histogram", 2, (3,), rng)
    ensemble = Ensemble(np.zeros(3), np.ones(3, bool), 2, held, "window")
    uniform = rng.uniform(-1.5, 2.5, (20_000, 3))
    mismatch = np.array([naive.ensemble_energy(image, held) for image in uniform])
    beyond = np.abs(uniform - uniform.clip(-0.5, 1.5)).sum(axis=1)
    # By definition, a pixel pays 3 counts for each level by which it leaves the range.
    weights = np.exp(-ensemble.emphases[0] * mismatch - 3 * beyond)
    (batch, *_), states = ensemble.batches(rng), []
    for _ in range(20_000):
        ensemble.advance(batch, 1.0, rng, np.array([0.3, 0.7]))
        states.append(ensemble.image.copy())

    def cells(images, weights=None):
        counts = np.histogramdd(np.array(images), 3, [(-1.5, 2.5)] * 3, weights=weights)[0]
        return counts / counts.sum()

    exact = cells(uniform, weights)
    assert np.abs(cells(states) - exact).sum() < 0.1 < np.abs(exact - 1 / 27).sum() / 2


@pytest.mark.parametrize("sampler", ["single-site", "window", "window-tails"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_kept_sums_stay_true_and_known_pixels_stay(kind, sampler):
    rng = np.random.default_rng(1)
    held = summaries(kind, 5, (3, 4), rng)
    start, free = rng.integers(5, size=(12, 15)), np.ones((12, 15), bool)
    free[3, 4] = False
    ensemble = Ensemble(start, free, 5, held, sampler)
    before = ensemble.distances().mean()
    for _ in range(6):
        sweep(ensemble, 0.2, rng)
    assert ensemble.distances().mean() < before / 2
    assert ensemble.image[3, 4] == start[3, 4]
    assert (ensemble.image % 1).any() == (sampler != "single-site")
    for summary, mean in zip(held, ensemble.means(), strict=True):
        np.testing.assert_allclose(
            mean, naive.summary_sum(ensemble.image, summary) / free.size, atol=1e-3
        )


@pytest.mark.parametrize("sampler", ["window", "window-tails"])
def test_directions_are_chosen_by_equations_11_and_12(sampler):
    rng = np.random.default_rng(2)
    held = summaries("histogram", 5, (3, 4), rng) + summaries("analyser", 5, (3, 4), rng)
    image = rng.integers(5, size=(20, 20))
    scale = (lambda h: np.log(h + 1 / 400)) if sampler == "window-tails" else (lambda h: h)
    errors = [
        np.abs(scale(naive.summary_sum(image, s) / 400) - scale(s.observed)).sum() for s in held
    ]
    odds = Ensemble(image, np.ones((20, 20), bool), 5, held, sampler).direction_probabilities()
    assert odds[1] / odds[2] == pytest.approx(errors[0] / errors[1])


def test_window_moves_are_alive_and_keep_to_the_range():
    rng, example = np.random.default_rng(0), [LevelImage(np.rint(3.5 + 1.5 * clouds()).clip(0, 7))]
    bank = make_bank(BankSettings(only=["Intensity", "Laplacian 3", "Gabor cosine 8, 0°"]), 2)
    held = [Summary.fit([axis], "histogram", example) for axis in bin_filters(bank, example, 11, 8)]
    ensemble = Ensemble(rng.integers(8, size=(40, 40)), np.ones((40, 40), bool), 8, held, "window")
    for _ in range(5):
        sweep(ensemble, 2.0, rng, np.array([0, 0.5, 0.5]))
    assert ensemble.moved > 0.1 * ensemble.visited
    assert np.mean(np.abs(ensemble.image - 3.5) > 5) < 0.05


def test_bands_and_a_kept_box_leave_the_sums_true():
    rng = np.random.default_rng(3)
    held = summaries("histogram", 5, (6, 6), rng)
    ensemble = Ensemble(
        rng.integers(5, size=(80, 70)), np.ones((80, 70), bool), 5, held, "single-site"
    )
    ensemble.match_within(np.s_[10:70, 5:65])
    for _ in range(3):
        sweep(ensemble, 0.5, rng)
    centres = naive.codes(ensemble.image, held[0].axes[0])[13:67, 8:62]
    recounted = np.bincount(centres.ravel(), minlength=4) / centres.size
    np.testing.assert_allclose(ensemble.means()[0], recounted, atol=1e-3)
    kept = LevelImage(ensemble.image[10:70, 5:65], np.ones((60, 60), bool))
    assert held[0].distance(held[0].mean_on([kept])) < 0.04


@pytest.mark.parametrize("theta", [0.2, 0.8])
def test_theta_is_the_share_between_the_rectified_functions(theta):
    settings = JuleszSettings(
        statistics="rectified", theta=theta, bank=BankSettings(only=["Laplacian 1"]), sweeps=1
    )
    levels = np.digitize(clouds(), np.linspace(-1.5, 1.5, 7))
    (summary,) = unwrap(learn(levels, settings=settings, rng=0)).texture.statistics
    (axis,), (low, high, _) = summary.axes, summary.marks
    positions = axis.observed.positions(naive.response(levels, axis.filter))
    assert np.mean((low < positions) & (positions < high)) == pytest.approx(theta, abs=0.03)
