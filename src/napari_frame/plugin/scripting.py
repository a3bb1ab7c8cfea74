"""The jobs as synchronous functions. `napari_frame.scripting` is their public home."""

from collections.abc import Sequence

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from napari_frame.jobs.inpainting import Estimate
from napari_frame.methods.model import Model
from napari_frame.plugin.jobs.defects import Defects
from napari_frame.plugin.jobs.evidence import Checking
from napari_frame.plugin.jobs.inpainting import Inpainting
from napari_frame.plugin.jobs.learning import Learning
from napari_frame.plugin.jobs.segmentation import Segmentation
from napari_frame.plugin.jobs.synthesis import Synthesis
from napari_frame.plugin.jobs.uncertainty import Uncertainty
from napari_frame.plugin.layers.selections import Region, Strokes
from napari_frame.plugin.layers.source import Pictures, Scope
from napari_frame.progress import Listener
from napari_frame.settings import Settings


def inpaint(
    viewer: ViewerModel,
    image: Pictures,
    mask: Region,
    *,
    model: Image | Model | None = None,
    scope: Scope = "slices",
    method: str | None = None,
    settings: Settings | None = None,
    estimate: Estimate = "sample",
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image | Labels | list[Image]:
    """Fill the masked pixels of an image layer, and add the result to the viewer.

    Parameters
    ----------
    viewer : napari.Viewer
    image : Image, Labels, or list of Image
        It is never changed. Several layers are filled together, as channels of one image.
    mask : Labels, Shapes or Pixels
        What to fill, as it lies over the image in the viewer. A mask with fewer axes than the
        image applies to every slice.
    model : Image or Model, optional
        A model or its layer. Without one, a model is learnt from the unmasked pixels.
    scope : {"slices", "slice", "volume"}
        In a stack: every slice with one model, only the shown slice, or the shown volume in 3-D.
        Slices lie along the axes that the viewer displays.
    method, settings, estimate, progress
        As for `napari_frame.inpaint`. The default is ``"multiscale"``, and for a Labels layer
        ``"nested"`` with ``categorical=True``.
    seed : int, optional
        Without one, a fresh one is drawn. The result's metadata has it either way.

    Returns
    -------
    Image, Labels, or list of Image
        Labels for a Labels layer, and for a categorical model of one channel of integers.
        A list if `image` is one. Lazy and multiscale layers give lazy layers, in which the holes
        are already computed.

    Raises
    ------
    InputError
        If an argument cannot be used.
    """
    job = Inpainting(
        viewer,
        image,
        mask,
        model=model,
        scope=scope,
        method=method,
        settings=settings,
        estimate=estimate,
        seed=seed,
    )
    layers = job.run(viewer, progress)
    return layers if isinstance(image, Sequence) else layers[0]


def learn(
    viewer: ViewerModel,
    image: Pictures,
    region: Region | None = None,
    *,
    scope: Scope = "slices",
    method: str | None = None,
    settings: Settings | None = None,
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image:
    """Learn a model from an image layer, and add it to the viewer as a hidden layer.

    Parameters
    ----------
    region : Labels, Shapes or Pixels, optional
        Where to learn. Without one, the whole layer counts.
    viewer, image, scope, method, settings, seed, progress
        As for `inpaint`.

    Returns
    -------
    Image
        A swatch of the texture that holds the model. See `model_of`.
    """
    job = Learning(viewer, image, region, scope=scope, method=method, settings=settings, seed=seed)
    return job.run(viewer, progress)[0]


def synthesize(
    viewer: ViewerModel,
    model: Image | Model,
    shape: int | Sequence[int],
    *,
    tileable: bool = False,
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image | Labels | list[Image]:
    """Draw a new texture from a model or its layer, and add it to the viewer.

    Parameters
    ----------
    shape, tileable
        As for `napari_frame.synthesize`.
    viewer, model, seed, progress
        As for `inpaint`.

    Returns
    -------
    Image, Labels, or list of Image
        Labels for a Labels layer, and for a categorical model of one channel of integers.
        A list, with a layer a channel, if the model has several channels that are not RGB.
        Beyond 2**26 values a layer is lazy and multiscale: ``layer.data[0]`` is the texture, and
        the coarser levels only stand in for it.
    """
    return _one_or_all(Synthesis(model, shape, tileable=tileable, seed=seed).run(viewer, progress))


def uncertainty(
    viewer: ViewerModel,
    image: Image | Sequence[Image],
    mask: Region,
    *,
    model: Image | Model | None = None,
    scope: Scope = "slices",
    samples: int = 16,
    alternatives: int = 0,
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image | list[Image]:
    """Add a map of the standard deviation of the fill, which is 0 outside the mask.

    Parameters
    ----------
    samples : int
        As for `napari_frame.uncertainty`.
    alternatives : int
        Also add so many fills, as a lazy stack along a new first axis.
    viewer, image, mask, model, scope, seed, progress
        As for `inpaint`.

    Returns
    -------
    Image, or list of Image
        A list if there are several: a map for each layer, then any stack for each. The map of an
        RGB layer is the root mean square over its colours.
    """
    job = Uncertainty(
        viewer,
        image,
        mask,
        model=model,
        scope=scope,
        samples=samples,
        alternatives=alternatives,
        seed=seed,
    )
    return _one_or_all(job.run(viewer, progress))


def evidence(
    viewer: ViewerModel,
    model: Image | Model,
    image: Pictures,
    region: Region | None = None,
    *,
    scope: Scope = "slices",
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image | Labels | list[Image]:
    """Draw a texture from a model, compare it with the example, and add it as a hidden layer.

    The arguments are as for `learn` and `synthesize`. Give the image and region that were learnt.

    Returns
    -------
    Image, Labels, or list of Image
        As for `synthesize`. Its metadata has the ``"verdict"`` in plain words, and for each
        feature one of the ``"comparisons"``, with a `name`, a `distance` and a `variation`.
    """
    job = Checking(viewer, model, image, region, scope=scope, seed=seed)
    return _one_or_all(job.run(viewer, progress))


def anomaly(
    viewer: ViewerModel,
    image: Image | Sequence[Image],
    *,
    model: Image | Model | None = None,
    scope: Scope = "slices",
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image:
    """Add a map of how unlikely each place is, in standard deviations. See `defect_mask`.

    The arguments are as for `inpaint`. Without a model, one is learnt from the image, leaving out
    what is least like the rest. The map is held in memory, and covers only the scope.
    """
    return Defects(viewer, image, model=model, scope=scope, seed=seed).run(viewer, progress)[0]


def segment(
    viewer: ViewerModel,
    image: Image | Sequence[Image],
    strokes: Strokes,
    *,
    scope: Scope = "slices",
    seed: int | None = None,
    progress: Listener | None = None,
) -> Labels:
    """Add a layer that gives each pixel the label of the strokes whose texture it has.

    Parameters
    ----------
    strokes : Labels, or dict of int to region
        Broad strokes on two or more textures, each with its own label.
    viewer, image, scope, seed, progress
        As for `anomaly`.
    """
    return Segmentation(viewer, image, strokes, scope=scope, seed=seed).run(viewer, progress)[0]


def _one_or_all(layers: list[Layer]) -> Layer | list[Layer]:
    return layers if len(layers) > 1 else layers[0]
