"""FRAME and Julesz ensembles, through the public functions."""

import warnings

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from textures import QUICK_SETTINGS, clouds, roughness

import napari_frame as nf
from napari_frame.settings import updated

STREAKS = clouds((64, 64), sigma=(2.5, 0.1))
GRADIENTS = {"families": ["intensity", "gradient"]}


def learn(method, image=STREAKS, progress=None, **changes):
    return nf.learn(
        image, settings=updated(QUICK_SETTINGS[method], changes), rng=0, progress=progress
    )


@pytest.mark.parametrize("criterion", ["entropy", "distance"])
def test_frame_pursues_the_filter_that_matters_and_matches_it(criterion):
    reports = []
    model = learn(
        "frame",
        np.exp(STREAKS / 2),  # Skewed, so that the intensity has something to add.
        progress=reports.append,
        bank=GRADIENTS,
        criterion=criterion,
        intensity_first=False,
        learning_sweeps=60,
        sweeps=60,
        epsilon=0,
    )
    first, second = model.features
    assert (first.name, first.gain > second.gain) == ("Gradient y", True)
    assert first.potential[7] < min(first.potential[[2, 12]])
    assert roughness(first.sample, axis=0) < 0.5 * roughness(first.sample, axis=1)
    synthesized = nf.synthesize(model, (70, 130), rng=0)
    assert len(np.unique(synthesized)) == 8
    assert max(model.compare(synthesized).values()) < 0.15
    errors = max((report.errors for report in reports), key=len)
    assert (len(errors), errors[-1] < errors[0] / 4) == (120, True)


def test_the_aic_penalty_stops_pursuit_on_white_noise():
    noise = np.random.default_rng(0).integers(4, size=(64, 64))
    stopped, unchecked = (
        learn("frame", noise, bank=GRADIENTS, criterion=criterion, pursuit={"max_features": 3})
        for criterion in ("entropy", "distance")
    )
    assert len(stopped.features) < len(unchecked.features) == 3


def test_filters_can_be_fixed_by_hand():
    names = ["Gabor sine 4, 90°", "Intensity"]
    model = learn("frame", criterion="none", bank={"only": names})
    assert [feature.name for feature in model.features] == names


def test_a_spectrum_analyser_gives_a_signal_its_period():
    wave = np.sin(2 * np.pi * np.arange(600) / 12)
    bank = {"families": ["spectrum"], "gabor_scales": [12]}
    model = learn("frame", wave, criterion="none", bank=bank, learning_sweeps=80, sweeps=80)
    power = np.abs(np.fft.rfft(nf.synthesize(model, 1200, rng=0))) ** 2
    assert power[80:121].sum() > 0.6 * power[1:].sum()


def test_diffusion_forms_whole_textons():
    cross, image = np.zeros((7, 7)), np.zeros((126, 126))
    cross[3, 1:-1] = cross[1:-1, 3] = 1
    for row, column in np.ndindex(9, 9):
        y, x = np.random.default_rng(9 * row + column).integers(7, size=2)
        image[14 * row + y :][:7, 14 * column + x :][:, :7] = cross
    bank = {"families": ["intensity"], "kernels": [cross - cross.mean()], "bins": 32}
    model = learn("frame", image, bank=bank, criterion="none", diffusion=6, sweeps=800)
    synthesized = nf.synthesize(model, 64, rng=0)
    assert 9 * (ndimage.correlate(synthesized, cross) == 9).sum() > 0.3 * synthesized.sum()


@pytest.mark.parametrize("method", ["frame", "julesz", "nested"])
def test_a_texture_wider_than_the_learning_lattice_matches_and_does_not_repeat(method):
    bricks, sweeps = data.brick()[:256:2, :256:2], {"frame": 80, "julesz": 24, "nested": 240}
    more = (
        {"max_offset": 16, "rounds": 2} if method == "nested" else {"pursuit": {"max_features": 4}}
    )
    with warnings.catch_warnings(action="error", category=nf.ConvergenceWarning):
        more |= {} if method == "julesz" else {"learning_sweeps": 40}
        model = learn(method, bricks, sweeps=sweeps[method], **more)
        synthesized = nf.synthesize(model, (72, 230), rng=0).astype(float)
    assert np.mean(list(model.compare(synthesized).values())) < 0.1
    for shift in (96, 100):
        assert (
            np.corrcoef(synthesized[:, shift:].ravel(), synthesized[:, :-shift].ravel())[0, 1] < 0.5
        )


