"""What every method provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.arrays.coding import Coding
from napari_frame.features.feature import Feature
from napari_frame.features.histogram import Histogram
from napari_frame.hints import Array, Floats
from napari_frame.progress import Progress
from napari_frame.settings import Settings


@dataclass(frozen=True, eq=False)
class Texture(ABC):
    """What one method learnt, in working form.

    A method is a frozen dataclass of settings, arrays, numbers and tuples of these. Its fields
    are what a model file holds, so renaming one needs a new format version.
    """

    #: The method's settings class.
    Settings: ClassVar[type[Settings]]
    #: The most pixels that it learns from. It gets random tiles of an example that has more.
    appetite: ClassVar[int] = 2**19
    #: Whether it works on stretched values where they have a long tail.
    stretched: ClassVar[bool] = False

    features: tuple[Feature, ...]

    @classmethod
    @abstractmethod
    def learn(
        cls,
        examples: Sequence[Example],
        settings: Any,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Self:
        """Fit the model to examples."""

    @property
    @abstractmethod
    def reach(self) -> int:
        """How many pixels around a hole the fill depends on."""

    def reach_of(self, depth: int) -> int:
        """The reach for a hole whose deepest pixel is so far from its rim."""
        return self.reach

    @property
    def margin(self) -> int:
        """How much to add around a canvas that is not to wrap, and to trim off afterwards."""
        return self.reach

    @property
    def holds_pixels(self) -> bool:
        """Whether some of the example can be read back from the model."""
        return False

    @property
    def categorical(self) -> bool:
        """Whether the values are labels that have no order."""
        return False

    def coding_beside(self, coding: Coding, pixels: Array) -> Coding:
        """The coding for a hole among known pixels, (channels, count)."""
        return coding.beside(pixels, pixels.dtype)

    @abstractmethod
    def sample(self, canvas: Canvas, rng: np.random.Generator, progress: Progress) -> Floats:
        """Values for the canvas's free pixels, drawn from the model. The others are not used."""

    @abstractmethod
    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        """The histogram of each feature on other examples. One that fits nowhere is all zero."""

    def samples(
        self, canvas: Canvas, count: int, rng: np.random.Generator, progress: Progress
    ) -> Iterator[Floats]:
        """Several independent fills of one canvas."""
        for part in progress.split(*[1] * count):
            yield self.sample(canvas, rng, part)

    def mean(self, canvas: Canvas, rng: np.random.Generator, progress: Progress) -> Floats:
        """The posterior mean of the free pixels."""
        return np.mean(list(self.samples(canvas, 8, rng, progress)), axis=0)
