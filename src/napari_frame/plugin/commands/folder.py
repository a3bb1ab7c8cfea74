"""Repairing every image in a folder with the settings of a dock, by way of the command's code."""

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
from napari_frame.io.paths import suffix_of
from napari_frame.io.stored import StoredImage
from napari_frame.io.writing import write_image
from napari_frame.plugin.advice import with_controls
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.marks import Marks
from napari_frame.plugin.layers.models import model_of
from napari_frame.progress import Listener
from napari_frame.tiling.fills import mask_of_points
from .job import Job, split_progress
from .repairs import Filler


class Search(NamedTuple):
    """The settings of `napari_frame.find_defects`."""

    kinds: Collection[str]
    threshold: float
    margin: int


class Folders(NamedTuple):
    """Where images are read and written, and whether to `overwrite` earlier results.

    `left_out` is the file of a mask. It is not repaired, even if it lies in the source folder.
    """

    source: Path
    target: Path
    overwrite: bool
    left_out: Path | None


class FolderRepair(Job[list[Outcome]]):
    """Fills the marked pixels, or the defects that a search finds, in each image of a folder.

    Attributes
    ----------
    outcomes
        The outcome for each file that has been dealt with so far.
    """

    def __init__(
        self, filler: Filler, holes: Marks | Search, folders: Folders, seed: int | None
    ) -> None:
        super().__init__(seed)
        if not folders.source.is_dir() or suffix_of(folders.source):
            raise InputError(f"{folders.source} is not a folder of images. Choose one.")
        if filler.source.facts["guide"]:
            raise InputError("A guide belongs to one image. Choose no guide on the Repair tab.")
        model = filler.arguments["model"]
        self._model = None if model is None else model_of(model)
        self._filler, self._holes, self._folders = filler, holes, folders
        self.outcomes: list[Outcome] = []

    def compute(self, listener: Listener) -> list[Outcome]:
        folders, holes = self._folders, self._holes
        reading, repairing = split_progress(listener, 0, 1)
        sources = [path for path in expanded(folders.source) if path != folders.left_out]
        with tempfile.TemporaryDirectory() as scratch:
            flags, mask = self._flags(Path(scratch)), None
            if isinstance(holes, Search):
                flags += ["--find-defects", f"--kinds={','.join(holes.kinds)}"]
                flags += [f"--threshold={holes.threshold}", f"--grow={holes.margin}"]
            else:
                mask = Path(scratch, "mask.tif")
                write_image(mask, self._mask(holes, reading), read_back=False)
            options = argument_parser().parse_args(["inpaint", str(folders.source), *flags])
            try:
                for outcome in repair_all(sources, mask, options, repairing):
                    self.outcomes.append(_in_dock_terms(outcome))
            except InputError as error:
                raise InputError(with_controls(error, in_folder=True)) from error
        return self.outcomes

    def _flags(self, scratch: Path) -> list[str]:
        """Return the command's flags for how to fill and where to write."""
        facts, folders = self._filler.facts, self._folders
        flags = [f"--output={folders.target}", f"--seed={self.seed}"]
        flags.append(f"--estimate={facts['estimate']}")
        if folders.overwrite:
            flags.append("--overwrite")
        if len(self._filler.source.axes) == 2:
            flags.append("--slices")
        if values := self._filler.arguments["values"]:
            flags.append(f"--values={values}")
        if self._model:
            self._model.save(scratch / "model.frame")
            flags.append(f"--model={scratch / 'model.frame'}")
        elif settings := self._filler.arguments["settings"]:  # None stands for the defaults.
            changes = history.changed(settings, type(settings)())
            flags.append(f"--method={facts['method']}")
            flags += [f"--set={name}={json.dumps(value)}" for name, value in changes.items()]
        return flags

    def _mask(self, marks: Marks, listener: Listener) -> StoredImage:
        """Return the marks as a mask image.

        If all slices have the same marks, the mask is 2-D, so that it fits a stack of any length.
        """
        if not len(marked_pixels := marks.read(listener)):
            raise InputError("Nothing is marked or repaired in this image, so there is no mask.")
        points, shape = pixels.coordinates(marked_pixels), marked_pixels.shape
        if len(pixels.in_every_slice(marked_pixels, tuple(range(len(shape) - 2)))) == len(
            marked_pixels
        ):
            points, shape = points[-2:], shape[-2:]
        return StoredImage.of(mask_of_points(points, shape) * np.uint8(255))

    def summary(self, outcome: list[Outcome]) -> str:
        repaired = sum(bool(file_outcome.filled) for file_outcome in outcome)
        failed = sum(bool(file_outcome.error) for file_outcome in outcome)
        return (
            f"{repaired} repaired, {len(outcome) - repaired - failed} done before, "
            f"{failed} failed. The results are in {self._folders.target}."
        )


def _in_dock_terms(outcome: Outcome) -> Outcome:
    """Return the outcome with its error and its warnings in the terms of the Folder tab."""
    return outcome._replace(
        error=with_controls(outcome.error, in_folder=True),
        warnings=tuple(with_controls(message, in_folder=True) for message in outcome.warnings),
    )
