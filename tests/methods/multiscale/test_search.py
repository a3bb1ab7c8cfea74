"""The search for real patches against plain references."""

from functools import cache

import naive
import numpy as np
import pytest
from textures import box, clouds

from napari_frame.arrays.canvas import Example
from napari_frame.methods.multiscale.exemplar import Exemplar
from napari_frame.methods.multiscale.library import MEAN_SHARE, InvertedIndex
from napari_frame.methods.multiscale.patches import (
    Patches,
    read_windows,
    symmetries,
    window_offsets,
)
from napari_frame.methods.multiscale.search import NeighbourField

SHAPES = [(400,), (30, 34), (11, 12, 13)]


@cache
def exemplar_of(shape):
    values = np.stack([clouds(shape, seed=seed) for seed in (0, 1)], dtype=np.float32)
    return Exemplar.of([Example(values, np.ones(shape, bool))])


@pytest.mark.parametrize("shape", SHAPES)
def test_windows_are_read_under_each_symmetry(shape, rng):
    values, matrices = rng.random((2, *shape), np.float32), symmetries(len(shape))
    assert len(np.unique(matrices, axis=0)) == {1: 2, 2: 8, 3: 16}[len(shape)]
    centre = np.array(shape) // 2
    centres = np.full(len(matrices), np.ravel_multi_index(centre, shape), np.int32)
    turns = np.arange(len(matrices), dtype=np.int32)
    found = read_windows(values.reshape(2, -1), centres, turns, window_offsets(shape, 5))
    expected = [naive.turned_window(values, centre, 5, matrix) for matrix in matrices]
    np.testing.assert_array_equal(found, expected)


def test_the_index_finds_a_point_unless_it_is_charged_for(rng):
    points = rng.standard_normal((2000, 8), np.float32)
    index, zeros = InvertedIndex(points), np.zeros(2000, np.float32)
    finds_itself = index.order[index.candidates(points, zeros, zeros)[:, 0]] == np.arange(2000)
    assert finds_itself.mean() > 0.95
    charges = 100 * (np.arange(2000, dtype=np.float32) % 2)
    assert not charges[index.candidates(points, zeros, charges)[:, 0]].any()


@pytest.mark.parametrize("shape", SHAPES)
def test_each_patch_takes_its_cheapest_candidate(shape, rng):
    exemplar, matrices = exemplar_of(shape), symmetries(len(shape))
    library = exemplar.library(1, hole=True)
    grid = Patches(shape, library.side)
    field = NeighbourField(library, grid)
    field.charges[:] = rng.random(len(field.charges))
    addresses = grid.at(np.stack([rng.integers(n, size=12) for n in shape]))
    patches = grid.cut(
        np.stack([clouds(shape, seed=seed) for seed in (2, 3, 4)], dtype="f4"), addresses
    )
    weights, bonuses = rng.random(patches[:, 0].shape, np.float32), rng.random(12, np.float32)
    offered = library.index.candidates(library.coordinates(patches), bonuses, field.charges[:-1])
    matches = field.match(addresses, patches, weights, bonuses, np.zeros(12, bool))

    for number, entries in enumerate(offered):
        found = []
        for entry in entries:
            centre, turn = np.unravel_index(library.centres[entry], shape), library.turns[entry]
            real = naive.turned_window(exemplar.planes, np.array(centre), grid.side, matrices[turn])
            distance = naive.patch_distance(patches[number], real, weights[number], MEAN_SHARE)
            cost = distance * library.turn_costs[turn] + field.charges[entry]
            found.append((cost - bonuses[number] * library.index.rarity[entry], entry, distance))
        _, entry, distance = min(found, key=lambda candidate: candidate[0])
        assert (matches.entries[number], matches.centres[number]) == (entry, library.centres[entry])
        assert matches.distances[number] == pytest.approx(distance, rel=1e-3)


