"""Volumes from sections."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from textures import QUICK, clouds, micrograph, roughness

import napari_frame as nf
from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.methods.multiscale.section_statistics import SectionStatistics

PHASES = nf.NestedSettings(categorical=True, rounds=0, learning_sweeps=3, sweeps=3)


def phases(shape, sigma=1.5):
    """Label 9 coats label 2, and so never lets it touch label 5."""
    return np.uint8([5, 9, 2])[np.digitize(clouds(shape, sigma), [-0.3, 0.9])]


def interfaces(labels):
    return np.array([(np.diff(labels, axis=axis) != 0).mean() for axis in range(labels.ndim)])


def test_phases_keep_their_fractions_interfaces_and_neighbours(tmp_path):
    example = phases((128, 128), 2)
    nf.learn(example, settings=PHASES, rng=0).save(tmp_path / "model.frame")
    synthesized = nf.synthesize(nf.load(tmp_path / "model.frame"), (33, 33, 33), rng=0)
    assert synthesized.dtype == np.uint8
    for label in (2, 5, 9):
        assert (synthesized == label).mean() == pytest.approx((example == label).mean(), abs=0.01)
    assert interfaces(synthesized) == pytest.approx([interfaces(example).mean()] * 3, rel=0.2)
    assert (np.abs(np.diff(synthesized.astype(int))) == 3).mean() < 0.01


def test_three_models_give_a_direction():
    real = phases((72, 72, 72), (1, 2, 3.5))
    sections = (list(np.moveaxis(real, axis, 0)[::18]) for axis in range(3))
    models = [nf.learn(images, settings=PHASES, rng=0) for images in sections]
    synthesized = nf.synthesize(models, 40, tileable=True, rng=0)
    assert interfaces(synthesized) == pytest.approx(interfaces(real), rel=0.25)


def test_a_grey_volume_tiles_without_a_seam_and_is_previewed(quick_model):
    reports, example = [], micrograph((96, 96))
    synthesized = nf.synthesize(
        quick_model, (24, 30, 36), tileable=True, rng=0, progress=reports.append
    )
    assert (synthesized.shape, synthesized.dtype) == ((24, 30, 36), np.uint16)
    assert synthesized.std() == pytest.approx(example.std(), rel=0.05)
    for axis in range(3):
        last = np.indices(synthesized.shape)[axis] == synthesized.shape[axis] - 1
        assert roughness(synthesized, axis=axis) == pytest.approx(roughness(example), rel=0.15)
        assert roughness(synthesized, last, axis) < 1.4 * roughness(example)
    first = next(report for report in reports if report.has_preview)
    assert (first.preview.shape, first.origin) == (synthesized.shape, (0, 0, 0))
    assert first.fraction < 0.1


def test_a_seed_gives_one_volume_whether_or_not_it_is_watched(quick_model):
    watched, unwatched = (
        nf.synthesize(quick_model, (14, 15, 18), tileable=True, rng=0, progress=listener)
        for listener in ([].append, None)
    )
    np.testing.assert_array_equal(watched, unwatched)


def test_lazy_tiles_continue_each_other(quick_model):
    synthesized = nf.synthesize(quick_model, (12, 12, 68), chunks=64, rng=0)
    assert synthesized.chunksize == (12, 12, 64)
    synthesized = synthesized.compute()
    assert roughness(synthesized, np.indices(synthesized.shape)[2] == 63) < 1.5 * roughness(
        micrograph()
    )


def test_restoring_contrast_does_not_ring_beside_a_finished_tile():
    real = clouds((40, 40, 40), 2).astype("f4")
    free = np.indices(real.shape)[2] >= 12
    sections = [Example(clouds((128, 128), 2)[None].astype("f4"), np.ones((128, 128), bool))] * 3
    trust = (1 - (np.indices(real.shape)[2] - 11) / 13).clip(0, 1).astype("f4")
    canvas = Canvas(real[None], free, True, trust=trust)
    statistics = SectionStatistics(sections, canvas, free, phases=False)
    blend = ndimage.gaussian_filter(np.where(free, real / 2, real), 1.5, mode="wrap")
    *_, (synthesized,) = statistics.restore_contrast(blend[None], 8)
    np.testing.assert_array_equal(synthesized[~free], real[~free])
    steps = [roughness(synthesized, np.indices(real.shape)[2] == x) for x in range(11, 16)]
    assert max(steps) < 1.4 * roughness(real)


def test_cancelling_stops_a_volume(quick_model):
    def cancel(report):
        if report.fraction > 0:
            raise nf.Cancelled

    with pytest.raises(nf.Cancelled):
        nf.synthesize(quick_model, (96, 96, 96), progress=cancel)


@pytest.mark.parametrize(("axis", "shape"), [(0, (2, 1, 5, 9)), (-1, (1, 5, 9, 2))])
def test_channels_keep_their_place_and_a_model_needs_no_pixels(axis, shape):
    image = np.stack([clouds(), 10 + clouds(seed=1)], axis)
    settings = replace(QUICK, keep_pixels=axis == 0)
    model = nf.learn(image, settings=settings, channel_axis=axis, rng=0)
    synthesized = nf.synthesize(model, (1, 5, 9), rng=0)
    assert synthesized.shape == shape
    assert synthesized.take(1, axis).mean() == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("settings", [QUICK, PHASES])
def test_a_blank_example_gives_a_blank_volume(settings):
    model = nf.learn(np.full((40, 40), 7, np.uint8), settings=settings)
    assert (nf.synthesize(model, (5, 5, 5)) == 7).all()


def test_noise_is_given_the_spectrum_of_each_section():
    real = clouds((64, 64, 64), (0.7, 1.2, 2)).astype("f4")
    sections = [
        Example(real.take([9], a).reshape(1, 64, 64), np.ones((64, 64), bool)) for a in range(3)
    ]
    canvas = Canvas.blank(1, (32, 30, 27))
    statistics = SectionStatistics(sections, canvas, canvas.free, phases=False)
    planes = np.random.default_rng(0).standard_normal((1, 32, 30, 27), np.float32)
    for _ in range(25):
        planes = statistics.impose(planes)
    for axis in range(3):
        assert roughness(planes[0], axis=axis) == pytest.approx(roughness(real, axis=axis), rel=0.2)


@pytest.mark.parametrize(
    ("models", "shape", "message"),
    [
        (lambda m: [m, m], 16, "a list of three"),
        (lambda m: [m, m, m], (16, 16), "Give 3 positive"),
        (lambda m: [m, m, "x"], 16, "str is not a model"),
        (lambda m: [m, m, nf.learn(phases((48, 48)), settings=PHASES)], 16, "not of one kind"),
        (lambda m: nf.learn(clouds(), method="iid"), (9, 9, 9), "Only the method"),
        (lambda m: nf.learn(phases((10, 60)), settings=PHASES), (9, 9, 9), "too small"),
    ],
)
def test_refusals_name_the_cause(quick_model, models, shape, message):
    with pytest.raises(nf.InputError, match=message):
        nf.synthesize(models(quick_model), shape)
