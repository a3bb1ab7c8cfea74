"""What every method provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.arrays.encoding import Encoding
from napari_frame.features import Feature, Histogram
from napari_frame.hints import Array, Floats, Rng
from napari_frame.progress import Progress
from napari_frame.settings import Settings


@dataclass(frozen=True, eq=False)
class Texture(ABC):
    """What one method learnt, in working form. `io/schema.py` says how it is saved."""

    #: The method's settings class.
    Settings: ClassVar[type[Settings]]
    #: The most pixels that it learns from. It gets random tiles of an example that has more.
    max_pixels: ClassVar[int] = 2**19
    #: Whether it works on stretched values where they have a long tail.
    stretched: ClassVar[bool] = False
    #: Whether it fills a wide hole from coarse to fine, and so needs it whole, with surroundings
    #: in proportion.
    coarse_to_fine: ClassVar[bool] = False
    #: The least side of a tile of new texture, where that is more than the usual one.
    least_tile: ClassVar[int] = 0
    #: How far a tile of new texture is drawn beyond its edges, for its neighbours to fade out.
    overlap: ClassVar[int] = 0

    features: tuple[Feature, ...]

    @classmethod
    @abstractmethod
    def learn(
        cls, examples: Sequence[Example], settings: Any, rng: Rng, progress: Progress
    ) -> Self:
        """Return the model of some examples."""

    @property
    @abstractmethod
    def reach(self) -> int:
        """How many pixels around a hole the fill depends on."""

    def reach_of(self, depth: int) -> int:
        """Return the reach for a hole whose deepest pixel is so far from its rim."""
        return self.reach

    @property
    def margin(self) -> int:
        """How much to add around a canvas that is not to wrap, and to trim off afterwards."""
        return self.reach

    @property
    def join_width(self) -> int | None:
        """The width of the strips that join tiles of new texture, or None for a tile's."""
        return None

    @property
    def holds_pixels(self) -> bool:
        """Whether some of the example can be read back from the model."""
        return False

    @property
    def example(self) -> Example | None:
        """The pixels that it learnt from, if it keeps them in their places."""
        return None

    def encoding_near(self, encoding: Encoding, pixels: Array) -> Encoding:
        """Return the encoding for a hole among known pixels, (channels, count)."""
        return encoding.adapted_to(pixels, pixels.dtype)

    @abstractmethod
    def sample(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        """Return (components, *shape) values with the free pixels drawn. The rest are not used."""

    @abstractmethod
    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        """Return each feature's histogram on other examples, all zero if it fits nowhere."""

    def imputations(self, canvas: Canvas, count: int, rng: Rng, progress: Progress) -> Floats:
        """Return several fills of one canvas that differ as the truth does, (count, ...)."""
        return np.array([self.sample(canvas, rng, part) for _, part in progress.over(range(count))])

    def mean(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        """Return the posterior mean of the free pixels."""
        return self.imputations(canvas, 8, rng, progress).mean(axis=0)