@pytest.mark.parametrize("method", ["frame", "julesz", "nested"])
def test_a_run_that_has_not_converged_warns_and_tells_its_listener(method):
    model, reports = learn(method, data.brick()[:128, :128], sweeps=1), []
    with pytest.warns(nf.ConvergenceWarning, match="Sampling has not converged"):
        nf.synthesize(model, 128, rng=0, progress=reports.append)
    assert sum("not converged" in report.warning for report in reports) == 1


@pytest.mark.parametrize("method", ["frame", "julesz", "nested"])
def test_sampling_stops_at_the_tolerance(method):
    def run(epsilon):
        model, reports = learn(method, sweeps=60, epsilon=epsilon), []
        synthesized = nf.synthesize(model, 64, rng=0, progress=reports.append)
        return max(len(report.errors) for report in reports), max(
            model.compare(synthesized).values()
        )

    (early, distance), (late, _) = run(0.3), run(0)
    assert early < 0.8 * late
    assert distance < 0.35


@pytest.mark.parametrize("statistics", ["histograms", "bins", "moments", "rectified", "joint"])
def test_each_kind_of_julesz_statistic_makes_streaks(statistics):
    model = learn(
        "julesz", statistics=statistics, bank=GRADIENTS, sweeps=12, pursuit={"max_features": 3}
    )
    assert (", bin " in model.features[0].name) == (statistics == "bins")
    assert (" & " in model.features[0].name) == (statistics == "joint")
    synthesized = nf.synthesize(model, 64, rng=0)
    assert roughness(synthesized, axis=0) < 0.7 * roughness(synthesized, axis=1)


@pytest.mark.parametrize("departs", [True, False])
def test_julesz_matches_peaked_histograms_where_the_published_energy_stalls(departs):
    bricks = data.brick()[:192:2, :192:2]
    model = learn(
        "julesz", bricks, criterion="none", sweeps=30, emphasis=departs, cumulative=departs
    )
    assert (max(model.compare(nf.synthesize(model, 64, rng=0)).values()) < 0.2) == departs


@pytest.mark.parametrize(
    ("method", "changes", "message"),
    [
        (
            "julesz",
            {"statistics": "joint", "joint_filters": 3, "joint_bins": 20},
            "8,000 bins.*4,096 pixels",
        ),
        ("julesz", {"statistics": "joint", "bank": {"families": ["intensity"]}}, "bank has 1"),
        (
            "frame",
            {"criterion": "none", "bank": {"gabor_scales": [40]}},
            "79 x 79 pixels, too large",
        ),
        ("frame", {"bank": {"only": ["Laplacian 3"]}}, "no filter 'Laplacian 3'.*'Laplacian 1'"),
        ("efros-leung", {"radius": 32}, "too small to learn from"),
    ],
)
def test_settings_that_cannot_work_are_refused(method, changes, message):
    with pytest.raises(nf.InputError, match=message):
        learn(method, **changes)


def test_settings_must_belong_to_the_method():
    with pytest.raises(nf.InputError, match="Give a JuleszSettings"):
        nf.learn(STREAKS, method="julesz", settings=nf.FrameSettings())


@pytest.mark.parametrize("settings", [nf.FrameSettings, nf.JuleszSettings])
def test_a_dark_weave_keeps_its_brightness(settings):
    """Wide filters are further from noise than its grey levels are, and say nothing of those."""
    rows, columns = np.indices((96, 96)) * 2 * np.pi / 7
    weave = np.exp(np.sin(rows + columns) + np.sin(rows - columns) + 0.3 * clouds((96, 96), 1))
    model = nf.learn(weave, settings=settings(pursuit=nf.PursuitSettings(max_features=3)), rng=0)
    assert model.features[0].name == "Intensity"
    assert nf.synthesize(model, 64, rng=0).mean() == pytest.approx(weave.mean(), rel=0.15)


def test_frame_does_not_freeze_on_a_texture_that_is_mostly_flat():
    model = nf.learn(data.brick()[128:384, 128:384], method="frame", rng=0)
    distances = model.compare(nf.synthesize(model, 96, rng=0))
    assert np.mean(list(distances.values())) < 0.25  # A frozen chain stays above 0.7.
