"""Repairing the files of a folder as an image in the viewer is repaired, through the command."""

import json
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_frame.cli.batch import Outcome, expanded, repair_all
from napari_frame.cli.main import argument_parser
from napari_frame.errors import InputError
from napari_frame.io import history
from napari_frame.io.images import suffix_of, write_image
from napari_frame.io.stored import StoredImage
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.marks import Marks
from napari_frame.plugin.layers.models import model_of
from napari_frame.progress import Listener
from napari_frame.tiling.fills import marked
from .job import Job, portion
from .repairs import Filler


class Search(NamedTuple):
    """The settings of `napari_frame.find_defects`."""

    kinds: Collection[str]
    threshold: float
    margin: int


class Folders(NamedTuple):
    """Where images are read and written, and whether to `overwrite` earlier results.

    A file that is `left_out` is no image to repair, but a mask.
    """

    source: Path
    target: Path
    overwrite: bool
    left_out: Path | None


class FolderRepair(Job[list[Outcome]]):
    """Fills some marks, or what a search finds, in each image of a folder.

    Attributes
    ----------
    outcomes
        Those of the files that have been dealt with so far.
    """

    def __init__(
        self, filler: Filler, holes: Marks | Search, folders: Folders, seed: int | None
    ) -> None:
        super().__init__(seed)
        if not folders.source.is_dir() or suffix_of(folders.source):
            raise InputError(f"{folders.source} is not a folder of images. Choose one.")
        if filler.source.facts["guide"]:
            raise InputError("A guide belongs to one image. Choose no guide on the Repair tab.")
        given = filler.arguments["model"]
        self._model = None if given is None else model_of(given)
        self._filler, self._holes, self._folders = filler, holes, folders
        self.outcomes: list[Outcome] = []

    def compute(self, listener: Listener) -> list[Outcome]:
        folders, holes = self._folders, self._holes
        sources = [path for path in expanded(folders.source) if path != folders.left_out]
        with tempfile.TemporaryDirectory() as scratch:
            words, mask = self._flags(Path(scratch)), None
            if isinstance(holes, Search):
                words += ["--find-defects", f"--kinds={','.join(holes.kinds)}"]
                words += [f"--threshold={holes.threshold}", f"--grow={holes.margin}"]
            else:
                mask = Path(scratch, "mask.tif")
                write_image(mask, self._mask(holes, portion(listener, 0, 0)), read_back=False)
            options = argument_parser().parse_args(["inpaint", str(folders.source), *words])
            for outcome in repair_all(sources, mask, options, listener):
                self.outcomes.append(outcome)
        return self.outcomes

    def _flags(self, scratch: Path) -> list[str]:
        """Return the command's flags for how to fill and where to write."""
        facts, folders = self._filler.facts, self._folders
        words = [f"--output={folders.target}", f"--seed={self.seed}"]
        words += [f"--estimate={facts['estimate']}", *["--overwrite"] * folders.overwrite]
        words += ["--slices"] * (len(self._filler.source.axes) == 2)
        if values := self._filler.arguments["values"]:
            words.append(f"--values={values}")
        if self._model:
            self._model.save(scratch / "model.frame")
            words.append(f"--model={scratch / 'model.frame'}")
        elif (settings := facts["settings"]) and self._filler.arguments["settings"]:
            changes = history.changed(settings, type(settings)())
            words.append(f"--method={facts['method']}")
            words += [f"--set={name}={json.dumps(value)}" for name, value in changes.items()]
        return words

    def _mask(self, marks: Marks, listener: Listener) -> StoredImage:
        """Return the marks as an image. If all slices have the same, it fits any stack."""
        if not len(found := marks.read(listener)):
            raise InputError("Nothing is marked or repaired in this image, so there is no mask.")
        points, shape = pixels.coordinates(found), found.shape
        if len(pixels.repeated(found, tuple(range(len(shape) - 2)))) == len(found):
            points, shape = points[-2:], shape[-2:]
        return StoredImage.of(marked(points, shape) * np.uint8(255))

    def summary(self, outcome: list[Outcome]) -> str:
        done, failed = sum(bool(o.filled) for o in outcome), sum(bool(o.error) for o in outcome)
        return (
            f"{done} repaired, {len(outcome) - done - failed} done before, {failed} failed. "
            f"The results are in {self._folders.target}."
        )
