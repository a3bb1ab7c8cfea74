"""Resampling and k-means against plain references."""

import numpy as np
import pytest
from scipy import ndimage

from napari_frame.arrays.encoding import nearest_colours
from napari_frame.arrays.kmeans import PointSet, means, nearest_centres
from napari_frame.arrays.resample import blur, box_sums, interpolate_gaps, resize, weigh_rows


@pytest.mark.parametrize("inner", [1, 5])
def test_rows_are_weighed(inner, rng):
    values = rng.normal(size=(2, 7, inner)).astype(np.float32)
    rows, weights = rng.integers(7, size=(4, 3)), rng.random((4, 3), np.float32)
    expected = np.einsum("oijk,ij->oik", values[:, rows], weights)
    np.testing.assert_allclose(weigh_rows(values, rows, weights), expected, atol=1e-5)


@pytest.mark.parametrize("length", [20, 57])
def test_resizing_keeps_a_slow_wave_in_place(length):
    def wave(n):
        return np.sin(2 * np.pi * (np.arange(n) + 0.5) / n)

    np.testing.assert_allclose(resize(wave(40), (length,), periodic=True), wave(length), atol=0.02)


@pytest.mark.parametrize("shape", [(2, 1500), (40, 50), (2, 3, 30), (2, 5, 6, 7)])
def test_blurring_equals_scipys(shape, rng):
    values, axes = rng.normal(size=shape), tuple(range(1, len(shape)))
    expected = ndimage.gaussian_filter(values, 2.5, truncate=3.0, axes=axes)
    np.testing.assert_allclose(blur(values, 2.5, len(axes)), expected, atol=1e-5)


def test_bridging_keeps_known_values_and_continues_a_constant(rng):
    known = rng.random((20, 30)) < 0.2
    values = np.where(known, 3.0, 99.0).astype(np.float32)[None]
    np.testing.assert_allclose(interpolate_gaps(values, known), 3.0, atol=1e-3)


def test_nearest_centres_and_means(rng):
    points, centres = rng.normal(size=(600, 4)), rng.normal(size=(7, 4))
    penalties = rng.random(7)
    squares = ((points[:, None] - centres) ** 2).sum(axis=2)
    labels = nearest_centres(points, centres, penalties)
    np.testing.assert_array_equal(labels, (squares / 2 + penalties).argmin(axis=1))
    np.testing.assert_array_equal(
        nearest_colours(points.T.copy(), centres.T.copy()), squares.argmin(1)
    )
    expected = [points[labels == label].mean(axis=0) for label in range(7)]
    np.testing.assert_allclose(means(points, labels), expected, atol=1e-5)


def test_the_cheapest_points_within_some_spans_are_found(rng):
    queries, points = rng.random((20, 7)), rng.random((155, 7))
    factors, (charges, values) = rng.random(20), rng.random((2, 155))
    starts = 16 * np.array([rng.permutation(10)[:3] for _ in queries])
    spans = np.stack([starts, np.minimum(starts + 16, 155)], axis=-1)
    found = PointSet(points).nearest(queries, 5, charges, (factors, values), spans)
    costs = ((queries[:, None] - points) ** 2).sum(axis=2) + charges - np.outer(factors, values)
    for row, its_spans, its_costs in zip(found, spans, costs, strict=True):
        seen = np.concatenate([np.arange(*span) for span in its_spans])
        np.testing.assert_array_equal(row, seen[its_costs[seen].argsort()[:5]])


@pytest.mark.parametrize("shape", [(30,), (3, 20), (6, 7, 8)])
def test_box_sums_equal_scipys(shape, rng):
    mask = rng.random(shape) < 0.6
    expected = ndimage.correlate(mask.astype(int), np.ones((5,) * len(shape), int), mode="mirror")
    np.testing.assert_array_equal(box_sums(mask, 5), expected)
