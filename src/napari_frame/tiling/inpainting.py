"""Filling the holes of an image, a piece at a time, reading only their surroundings."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial, reduce
from operator import itemgetter
from typing import Any, Literal, TypeAlias

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas
from napari_frame.arrays.examples import Crops, choose_tiles
from napari_frame.arrays.occupancy import Occupancy
from napari_frame.arrays.picture import Picture, is_lazy, laid_out
from napari_frame.arrays.values import ValueKind, converted, kind_of
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Rng
from napari_frame.methods import DEFAULT
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.progress import SILENT, Progress
from napari_frame.tiling import holes
from .filling import Estimator, FillTask
from .graph import Graph
from .stacks import steadied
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


def inpainted(
    picture: Picture,
    mask: Any,
    source: FittedModel | Learner,
    estimator: Estimator,
    kind: ValueKind,
    seed: int,
    progress: Progress,
    invented: AnyArray | None = None,
) -> AnyArray:
    """Return the filled image. Values of another `kind` are converted to intensities and back."""
    working, restored = converted(picture, mask, kind)
    filled = fill_holes(working, mask, source, estimator, seed, progress, invented=invented)
    if restored is None:
        return filled
    selected = picture.selection(mask, "mask") != 0
    with np.errstate(invalid="ignore"):
        return laid_out(np.where(selected, restored(filled), picture.planes), picture.channel_axis)


def value_kind(
    picture: Picture,
    mask: Any,
    source: FittedModel | Learner,
    asked: str | None,
    may_read: bool = False,
) -> ValueKind:
    """Return the kind of values that the image is filled as.

    Phases, angles and complex values are not converted when a fitted model is given. Phases are
    converted only for the default method. Such values are then filled as intensities, unless their
    kind was `asked` for or they are complex, which raises an error.
    """
    kind = kind_of(picture, mask, asked, may_read)
    as_given = isinstance(source, FittedModel) or (kind == "phases" and source.method != DEFAULT)
    if kind in ("intensities", "counts") or not as_given:
        return kind
    if asked or kind == "complex":
        raise InputError(
            f"Values that are {kind} are filled with no model, by the method {DEFAULT!r}."
        )
    return "intensities"


def fill_holes(
    picture: Picture,
    mask: Any,
    source: FittedModel | Learner,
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
    mask, lazy = picture.selection(mask, "mask"), is_lazy(picture.planes)
    mask = mask if lazy else np.asarray(mask)  # A lazy mask may be held by a cluster.
    source.check(picture)
    progress.report("Finding the holes", 0.0)
    occupancy = Occupancy.of(mask, source.ndim)
    method = source if isinstance(source, Learner) else source.texture
    pieces = holes.pieces(occupancy, method.coarse_to_fine)
    learning, filling = (SILENT if lazy else progress).split(isinstance(source, Learner), 1)

    reader = Reader(Graph("inpaint"), picture, mask, source.ndim)
    if isinstance(source, FittedModel):
        models = [reader.graph.constant(source)] * len(pieces)
    else:
        training_reader, known = reader, occupancy.inverse()
        if excluded := [pixels for pixels in (invented, picture.missing) if pixels is not None]:
            training_reader = replace(reader, mask=reduce(np.logical_or, excluded, mask))
            known = Occupancy.of(training_reader.mask, source.ndim).inverse()
        models = _local_models(training_reader, source, occupancy, known, pieces, seed, learning)
    places = [(occupancy.pixels(piece.cells), piece.footprint) for piece in pieces]
    keys: list[Hashable] = [None] * len(pieces)
    batches = holes.batches(pieces, occupancy)
    parts = filling.split(
        *(
            sum(int(pieces[i].footprint.sum()) for i in batch) + _BATCH_SETUP_CELLS
            for batch in batches
        )
    )
    for batch, part in zip(batches, parts, strict=True):
        earlier = ([keys[j] for j in pieces[i].after if onto is None] for i in batch)
        inputs = [
            [reader.read_around(places[i][0], pieces[i].context), *earlier_keys]
            for i, earlier_keys in zip(batch, earlier, strict=True)
        ]
        batch_places = tuple(places[i] for i in batch)
        task = FillTask(batch_places, occupancy.cell, estimator, picture.channel_axis, seed, part)
        filled = reader.graph.add(task, models[batch[0]], *inputs)
        for position, number in enumerate(batch):
            keys[number] = reader.graph.add(itemgetter(position), filled)
    if onto is None and picture.guide is None:
        keys = steadied(reader, occupancy, pieces, keys, models)

    planes, axis = (picture.planes, picture.channel_axis) if onto is None else (onto, 0)
    if lazy:
        updates = zip((box for box, _ in places), keys, strict=True)
        result = laid_out(reader.graph.updated(planes, updates), axis)
    else:
        result = np.array(laid_out(planes, axis), order="C")
        planes = Picture.of(result, axis).planes
        for update in reader.graph.compute(keys):
            update.paste(planes, boxes.whole(picture.shape))
    progress.report("Done", 1.0)
    return result


def _local_models(
    reader: Reader,
    learner: Learner,
    occupancy: Occupancy,
    known: Occupancy,
    pieces: list[holes.Piece],
    seed: int,
    progress: Progress,
) -> list[Hashable]:
    """Return the key of the model for each piece, learnt from the known pixels near it."""
    if not known.counts.any():
        raise InputError(
            "The mask covers the whole image, or all that is not missing, which leaves nothing to "
            "learn from. "
            "Leave some texture unmasked, or give a model learnt from another image."
        )
    # Every label of a guide needs examples, and the nearest examples may be far from the hole.
    guided = reader.picture.guide is not None
    near = holes.neighbourhoods(
        pieces, known, learner.max_pixels // 2 if guided else known.tile_pixels // 2
    )
    windows = [(boxes.corner(cells), boxes.extent(cells)) for cells in near]

    def learn(part: Progress, *crops: Window) -> FittedModel:
        parts = [(crop.planes, ~crop.masked & ~crop.missing, crop.guide) for crop in crops]
        return learner.fit(Crops.of(parts, learner.ndim, only_fills=True), channel_axis, seed, part)

    channel_axis, keys = learner.channel_axis(reader.picture), {}
    wide = {place for piece, place in zip(pieces, windows, strict=True) if piece.context}
    for (corner, extent), part in progress.over(dict.fromkeys(windows)):
        window = boxes.shifted(boxes.whole(extent), corner)
        wanted = _TRAINING_PIXELS_PER_MASKED_PIXEL * int(occupancy.counts[window].sum())
        max_pixels = min(max(wanted, learner.max_pixels // 4), learner.max_pixels // 2)
        if guided:
            max_pixels = 2 * learner.max_pixels
        # The coarse patches of a wide hole are larger than tiles, so its window is read whole.
        if (corner, extent) in wide:
            max_pixels = max(max_pixels, math.prod(extent[-learner.ndim :]) * math.prod(known.cell))
        chosen = choose_tiles([(known, window)], max_pixels, seed)
        inputs = [reader.read(box) for _, box in chosen]
        keys[corner, extent] = reader.graph.add(partial(learn, part), *inputs)
    return [keys[window] for window in windows]
