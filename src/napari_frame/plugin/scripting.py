"""The jobs as synchronous functions. `napari_frame.scripting` is their public home."""

from collections.abc import Sequence

from napari.components import ViewerModel
from napari.layers import Image, Labels, Shapes

from napari_frame.jobs.inpainting import Estimate
from napari_frame.methods.model import Model
from napari_frame.plugin.jobs.inpainting import Inpainting
from napari_frame.plugin.jobs.learning import Learning
from napari_frame.plugin.jobs.synthesis import Synthesis
from napari_frame.plugin.layers.source import Scope
from napari_frame.progress import Listener
from napari_frame.settings import Settings


def inpaint(
    viewer: ViewerModel,
    image: Image | Sequence[Image],
    mask: Labels | Shapes,
    *,
    model: Image | Model | None = None,
    scope: Scope = "slices",
    method: str = "multiscale",
    settings: Settings | None = None,
    estimate: Estimate = "sample",
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image | list[Image]:
    """Fill the masked pixels of an image layer, and add the result to the viewer.

    Parameters
    ----------
    viewer : napari.Viewer
    image : Image, or list of Image
        It is never changed. Several layers are filled together, as channels of one image.
    mask : Labels or Shapes
        What to fill, as it lies over the image in the viewer. A mask with fewer axes than the
        image applies to every slice.
    model : Image or Model, optional
        A model or its layer. Without one, a model is learnt from the unmasked pixels.
    scope : {"slices", "slice", "volume"}
        In a stack: every slice with one model, only the shown slice, or the shown volume in 3-D.
        Slices lie along the axes that the viewer displays.
    method, settings, estimate, progress
        As for `napari_frame.inpaint`.
    seed : int, optional
        Without one, a fresh one is drawn. The result's metadata has it either way.

    Returns
    -------
    Image, or list of Image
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
    image: Image | Sequence[Image],
    region: Labels | Shapes | None = None,
    *,
    scope: Scope = "slices",
    method: str = "multiscale",
    settings: Settings | None = None,
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image:
    """Learn a model from an image layer, and add it to the viewer as a hidden layer.

    Parameters
    ----------
    region : Labels or Shapes, optional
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
) -> Image | list[Image]:
    """Draw a new texture from a model or its layer, and add it to the viewer.

    Parameters
    ----------
    shape, tileable
        As for `napari_frame.synthesize`.
    viewer, model, seed, progress
        As for `inpaint`.

    Returns
    -------
    Image, or list of Image
        A list, with a layer a channel, if the model has several channels that are not RGB.
        Beyond 2**26 values a layer is lazy and multiscale: ``layer.data[0]`` is the texture, and
        the coarser levels only stand in for it.
    """
    layers = Synthesis(model, shape, tileable=tileable, seed=seed).run(viewer, progress)
    return layers if len(layers) > 1 else layers[0]
