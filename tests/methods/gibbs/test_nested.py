import numpy as np
import pytest
from textures import QUICK_SETTINGS, box, clouds

import napari_frame as nf
from napari_frame.methods.gibbs.chain import Chain
from napari_frame.methods.gibbs.cliques import Clique, combined_offsets, jagged_stars, pair_offsets
from napari_frame.settings import updated


def learn(image, **changes):
    return nf.learn(image, settings=updated(QUICK_SETTINGS["nested"], changes), rng=0)


def field(shape, *attracting):
    """A field of four levels whose pixels at some offsets like to be equal."""
    rng = np.random.default_rng(0)
    chain = Chain(
        rng.integers(4, size=shape), 4, [Clique("difference", (o,), 4) for o, _ in attracting]
    )
    for _ in range(30):
        chain.sweep([-strength * (np.arange(7) == 3) for _, strength in attracting], rng)
    return chain.levels


def phases(shape, sigma=2.5):
    """Three labels whose order says nothing about which of them touch."""
    first, second = (clouds(shape, sigma, seed) for seed in (0, 1))
    return np.where(first > 0.5, 7, np.where(second > 0, 2, 300)).astype(np.int32)


def interface(labels):
    return np.mean([(np.diff(labels, axis=axis) != 0).mean() for axis in range(labels.ndim)])


@pytest.mark.parametrize("selector", ["difference", "co-occurrence"])
def test_pursuit_finds_a_planted_offset(selector):
    model = learn(field((96, 96), ((7, -12), 1.0)), selectors=[selector], max_offset=16)
    assert model.features[3].name == f"{selector.capitalize()} (7, -12)"
    peaks = np.argwhere(model.interactions == model.interactions.max()) - 16
    assert peaks.tolist() == [[-7, 12], [7, -12]]


def test_the_worst_case_passes_over_what_only_one_part_shows():
    everywhere = ((3, 4), 0.7)
    image = np.hstack([field((80, 174), everywhere, ((0, 6), 2.5)), field((80, 80), everywhere)])
    first = [
        learn(image, selectors=["difference"], worst_case=w).features[3].name for w in (False, True)
    ]
    assert first == ["Difference (0, 6)", "Difference (3, 4)"]


def test_every_family_adds_its_own_features_to_one_model():
    families = [
        "difference",
        "combined",
        "conjoined",
        "jagged-9",
        "jagged-13",
        "equality",
        "filters",
    ]
    model = learn(clouds((48, 48)), selectors=families)
    added = model.features[3:]
    differences, patterns, filter_bins = [2 * 8 - 1] * 3, [2**n for n in (4, 4, 8, 8, 12, 8)], [15]
    assert [len(f.observed.shares) for f in added] == differences + patterns + filter_bins
    assert [f.name.split()[0] for f in added[3:-1]] == ["Pattern"] * 5 + ["Equality"]
    assert [int((f.picture == 1).sum()) for f in added[:-1]] == [1] * 3 + [4] * 2 + [8, 8, 12, 8]


def test_no_two_pixels_of_a_clique_lie_further_apart_than_allowed():
    pairs = pair_offsets(2, 40)
    assert len(pairs) == 2512  # Half of Gauss's circle count for 40, without the centre.
    for clique in jagged_stars(2, 8, 40) + combined_offsets(pairs[::200], 40):
        # Rounding to the grid moves a point by at most half a pixel's diagonal.
        assert np.linalg.norm(clique, axis=1).max() <= 40 / 2 + np.sqrt(2) / 2


@pytest.mark.parametrize(
    ("start", "side", "tileable"), [("seed", 90, False), ("spectrum", 70, True)]
)
def test_a_weave_grows_as_one_crystal(start, side, tileable):
    """A Gaussian start may slip, unless its torus holds a whole number of periods."""
    rows, columns = np.indices((70, 70))
    weave = (
        np.sin(2 * np.pi * rows / 7) + np.sin(2 * np.pi * columns / 5) + 0.2 * clouds((70, 70), 0.1)
    )
    model = learn(
        weave,
        selectors=["difference"],
        rounds=3,
        max_offset=30,
        learning_sweeps=40,
        sweeps=120,
        start=start,
    )
    textures = [nf.synthesize(model, side, tileable=tileable, rng=seed) for seed in range(3)]
    order = [
        np.corrcoef(texture[:-35, :-30].ravel(), texture[35:, 30:].ravel())[0, 1]
        for texture in textures
    ]
    assert np.median(order) > 0.7  # Now and then, one has a dislocation.


def test_clahe_takes_the_lighting_out_of_the_levels():
    image = clouds((64, 64)) + np.linspace(0, 30, 64)
    plain, even = (
        learn(image, clahe=clahe, rounds=0).features[1].observed.shares for clahe in (False, True)
    )
    assert 1 - even[7] > 2 * (1 - plain[7])


@pytest.mark.parametrize("shape", [(128, 128), (40, 40, 40)])
def test_phases_keep_their_fractions_and_their_grains(shape):
    labels = phases(shape)
    model = learn(labels, categorical=True, learning_sweeps=40, sweeps=120)
    synthesized = nf.synthesize(model, shape, rng=0)
    assert (model.categorical, synthesized.dtype) == (True, np.int32)
    for label in (2, 7, 300):
        assert (synthesized == label).mean() == pytest.approx((labels == label).mean(), abs=0.03)
    assert interface(synthesized) == pytest.approx(interface(labels), rel=0.1)

    mask = box(shape, 20)
    for estimate in ("sample", "mean"):
        filled = nf.inpaint(labels * ~mask, mask, model=model, estimate=estimate, rng=0)
        assert set(filled.ravel()) == {2, 7, 300}
        assert (np.diff(filled) != 0)[np.diff(mask)].mean() < 2 * interface(labels)


def test_what_phases_cannot_have_is_refused():
    with pytest.raises(nf.InputError, match=r"more than 16 labels.*labels > 0"):
        learn(np.arange(400).reshape(20, 20) // 20, categorical=True)
    with pytest.raises(nf.InputError, match="need values that have an order"):
        learn(phases((32, 32)), categorical=True, selectors=["filters"])


def test_max_min_and_soft_min_lean_toward_the_least_likely_piece():
    """One piece is smooth and likely, and one is noise."""
    image = np.hstack([field((80, 138), ((0, 1), 2.0)), field((80, 58), ((0, 1), 0.0))])
    equal = [
        learn(image, rounds=0, learning_sweeps=30, **more).features[2].observed.shares[3]
        for more in (
            {},
            {"objective": "soft-min", "alpha": 0},
            {"objective": "soft-min", "alpha": 5},
            {"objective": "max-min"},
        )
    ]
    assert equal[1] == pytest.approx(equal[0], abs=0.04)
    assert equal[3] <= equal[2] < equal[1] - 0.1
    assert len(learn(image, objective="soft-min", selectors=["difference"]).features) == 6


def test_three_grey_levels_keep_their_interface():
    fields = np.stack([clouds((192, 192), 4, seed) for seed in range(3)])
    grains = (fields.argmax(axis=0) * 127).astype(np.uint8)
    synthesized = nf.synthesize(nf.learn(grains, method="nested", rng=0), 192, rng=0)
    assert interface(synthesized) / interface(grains) == pytest.approx(1, abs=0.05)
