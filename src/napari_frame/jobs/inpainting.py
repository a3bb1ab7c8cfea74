"""Filling the holes of an image, a piece at a time, reading only their surroundings."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any, Literal, TypeAlias

import numpy as np

from napari_frame.arrays import boxes, holes
from napari_frame.arrays.canvas import Canvas
from napari_frame.arrays.coding import Coding
from napari_frame.arrays.examples import Crops, choose
from napari_frame.arrays.picture import Picture, is_lazy, laid_out
from napari_frame.arrays.survey import Survey
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Box, Shape
from napari_frame.jobs.filling import FillTask, Painter, Place
from napari_frame.jobs.graphs import Graph
from napari_frame.jobs.learning import Learner
from napari_frame.methods.model import Model
from napari_frame.methods.texture import Texture
from napari_frame.progress import SILENT, Progress

Estimate: TypeAlias = Literal["sample", "mean"]

#: How much is read around a piece. No method reaches further.
_SURROUNDINGS = {1: 256, 2: 64, 3: 24}
#: Specks need less to learn from than large holes: this many pixels for each masked one.
_PER_MASKED = 64


def inpaint(
    picture: Picture,
    mask: Any,
    source: Model | Learner,
    estimate: str,
    seed: int,
    progress: Progress,
) -> AnyArray:
    """The image with its holes filled from a model, or from one learnt around each."""
    if estimate not in ("sample", "mean"):
        raise InputError(f"There is no estimate {estimate!r}. Choose 'sample' or 'mean'.")
    painter = _sample if estimate == "sample" else _mean
    return paint(picture, mask, source, painter, seed, progress)


def _sample(
    texture: Texture, coding: Coding, canvas: Canvas, rng: np.random.Generator, progress: Progress
) -> Array:
    return coding.decode(texture.sample(canvas, rng, progress))


def _mean(
    texture: Texture, coding: Coding, canvas: Canvas, rng: np.random.Generator, progress: Progress
) -> Array:
    return coding.decode(texture.mean(canvas, rng, progress))


def paint(
    picture: Picture,
    mask: Any,
    source: Model | Learner,
    painter: Painter,
    seed: int,
    progress: Progress,
    onto: AnyArray | None = None,
) -> AnyArray:
    """Paint each piece of a mask into a copy of the image, or `onto` planes of the same shape.

    In the image, a piece continues the pieces beside it. The result is lazy if the image is.
    """
    mask = picture.selection(mask, "mask")
    if isinstance(source, Model):
        source._check(picture)
    progress.report("Finding the holes", 0.0)
    survey = Survey.of(mask, source.ndim)
    pieces = holes.pieces(survey)
    lazy = is_lazy(picture.planes)
    learning, painting = (SILENT if lazy else progress).split(isinstance(source, Learner), 1)

    reader = _Reader(Graph("inpaint"), picture, mask)
    if isinstance(source, Model):
        models = [reader.graph.constant(source)] * len(pieces)
    else:
        models = _local_models(reader, source, survey, pieces, seed, learning)
    margins = survey.along_texture(_SURROUNDINGS[source.ndim], 0)
    patches: dict[int, tuple[Box, Hashable]] = {}
    batches = holes.batches(pieces, survey)
    parts = painting.split(*(sum(int(pieces[i].own.sum()) for i in own) + 10 for own in batches))
    for batch, part in zip(batches, parts, strict=True):
        places, inputs = [], []
        for piece in (pieces[number] for number in batch):
            box = survey.pixels(piece.cells)
            window = boxes.overlap(boxes.grown(box, margins), boxes.whole(picture.shape))
            earlier = [patches[number][1] for number in piece.after] if onto is None else []
            places.append(Place(window, box, piece.own, survey.cell))
            inputs.append([*reader.read(window), *earlier])
        task = FillTask(tuple(places), painter, picture.channel_axis, seed, part)
        filled = reader.graph.add(task, models[batch[0]], *inputs)
        for position, (number, place) in enumerate(zip(batch, places, strict=True)):
            patches[number] = place.box, reader.graph.add(itemgetter(position), filled)

    planes = picture.planes if onto is None else onto
    if lazy:
        result = laid_out(
            reader.graph.patched(planes, list(patches.values())), picture.channel_axis
        )
    else:
        result = np.array(laid_out(planes, picture.channel_axis), order="C")
        for patch in reader.graph.compute([key for _, key in patches.values()]):
            patch.paste(Picture.of(result, picture.channel_axis).planes, boxes.whole(picture.shape))
    progress.report("Done", 1.0)
    return result


@dataclass(frozen=True)
class _Reader:
    graph: Graph
    picture: Picture
    mask: AnyArray

    def read(self, box: Box) -> tuple[Hashable, Hashable]:
        """The keys of a box of the image's planes and of the mask."""
        planes = self.graph.read(self.picture.planes, (slice(0, self.picture.channels), *box))
        return planes, self.graph.read(self.mask, box)


def _local_models(
    reader: _Reader,
    learner: Learner,
    survey: Survey,
    pieces: list[holes.Piece],
    seed: int,
    progress: Progress,
) -> list[Hashable]:
    """The key of the model for each piece, learnt from the known pixels near it."""
    known = survey.inverse()
    if not known.counts.any():
        raise InputError(
            "The mask covers the whole image, which leaves nothing to learn from. "
            "Leave some texture unmasked, or give a model learnt from another image."
        )
    windows = [(boxes.corner(w), boxes.extent(w)) for w in holes.neighbourhoods(pieces, known)]
    largest: dict[tuple[Shape, Shape], int] = {}
    for piece, place in zip(pieces, windows, strict=True):
        largest[place] = max(largest.get(place, 0), piece.size)
    keys = {}
    for (corner, extent), part in zip(largest, progress.split(*[1] * len(largest)), strict=True):
        window = tuple(slice(start, start + n) for start, n in zip(corner, extent, strict=True))
        wanted = _PER_MASKED * int(survey.counts[window].sum())
        appetite = min(max(wanted, learner.appetite // 4), learner.appetite // 2)
        chosen = choose([(known, window)], appetite, seed)
        channel_axis = learner.channel_axis(reader.picture)
        task = partial(_learn, learner, channel_axis, largest[corner, extent], seed, part)
        inputs = [key for _, box in chosen for key in reader.read(box)]
        keys[corner, extent] = reader.graph.add(task, *inputs)
    return [keys[window] for window in windows]


def _learn(
    learner: Learner,
    channel_axis: int | None,
    largest_hole: int,
    seed: int,
    progress: Progress,
    *crops: Array,
) -> Model:
    pairs: Sequence[Any] = [(p, m == 0) for p, m in zip(crops[::2], crops[1::2], strict=True)]
    return learner.fit(Crops.of(pairs, learner.ndim, largest_hole), channel_axis, seed, progress)
