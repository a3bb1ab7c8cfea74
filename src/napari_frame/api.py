"""The public functions. Each checks its arguments and hands them to a job."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from napari_frame import methods
from napari_frame.analysis import defects, findings, segmentation, validation
from napari_frame.analysis import uncertainty as error_bars
from napari_frame.analysis.validation import CrossValidation
from napari_frame.arrays.guides import GuideKind, guide_planes, with_guide
from napari_frame.arrays.picture import (
    Picture,
    as_array,
    checked_shape,
    is_lazy,
    unmasked,
    with_channel_axis,
)
from napari_frame.arrays.values import ValueKind, with_gaps_missing
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Seed
from napari_frame.methods import mixtures
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.methods.multiscale.mixing import Mixed
from napari_frame.model import Model, model_for, model_or_learner, unwrap, wrap
from napari_frame.progress import Listener, Progress
from napari_frame.seeds import root_seed
from napari_frame.settings import Settings
from napari_frame.tiling import synthesis
from napari_frame.tiling.inpainting import Estimate, estimator_of, inpaint_picture, value_kind


def learn(
    image: Any,
    region: Any = None,
    *,
    guide: Any = None,
    guide_kind: GuideKind | None = None,
    method: str | None = None,
    settings: Settings | None = None,
    channel_axis: int | None = None,
    rng: Seed = None,
    progress: Listener | None = None,
) -> Model:
    """Learn a probability model of a texture from an example.

    Parameters
    ----------
    image : array, or list of arrays
        The example, with one to three spatial axes, in any real dtype. Of a large one, dask and
        zarr arrays included, only some random tiles are read. Missing and hot pixels are left
        out, as are the masked ones of a masked array.
    region : array, or list of arrays, optional
        Non-zero where to learn, with the image's spatial shape. Only windows that lie wholly in
        it count. With a list of images, give one region for all, or a region or None for each.
    guide : array, or list of arrays, optional
        What the texture depends on, such as a label map or another channel: one for each image,
        with its spatial shape and perhaps channels. The model then needs a guide for every result.
    guide_kind : {"labels", "intensities"}, optional
        By default, a guide of integers with at most 32 values holds labels.
    method, settings : optional
        The kind of model, and an instance of its settings class. Either one implies the other.
        With neither, the method is ``"multiscale"``. The papers' models are ``"frame"``,
        ``"julesz"`` and ``"nested"``, and the baselines are ``"iid"``, ``"gaussian"``,
        ``"heeger-bergen"`` and ``"efros-leung"``.
    channel_axis : int, optional
        The axis that holds the channels, if there is one.
    rng : int or numpy.random.Generator, optional
        One seed gives one result, whatever the number of threads.
    progress : callable, optional
        Called with a `Report` many times a second, perhaps from another thread. It may raise
        `Cancelled`.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If an argument cannot be used. It is a `ValueError`.

    Examples
    --------
    >>> nf.learn(image, region=~mask, method="gaussian")
    <Model: gaussian, 2-D, 1 channel(s), 3 features>
    """
    images = list(image) if _is_list_of_arrays(image) else [image]
    regions, guides = _for_each(images, region, "region"), _for_each(images, guide, "guide")
    pictures = [
        with_guide(Picture.of(example, channel_axis), example_guide)
        for example, example_guide in zip(images, guides, strict=True)
    ]
    learner = Learner(*methods.choose(method, settings), len(pictures[0].shape), guide_kind)
    return wrap(learner.learn(pictures, regions, root_seed(rng), Progress(progress)))


def synthesize(
    model: Model | Sequence[Model],
    shape: int | Sequence[int],
    *,
    guide: Any = None,
    tileable: bool = False,
    chunks: int | Sequence[int] | None = None,
    rng: Seed = None,
    progress: Listener | None = None,
) -> AnyArray:
    """Draw a new texture from a model.

    Parameters
    ----------
    model : Model, or list of three Models
        Three 2-D models are those of the sections across z, y and x, which span (y, x), (z, x)
        and (z, y). They give a volume that has a direction.
    shape : tuple of int
        The spatial shape. Three lengths for a 2-D model give a volume whose sections across every
        axis look like the example. In memory, pixels times channels may be at most 2**26.
    guide : array, optional
        For a model that was learnt with one: a guide of this shape, which says what goes where.
        For one from `mix`, it may give the weights at each pixel in one of three ways: a channel
        for each part; labels from 1 up, with 0 for the model's weights; or a single share, from 0
        to 1 or from black to white, which runs through the parts in their order.
    tileable : bool
        Whether opposite edges continue each other.
    chunks : int or tuple of int, optional
        Return a lazy dask array with chunks of this spatial shape. Any part of it is computed
        from a few tiles. `progress` is then not called.
    rng, progress
        As for `learn`.

    Returns
    -------
    array
        With the example's dtype, scale of values and position of the channels.

    Examples
    --------
    >>> nf.synthesize(model, (48, 80), tileable=True, rng=0).shape
    (48, 80)
    >>> by_numbers = nf.learn(np.where(mask, image // 4, image), guide=mask)
    >>> dark = np.indices((48, 80))[1] < 40
    >>> texture = nf.synthesize(by_numbers, dark.shape, guide=dark, rng=0)
    >>> bool(texture[dark].mean() < texture[~dark].mean() / 2)
    True
    """
    fitted = model_for(model, shape)
    shape, seed = checked_shape(shape, fitted.ndim, "shape"), root_seed(rng)
    planes = guide_planes(guide, shape, fitted.channel_axis)
    if isinstance(fitted.texture, Mixed) and planes is not None:
        planes = mixtures.weight_planes(planes, fitted.texture.weights)
    else:
        fitted.check_guide(planes)
    if chunks is None:
        return synthesis.synthesize(fitted, shape, planes, tileable, seed, Progress(progress))
    chunks = checked_shape(chunks, fitted.ndim, "chunks")
    return synthesis.synthesize_lazily(fitted, shape, chunks, planes, tileable, seed)


def mix(models: Sequence[Model], weights: Sequence[float] | None = None) -> Model:
    """Make a model between two or more others. Its textures are an even blend, not a patchwork.

    Parameters
    ----------
    models : list of Model
        Of the method ``"multiscale"``, with no guide, and alike in their dimensions, channels and
        dtype. The mixture takes its settings from the first. A model that is a mixture itself
        brings all its parts.
    weights : list of float, optional
        One for each model, from 0 up, on any scale. By default they are equal. The `guide` of
        `synthesize` can vary them across an image.

    Returns
    -------
    Model
        It can be saved, and can fill holes. Drawing from it takes about as long as drawing from
        each of its parts.

    Raises
    ------
    InputError
        If the models cannot be mixed. The message says why.

    Examples
    --------
    >>> between = nf.mix([model, nf.learn(skimage.data.grass()[:64, :64])], [1, 3])
    >>> between.weights
    (0.25, 0.75)
    >>> ramp = np.tile(np.linspace(0, 1, 80), (48, 1))
    >>> nf.synthesize(between, ramp.shape, guide=ramp, rng=0).shape
    (48, 80)
    """
    listed = list(models) if isinstance(models, Iterable) else [models]
    return wrap(mixtures.mix([unwrap(model) for model in listed], weights))


def inpaint(
    image: Any,
    mask: Any,
    *,
    guide: Any = None,
    guide_kind: GuideKind | None = None,
    model: Model | None = None,
    method: str | None = None,
    settings: Settings | None = None,
    channel_axis: int | None = None,
    estimate: Estimate = "sample",
    values: ValueKind | None = None,
    rng: Seed = None,
    progress: Listener | None = None,
) -> AnyArray:
    """Fill the masked pixels of an image with texture.

    Parameters
    ----------
    image : array
        It is never changed, and its values under the mask have no influence.
    mask : array
        Non-zero where to fill, with the image's spatial shape. With only its last axes, the image
        is a stack, and the mask serves every slice.
    guide : array, optional
        What the fill is to follow: a sound channel, the next section, a label map or a sketch. It
        has the image's spatial shape and perhaps channels, and is known under the mask too.
    guide_kind
        As for `learn`.
    model : Model, optional
        What to fill with. Without one, a model is learnt from the known pixels around each hole.
        A model with fewer dimensions than the image fills each slice over the last axes, and
        makes the fills as alike as the slices are.
    method, settings
        How to learn when no model is given. As for `learn`.
    estimate : {"sample", "mean"}
        A sample looks real. The posterior mean is smooth, and closest to the truth on average.
    values : {"intensities", "phases", "counts", "angles", "complex"}, optional
        What the numbers stand for. By default that is judged from the known pixels. Phases are a
        few grey levels with no order, counts have negative marks that are missing, and angles wrap.
        A lazy image is not read for this, and is taken for intensities unless it is complex.
    channel_axis, rng, progress
        As for `learn`.

    Returns
    -------
    array
        Like the image, and equal to it bit for bit outside the mask. For a dask or zarr image it
        is a lazy dask array: the mask is scanned at once, and the image is read on demand.
        A masked array stays masked where it was not filled.

    Examples
    --------
    >>> filled = nf.inpaint(image, mask, rng=0)
    >>> np.array_equal(filled[~mask], image[~mask])
    True
    """
    picture = with_guide(Picture.of(image, channel_axis, complex_too=True), guide)
    holes, fill_with = _holes_and_model(picture, mask, model, guide_kind, method, settings)
    estimator, kind = estimator_of(estimate), value_kind(picture, holes, fill_with, values)
    filled = inpaint_picture(
        picture, holes, fill_with, estimator, kind, root_seed(rng), Progress(progress)
    )
    return filled if picture.missing is None else _masked_like(image, filled, holes, channel_axis)


def impute(
    image: Any,
    mask: Any,
    samples: int = 8,
    *,
    guide: Any = None,
    guide_kind: GuideKind | None = None,
    model: Model | None = None,
    channel_axis: int | None = None,
    rng: Seed = None,
    progress: Listener | None = None,
) -> AnyArray:
    """Fill the masked pixels several times. Measure in each fill, and the spread is the error bar.

    Fills from several calls of `inpaint` differ too little to give an error bar, most of all for
    sums over a region.

    Parameters
    ----------
    image, mask, guide, guide_kind, model, channel_axis, rng, progress
        As for `inpaint`.
    samples : int
        How many fills to draw, from 2 up.

    Returns
    -------
    array
        Of shape ``(samples, *image.shape)`` and the image's dtype. Each equals the image outside
        the mask. It is lazy if the image is. No fill knows of an object that was lost under the
        mask, and `cross_validate` shows how well the spread holds in this image.

    Examples
    --------
    >>> sums = nf.impute(image, mask, rng=0)[:, mask].sum(axis=1)
    >>> bool(abs(sums.mean() - image[mask].sum()) < 4 * sums.std())
    True
    """
    picture = with_guide(Picture.of(image, channel_axis), guide)
    holes, fill_with = _holes_and_model(picture, mask, model, guide_kind)
    fills = error_bars.impute(
        with_gaps_missing(picture, holes),
        holes,
        fill_with,
        samples,
        root_seed(rng),
        Progress(progress),
    )
    return fills if picture.missing is None else _masked_like(image, fills, holes, channel_axis)


def uncertainty(
    image: Any,
    mask: Any,
    *,
    guide: Any = None,
    guide_kind: GuideKind | None = None,
    model: Model | None = None,
    samples: int = 8,
    channel_axis: int | None = None,
    rng: Seed = None,
    progress: Listener | None = None,
) -> AnyArray:
    """Return how sure a fill is: the standard deviation of the truth about the mean estimate.

    Parameters
    ----------
    image, mask, guide, guide_kind, model, channel_axis, rng, progress
        As for `inpaint`.
    samples : int
        How many fills to draw.

    Returns
    -------
    array of float
        Of the image's shape, in its units, and 0 outside the mask. It covers what the texture
        could hold, and knows nothing of an object that was lost under the mask.

    Examples
    --------
    >>> np.array_equal(nf.uncertainty(image, mask, samples=4, rng=0) > 0, mask)
    True
    """
    picture = with_guide(Picture.of(image, channel_axis), guide)
    holes, fill_with = _holes_and_model(picture, mask, model, guide_kind)
    return error_bars.uncertainty(
        with_gaps_missing(picture, holes),
        holes,
        fill_with,
        samples,
        root_seed(rng),
        Progress(progress),
    )


def cross_validate(
    image: Any,
    mask: Any,
    *,
    guide: Any = None,
    guide_kind: GuideKind | None = None,
    model: Model | None = None,
    method: str | None = None,
    settings: Settings | None = None,
    channel_axis: int | None = None,
    rng: Seed = None,
    progress: Listener | None = None,
) -> CrossValidation:
    """Test how well holes like these are filled in this image.

    The holes are moved to sound places that look like their surroundings, and are filled there.
    Of a large image, only a few windows are read.

    Parameters
    ----------
    model : Model, optional
        A model that holds pixels may hold the true values of the moved holes. Of such a model,
        only the method and the settings are used.
    image, mask, guide, guide_kind, method, settings, channel_axis, rng, progress
        As for `inpaint`.

    Returns
    -------
    CrossValidation
        The error, bias and coverage, beside a plain interpolation's.

    Raises
    ------
    InputError
        If too little sound ground is left to test on.

    Examples
    --------
    >>> tested = nf.cross_validate(image, mask, rng=0)
    >>> bool(tested.mean_error < 2 * image.std())
    True
    """
    picture = with_guide(Picture.of(image, channel_axis), guide)
    holes, fill_with = _holes_and_model(picture, mask, model, guide_kind, method, settings)
    return validation.cross_validate(
        with_gaps_missing(picture, holes), holes, fill_with, root_seed(rng), Progress(progress)
    )


def anomaly(
    image: Any,
    *,
    model: Model | None = None,
    kinds: Collection[str] | None = None,
    sound: Any = None,
    damaged: Any = None,
    channel_axis: int | None = None,
    rng: Seed = None,
    progress: Listener | None = None,
) -> AnyArray:
    """Return how much each place of an image looks like damage.

    Parameters
    ----------
    image : array
    model : Model, optional
        A ``"multiscale"`` model of the sound texture. Without one, it is learnt from the image,
        and what has look-alikes elsewhere in the image is no defect.
    kinds : list of str, optional
        Score only these: ``"unusual"`` under the model; a ``"speck"`` with an edge that is too
        sharp for optics; a dead or offset ``"line"``; a ``"constant"`` area; ``"missing"`` pixels;
        the blurred ``"shadow"`` of dust; and what is like the places ``"marked"`` as damaged.
    sound, damaged : array, optional
        Masks that correct the map: a dab of `sound` on an object that is wrongly found, and
        `damaged` over a defect that is missed. Places that look like the marked ones are corrected
        too.
    channel_axis, rng, progress
        As for `learn`.

    Returns
    -------
    array of float32
        Of the image's spatial shape, in about standard deviations above what is usual, and 100
        where it is certain. Sound texture seldom passes 5. It is lazy if the image is.

    Examples
    --------
    >>> found = nf.anomaly(np.where(mask, 255, image), model=model) > 5
    >>> bool(found[mask].all())
    True
    """
    picture = Picture.of(image, channel_axis)
    model_or_ndim = len(picture.shape) if model is None else unwrap(model)
    seed = root_seed(rng)
    found = defects.find(picture, model_or_ndim, kinds, seed, Progress(progress), sound, damaged)
    return findings.scores_of(found, kinds)


def find_defects(
    image: Any,
    kinds: Collection[str] | None = None,
    threshold: float = findings.THRESHOLD,
    *,
    margin: int = 0,
    model: Model | None = None,
    channel_axis: int | None = None,
    rng: Seed = None,
    progress: Listener | None = None,
) -> AnyArray:
    """Return the mask of an image's damage, which ``napari-frame inpaint --find-defects`` fills.

    Parameters
    ----------
    image : array
        Three or more frames of one camera, stacked along the first axes, also show faint defects
        that stay in one place.
    kinds : list of str, optional
        As for `anomaly`. By default, all but ``"unusual"`` and ``"shadow"``, which could be the
        specimen.
    threshold : float
        The score of `anomaly` that a pixel must pass. The default is 5.
    margin : int
        Grow the mask by this many pixels, over the model's axes or else the last two.
    model, channel_axis, rng, progress
        As for `anomaly`. Only ``"unusual"`` depends on the model and on the seed.

    Returns
    -------
    array of bool
        Of the image's spatial shape. It is lazy if the image is.

    Examples
    --------
    >>> hot = image.astype("uint16")
    >>> hot[20, 30] = 900
    >>> np.argwhere(nf.find_defects(hot))
    array([[20, 30]])
    """
    findings.check_limits(threshold, margin)
    scores = anomaly(
        image,
        model=model,
        kinds=findings.DEFAULT_KINDS if kinds is None else kinds,
        channel_axis=channel_axis,
        rng=rng,
        progress=progress,
    )
    axes = range(scores.ndim)[-(2 if model is None else model.ndim) :]
    return findings.mask_of(scores, threshold, margin, axes)


def segment(
    image: Any,
    models: Sequence[Model],
    *,
    channel_axis: int | None = None,
    progress: Listener | None = None,
) -> AnyArray:
    """Label each pixel by the model that explains its neighbourhood best.

    Parameters
    ----------
    image : array
    models : list of Model
        Two or more ``"multiscale"`` models, learnt on the image's scale of values.
    channel_axis, progress
        As for `learn`.

    Returns
    -------
    array of uint8
        Of the image's spatial shape: 1 for the first model, 2 for the second, and so on. It is
        lazy if the image is.

    Examples
    --------
    >>> nf.segment(np.hstack([image, image // 4]), [model, nf.learn(image // 4)])[32, [9, -9]]
    array([1, 2], dtype=uint8)
    """
    listed = [unwrap(model) for model in (models if isinstance(models, Iterable) else [models])]
    return segmentation.segment(Picture.of(image, channel_axis), listed, Progress(progress))


def _holes_and_model(
    picture: Picture,
    mask: Any,
    model: Model | None,
    guide_kind: GuideKind | None,
    method: str | None = None,
    settings: Settings | None = None,
) -> tuple[AnyArray, FittedModel | Learner]:
    """Return the checked mask in the picture's shape, and the given model or else a `Learner`.

    A `Learner` gets the dimensions of the user's mask, so a 2-D mask fills a stack slice by slice.
    """
    mask = as_array(mask, "mask")
    holes = picture.selection(mask, "mask")
    return holes, model_or_learner(model, method, settings, mask.ndim, guide_kind)


def _masked_like(
    image: Any, filled: AnyArray, mask: AnyArray, channel_axis: int | None
) -> AnyArray:
    """Return the filled image as a masked array. Masked pixels stay masked unless filled."""
    if is_lazy(filled):
        from dask.array.ma import masked_array
    else:
        masked_array, mask = np.ma.masked_array, np.asarray(mask)
    _, hidden = unmasked(as_array(image, "image", complex_too=True))
    hidden = hidden & (with_channel_axis(mask[None], channel_axis) == 0)
    return masked_array(
        filled,
        np.broadcast_to(hidden, filled.shape).copy(),
        fill_value=getattr(image, "fill_value", None),
    )


def _for_each(images: Sequence[Any], given: Any, role: str) -> list[Any]:
    """Return a region or a guide for each image, given one for each or one for all."""
    listed = list(given) if _is_list_of_arrays(given) else [given] * len(images)
    if len(listed) != len(images):
        raise InputError(
            f"There are {len(images)} image(s) and {len(listed)} {role}(s). "
            f"Give one {role} for all images, or one for each."
        )
    return listed


def _is_list_of_arrays(value: Any) -> bool:
    """Return whether this is several arrays, as opposed to one array written as nested lists."""
    if not isinstance(value, list | tuple) or not value:
        return False
    return all(item is None or getattr(item, "ndim", 0) > 0 for item in value)
