"""How well a synthesized texture matches a model, compared with pieces of the model's example."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_frame.arrays.canvas import Example, cropped
from napari_frame.arrays.picture import Picture
from napari_frame.compute import serial_blas
from napari_frame.features import Histogram
from napari_frame.hints import Floats
from napari_frame.methods.learning import FittedModel
from napari_frame.progress import Progress

#: An example of fewer pixels than this has histograms that are too noisy to compare.
_LEAST_PIXELS = 48**2
#: At most this many pixels of the example, and of the synthesized texture, are measured.
_MOST_PIXELS = 2**18
#: At most this many pieces of the example are measured.
_MOST_PIECES = 16
#: An example is uneven if its pieces' mean L1 distance from the whole is this many times the
#: distance that pieces of the same size have by chance in the synthesized texture.
_UNEVEN_CHANCE_FACTOR = 1.8
#: An example whose pieces are within this mean L1 distance of the whole is never uneven.
_ALWAYS_EVEN_DISTANCE = 0.2
#: An example whose pieces are beyond this mean L1 distance from the whole is always uneven.
_ALWAYS_UNEVEN_DISTANCE = 0.35


@dataclass(frozen=True, eq=False)
class Comparison:
    """A feature's histogram: `observed` on the example, `made` by the model, and on `pieces`."""

    name: str
    observed: Histogram
    made: Histogram
    pieces: tuple[Histogram, ...]

    @property
    def distance(self) -> float:
        """The L1 distance of the synthesized texture's histogram from the observed histogram."""
        return self.observed.distance(self.made)

    @property
    def variation(self) -> float:
        """The mean distance of the pieces' histograms from the observed one."""
        return _mean([self.observed.distance(piece) for piece in self.pieces])

    @property
    def band(self) -> tuple[Floats, Floats]:
        """The least and the greatest share of each bin among the pieces."""
        shares = [histogram.shares for histogram in (self.observed, *self.pieces)]
        return np.min(shares, axis=0), np.max(shares, axis=0)


@dataclass(frozen=True, eq=False)
class Evidence:
    """A comparison for each feature, and what they amount to in plain words."""

    comparisons: tuple[Comparison, ...]
    verdict: str


def check_model(
    model: FittedModel, example: Picture, region: Any, synthesized: Picture, progress: Progress
) -> Evidence:
    """Return how a synthesized texture, and pieces of the example, compare with the model."""
    crops = model.examples(example, region, _MOST_PIXELS)
    synthesized_crops = model.examples(synthesized, None, _MOST_PIXELS)
    pieces = _pieces(crops)
    # The synthesized texture is even, so pieces of it show how much pieces differ by chance.
    controls = [_cut_like(piece, synthesized_crops[0], seed) for seed, piece in enumerate(pieces)]
    groups, measured = [synthesized_crops, *([piece] for piece in pieces + controls)], []
    for done, group in enumerate(groups):
        progress.report("Comparing histograms", done / len(groups))
        with serial_blas():
            measured.append(model.texture.measure(group))
    comparisons, chance_distances = [], list[float]()
    for feature, whole, *parts in zip(model.texture.features, *measured, strict=True):
        # A piece that is too small for a feature's filter has an empty histogram.
        of_pieces = tuple(part for part in parts[: len(pieces)] if part.shares.any())
        of_controls = [part for part in parts[len(pieces) :] if part.shares.any()]
        comparisons.append(Comparison(feature.name, feature.observed, whole, of_pieces))
        chance_distances += map(whole.distance, of_controls)
    pixels = sum(int(crop.region.sum()) for crop in crops)
    return Evidence(tuple(comparisons), _verdict(comparisons, pixels, _mean(chance_distances)))


def _pieces(examples: list[Example]) -> list[Example]:
    """Return the pieces that come from halving each example along every axis.

    A piece with under a quarter of its fair share of the region is left out.
    """
    pieces = []
    for example in examples:
        halves = [(slice(n // 2), slice(n // 2, n)) for n in example.region.shape]
        for box in itertools.product(*halves):
            if example.region[box].sum() > example.region.sum() / 2 ** len(box) / 4:
                pieces.append(Example(cropped(example.values, box), example.region[box]))
    return pieces[:: 1 + (len(pieces) - 1) // _MOST_PIECES] if pieces else pieces


def _cut_like(piece: Example, texture: Example, seed: int) -> Example:
    """Return a random part of `texture` with the shape and region of `piece`, cropped to fit."""
    sides = np.minimum(piece.region.shape, texture.region.shape)
    corner = np.random.default_rng(seed).integers(texture.region.shape - sides + 1)
    box = tuple(map(slice, corner, corner + sides))
    return Example(cropped(texture.values, box), piece.region[tuple(map(slice, sides))])


def _verdict(comparisons: list[Comparison], pixels: int, chance_distance: float) -> str:
    if not comparisons:
        return "The model has no features to compare. Let pursuit choose some."
    if pixels < _LEAST_PIXELS or not all(comparison.pieces for comparison in comparisons):
        return (
            f"The example is too small for this model: {pixels:,} pixels leave its histograms "
            "to chance. Learn from a larger region."
        )
    distance = _mean([comparison.distance for comparison in comparisons])
    variation = _mean([comparison.variation for comparison in comparisons])
    if variation > np.clip(
        _UNEVEN_CHANCE_FACTOR * chance_distance, _ALWAYS_EVEN_DISTANCE, _ALWAYS_UNEVEN_DISTANCE
    ):
        return (
            f"The example is too uneven for one model: its pieces differ from the whole by "
            f"{variation:.2f}. Learn from a region of one kind of texture."
        )
    figures = f"{distance:.2f} from the example, whose own pieces are {variation:.2f} from it"
    if distance <= variation:
        return f"The model fits: its texture is {figures}."
    return f"The model falls short: its texture is {figures}. Try more features or more sweeps."


def _mean(values: list[float]) -> float:
    return float(np.mean(values)) if values else 0.0