def test_every_pixel_of_a_guide_counts_in_full(rng):
    plain = exemplar_of((30, 34))
    exemplar = Exemplar.of(
        [Example(plain.values, plain.region, guide=rng.random((2, 30, 34), "f4"))]
    )
    library, grid = exemplar.library(1, hole=False), Patches((30, 34), 9)
    addresses = grid.at(rng.integers(30, size=(2, 12)))
    patches, weights = rng.random((12, 5, 81), np.float32), rng.random((12, 81), np.float32)
    matches = NeighbourField(library, grid).match(
        addresses, patches, weights, np.zeros(12, "f4"), np.zeros(12, bool)
    )
    found = library.read(library.planes, matches.centres, matches.turns)
    for patch, real, pixel_weights, distance in zip(
        patches, found, weights, matches.distances, strict=True
    ):
        values = naive.patch_distance(patch[:3], real[:3], pixel_weights, MEAN_SHARE)
        assert distance == pytest.approx(values + ((patch - real)[3:] ** 2).sum(), rel=1e-3)


@pytest.mark.parametrize("propagate", [False, True])
def test_propagation_reaches_patches_that_the_index_lacks(propagate):
    exemplar = exemplar_of((48, 48))
    library = exemplar.library(1, hole=True)
    grid, turned = Patches((48, 48), 9), np.rot90(exemplar.planes, axes=(1, 2))
    addresses = grid.at(2 * np.indices((20, 20)).reshape(2, -1))
    weights, bonuses = np.ones((400, 81), np.float32), np.zeros(400, np.float32)
    field = NeighbourField(library, grid)
    patches = grid.cut(turned, addresses)
    matches = field.match(addresses, patches, weights, bonuses, np.full(400, propagate))
    entries = set(map(bytes, library.read(library.planes, library.centres, library.turns)))
    indexed_share = np.mean([bytes(patch) in entries for patch in patches])
    assert 0.2 < indexed_share < 0.6
    found_share = (matches.distances < 1e-3).mean()
    assert found_share == pytest.approx(1 if propagate else indexed_share, abs=0.1)


def test_turning_costs_more_where_a_texture_has_a_direction():
    def costs(sigma):
        values = np.float32(clouds((64, 64), sigma)[None])
        return Exemplar(values, np.ones((64, 64), bool)).library(1, hole=True).turn_costs

    even, striped = costs(1), costs((3, 0.5))
    swaps = symmetries(2)[:, 0, 0] == 0
    assert list(striped[:2]) == [1, 1]
    assert max(even.max(), striped[~swaps].max()) < 1.5 < 2 < striped[swaps].min()


def test_no_patch_spans_two_examples_or_holds_an_unknown_pixel(rng):
    regions = [np.ones((40, 30), bool), ~box((25, 50), 12)]
    examples = [Example(np.full((1, *r.shape), n + 1, "f4"), r) for n, r in enumerate(regions)]
    exemplar = Exemplar.of(examples)
    library = exemplar.library(1, hole=True)
    patches = library.read(exemplar.values.reshape(1, -1), library.centres, library.turns)[:, 0]
    assert set(map(frozenset, patches.tolist())) == {frozenset([1]), frozenset([2])}


@pytest.mark.parametrize("shape", [(9,), (7, 5), (2, 6), (4, 5, 3)])
@pytest.mark.parametrize("power", [1, 2])
def test_patches_are_cut_and_added_around_a_torus(shape, power, rng):
    values = rng.normal(size=(2, *shape)).astype(np.float32)
    corners = np.stack([rng.integers(n, size=6) for n in shape])
    grid = Patches(shape, 3)
    addresses = grid.at(corners)
    patches = grid.cut(values, addresses)
    factors = rng.random(6, np.float32)
    total, cover = grid.sum(2, patches.__getitem__, addresses, factors, power=power, batch_size=4)
    sums = np.concatenate([total, cover[None]])

    expected = np.zeros(sums.shape)
    for patch, corner, factor in zip(patches, corners.T, factors, strict=True):
        pixels = list(naive.patch_pixels(corner, 3, shape))
        np.testing.assert_array_equal(patch.T, [values[:, *pixel] for pixel in pixels])
        for offset, pixel in zip(np.ndindex((3,) * len(shape)), pixels, strict=True):
            weight = factor * np.prod([(0.25, 1, 0.25)[i] for i in offset])
            expected[:, *pixel] += np.append(weight * values[:, *pixel], weight**power)
    np.testing.assert_allclose(sums, expected, atol=1e-5)
