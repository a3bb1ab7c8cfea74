"""Learning a model from users' arrays, and the model as the package's own code holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from napari_frame.arrays.canvas import Example
from napari_frame.arrays.encoding import Encoding
from napari_frame.arrays.examples import as_examples, known_pixels, read_crops
from napari_frame.arrays.guides import KINDS, GuideEncoding, GuideKind
from napari_frame.arrays.picture import Picture, with_channel_axis
from napari_frame.compute import serial_blas
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Floats
from napari_frame.methods import DEFAULT, METHODS
from napari_frame.progress import Progress
from napari_frame.seeds import stream
from napari_frame.settings import Settings
from .multiscale.guided import Guided
from .texture import Texture


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A `texture` in working form, with what maps it to the user's arrays. `Model` wraps it."""

    method: str
    settings: Settings
    ndim: int
    channel_axis: int | None
    encoding: Encoding
    texture: Texture
    guide: GuideEncoding | None = None

    def decode(self, working: Floats) -> Array:
        """Return working values with the example's dtype, scale and position of the channels."""
        return with_channel_axis(self.encoding.decode(working), self.channel_axis)

    def as_crop(self, example: Example) -> Picture:
        """Return an example in the user's units, so that another encoding can be fitted to it."""
        return Picture(self.encoding.decode(example.values), None, ~example.region)

    def examples(self, picture: Picture, region: Any, max_pixels: int) -> list[Example]:
        """Return up to `max_pixels` of a picture's region in working form, the same each time."""
        self.check(picture)
        crops = read_crops([picture], [region], self.ndim, max_pixels, seed=0)
        return as_examples(crops, self.encoding)

    def check(self, picture: Picture) -> None:
        """Refuse an image that the model cannot describe. Leading stack axes are allowed."""
        if picture.channels != self.encoding.channels:
            raise InputError(
                f"The model has {self.encoding.channels} channel(s) but the image has "
                f"{picture.channels}. Check channel_axis, or learn a model with the same channels."
            )
        if len(picture.shape) < self.ndim:
            raise InputError(
                f"The model is {self.ndim}-D but the image is {len(picture.shape)}-D. "
                "Learn a model from an image with the same dimensions."
            )
        self.check_guide(picture.guide)

    def check_guide(self, planes: AnyArray | None) -> None:
        """Refuse a guide that the model cannot follow, or no guide if the model needs one."""
        if self.guide and planes is None:
            raise InputError(
                f"The model was learnt with a guide of {self.guide.kind}, and can only fill or "
                "synthesize with one. Give a guide, or learn a model without one."
            )
        if planes is None:
            return
        if not self.guide:
            raise InputError(
                "The model was learnt without a guide, and cannot follow one. Learn it again with "
                "the example's guide."
            )
        if len(planes) != len(self.guide.values):
            raise InputError(
                f"The guide has {len(planes)} channel(s), but the example's had "
                f"{len(self.guide.values)}. Give a guide with the same channels."
            )


@dataclass(frozen=True)
class Learner:
    """How to learn: a method, its settings, and the number of last axes that the texture spans.

    If `guide_kind` is None, the guide's values decide whether it holds labels or intensities.
    """

    method: str
    settings: Settings
    ndim: int
    guide_kind: GuideKind | None = None

    def __post_init__(self) -> None:
        if self.guide_kind not in (None, *KINDS):
            raise InputError(
                f"There is no guide_kind {self.guide_kind!r}. Choose from: {', '.join(KINDS)}."
            )
        if self.ndim > 3:
            raise InputError(
                f"The image has {self.ndim} spatial axes, and a texture has at most 3. Set "
                "channel_axis if one axis holds channels, or learn from a list of its slices."
            )

    @property
    def max_pixels(self) -> int:
        """The method's `Texture.max_pixels`."""
        return METHODS[self.method].max_pixels

    @property
    def coarse_to_fine(self) -> bool:
        """Whether the method fills a wide hole from coarse to fine."""
        return METHODS[self.method].coarse_to_fine

    def learn(
        self,
        pictures: Sequence[Picture],
        regions: Sequence[Any],
        seed: int,
        progress: Progress,
        only_fills: bool = False,
    ) -> FittedModel:
        """Return the model of the pictures' regions. One with over `ndim` axes is a stack.

        With `only_fills`, the model is quicker to learn, and can fill holes but not make new
        texture.
        """
        kinds = {
            (len(p.shape), p.channels, p.planes.dtype.newbyteorder("=").name) for p in pictures
        }
        if len(kinds) > 1:
            found = "; ".join(f"{n}-D, {c} channel(s), {dtype}" for n, c, dtype in sorted(kinds))
            raise InputError(
                f"The images are not of one kind ({found}). Give images with the same number of "
                "dimensions, the same channels and the same dtype."
            )
        if len({None if p.guide is None else len(p.guide) for p in pictures}) > 1:
            raise InputError("The guides differ. Give each image one, all with the same channels.")
        self.check(pictures[0])
        progress.report("Reading the example", 0.0)
        crops = read_crops(pictures, regions, self.ndim, self.max_pixels, seed)
        return self.fit(crops, self.channel_axis(pictures[0]), seed, progress, only_fills)

    def check(self, picture: Picture) -> None:
        """Refuse a guide that cannot be followed."""
        if picture.guide is None and self.guide_kind:
            raise InputError("There is a guide_kind but no guide. Give a guide, or leave out both.")
        if picture.guide is not None and not getattr(self.settings, "keep_pixels", False):
            raise InputError(
                f"Only real patches can follow a guide. Use the method {DEFAULT!r}, with "
                "keep_pixels on."
            )

    def channel_axis(self, picture: Picture) -> int | None:
        """Return where the channels lie in one slice of a picture."""
        stack = len(picture.shape) - self.ndim
        return None if picture.channel_axis is None else max(picture.channel_axis - stack, 0)

    def fit(
        self,
        crops: Sequence[Picture],
        channel_axis: int | None,
        seed: int,
        progress: Progress,
        only_fills: bool = False,
    ) -> FittedModel:
        """Return the model of crops that have been read. `only_fills` is as for `learn`."""
        with serial_blas():
            encoding = Encoding.fit(known_pixels(crops), METHODS[self.method].stretched)
            shown = progress.showing(
                lambda values: with_channel_axis(encoding.decode(values), channel_axis)
            )
            guide = None
            if crops[0].guide is not None:
                guides = [replace(crop, planes=crop.guide) for crop in crops]
                guide = GuideEncoding.fit(known_pixels(guides), self.guide_kind)
            kind: type[Texture] = Guided if guide else METHODS[self.method]
            examples = as_examples(crops, encoding, guide, only_fills)
            texture = kind.learn(examples, self.settings, stream(seed), shown)
        progress.report("Learnt", 1.0)
        return FittedModel(
            self.method, self.settings, self.ndim, channel_axis, encoding, texture, guide
        )
