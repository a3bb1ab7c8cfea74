"""Learning a model from users' arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from napari_frame.arrays.coding import Coding
from napari_frame.arrays.examples import Crops, gather
from napari_frame.arrays.picture import Picture, laid_out
from napari_frame.compute import serial_blas
from napari_frame.errors import InputError
from napari_frame.jobs.seeds import stream
from napari_frame.methods import METHODS
from napari_frame.methods.model import Model
from napari_frame.progress import Progress
from napari_frame.settings import Settings


@dataclass(frozen=True)
class Learner:
    """How to learn: a method, its settings, and the number of last axes that the texture spans."""

    method: str
    settings: Settings
    ndim: int

    def __post_init__(self) -> None:
        if self.ndim > 3:
            raise InputError(
                f"The image has {self.ndim} spatial axes, and a texture has at most 3. Set "
                "channel_axis if one axis holds channels, or learn from a list of its slices."
            )

    @property
    def appetite(self) -> int:
        """The most pixels to learn from."""
        return METHODS[self.method].appetite

    def learn(
        self, pictures: Sequence[Picture], regions: Sequence[Any], seed: int, progress: Progress
    ) -> Model:
        """Learn from the regions of pictures, or of their slices if they have more axes."""
        progress.report("Reading the example", 0.0)
        crops = gather(pictures, regions, self.ndim, self.appetite, seed)
        return self.fit(crops, self.channel_axis(pictures[0]), seed, progress)

    def channel_axis(self, picture: Picture) -> int | None:
        """Where the channels lie in one slice of a picture."""
        stack = len(picture.shape) - self.ndim
        return None if picture.channel_axis is None else max(picture.channel_axis - stack, 0)

    def fit(self, crops: Crops, channel_axis: int | None, seed: int, progress: Progress) -> Model:
        """Learn from what has been read."""
        with serial_blas():
            coding = Coding.fit(crops.pixels(), METHODS[self.method].stretched)
            shown = progress.showing(lambda values: laid_out(coding.decode(values), channel_axis))
            texture = METHODS[self.method].learn(
                crops.examples(coding), self.settings, stream(seed), shown
            )
        progress.report("Learnt", 1.0)
        return Model(self.method, self.settings, self.ndim, channel_axis, coding, texture)


def alike(pictures: Sequence[Picture]) -> None:
    """Refuse a list of examples that cannot be of one texture."""
    kinds = {(len(p.shape), p.channels, p.planes.dtype.newbyteorder("=").name) for p in pictures}
    if len(kinds) > 1:
        found = "; ".join(f"{n}-D, {c} channel(s), {dtype}" for n, c, dtype in sorted(kinds))
        raise InputError(
            f"The images are not of one kind ({found}). Give images with the same number of "
            "dimensions, the same channels and the same dtype."
        )
