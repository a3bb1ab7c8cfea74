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
#: An example is uneven if its pieces' mean L1 distance from the whole is this many times the
#: distance that pieces of the same size have by chance in the synthesized texture.
_UNEVEN_CHANCE_FACTOR = 1.8
#: An example whose pieces are within this mean L1 distance of the whole is never uneven.
_ALWAYS_EVEN_DISTANCE = 0.2
#: An example whose pieces are beyond this mean L1 distance from the whole is always uneven.
_ALWAYS_UNEVEN_DISTANCE = 0.35


@dataclass(frozen=True, eq=False)
class Comparison:
    """One feature's histogram on the example, the synthesized texture and the example's pieces."""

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
    texture = model.texture
    example_crops, synthesized_crops = (
        model.examples(example, region, 2**18),
        model.examples(synthesized, None, 2**18),
    )
    pieces = _pieces(example_crops)
    synthesized_pieces = [
        _cut_like(piece, synthesized_crops[0], number) for number, piece in enumerate(pieces)
    ]
    measured = []
    for done, group in enumerate(
        [synthesized_crops, *([piece] for piece in pieces + synthesized_pieces)]
    ):
        progress.report("Comparing histograms", done / (1 + 2 * len(pieces)))
        with serial_blas():
            measured.append(texture.measure(group))
    comparisons, chance_distances = [], []
    for feature, (whole, *parts) in zip(texture.features, zip(*measured, strict=True), strict=True):
        piece_histograms = tuple(part for part in parts[: len(pieces)] if part.shares.any())
        comparisons.append(Comparison(feature.name, feature.observed, whole, piece_histograms))
        chance_distances += [
            whole.distance(part) for part in parts[len(pieces) :] if part.shares.any()
        ]
    pixels = sum(int(crop.region.sum()) for crop in example_crops)
    return Evidence(tuple(comparisons), _verdict(comparisons, pixels, _mean(chance_distances)))


def _pieces(examples: list[Example]) -> list[Example]:
    """Return up to 16 pieces, which come from halving each example along every axis."""
    pieces = []
    for example in examples:
        halves = [(slice(n // 2), slice(n // 2, n)) for n in example.region.shape]
        for box in itertools.product(*halves):
            if example.region[box].sum() > example.region.sum() / 2 ** (len(box) + 2):
                pieces.append(Example(cropped(example.values, box), example.region[box]))
    return pieces[:: 1 + (len(pieces) - 1) // 16] if pieces else pieces


def _cut_like(piece: Example, texture: Example, number: int) -> Example:
    """Return a random part of `texture` with the shape and region of `piece`, cropped to fit."""
    sides = np.minimum(piece.region.shape, texture.region.shape)
    corner = np.random.default_rng(number).integers(texture.region.shape - sides + 1)
    box = tuple(slice(start, start + side) for start, side in zip(corner, sides, strict=True))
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
