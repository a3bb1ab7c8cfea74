"""A learnt model, as users hold it."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_frame.arrays.coding import Coding
from napari_frame.arrays.examples import gather
from napari_frame.arrays.picture import Picture, laid_out
from napari_frame.compute import serial_blas
from napari_frame.errors import InputError
from napari_frame.features.feature import Feature
from napari_frame.hints import Array, Floats
from napari_frame.methods import DEFAULT, METHODS, storage
from napari_frame.methods.texture import Texture
from napari_frame.settings import Settings


def pixel_notice(model: "Model") -> str:
    """What to tell someone who saves a model, or nothing if it holds no pixels."""
    if not model.holds_pixels:
        return ""
    remedy = " To keep none, learn with keep_pixels off." if model.method == DEFAULT else ""
    return (
        "The file holds pixels of the example, so share it only where you may share those." + remedy
    )


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A probability model of one texture. Get one from `learn` or `load`.

    Attributes
    ----------
    method
        The name of the method that learnt it.
    settings
        The settings that it was learnt with.
    ndim
        The number of spatial dimensions.
    channel_axis
        Where the example had its channels, and where `synthesize` puts them.
    """

    method: str
    settings: Settings
    ndim: int
    channel_axis: int | None
    _coding: Coding
    _texture: Texture

    @property
    def channels(self) -> int:
        """The number of channels."""
        return len(self._coding.offset)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The example's dtype, which `synthesize` returns."""
        return self._coding.dtype

    @property
    def categorical(self) -> bool:
        """Whether the values are labels that have no order."""
        return self._texture.categorical

    @property
    def holds_pixels(self) -> bool:
        """Whether some of the example can be read back from the model, and so from its file."""
        return self._texture.holds_pixels

    @property
    def interactions(self) -> Floats | None:
        """For ``"nested"``: how much a pixel pair had to tell at each offset, 0 in the middle."""
        return getattr(self._texture, "interactions", None)

    @property
    def features(self) -> tuple[Feature, ...]:
        """What pursuit chose, in order, each with its name and gain."""
        return tuple(
            feature
            if feature.sample is None
            else replace(feature, sample=self._shown(feature.sample))
            for feature in self._texture.features
        )

    def compare(self, image: Any) -> dict[str, float]:
        """The L1 distance of each feature's histogram on an image from the observed one.

        The image is laid out like the example. A distance runs from 0 to 2, and is NaN for a
        feature whose window is larger than the image.
        """
        picture = Picture.of(image, self.channel_axis)
        self._check(picture)
        crops = gather([picture], [None], self.ndim, self._texture.appetite, seed=0)
        with serial_blas():
            made = self._texture.measure(crops.examples(self._coding))
        return {
            feature.name: feature.observed.distance(own) if own.shares.any() else float("nan")
            for feature, own in zip(self._texture.features, made, strict=True)
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a ``.frame`` file. A write that fails leaves any old file whole.

        A model that `holds_pixels` gives them to whoever gets the file. The default method keeps
        none with ``MultiscaleSettings(keep_pixels=False)``.
        """
        header = _Header(self.method, self.ndim, self.channel_axis, self._coding)
        storage.write(path, {"model": header, "settings": self.settings, "texture": self._texture})

    def __repr__(self) -> str:
        count = len(self._texture.features)
        return (
            f"<Model: {self.method}, {self.ndim}-D, {self.channels} channel(s), {count} features>"
        )

    def _shown(self, working: Floats) -> Array:
        """Working values as the example had its own."""
        return laid_out(self._coding.decode(working), self.channel_axis)

    def _check(self, picture: Picture) -> None:
        """Refuse an image that the model cannot describe. A stack of its textures is fine."""
        if picture.channels != self.channels:
            raise InputError(
                f"The model has {self.channels} channel(s) but the image has {picture.channels}. "
                "Check channel_axis, or learn a model from an image with the same channels."
            )
        if len(picture.shape) < self.ndim:
            raise InputError(
                f"The model is {self.ndim}-D but the image is {len(picture.shape)}-D. "
                "Learn a model from an image with the same dimensions."
            )


@dataclass(frozen=True)
class _Header:
    method: str
    ndim: int
    channel_axis: int | None
    coding: Coding


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model that `Model.save` wrote. Nothing in the file is run as code.

    Raises
    ------
    InputError
        If the file is damaged, is not a model, or comes from a newer release.
    """
    with storage.reading(path) as read:
        header = read("model", _Header)
        if header.method not in METHODS:
            raise InputError(
                f"{os.fspath(path)} holds a model of the method {header.method!r}, which this "
                "release does not have. Upgrade napari-frame."
            )
        kind = METHODS[header.method]
        settings, texture = read("settings", kind.Settings), read("texture", kind)
    return Model(header.method, settings, header.ndim, header.channel_axis, header.coding, texture)
