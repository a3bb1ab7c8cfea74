"""Filling the holes of an image, a piece at a time, reading only their surroundings.

The functions here take a mask that `Picture.selection` has checked: it has the picture's spatial
shape, and is non-zero where to fill. Their `model` may be a `Learner`, which then learns a model
for each district of nearby holes.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import itemgetter
from typing import Literal, TypeAlias

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas
from napari_frame.arrays.examples import as_crops, choose_tiles
from napari_frame.arrays.occupancy import Occupancy
from napari_frame.arrays.picture import Picture, is_lazy, with_channel_axis
from napari_frame.arrays.values import ValueKind, as_intensities, kind_of
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Rng
from napari_frame.methods import DEFAULT
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.progress import SILENT, Progress
from napari_frame.tiling import holes
from .filling import Estimator, FillTask
from .graph import Graph
from .stacks import follow_other_slices
from .windows import Reader, Window

Estimate: TypeAlias = Literal["sample", "mean"]

#: A model learns from this many known pixels for each masked pixel, between a lower and an upper
#: limit. Specks thus learn from fewer pixels than large holes do.
_TRAINING_PIXELS_PER_MASKED_PIXEL = 64
#: In progress reports, setting up a batch counts as much as filling this many cells.
_BATCH_SETUP_CELLS = 10


def estimator_of(estimate: str) -> Estimator:
    """Return the estimator that draws a sample, or the one that gives the posterior mean."""
    if estimate not in ("sample", "mean"):
        raise InputError(f"There is no estimate {estimate!r}. Choose 'sample' or 'mean'.")
    return partial(_estimate, estimate)


def _estimate(
    estimate: str, model: FittedModel, canvas: Canvas, rng: Rng, progress: Progress
) -> Array:
    draw = model.texture.sample if estimate == "sample" else model.texture.mean
    return model.encoding.decode(draw(canvas, rng, progress))


def inpaint_picture(
    picture: Picture,
    mask: AnyArray,
    model: FittedModel | Learner,
    estimator: Estimator,
    kind: ValueKind,
    seed: int,
    progress: Progress,
    invented: AnyArray | None = None,
) -> AnyArray:
    """Return the filled image. Values of another `kind` are converted to intensities and back."""
    intensities, convert_back = as_intensities(picture, mask, kind)
    filled = fill_holes(intensities, mask, model, estimator, seed, progress, invented=invented)
    if convert_back is None:
        return filled
    with np.errstate(invalid="ignore"):
        planes = np.where(mask != 0, convert_back(filled), picture.planes)
    return with_channel_axis(planes, picture.channel_axis)


def value_kind(
    picture: Picture,
    mask: AnyArray,
    model: FittedModel | Learner,
    asked: str | None,
    may_read: bool = False,
) -> ValueKind:
    """Return the kind of values that the image is filled as.

    Phases, angles and complex values are not converted when a fitted model is given. Phases are
    converted only for the default method. Such values are then filled as intensities, unless their
    kind was `asked` for or they are complex, which raises an error.
    """
    kind = kind_of(picture, mask, asked, may_read)
    can_convert = isinstance(model, Learner) and (kind != "phases" or model.method == DEFAULT)
    if kind in ("intensities", "counts") or can_convert:
        return kind
    if asked or kind == "complex":
        raise InputError(
            f"Values that are {kind} are filled with no model, by the method {DEFAULT!r}."
        )
    return "intensities"


def fill_holes(
    picture: Picture,
    mask: AnyArray,
    model: FittedModel | Learner,
    estimator: Estimator,
    seed: int,
    progress: Progress,
    onto: AnyArray | None = None,
    invented: AnyArray | None = None,
) -> AnyArray:
    """Return a copy of the image with an estimator's values in the mask.

    A piece continues the pieces beside it. It follows the guide if there is one, and otherwise the
    fills of other slices. Pixels that an earlier fill `invented` are continued, but not learnt
    from. The result is lazy if the image is.

    If planes `onto` are given, the values go into a copy of those planes instead, which keeps its
    channels first. The pieces are then filled independently of each other.
    """
    lazy = is_lazy(picture.planes)
    mask = mask if lazy else np.asarray(mask)  # A lazy mask may be held by a cluster.
    model.check(picture)
    progress.report("Finding the holes", 0.0)
    occupancy = Occupancy.of(mask, model.ndim)
    method = model if isinstance(model, Learner) else model.texture
    pieces = holes.pieces(occupancy, method.coarse_to_fine)
    learning_weight = 1 if isinstance(model, Learner) else 0
    learning, filling = (SILENT if lazy else progress).split(learning_weight, 1)

    reader = Reader(Graph("inpaint"), picture, mask, model.ndim)
    if isinstance(model, Learner):
        models = _plan_learning(reader, invented, model, occupancy, pieces, seed, learning)
    else:
        models = [reader.graph.constant(model)] * len(pieces)
    new_task = partial(
        FillTask,
        cell=occupancy.cell_in_pixels,
        estimator=estimator,
        channel_axis=picture.channel_axis,
        seed=seed,
    )
    independent = onto is not None
    updates = _plan_fills(reader, new_task, occupancy, pieces, models, independent, filling)
    if onto is None and picture.guide is None:
        updates = follow_other_slices(reader, occupancy, pieces, updates, models)

    planes, axis = (picture.planes, picture.channel_axis) if onto is None else (onto, 0)
    if lazy:
        places = (occupancy.pixel_box(piece.cells) for piece in pieces)
        result = with_channel_axis(
            reader.graph.updated(planes, zip(places, updates, strict=True)), axis
        )
    else:
        result = np.array(with_channel_axis(planes, axis), order="C")
        planes = Picture.of(result, axis).planes
        for update in reader.graph.compute(updates):
            update.paste(planes, boxes.whole(picture.shape))
    progress.report("Done", 1.0)
    return result


def _plan_fills(
    reader: Reader,
    new_task: Callable[..., FillTask],
    occupancy: Occupancy,
    pieces: list[holes.Piece],
    models: Sequence[Hashable],
    independent: bool,
    progress: Progress,
) -> list[Hashable]:
    """Add a task for each batch of pieces to the graph, and return each piece's `Update` key.

    `new_task` makes a task from a batch's places and its share of the progress.
    """
    places = [(occupancy.pixel_box(piece.cells), piece.footprint) for piece in pieces]
    batches = holes.batches(pieces, occupancy)
    cells = [sum(int(pieces[i].footprint.sum()) for i in batch) for batch in batches]
    parts = progress.split(*(count + _BATCH_SETUP_CELLS for count in cells))
    updates: list[Hashable] = [None] * len(pieces)
    for batch, part in zip(batches, parts, strict=True):
        inputs = []
        for i in batch:
            earlier = [] if independent else [updates[j] for j in pieces[i].after]
            inputs.append([reader.read_around(places[i][0], pieces[i].context), *earlier])
        task = new_task(places=tuple(places[i] for i in batch), progress=part)
        batch_updates = reader.graph.add(task, models[batch[0]], *inputs)
        for position, i in enumerate(batch):
            updates[i] = reader.graph.add(itemgetter(position), batch_updates)
    return updates


def _plan_learning(
    reader: Reader,
    invented: AnyArray | None,
    learner: Learner,
    occupancy: Occupancy,
    pieces: list[holes.Piece],
    seed: int,
    progress: Progress,
) -> list[Hashable]:
    """Add tasks that learn from the real pixels near the pieces, and return their keys.

    The result has a key for each piece. The pieces of a district have the same one.
    """
    known = occupancy.inverse()
    if excluded := [mask for mask in (invented, reader.picture.missing) if mask is not None]:
        reader = replace(reader, mask=reduce(np.logical_or, excluded, reader.mask))
        known = Occupancy.of(reader.mask, learner.ndim).inverse()
    if not known.counts.any():
        raise InputError(
            "The mask covers the whole image, or all that is not missing, which leaves nothing to "
            "learn from. "
            "Leave some texture unmasked, or give a model learnt from another image."
        )
    # Every label of a guide needs examples, and the nearest examples may be far from the hole.
    guided = reader.picture.guide is not None
    least_known = learner.max_pixels // 2 if guided else known.pixels_per_tile // 2
    # Slices cannot be the keys of a dict before Python 3.12.
    neighbourhoods = [
        (boxes.corner(cells), boxes.extent(cells))
        for cells in holes.neighbourhoods(pieces, known, least_known)
    ]
    of_wide_holes = {n for n, piece in zip(neighbourhoods, pieces, strict=True) if piece.is_wide}
    channel_axis = learner.channel_axis(reader.picture)

    def learn(part: Progress, *windows: Window) -> FittedModel:
        parts = (replace(window.picture, missing=~window.known) for window in windows)
        crops = as_crops(parts, learner.ndim)
        return learner.fit(crops, channel_axis, seed, part, only_fills=True)

    keys = {}
    for (corner, extent), part in progress.over(dict.fromkeys(neighbourhoods)):
        cells = boxes.shifted(boxes.whole(extent), corner)
        wanted = _TRAINING_PIXELS_PER_MASKED_PIXEL * int(occupancy.counts[cells].sum())
        max_pixels = min(max(wanted, learner.max_pixels // 4), learner.max_pixels // 2)
        if guided:
            max_pixels = 2 * learner.max_pixels
        # The coarse patches of a wide hole are larger than tiles, so its window is read whole.
        if (corner, extent) in of_wide_holes:
            max_pixels = max(
                max_pixels, math.prod(extent[-learner.ndim :]) * math.prod(known.cell_in_pixels)
            )
        inputs = [reader.read(box) for _, box in choose_tiles([(known, cells)], max_pixels, seed)]
        keys[corner, extent] = reader.graph.add(partial(learn, part), *inputs)
    return [keys[neighbourhood] for neighbourhood in neighbourhoods]
