"""The Gibbs sweep beside straightforward numba loops that draw from the same distribution.

python benchmarks/sweeps.py
"""

from collections.abc import Callable, Sequence

import numba
import numpy as np
from common import timed

import napari_frame as nf
from napari_frame.filters.bank import make_bank
from napari_frame.filters.responses import responses
from napari_frame.hints import Array
from napari_frame.methods.gibbs.binned import Binned, bin_filters
from napari_frame.methods.gibbs.chain import Chain, Statistic
from napari_frame.methods.gibbs.cliques import Clique, jagged_stars, pair_offsets
from napari_frame.methods.gibbs.levels import LevelImage

SIDE, LEVELS = 128, 8
FILTERS = [
    "Intensity", "Laplacian 1", "Gabor cosine 2, 30°", "Gabor cosine 4, 120°",
    "Gabor cosine 6, 120°", "Gabor cosine 8, 150°",
]  # fmt: skip


@numba.njit
def draw(energy: Array) -> int:
    weights = np.exp(energy.min() - energy)
    return np.searchsorted(np.cumsum(weights), np.random.random() * weights.sum())  # noqa: NPY002


@numba.njit
def plain_pairs(image: Array, offsets: Array, potentials: Array) -> None:
    rows, columns = image.shape
    for y, x in np.ndindex(rows, columns):
        energy = np.zeros(LEVELS)
        for level in range(LEVELS):
            for f in range(len(offsets)):
                dy, dx = offsets[f, 0, 0], offsets[f, 0, 1]
                ahead, behind = (
                    image[(y + dy) % rows, (x + dx) % columns],
                    image[(y - dy) % rows, (x - dx) % columns],
                )
                energy[level] += (
                    potentials[f, ahead - level + LEVELS - 1]
                    + potentials[f, level - behind + LEVELS - 1]
                )
        image[y, x] = draw(energy)


@numba.njit
def plain_patterns(image: Array, offsets: Array, potentials: Array) -> None:
    rows, columns = image.shape
    for y, x in np.ndindex(rows, columns):
        energy = np.zeros(LEVELS)
        for level in range(LEVELS):
            image[y, x] = level
            for f, role in np.ndindex(len(offsets), offsets.shape[1] + 1):
                cy = (y - offsets[f, role - 1, 0]) % rows if role else y
                cx = (x - offsets[f, role - 1, 1]) % columns if role else x
                code = 0
                for i in range(offsets.shape[1]):
                    other = image[(cy + offsets[f, i, 0]) % rows, (cx + offsets[f, i, 1]) % columns]
                    code += (other > image[cy, cx]) << i
                energy[level] += potentials[f, code]
        image[y, x] = draw(energy)


@numba.njit
def plain_filters(
    image: Array, windows: Sequence[Array], maps: Array, edges: Array, potentials: Array
) -> None:
    """It keeps the responses and updates them in place, as the 1998 paper does."""
    rows, columns = image.shape
    for y, x in np.ndindex(rows, columns):
        energy, old = np.zeros(LEVELS), image[y, x]
        for level in range(LEVELS):
            for f, window in enumerate(windows):
                radius = len(window) // 2
                for i, j in np.ndindex(window.shape):
                    value = (
                        maps[f, (y - i + radius) % rows, (x - j + radius) % columns]
                        + (level - old) * window[i, j]
                    )
                    position = (value - edges[f, 0]) / edges[f, 1]
                    energy[level] += potentials[f, int(min(max(position, 0), edges[f, 2] - 1))]
        image[y, x] = draw(energy)
        for f, window in enumerate(windows):
            radius = len(window) // 2
            for i, j in np.ndindex(window.shape):
                maps[f, (y - i + radius) % rows, (x - j + radius) % columns] += (
                    image[y, x] - old
                ) * window[i, j]


def plain_sweep(
    image: Array, statistics: Sequence[Statistic], potentials: Array
) -> Callable[[], None]:
    """The straightforward loop for one kind of statistic."""
    if isinstance(statistics[0], Binned):
        filters = [statistic.filter for statistic in statistics]
        windows = tuple(np.ascontiguousarray(item.weights) for item in filters)
        maps = np.array(list(responses(image[None].astype(float), filters)))
        edges = np.array(
            [(s.observed.edges[0], np.diff(s.observed.edges)[0], s.bins) for s in statistics]
        )
        return lambda: plain_filters(image, windows, maps, edges, potentials)
    offsets = np.array([statistic.offsets for statistic in statistics])
    loop = plain_pairs if offsets.shape[1] == 1 else plain_patterns
    return lambda: loop(image, offsets, potentials)


def compare(name: str, statistics: Sequence[Statistic], rng: np.random.Generator) -> None:
    """Time both sweeps in turn, and check that they settle on the same histograms."""
    table = rng.normal(
        scale=0.04, size=(len(statistics), max(statistic.bins for statistic in statistics))
    )
    potentials = [row[: statistic.bins] for row, statistic in zip(table, statistics, strict=True)]
    image = rng.integers(LEVELS, size=(SIDE, SIDE))
    chain, plain = Chain(image, LEVELS, statistics), plain_sweep(image, statistics, table)
    times = [(timed(plain)[1], timed(lambda: chain.sweep(potentials, rng))[1]) for _ in range(15)]
    slow, quick = np.min(times, axis=0) / image.size * 1e9
    gaps = [
        s.histogram([LevelImage(image)]).distance(s.histogram([LevelImage(chain.levels)]))
        for s in statistics
    ]
    print(
        f"{name}: {slow:.0f} ns against {quick:.0f} ns a site, {slow / quick:.1f} times; "
        f"histograms {np.mean(gaps):.3f} apart"
    )


def main() -> None:
    rng = np.random.default_rng(0)
    pairs, stars = pair_offsets(2, 40), jagged_stars(2, 8, 40)
    compare("26 pixel pairs", [Clique("difference", (o,), LEVELS) for o in pairs[::97]], rng)
    compare(
        "8 patterns of 9",
        [Clique("pattern", o, LEVELS) for o in stars[:: len(stars) // 8][:8]],
        rng,
    )
    noise = [LevelImage(rng.integers(LEVELS, size=(SIDE, SIDE)))]
    compare(
        "6 filters",
        bin_filters(make_bank(nf.BankSettings(only=FILTERS), 2), noise, 15, LEVELS),
        rng,
    )


if __name__ == "__main__":
    main()
