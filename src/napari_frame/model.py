"""A learnt model, as users hold it."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_frame.arrays.encoding import Encoding
from napari_frame.arrays.guides import GuideEncoding, GuideKind
from napari_frame.arrays.picture import Picture
from napari_frame.compute import serial_blas
from napari_frame.errors import InputError
from napari_frame.features import Feature
from napari_frame.hints import Floats
from napari_frame.io import model_file
from napari_frame.methods import DEFAULT, choose
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.methods.multiscale.mixing import Mixed
from napari_frame.methods.sections import from_sections
from napari_frame.methods.texture import Texture
from napari_frame.settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A probability model of one texture. Get one from `learn` or `load`.

    Attributes
    ----------
    method, settings
        The name of the method that learnt it, and the settings that it was learnt with.
    ndim
        The number of spatial dimensions.
    channel_axis
        Where the example had its channels, and where `synthesize` puts them.
    """

    method: str
    settings: Settings
    ndim: int
    channel_axis: int | None
    _encoding: Encoding
    _texture: Texture
    _guide: GuideEncoding | None = None

    @property
    def channels(self) -> int:
        """The number of channels."""
        return self._encoding.channels

    @property
    def dtype(self) -> np.dtype[Any]:
        """The example's dtype, which `synthesize` returns."""
        return self._encoding.dtype

    @property
    def categorical(self) -> bool:
        """Whether the values are labels that have no order."""
        return getattr(self.settings, "categorical", False)

    @property
    def guide_kind(self) -> GuideKind | None:
        """``"labels"`` or ``"intensities"`` if the model was learnt with a guide, and needs one."""
        return self._guide.kind if self._guide else None

    @property
    def holds_pixels(self) -> bool:
        """Whether some of the example can be read back from the model, and so from its file."""
        return self._texture.holds_pixels

    @property
    def weights(self) -> tuple[float, ...] | None:
        """For a model from `mix`: the weight of each of its parts. They sum to 1."""
        return tuple(self._texture.weights.tolist()) if isinstance(self._texture, Mixed) else None

    @property
    def interactions(self) -> Floats | None:
        """For ``"nested"``: the gain of a pixel pair at each offset from the middle element."""
        return getattr(self._texture, "interactions", None)

    @property
    def features(self) -> tuple[Feature, ...]:
        """The statistics that the model matches or is compared by, in the order of pursuit."""
        decode = unwrap(self).decode
        return tuple(
            feature if feature.sample is None else replace(feature, sample=decode(feature.sample))
            for feature in self._texture.features
        )

    def compare(self, image: Any) -> dict[str, float]:
        """Measure how far an image, laid out like the example, is from the model.

        Returns
        -------
        dict
            By each feature's name, the L1 distance of its histogram from the observed one, from
            0 to 2. It is NaN for a feature whose window is larger than the image.

        Examples
        --------
        >>> nf.learn(image, method="iid").compare(image)
        {'Intensity': 0.0, 'Gradient y': 0.0, 'Gradient x': 0.0}
        """
        picture = Picture.of(image, self.channel_axis)
        examples = unwrap(self).examples(picture, None, self._texture.max_pixels)
        with serial_blas():
            histograms = self._texture.measure(examples)
        return {
            feature.name: feature.observed.distance(found) if found.shares.any() else float("nan")
            for feature, found in zip(self._texture.features, histograms, strict=True)
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a ``.frame`` file. A write that fails leaves any old file whole.

        A model that `holds_pixels` gives them to whoever gets the file. The default method keeps
        none with ``MultiscaleSettings(keep_pixels=False)``.

        Examples
        --------
        >>> model.save("gravel.frame")
        """
        model_file.write(path, unwrap(self))

    def __repr__(self) -> str:
        count = len(self._texture.features)
        return (
            f"<Model: {self.method}, {self.ndim}-D, {self.channels} channel(s), {count} features>"
        )


def load(path: str | os.PathLike[str]) -> Model:
    """Read the `Model` that `Model.save` wrote. Nothing in the file is run as code.

    Raises
    ------
    InputError
        If the file is damaged, is not a model, or comes from a newer release.

    Examples
    --------
    >>> model.save("gravel.frame")
    >>> nf.load("gravel.frame").settings == model.settings
    True
    """
    return wrap(model_file.read(path))


def wrap(fitted: FittedModel) -> Model:
    """Return the user's view of a fitted model."""
    return Model(
        method=fitted.method,
        settings=fitted.settings,
        ndim=fitted.ndim,
        channel_axis=fitted.channel_axis,
        _encoding=fitted.encoding,
        _texture=fitted.texture,
        _guide=fitted.guide,
    )


def unwrap(model: object) -> FittedModel:
    """Return the parts of a user's model, or refuse what is not one."""
    if not isinstance(model, Model):
        raise InputError(
            f"A {type(model).__name__} is not a model. Get one from learn(image) or load(path)."
        )
    return FittedModel(
        method=model.method,
        settings=model.settings,
        ndim=model.ndim,
        channel_axis=model.channel_axis,
        encoding=model._encoding,
        texture=model._texture,
        guide=model._guide,
    )


def model_or_learner(
    model: Model | None,
    method: str | None,
    settings: Settings | None,
    ndim: int,
    guide_kind: GuideKind | None,
) -> FittedModel | Learner:
    """Return the model that was given, or else the way to learn one in `ndim` dimensions."""
    if model is None:
        return Learner(*choose(method, settings), ndim, guide_kind)
    fitted = unwrap(model)
    asked = (method, model.method), (settings, model.settings), (guide_kind, model.guide_kind)
    if any(given not in (None, learnt) for given, learnt in asked):
        raise InputError(
            "A model brings its own method and settings, and its kind of guide. Give either a "
            "model, or those to learn one with."
        )
    return fitted


def dimensions(given: object, shape: object) -> int:
    """Return the dimensions of a result. Three models, or a 2-D one and three lengths, have 3."""
    if isinstance(given, list | tuple):
        return 3
    ndim = unwrap(given).ndim
    return 3 if ndim == 2 and np.asarray(shape, object).size == 3 else ndim


def model_for(given: object, shape: object) -> FittedModel:
    """Return the model that draws a shape: the given one, or that of a volume from sections."""
    if isinstance(given, list | tuple):
        return from_sections([unwrap(model) for model in given])
    model = unwrap(given)
    return model if dimensions(given, shape) == model.ndim else from_sections([model] * 3)


def pixel_notice(model: Model) -> str:
    """Return what to tell someone who saves a model, or nothing if it holds no pixels."""
    if not model.holds_pixels:
        return ""
    notice = "The file holds pixels of the example, so share it only where you may share those."
    if model.method == DEFAULT and not model.guide_kind:
        notice += " To keep none, learn with keep_pixels off."
    return notice
