"""The Gibbs sweep against exact enumeration and plain references."""

import itertools

import naive
import numpy as np
import pytest

from napari_frame.filters.responses import Filter
from napari_frame.methods.gibbs.bands import Bands
from napari_frame.methods.gibbs.binned import bin_filters
from napari_frame.methods.gibbs.chain import Chain
from napari_frame.methods.gibbs.cliques import Clique
from napari_frame.methods.gibbs.levels import LevelImage
from napari_frame.methods.gibbs.potentials import PotentialLearner, second_order_step, settle
from napari_frame.progress import SILENT


def filters(shape, count, bins, rng, analyser=False):
    """A random filter of this shape, with bins over its responses to noise."""
    weights = rng.normal(size=(2, *shape)).astype(np.float32)
    item = Filter("random", weights[0], weights[1] if analyser else None)
    return bin_filters(
        [item], [LevelImage(rng.integers(count, size=(50,) * len(shape)))], bins, count
    )


def cases(rng):
    """Name -> the shape of a torus, its number of levels, and statistics."""
    star = ((0, 1), (1, 0), (1, 2))
    return {
        "pairs": (
            (2, 3),
            2,
            [
                Clique("marginal", (), 2),
                Clique("difference", ((0, 1),), 2),
                Clique("co-occurrence", ((1, 1),), 2),
            ],
        ),
        "patterns": ((2, 3), 2, [Clique("pattern", star, 2), Clique("phase", star[1:], 2)]),
        "equality": (
            (4,),
            3,
            [Clique("equality", ((1,), (2,)), 3, 1), Clique("pattern", ((1,), (-1,)), 3)],
        ),
        "linear filter": ((2, 3), 2, filters((2, 2), 2, 5, rng)),
        "filter wider than the torus": ((4,), 3, filters((7,), 3, 6, rng)),
        "analyser with many bins": ((4,), 3, filters((3,), 3, 20, rng, analyser=True)),
        "wide and narrow": ((4,), 3, filters((27,), 3, 6, rng) + filters((2,), 3, 5, rng)),
        "wide analyser": ((2, 3), 2, filters((5, 6), 2, 20, rng, analyser=True)),
        "many levels": ((2,), 17, [Clique("marginal", (), 17), Clique("difference", ((1,),), 17)]),
        "volume": (
            (2, 1, 3),
            2,
            [Clique("difference", ((1, 0, 1),), 2), *filters((2, 1, 2), 2, 4, rng)],
        ),
    }


@pytest.mark.parametrize("name", cases(np.random.default_rng(0)))
def test_frequencies_match_the_exact_distribution(name):
    rng = np.random.default_rng(0)
    shape, count, statistics = cases(rng)[name]
    potentials = [rng.normal(scale=1.2, size=statistic.bins) for statistic in statistics]
    exact = naive.distribution(
        shape, count, lambda x: naive.gibbs_energy(x, statistics, potentials) / 2
    )
    chain, seen, draws = (
        Chain(np.zeros(shape, int), count, statistics),
        np.zeros(len(exact)),
        12_000,
    )
    for _ in range(draws):
        chain.sweep(potentials, rng, temperature=2)
        seen[naive.state_number(chain.levels, count)] += 1
    chance = np.sqrt(exact / draws).sum()
    assert np.abs(seen / draws - exact).sum() < 2 * chance < np.abs(exact - 1 / len(exact)).sum()


@pytest.fixture
def mixed():
    rng = np.random.default_rng(1)
    star = ((0, 3), (-2, 1), (4, -4), (-1, 0))
    cliques = [
        Clique("difference", ((3, -5),), 6),
        Clique("pattern", star, 6),
        Clique("phase", star, 6),
    ]
    statistics = cliques + filters((3, 19), 6, 15, rng) + filters((5, 4), 6, 9, rng, analyser=True)
    return statistics, [rng.normal(scale=0.3, size=statistic.bins) for statistic in statistics], rng


def test_a_cold_update_takes_the_level_of_least_energy(mixed):
    statistics, potentials, rng = mixed
    statistics[3:4] = filters((1, 19), 6, 15, rng)  # A wide filter would only veto a level.
    chain = Chain(rng.integers(6, size=(11, 23)), 6, statistics)
    for site in [(0, 0), (10, 22), (5, 1), (3, 12), (7, 20)]:
        at_site = np.zeros((11, 23), bool)
        at_site[site] = True
        tried = [np.where(at_site, level, chain.levels) for level in range(6)]
        best = min(tried, key=lambda image: naive.gibbs_energy(image, statistics, potentials))
        chain.visit(at_site)
        chain.sweep(potentials, rng, temperature=1e-4)
        np.testing.assert_array_equal(chain.levels, best)


