"""Filling the masked pixels of layers."""

from collections.abc import Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels

from napari_frame.arrays.guides import GuideKind
from napari_frame.arrays.values import ValueKind
from napari_frame.model import Model
from napari_frame.plugin.layers import results
from napari_frame.plugin.layers.geometry import placement
from napari_frame.plugin.layers.marks import marks_of
from napari_frame.plugin.layers.records import metadata_for
from napari_frame.plugin.layers.selections import Region
from napari_frame.plugin.layers.source import Guide, ImageLayers, Scope, Source
from napari_frame.progress import Listener
from napari_frame.settings import Settings
from napari_frame.tiling.inpainting import Estimate
from .job import chosen_seed, ignore, split_progress
from .repairs import Filler, Repair


def inpaint(
    viewer: ViewerModel,
    image: ImageLayers,
    mask: Region,
    *,
    guide: Guide | None = None,
    guide_kind: GuideKind | None = None,
    model: Image | Model | None = None,
    scope: Scope = "slices",
    method: str | None = None,
    settings: Settings | None = None,
    estimate: Estimate = "sample",
    values: ValueKind | None = None,
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image | Labels | list[Image]:
    """Fill the masked pixels of an image layer, and add the result to the viewer.

    Parameters
    ----------
    viewer : napari.Viewer
    image : Image, Labels, or list of Image
        It is never changed. Several layers are filled together, as channels of one image.
    mask : Labels, Shapes, Points, Image or Pixels
        What to fill, as it lies over the image in the viewer. A mask with fewer axes than the image
        applies to every slice. An Image layer that serves as a mask must be black and white.
    guide : Image, Labels or Shapes, optional
        What the fill is to follow: another channel, a label map or a sketch. The guide must lie
        exactly over the image, and have valid values under the mask too.
    guide_kind : {"labels", "intensities"}, optional
        As for `napari_frame.learn`. A Labels layer holds labels.
    model : Image or Model, optional
        A model or its layer. Without one, a model is learnt from the unmasked pixels.
    scope : {"slices", "slice", "volume"}
        In a stack: every slice with one model, only the shown slice, or the shown volume in 3-D.
        Slices lie along the axes that the viewer displays.
    method, settings, estimate, values, progress
        As for `napari_frame.inpaint`. The default is ``"multiscale"``, and for a Labels layer
        ``"nested"`` with ``categorical=True``.
    seed : int, optional
        Without a seed, a random one is drawn. The result's metadata records the seed either way.

    Returns
    -------
    Image, Labels, or list of Image
        Labels for a Labels layer, and for a categorical model of one channel of integers.
        A list if `image` is a list. Lazy and multiscale layers give lazy layers, in which the holes
        are already computed.

    Raises
    ------
    InputError
        If an argument cannot be used.

    Examples
    --------
    >>> scripting.inpaint(viewer, gravel, scratch, seed=0).name
    'gravel inpainted'
    """
    source = Source(viewer, image, scope, guide, guide_kind)
    filler = Filler(source, model, method, settings, estimate, values)
    seed, marks = chosen_seed(seed), marks_of(source, mask)
    reading, filling = split_progress(progress or ignore, 2, 98)
    repair = Repair(marks.read(reading), seed, filler).filled((), filling)
    facts = source.facts | repair.facts | {"mask": marks.name, "mask_pixels": repair.pixels}
    attributes = []
    for layer, lineage in zip(source.layers, source.lineages, strict=True):
        look = results.appearance(layer)
        if filler.categorical and source.channel_axis is None:
            look = results.as_labels(look, np.dtype(layer.dtype), channels=1)
        record = metadata_for("inpaint", **facts | lineage)
        attributes.append({"name": f"{layer.name} inpainted"} | look | placement(layer) | record)
    channels = filler.channels
    layers = results.channel_layers([channel.levels([repair]) for channel in channels], attributes)
    for channel, layer in zip(channels, layers, strict=True):
        channel.fit_contrast(layer, repair)
    viewer.layers.extend(layers)
    return layers if isinstance(image, Sequence) else layers[0]
