"""What every method provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.arrays.encoding import Encoding
from napari_frame.features import Feature, Histogram
from napari_frame.hints import Array, Floats, Rng
from napari_frame.progress import Progress
from napari_frame.settings import Settings


@dataclass(frozen=True, eq=False)
class Texture(ABC):
    """What one method learnt, in working form. Its fields are saved: see `field_limits.py`."""

    #: The method's settings class.
    Settings: ClassVar[type[Settings]]
    #: The most pixels that `learn` is given. A larger example is sampled in random tiles. A fill
    #: that learns near its holes scales this number: see `tiling/inpainting.py`.
    max_pixels: ClassVar[int] = 2**19
    #: Whether channels with a long tail go through the asinh stretch before the method sees them.
    stretched: ClassVar[bool] = False
    #: Whether the method fills a wide hole from coarse to fine. It is then given the hole whole,
    #: with surroundings in proportion to the hole's depth.
    coarse_to_fine: ClassVar[bool] = False
    #: The least side of a tile of new texture in pixels, if the method needs more than the default.
    least_tile: ClassVar[int] = 0
    #: How many pixels a tile of new texture is drawn beyond its edges. Neighbouring tiles fade from
    #: these pixels into their own.
    overlap: ClassVar[int] = 0

    features: Annotated[tuple[Feature, ...], "features"]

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
        """Return the reach for a hole whose deepest pixel is `depth` pixels from its rim."""
        return self.reach

    @property
    def margin(self) -> int:
        """The pixels added to each length of a canvas and trimmed off, so that it does not wrap."""
        return self.reach

    @property
    def join_width(self) -> int | None:
        """The width of the strips that join tiles of new texture, or None for full-width tiles."""
        return None

    @property
    def holds_pixels(self) -> bool:
        """Whether some of the example can be read back from the model."""
        return False

    @property
    def example(self) -> Example | None:
        """The example that the model was learnt from, or None if it is not kept as an image."""
        return None

    def encoding_near(self, encoding: Encoding, pixels: Array) -> Encoding:
        """Return the encoding for a hole among known pixels, (channels, count)."""
        return encoding.adapted_to(pixels, pixels.dtype)

    @abstractmethod
    def sample(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        """Return (components, *shape) values. Callers use only those at the free pixels."""

    @abstractmethod
    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        """Return each feature's histogram on other examples. It is all 0 if no window fits."""

    def imputations(self, canvas: Canvas, count: int, rng: Rng, progress: Progress) -> Floats:
        """Return `count` fills of one canvas, stacked. Their spread stands for the uncertainty."""
        return np.array([self.sample(canvas, rng, part) for _, part in progress.over(range(count))])

    def mean(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        """Return the posterior mean of the free pixels."""
        return self.imputations(canvas, 8, rng, progress).mean(axis=0)