@pytest.mark.parametrize("shape", [(11, 23), (160, 110)], ids=["one band", "eight bands"])
def test_the_kept_histograms_stay_true(mixed, shape):
    statistics, potentials, rng = mixed
    chain = Chain(rng.integers(6, size=shape), 6, statistics)
    for _ in range(5):
        chain.sweep(potentials, rng)
    for statistic, shares in zip(statistics, chain.shares(), strict=True):
        expected = np.bincount(
            naive.codes(chain.levels, statistic).ravel(), minlength=statistic.bins
        )
        measured = statistic.histogram([LevelImage(chain.levels)]).shares
        for found in (shares, measured):  # Rounding may put a response or two in the next bin.
            assert (
                np.abs(found * chain.levels.size - expected).sum()
                < 1e-6 + chain.levels.size // 2000
            )


def test_bands_give_one_result_on_any_number_of_cores(mixed, monkeypatch):
    statistics, potentials, _ = mixed

    def swept(cores):
        monkeypatch.setattr("napari_frame.methods.gibbs.bands.cores", lambda: cores)
        chain, rng = Chain(np.zeros((160, 110), int), 6, statistics), np.random.default_rng(0)
        for _ in range(3):
            chain.sweep(potentials, rng)
        return chain.levels

    np.testing.assert_array_equal(swept(1), swept(4))


def test_bands_that_are_swept_at_once_are_out_of_each_others_reach():
    free = np.ones((200, 140), bool)
    free[20:90, 10:] = False
    for reach, parts in [(5, 4), (25, 2), (60, 1)]:
        turns = Bands(free, reach).split(np.array(np.nonzero(free)))
        assert (len(turns[0]), sum(b.shape[1] for turn in turns for b in turn)) == (
            parts,
            free.sum(),
        )
        for first, second in (pair for turn in turns for pair in itertools.combinations(turn, 2)):
            apart = np.abs(np.subtract.outer(np.unique(first[0]), np.unique(second[0])))
            assert np.minimum(apart, 200 - apart).min() > reach


def test_an_open_chain_counts_only_what_lies_inside(mixed):
    statistics, potentials, rng = mixed
    chain = Chain.open(rng.integers(6, size=(14, 30)), 6, statistics)
    chain.sweep(potentials, rng)
    inside = LevelImage(chain.levels[:14, :30], np.ones((14, 30), bool))
    for statistic, shares in zip(statistics, chain.shares(), strict=True):
        np.testing.assert_allclose(shares, statistic.histogram([inside]).shares)


def test_pairs_across_the_edge_do_not_count_when_the_torus_is_cut():
    chain = Chain(np.array([0, 0, 1, 1, 1]), 2, [Clique("difference", ((1,),), 2)])
    assert sorted(chain.shares()[0]) == pytest.approx([0.2, 0.2, 0.6])
    assert sorted(chain.shares(cut=True)[0]) == pytest.approx([0, 0.25, 0.75])


def test_the_ends_of_an_open_chain_do_not_interact():
    rng, pair = (
        np.random.default_rng(0),
        [Clique("difference", ((3,),), 2), Clique("pattern", ((2,), (-2,)), 2)],
    )
    chain, draws = Chain.open(np.zeros(3, int), 2, pair), []
    for _ in range(2000):
        chain.sweep([np.array([9.0, 0, 9]), np.array([0.0, 9, 9, 9])], rng)
        draws.append(naive.state_number(chain.levels[:3], 2))
    np.testing.assert_allclose(np.bincount(draws) / 2000, 1 / 8, atol=0.03)


@pytest.mark.parametrize("accelerated", [False, True])
def test_learning_recovers_the_potentials_of_a_field(accelerated):
    rng = np.random.default_rng(0)
    gradient = Filter("gradient", np.array([[-1, 1]], np.float32))
    statistics = [
        *bin_filters([gradient], [LevelImage(rng.integers(4, size=(40, 40)))], 7, 4),
        Clique("difference", ((2, 0),), 4),
    ]
    truth = [np.array([1.2, 0.9, 0.2, 0, 0.2, 0.9, 1.2]), np.array([-0.5, 0, 0.4, 0, 0.4, 0, -0.5])]
    source, seen = Chain(rng.integers(4, size=(96, 96)), 4, statistics), []
    for _ in range(60):
        source.sweep(truth, rng)
        seen.append(source.shares())
    observed = np.mean(seen[20:], axis=0)

    chain = Chain(rng.integers(4, size=(96, 96)), 4, statistics)
    learner = PotentialLearner(statistics, np.zeros((2, 7)), accelerated)
    for _ in range(60):
        chain.sweep(learner.potentials, rng)
        learner.update(chain.shares(), observed)
    for found, true in zip(
        settle(chain, learner.potentials, observed, 30, rng, SILENT), truth, strict=True
    ):
        # A constant, and a slope in a difference, change no probability on a torus.
        even = (found + found[::-1]) / 2
        np.testing.assert_allclose(even - even[3], true, atol=0.1)


def test_the_second_order_step_is_newtons_for_a_coin():
    step = second_order_step(np.array([0.52, 0.48]), np.array([0.48, 0.52]))
    np.testing.assert_allclose(step, [0.16, -0.16], rtol=1e-3)
